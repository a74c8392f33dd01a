"""The solutions of systems of equations, by factoring and elimination.

Solutions are generic: those that exist only at special values of the other symbols are left out.
"""

from collections.abc import Iterator, Mapping, Sequence

import sympy as sp
from flint import fmpq

from symred import bounds
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.linear import Elimination, Total
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring, compose
from symred.algebra.signs import Signs
from symred.algebra.writing import rational
from symred.errors import LimitError

Solution = dict[sp.Symbol, Frac]  # an unknown that is left out is free
READABLE = 60  # terms; an eliminant longer than this serves nobody better than the equations it came from
TRIES = 2000  # steps of the search, before a system is left implicit


def linear_form(
    ring: Ring, equations: Sequence[Frac], unknowns: Sequence[sp.Symbol]
) -> tuple[list[dict[sp.Symbol, Frac]], list[Frac]] | None:
    """The matrix and the constant terms, if the equations are linear in the unknowns."""
    wanted = set(unknowns)
    rows, constants = [], []
    for equation in equations:
        gens = ring.involving(equation, wanted)
        if any(ring[g].expr not in wanted for g in gens):
            return None
        coefficients, below = equation.collect(gens)
        if below.den or any(sum(e for _, e in monomial) > 1 for monomial in coefficients):
            return None
        constants.append(coefficients.pop((), ZERO))
        rows.append({ring[monomial[0][0]].expr: value for monomial, value in coefficients.items()})
    return rows, constants


