"""Solving in the sums that the equations multiply by, such as a force of infection.

In those the equations are nearly linear, so elimination can show that they leave an unknown free.
"""

from collections.abc import Iterator, Sequence

import sympy as sp

from symred.algebra.fraction import Frac
from symred.algebra.linear import Elimination
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring
from symred.algebra.systems import Solution, Solver, linear_form


def solve_in_sums(solver: Solver, equations: Sequence[Frac], unknowns: Sequence[sp.Symbol]) -> list[Solution]:
    """Nothing if there are no such sums, or if no unknown can stand in for a sum that stays free."""
    ring = solver.ring
    sums: dict[sp.Symbol, Frac] = {}
    rows: list[dict[sp.Symbol, Frac]] = []
    for value in sorted(dict.fromkeys(_sums(ring, equations, unknowns)), key=lambda value: len(value.num)):
        if (form := linear_form(ring, [value], unknowns)) and Elimination(rows + form[0]).rank > len(rows):
            rows += form[0]
            sums[sp.Symbol(f"sum{len(sums)}#")] = value
    if not sums:
        return []
    (change,) = solver.solve([value - ring.convert(name) for name, value in sums.items()], unknowns)
    rest = [*(u for u in unknowns if u not in change), *sums]
    found = []
    for solution in solver.solve([ring.substitute(equation, change) for equation in equations], rest):
        values = {u: ring.substitute(change.get(u, ring.convert(u)), solution) for u in unknowns}
        if (whole := _over_unknowns(ring, values, [u for u in rest if u not in solution])) is None:
            return []
        found.append(whole)
    return found


def _sums(ring: Ring, equations: Sequence[Frac], unknowns: Sequence[sp.Symbol]) -> Iterator[Frac]:
    """The factors with several unknowns, of each equation's terms of the highest degree."""
    for equation in equations:
        terms = equation.num.collect(ring.involving(equation, unknowns))
        degrees = {monomial: sum(power for _, power in monomial) for monomial in terms}
        if (highest := max(degrees.values(), default=0)) > 1:
            top = Poly.sum([Poly.monomial(m) * terms[m] for m in terms if degrees[m] == highest])
            yield from (Frac(f) for f, _ in top.factor()[1] if len(ring.involving(Frac(f), unknowns)) > 1)


def _over_unknowns(ring: Ring, values: Solution, free: Sequence[sp.Symbol]) -> Solution | None:
    """With each free sum exchanged for the simplest unknown that is a linear fraction of it."""
    for name in (name for name in free if name not in values):
        index = ring.index(name)
        relations = {u: (value - ring.convert(u)).num for u, value in values.items()}
        linear = [r for r in relations.values() if ring.involving(Frac(r), [name]) == {index} and r.degree(index) == 1]
        if not linear or any(ring[g].partners for g in ring.ancestry(g for v in values.values() for g in v.gens)):
            return None
        constant, coefficient = map(Frac, min(linear, key=len).coefficients(index))
        values = {u: ring.substitute(value, {name: -constant / coefficient}) for u, value in values.items()}
    return {u: value for u, value in values.items() if value != ring.convert(u)}
