"""Whether a formula with sums is 0, decided exactly at sizes beyond every number in its conditions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from symred.algebra.expressions import nodes, transform
from symred.algebra.indexed import Family, Over, Sized, Span, When
from symred.algebra.ring import Ring
from symred.model.general import GeneralModel
from symred.reduction.general.scales import in_the_way

INSIDE = 3  # members beyond those that the numbers in the indices can single out
LARGEST = 40  # of those numbers; a double sum takes its square in terms


def trial_sizes(model: GeneralModel, expr: sp.Expr, axes: Sequence[Span]) -> Iterator[Sized]:
    """An odd and an even size along the axes. Other sizes only repeat the same equations."""
    parts = [part for node in nodes([expr]) for part in _index_parts(node)]
    reach = max((abs(node) for node in nodes(parts) if node.is_Rational), default=sp.S.One)
    if reach > LARGEST:
        raise in_the_way(model, expr, f"an index or a condition has the number {reach}")
    along = {size for span in axes for end in span[1:] for size in end.free_symbols}
    least = int(reach) + INSIDE - (len(axes) > 1)
    for extra in (0, 1):
        yield Sized({size: least + extra if size in along else 2 - extra for size in model.sizes})


def _index_parts(node: sp.Basic) -> Sequence[sp.Basic]:
    if isinstance(node, sp.Indexed | Over):
        return node.args[1:]
    return node.args if isinstance(node, When) else ()


def separated(expr: sp.Expr) -> sp.Expr:
    """With the exponential of a sum as a product."""

    def rule(node: sp.Basic) -> sp.Basic:
        return sp.Mul(*map(sp.exp, sp.Add.make_args(sp.expand_mul(node.exp)))) if isinstance(node, sp.exp) else node

    return transform(rule)(expr)


def vanishes(model: GeneralModel, expr: sp.Expr, spans: Sequence[Span], axes: Sequence[Span]) -> bool:
    ring = Ring()
    try:
        return all(
            ring.is_zero(ring.convert(separated(value)))
            for sized in trial_sizes(model, expr, axes)
            for value in sized.each({Family("zero", tuple(spans)): expr}).values()
        )
    except ZeroDivisionError:  # a candidate that divides by a link which is not there
        return False