class Solver:
    def __init__(self, signs: Signs, total: Total = Frac.sum) -> None:
        self.ring, self.signs, self.total = signs.ring, signs, total
        self._tries = 0

    def solve(self, equations: Sequence[Frac], unknowns: Sequence[sp.Symbol]) -> list[Solution]:
        """Every solution at which no denominator vanishes: explicit, in radicals, or as implicit roots."""
        if form := linear_form(self.ring, equations, unknowns):
            return self._linear(*form, unknowns)
        self._tries = TRIES
        try:
            with bounds.limits(terms=min(bounds.current().terms, 50 * READABLE)):
                found = list(self._search([Frac(e.num) for e in equations], list(unknowns)))
                return self._distinct([s for s in found if self._is_regular(equations, s)], unknowns)
        except LimitError:
            if len(equations) != len(unknowns):
                raise
            return [dict(zip(unknowns, self.ring.roots(equations, unknowns), strict=True))]

    def _linear(
        self, rows: list[dict[sp.Symbol, Frac]], constants: list[Frac], unknowns: Sequence[sp.Symbol]
    ) -> list[Solution]:
        system = Elimination(rows, self.total, self.ring.is_zero)
        right = [-constant for constant in constants]
        if not system.is_consistent(right):
            return []
        pivots = system.pivots
        solution = system.solve(right, {u: self.ring.convert(u) for u in unknowns if u not in pivots})
        return [{u: solution[u] for u in pivots}]

    def _is_regular(self, equations: Sequence[Frac], solution: Solution) -> bool:
        try:
            below = [self.ring.substitute(Frac(f), solution) for f in {f for e in equations for f in e.den}]
        except ZeroDivisionError:
            return False
        return not any(map(self.ring.is_zero, below))

    def _distinct(self, solutions: list[Solution], unknowns: Sequence[sp.Symbol]) -> list[Solution]:
        kept: list[Solution] = []
        for solution in sorted(solutions, key=len):
            point = {u: solution.get(u, self.ring.convert(u)) for u in unknowns}
            if not any(self._contains(other, point) for other in kept):
                kept.append(solution)
        return kept

    def _contains(self, solution: Solution, point: Solution) -> bool:
        try:
            return all(self._same(self.ring.substitute(v, point), point[u]) for u, v in solution.items())
        except ZeroDivisionError:
            return False

    def _same(self, left: Frac, right: Frac) -> bool:
        return self.ring.is_zero(self.ring.expand(left - right, radicals=True))

    def _search(self, equations: list[Frac], unknowns: list[sp.Symbol]) -> Iterator[Solution]:
        self._tries -= 1
        if self._tries < 0:
            raise bounds.exceeded("branches", "The search for equilibria has too many cases")
        choices = [self._factors(e, unknowns) for e in equations if not self.ring.is_zero(e)]
        if not all(choices):
            return
        choices.sort(key=lambda factors: (len(factors) == 1, sum(map(len, factors))))
        rest = list(dict.fromkeys(Frac.product(map(Frac, factors)) for factors in choices))
        if not rest:
            yield {}
        elif len(choices[0]) > 1:
            for factor in choices[0]:
                yield from self._search([Frac(factor), *rest[1:]], unknowns)
        else:
            yield from self._eliminate(rest, unknowns)

    def _factors(self, equation: Frac, unknowns: Sequence[sp.Symbol]) -> list[Poly]:
        """The factors whose vanishing would say something about the unknowns."""
        found = []
        for factor, _ in equation.num.factor()[1]:
            gens = self.ring.involving(Frac(factor), unknowns)
            calls = [self.ring[g].expr for g in gens if self.ring[g].expr not in unknowns]
            if calls and len(factor) == 1 and calls[0].is_Pow:
                found += self._factors(self.ring.convert(calls[0].base), unknowns)
            elif gens and not (calls and self._never_vanishes(Frac(factor), unknowns)):
                found.append(factor)
        return list(dict.fromkeys(found))

    def _never_vanishes(self, value: Frac, unknowns: Sequence[sp.Symbol]) -> bool:
        """Whether it keeps one sign where the unknowns are positive, and also where they are zero."""
        if not self.ring.involving(value, unknowns):
            return not self.ring.is_zero(value)
        if not self.signs.sign(value, 0):
            return False
        try:
            real = [u for u in unknowns if u.name in self.signs.real and u in self.ring.depends(value)]
            corner = {u: ZERO for u in unknowns if u not in real}
            plain = not any(self.ring[g].expr in real for g in value.gens) or len(value.num) > 1
            zeros = corner | dict.fromkeys(real, ZERO)
            return plain and bool(self.ring.substitute(value, zeros))
        except ZeroDivisionError:
            return False

    def _eliminate(self, equations: list[Frac], unknowns: list[sp.Symbol]) -> Iterator[Solution]:
        pivots = [
            (not self._never_vanishes(Frac(slope), unknowns), self._cost(e, slope, unknowns), u.name, i, u)
            for i, e in enumerate(equations)
            for u in unknowns
            if self._degree(e, u) == 1 and (slope := e.num.derivative(self.ring.index(u)))
        ]
        if not pivots:
            yield from self._adjoin(equations, unknowns)
            return
        doubtful, _, _, i, unknown = min(pivots, key=lambda pivot: pivot[:4])
        constant, leading = map(Frac, equations[i].num.coefficients(self.ring.index(unknown)))
        others = equations[:i] + equations[i + 1 :]
        yield from self._assign({unknown: -constant / leading}, others, unknowns)
        if doubtful:
            yield from self._search([leading, constant, *others], unknowns)

    def _cost(self, equation: Frac, slope: Poly, unknowns: Sequence[sp.Symbol]) -> tuple[int, int, int]:
        counts = [len(self.ring.depends(value).intersection(unknowns)) for value in (Frac(slope), equation)]
        return counts[0], counts[1], len(equation.num)

    def _degree(self, equation: Frac, unknown: sp.Symbol) -> int | None:
        """None if the unknown is inside a call."""
        index = self.ring.index(unknown)
        return equation.num.degree(index) if self.ring.involving(equation, (unknown,)) <= {index} else None

    def _assign(
        self, values: Mapping[sp.Symbol, Frac], equations: list[Frac], unknowns: list[sp.Symbol]
    ) -> Iterator[Solution]:
        try:
            moved = [Frac(self.ring.reduce(self.ring.substitute(e, values)).num) for e in equations]
        except ZeroDivisionError:
            return
        for solution in self._search(moved, [u for u in unknowns if u not in values]):
            if self._is_regular(list(values.values()), solution):
                yield {u: self._tidy(self.ring.substitute(v, solution)) for u, v in values.items()} | solution

    def _tidy(self, value: Frac) -> Frac:
        return min(self.ring.reduce(self._rationalised(value)), self.ring.reduce(value), value, key=lambda v: v.size)

    def _rationalised(self, value: Frac) -> Frac:
        """With no quadratic root below the line: a factor is multiplied by its value at the other root."""
        for factor, power in list(value.den.items()):
            for g in [g for g in factor.gens if self.ring[g].radical is not None][-1:]:
                _, b, a = map(Frac, (self.ring[g].relation or ZERO).num.coefficients(g))
                other = compose(Frac(factor), {g: -b / a - Frac(Poly.generator(g))})
                if norm := self.ring.reduce(Frac(factor) * other):
                    value = value * (Frac(factor) * other / norm) ** power
        return value

    def _adjoin(self, equations: list[Frac], unknowns: list[sp.Symbol]) -> Iterator[Solution]:
        """No unknown can be solved for rationally: take a root."""
        for i, equation in enumerate(equations):
            present = [u for u in unknowns if u in self.ring.depends(equation)]
            if len(present) == 1:
                for root in self._roots(equation, present[0]):
                    yield from self._assign({present[0]: root}, equations[:i] + equations[i + 1 :], unknowns)
                return
        present = [u for u in unknowns if any(u in self.ring.depends(e) for e in equations)]
        if len(equations) > len(present) or any(len(e.num) > READABLE for e in equations):
            raise bounds.exceeded("terms", "The equations for the equilibria cannot be brought to a short form")
        if len(equations) == 1 and (square := [u for u in present if self._degree(equations[0], u) == 2]):
            yield from ({square[-1]: root} for root in self._roots(equations[0], square[-1]))
            return
        present = present[-len(equations) :]
        yield dict(zip(present, self.ring.roots(equations, present), strict=True))

    def _roots(self, equation: Frac, unknown: sp.Symbol) -> list[Frac]:
        if self._degree(equation, unknown) != 2:
            bounds.check("terms", 50 * len(equation.num), "The equation for an equilibrium is long")
            return self.ring.roots([equation], [unknown])
        c, b, a = map(Frac, equation.num.coefficients(self.ring.index(unknown)))
        if self.signs.sign(a) == -1:
            a, b, c = -a, -b, -c
        radical = self._square_root(a, b, c)
        roots = [self.ring.roots([equation], [unknown])[0] for _ in range(2)]
        for root, side in zip(roots, (-1, 1), strict=True):
            self.ring[root.num.gens[0]].radical = (radical.scaled(side) - b) / a.scaled(2)
        return roots

    def _square_root(self, a: Frac, b: Frac, c: Frac) -> Frac:
        """A square root of the discriminant, with square factors taken outside."""
        discriminant = b * b - (a * c).scaled(4)
        content, factors = discriminant.num.factor()
        outside = Frac.product(Frac(factor) ** (power // 2) for factor, power in factors)
        whole = sp.sqrt(abs(rational(content))).as_coeff_Mul()[0]
        outside = outside.scaled(fmpq(whole.p, whole.q))
        inside = discriminant / outside**2
        spelling = None
        if len(odd := [factor for factor, power in factors if power % 2 and len(factor) > 1]) > 1:
            parts = [self.ring.write_poly(factor.scaled(self.signs.sign(Frac(factor)) or 1)) for factor in odd]
            spelling = sp.Mul(self.ring.write(inside / Frac.product(map(self.ring.convert, parts))), *parts)
        elif b and not (half := b / outside).den and len(half.num) > 1:  # as in the textbook: b^2 - 4*a*c
            rest = inside - half * half
            spelling = self.ring.write(half if half.num.leading > 0 else -half) ** 2 + self.ring.write(rest)
            spelling = spelling if len(half.num) + len(rest.num) <= len(inside.num) + 1 else None
        return outside * self.ring.radical(inside, 2, spelling)
