"""Coordinates: the slow variables, the fast states to solve for, and the states that follow from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symred.algebra.abbreviation import Abbreviator, shapes
from symred.algebra.expressions import as_call, differentiate, nodes, substitute, symbols_in, symbols_of, transform
from symred.algebra.fraction import Frac
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.model.maps import DiscreteModel
from symred.model.orders import Term, joined, split
from symred.printing.names import natural
from symred.reduction.global_variables import Global, collector
from symred.reduction.slowfast import SlowFast


@dataclass(frozen=True)
class Chart:
    form: SlowFast
    ring: Ring
    totals: tuple[Global, ...]  # the slow variables that the fast dynamics conserve
    kept: tuple[sp.Symbol, ...]  # the slow variables that they do not
    dependent: dict[sp.Symbol, Frac]  # for each total, a state in terms of the slow variables and the unknowns
    owners: dict[sp.Symbol, Global]  # the total that each of those comes from

    @staticmethod
    def of(form: SlowFast, ring: Ring, totals: Sequence[Global], kept: Sequence[sp.Symbol] = ()) -> Chart:
        """Solve each total for one of its members. One that is linear in none is left out."""
        fixed = {*kept, *(g.name for g in totals if g.is_state)}
        active = symbols_in(term for x in form.model.states for term in form.fast(x))
        dependent: dict[sp.Symbol, Frac] = {}
        owners: dict[sp.Symbol, Global] = {}
        for total in (g for g in totals if not g.is_state):
            relation = ring.substitute(ring.convert(total.quantity - total.name), dependent).num
            free = [x for x in form.model.states if x not in fixed and x in ring.depends(Frac(relation))]
            # Best is a state of this total alone. Then a free enzyme, since its complexes decay at rates that
            # never vanish and so make safe pivots; then a state that the fast rates do not depend on.
            binds = form.bindings(total.gradient)
            free.sort(
                key=lambda x: (-sum(x in g.gradient for g in totals), binds[x], x not in active, natural(x)),
                reverse=True,
            )
            explicit = (x for x in free if ring.involving(Frac(relation), {x}) == {ring.index(x)})
            if state := next((x for x in explicit if relation.degree(ring.index(x)) == 1), None):
                constant, slope = map(Frac, relation.coefficients(ring.index(state)))
                value = -constant / slope
                dependent = {x: ring.substitute(v, {state: value}) for x, v in dependent.items()} | {state: value}
                owners[state] = total
        used = tuple(g for g in totals if g.is_state or any(g is owner for owner in owners.values()))
        return Chart(form, ring, used, tuple(kept), dependent, owners)

    def keeping(self, states: Sequence[sp.Symbol]) -> Chart:
        return replace(self, kept=(*self.kept, *states)) if states else self

    @cached_property
    def coordinates(self) -> dict[sp.Symbol, sp.Expr]:
        """Each slow variable in terms of the states."""
        found = {x: x for x in self.kept} | {g.name: g.quantity for g in self.totals}
        place = {x: i for i, x in enumerate(self.form.model.states)}
        return dict(sorted(found.items(), key=lambda pair: min(place.get(x, len(place)) for x in symbols_of(pair[1]))))

    @cached_property
    def unknowns(self) -> list[sp.Symbol]:
        return [x for x in self.form.model.states if x not in self.coordinates and x not in self.dependent]

    @cached_property
    def variables(self) -> frozenset[sp.Symbol]:
        return frozenset([*self.form.model.states, *self.coordinates])

    @cached_property
    def constants(self) -> frozenset[sp.Symbol]:
        """The slow variables that the whole model conserves."""
        if self.form.kind == "generation":
            return frozenset()
        return frozenset(total.name for total in self.totals if not self.terms[total.name])

    @cached_property
    def names(self) -> Abbreviator:
        return Abbreviator(self.ring, self.variables)

    @cached_property
    def collect(self) -> Callable[[sp.Expr], sp.Expr]:
        """Writes an expression with the totals by their names."""
        return collector(self.totals)

    @cached_property
    def signs(self) -> Signs:
        model = self.form.model
        real = set(model.signed)
        plain = Signs(self.ring, frozenset(real))
        real |= {g.name.name for g in self.totals if plain.sign(self.ring.convert(g.quantity)) != 1}
        facts = [self.collect(model.in_slow_time(model.written_out(a.gts - a.lts))) for a in model.assumptions]
        facts += [-p for p in model.parameters if p.is_negative]
        return Signs(self.ring, frozenset(real)).assuming(map(self.ring.convert, facts))

    def rational(self, expr: sp.Expr) -> Frac:
        """An expression in the states, as a function of the slow variables and the unknowns."""
        return self.ring.substitute(self.ring.convert(self.collect(expr)), self.dependent)

    def fast(self, state: sp.Symbol) -> Frac:
        """The state's component of f. It still has the dependent states, whose values may be simpler than they."""
        return self.ring.convert(self._named_rates(self.collect(sp.Add(*self.form.fast(state)))))

    def needs(self, value: Frac) -> frozenset[sp.Symbol]:
        """The symbols that a value depends on, also through the dependent states."""
        direct = self.ring.depends(value)
        return direct.union(*(self.ring.depends(self.dependent[x]) for x in direct if x in self.dependent))

    @cached_property
    def tilts(self) -> dict[sp.Symbol, dict[sp.Symbol, Frac]]:
        """The derivatives of each dependent state in the unknowns."""
        return {
            x: {j: self.ring.derivative(value, j) for j in self.unknowns if j in present}
            for x, value in self.dependent.items()
            if (present := self.ring.depends(value)) is not None
        }

    @cached_property
    def terms(self) -> dict[sp.Symbol, list[Term]]:
        """The terms of f + eps*s for each unknown and each slow variable."""
        found = {x: self.form.terms[x] for x in (*self.unknowns, *self.kept)}
        found |= {g.name: self._change(g) for g in self.totals}
        found = {x: [Term(power, self.collect(body)) for power, body in terms] for x, terms in found.items()}
        return found | {x: [Term(p, self._named_rates(body)) for p, body in found[x]] for x in self.unknowns}

    @cached_property
    def rate_functions(self) -> dict[sp.Symbol, sp.Expr]:
        """The abbreviations of calls of slow states alone, if one has a call below the line. They keep their names.

        Multiplied out, the rates of a gate cannot be read and lose their digits.
        """
        model, slow = self.form.model, {total.name for total in self.totals if total.is_state}
        moving = self.variables | {self.form.eps, model.time}
        found = {name: model.written_out(value) for name, value in model.definitions.items() if _has_call([value])}
        found = {name: value for name, value in found.items() if set() < symbols_of(value) & moving <= slow}
        factors = [f for value in found.values() for f in sp.Mul.make_args(value) if f.is_Pow and f.exp.is_negative]
        return found if _has_call([f.base for f in factors if f.base.is_Add]) else {}

    @cached_property
    def _named_rates(self) -> Callable[[sp.Expr], sp.Expr]:
        def rule(node: sp.Basic) -> sp.Basic:
            for name, value in self.rate_functions.items():
                factors = sp.Mul.make_args(value.as_coeff_Mul()[1])
                if node.is_Mul and set(factors) < set(node.args):
                    node = node / value * self.ring.write(self.ring.name([self.ring.convert(value)], name.name))
            return node

        return transform(rule) if self.rate_functions else lambda expr: expr

    def _change(self, total: Global) -> list[Term]:
        """How a total changes. The terms of f are left out, since they add up to 0."""
        form, eps, time = self.form, self.form.eps, self.form.model.time
        if form.kind == "step" and (not total.linear or time in symbols_of(total.quantity)):
            step = {x: x + joined(form.terms[x], eps) for x in total.gradient} | {time: time + eps}
            return [Term(0, substitute(total.quantity, step) - total.quantity)]
        parts = [eps * differentiate(total.quantity, {time: sp.S.One})]
        for x, weight in self._weights(total.quantity, total).items():
            for power, body in form.terms[x]:
                slow = body if power else body - substitute(body, {eps: sp.S.Zero})
                parts.append(eps**power * weight * slow)
        terms = split(sp.Add(*parts), eps)
        return [] if self._vanishes(terms) else terms

    def _weights(self, quantity: sp.Expr, total: Global) -> dict[sp.Symbol, sp.Expr]:
        slopes: dict[sp.Symbol, sp.Expr] = dict.fromkeys(total.gradient, sp.S.Zero)
        for term in sp.Add.make_args(quantity):
            for x in symbols_of(term).intersection(slopes):
                slopes[x] += differentiate(term, {x: sp.S.One})
        return slopes

    def _vanishes(self, terms: list[Term]) -> bool:
        values = [self.ring.convert(self.form.eps**power * body) for power, body in terms]
        return all(
            self.ring.is_zero(self.ring.name(parts)) for parts in shapes(self.ring, values, self.variables).values()
        )

    def after_generation(self, total: Global) -> list[Term]:
        """The terms of a total after the slow step, with the weights of the next generation."""
        model = self.form.model
        assert isinstance(model, DiscreteModel)
        quantity = substitute(total.quantity, {model.time: model.time + 1})
        step = {x: model.written_out(model.slow[x]) for x in total.gradient}
        if total.linear:
            parts = [w * term for x, w in self._weights(quantity, total).items() for term in sp.Add.make_args(step[x])]
            value = sp.Add(*parts, substitute(quantity, dict.fromkeys(step, sp.S.Zero)))
        else:
            value = substitute(quantity, step)
        return split(self.collect(value), self.form.eps)


def _has_call(exprs: Sequence[sp.Expr]) -> bool:
    return any(node.is_Function and not as_call(node) for node in nodes(exprs))
