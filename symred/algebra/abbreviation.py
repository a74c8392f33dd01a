"""Sums that stay small, because their coefficients get names once they would grow wide."""

from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from symred.algebra.fraction import ZERO, Frac
from symred.algebra.poly import Monomial, Poly
from symred.algebra.ring import MANY_DENOMINATORS, Ring

WIDE = 20  # generators; in more than this, products of sums no longer merge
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


class Abbreviator:
    def __init__(self, ring: Ring, variables: Collection[sp.Symbol]) -> None:
        self.ring = ring
        self.variables = frozenset(variables)

    def total(self, terms: Sequence[Frac]) -> Frac:
        """The sum: written out while it is narrow, and with names otherwise."""
        terms = [term for term in terms if term]
        return self.named(terms) if is_wide(terms) else Frac.sum(terms)

    def named(self, terms: Sequence[Frac], positive: bool = False) -> Frac:
        """The sum with a name for each coefficient, or one name for it all if that is still wide."""
        parts = [
            self._coefficient(coefficient, positive) * Frac(Poly.monomial(monomial)) * below
            for (monomial, below), coefficient in shapes(self.ring, terms, self.variables).items()
        ]
        if len(parts) > 1 and is_wide(parts) and not self._is_polynomial(parts):
            return self.ring.name([part for part in parts if part], positive=positive)
        return Frac.sum(parts)

    def _is_polynomial(self, parts: Sequence[Frac]) -> bool:
        """Whether the parts share a denominator and are few enough to differentiate as they stand."""
        return len(parts) <= 3 * WIDE and all(
            part.den == parts[0].den and all(self.ring[g].expr in self.variables for g in self._moving(part))
            for part in parts
        )

    def _moving(self, part: Frac) -> set[int]:
        return self.ring.involving(part, self.variables)

    def _coefficient(self, terms: list[Frac], positive: bool) -> Frac:
        if not is_wide(terms) and len(set().union(*(term.gens for term in terms))) <= 3:
            total = Frac.sum(terms)
            if total.size <= 3:
                return total
        name = self.ring.name(terms, positive=positive)
        return ZERO if not positive and self.ring.is_zero(name) else name
