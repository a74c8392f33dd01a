"""Floats as the numbers that were meant. Exact algebra would take their rounding for a leak in a conserved total."""

from collections.abc import Iterator, Mapping
from fractions import Fraction

import sympy as sp

from symred.algebra.expressions import nodes

ROUNDING = Fraction(1, 10**14)  # relative: what a few operations on floats lose
DIGITS = 14  # a number with more has come from a computation


def meant(value: float) -> Fraction:
    """The decimal that a float prints as, unless that is long and a short number is within rounding of it."""
    printed = Fraction(repr(value))
    if printed == Fraction(f"{value:.{DIGITS}g}"):
        return printed
    simple = printed.limit_denominator(10_000)
    options = [Fraction(f"{value:.9g}")] + ([simple] if abs(simple.numerator) < 10**6 else [])
    return next((short for short in options if abs(short - printed) <= ROUNDING * abs(printed)), printed)


def balanced(sides: Mapping[sp.Symbol, sp.Expr], discrete: bool) -> dict[sp.Symbol, sp.Expr]:
    """Where what one state loses and others gain differs only by rounding, the largest long number takes that up."""
    sides = dict(sides)
    if not any(node.is_Rational and _is_long(node) for node in nodes(sides.values())):
        return sides
    columns: dict[sp.Expr, list[tuple[sp.Rational, sp.Symbol, sp.Expr]]] = {}
    for state, side in sides.items():
        for leaf, term in _terms(side, sp.S.One):
            number, shape = term.as_coeff_Mul()
            columns.setdefault(shape, []).append((number, state, leaf))
    for shape, column in columns.items():
        excess = sum(number for number, _, _ in column) - int(discrete and shape in sides)
        long = [entry for entry in column if _is_long(entry[0])]
        if long and 0 < abs(excess) <= ROUNDING * max(abs(number) for number, _, _ in column):
            number, state, leaf = max(long, key=lambda entry: abs(entry[0]))
            sides[state] = sides[state].xreplace({leaf: leaf * (1 - excess / number)})
    return sides


def _is_long(number: sp.Rational) -> bool:
    return number.q > 1 and abs(number.p) > 10 ** (DIGITS - 4)


def _terms(expr: sp.Expr, factor: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Each term as it is written, and with the factors that stand outside its brackets."""
    sums = [part for part in sp.Mul.make_args(expr) if part.is_Add]
    if len(sums) != 1:
        yield expr, expr * factor
        return
    outside = sp.Mul(factor, *[part for part in sp.Mul.make_args(expr) if not part.is_Add])
    for term in sums[0].args:
        yield from _terms(term, outside)
