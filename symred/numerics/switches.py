"""Jumps in a right-hand side: those in time, which the solver must not step over, and those it gets stuck on."""

import numpy as np
import sympy as sp

from symred.algebra.expressions import nodes, symbols_of
from symred.evaluation.routine import Routine
from symred.model.values import Evaluator, arguments, require
from symred.numerics.functions import NumericSystem

GRID = 4001
ROUNDS = 12
CROSSINGS = 20  # of one switch in a short stretch, which only a solution that slides along it makes


def switch_times(system: NumericSystem, until: float) -> np.ndarray:
    """For each jump that depends on time alone, the first float after it."""
    marks = _marks(system)
    if marks is None:
        return np.empty(0)
    p = arguments(require(system.model, marks.parameters, system.values))

    def states(times: np.ndarray) -> np.ndarray:
        return np.nan_to_num(marks(times, np.empty((0, len(times))), p))

    grid, found = np.linspace(0, until, GRID), np.empty(0)
    for _ in range(ROUNDS):  # again with those found, since one cell may hold several
        values = states(grid)
        cells = np.flatnonzero(
            (values[:, 1:] != values[:, :-1]).any(axis=0) & (np.nextafter(grid[:-1], np.inf) < grid[1:])
        )
        if not len(cells):
            break
        left, right = grid[cells], grid[cells + 1]
        for _ in range(70):
            middle = left + (right - left) / 2
            same = (states(middle) == values[:, cells]).all(axis=0)
            left, right = np.where(same, middle, left), np.where(same, right, middle)
        found, grid = (
            np.union1d(found, right),
            np.union1d(grid, np.concatenate([np.nextafter(right, 0), right, right * (1 + 1e-14)])),
        )
    found = found[(found > 1e-13 * until) & (found < until * (1 - 1e-13))]
    return found[np.diff(found, append=np.inf) > 1e-13 * until]


def _marks(system: NumericSystem) -> Evaluator | None:
    """Functions of time that are constant between the jumps."""
    description, time = system.description, system.model.time
    steps = dict(description.rhs.steps) | dict(description.residuals.steps)
    moving = {*description.variables, *description.roots}
    for name, value in steps.items():
        moving |= {name} if not moving.isdisjoint(symbols_of(value)) else set()
    everything = [*description.rhs.expressions, *description.residuals.expressions]
    marks = [m for node in nodes(everything) if (m := _mark(node)) is not None and moving.isdisjoint(symbols_of(m))]
    routine = Routine.of(steps, marks)
    return Evaluator(routine, time, ()) if time in routine.inputs else None


def sliding_switch(system: NumericSystem, times: np.ndarray, points: np.ndarray) -> sp.Basic | None:
    """A switch that these points, each with its roots, cross again and again."""
    description = system.description
    marks = {node: mark for node in nodes(description.rhs.expressions) if (mark := _mark(node)) is not None}
    if not marks:
        return None
    routine = Routine.of(dict(description.rhs.steps), marks.values())
    evaluator = Evaluator(routine, system.model.time, description.variables + description.roots)
    sides = evaluator(times, points, arguments(require(system.model, evaluator.parameters, system.values)))
    counts = (np.diff(np.nan_to_num(sides)) != 0).sum(axis=1)
    return list(marks)[counts.argmax()] if counts.max() >= CROSSINGS else None


def _mark(node: sp.Basic) -> sp.Expr | None:
    if node.is_Relational:
        return sp.sign(node.lhs - node.rhs, evaluate=False)
    if isinstance(node, sp.Heaviside):
        return sp.sign(node.args[0], evaluate=False)
    if isinstance(node, sp.Mod):
        return sp.floor(node.args[0] / node.args[1], evaluate=False)
    return node if isinstance(node, sp.floor | sp.ceiling | sp.sign) else None
