"""Sums over indices, collected in the variables, with a name for each coefficient."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import count, product
from typing import NamedTuple

import sympy as sp

from symred.algebra.expressions import children, rebuild, written_size
from symred.algebra.forms import Forms
from symred.algebra.indexed import (
    Along,
    Key,
    Over,
    Scalars,
    Span,
    When,
    canonical,
    free,
    guarded,
    index,
    key_of,
    keys_of,
    put,
)
from symred.algebra.ring import Ring

Naming = Callable[[sp.Expr, Mapping[sp.Symbol, Span]], sp.Expr]  # a coefficient, and the spans of its indices


class Term(NamedTuple):
    """A product, summed over some indices."""

    spans: tuple[Span, ...]
    body: sp.Expr


def tidy(expr: sp.Expr, variables: Collection[Key] = ()) -> sp.Expr:
    """As it is, or as the kernel writes it at a general index, whichever is shorter."""
    scalars, ring = Scalars(frozenset(name for name, indices in keys_of(expr) if not indices)), Ring()
    plain = scalars(expr)
    moving = [s for s in plain.free_symbols if not keys_of(scalars.meanings.get(s, s)).isdisjoint(variables)]
    forms, terms = Forms(ring, moving, naming=False), list(map(ring.convert, sp.Add.make_args(plain)))
    found = ring.without_names(forms.sum(terms))
    return min(scalars.back(found), expr, key=written_size)


def factored(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The factors that all terms share, and the rest."""
    terms = [
        dict(f.args if f.is_Pow and f.exp.is_Integer and f.exp > 0 else (f, 1) for f in sp.Mul.make_args(term))
        for term in sp.Add.make_args(expr)
    ]
    shared = [base for base in terms[0] if not base.is_Number and all(base in term for term in terms)]
    least = {base: min(term[base] for term in terms) for base in shared}
    rests = [sp.Mul(*[base ** (power - least.get(base, 0)) for base, power in term.items()]) for term in terms]
    return sp.Mul(*[base**power for base, power in least.items()]), sp.Add(*rests)


class Collector:
    """`fractions` has, for each family that adds up to 1, the places of the indices over which it does."""

    def __init__(
        self,
        variables: Collection[Key],
        fractions: Mapping[Key, Mapping[int, Span]] = {},
        name: Naming = lambda coefficient, spans: coefficient,
    ) -> None:
        self.variables, self.fractions, self._name, self._numbers = variables, fractions, name, count()

    def varies(self, expr: sp.Basic) -> bool:
        return not keys_of(expr).isdisjoint(self.variables)

    def terms(self, expr: sp.Expr, spans: Sequence[Span] = (), inside: bool = False) -> list[Term]:
        """Multiplied out as far as sums hold variables as factors. `spans` are those of the free indices."""
        if expr.is_Add:
            return [term for part in expr.args for term in self.terms(part, spans, inside)]
        if type(expr) is Over:
            own = expr.span._replace(symbol=index(f"#{next(self._numbers)}s"))
            found = self.terms(put(expr.args[0], {expr.args[1]: own.symbol}), (*spans, own), True)
            return [Term((own, *term.spans), term.body) for term in found]
        options = [self._options(factor, spans, inside) for factor in sp.Mul.make_args(expr)]
        choices = product(*[choice for option in options for choice in option])
        return [Term(sum((t.spans for t in parts), ()), sp.Mul(*[t.body for t in parts])) for parts in choices]

    def _options(self, factor: sp.Expr, spans: Sequence[Span], inside: bool) -> list[list[Term]]:
        base, power = factor.args if factor.is_Pow and factor.exp.is_Integer and 0 < factor.exp < 5 else (factor, 1)
        opens = base.is_Add and (base.has(Over) or inside) and self._is_polynomial(base)
        if type(base) is Over or (opens and (self.varies(base) or base.has(When))):
            return [self.terms(base, spans, inside) for _ in range(power)]
        if factor.is_Pow and factor.base.is_Add and self.varies(factor.base):  # nu*S + nu*I is nu*(S + I)
            common, rest = factored(self(factor.base, spans) if factor.base.has(Over) else factor.base)
            return (
                [[Term((), common**factor.exp * rest**factor.exp)]] if factor.exp.is_Integer else [[Term((), factor)]]
            )
        if factor.has(Over) and not isinstance(factor, Along | When):
            parts = [self(part, spans) if isinstance(part, sp.Expr) else part for part in children(factor)]
            factor = rebuild(factor, parts)
        return [[Term((), factor)]]

    def _is_polynomial(self, expr: sp.Basic) -> bool:
        if not self.varies(expr) or key_of(expr):
            return True
        whole = (
            expr.is_Add or expr.is_Mul or type(expr) is Over or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0)
        )
        return whole and all(map(self._is_polynomial, children(expr)))

    def __call__(self, expr: sp.Expr, spans: Sequence[Span] = ()) -> sp.Expr:
        groups: dict[tuple[Span, ...], dict[sp.Expr, list[Term]]] = {}
        for term in self.terms(expr, spans):
            outer, shape, coefficient = self._parted(term, spans)
            groups.setdefault(outer, {}).setdefault(shape, []).append(coefficient)
        found = []
        for outer, shapes in groups.items():
            known = {span.symbol: span for span in (*spans, *outer)}
            ordered = sorted(shapes, key=lambda shape: (written_size(shape), sp.count_ops(shape), str(shape)))
            body = sp.Add(*[self._named(self._coefficient(shapes[shape]), known) * shape for shape in ordered])
            found.append(_sum_of(body, outer) if outer else self._with_variables_outside(body))
        return sp.Add(*found)

    def _with_variables_outside(self, body: sp.Expr) -> sp.Expr:
        common, rest = factored(body)
        return common * rest if self.varies(common) else body

    def _parted(self, term: Term, spans: Sequence[Span]) -> tuple[tuple[Span, ...], sp.Expr, Term]:
        """The sums that the variables take part in, the variables' factors, and the rest."""
        factors = sp.Mul.make_args(term.body)
        shape = [factor for factor in factors if self.varies(factor)]
        needed = set().union(*map(free, shape))
        for span in reversed(term.spans):
            needed |= free(span.first) | free(span.last) if span.symbol in needed else set()
        inner = {span.symbol for span in term.spans} - needed
        shape += [factor for factor in factors if isinstance(factor, When) and free(factor).isdisjoint(inner)]
        order = sorted(term.spans, key=lambda span: span.symbol in inner)
        letters: Iterator[sp.Symbol] = (index(f"#{len(spans)}.{k}") for k in count())
        names = {span.symbol: next(letters) for span in order}
        moved = [Span(*(put(part, names) for part in span)) for span in order]
        rest = put(sp.Mul(*[factor for factor in factors if factor not in shape]), names)
        cut = len(order) - len(inner)
        return tuple(moved[:cut]), put(sp.Mul(*shape), names), Term(tuple(moved[cut:]), rest)

    def _coefficient(self, terms: list[Term]) -> sp.Expr:
        bodies: dict[tuple[Span, ...], sp.Expr] = {}
        for spans, body in map(self._without_fractions, _rejoined([_narrowed(term) for term in terms], terms)):
            bodies[spans] = bodies.get(spans, 0) + body
        return sp.Add(*[canonical(_sum_of(tidy(body), spans)) for spans, body in bodies.items()])

    def _without_fractions(self, term: Term) -> Term:
        """A fraction that is summed by itself is 1."""
        own = {span.symbol: span[1:] for span in term.spans}
        for factor in sp.Mul.make_args(term.body):
            axes = self.fractions.get(key_of(factor) or ("", 0), {})
            taken = {factor.indices[k] for k, span in axes.items() if own.get(factor.indices[k]) == span[1:]}
            if axes and len(taken) == len(axes) and free(term.body / factor).isdisjoint(taken):
                return Term(tuple(span for span in term.spans if span.symbol not in taken), term.body / factor)
        return term

    def _named(self, coefficient: sp.Expr, spans: Mapping[sp.Symbol, Span]) -> sp.Expr:
        terms = sp.Add.make_args(coefficient)
        sign = -1 if 2 * sum(term.could_extract_minus_sign() for term in terms) > len(terms) else 1
        return sign * self._name(sign * coefficient, spans)


