"""`sweep`: an outcome over a grid of parameters or initial states."""

from __future__ import annotations

import itertools
import math
import numbers
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import calls_in
from symred.analysis.equilibria.point import FORCED
from symred.analysis.findings import paragraph
from symred.analysis.sweeps.outcomes import OUTCOMES, Job, Point, Record, failure_of
from symred.analysis.systems import Name, Names
from symred.errors import ModelError, warn
from symred.model.general import any_size
from symred.model.mapping import SymbolMap, name_of
from symred.numerics.description import System, model_of
from symred.numerics.functions import Values, lambdify
from symred.numerics.simulation import time_grid
from symred.printing.names import listing
from symred.progress import track
from symred.reduction.result import Reduction

Index = tuple[int, ...]
QUEUED = 512  # batches with the executor at one time


@dataclass(frozen=True, repr=False, eq=False)
class Sweep:
    """Each array has one axis for each of `axes`. At a failed point it holds NaN, or None if it is not of numbers."""

    system: System
    outcome: str
    axes: SymbolMap[np.ndarray]
    quantities: SymbolMap[np.ndarray]  # also as sweep[name]
    failures: Mapping[Index, str]
    warnings: Mapping[Index, tuple[str, ...]]

    def __post_init__(self) -> None:
        for array in (*self.axes.values(), *self.quantities.values()):
            array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __getitem__(self, name: Name) -> np.ndarray:
        return self.quantities[name]

    @property
    def shape(self) -> Index:
        return tuple(map(len, self.axes.values()))

    @property
    def values(self) -> np.ndarray:
        """The first of `quantities`."""
        return next(iter(self.quantities.values()))

    @property
    def failed(self) -> np.ndarray:
        """True at each point that failed."""
        return np.array([index in self.failures for index in np.ndindex(self.shape)]).reshape(self.shape)

    def point(self, index: Index | int) -> SymbolMap[float]:
        """The value on each axis at this place of the arrays."""
        places = index if isinstance(index, tuple) else (index,)
        return SymbolMap({name: axis[i].item() for (name, axis), i in zip(self.axes.items(), places, strict=True)})

    def _troubles(self) -> list[str]:
        found = []
        for what, messages in (("failed", self.failures), ("gave warnings", self.warnings)):
            for index, message in itertools.islice(messages.items(), 1):
                place = ", ".join(f"{name} = {value:.6g}" for name, value in self.point(index).items())
                first = message if isinstance(message, str) else message[0]
                found.append(f"{len(messages)} of {math.prod(self.shape)} points {what}. At {place}: {first}")
        return found

    def __repr__(self) -> str:
        axes = listing(f"{name} ({len(a)} from {a[0]:.6g} to {a[-1]:.6g})" for name, a in self.axes.items())
        rows = [f"{name}: {_summary(array[~self.failed])}" for name, array in self.quantities.items()]
        rows = rows[: 1 if self.outcome in ("persistence", "error") else 12]
        return paragraph(f"Sweep of {self.outcome} over {axes}", [*rows, *self._troubles()])


def _summary(values: np.ndarray) -> str:
    if values.dtype.kind == "f":
        finite = values[np.isfinite(values)]
        return f"from {finite.min():.4g} to {finite.max():.4g}" if len(finite) else "no values"
    if not all(isinstance(value, str | numbers.Number | np.bool_ | None) for value in values):
        return f"{len(values)} objects"
    counts = Counter(map(str, values)).most_common()
    return "; ".join([f"{label} at {count}" for label, count in counts[:8]] + (["..."] if len(counts) > 8 else []))


