"""The Fraser-Roussel iteration, which keeps each iterate as a rational function of eps."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.linear import Elimination
from symred.errors import NoReductionError
from symred.model.orders import joined
from symred.progress import track
from symred.reduction.equilibria import Equilibrium

Graph = dict[sp.Symbol, Frac]
SHORT = 6  # terms and generators
NAME = 12  # terms that cost as much as a name does


class _Tangent(NamedTuple):
    """A right-hand side as constant + slopes*x, about any point x."""

    constant: Frac
    slopes: Graph


def iterates(equilibrium: Equilibrium, count: int) -> list[Graph]:
    """The equilibrium and the next `count` iterates."""
    chart = equilibrium.chart
    tangents = {x: _tangent(equilibrium, x) for x in (*chart.unknowns, *chart.coordinates)}
    found = [{x: equilibrium.values[x] for x in chart.unknowns}]
    ring = chart.ring
    moving = {g for t in tangents.values() for slope in t.slopes.values() for g in ring.involving(slope, found[0])}
    # Each iterate puts the last inside the calls. Multiplied out, such terms swell and never cancel.
    inside = any(not ring[g].expr.is_Symbol for g in moving)

    def shorten(value: Frac, label: str = "") -> Frac:
        return ring.name([value], label) if inside and value.size > SHORT else value

    sizes = []
    for k in track(range(1, count + 1), "Fraser-Roussel iteration"):
        names = ring.ancestry(g for value in found[-1].values() for g in value.gens) if inside else ()
        sizes.append(_size(found[-1]) + NAME * sum(bool(ring[g].terms) for g in names))
        _predict(sizes, count - k + 1)
        found.append({x: shorten(v, f"h{k}") for x, v in _next(equilibrium, tangents, found[-1], shorten).items()})
    return found


def _tangent(equilibrium: Equilibrium, variable: sp.Symbol) -> _Tangent:
    chart, ring = equilibrium.chart, equilibrium.chart.ring
    value = chart.rational(joined(chart.terms[variable], chart.form.eps))
    slopes = {x: ring.derivative(value, x) for x in chart.unknowns if x in ring.depends(value)}
    return _Tangent(Frac.sum([value, *(-slope * ring.convert(x) for x, slope in slopes.items())]), slopes)


def _size(graph: Graph) -> int:
    return max((len(p) for value in graph.values() for p in (value.num, *value.den)), default=1)


def _predict(sizes: list[int], remaining: int) -> None:
    """Sizes grow by a ratio that itself rises, so extrapolating the last ratio errs on the low side."""
    if len(sizes) > 1 and (last := sizes[-1]) > 100:
        expected = int(last * (last / max(sizes[-2], 10)) ** min(remaining, 50))
        what = f"Fraser-Roussel iterate {len(sizes) - 1 + remaining} would have about {expected:.0e} terms"
        bounds.check("terms", expected, what, bounds.SMALLER)


def _next(
    equilibrium: Equilibrium, tangents: dict[sp.Symbol, _Tangent], graph: Graph, shorten: Callable[[Frac], Frac]
) -> Graph:
    """Solve (G - Dh*P)*h = Dh*zeta + eps*dh/dt - xi, linearised about the last iterate."""
    chart, ring = equilibrium.chart, equilibrium.chart.ring

    def on_graph(value: Frac) -> Frac:
        return shorten(ring.substitute(value, graph))

    at = {v: _Tangent(on_graph(t.constant), {x: on_graph(s) for x, s in t.slopes.items()}) for v, t in tangents.items()}
    rows, right = [], []
    for x in chart.unknowns:
        row = {j: [slope] for j, slope in at[x].slopes.items()}
        terms = [
            -at[x].constant,
            ring.convert(chart.form.eps) * ring.derivative(graph[x], chart.form.model.time),
        ]
        for y in chart.coordinates:
            if tilt := shorten(ring.derivative(graph[x], y)):
                terms.append(tilt * at[y].constant)
                for j, slope in at[y].slopes.items():
                    row.setdefault(j, []).append(-tilt * slope)
        rows.append({j: chart.names.total(parts) for j, parts in row.items()})
        right.append(chart.names.total(terms))
    if len(rows) == 1 and rows[0].get(chart.unknowns[0]):  # spares multiplying out the shared denominator
        return {chart.unknowns[0]: right[0] / rows[0][chart.unknowns[0]]}
    system = Elimination(rows, chart.names.total, ring.is_zero, chart.unknowns)
    if system.rank < len(rows):
        raise NoReductionError("The fast Jacobian is singular on this branch, so the iteration cannot start.")
    solution = system.solve(right)
    return {x: solution.get(x, ZERO) for x in chart.unknowns}
