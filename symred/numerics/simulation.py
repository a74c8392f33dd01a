"""`simulate`, and the trajectories that it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import numpy as np
import sympy as sp

from symred import bounds
from symred.errors import MissingValueError, ModelError, NumericalError, warn
from symred.model.flow import Model
from symred.model.general import any_size
from symred.model.mapping import SymbolMap
from symred.model.values import Binding
from symred.numerics.course import Change, Course, follow
from symred.numerics.description import System
from symred.numerics.functions import NumericSystem, Values, lambdify
from symred.numerics.stages import earlier_loss, original_states
from symred.numerics.start import arrival
from symred.printing.names import listing
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel
from symred.solvers.tolerances import HUGE, RTOL

POINTS = 501


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory(Mapping[Any, np.ndarray]):
    """`t` is slow time. Index it by any state, global variable, abbreviation or parameter."""

    t: np.ndarray
    variables: tuple[sp.Symbol, ...]  # of the system that was run
    series: SymbolMap[np.ndarray]  # those, and every state of the full model
    model: AnyModel
    params: SymbolMap[float]
    totals: SymbolMap[sp.Expr]  # global variables that the model does not declare
    changes: tuple[Change, ...] = ()  # of a reduction's branch

    __hash__ = None  # type: ignore[assignment]
    __eq__ = object.__eq__

    def __post_init__(self) -> None:
        for values in (self.t, *self.series.values()):
            values.flags.writeable = False

    def __getitem__(self, key: Any) -> np.ndarray:
        if key in self.series or (key not in self._named and key not in self.params):
            return self.series[key]
        model, named = self.model, self._named
        if key not in named:
            return np.full(len(self.t), self.params[key])
        variables = [x for x in self.series if x not in named]
        states = np.array([self.series[x] for x in variables]).reshape(-1, len(self.t))
        return Binding(model, self.params).formulas(named, [named.symbol(key)], variables)(self.t, states)[0]

    @cached_property
    def _named(self) -> SymbolMap[sp.Expr]:
        return SymbolMap({**{k: self.model.for_numerics(v) for k, v in self.model.definitions.items()}, **self.totals})

    def __iter__(self) -> Iterator[sp.Symbol]:
        return iter(dict.fromkeys([*self.series, *self.model.globals, *self.totals]))

    def __len__(self) -> int:
        return len(list(iter(self)))

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        return self.model.states

    @property
    def discrete(self) -> bool:
        return self.model.discrete

    def __repr__(self) -> str:
        last = listing((f"{x} = {values[-1]:.6g}" for x, values in self.series.items()), 12)
        changes = f". It {listing(self.changes)}" if self.changes else ""
        return f"Trajectory at {len(self.t)} times from t = {self.t[0]:g} to {self.t[-1]:g}, ending at {last}{changes}"


def on_arrays(name: str) -> Callable[..., Any]:
    """The counterpart of a function for symbolic sizes, whose sparse matrices are slow to import."""
    return lambda *args, **options: getattr(import_module("symred.numerics.general.runs"), name)(*args, **options)


@bounds.shallow
@any_size(on_arrays("simulate"))
def simulate(
    system: System,
    until: float | None = None,
    *,
    params: Values = None,
    initial: Values = None,
    times: Any = None,
    repeat: int | None = None,
    rtol: float = RTOL,
    atol: float | None = None,
) -> Trajectory:
    """Run a model or a reduction from t = 0. A reduction follows the attracting branch, and warns where it fails.

    Args:
        system: a model or a reduction. A reduction starts where its initial layer leaves the slow variables.
        until: the horizon in slow time, if not the model's own.
        params, initial: other values for parameters, and for states or a reduction's global variables.
        times: at which to report; by default 501 even ones, or each step of a map.
        repeat: another number of fast steps in each generation of a map.
        rtol, atol: the solver's tolerances. By default atol follows the initial state.

    Returns:
        A trajectory with the times `t` and any `changes` of branch. Index it by any state or abbreviation.

    Example:
        >>> import symred as sr
        >>> run = sr.simulate(sr.parse("x' = -x"), 1, initial={"x": 1})
        >>> print(run["x"][-1].round(6))
        0.367879
    """
    numeric = lambdify(system, params=params, initial=initial, repeat=repeat)
    grid = time_grid(numeric, until, times)
    _warn_of_fast_flags(system)
    course = from_the_start(numeric, grid, rtol, atol)
    for message in course.warnings:
        warn(message)
    if course.failure:
        raise NumericalError(f"{course.failure} Check the equations and values, or stop earlier with until=.")
    result = trajectory(course, grid)
    if numeric.earlier:
        for message in earlier_loss(numeric, np.array([result[x] for x in numeric.states]), grid):
            warn(message)
    return result


def _warn_of_fast_flags(system: System) -> None:
    if isinstance(system, Model) and system.marked_by_sbml and (fast := [r.name for r in system.reactions if r.fast]):
        warn(
            f'The file has fast="true" on {listing(fast)}, which means always at equilibrium, but this run takes every '
            "reaction at its written rate. For what the file means, simulate sr.reduce(model). For the written "
            "rates, load it with fast_reactions=[]."
        )


def from_the_start(numeric: NumericSystem, times: np.ndarray, rtol: float = RTOL, atol: float | None = None) -> Course:
    astray = arrival(numeric) if numeric.reduction else ""
    course = follow(numeric, numeric.start, times, rtol, atol, pinned=bool(astray))
    course.warnings[:0] = [astray] if astray else []
    return course


def time_grid(numeric: Any, until: float | None, times: Any) -> np.ndarray:
    if times is not None:
        try:
            grid = np.array(times, dtype=float)
        except (TypeError, ValueError):
            grid = np.empty(0)
        if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all() or grid[0] < 0 or (np.diff(grid) < 0).any():
            raise ModelError("times must be a list of numbers that rise from 0 or later.")
        if numeric.discrete and abs(grid / numeric.step - np.rint(grid / numeric.step)).max() > 1e-6:
            raise ModelError(f"A map is known only at whole steps: times must be multiples of {numeric.step:g}.")
        return grid
    plain = isinstance(until, float | int) and 0 < until < HUGE
    horizon = until if plain else numeric.model.with_values(until=until).until
    if horizon is None:
        raise MissingValueError("The horizon is missing. Add `until 10`, or pass until= or --until.")
    if not numeric.discrete:
        return np.linspace(0.0, horizon, POINTS)
    if not numeric.step > 0:
        raise ModelError(f"{numeric.model.eps} must be positive, since it is the time that one step takes.")
    bounds.check("steps", horizon / numeric.step, f"The simulation would take {horizon / numeric.step:.3g} steps")
    return np.arange(int(horizon / numeric.step + 1e-6) + 1) * numeric.step


def trajectory(course: Course, times: np.ndarray, totals: Mapping[sp.Symbol, sp.Expr] | None = None) -> Trajectory:
    first = course.orbits[0]
    numeric, states = first.system, _full_states(course, times)
    series = dict(zip(numeric.states, states, strict=True))
    series |= original_states(numeric, partial(_full_states, course), times)
    if numeric.reduction and isinstance(before := numeric.reduction.before, Reduction):  # totals that laws replace
        totals = {y: quantity for y, quantity in before.globals.items() if y not in numeric.variables}
    slow = course.along(partial(_slow_variables, numeric), times) if course.changes else first(times)
    series |= dict(zip(numeric.variables, slow, strict=True))
    if numeric.reduction is None and numeric.description.roots:
        series |= dict(zip(numeric.description.roots, first.along(numeric.roots, times), strict=True))
    named = SymbolMap(series), numeric.model, numeric.params, SymbolMap(totals or {})
    return Trajectory(times, numeric.variables, *named, tuple(course.changes))


def _slow_variables(first: NumericSystem, other: NumericSystem) -> Callable[..., np.ndarray]:
    """Those of the first branch, on another one."""
    if other.variables == first.variables:
        return lambda t, u: u[: len(first.variables)]
    return lambda t, u: first.project(t, other.lift(t, u))


def _full_states(course: Course, times: np.ndarray) -> np.ndarray:
    first = course.orbits[0]
    numeric = first.system
    if numeric.reduction is None:
        return first(times)
    if numeric.description.after is None:
        return course.along(lambda system: system.lift, times)
    # A generation ends with the slow step, taken from the fast equilibrium of the generation before.
    states = course.along(lambda system: system.advance, np.maximum(times - 1, 0))
    given = all(x in numeric.values for x in numeric.states)
    same = given and np.allclose(numeric.project(0.0, numeric.initial), first.points[0], rtol=1e-12, atol=0)
    states[:, times == 0] = numeric.initial[:, None] if same else first.along(numeric.lift, np.zeros(1))
    return states
