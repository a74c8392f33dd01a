"""What can be said of an equilibrium that the solver leaves as the root of one equation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from symred.algebra.expressions import calls_in, symbols_of, written_size
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.poly import Poly
from symred.algebra.quadratics import quadratic_roots
from symred.algebra.regions import Region, parametrisations
from symred.algebra.ring import compose

SHORT = 30  # symbols in an equation whose limit SymPy is asked for


class Explicit(NamedTuple):
    put: Callable[[Frac], Frac]  # puts the root's formula in
    demands: list[Frac]  # positive where that is real and feasible


class Existence(NamedTuple):
    demands: list[Frac]  # free of the root
    slope: Frac | None  # positive at the root, if it is the only one. The demands are then needed too


class Root:
    """A positive root, and its equation."""

    def __init__(self, region: Region, index: int) -> None:
        self.region, self.ring, self.index = region, region.ring, index
        self.symbol: sp.Symbol = self.ring[index].expr
        self.equation = Frac((self.ring[index].relation or ZERO).num)
        self._gens = self.ring.involving(self.equation, [self.symbol])

    def occurs_in(self, value: Frac) -> bool:
        return self.symbol in self.ring.depends(value)

    def explicit(self) -> list[Explicit] | None:
        """Its formulas, if the equation is quadratic in a power of it or linear in one other power."""
        if len(self._gens) > 1:
            return None
        return self._in_a_power() if self._gens == {self.index} else self._in_a_call(*self._gens)

    def _in_a_power(self) -> list[Explicit] | None:
        ring, coefficients = self.ring, self.equation.num.coefficients(self.index)
        step = math.gcd(*(k for k, c in enumerate(coefficients) if len(c)))
        if len(coefficients) > 2 * step + 1:
            return None
        power, lower = sp.Symbol("z#"), list(map(Frac, coefficients[::step]))
        quadratic = Frac.sum(c * ring.convert(power) ** k for k, c in enumerate(lower))
        powers = quadratic_roots(self.region, quadratic, power) if len(lower) == 3 else [-lower[0] / lower[1]]
        real = [lower[1] ** 2 - (lower[0] * lower[2]).scaled(4)] if len(lower) == 3 else []
        return [Explicit(self._putting(ring.radical(value, step), {}), [*real, value]) for value in powers]

    def _in_a_call(self, index: int) -> list[Explicit] | None:
        ring, call = self.ring, self.ring[index].expr
        if self.equation.num.degree(index) != 1 or not call.is_Pow:
            return None
        value, (base, exponent) = _solved(self.equation.num, index), call.args
        written = ring.write(value)
        if self.symbol not in symbols_of(base):
            rest = ring.convert(exponent) - ring.convert(sp.log(written)) / ring.convert(sp.log(base))
        elif self.symbol not in symbols_of(exponent):
            root = (
                (1 / written) ** (-1 / exponent) if exponent.could_extract_minus_sign() else written ** (1 / exponent)
            )
            rest = ring.convert(base) - ring.convert(root)
        else:
            return None
        if ring.involving(rest, [self.symbol]) != {self.index} or rest.num.degree(self.index) != 1:
            return None
        solved = _solved(rest.num, self.index)
        return [Explicit(self._putting(solved, {index: value}), [value, solved])]

    def _putting(self, root: Frac, calls: dict[int, Frac]) -> Callable[[Frac], Frac]:
        def put(value: Frac) -> Frac:
            moved = self.ring.substitute(compose(value, calls), {self.symbol: root})
            return min(moved, self.ring.reduce(moved), key=lambda option: option.size)

        return put

    def existence(self, bounds: Sequence[Poly]) -> Existence | None:
        """When the equation changes its sign over the interval in which the bounds on the root hold."""
        if (ends := self._interval(bounds)) is None:
            return None
        low, high = ends
        try:
            first = self._at(low)
            last = self._at_infinity() if high is None else self._at(high)
        except ZeroDivisionError:
            return None
        if not (first and last):
            return None
        room, slope = [] if high is None else [high - low], self.ring.derivative(self.equation, self.symbol)
        if rising := self.region.given(bounds).sign(slope) or self._by_descartes():
            return Existence([*room, first.scaled(-rising), last.scaled(rising)], slope.scaled(rising))
        return Existence([*room, -first * last], None)

    def _at(self, value: Frac) -> Frac:
        return self.ring.substitute(self.equation, {self.symbol: value})

    def _at_infinity(self) -> Frac:
        """A value with the sign that the equation has for a large root; 0 if none is found."""
        if self._gens == {self.index}:
            return Frac(self.equation.num.coefficients(self.index)[-1])
        written = self.ring.write(self.equation)
        symbols = symbols_of(written)
        if (
            calls_in([written])
            or written_size(written) > SHORT
            or not all(self.region.is_positive(self.ring.index(s)) for s in symbols)
        ):
            return ZERO
        positive = {s: sp.Dummy(positive=True) for s in symbols}
        with suppress(NotImplementedError, ValueError):  # the limit depends on the parameters
            limit = sp.limit(written.xreplace(positive), positive[self.symbol], sp.oo)
            if limit.is_infinite and (limit.is_extended_positive or limit.is_extended_negative):
                return ONE if limit.is_extended_positive else -ONE
            if limit.is_finite and limit.is_rational_function():
                return self.ring.convert(limit.xreplace({dummy: s for s, dummy in positive.items()}))
        return ZERO

    def _interval(self, bounds: Sequence[Poly]) -> tuple[Frac, Frac | None] | None:
        ends: dict[int | None, Frac] = {}
        for bound in bounds:
            if self.ring.involving(Frac(bound), [self.symbol]) != {self.index} or bound.degree(self.index) != 1:
                return None
            if (side := self.region.sign(Frac(bound.derivative(self.index)))) in (None, *ends):
                return None
            ends[side] = _solved(bound, self.index)
        return None if 1 in ends and self.region.sign(ends[1]) != 1 else (ends.get(1, ZERO), ends.get(-1))

    def _by_descartes(self) -> int | None:
        """The way in which a polynomial crosses 0, if its coefficients change their sign at most once."""
        if self._gens != {self.index}:
            return None
        signs = [self.region.sign(Frac(c)) for c in self.equation.num.coefficients(self.index) if len(c)]
        for rising in (1, -1) if signs.count(None) <= 1 else ():
            if (ordered := [rising * (sign or 0) for sign in signs]) == sorted(ordered):
                return rising
        return None

    def simplest(self, demand: Frac, facts: Sequence[Frac]) -> Frac:
        """What is left of a demand at the root, where the facts hold, in the shortest form that its equation gives."""
        if not self.occurs_in(demand):
            return demand
        forms, region = [demand], self.region.assuming(facts)
        for g, image in parametrisations(self.ring, self.index):
            with suppress(ZeroDivisionError):
                forms.append(compose(demand, {g: image}))
        return min((Frac(region.essence(form)) for form in forms), key=lambda form: form.size)


def _solved(linear: Poly, index: int) -> Frac:
    constant, coefficient = map(Frac, linear.coefficients(index))
    return -constant / coefficient
