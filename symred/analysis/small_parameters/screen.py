"""Which manifolds of equilibria a fast system can have at most, from signs and ranks and without solving.

The rates are a matrix of numbers times a vector of fluxes. A face is a set of states that are 0 while the others are
positive. Every test is a necessary condition, so what is ruled out here does not exist. Sets of states and of fluxes
are the bits of an integer, since the tests run for thousands of sets of parameters.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import product
from math import prod
from typing import NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mat

from symred.algebra.expressions import as_call, substitute, symbols_of
from symred.analysis.small_parameters.scaling import Scaling
from symred.model.orders import split

MOST_TERMS = 64  # of a product that is multiplied out; a longer one is a single flux of unknown sign


class Flux(NamedTuple):
    positive: bool  # proved so wherever its `factors` are
    factors: int  # the states at whose 0 it vanishes
    steep: int  # those of them at whose 0 its derivative need not
    states: int  # all that it depends on
    symbols: frozenset[sp.Symbol]
    powers: frozenset[sp.Symbol]  # the symbols of which it is a plain power


class FastSystem(NamedTuple):
    columns: tuple[tuple[int, tuple[fmpq, ...]], ...]  # the number of each flux, and what it adds to each rate
    drift: frozenset[int]  # the `factors` of each term of the next order in eps


class Screen:
    def __init__(self, scaling: Scaling) -> None:
        self.scaling, self.states = scaling, scaling.model.states
        self.bits = {x: 1 << i for i, x in enumerate(self.states)}
        self.totals = [self.face(total.gradient) for total in scaling.totals.values()]
        self.fluxes: list[Flux] = []
        self.terms: dict[sp.Expr, list[tuple[int, fmpq]]] = {}
        for i, x in enumerate(self.states):
            for number, body in (term.as_coeff_Mul(rational=True) for term in _terms(scaling.rates[x]) if term != 0):
                self.terms.setdefault(body, []).append((i, fmpq(number.p, number.q)))
        self._symbols = [symbols_of(body) for body in self.terms]
        self._parts, self._number, self._largest = cache(self._split), cache(self._new_flux), cache(self._codimension)
        self._random = random.Random(0)

    def face(self, zeros: Iterable[sp.Symbol]) -> int:
        """A state that may be negative has no face."""
        return sum(self.bits[x] for x in zeros if x.name not in self.scaling.model.signed)

    def fast_system(self, scaled: frozenset[sp.Symbol]) -> FastSystem | None:
        """The terms of the lowest order. None unless that is 1 or 1/eps, and the rest is a power series."""
        small, entries = [int(x in scaled) for x in self.states], []
        for (body, rows), symbols in zip(self.terms.items(), self._symbols, strict=True):
            if (parts := self._parts(body, symbols & scaled)) is None:
                return None
            entries += [(power - small[i], flux, i, a * b) for power, flux, a in parts for i, b in rows]
        if (lowest := min((entry[0] for entry in entries), default=1)) not in (0, -1):
            return None
        columns: dict[int, list[fmpq]] = {}
        for power, flux, i, number in entries:
            if power == lowest:
                columns.setdefault(flux, [fmpq(0)] * len(small))[i] += number
        drift = frozenset(self.fluxes[flux].factors for power, flux, _, _ in entries if power == lowest + 1)
        return FastSystem(tuple((flux, tuple(c)) for flux, c in sorted(columns.items()) if any(c)), drift)

    def _split(self, body: sp.Expr, scaled: frozenset[sp.Symbol]) -> list[tuple[int, int, fmpq]] | None:
        """(power of eps, flux, multiple) for each part. One that still holds eps adds to the next order too."""
        eps, parts = self.scaling.eps, []
        for power, term in split(substitute(body, {x: eps * x for x in scaled}), eps):
            if (leading := substitute(term, {eps: sp.S.Zero})).has(sp.zoo, sp.nan, sp.oo, -sp.oo):
                return None
            number, flux = leading.as_coeff_Mul(rational=True)
            parts.append((power, self._number(flux), fmpq(number.p, number.q)))
            if eps in symbols_of(term):
                parts.append((power + 1, self._number(term), fmpq(0)))
        return parts

    def _new_flux(self, body: sp.Expr) -> int:
        signs, pairs = self.scaling.signs, [factor.as_base_exp() for factor in sp.Mul.make_args(body)]
        factors = {
            x: k for x, k in pairs if x in self.bits and self.face([x]) and signs.sign(signs.ring.convert(k)) == 1
        }
        rest = [x**k for x, k in pairs if x not in factors]
        positive = signs.sign(signs.ring.convert(body)) == 1 and all(map(self._is_never_zero, rest))
        steep = self.face(x for x, k in factors.items() if not (k.is_number and k > 1))
        states = sum(self.bits.get(x, 0) for x in symbols_of(body))
        plain = {x for x, _ in pairs if x.is_Symbol}
        powers = plain.difference(*(symbols_of(k if x.is_Symbol else x**k) for x, k in pairs))
        self.fluxes.append(Flux(positive, self.face(factors), steep, states, symbols_of(body), frozenset(powers)))
        return len(self.fluxes) - 1

    def _is_never_zero(self, factor: sp.Expr) -> bool:
        below = factor.is_Pow and factor.exp.is_negative
        return bool(below or isinstance(factor, sp.exp) or as_call(factor) or symbols_of(factor).isdisjoint(self.bits))

    def allows(self, system: FastSystem, wanted: Callable[[int, int], bool]) -> bool:
        """Whether a hyperbolic manifold with a slow flow may exist whose dimension and face are `wanted`."""
        size = len(self.states)
        for face in self._faces(system):
            moves = any(not factors & face for factors in system.drift)
            if not moves or any(total & face == total for total in self.totals):
                continue
            active = tuple(column for column in system.columns if not self.fluxes[column[0]].factors & face)
            if (codimension := self._largest(active)) is None:
                continue
            dimensions = [d for d in range(min(size - face.bit_count() - codimension + 1, size)) if wanted(d, face)]
            if dimensions and dimensions[-1] >= size - self._rank(system, face):
                return True
        return False

    def _faces(self, system: FastSystem) -> Iterator[int]:
        """Those on which no rate has only gains or only losses, by deciding one state after another."""
        size, fluxes = len(self.states), [self.fluxes[flux] for flux, _ in system.columns]
        stops = [sum(1 << j for j, flux in enumerate(fluxes) if flux.factors >> i & 1) for i in range(size)]
        certain = sum(1 << j for j, flux in enumerate(fluxes) if flux.positive)
        sides = []  # fluxes of one sign in a rate, and those that could balance them
        for i, sign in product(range(size), (1, -1)):
            used = [(1 << j, column[i]) for j, (_, column) in enumerate(system.columns) if column[i]]
            if side := certain & sum(bit for bit, number in used if sign * number > 0):
                sides.append((side, sum(bit for bit, _ in used) & ~side))
        open_after = [0] * (size + 1)
        for i in reversed(range(size)):
            open_after[i] = open_after[i + 1] | stops[i]
        stack = [(0, 0, 0)]
        while stack:
            i, face, stopped = stack.pop()
            running = ~(stopped | open_after[i])
            if any(side & running and not others & ~stopped for side, others in sides):
                continue
            if i == size:
                yield face
                continue
            if stops[i]:  # otherwise the face without this state passes every test that the one with it does
                stack.append((i + 1, face | 1 << i, stopped | stops[i]))
            stack.append((i + 1, face, stopped))

    def _codimension(self, active: tuple[tuple[int, tuple[fmpq, ...]], ...]) -> int | None:
        """How many independent equations these fluxes impose at least. None if they cannot balance.

        A positive flux that is the only one with some symbol can be varied alone, so its column counts.
        """
        if not active:
            return 0
        reduced, rank = fmpq_mat([column for _, column in active]).transpose().rref()
        for row in reduced.tolist()[:rank]:
            used = [
                (self.fluxes[flux].positive, entry > 0) for (flux, _), entry in zip(active, row, strict=True) if entry
            ]
            if set(used) == {(True, True)}:
                return None
        left, free = {flux: self.fluxes[flux] for flux, _ in active}, set()
        while alone := [
            j
            for j, flux in left.items()
            if flux.positive and flux.powers.difference(*(other.symbols for k, other in left.items() if k != j))
        ]:
            free.update(alone)
            left = {j: flux for j, flux in left.items() if j not in free}
        return fmpq_mat([column for flux, column in active if flux in free]).rank() if free else 0

    def _rank(self, system: FastSystem, face: int) -> int:
        """At least that of the Jacobian on the face: each derivative that need not be 0 is a random number."""
        gradients = []
        for flux in (self.fluxes[j] for j, _ in system.columns):
            zeros = flux.factors & face
            used = flux.states if not zeros else zeros & flux.steep if zeros.bit_count() == 1 else 0
            gradients.append([self._random.getrandbits(30) if used >> i & 1 else 0 for i in range(len(self.states))])
        return (fmpq_mat([column for _, column in system.columns]).transpose() * fmpq_mat(gradients)).rank()


def _terms(expr: sp.Expr) -> list[sp.Expr]:
    """The terms, with products of sums multiplied out above the line."""
    if expr.is_Add:
        return [term for arg in expr.args for term in _terms(arg)]
    if expr.is_Mul and prod(map(len, factors := [_terms(arg) for arg in expr.args])) <= MOST_TERMS:
        return [sp.Mul(*choice) for choice in product(*factors)]
    return [expr]
