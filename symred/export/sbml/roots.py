"""Implicit unknowns as differential equations, since the common simulators do not solve algebraic rules."""

from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from symred.algebra.expressions import nodes
from symred.errors import ExportError
from symred.evaluation.routine import Routine
from symred.model.values import Function
from symred.printing.names import listing
from symred.solvers.integration import integrate
from symred.solvers.problem import Problem, Settings, Stop

Formulas = dict[sp.Symbol, sp.Expr]
STEPS = 50_000  # spent on looking for a fold
_JUMPING = (sp.Piecewise, sp.floor, sp.ceiling, sp.Mod, sp.sign, sp.Heaviside)


def root_rates(
    constraints: Mapping[sp.Symbol, sp.Expr],
    rates: Mapping[sp.Symbol, sp.Expr],
    definitions: Mapping[sp.Symbol, sp.Expr],
    at_start: Callable[[list[sp.Expr], Formulas], list[float]],
) -> tuple[Formulas, Formulas]:
    """The rates that keep the constraints at 0, and the further definitions that they use.

    `rates` are those of time and the variables. `at_start` evaluates formulas, given further definitions.
    """
    roots, routine = list(constraints), Routine.of(definitions, constraints.values())
    if any(isinstance(node, _JUMPING) for node in nodes(routine.expressions)):
        raise ExportError(
            f"The implicit equations for {listing(roots)} have a switch, at which the root may jump, and SBML's "
            "rate rules cannot follow that. Smooth the switch, or export to another target."
        )
    jacobian, places = routine.jacobian([*roots, *rates])
    system = _System({name: value for name, value in jacobian.steps if name not in definitions})
    # Each row says that sum(row[j]*rate of root j) + row[size] = 0.
    size, known = len(roots), list(rates.values())
    rows = [[sp.S.Zero] * (size + 1) for _ in roots]
    for (i, j), entry in zip(places, jacobian.outputs, strict=True):
        rows[i][min(j, size)] += entry if j < size else entry * known[j - size]
    rows = [[system.named(entry) for entry in row] for row in rows]
    return dict(zip(roots, system.solve(rows, at_start), strict=True)), system.steps


def check_for_fold(rates: Function, start: list[float], until: float) -> None:
    """Run the rate rules as a simulator will. At a fold the root's rate is infinite, so the steps shrink to nothing."""
    failure = integrate(Problem(rates.at_one_point), np.array(start), (0.0, until), Settings(1e-8, steps=STEPS)).failure
    if failure and failure.kind is not Stop.STEPS:
        raise ExportError(
            f"The implicit branch folds or ends at t = {failure.time:.4g}, and SBML's rate rules cannot follow a jump "
            "to another root. Stop earlier with `until`, export the full model, or use another target."
        )


class _System:
    """Gaussian elimination with a name for each entry, so that the formulas grow no faster than the work."""

    def __init__(self, steps: Formulas) -> None:
        self.steps = steps

    def named(self, value: sp.Expr) -> sp.Expr:
        if value.is_Atom:
            return value
        self.steps[name := sp.Dummy("slope")] = value
        return name

    def solve(
        self, rows: list[list[sp.Expr]], at_start: Callable[[list[sp.Expr], Formulas], list[float]]
    ) -> list[sp.Expr]:
        size = len(rows)
        for k in range(size):
            sizes = [abs(entry) for entry in at_start([row[k] for row in rows[k:]], self.steps)]
            pivot = k + sizes.index(max(sizes))
            rows[k], rows[pivot] = rows[pivot], rows[k]
            for row in (row for row in rows[k + 1 :] if row[k] != 0):
                factor = self.named(row[k] / rows[k][k])
                row[k + 1 :] = [self.named(a - factor * b) for a, b in zip(row[k + 1 :], rows[k][k + 1 :], strict=True)]
        solution = [sp.S.Zero] * size + [sp.S.One]
        for k in reversed(range(size)):
            solution[k] = self.named(-sp.Add(*[rows[k][j] * solution[j] for j in range(k + 1, size + 1)]) / rows[k][k])
        return solution[:size]
