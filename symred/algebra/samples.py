"""Random values of the generators. They show that conditions can hold, and which proofs are not worth trying."""

import zlib
from collections.abc import Callable, Iterable

import numpy as np
import sympy as sp

from symred.algebra.expressions import as_call
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring

CANCELLED = 1e-11  # of its terms: the sign of a sum this small may be rounding
SPREADS = np.array([0.3, 1.0, 1.0, 2.0, 3.0, 4.0])  # of the logarithms, so that narrow and lopsided regions are met
Rows = slice | np.ndarray
ALL = slice(None)
_KNOWN = {sp.exp: np.exp, sp.log: np.log, sp.Abs: np.abs, sp.sin: np.sin, sp.cos: np.cos, sp.tanh: np.tanh}


class Samples:
    """Implicit roots and unspecified functions are drawn freely. A value that is not real is NaN."""

    def __init__(self, ring: Ring, is_positive: Callable[[int], bool], count: int) -> None:
        self.ring, self._is_positive, self.count = ring, is_positive, count
        self._values: dict[int, np.ndarray] = {}
        self._signs: dict[Poly, np.ndarray] = {}

    def signs(self, value: Poly, rows: Rows = ALL) -> np.ndarray:
        """1 or -1 at each sample, or 0 where it is neither for certain."""
        if value in self._signs:
            return self._signs[value][rows]
        with np.errstate(all="ignore"):
            total, size = self._sum(value, rows)
            found = np.where(abs(total) > CANCELLED * size, np.sign(total), 0).astype(np.int8)
        if rows is ALL:
            self._signs[value] = found
        return found

    def where(self, positive: Iterable[Poly]) -> np.ndarray:
        found = np.ones(self.count, dtype=bool)
        for value in positive:
            found &= self.signs(value) > 0
        return found

    def _sum(self, value: Poly, rows: Rows = ALL) -> tuple[np.ndarray, np.ndarray]:
        """The value, and the sum of the sizes of its terms."""
        for g in self.ring.ancestry(value.gens, lambda g: g not in self._values):
            if g not in self._values:
                self._values[g] = self._draw(g)
        total, size = np.zeros(self.count)[rows], np.zeros(self.count)[rows]
        powers: dict[tuple[int, int], np.ndarray] = {}
        for monomial, coefficient in value.terms():
            term = np.full(len(total), float(coefficient))
            for g, power in monomial:
                if (g, power) not in powers:
                    powers[g, power] = self._values[g][rows] ** power
                term *= powers[g, power]
            total += term
            size += abs(term)
        return total, size

    def _at(self, value: Frac) -> np.ndarray:
        found = self._sum(value.num)[0]
        for factor, power in value.den.items():
            found /= self._sum(factor)[0] ** power
        return found

    def _draw(self, index: int) -> np.ndarray:
        generator, expr = self.ring[index], self.ring[index].expr
        if generator.terms or generator.radical:
            return np.sum([self._at(term) for term in generator.terms or [generator.radical or ZERO]], axis=0)
        if expr.is_number and expr.is_real:
            return np.full(self.count, float(expr))
        if expr.is_Pow:
            return self._at(self.ring.convert(expr.base)) ** self._at(self.ring.convert(expr.exp))
        if expr.func in _KNOWN and not as_call(expr):
            return _KNOWN[expr.func](self._at(self.ring.convert(expr.args[0])))
        source = np.random.default_rng(zlib.crc32(str(expr).encode()) if expr.is_Symbol else index)
        sizes = np.exp(source.normal(size=self.count) * np.resize(SPREADS, self.count))
        return sizes if self._is_positive(index) else sizes * source.choice((-1, 1), self.count)
