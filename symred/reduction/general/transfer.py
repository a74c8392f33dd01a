"""Linear transfer within a family: its total, and its stationary fractions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from symred.algebra.collection import Collector, Term, factored, tidy
from symred.algebra.expressions import nodes, substitute, transform
from symred.algebra.indexed import (
    Along,
    Family,
    Over,
    Solved,
    Span,
    When,
    canonical,
    free,
    guarded,
    index,
    key_of,
    keys_of,
    put,
    replaced,
    summed,
)
from symred.reduction.general.ledger import Block, Ledger, Network
from symred.reduction.general.trials import separated, vanishes

SOURCE, STEP = index("#source"), index("#step")
LARGE = 1000  # a size at which an index can be far from both ends


def axes_of(state: Family, rate: sp.Expr) -> tuple[Span, ...]:
    """The indices along which a member's rate has other members."""
    members = [node for node in nodes([canonical(rate)]) if key_of(node) == state.key]
    return tuple(span for k, span in enumerate(state.spans) if any(m.indices[k] != span.symbol for m in members))


def is_transfer(state: Family, rate: sp.Expr) -> bool:
    return bool(axes_of(state, rate)) and not _nonlinear(state, rate)


def _nonlinear(state: Family, rate: sp.Expr) -> list[Term]:
    return [
        term for term in Collector({state.key}).terms(rate, state.spans, inside=True) if _moved(state, term) is None
    ]


def _moved(state: Family, term: Term) -> sp.Indexed | None:
    """The member of which the term is a multiple."""
    factors = [factor for factor in sp.Mul.make_args(term.body) if state.key in keys_of(factor)]
    return factors[0] if len(factors) == 1 and key_of(factors[0]) == state.key else None


