"""Checks before SymPy works out a number, since 9^9^9^9 or exp(exp(exp(9))) would never end."""

from collections.abc import Sequence

import sympy as sp

from symred import bounds
from symred.algebra.writing import multiplied, raised


def _digits(number: sp.Rational) -> float:
    return 0.3 * max(number.p.bit_length(), number.q.bit_length())


def check_argument(arg: sp.Expr) -> None:
    """SymPy evaluates functions of numbers to learn their signs."""
    if arg.is_number and (size := abs(arg.evalf(5))).is_Float:
        bounds.check("exponent", size / 1000, f"A function is applied to a number of size {size}")


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if not exponent.is_Rational:
        check_argument(exponent)
        return base**exponent
    size = abs(exponent.p) // exponent.q
    bounds.check("exponent", size, "An exponent is too large")
    for factor in sp.Mul.make_args(base):
        inner, outer = factor.as_base_exp()
        if inner.is_Rational:
            bounds.check("exponent", _digits(inner) * max(size, 1) / 4, "A power of a number has too many digits")
        elif outer.is_Rational:
            bounds.check("exponent", size * abs(outer), "An exponent is too large")
    return raised(base, exponent.p) if exponent.is_Integer else base**exponent


def product(factors: Sequence[sp.Expr]) -> sp.Expr:
    digits = sum(_digits(factor) for factor in factors if factor.is_Rational)
    bounds.check("exponent", digits / 4, "A product of numbers has too many digits")
    return multiplied(factors)
