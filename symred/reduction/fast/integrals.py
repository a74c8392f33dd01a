"""Linear first integrals: the weights w with w.f = 0, over the field of the parameters.

Their supports are found at random numeric parameter values, where elimination cannot swell. The weights
are then worked out on each support, and checked, exactly.
"""

import math
import random
from collections.abc import Mapping, Sequence

import sympy as sp
from flint import fmpq, fmpq_mat

from symred.algebra.abbreviation import is_wide, shapes
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.linear import Elimination
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring
from symred.printing.names import natural

Weights = dict[sp.Symbol, Frac]
Vector = dict[int, fmpq]  # without zeros
MOST_RAYS = 500


class Sample:
    """A random point at which every generator is a positive integer, but for sealed names, which have their values."""

    def __init__(self, ring: Ring, seed: int = 1) -> None:
        self._ring, self._random, self._values = ring, random.Random(seed), dict[int, fmpq]()

    def __call__(self, value: Frac) -> fmpq:
        result = self._poly(value.num)
        for factor, power in value.den.items():
            result /= self._poly(factor) ** power
        return result

    def _poly(self, value: Poly) -> fmpq:
        for g in value.gens:
            if g not in self._values:
                name = self._ring[g]
                drawn = fmpq(self._random.randrange(2**28, 2**29))
                self._values[g] = sum(map(self, name.terms), fmpq(0)) if name.sealed else drawn
        return value([self._values[g] for g in value.gens])


class Span:
    """Grows by independent vectors."""

    def __init__(self) -> None:
        self._rows: dict[int, Vector] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, vector: Vector) -> bool:
        for pivot, row in self._rows.items():
            if pivot in vector:
                vector = _combine(vector, fmpq(1), row, -vector[pivot] / row[pivot])
        if vector:
            self._rows[min(vector)] = vector
        return bool(vector)


def _combine(left: Vector, a: fmpq, right: Vector, b: fmpq) -> Vector:
    return {i: v for i in sorted({*left, *right}) if (v := a * left.get(i, 0) + b * right.get(i, 0))}


