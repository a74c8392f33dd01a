"""Jumps and pulses in a right-hand side, which a solver must not step over.

A mark is a formula that is constant between them.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import combinations

import numpy as np
import sympy as sp

from symred.algebra.expressions import as_call, nodes, symbols_of
from symred.evaluation.environments import Environment
from symred.evaluation.routine import Routine
from symred.model.values import Binding, Function
from symred.solvers.tolerances import INSTANT, ROUNDING

GRID = 4001
ROUNDS = 12
Steps = Mapping[sp.Symbol, sp.Expr]


class Switches:
    """Of the routines that make up a right-hand side."""

    def __init__(self, routines: list[Routine], time: sp.Symbol, unknowns: tuple[sp.Symbol, ...]) -> None:
        self.time, self.unknowns = time, unknowns
        timed = any(time in routine.inputs for routine in routines)
        self.in_time = time_marks(routines, time, unknowns, smooth=True) if timed else None
        marks = {node: mark for node in nodes(routines[0].expressions) if (mark := _mark(node)) is not None}
        self.tests, self._marks = list(marks), Routine.of(dict(routines[0].steps), marks.values())

    def times(self, binding: Binding, until: float) -> np.ndarray:
        """For each switch that depends on time alone, the first float after it."""
        return changes(binding.function(self.in_time, (), self.time), until) if self.in_time else np.empty(0)

    def marks(self, binding: Binding) -> Function | None:
        """One for each of `tests`, as a function of time and the unknowns."""
        return binding.function(self._marks, self.unknowns, self.time) if self.tests else None


def changes(marks: Callable[[np.ndarray, np.ndarray], np.ndarray], until: float) -> np.ndarray:
    def states(times: np.ndarray) -> np.ndarray:
        return np.nan_to_num(marks(times, np.empty((0, len(times)))))

    grid, found = np.linspace(0, until, GRID), np.empty(0)
    for _ in range(ROUNDS):  # again with those found, since one cell may hold several
        values = states(grid)
        differs = (values[:, 1:] != values[:, :-1]).any(axis=0)
        cells = np.flatnonzero(differs & (np.nextafter(grid[:-1], np.inf) < grid[1:]))
        if not len(cells):
            break
        left, right = grid[cells], grid[cells + 1]
        for _ in range(70):
            middle = left + (right - left) / 2
            same = (states(middle) == values[:, cells]).all(axis=0)
            left, right = np.where(same, middle, left), np.where(same, right, middle)
        found = np.union1d(found, right)
        grid = np.union1d(grid, np.concatenate([np.nextafter(right, 0), right, right * (1 + ROUNDING)]))
    found = found[(found > INSTANT * until) & (found < until * (1 - INSTANT))]
    return found[np.diff(found, append=np.inf) > INSTANT * until]


def time_marks(
    routines: Iterable[Routine], time: sp.Symbol, unknowns: Iterable[sp.Symbol], smooth: bool = False
) -> Routine | None:
    """The marks that depend on time and parameters alone. `smooth` adds the middles of bells and of sigmoids."""
    routines = list(routines)
    steps = {name: value for routine in routines for name, value in routine.steps}
    moving, timed = _dependents(steps, unknowns), _dependents(steps, [time])
    everything = nodes(expr for routine in routines for expr in routine.expressions)
    jumps = [jump for node in everything if not node.is_Atom for jump in _as_jumps(node, smooth)]
    marks = [m for m in map(_mark, jumps) if m is not None and symbols_of(m) & timed and not symbols_of(m) & moving]
    if not marks:
        return None
    turns = _turning_points(steps, marks, time)
    return Routine.of(steps | dict(turns.steps), dict.fromkeys([*marks, *turns.outputs]))


def _mark(node: sp.Basic) -> sp.Expr | None:
    if node.is_Relational:
        return sp.sign(node.lhs - node.rhs, evaluate=False)
    if isinstance(node, sp.Heaviside):
        return sp.sign(node.args[0], evaluate=False)
    if isinstance(node, sp.Mod):
        return sp.floor(node.args[0] / node.args[1], evaluate=False)
    return node if isinstance(node, sp.floor | sp.ceiling | sp.sign) else None


def _dependents(steps: Steps, symbols: Iterable[sp.Symbol]) -> set[sp.Symbol]:
    """The symbols, and the steps that depend on them."""
    found = set(symbols)
    for name, value in steps.items():
        if not found.isdisjoint(symbols_of(value)):
            found.add(name)
    return found


def _as_jumps(node: sp.Basic, smooth: bool) -> list[sp.Basic]:
    """A corner or a new environment as a jump, since these too can bound a pulse. Other nodes stay."""
    if isinstance(node, sp.Abs) or (smooth and isinstance(node, sp.exp | sp.tanh | sp.cosh | sp.erf | sp.atan)):
        return [sp.sign(node.args[0], evaluate=False)]
    if isinstance(node, sp.Min | sp.Max):
        return [sp.sign(a - b, evaluate=False) for a, b in combinations(node.args, 2)]
    if isinstance(node, Environment):
        return [sp.floor(node.args[0], evaluate=False)]
    return [node]


def _turning_points(steps: Steps, marks: list[sp.Expr], time: sp.Symbol) -> Routine:
    """Marks where the argument of a mark turns round: `sin(t) > 0.9999` is the same on both sides of its pulse."""
    barred = _dependents(steps, [name for name, value in steps.items() if _lacks_derivative(value)])
    arguments = [m.args[0] for m in marks if not _lacks_derivative(m) and not symbols_of(m) & barred]
    rates, _ = Routine.of(steps, arguments).jacobian([time])
    timed = _dependents(dict(rates.steps), [time])
    return Routine(rates.steps, tuple(sp.sign(s, evaluate=False) for s in rates.outputs if symbols_of(s) & timed))


def _lacks_derivative(expr: sp.Expr) -> bool:
    """Whether the derivative would need a function that the user has not given, or that some language lacks."""
    return any(as_call(node) or isinstance(node, Environment | sp.gamma | sp.factorial) for node in nodes([expr]))
