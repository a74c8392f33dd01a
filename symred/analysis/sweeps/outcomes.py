"""What a sweep finds at each point of its grid."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symred import bounds
from symred.analysis.equilibria.listing import equilibria
from symred.analysis.sweeps.batches import doubtful, orbits
from symred.errors import MissingValueError, SymredError, recording, silenced, warn
from symred.model.mapping import SymbolMap
from symred.numerics.comparison import Pair
from symred.numerics.description import System
from symred.numerics.functions import NumericSystem, lambdify
from symred.numerics.simulation import from_the_start, time_grid, trajectory
from symred.reduction.result import Reduction
from symred.solvers.spectra import margins
from symred.solvers.tolerances import BATCH, RTOL

OUTCOMES = ("final", "persistence", "error", "stability")
UNDECIDED = "undecided"
STRETCHES = (1, 4, 16, 64)  # of the horizon, until it is plain what persists
WIDEST = 40  # variables; the banded Jacobian of a batch costs two evaluations for each

Point = Mapping[sp.Symbol, Any]


class Record(NamedTuple):
    value: Any = None
    warnings: tuple[str, ...] = ()
    failure: str = ""


def failure_of(problem: BaseException) -> str:
    return str(problem) if isinstance(problem, SymredError) else f"{type(problem).__name__}: {problem}"


def _attempt(work: Callable[[], Any]) -> Record:
    with recording() as messages:
        try:
            return Record(work(), tuple(dict.fromkeys(messages)))
        except Exception as problem:  # whatever it is, it is recorded as this point's failure
            return Record(None, tuple(messages), failure_of(problem))


@dataclass(frozen=True)
class Job:
    """Called with some points, in this process or another, it gives a record for each."""

    system: System
    outcome: str | Callable[..., Any]
    roles: Mapping[sp.Symbol, str]  # of each axis: "parameter", "function", "state", "total" or "repeat"
    params: Mapping[Any, Any]
    initial: Mapping[Any, Any]
    until: float | None
    repeat: int | None
    variables: tuple[sp.Symbol, ...]
    limits: bounds.Limits

    def __call__(self, points: Sequence[Point]) -> list[Record]:
        with bounds.limits(**asdict(self.limits)), silenced():  # warnings go into the records
            if callable(self.outcome):
                return [_attempt(partial(self._own, self.outcome, point)) for point in points]
            if self.outcome == "stability":
                return [_attempt(partial(self._stability, point)) for point in points]
            if self.outcome == "error":
                pair = self._pair(points[0]) if self.rebinds else None
                return [_attempt(partial(self._error, pair, point)) for point in points]
            runs = _Runs(self, points)
            return runs.final() if self.outcome == "final" else runs.persistence()

    def values(self, point: Point) -> dict[str, Any]:
        """The keywords that put a function such as `simulate` at this point."""
        found: dict[str, Any] = {"params": dict(self.params), "initial": dict(self.initial)}
        found |= {"repeat": self.repeat} if self.repeat is not None else {}
        for name, value in point.items():
            if self.roles[name] == "repeat":
                found["repeat"] = value
            else:
                found["initial" if self.roles[name] in ("state", "total") else "params"][name.name] = value
        return found

    @property
    def rebinds(self) -> bool:
        """Whether the points differ only in numbers that need nothing recompiled."""
        model = self.system.full if isinstance(self.system, Reduction) else self.system
        return not model.limits and not {"function", "repeat"} & set(self.roles.values())

    def _own(self, function: Callable[..., Any], point: Point) -> Any:
        return function(self.system, **self.values(point), **({} if self.until is None else {"until": self.until}))

    def _stability(self, point: Point) -> dict[str, Any]:
        found = equilibria(self.system, **self.values(point))
        if any(equilibrium.hyperbolic is None for equilibrium in found):
            raise MissingValueError(found.notes[-1])
        if any(not equilibrium.hyperbolic for equilibrium in found):
            warn("An equilibrium is not hyperbolic, and is not counted as stable.")
        leading = [margins(np.array(e.eigenvalues), self.system.discrete)[0] for e in found if e.eigenvalues]
        return {
            "stable": sum(bool(equilibrium.stable) for equilibrium in found),
            "equilibria": len(found),
            "margin": -min(leading, default=np.nan),
            "complete": found.complete,
        }

    def _pair(self, point: Point) -> Pair:
        assert isinstance(self.system, Reduction)
        values = self.values(point)
        return Pair.of(self.system, values["params"], values["initial"], values.get("repeat"), "manifold")

    def _error(self, pair: Pair | None, point: Point) -> dict[str, float]:
        pair = self._pair(point) if pair is None else pair.with_params(dict(point))
        times = time_grid(pair.reduced, self.until, None)
        found = pair.compare(times, "manifold" if pair.reduced.given_totals else "given", BATCH)
        if found.full.t[-1] < times[-1]:  # the error over part of the run would pass for that over all of it
            raise SymredError(" ".join(found.warnings))
        for message in found.warnings:
            warn(message)
        return {"error": found.error, **{x.name: error for x, error in found.errors.items() if x.name != "error"}}


class _Runs:
    """Simulations at some points: together where that is possible, and otherwise one by one."""

    def __init__(self, job: Job, points: Sequence[Point]) -> None:
        self.job, self.points = job, points
        self.base = lambdify(job.system, **job.values(points[0])) if job.rebinds else None

    def final(self) -> list[Record]:
        names = [name.name for name in self.job.variables]
        found = self.courses(range(len(self.points)), 1)
        return [r if r.failure else r._replace(value=dict(zip(names, r.value[:, -1], strict=True))) for r in found]

    def persistence(self) -> list[Record]:
        records = dict.fromkeys(range(len(self.points)), Record())
        undecided = list(records)
        for stretch in STRETCHES:
            runs, undecided = dict(zip(undecided, self.courses(undecided, stretch), strict=True)), []
            for i, run in runs.items():
                if not run.failure:
                    records[i] = run._replace(value=fates(self.job.variables, run.value))
                    undecided += [i] * (records[i].value["persisting"] == UNDECIDED)
                else:  # beyond the user's own horizon, that leaves the point undecided
                    records[i] = run if stretch == 1 else Record(records[i].value, (*run.warnings, run.failure))
        for i in undecided:
            unsettled = f"It is not plain what persists after {STRETCHES[-1]} times the horizon. Raise until."
            records[i] = records[i]._replace(warnings=(*records[i].warnings, unsettled))
        return list(records.values())

    def courses(self, which: Sequence[int], stretch: int) -> list[Record]:
        """For each of these points, the job's variables over time."""
        # If the batch fails as a whole, each point is run alone and meets the cause itself.
        together = _attempt(partial(self._together, which, stretch)).value or {}
        return [Record(together[i]) if i in together else _attempt(partial(self._alone, i, stretch)) for i in which]

    def _times(self, numeric: NumericSystem, stretch: int) -> np.ndarray:
        """Unevenly spread, so that they keep step with no cycle."""
        horizon = time_grid(numeric, self.job.until, None)[-1] * stretch
        count = 1200 if self.job.outcome == "persistence" else 100
        shares = np.concatenate([[0.0], (np.arange(count) + np.random.default_rng(0).random(count)) / count, [1.0]])
        if numeric.discrete:
            return np.unique(np.rint(shares * horizon / numeric.step)) * numeric.step
        return shares * horizon

    def _at(self, i: int) -> NumericSystem:
        if self.base is None:
            return lambdify(self.job.system, **self.job.values(self.points[i]))
        return self.base.with_params(self.points[i])

    def _alone(self, i: int, stretch: int) -> np.ndarray:
        numeric = self._at(i)
        times = self._times(numeric, stretch)
        course = from_the_start(numeric, times, RTOL)
        for message in (*course.warnings, *(f"The reduction {change}." for change in course.changes)):
            warn(message)
        if course.failure:
            raise SymredError(course.failure)
        series = trajectory(course, times)
        return np.array([np.broadcast_to(series[name], times.shape) for name in self.job.variables])

    def _together(self, which: Sequence[int], stretch: int) -> dict[int, np.ndarray]:
        base = self.base
        if base is None or len(which) < 2 or base.description.roots or not 0 < len(base.variables) <= WIDEST:
            return {}
        if base.discrete and base.model.eps in self.job.roles:  # the points would take different numbers of steps
            return {}
        columns = {name: np.array([self.points[i][name] for i in which], dtype=float) for name in self.job.roles}

        def systems(live: np.ndarray) -> NumericSystem:
            return base.with_params({name: column[live] for name, column in columns.items()})

        whole, times = systems(np.arange(len(which))), self._times(base, stretch)
        marks = base.description.switches.in_time
        if marks and not base.discrete and whole.function(marks).varies:  # each point has switches of its own
            return {}
        before = np.maximum(times - 1, 0) if base.description.after else times
        every = np.union1d(times, before)
        found = orbits(systems, self._starts(whole, which), every)
        y, earlier = (found[:, np.searchsorted(every, t)] for t in (times, before))
        sound = np.isfinite(y).all(axis=(0, 1)) & ~doubtful(whole, times, np.nan_to_num(y))
        states = whole.advance(before[:, None], earlier) if base.description.after else whole.lift(times[:, None], y)
        values = self._observed(whole, times, dict(zip(whole.states + whole.variables, [*states, *y], strict=True)))
        return {i: values[:, :, k] for k, i in enumerate(which) if sound[k]}

    def _starts(self, whole: NumericSystem, which: Sequence[int]) -> np.ndarray:
        return whole.start.reshape(len(whole.variables), -1) + np.zeros(len(which))

    def _observed(self, whole: NumericSystem, times: np.ndarray, series: dict[sp.Symbol, np.ndarray]) -> np.ndarray:
        model = whole.model
        named = SymbolMap({k: model.in_slow_time(v) for k, v in model.definitions.items() if k not in series})
        return whole.formulas(named, self.job.variables, list(series))(times[:, None], np.array(list(series.values())))