class Integrals:
    def __init__(self, ring: Ring, field: Mapping[sp.Symbol, Sequence[sp.Expr]]) -> None:
        """`field` has the terms of each state's rate."""
        self.ring = ring
        self.states = sorted(field, key=natural)  # so that the order of the equations does not matter
        self.sample = Sample(ring)
        self._terms = {x: [ring.convert(term) for term in terms] for x, terms in field.items()}
        self._rows = self._coefficients()

    def _coefficients(self) -> list[Weights]:
        """One row for each function of the states that occurs."""
        states = frozenset(self.states)
        terms = {x: found if is_wide(found) else [Frac.sum(found)] for x, found in self._terms.items()}
        terms = self._over_common_denominators(terms, states)
        rows: dict[object, Weights] = {}
        for x, found in terms.items():
            for shape, parts in shapes(self.ring, found, states).items():
                if total := self.ring.add(parts):
                    rows.setdefault(shape, {})[x] = total
        return list(rows.values())

    def _over_common_denominators(
        self, terms: dict[sp.Symbol, list[Frac]], states: frozenset[sp.Symbol]
    ) -> dict[sp.Symbol, list[Frac]]:
        """Over one denominator monomials are independent. With too many factors, terms are matched as written."""
        common: dict[Poly, int] = {}
        for term in (term for found in terms.values() for term in found):
            for factor, power in term.den.items():
                if self.ring.involving(Frac(factor), states):
                    common[factor] = max(common.get(factor, 0), power)
        sums = [len(factor) for factor, power in common.items() for _ in range(power) if len(factor) > 1]
        if len(sums) > 6 or (len(sums) > 1 and math.prod(sums) > 2000):
            return self._terms
        multiplier = Frac.product(Frac(factor) ** power for factor, power in common.items())
        return {x: [term * multiplier for term in found] for x, found in terms.items()}

    def is_conserved(self, gradient: Weights) -> bool:
        states = frozenset(self.states)
        if not any(self.ring.involving(weight, states) for weight in gradient.values()):
            sums = (self.ring.add([w * row[x] for x, w in gradient.items() if x in row]) for row in self._rows)
            if all(map(self.ring.is_zero, sums)):
                return True
        return self.ring.is_zero(self.rate(gradient))

    def rate(self, gradient: Weights) -> Frac:
        return self.ring.add([weight * term for x, weight in gradient.items() for term in self._terms[x]])

    def vector(self, weights: Weights) -> Vector:
        return {i: v for i, x in enumerate(self.states) if weights.get(x) and (v := self.sample(weights[x]))}

    def basis(self, span: Span) -> list[Weights]:
        """Integrals that complete `span`: non-negative where they can be, and of least support."""
        kernel = self._kernel(range(len(self.states)), self.sample)
        size = len(self.states)
        found = []
        for group in (_extreme_rays(kernel, size), kernel):
            for vector in sorted(group, key=lambda v: (len(v), sorted(v))):
                if span.add(vector):
                    found.append(self._weights(vector))
        return found

    def _kernel(self, columns: Sequence[int], sample: Sample) -> list[Vector]:
        place = {self.states[i]: j for j, i in enumerate(columns)}
        rows = [row for row in self._rows if not place.keys().isdisjoint(row)]
        matrix = fmpq_mat(max(len(rows), 1), len(columns))
        for r, row in enumerate(rows):
            for x in row.keys() & place.keys():
                matrix[r, place[x]] = sample(row[x])
        reduced, rank = matrix.rref()
        pivots: list[int] = []
        for r in range(rank):
            pivots.append(next(j for j in range(pivots[-1] + 1 if pivots else 0, len(columns)) if reduced[r, j]))
        return [
            {columns[p]: -reduced[r, j] for r, p in enumerate(pivots) if reduced[r, j]} | {columns[j]: fmpq(1)}
            for j in sorted(set(range(len(columns))) - set(pivots))
        ]

    def _weights(self, vector: Vector) -> Weights:
        """The first state has weight 1, unless whole numbers will do."""
        support = sorted(vector)
        numbers = {self.states[i]: vector[i] / vector[support[0]] for i in support}
        if len(support) == 1 or all(number.height_bits() < 20 for number in numbers.values()):
            scale = fmpq(0)
            for number in numbers.values():
                scale = scale.gcd(number)
            whole = {x: Frac.number(n / scale if scale.q <= 12 else n) for x, n in numbers.items()}
            if len(support) == 1 or self._annihilates(whole):
                return whole
        rows = [part for row in self._rows if (part := {x: v for x, v in row.items() if x in numbers})]
        span = Span()
        rows = [row for row in sorted(rows, key=len) if span.add(self.vector(row))]
        system = Elimination(rows, Frac.sum, self.ring.is_zero)
        weights = system.solve([ZERO] * len(rows), {x: ONE for x in numbers if x not in system.pivots})
        return {x: weights[x] / weights[self.states[support[0]]] for x in numbers}

    def _annihilates(self, weights: Weights) -> bool:
        sums = (self.ring.add([weights[x] * v for x, v in row.items() if x in weights]) for row in self._rows)
        return all(map(self.ring.is_zero, sums))


def _extreme_rays(kernel: list[Vector], size: int) -> list[Vector]:
    """The non-negative vectors of least support in a kernel, by the double description method."""
    rays = list(kernel)
    done = {max(vector) for vector in kernel}  # in reduced form, each has its own last entry
    for i in range(size):
        negative = [ray for ray in rays if ray.get(i, 0) < 0]
        if negative:
            positive = [ray for ray in rays if ray.get(i, 0) > 0]
            supports = [done.intersection(ray) for ray in rays]
            pairs = [(p, n) for p in positive for n in negative][: 10 * MOST_RAYS]
            adjacent = [(p, n) for p, n in pairs if sum(s <= done.intersection({*p, *n}) for s in supports) == 2]
            rays = [ray for ray in rays if ray.get(i, 0) >= 0] + [_combine(p, -n[i], n, p[i]) for p, n in adjacent]
            if len(rays) > MOST_RAYS:
                return [vector for vector in kernel if all(v > 0 for v in vector.values())]
        done.add(i)
    return rays
