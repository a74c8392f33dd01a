"""Values at one random point modulo a large prime, which test for zero without writing any name out."""

import random
from collections.abc import Callable, Iterable, Sequence

from flint import fmpz

from symred.algebra.fraction import Frac
from symred.algebra.poly import Poly

PRIME = 2**127 - 1
Ancestry = Callable[[Iterable[int], Callable[[int], object]], list[int]]


class Residues:
    def __init__(self, terms: Callable[[int], Sequence[Frac]], ancestry: Ancestry) -> None:
        """`terms` gives the sum that a generator names, which is empty if it is no name."""
        self._terms, self._ancestry = terms, ancestry
        self._known: dict[int, int] = {}
        self._random = random.Random(0)

    def __call__(self, value: Poly) -> int:
        for g in self._ancestry(value.gens, lambda g: g not in self._known and self._terms(g)):
            self._known[g] = sum(map(self.of_fraction, self._terms(g))) % PRIME
        point = [self._known.setdefault(g, self._random.randrange(PRIME)) for g in value.gens]
        number = value([fmpz(residue) for residue in point])
        return int(number.p % PRIME) * pow(int(number.q), -1, PRIME) % PRIME

    def of_fraction(self, value: Frac) -> int:
        residue = self(value.num)
        for factor, power in value.den.items():
            if not (below := self(factor)):
                return self._random.randrange(PRIME)  # the name of a branch that was dropped at this pole
            residue = residue * pow(below, -power, PRIME) % PRIME
        return residue
