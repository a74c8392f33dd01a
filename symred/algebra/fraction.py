"""Rational functions with factored denominators.

Corrections divide again and again by the same few polynomials. With those kept apart, cancelling is a
trial division and a common denominator is a maximum of exponents, so no greatest common divisor is needed.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeVar

from flint import fmpq

from symred.algebra import poly
from symred.algebra.poly import Monomial, Poly

K = TypeVar("K")


class Frac:
    __slots__ = ("den", "num")

    def __init__(self, num: Poly, den: Mapping[Poly, int] | None = None) -> None:
        self.num = num
        self.den: Mapping[Poly, int] = den if den and len(num) else {}

    @staticmethod
    def number(value: int | fmpq) -> Frac:
        return Frac(Poly.constant(value))

    @staticmethod
    def sum(terms: Iterable[Frac]) -> Frac:
        terms = [term for term in terms if term]
        if len(terms) <= 1:
            return terms[0] if terms else ZERO
        common: dict[Poly, int] = {}
        for term in terms:
            for factor, power in term.den.items():
                common[factor] = max(common.get(factor, 0), power)
        total = Poly.sum([_raised(term, common) for term in terms])
        # A factor can cancel only if at least two terms have its highest power.
        shared = [f for f, power in common.items() if sum(t.den.get(f) == power for t in terms) > 1]
        return Frac(_cancel(total, common, shared), common)

    @staticmethod
    def product(factors: Iterable[Frac]) -> Frac:
        result = ONE
        for factor in factors:
            result = result * factor
        return result

    def __bool__(self) -> bool:
        return len(self.num) > 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frac) and self.num == other.num and self.den == other.den

    def __hash__(self) -> int:
        return hash((self.num, frozenset(self.den.items())))

    def __neg__(self) -> Frac:
        return Frac(-self.num, self.den)

    def __add__(self, other: Frac) -> Frac:
        return Frac.sum((self, other))

    def __sub__(self, other: Frac) -> Frac:
        return Frac.sum((self, -other))

    def __mul__(self, other: Frac) -> Frac:
        if not self or not other:
            return ZERO
        mine, theirs = dict(self.den), dict(other.den)
        left = _cancel(self.num, theirs, [f for f in theirs if f not in self.den])
        right = _cancel(other.num, mine, [f for f in mine if f not in other.den])
        for factor, power in theirs.items():
            mine[factor] = mine.get(factor, 0) + power
        return Frac(left * right, mine)

    def __truediv__(self, other: Frac) -> Frac:
        shared = {f: min(power, other.den[f]) for f, power in self.den.items() if f in other.den}
        left, right = (
            Frac(x.num, {f: p - shared.get(f, 0) for f, p in x.den.items() if p > shared.get(f, 0)})
            for x in (self, other)
        )
        return left * right.inverse()

    def __pow__(self, exponent: int) -> Frac:
        if exponent < 0:
            return self.inverse() ** -exponent
        return Frac(self.num**exponent, {f: p * exponent for f, p in self.den.items() if exponent})

    def inverse(self) -> Frac:
        if not self:
            raise ZeroDivisionError
        content, factors = self.num.factor()
        return Frac(self.denominator().scaled(1 / content), dict(factors))

    def scaled(self, number: int | fmpq) -> Frac:
        return Frac(self.num.scaled(number), self.den)

    def denominator(self) -> Poly:
        return _raised(ONE, self.den)

    @property
    def gens(self) -> set[int]:
        return set(self.num.gens).union(*(factor.gens for factor in self.den))

    @property
    def is_number(self) -> bool:
        return not self.num.gens and not self.den

    @property
    def is_uniform(self) -> bool:
        """Whether each polynomial in it has terms of one sign."""
        return all(len({number > 0 for number in p.raw.coeffs()}) <= 1 for p in (self.num, *self.den))

    @property
    def size(self) -> int:
        """Terms plus generators: a cheap measure that grows with the written length."""
        return sum(len(p) + len(p.gens) for p in (self.num, *self.den))

    def partial(self, gen: int) -> Frac:
        """The derivative in one generator, the others held fixed."""
        terms = [Frac(self.num.derivative(gen)) * Frac(poly.ONE, self.den)]
        for factor, power in self.den.items():
            if gen in factor.gens:
                terms.append(self * Frac(factor.derivative(gen).scaled(-power), {factor: 1}))
        return Frac.sum(terms)

    def collect(self, gens: Collection[int]) -> tuple[dict[Monomial, Frac], Frac]:
        """The coefficient of each monomial in `gens`, and one over the factors below that contain them."""
        inside = {f: p for f, p in self.den.items() if any(g in gens for g in f.gens)}
        outside = Frac(poly.ONE, {f: p for f, p in self.den.items() if f not in inside})
        coefficients = {key: Frac(value) * outside for key, value in self.num.collect(gens).items()}
        return coefficients, Frac(poly.ONE, inside)


def common_factor(terms: Sequence[Frac]) -> Frac:
    """The generators above the line, and the factors below it, that all the terms have."""
    above = shared_powers([dict(monomial) for term in terms for monomial, _ in term.num.terms()])
    return Frac(Poly.monomial(tuple(above.items())), shared_powers([term.den for term in terms]))


def shared_powers(products: Sequence[Mapping[K, int]]) -> dict[K, int]:
    return {base: power for base in products[0] if (power := min(product.get(base, 0) for product in products))}


def _raised(term: Frac, common: Mapping[Poly, int]) -> Poly:
    """The numerator of `term` over the denominator `common`."""
    multiplier = poly.ONE
    for factor, power in common.items():
        if missing := power - term.den.get(factor, 0):
            multiplier = multiplier * factor**missing
    return term.num * multiplier


def _cancel(num: Poly, den: dict[Poly, int], candidates: Iterable[Poly]) -> Poly:
    """Divide `num` by those candidates that go into it, and strike them from `den`."""
    for factor in candidates:
        while factor in den and (quotient := num.quotient(factor)) is not None:
            num = quotient
            den[factor] -= 1
            if not den[factor]:
                del den[factor]
    return num


ZERO = Frac(poly.ZERO)
ONE = Frac(poly.ONE)
