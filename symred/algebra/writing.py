"""Polynomials and products in SymPy, without the cost of SymPy's constructors."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cmp_to_key
from operator import itemgetter

import sympy as sp
from flint import fmpq

from symred.algebra.poly import Poly

_CANONICAL = cmp_to_key(sp.Basic.compare)
_KINDS = sorted([sp.S.Half, sp.S.NegativeOne, sp.Integer(2), sp.Rational(1, 3)], key=_CANONICAL)
_CLASSES = {type(number): i for i, number in enumerate(_KINDS)}
_LAST = len(_CLASSES)


def rational(number: fmpq) -> sp.Rational:
    return sp.Integer(int(number.p)) if number.q == 1 else sp.Rational(int(number.p), int(number.q))


def raised(base: sp.Expr, exponent: int) -> sp.Expr:
    if exponent == 1:
        return base
    return sp.Pow(base, exponent, evaluate=not (exponent and (base.is_Symbol or base.is_Add)))


def multiplied(factors: Sequence[sp.Expr]) -> sp.Expr:
    """The product. Whole powers of different symbols and sums never merge, so they need only be put in order."""
    parts = [part for factor in factors for part in sp.Mul.make_args(factor) if part is not sp.S.One]
    numbers, rest = ([part for part in parts if part.is_Rational == wanted] for wanted in (True, False))
    bases = {part.base if part.is_Pow and part.exp.is_Integer else part for part in rest}
    plain = len(bases) == len(rest) > 1 and all(base.is_Symbol or base.is_Add for base in bases)
    if not plain or len(numbers) > 1 or not all(numbers):
        return sp.Mul(*factors)
    return sp.Mul._from_args([*numbers, *sorted(rest, key=_CANONICAL)], True)


def merged_powers(factors: Sequence[sp.Expr]) -> sp.Expr:
    """The product, with x^h/x as x^(h - 1) and x/x^h as x^(1 - h), which can be finite at x = 0."""
    product = multiplied(factors)
    for power in [f for f in sp.Mul.make_args(product) if f.is_Pow and not f.exp.is_Number]:
        for other in sp.Mul.make_args(product):
            base, exponent = other.as_base_exp()
            if base == power.base and exponent.is_Integer and (exponent < 0 or power.exp.could_extract_minus_sign()):
                product = sp.Mul(*[f for f in product.args if f not in (power, other)], base ** (power.exp + exponent))
                break
    return product


@contextmanager
def _without_collection() -> Iterator[None]:
    """A long polynomial is many objects and no garbage, and searching them for cycles takes a third of the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def write_poly(poly: Poly, spell: Callable[[int], sp.Expr]) -> sp.Expr:
    """The expanded polynomial, equal under `==` to what `Add` and `Mul` would build."""
    if not poly.gens:
        return rational(poly.leading)
    bases = [spell(g) for g in poly.gens]
    exponents = [tuple(map(int, monomial)) for monomial in poly.raw.monoms()]
    numbers = [rational(number) for number in poly.raw.coeffs()]
    columns = zip(bases, zip(*exponents, strict=True), strict=True)
    powers = [{e: raised(base, e) for e in set(column) if e} for base, column in columns]
    if len(set(bases)) < len(bases) or not all(base.is_Symbol for base in bases):
        factors = [[table[e] for table, e in zip(powers, row, strict=True) if e] for row in exponents]
        return sp.Add(*[sp.Mul(number, *row) for number, row in zip(numbers, factors, strict=True)])
    # Distinct monomials in symbols never merge, so only SymPy's order of arguments is left to do.
    ordered = sorted((power for table in powers for power in table.values()), key=_CANONICAL)
    place = {id(power): i for i, power in enumerate(ordered)}
    ranks = [{e: place[id(power)] for e, power in table.items()} for table in powers]
    constant, single, products = [], [], []
    for number, row in zip(numbers, exponents, strict=True):
        key = sorted([table[e] for table, e in zip(ranks, row, strict=False) if e])
        args = [ordered[i] for i in key]
        if not args:
            constant.append(number)
        elif number is not sp.S.One:
            products.append(((len(key) + 1, _number_rank(number), key), sp.Mul._from_args([number, *args], True)))
        elif len(args) == 1:
            single.append(args[0])
        else:
            products.append(((len(key), (_LAST, key[0]), key[1:]), sp.Mul._from_args(args, True)))
    products.sort(key=itemgetter(0))
    return sp.Add._from_args([*constant, *sorted(single, key=_CANONICAL), *map(itemgetter(1), products)], True)


def _number_rank(number: sp.Rational) -> tuple[int, ...]:
    """SymPy orders numbers by their class, and then by numerator and denominator."""
    return _CLASSES[type(number)], number.p, number.q
