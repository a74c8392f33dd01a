"""The solutions of systems of equations, by factoring and elimination.

Solutions are generic: those that exist only at special values of the other symbols are left out.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.linear import Elimination, Total
from symred.algebra.poly import Poly
from symred.algebra.quadratics import quadratic_roots, rationalised
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.errors import LimitError

Solution = dict[sp.Symbol, Frac]  # an unknown that is left out is free
READABLE = 60  # terms; an eliminant longer than this serves nobody better than the equations it came from
COMBINED = 6  # equations, up to which sums of two are tried before a root is left implicit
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


class _Pivot(NamedTuple):
    """An equation as constant + coefficient*unknown."""

    rank: tuple[bool, bool, int, int, int, str]
    doubtful: bool  # the coefficient may vanish
    awkward: bool
    equation: Frac
    unknown: sp.Symbol
    constant: Frac
    coefficient: Frac


class Solver:
    def __init__(self, signs: Signs, total: Total = Frac.sum) -> None:
        self.ring, self.signs, self.total = signs.ring, signs, total
        self._tries, self._combining = 0, False

    def solve(self, equations: Sequence[Frac], unknowns: Sequence[sp.Symbol]) -> list[Solution]:
        """Every solution at which no denominator vanishes: explicit, in radicals, or as implicit roots."""
        if form := linear_form(self.ring, equations, unknowns):
            return self._linear(*form, unknowns)
        found = self._nonlinear(equations, unknowns, combining=False)
        if 1 < len(equations) <= COMBINED and (implicit := self.count_implicit(found)):
            other = self._nonlinear(equations, unknowns, combining=True)
            return other if self.count_implicit(other) < implicit else found
        return found

    def count_implicit(self, solutions: Sequence[Solution]) -> int:
        return sum(any(self.ring[g].is_implicit for v in s.values() for g in v.gens) for s in solutions)

    def _nonlinear(self, equations: Sequence[Frac], unknowns: Sequence[sp.Symbol], combining: bool) -> list[Solution]:
        self._tries, self._combining = TRIES, combining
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
        system = Elimination(rows, self.total, self.ring.is_zero, unknowns if len(rows) == len(unknowns) else ())
        right = [-constant for constant in constants]
        if not system.is_consistent(right):
            return []
        pivots = system.pivots
        solution = system.solve(right, {u: self.ring.convert(u) for u in unknowns if u not in pivots})
        return [{u: solution[u] for u in pivots}]

    def _is_regular(self, equations: Sequence[Frac], solution: Solution) -> bool:
        try:
            below = [self.ring.substitute(Frac(f), solution) for f in {f for e in equations for f in e.den}]
            for g in {g for e in equations for g in e.num.gens if not self.ring[g].expr.is_Symbol}:
                self.ring.substitute(Frac(Poly.generator(g)), solution)  # a call may be infinite there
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
        elif len(choices[0]) == 1 and self._combining and (lower := self._combined(rest, unknowns)):
            yield from self._search(lower, unknowns)
        elif len(choices[0]) > 1:
            for factor in choices[0]:
                yield from self._search([Frac(factor), *rest[1:]], unknowns)
        else:
            yield from self._eliminate(rest, unknowns)

    def _combined(self, equations: list[Frac], unknowns: Sequence[sp.Symbol]) -> list[Frac] | None:
        """With one equation plus a multiple of another, where a shared term cancels and leaves a lower degree.

        The mean fitness of a replicator system is such a term.
        """
        gens = {g for equation in equations for g in self.ring.involving(equation, unknowns)}
        rows = [equation.num.collect(gens) for equation in equations]

        def degree(value: Poly) -> int:
            monomials = (m for factor, _ in value.factor()[1] for m in factor.collect(gens))
            return max((sum(power for _, power in monomial) for monomial in monomials), default=0)

        degrees = [degree(equation.num) for equation in equations]
        for i, j in permutations(range(len(rows)), 2):
            shared = [m for m in rows[i] if m in rows[j]] if degrees[i] > 1 else []
            ratios = Counter(Frac(rows[i][m]) / Frac(rows[j][m]) for m in shared)
            for ratio in (ratio for ratio, count in ratios.items() if count > 1):
                if degree((lower := equations[i] - ratio * equations[j]).num) < degrees[i]:
                    return [*equations[:i], Frac(lower.num), *equations[i + 1 :]]
        return None

    def _factors(self, equation: Frac, unknowns: Sequence[sp.Symbol]) -> list[Poly]:
        """The factors whose vanishing would say something about the unknowns."""
        found = []
        for factor, _ in equation.num.factor()[1]:
            gens = self.ring.involving(Frac(factor), unknowns)
            calls = [self.ring[g].expr for g in gens if self.ring[g].expr not in unknowns]
            if len(gens) == 1 and calls and (inner := self._unwrapped(factor, calls[0])) is not None:
                found += self._factors(self.ring.convert(inner), unknowns)
            elif gens and not (calls and self._never_vanishes(Frac(factor), unknowns)):
                found.append(factor)
        return list(dict.fromkeys(found))

    def _unwrapped(self, factor: Poly, call: sp.Expr) -> sp.Expr | None:
        """What vanishes when a power is 0 or 1, a logarithm 0, or an exponential a positive value."""
        equation = self.ring.write_poly(factor)
        if call.is_Pow and equation == call:
            return call.base
        if call.is_Pow and equation == call - 1 and self.signs.sign(self.ring.convert(call.base)) == 1:
            return (call.base - 1) * call.exp
        if isinstance(call, sp.exp) and factor.degree(index := self.ring.convert(call).num.gens[0]) == 1:
            constant, coefficient = map(Frac, factor.coefficients(index))
            if self.signs.sign(value := -constant / coefficient, 0) == 1:
                side = -1 if call.exp.could_extract_minus_sign() else 1
                return side * call.exp - sp.log(self.ring.write(value**side))
        return call.args[0] - 1 if isinstance(call, sp.log) and equation == call else None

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
        """Solve for one unknown, without subtracting if that can be done, since then its sign is plain."""
        pivots = [self._pivot(e, u, unknowns) for e in equations for u in unknowns if self._degree(e, u) == 1]
        if not pivots:
            yield from self._adjoin(equations, unknowns)
            return
        # The unknown of the highest degree is left for last: its root is the one that a person would write.
        degrees = {u: max(e.num.degree(self.ring.index(u)) for e in equations) for u in {p.unknown for p in pivots}}
        pivot = min(pivots, key=lambda pivot: (pivot.rank[:3], degrees[pivot.unknown], pivot.rank))
        others = [equation for equation in equations if equation is not pivot.equation]
        try:
            found = list(self._assign({pivot.unknown: -pivot.constant / pivot.coefficient}, others, unknowns))
            found += self._search([pivot.coefficient, pivot.constant, *others], unknowns) if pivot.doubtful else []
        except LimitError:
            yield from self._together(equations, unknowns)
            return
        explicit = [s for s in found if not self.count_implicit([s])]
        square = len(equations) == len(self._present(equations, unknowns))
        # If a root stays implicit anyway, a formula in it that cancels or divides by zero is worse than none.
        if len(explicit) < len(found) and pivot.awkward and square:
            found = [*explicit, *self._together(equations, unknowns)]
        yield from found

    def _pivot(self, equation: Frac, unknown: sp.Symbol, unknowns: Sequence[sp.Symbol]) -> _Pivot:
        constant, coefficient = map(Frac, equation.num.coefficients(self.ring.index(unknown)))
        counts = [len(self.ring.depends(value).intersection(unknowns)) for value in (coefficient, equation)]
        doubtful = not self._never_vanishes(coefficient, unknowns)
        uniform = constant.is_uniform and coefficient.is_uniform
        subtracts = not uniform or constant.num.leading * coefficient.num.leading > 0
        rank = doubtful, subtracts, counts[0], counts[1], len(equation.num), unknown.name
        awkward = doubtful or (subtracts and counts[0] > 0)
        return _Pivot(rank, doubtful, awkward, equation, unknown, constant, coefficient)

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
        """The shortest form, unless this one shows its sign and the other would not."""
        if not any(self.ring[g].partners for g in value.gens):
            return value
        shortest = min(rationalised(self.ring, value), self.ring.reduce(value), value, key=lambda v: v.size)
        evident = [v.is_uniform for v in (value, shortest)] == [True, False]
        return value if evident and value.size <= 2 * shortest.size else shortest

    def _present(self, equations: Sequence[Frac], unknowns: Sequence[sp.Symbol]) -> list[sp.Symbol]:
        used = frozenset().union(*map(self.ring.depends, equations))
        return [u for u in unknowns if u in used]

    def _adjoin(self, equations: list[Frac], unknowns: list[sp.Symbol]) -> Iterator[Solution]:
        """No unknown can be solved for rationally: take a root."""
        for i, equation in enumerate(equations):
            present = self._present([equation], unknowns)
            if len(equations) == 1:
                present = [u for u in present if self._degree(equation, u) == 2][-1:] or present
            if len(present) == 1:
                for root in self._roots(equation, present[0]):
                    yield from self._assign({present[0]: root}, equations[:i] + equations[i + 1 :], unknowns)
                return
        yield from self._together(equations, unknowns)

    def _together(self, equations: list[Frac], unknowns: list[sp.Symbol]) -> Iterator[Solution]:
        """One implicit root of all the equations."""
        present = self._present(equations, unknowns)
        if len(equations) > len(present) or any(len(e.num) > READABLE for e in equations):
            raise bounds.exceeded("terms", "The equations for the equilibria cannot be brought to a short form")
        present = present[-len(equations) :]
        yield dict(zip(present, self.ring.roots(equations, present), strict=True))

    def _roots(self, equation: Frac, unknown: sp.Symbol) -> list[Frac]:
        if self._degree(equation, unknown) == 2:
            return quadratic_roots(self.signs, equation, unknown)
        if len(equation.num) > READABLE:
            raise bounds.exceeded("terms", "The equation for an equilibrium is long")
        return self.ring.roots([equation], [unknown])