def _narrowed(term: Term) -> Term:
    """With a condition that picks an end of a single sum, or leaves one out, as the range of that sum."""
    if len(term.spans) != 1:
        return term
    (i, first, last), (test, body) = term.spans[0], guarded(term.body)
    tests = {part.canonical if part.is_Relational else part for part in sp.And.make_args(test)}

    def takes(*options: sp.Basic) -> bool:
        found = tests.intersection(option.canonical for option in options)
        tests.difference_update(found)
        return bool(found)

    for end in (first, last):
        if takes(sp.Eq(i, end)):
            return Term((), put(When(sp.And(*tests)) * body, {i: end}))
    span = Span(i, first + int(takes(i > first, i >= first + 1)), last - int(takes(i < last, i <= last - 1)))
    return Term((span,), When(sp.And(*tests)) * body)


def _rejoined(terms: list[Term], before: list[Term]) -> list[Term]:
    """A term that stands for an end of a sum goes back into it, if the sum has the same formula."""
    ends = [term.body for term in terms if not term.spans]
    found = []
    for term, old in zip(terms, before, strict=True):
        for side in ("first", "last") if term.spans and term.spans != old.spans else ():
            end = getattr(old.spans[0], side)
            if end != getattr(term.spans[0], side) and (there := put(term.body, {term.spans[0].symbol: end})) in ends:
                ends.remove(there)
                term = Term((term.spans[0]._replace(**{side: end}),), term.body)
        found += [term] if term.spans else []
    return [*found, *(Term((), body) for body in ends)]


def _sum_of(body: sp.Expr, spans: Sequence[Span]) -> sp.Expr:
    """With the factors that are free of an index outside its sum."""
    for span in reversed(spans):
        common, rest = factored(body)
        if all(term.could_extract_minus_sign() for term in sp.Add.make_args(rest)):
            common, rest = -common, -rest
        factors = [*sp.Mul.make_args(common), *sp.Mul.make_args(rest)]
        inside = sp.Mul(*[factor for factor in factors if span.symbol in free(factor)])
        whole = span.last - span.first + 1 if inside == 1 else Over(inside, *span)
        body = sp.Mul(*[factor for factor in factors if span.symbol not in free(factor)]) * whole
    return body
