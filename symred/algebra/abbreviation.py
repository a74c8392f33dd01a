"""Sums that stay small, because their coefficients get names once they would grow wide."""

from collections.abc import Collection, Iterable, Sequence
from math import prod

import sympy as sp

from symred.algebra.fraction import ZERO, Frac
from symred.algebra.poly import Monomial, Poly
from symred.algebra.ring import MANY_DENOMINATORS, NARROW, Ring

WIDE = 20  # generators; in more than this, products of sums no longer merge
LONG = 120  # terms
SHAPES = 12  # monomials in the variables that get a coefficient each
Shape = tuple[Monomial, Frac]  # a monomial in the variables, and one over a denominator in them


def shapes(ring: Ring, terms: Iterable[Frac], variables: Collection[sp.Symbol]) -> dict[Shape, list[Frac]]:
    """Collect a sum in the variables: the terms of the coefficient of each shape."""
    found: dict[Shape, list[Frac]] = {}
    for term in terms:
        coefficients, below = term.collect(ring.involving(term, variables))
        for monomial, coefficient in coefficients.items():
            found.setdefault((monomial, below), []).append(coefficient)
    return found


def is_wide(terms: Sequence[Frac]) -> bool:
    gens = set().union(*(term.gens for term in terms))
    return len(gens) > WIDE or len({f for term in terms for f in term.den if len(f) > 1}) > MANY_DENOMINATORS


def _would_swell(terms: Sequence[Frac]) -> bool:
    """In a few generators even long polynomials stay manageable; in more, each product is many times longer."""
    if len(set().union(*(term.gens for term in terms))) <= NARROW:
        return False
    common = {factor: max(term.den.get(factor, 0) for term in terms) for term in terms for factor in term.den}
    sizes = (len(t.num) * prod(len(f) ** (power - t.den.get(f, 0)) for f, power in common.items()) for t in terms)
    return sum(sizes) > LONG


class Abbreviator:
    def __init__(self, ring: Ring, variables: Collection[sp.Symbol]) -> None:
        self.ring = ring
        self.variables = frozenset(variables)

    def total(self, terms: Sequence[Frac]) -> Frac:
        """The sum: written out while it is narrow or short, and with names otherwise."""
        terms = [term for term in terms if term]
        return self.named(terms) if is_wide(terms) or _would_swell(terms) else Frac.sum(terms)

    def named(self, terms: Sequence[Frac], positive: bool = False) -> Frac:
        """A short polynomial in the variables with named coefficients, or else one name for the whole sum."""
        found = shapes(self.ring, terms, self.variables)
        moving = {self.ring[g].expr for monomial, _ in found for g, _ in monomial}
        plain = len({below for _, below in found}) <= 2 and moving <= self.variables
        if len(found) > (SHAPES if plain else 1):
            return self._name(terms, positive)
        return Frac.sum(
            self._coefficient(coefficient, positive) * Frac(Poly.monomial(monomial)) * below
            for (monomial, below), coefficient in found.items()
        )

    def _name(self, terms: Sequence[Frac], positive: bool) -> Frac:
        """Signs stay outside, so that a name is positive where it can be."""
        if not positive and all(term.num.leading < 0 for term in terms):
            return -self.ring.name([-term for term in terms])
        return self.ring.name(terms, positive=positive)

    def _coefficient(self, terms: list[Frac], positive: bool) -> Frac:
        if not is_wide(terms) and len(set().union(*(term.gens for term in terms))) <= 3:
            total = Frac.sum(terms)
            if total.size <= 3:
                return total
        name = self._name(terms, positive)
        return ZERO if not positive and self.ring.is_zero(name) else name
