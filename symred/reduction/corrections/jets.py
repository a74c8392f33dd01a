"""Corrections in the named steps of the method, by Taylor arithmetic on the model's own terms.

A solution on the slow manifold is expanded in eps and in the slow time s from now: its coefficient (j, m) is that of
eps^j s^m. So (0, 1) is how the fast equilibrium moves, and (j, 0) is the correction h_j. Each coefficient is one linear
solve with the same factored matrix L, and order k needs those with j + m <= k.
"""

from collections.abc import Mapping
from math import comb

import sympy as sp
from flint import fmpq

from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.series import Coefficients, Order
from symred.algebra.steps import StepExpansion
from symred.model.orders import joined
from symred.progress import track
from symred.reduction.corrections.linearisation import Linearisation

NOW = (0, 0)


class Jets:
    def __init__(self, near: Linearisation, rates: Mapping[sp.Symbol, sp.Expr]) -> None:
        """`rates` has those slow rates of order 0 that are written already."""
        self.near, self.chart, self.steps = near, near.chart, near.steps
        chart, ring, form = self.chart, self.chart.ring, self.chart.form
        self._rates = {y: near.step(rate, f"d{y}") for y, rate in rates.items()}
        near.leading.define([body for terms in chart.terms.values() for power, body in terms if power])
        values = near.equilibrium | {name: ring.convert(value) for name, value in near.leading.names.items()}
        self.series: dict[sp.Symbol, Coefficients] = {x: {NOW: value} for x, value in values.items()}
        self.series |= {y: {NOW: ring.convert(y)} for y in chart.coordinates}
        self.series |= {form.eps: {NOW: ZERO, (1, 0): ONE}}
        self.series |= {form.model.time: {NOW: ring.convert(form.model.time), (0, 1): ONE}}
        self.on = StepExpansion(self.steps, self.series, near.leading.definitions)
        self._increments = {v: joined(terms, form.eps) for v, terms in chart.terms.items()}
        self._system = near.factored(near.fast_jacobian)

    def through(self, order: int) -> tuple[dict[sp.Symbol, list[Frac]], dict[sp.Symbol, list[Frac]]]:
        """The coefficients of eps^0 to eps^order in each fast state and in each slow rate."""
        chart, orders = self.chart, range(order + 1)
        for degree in track(range(1, order + 1 + bool(chart.kept)), "Series in eps"):
            self._solve(degree)
        manifold = {
            x: [self.steps.named(self.on(x, (j, 0)), self._label(x, (j, 0))) for j in orders]
            for x in self.near.equilibrium
        }
        return manifold, {y: [self._rate(y, (j + 1, 0)) for j in orders] for y in chart.coordinates}

    def _rate(self, y: sp.Symbol, order: Order) -> Frac:
        return self._rates[y] if order == (1, 0) and y in self._rates else self.on(self._increments[y], order)

    def _solve(self, degree: int) -> None:
        """All coefficients of one degree. While one is missing, `on` gives the rest of its equation."""
        chart, orders = self.chart, [(j, degree - j) for j in range(degree + 1)]
        for order in orders[1:]:
            for total in chart.totals:
                self._advance(total.name, order, self._rate(total.name, order))
        across: dict[sp.Symbol, Coefficients] = {x: {} for x in chart.unknowns}  # off the direction of the kept states
        for order in orders:
            self.on.forget(order)
            for x, value in self._across(across, order).items():
                across[x][order] = self.series[x][order] = value
            self.on.forget(order)
            for y in chart.kept if order[0] else ():
                self._advance(y, order, self._rate(y, order))
        for order in orders[:-1] if chart.kept else ():
            for x, gradient in self.near.along_kept.items():
                along = [derivative * self.series[y][order] for y, derivative in gradient.items()]
                self.series[x][order] = self.steps.total([across[x][order], *along])
            self.on.forget(order)

    def _across(self, across: Mapping[sp.Symbol, Coefficients], order: Order) -> dict[sp.Symbol, Frac]:
        """Solve L*u = (the motion of u) - (the rest of F_x) + Dh*(the rest of F_y)."""
        chart, near = self.chart, self.near

        def name(x: sp.Symbol, value: Frac) -> Frac:
            return self.steps.named(value, self._label(x, order))

        if not order[0] and not chart.kept and not near.leading.equilibrium.roots:  # a formula can be differentiated
            return {x: name(x, self.on(chart.ring.write(near.equilibrium[x]), order)) for x in chart.unknowns}
        right = []
        for x in chart.unknowns:
            kept = [d * self.on(self._increments[y], order) for y, d in near.along_kept.get(x, {}).items()]
            motion = self._motion(across[x], order)
            right.append(self.steps.total([*motion, -self.on(self._increments[x], order), *kept]))
        return self._system.solve(right, name=name)

    def _motion(self, series: Coefficients, order: Order, first: int = 1) -> list[Frac]:
        """The terms of the change in one unit of fast time: of eps*d/ds in a flow, and of a step eps in a map."""
        j, m = order
        last = j if self.chart.form.kind == "step" else min(j, 1)
        return [series[j - i, m + i].scaled(comb(m + i, i)) for i in range(first, last + 1)]

    def _advance(self, y: sp.Symbol, order: Order, increment: Frac) -> None:
        """Give the slow variable the coefficient with which its motion is this increment."""
        j, m = order
        value = self.steps.total([increment, *(-term for term in self._motion(self.series[y], order, 2))])
        label = _derivative(m + 1, y.name) + (f"_{j - 1}" if j > 1 else "")
        self.series[y][j - 1, m + 1] = self.steps.named(value.scaled(fmpq(1, m + 1)), label)

    def _label(self, x: sp.Symbol, order: Order) -> str:
        j, m = order
        return _derivative(m, self.chart.correction_label(j, x) if j else f"{x}0")


def _derivative(count: int, name: str) -> str:
    return name if not count else f"d{name}" if count == 1 else f"d{count}{name}"
