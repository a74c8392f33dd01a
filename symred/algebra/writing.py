"""Polynomials as SymPy sums, without the cost of SymPy's constructors."""

from collections.abc import Callable
from functools import cmp_to_key

import sympy as sp
from flint import fmpq

from symred.algebra.poly import Poly

_CANONICAL = cmp_to_key(sp.Basic.compare)


def rational(number: fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def write_poly(poly: Poly, spell: Callable[[int], sp.Expr]) -> sp.Expr:
    """The expanded polynomial, equal under `==` to what `Add` and `Mul` would build."""
    bases = {g: spell(g) for g in poly.gens}
    terms = [(monomial, rational(number)) for monomial, number in poly.terms()]
    powers = {pair: bases[pair[0]] ** pair[1] for pair in {p for monomial, _ in terms for p in monomial}}
    if len(set(bases.values())) < len(bases) or not all(base.is_Symbol for base in bases.values()):
        return sp.Add(*[sp.Mul(number, *[powers[p] for p in monomial]) for monomial, number in terms])
    # Distinct monomials in symbols never merge, so only SymPy's order of arguments is left to do.
    rank = {p: i for i, p in enumerate(sorted(powers, key=lambda p: _CANONICAL(powers[p])))}
    numbers = {n: i for i, n in enumerate(sorted({*(n for _, n in terms)}, key=_CANONICAL))}
    constant, single, products = [], [], []
    for monomial, number in terms:
        pairs = sorted(monomial, key=rank.__getitem__)
        args, key = [powers[p] for p in pairs], [len(numbers) + rank[p] for p in pairs]
        if not pairs:
            constant.append(number)
        elif number is sp.S.One and len(pairs) == 1:
            single.append(args[0])
        else:
            if number is not sp.S.One:
                args, key = [number, *args], [numbers[number], *key]
            products.append((len(key), key, sp.Mul._from_args(args, True)))
    products.sort(key=lambda entry: entry[:2])
    return sp.Add._from_args([*constant, *sorted(single, key=_CANONICAL), *(p[2] for p in products)], True)
