"""The Fraser-Roussel iteration, which keeps each iterate as a rational function of eps."""

from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.linear import Elimination
from symred.errors import NoReductionError
from symred.model.orders import by_power, joined
from symred.progress import track
from symred.reduction.corrections.linearisation import POINT, Linearisation
from symred.reduction.fast.equilibria import Equilibrium

Graph = dict[sp.Symbol, Frac]
NAME = 100  # terms that cost as much as a named step does


class _Tangent(NamedTuple):
    """A right-hand side as constant + gradient*x, about any point x."""

    constant: Frac
    gradient: Graph


def in_steps(near: Linearisation, count: int) -> list[Graph]:
    """The equilibrium and the next `count` iterates, each as a step of Newton's kind from the last."""
    found, sizes = [near.equilibrium], []
    for k in track(range(1, count + 1), "Fraser-Roussel iteration"):
        sizes.append(NAME * len(near.chart.ring.ancestry(g for value in found[-1].values() for g in value.gens)))
        _predict(sizes[1:], k - 1, count)
        changes = _changes(near, found[-1])
        iterate = {x: near.steps.total([found[-1][x], change]) for x, change in changes.items()}
        found.append({x: near.steps.named(value, near.chart.correction_label(k, x)) for x, value in iterate.items()})
    return found


def _changes(near: Linearisation, graph: Graph) -> Graph:
    """Solve (D_x F_x - Dh*D_x F_y)*change = Dh*F_y + eps*dh/dt - F_x."""
    chart, total = near.chart, near.steps.total
    eps, on = chart.ring.convert(chart.form.eps), near.expansion(graph)
    increments = {
        v: total([eps**power * on(body, POINT) for power, body in by_power(terms).items()])
        for v, terms in chart.terms.items()
    } | {chart.form.model.time: eps}
    gradients = {x: near.derivatives(graph[x]) for x in chart.unknowns}
    rates = {v: joined(terms, chart.form.eps) for v, terms in chart.terms.items()}
    right = [total([*(d * increments[y] for y, d in gradients[x].items()), -increments[x]]) for x in chart.unknowns]
    return near.factored(near.jacobian(on, rates, gradients, POINT)).solve(right)


def in_closed_form(equilibrium: Equilibrium, count: int) -> list[Graph]:
    """The equilibrium and the next `count` iterates."""
    chart = equilibrium.chart
    tangents = {x: _tangent(equilibrium, x) for x in (*chart.unknowns, *chart.coordinates)}
    found, sizes = [{x: equilibrium.values[x] for x in chart.unknowns}], []
    for k in track(range(count), "Fraser-Roussel iteration"):
        sizes.append(max(len(p) for value in found[-1].values() for p in (value.num, *value.den)))
        _predict(sizes, k, count)
        found.append(_next(equilibrium, tangents, found[-1]))
    return found


def _tangent(equilibrium: Equilibrium, variable: sp.Symbol) -> _Tangent:
    chart, ring = equilibrium.chart, equilibrium.chart.ring
    value = ring.convert(chart.abbreviations.opened(joined(chart.terms[variable], chart.form.eps)))
    value = ring.substitute(value, chart.dependent)
    gradient = {x: ring.derivative(value, x) for x in chart.unknowns if x in ring.depends(value)}
    return _Tangent(Frac.sum([value, *(-entry * ring.convert(x) for x, entry in gradient.items())]), gradient)


def _predict(sizes: list[int], done: int, count: int) -> None:
    """Sizes grow by a ratio that itself rises, so extrapolating the last ratio errs on the low side."""
    if len(sizes) > 1 and (last := sizes[-1]) > 100:
        expected = int(last * (last / max(sizes[-2], 10)) ** min(count - done, 50))
        what = f"Fraser-Roussel iterate {count} would have about {expected:.0e} terms"
        bounds.check("terms", expected, what, bounds.SMALLER)


def _next(equilibrium: Equilibrium, tangents: dict[sp.Symbol, _Tangent], graph: Graph) -> Graph:
    """Solve (G - Dh*P)*h = Dh*zeta + eps*dh/dt - xi, linearised about the last iterate."""
    chart, ring = equilibrium.chart, equilibrium.chart.ring
    at = {
        v: _Tangent(ring.substitute(t.constant, graph), {x: ring.substitute(e, graph) for x, e in t.gradient.items()})
        for v, t in tangents.items()
    }
    rows, right = [], []
    for x in chart.unknowns:
        row = {j: [entry] for j, entry in at[x].gradient.items()}
        terms = [-at[x].constant, ring.convert(chart.form.eps) * ring.derivative(graph[x], chart.form.model.time)]
        for y in chart.coordinates:
            if derivative := ring.derivative(graph[x], y):
                terms.append(derivative * at[y].constant)
                for j, entry in at[y].gradient.items():
                    row.setdefault(j, []).append(-derivative * entry)
        rows.append({j: Frac.sum(parts) for j, parts in row.items()})
        right.append(Frac.sum(terms))
    if len(rows) == 1 and rows[0].get(chart.unknowns[0]):  # spares multiplying out the shared denominator
        return {chart.unknowns[0]: right[0] / rows[0][chart.unknowns[0]]}
    system = Elimination(rows, Frac.sum, ring.is_zero, chart.unknowns)
    if system.rank < len(rows):
        raise NoReductionError("The fast Jacobian is singular on this branch, so the iteration cannot start.")
    solution = system.solve(right)
    return {x: solution.get(x, ZERO) for x in chart.unknowns}