@bounds.shallow
@any_size()
def sweep(
    system: System,
    grid: Mapping[Any, Iterable[float]],
    outcome: str | Callable[..., Any] = "final",
    *,
    until: float | None = None,
    params: Values = None,
    initial: Values = None,
    repeat: int | None = None,
    variables: Names | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Sweep:
    """An outcome at every point of a grid of parameters or initial states.

    Args:
        system: a model or a reduction.
        grid: the values for each name. Every combination is a point.
        outcome: "final" (the state at the horizon), "persistence", "error" (of a reduction), "stability" (the
            number of stable equilibria), or a function, called as `outcome(system, params=..., initial=...)`.
        until, params, initial, repeat: as in `simulate`, the same at every point.
        variables: those that "final" and "persistence" look at.
        executor: a `concurrent.futures.Executor` or a Dask client to share the points out.
        progress: whether a terminal shows a bar.

    Returns:
        Arrays with an axis for each name: `values`, or `result[name]`. Failed points are in `failures`.

    Example:
        >>> import symred as sr
        >>> sr.sweep(sr.parse("x' = x*(r - x)"), {"r": [-1, 1]}, "stability")["equilibria"]
        array([1, 2])
    """
    if not callable(outcome) and not (isinstance(outcome, str) and outcome in OUTCOMES):
        raise ModelError(f"outcome must be a function or one of {listing(map(repr, OUTCOMES))}, not {outcome!r}.")
    roles, axes = _axes(system, grid)
    params, initial, names = _without(params, axes), _without(initial, axes), _variables(system, outcome, variables)
    job = Job(system, outcome, roles, params, initial, until, repeat, names, bounds.current())
    points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*(a.tolist() for a in axes.values()))]
    _check(job, points[0])
    records = dict(track(_records(job, points, _executor(executor, job)), "Sweeping", len(points), progress))
    result = _assembled(job, axes, [records[i] for i in range(len(points))])
    if troubles := result._troubles():
        warn(" ".join([*troubles, "See .failures and .warnings."]))
    return result


def _axes(system: System, grid: Mapping[Any, Iterable[float]]) -> tuple[dict[sp.Symbol, str], SymbolMap[np.ndarray]]:
    model = model_of(system)
    if not isinstance(grid, Mapping) or not grid:
        raise ModelError("The grid maps names to lists of values, such as {'a': [1, 2], 'x': np.linspace(0, 1, 5)}.")
    kinds = {
        "repeat": [sp.Symbol("repeat")] if model.discrete and getattr(model, "fast", None) else [],
        "function": [*(sp.Symbol(call.name) for call in calls_in(model.expressions)), *model.functions],
        "parameter": [*model.parameters, *model.params],
        "total": list(system.globals) if isinstance(system, Reduction) else [],
        "state": list(model.states),
    }
    known = SymbolMap({name: role for role, names in kinds.items() for name in names})
    roles, axes = {}, {}
    for key, values in grid.items():
        if (name := known.symbol(key)) is None:
            if key in model.globals:
                raise ModelError(f"{key} is a global variable, and the full model starts from its states. Sweep those.")
            raise ModelError(f"There is no parameter or state {name_of(key)}. There are: {listing(known, 30)}.")
        if name in axes:
            raise ModelError(f"The grid has {name} twice.")
        roles[name], axes[name] = known[name], _axis(name, values, known[name] == "repeat")
    count = math.prod(map(len, axes.values()))
    bounds.check("steps", count, f"The grid has {count:,} points", "Make it coarser.")
    return roles, SymbolMap(axes)


def _axis(name: sp.Symbol, values: Iterable[float], whole: bool) -> np.ndarray:
    try:
        axis = np.array(list(values) if not isinstance(values, str) else None, dtype=float)
    except (TypeError, ValueError):
        axis = np.empty(0)
    if axis.ndim != 1 or not len(axis) or not np.isfinite(axis).all():
        raise ModelError(f"The values of {name} in the grid must be a list of finite numbers. For one, use params=.")
    if whole and ((axis < 1) | (axis % 1 != 0)).any():
        raise ModelError("The values of repeat in the grid must be positive whole numbers.")
    return axis.astype(int) if whole else axis


def _without(given: Values, axes: SymbolMap[np.ndarray]) -> dict[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"Values are given as a mapping, such as {{'a': 1}}, not as {given!r}.")
    return {key: value for key, value in (given or {}).items() if key not in axes}


def _variables(system: System, outcome: str | Callable[..., object], names: Names | None) -> tuple[sp.Symbol, ...]:
    model = model_of(system)
    own = tuple(system.compact.equations) if isinstance(system, Reduction) else model.states
    if names is None:
        if outcome == "persistence" and isinstance(system, Reduction):
            return tuple(y for y in own if y not in system.constants) or model.states
        return own if outcome == "persistence" else tuple(dict.fromkeys([*own, *model.states, *model.globals]))
    if outcome not in ("final", "persistence"):
        raise ModelError("variables goes only with the outcomes 'final' and 'persistence'.")
    known = SymbolMap(dict.fromkeys([*model.states, *model.definitions, *own]))
    names = [names] if isinstance(names, str | sp.Basic) else list(names)
    if not names or any(name not in known for name in names):
        raise ModelError(f"variables must name some of {listing(known, 30)}, not {names}.")
    return tuple(known.symbol(name) for name in names)


