"""`simulate` and `compare`, where sizes are symbols."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symred.algebra.indexed import Family
from symred.errors import ModelError, NumericalError, warn
from symred.model.general import General, GeneralModel, general_model
from symred.model.inputs import Given
from symred.model.mapping import SymbolMap
from symred.numerics.comparison import STARTS, Comparison
from symred.numerics.general.program import Program
from symred.numerics.general.system import ArraySystem
from symred.numerics.general.validity import Reduced, initial_state
from symred.numerics.simulation import Trajectory, time_grid
from symred.reduction.general.result import GeneralReduction
from symred.solvers.problem import Settings
from symred.solvers.tolerances import RTOL


@dataclass(frozen=True, repr=False, eq=False)
class ArrayTrajectory(Trajectory):
    """Also index it by a family, as "n[i]", for an array with time along its last axis."""

    members: tuple[sp.Symbol, ...] = ()
    families: SymbolMap[np.ndarray] = field(default_factory=SymbolMap)

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.families[key] if key not in self.series and key in self.families else super().__getitem__(key)

    def __iter__(self) -> Any:
        return iter(self.series)

    @cached_property
    def _named(self) -> SymbolMap[sp.Expr]:
        return SymbolMap()

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        return self.members


def _with_values(system: General, params: Given, initial: Given, until: float | None, repeat: int | None) -> Any:
    """None if single members or totals are given, which only an ordinary model has."""
    model = general_model(system)
    if not all(map(model.has, {**(params or {}), **(initial or {})})):
        return None
    model = model.with_values(params, initial, until).with_repeat(repeat)
    return replace(system, full=model) if isinstance(system, GeneralReduction) else model


def simulate(
    system: General,
    until: float | None = None,
    *,
    params: Given = None,
    initial: Given = None,
    times: Any = None,
    repeat: int | None = None,
    rtol: float = RTOL,
    atol: float | None = None,
) -> Any:
    if (system := _with_values(system, params, initial, until, repeat)) is None:
        return NotImplemented
    if isinstance(system, GeneralModel):
        numeric = full_system(system)
        run, failure = _run(numeric, initial_state(numeric), _grid(numeric, times), Settings(rtol, atol))
    else:
        reduced = Reduced(system)
        run, failure, doubts = _reduced_run(reduced, _grid(reduced, times), Settings(rtol, atol))
        for message in doubts:
            warn(message)
    if failure:
        raise NumericalError(f"{failure} Check the equations and values, or stop earlier with until=.")
    return run


def compare(
    reduction: General,
    until: float | None = None,
    *,
    params: Given = None,
    initial: Given = None,
    start: str = "given",
    times: Any = None,
    repeat: int | None = None,
    rtol: float = RTOL,
) -> Any:
    if not isinstance(reduction, GeneralReduction):
        raise ModelError("Expected the result of sr.reduce. Reduce the model first.")
    if start != STARTS[0] or (reduction := _with_values(reduction, params, initial, until, repeat)) is None:
        return NotImplemented
    reduced, settings = Reduced(reduction), Settings(rtol)
    small, failure, messages = _reduced_run(reduced, _grid(reduced, times), settings)
    large, other = _run(full_system(reduction.full), reduced.initial, small.t, settings, reduced)
    if failure or other:
        raise NumericalError(f"{failure or other} Check the equations and values, or stop earlier with until=.")
    result = Comparison(reduction, large, small, 0.0, tuple(messages))
    if reduction.form.kind != "generation":
        result = result.after_layer(result.transient_over(reduced.eps * reduced.relaxation))
    for message in result.warnings:
        warn(message)
    return result


def full_system(model: GeneralModel) -> ArraySystem:
    program = Program(model)
    return ArraySystem(program, program.full | program.initial)


def _grid(numeric: ArraySystem, times: Any) -> np.ndarray:
    return time_grid(numeric, None, times)


def _run(
    numeric: ArraySystem, start: np.ndarray, times: np.ndarray, settings: Settings, reduced: Reduced | None = None
) -> tuple[ArrayTrajectory, str]:
    solution, failure = numeric.run(start, times, settings)
    parts = [(numeric.variables, states := solution(times))]
    if reduced:
        parts.append((reduced.variables, reduced.along(reduced.functions.project, times, states)))
    return _trajectory(numeric, times, parts), failure


def _reduced_run(reduced: Reduced, times: np.ndarray, settings: Settings) -> tuple[ArrayTrajectory, str, list[str]]:
    start, functions = reduced.start, reduced.functions
    reduced.rewind()
    solution, failure = reduced.run(start, times, settings)
    y, reached = solution(times), times <= solution.times[-1] * (1 + 1e-12)
    reduced.rewind()
    if reduced.reduction.form.kind == "generation":  # it ends with the slow step from the equilibrium before it
        before = np.maximum(times - 1, 0)
        states = reduced.along(lambda t, u: functions.advance(t, functions.lift(t, u)), before, solution(before))
        states[:, times == 0] = reduced.initial[:, None]
    else:
        states = reduced.along(functions.lift, times, y)
    doubts = list(reduced.doubts(times[reached], y[:, reached])) if reached.any() else []
    return _trajectory(reduced, times, [(reduced.program.states, states), (reduced.variables, y)]), failure, doubts


def _trajectory(numeric: ArraySystem, times: np.ndarray, parts: list[tuple[Any, np.ndarray]]) -> ArrayTrajectory:
    series: dict[sp.Symbol, np.ndarray] = {}
    families: dict[sp.Expr, np.ndarray] = {}
    for group, values in parts:
        for family in group:
            members = numeric.members(family)
            own, values = values[: len(members)], values[len(members) :]
            series |= zip(members, own, strict=True)
            families |= {family.member: own.reshape(*_lengths(numeric, family), len(times))}
    states = tuple(series)[: len(parts[0][1])]
    params = {sp.Symbol(name): v for name, v in numeric.program.values.items() if isinstance(v, int | float)}
    named: Any = SymbolMap(series), numeric.model, SymbolMap(params), SymbolMap()
    return ArrayTrajectory(times, tuple(numeric.names), *named, (), states, SymbolMap(families))  # type: ignore[call-arg]


def _lengths(numeric: ArraySystem, family: Family) -> list[int]:
    return [max(last - first + 1, 0) for first, last in numeric.shape(family)]
