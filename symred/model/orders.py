"""A right-hand side as a sum of terms, each a power of eps times something regular."""

from typing import NamedTuple

import sympy as sp

from symred.algebra.expressions import symbols_of


class Term(NamedTuple):
    power: int
    body: sp.Expr  # free of eps, unless eps is inside a call or a denominator


def split(expr: sp.Expr, eps: sp.Symbol) -> list[Term]:
    """Only products that contain eps are multiplied out, so the user's own stay together."""
    if eps not in symbols_of(expr):
        return [Term(0, term) for term in sp.Add.make_args(expr) if term != 0]
    if expr == eps:
        return [Term(1, sp.S.One)]
    if expr.is_Add:
        return [term for arg in expr.args for term in split(arg, eps)]
    if expr.is_Mul:
        product = {0: sp.Mul(*[arg for arg in expr.args if eps not in symbols_of(arg)])}
        for arg in expr.args:
            if eps in symbols_of(arg):
                product = _multiply(product, by_power(split(arg, eps)))
        return [Term(power, term) for power, body in product.items() for term in sp.Add.make_args(body)]
    if expr.is_Pow and expr.exp.is_Rational and (parts := by_power(split(expr.base, eps))):
        lowest = min(parts)
        if (power := lowest * expr.exp).is_Integer:
            return [Term(int(power), sp.Add(*[eps ** (p - lowest) * b for p, b in parts.items()]) ** expr.exp)]
    return [Term(0, expr)]


def by_power(terms: list[Term]) -> dict[int, sp.Expr]:
    sums = {power: sp.Add(*[t.body for t in terms if t.power == power]) for power in {t.power for t in terms}}
    return {power: sums[power] for power in sorted(sums) if sums[power] != 0}


def _multiply(left: dict[int, sp.Expr], right: dict[int, sp.Expr]) -> dict[int, sp.Expr]:
    return by_power([Term(p + q, a * b) for p, a in left.items() for q, b in right.items()])


def joined(terms: list[Term], eps: sp.Symbol, shift: int = 0) -> sp.Expr:
    """The sum again, times eps^shift, with each power of eps written once."""
    return sp.Add(*[eps ** (power + shift) * body for power, body in by_power(terms).items()])