def fates(names: Sequence[sp.Symbol], course: np.ndarray) -> dict[str, Any]:
    """Which variables persist, from the second and last quarters of their course. Each must have settled or gone."""
    sizes, count = abs(course), course.shape[1]
    early, late = sizes[:, count // 4 : count // 2 + 1], sizes[:, 3 * count // 4 :]
    high, then, peak = late.max(axis=1), early.max(axis=1), sizes.max(axis=1)
    overlap = np.maximum(np.minimum(high, then) - np.maximum(late.min(axis=1), early.min(axis=1)), 0)  # of a cycle
    # A rare variable that is on the rise is invading, unless it is so rare as to be the solver's noise.
    gone = (high <= 1e-12 * peak) | (high <= 1e-8 * peak) & (late[:, -1] <= late[:, 0]) & (high < then)
    settled = abs(high - then) <= 1e-4 * high + 0.02 * overlap
    unbounded = (high > 1e6 * sizes[:, 0].max()) & (high > then)
    lasting = ~gone & (settled | unbounded) & (count > 8)
    if not (gone | lasting).all():
        return {"persisting": UNDECIDED, **dict.fromkeys(map(str, names))}
    label = ", ".join(str(name) for name, lasts in zip(names, lasting, strict=True) if lasts) or "none"
    return {"persisting": label, **dict(zip(map(str, names), lasting.tolist(), strict=True))}
