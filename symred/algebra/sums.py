"""Solving in the sums that the equations multiply by, such as a force of infection.

In those the equations are nearly linear, so elimination can show that they leave an unknown free.
"""

from collections.abc import Iterator, Sequence

import sympy as sp

from symred.algebra.fraction import ZERO, Frac
from symred.algebra.linear import Elimination
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring
from symred.algebra.systems import Solution, Solver, linear_form


def solve_in_sums(solver: Solver, equations: Sequence[Frac], unknowns: Sequence[sp.Symbol]) -> list[Solution]:
    """Nothing if there are no such sums, or if no unknown can stand in for one that is not solved for."""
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
    found, own = [], len(ring.generators)
    for solution in solver.solve([ring.substitute(equation, change) for equation in equations], rest):
        values = {u: ring.substitute(change.get(u, ring.convert(u)), solution) for u in unknowns}
        if (whole := _over_unknowns(ring, values, list(sums), own)) is None:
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


def _over_unknowns(ring: Ring, solution: Solution, sums: Sequence[sp.Symbol], own: int) -> Solution | None:
    """With each sum that is free or an implicit root exchanged for an unknown. Generators from `own` on are new."""
    values = {u: ring.expand(value, radicals=True) for u, value in solution.items()}
    gens = ring.ancestry(g for value in values.values() for g in value.gens)
    roots = [ring[g] for g in gens if g >= own and ring[g].is_implicit]
    opened = {root.expr: ring.convert(sp.Symbol(root.label)) for root in roots}
    relations = {sp.Symbol(r.label): ring.substitute(ring.expand(r.relation or ZERO, True), opened) for r in roots}
    values = {u: ring.substitute(value, opened) for u, value in values.items()}
    for name in sums:
        if any(name in ring.depends(value) for value in values.values()):
            if (exchange := _exchange(ring, values, name)) is None:
                return None
            unknown, change = exchange[0], {name: exchange[1]}
            values = {u: ring.substitute(value, change) for u, value in values.items()}
            relations = {unknown if u == name else u: ring.substitute(r, change) for u, r in relations.items()}
    closed = dict(zip(relations, ring.roots([Frac(r.num) for r in relations.values()], list(relations)), strict=True))
    values = {u: ring.substitute(value, closed) for u, value in values.items()}
    return {u: value for u, value in values.items() if value != ring.convert(u)}


def _exchange(ring: Ring, values: Solution, name: sp.Symbol) -> tuple[sp.Symbol, Frac] | None:
    """The simplest unknown that is a linear fraction of the sum, and the sum in terms of it."""
    index = ring.index(name)
    gaps = {u: (value - ring.convert(u)).num for u, value in values.items()}
    linear = [u for u, gap in gaps.items() if ring.involving(Frac(gap), [name]) == {index} and gap.degree(index) == 1]
    if not linear:
        return None
    unknown = min(linear, key=lambda u: len(gaps[u]))
    constant, coefficient = map(Frac, gaps[unknown].coefficients(index))
    return unknown, -constant / coefficient
