"""The model's own terms near a graph over the slow variables, in named steps."""

from collections.abc import Mapping
from functools import cached_property

import sympy as sp

from symred.algebra.fraction import ZERO, Frac
from symred.algebra.linear import Elimination
from symred.algebra.series import Order
from symred.algebra.steps import StepExpansion, Steps
from symred.errors import NoReductionError
from symred.reduction.fast.equilibria import Matrix
from symred.reduction.presentation.leading import Leading

POINT = (0,)  # the order of a value, where nothing is expanded


class Linearisation:
    def __init__(self, leading: Leading) -> None:
        self.leading, self.presenter, self.chart = leading, leading.presenter, leading.chart
        self.steps = Steps(self.chart.ring, [*self.chart.coordinates, *self.presenter.settled])
        self._plain = StepExpansion(self.steps, {}, {})
        self.equilibrium = {x: self.step(value, f"{x}0") for x, value in leading.manifold.items()}

    def step(self, formula: sp.Expr, label: str) -> Frac:
        """A formula in the slow variables, as a named step."""
        return self.steps.named(self._plain(formula, POINT), label)

    def expansion(self, values: Mapping[sp.Symbol, Frac], zero: Order = POINT) -> StepExpansion:
        return StepExpansion(self.steps, {x: {zero: value} for x, value in values.items()}, self.leading.definitions)

    def jacobian(self, on: StepExpansion, rates: Mapping[sp.Symbol, sp.Expr], graph: Matrix, zero: Order) -> Matrix:
        """D_x F_x - Dh*D_x F_y, where `rates` has F and `graph` has Dh."""
        unknowns = dict.fromkeys(self.chart.unknowns)
        rows = {}
        for x in unknowns:
            terms = {j: [entry] for j, entry in on.gradient(rates[x], unknowns, zero).items()}
            for y, derivative in graph.get(x, {}).items():
                for j, entry in on.gradient(rates.get(y, sp.S.Zero), unknowns, zero).items():
                    terms.setdefault(j, []).append(-derivative * entry)
            rows[x] = {j: entry for j, parts in terms.items() if (entry := self.steps.total(parts))}
        return rows

    @cached_property
    def along_kept(self) -> Matrix:
        """The derivatives of the fast equilibrium in the slow variables that are not conserved."""
        kept = self.chart.kept
        gradients = {x: self.derivatives(self.equilibrium[x]) for x in self.chart.unknowns if kept}
        return {x: {y: gradient[y] for y in kept if y in gradient} for x, gradient in gradients.items()}

    @cached_property
    def fast_jacobian(self) -> Matrix:
        """The matrix L, with which every correction is solved for."""
        chart = self.chart
        rates = {x: chart.fast_terms(x) for x in (*chart.unknowns, *chart.kept)}
        return self.jacobian(self.expansion(self.equilibrium), rates, self.along_kept, POINT)

    def factored(self, matrix: Matrix) -> Elimination[sp.Symbol]:
        system = Elimination(list(matrix.values()), self.steps.total, self.steps.is_zero, list(matrix))
        if system.rank < len(matrix):
            raise NoReductionError("The fast Jacobian is singular on this branch, so it has no corrections.")
        return system

    def derivatives(self, value: Frac) -> dict[sp.Symbol, Frac]:
        """In the slow variables and in time."""
        return self._slow.gradient(self.chart.ring.write(value), self._slow.inputs, POINT)

    @cached_property
    def _slow(self) -> StepExpansion:
        ring, slow = self.chart.ring, [*self.chart.coordinates, self.chart.form.model.time]
        known: Matrix = {}
        for partners in self.leading.equilibrium.roots:
            known |= self._implicit_derivatives([ring[g].expr for g in partners], slow, known)
        return self._over(slow, known)

    def _over(self, variables: list[sp.Symbol], known: Matrix) -> StepExpansion:
        on = StepExpansion(self.steps, {y: {POINT: self.chart.ring.convert(y)} for y in variables}, {})
        on.gradients |= known
        return on

    def _implicit_derivatives(self, roots: list[sp.Symbol], slow: list[sp.Symbol], known: Matrix) -> Matrix:
        on = self._over([*slow, *roots], known)
        rows = {root: on.gradient(self.presenter.constraint(root), on.inputs, POINT) for root in roots}
        system = self.factored({root: {j: row[j] for j in roots if j in row} for root, row in rows.items()})
        columns = {y: system.solve([-row.get(y, ZERO) for row in rows.values()]) for y in slow}
        return {root: {y: column[root] for y, column in columns.items() if column[root]} for root in roots}