class Transfer:
    def __init__(self, ledger: Ledger, state: Family, rate: sp.Expr) -> None:
        self.ledger, self.model, self.state, self.rate = ledger, ledger.model, state, rate
        self.axes = axes_of(state, rate)
        self.others = tuple(span for span in state.spans if span not in self.axes)
        self.terms = Collector({state.key}).terms(rate, state.spans, inside=True)

    def weight(self) -> sp.Expr | None:
        """Of each member in the total, if one is conserved."""
        conserved = (w for w in self._weights() if self._vanishes(summed(w * self.rate, self.axes), self.others))
        return next(conserved, None)

    def block(self, weight: sp.Expr) -> Block:
        state, ledger = self.state, self.ledger
        quantity = summed(weight * state.member, self.axes)
        names = [state.name] if weight == 1 else [state.name.upper(), f"{state.name}_tot"]
        total = ledger.given_name(quantity, self.others) or ledger.family(names, self.others, state.name)
        ledger.variables.add(total.key)
        return Block({total: quantity}, {state: self._fractions(weight) * total.member / weight})

    def _vanishes(self, expr: sp.Expr, spans: Sequence[Span]) -> bool:
        return vanishes(self.model, expr, spans, self.axes)

    def _weights(self) -> Iterator[sp.Expr]:
        """Amounts add up as they are, and concentrations with the volumes that their rates are divided by."""
        yield sp.S.One
        own = set(self.state.indices)
        below = [
            {1 / f for f in sp.Mul.make_args(term.body) if f.is_Pow and f.exp == -1 and set() < free(f) <= own}
            for term in self.terms
        ]
        yield from sorted(set().union(*below), key=str)
        yield sp.Mul(*set.intersection(*below))

    def _fractions(self, weight: sp.Expr) -> sp.Expr:
        ledger, marker = self.ledger, Family("#fractions", self.state.spans)
        balance = _without_speed(weight * replaced(self.rate, {self.state: marker.member / weight}), self.axes)
        elsewhere = free(replaced(balance, {marker: sp.Symbol("#")}))
        spans = tuple(span for span in self.state.spans if span in self.axes or span.symbol in elsewhere)
        for network in ledger.networks:
            known, axes = network.fractions, [network.fractions.spans.index(axis) for axis in network.axes]
            if [s[1:] for s in known.spans] == [s[1:] for s in spans] and axes == list(map(spans.index, self.axes)):
                same = Family(known.name, spans)
                difference = replaced(balance, {marker: same.member}) - replaced(same.member, network.system.balances)
                if self._vanishes(difference, spans):
                    ledger.networks.append(network._replace(state=self.state))
                    return same.member
        nu = ledger.family(["nu", "mu", f"nu_{self.state.name}"], spans)
        rest = tuple(span for span in spans if span not in self.axes)
        balance = replaced(balance, {marker: nu.member})
        system = Solved({nu: balance}, {Family("#total", rest): summed(nu.member, self.axes) - 1})
        ledger.networks.append(Network(self.state, nu, self.axes, system))
        closed = (w for w in self._candidates(weight) if self._vanishes(replaced(balance, {nu: w}), spans))
        if (form := next(closed, None)) is None:
            ledger.systems.append(system)
        else:
            ledger.definitions[nu] = form / self._sum(form)
        if not keys_of(balance).isdisjoint(ledger.variables):
            ledger.variables.add(nu.key)
        return nu.member

    def _sum(self, form: sp.Expr) -> sp.Expr:
        if not isinstance(form, sp.Piecewise) or not free(form.args[0].cond):
            return sp.Mul(*[axis.last - axis.first + 1 for axis in self.axes]) if form == 1 else summed(form, self.axes)
        (i, first, last), leaves = self.axes[0], form.args[1].expr
        at_first = form.args[0].cond == sp.Eq(i, first)
        return 1 + (Over(leaves, i, first + 1, last) if at_first else Over(leaves, i, first, last - 1))

    def _candidates(self, weight: sp.Expr) -> Iterator[sp.Expr]:
        """Formulas to which the fractions may be proportional. Each is what detailed balance gives on some tree."""
        yield sp.S.One
        yield weight
        if len(self.axes) > 1:
            return
        (i, first, last), kernel = self.axes[0], self._kernel(weight)

        def ratio(target: sp.Expr, source: sp.Expr, place: Mapping[sp.Symbol, int]) -> sp.Expr:
            there, back = (put(kernel, {i: a, SOURCE: b}) for a, b in ((target, source), (source, target)))
            there, back = (self._decided(rate, place) for rate in (there, back))
            return tidy(there / back) if there != 0 and back != 0 else sp.S.One

        plain = sp.Add(*{guarded(term)[1] for term in sp.Add.make_args(kernel)}) or sp.S.One
        leaving = next((term.body for term in self.terms if self.state.member in term.body.args), sp.S.One)
        for form in (plain / put(plain, {i: SOURCE, SOURCE: i}), self.state.member / guarded(leaving)[1]):
            own = {*self.state.indices}
            yield sp.Mul(*[f for f in sp.Mul.make_args(separated(tidy(form))) if i in free(f) and free(f) <= own])
        yield _along(ratio(STEP + 1, STEP, {STEP: LARGE // 2}), self.axes[0])
        for hub in (first, last):
            yield sp.Piecewise((1, sp.Eq(i, hub)), (ratio(i, hub, {i: LARGE // 2}), True))

    def _kernel(self, weight: sp.Expr) -> sp.Expr:
        """The rate at which an amount moves from SOURCE to the family's own index."""
        place, own, found = self.state.spans.index(self.axes[0]), self.axes[0].symbol, []
        for term in self.terms:
            member = _moved(self.state, term)
            assert member is not None
            source, rate = member.indices[place], term.body / member
            rest = [span for span in term.spans if span.symbol != source]
            if len(rest) < len(term.spans):
                found.append(summed(put(rate, {source: SOURCE}), rest))
            elif source != own:
                found.append(summed(When(sp.Eq(SOURCE, source)) * rate, rest))
        return sp.Add(*[term * weight / put(weight, {own: SOURCE}) for term in found])

    def _decided(self, rate: sp.Expr, place: Mapping[sp.Symbol, int]) -> sp.Expr:
        values = {s: sp.Integer(v) for s, v in {**dict.fromkeys(self.model.sizes, LARGE), **place}.items()}
        return transform(lambda node: _settled(node, values) if isinstance(node, When) else node)(rate)


def _settled(test: When, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    return found if (found := substitute(test, values)).is_number else test


def _without_speed(balance: sp.Expr, axes: Sequence[Span]) -> sp.Expr:
    """A factor that all the rates share does not move the fractions."""
    indices = {axis.symbol for axis in axes}
    terms = Collector({("#fractions", k) for k in range(9)}).terms(balance, inside=True)
    shared = sp.Mul.make_args(factored(sp.Add(*[sp.Symbol(f"#{k}") * t.body for k, t in enumerate(terms)]))[0])
    bound = indices.union(span.symbol for term in terms for span in term.spans)
    speed = sp.Mul(*[f for f in shared if free(f).isdisjoint(bound) and not isinstance(f, When)])
    if speed == 1:
        return balance
    bodies: dict[tuple[Span, ...], sp.Expr] = {}
    for term in terms:
        names = {span.symbol: index(f"#link{k}") for k, span in enumerate(term.spans)}
        spans = tuple(Span(*(put(part, names) for part in span)) for span in term.spans)
        bodies[spans] = bodies.get(spans, 0) + put(term.body / speed, names)
    return sp.Add(*[summed(sp.Mul(*factored(body)), spans) for spans, body in bodies.items()])


def _along(ratio: sp.Expr, axis: Span) -> sp.Expr:
    """The product of the ratios from the first member on. What telescopes, or is constant, leaves the product."""
    factors, outside = list(sp.Mul.make_args(separated(ratio))), []
    for factor in list(factors):
        partner = 1 / put(factor, {STEP: STEP - 1})
        if STEP not in free(factor):
            outside.append(factor ** (axis.symbol - axis.first))
            factors.remove(factor)
        elif factor in factors and partner in factors:
            outside.append(put(factor, {STEP: axis.symbol - 1}))
            factors = [other for other in factors if other not in (factor, partner)]
    return sp.Mul(*outside) * Along(sp.Mul(*factors), STEP, axis.first, axis.symbol - 1)