def _check(job: Job, point: Point) -> None:
    """Raise now what would be wrong at every point."""
    values = job.values(point)
    if callable(job.outcome):
        return
    if job.outcome == "error" and not isinstance(job.system, Reduction):
        raise ModelError("The outcome 'error' is that of a reduction. Pass the result of sr.reduce.")
    if job.outcome == "stability":
        job.dynamics(point).require_autonomous(FORCED)
        return
    numeric = lambdify(job.system, **values)
    time_grid(numeric, job.until, None)
    if numeric.reduction is None or job.outcome == "error" and not numeric.given_totals:
        numeric.require(numeric.states)
    elif len(numeric.reduction.branch.conserved) == len(numeric.variables):
        numeric.start  # noqa: B018  (says what is missing)


def _executor(executor: Executor | None, job: Job) -> Executor | None:
    executor = executor.get_executor() if executor and hasattr(executor, "get_executor") else executor  # a Dask client
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(job)
        except (pickle.PicklingError, AttributeError, TypeError) as problem:
            raise ModelError(
                f"A process pool cannot be sent this sweep: {problem}. Define its functions with def, at the top "
                "level of a module."
            ) from None
    return executor


def _records(job: Job, points: Sequence[Point], executor: Executor | None) -> Iterator[tuple[int, Record]]:
    """The batches are the same with any executor, and so are the results."""
    size = job.batch_size(points)
    batches = [range(i, min(i + size, len(points))) for i in range(0, len(points), size)][::-1]
    if executor is None:
        for batch in reversed(batches):
            yield from zip(batch, job([points[i] for i in batch]), strict=True)
        return
    running: dict[Future[list[Record]], range] = {}
    try:
        while batches or running:
            while batches and len(running) < QUEUED:
                batch = batches.pop()
                running[_submitted(executor, job, [points[i] for i in batch])] = batch
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                batch = running.pop(future)
                try:
                    found = future.result()
                except Exception as problem:  # the worker died, or could not send the results back
                    if len(batch) > 1 and not isinstance(problem, BrokenExecutor):
                        batches += [range(i, i + 1) for i in batch]
                        continue
                    found = [Record(failure=f"The executor gave no result. {failure_of(problem)}")] * len(batch)
                yield from zip(batch, found, strict=True)
    finally:
        for future in running:
            future.cancel()


def _submitted(executor: Executor, job: Job, points: list[Point]) -> Future[list[Record]]:
    try:
        return executor.submit(job, points)
    except RuntimeError as problem:  # broken, or shut down: what has come back so far is kept
        refused: Future[list[Record]] = Future()
        refused.set_exception(BrokenExecutor(str(problem)))
        return refused


def _assembled(job: Job, axes: SymbolMap[np.ndarray], records: list[Record]) -> Sweep:
    shape = tuple(map(len, axes.values()))
    rows = [
        {} if r.failure else {name_of(k): v for k, v in r.value.items()} if _is_row(r.value) else {"value": r.value}
        for r in records
    ]
    expected = {"final": map(str, job.variables), "persistence": ["persisting"], "error": ["error"]}
    outcome = job.outcome if isinstance(job.outcome, str) else getattr(job.outcome, "__name__", "").strip("<>")
    names = dict.fromkeys(name for row in rows for name in row) or expected.get(outcome, ["value"])
    own = SymbolMap(dict.fromkeys([*model_of(job.system).states, *job.variables]))
    columns = {own.symbol(n) or sp.Symbol(n): _column([row.get(n) for row in rows]).reshape(shape) for n in names}
    places = dict(zip(np.ndindex(shape), records, strict=True))
    failures = {index: r.failure for index, r in places.items() if r.failure}
    warnings = {index: r.warnings for index, r in places.items() if r.warnings}
    label = "a function" if outcome in ("", "lambda") else outcome
    return Sweep(job.system, label, axes, SymbolMap(columns), failures, warnings)


def _is_row(value: Any) -> bool:
    return isinstance(value, dict | SymbolMap) and bool(value)


def _column(values: list[Any]) -> np.ndarray:
    given = [value for value in values if value is not None]
    truths = [isinstance(value, bool | np.bool_) for value in given]
    if len(given) == len(values) and (all(truths) or all(isinstance(value, int | np.integer) for value in given)):
        return np.array(values)
    if not any(truths) and all(isinstance(value, numbers.Real) for value in given):
        return np.array([np.nan if value is None else value for value in values], dtype=float)
    return np.fromiter(values, dtype=object, count=len(values))
