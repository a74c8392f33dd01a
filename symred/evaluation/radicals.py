"""Square roots rewritten so that floating-point evaluation does not cancel."""

from collections.abc import Callable, Mapping, Set
from functools import cache

import sympy as sp

from symred import bounds
from symred.algebra.expressions import (
    children,
    nodes,
    rebuild,
    substitute,
    symbols_in,
    symbols_of,
    transform,
    written_size,
)
from symred.algebra.fraction import Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring
from symred.algebra.writing import rational
from symred.errors import LimitError
from symred.evaluation.exponentials import elementary
from symred.evaluation.routine import Routine

LONGEST = 150  # symbols; a longer sum is not the formula for a root


class EqualForms(sp.Piecewise):
    """Two forms of one value, each used where it does not cancel."""


def in_one_form(expr: sp.Expr) -> sp.Expr:
    """For exact algebra, which would take the choice of a form for a switch."""
    return transform(lambda node: node.args[0].expr if isinstance(node, EqualForms) else elementary(node))(expr)


def without_cancellation(routine: Routine) -> Routine:
    """Replace u + v*sqrt(d) by (u^2 - v^2*d)/(u - v*sqrt(d)) wherever u and v have opposite signs."""
    if not any(map(_is_sqrt, nodes(routine.expressions))):
        return routine
    ring, known = Ring(), symbols_in(routine.expressions)
    roots = {name: value for name, value in routine.steps if any(map(_is_sqrt, nodes([value])))}
    rule = _within_effort(lambda node: _conjugate(ring, node, roots), known)

    @cache
    def conjugate(node: sp.Basic) -> sp.Basic:
        """From the top, so that a denominator can cancel against the conjugate's product."""
        if (stable := rule(node)) is node:
            return rebuild(node, map(conjugate, children(node)))
        inner = {root: sp.sqrt(conjugate(root.base)) for root in nodes([stable]) if _is_sqrt(root)}
        return stable.xreplace(inner) if sum(map(written_size, inner.values())) <= LONGEST else stable

    complete = transform(_within_effort(lambda node: _complete_square(ring, node), known))
    steps = {name: complete(conjugate(value)) for name, value in routine.steps}
    return Routine.of(steps, [complete(conjugate(output)) for output in routine.outputs])


def _is_sqrt(node: sp.Basic) -> bool:
    return bool(node.is_Pow and node.exp == sp.S.Half)


def _within_effort(rule: Callable[[sp.Basic], sp.Basic], known: Set[sp.Symbol]) -> Callable[[sp.Basic], sp.Basic]:
    """The rule, unless its result would be large or need names of the kernel's. The node is then not rearranged."""

    def bounded(node: sp.Basic) -> sp.Basic:
        try:
            with bounds.limits(terms=500):
                result = rule(node)
        except LimitError:
            return node
        return (
            result if result is node or (symbols_of(result) <= known and written_size(result) <= 2 * LONGEST) else node
        )

    return bounded


def _conjugate(ring: Ring, node: sp.Basic, roots: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    sums = [part for part in sp.Mul.make_args(node) if part.is_Add] if node.is_Add or node.is_Mul else []
    factors = [factor for part in sums for term in part.args for factor in sp.Mul.make_args(term)]
    if not any(factor in roots or _is_sqrt(factor) for factor in factors) or written_size(node) > LONGEST:
        return node
    value = ring.convert(substitute(node, roots))
    newest = max((g for g in value.num.gens if _is_sqrt(ring[g].expr)), default=-1)
    # Other factors stay outside: in the conjugate they would give 0/0 wherever they vanish.
    holders = [(factor, power) for factor, power in value.num.factor()[1] if newest in factor.gens]
    if len(holders) != 1 or holders[0][1] != 1 or holders[0][0].degree(newest) != 1:
        return node
    root, rest = ring[newest].expr, value / Frac(holders[0][0])
    u, v = map(Frac, holders[0][0].coefficients(newest))
    squares = u * u, v * v * ring.convert(root.base)
    norm = squares[0] - squares[1]
    if not u or not norm or len(norm.num) >= len(squares[0].num) + len(squares[1].num):
        return node
    first, second = ring.write(u), ring.write(v)
    plain = (first + second * root) * _factored(ring, rest)
    stable = _factored(ring, norm * rest) / (first - second * root)
    return EqualForms((plain, sp.Ge(first * second, 0)), (stable, True))


def _factored(ring: Ring, value: Frac) -> sp.Expr:
    content, factors = value.num.factor()
    powers = [*factors, *((factor, -power) for factor, power in value.den.items())]
    return sp.Mul(rational(content), *[ring.write_poly(factor) ** power for factor, power in powers])


def _complete_square(ring: Ring, node: sp.Basic) -> sp.Basic:
    """Write a radicand as a square plus terms that are all positive, if it can be."""
    if not _is_sqrt(node) or not node.base.is_Add or written_size(node) > LONGEST:
        return node
    value = ring.convert(node.base)
    if value.den or _all_positive(value.num):
        return node
    for g in value.num.gens:
        if value.num.degree(g) == 2:
            c, b, a = map(Frac, value.num.coefficients(g))
            rest = c - b * b / a.scaled(4)
            if len(a.num) == 1 and _all_positive(a.num) and _all_positive(rest.num):
                shifted = Frac(Poly.generator(g)) + b / a.scaled(2)
                return sp.sqrt(ring.write(a) * ring.write(shifted) ** 2 + ring.write(rest))
    return node


def _all_positive(value: Poly) -> bool:
    return all(coefficient > 0 for _, coefficient in value.terms())
