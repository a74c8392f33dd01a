"""What a sweep finds at each point of its grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symred import bounds
from symred.analysis.dynamics import Dynamics, dynamics_of
from symred.analysis.equilibria.listing import equilibria_of
from symred.analysis.sweeps.batches import checked_steps, doubtful, orbits, warnings_of_maps
from symred.analysis.sweeps.stability import NOT_HYPERBOLIC, Anchor, Patch, tallies, tally
from symred.analysis.systems import is_forced
from symred.errors import SymredError, recording, silenced, warn
from symred.model.mapping import SymbolMap
from symred.numerics.comparison import Pair
from symred.numerics.description import System, model_of
from symred.numerics.functions import NumericSystem, lambdify
from symred.numerics.simulation import from_the_start, time_grid, trajectory
from symred.reduction.result import Reduction
from symred.solvers.spectra import excess
from symred.solvers.tolerances import BATCH, RTOL

OUTCOMES = ("final", "persistence", "error", "stability")
UNDECIDED = "undecided"
STRETCHES = (1, 4, 16, 64)  # of the horizon, until it is plain what persists
WIDEST = 40  # variables; the banded Jacobian of a batch costs two evaluations for each
FEW = 256  # points, up to which each has its own search for equilibria, and so a proof where there is one

Point = Mapping[sp.Symbol, float]
Row = Mapping[str, float | str | None]  # the quantities at a point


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
                return self._stabilities(points)
            if self.outcome == "error":
                pair = self._pair(points[0]) if self.rebinds else None
                return [_attempt(partial(self._error, pair, point)) for point in points]
            return _Runs(self, points).records()

    def values(self, point: Point) -> dict[str, Any]:
        """The keywords that put a function such as `simulate` at this point."""
        found: dict[str, Any] = {"params": dict(self.params), "initial": dict(self.initial)}
        if self.repeat is not None:
            found["repeat"] = self.repeat
        for name, value in point.items():
            if self.roles[name] == "repeat":
                found["repeat"] = value
            else:
                found["initial" if self.roles[name] in ("state", "total") else "params"][name.name] = value
        return found

    @property
    def rebinds(self) -> bool:
        """Whether the points differ only in numbers that need nothing recompiled."""
        return not model_of(self.system).limits and not {"function", "repeat"} & set(self.roles.values())

    def batch_size(self, points: Sequence[Point]) -> int:
        """As arrays many points cost little more than one. Smaller batches share out better among workers."""
        count, model = len(points), model_of(self.system)
        if self.outcome == "stability" and count > FEW and self._shares_equilibria(points[0]):
            return math.ceil(count / math.ceil(count / 2048))
        if self.outcome not in ("final", "persistence") or not self.rebinds:
            return min(max(count // 64, 1), 16)
        if model.discrete and model.eps not in self.roles:  # a step costs the same for 1 point as for 500
            return max(8192 // max(len(model.states), 4), 64)
        return min(max(count // 8, 64), 1024)

    def dynamics(self, point: Point) -> Dynamics:
        return dynamics_of(self.system, **self.values(point))

    def _own(self, function: Callable[..., Any], point: Point) -> Any:
        return function(self.system, **self.values(point), **({} if self.until is None else {"until": self.until}))

    def _shares_equilibria(self, point: Point) -> bool:
        """Whether one set of explicit equations serves all points."""
        dynamics = self.dynamics(point)
        d, starts = dynamics.description, {"state", "total"} & set(self.roles.values())
        explicit = dynamics.numeric.system is self.system and not d.roots and not is_forced(d)
        return self.rebinds and explicit and not (starts and dynamics.totals)

    def _stabilities(self, points: Sequence[Point]) -> list[Record]:
        anchors: dict[int, Anchor] = {}

        def alone(i: int) -> Row:
            dynamics = self.dynamics(points[i])
            found = equilibria_of(dynamics)
            if i in chosen:
                anchors[i] = Anchor(dynamics, found)
            if not all(e.hyperbolic for e in found):
                warn(NOT_HYPERBOLIC)
            leading = [excess(e.eigenvalues, dynamics.discrete).max() for e in found if e.eigenvalues]
            return tally([e.stable for e in found], leading, found.complete)

        patch = Patch(_columns(points))
        chosen = patch.anchors() if len(points) > FEW else []
        records = {i: _attempt(partial(alone, i)) for i in chosen}
        # If the batch fails as a whole, each point is taken alone and meets the cause itself.
        together = _attempt(partial(tallies, patch, anchors)).value if anchors else None
        records = {i: Record(*found) for i, found in (together or {}).items()} | records
        return [records.get(i) or _attempt(partial(alone, i)) for i in range(len(points))]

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


def _columns(points: Sequence[Point]) -> dict[sp.Symbol, np.ndarray]:
    return {name: np.array([point[name] for point in points], dtype=float) for name in points[0]}


class _Runs:
    """Simulations at some points: together where that is possible, and otherwise one by one."""

    def __init__(self, job: Job, points: Sequence[Point]) -> None:
        self.job, self.points = job, points
        self.base = lambdify(job.system, **job.values(points[0])) if job.rebinds else None

    def records(self) -> list[Record]:
        records = self._run(range(len(self.points)), 1)
        undecided = [i for i, record in enumerate(records) if _is_undecided(record.value)]
        for stretch in STRETCHES[1:]:
            runs = dict(zip(undecided, self._run(undecided, stretch), strict=True))
            for i, run in runs.items():  # beyond the user's own horizon, a failure leaves the point undecided
                records[i] = Record(records[i].value, (*run.warnings, run.failure)) if run.failure else run
            undecided = [i for i, run in runs.items() if _is_undecided(run.value)]
        for i in undecided:
            unsettled = f"It is not plain what persists after {STRETCHES[-1]} times the horizon. Raise until."
            records[i] = records[i]._replace(warnings=(*records[i].warnings, unsettled))
        return records

    def _run(self, which: Sequence[int], stretch: int) -> list[Record]:
        # If the batch fails as a whole, each point is run alone and meets the cause itself.
        together = _attempt(partial(self._together, which, stretch)).value or {}
        return [together.get(i) or _attempt(partial(self._alone, i, stretch)) for i in which]

    def _outcome(self, course: np.ndarray) -> Row:
        """From the job's variables over time."""
        names = [name.name for name in self.job.variables]
        return dict(zip(names, course[:, -1], strict=True)) if self.job.outcome == "final" else fates(names, course)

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

    def _alone(self, i: int, stretch: int) -> Row:
        numeric = self._at(i)
        times = self._times(numeric, stretch)
        course = from_the_start(numeric, times, RTOL)
        for message in (*course.warnings, *(f"The reduction {change}." for change in course.changes)):
            warn(message)
        if course.failure:
            raise SymredError(course.failure)
        series = trajectory(course, times)
        return self._outcome(np.array([np.broadcast_to(series[name], times.shape) for name in self.job.variables]))

    def _together(self, which: Sequence[int], stretch: int) -> dict[int, Record]:
        base = self.base
        if base is None or len(which) < 2 or base.description.roots or not 0 < len(base.variables) <= WIDEST:
            return {}
        if base.discrete and base.model.eps in self.job.roles:  # the points would take different numbers of steps
            return {}
        columns = _columns([self.points[i] for i in which])

        def systems(live: np.ndarray) -> NumericSystem:
            return base.with_params({name: column[live] for name, column in columns.items()})

        whole, times = systems(np.arange(len(which))), self._times(base, stretch)
        marks = base.description.switches.in_time
        if marks and not base.discrete and whole.function(marks).varies:  # each point has switches of its own
            return {}
        before = np.maximum(times - 1, 0) if base.description.after else times
        checked = checked_steps(base, times[-1]) if base.discrete and base.reduction else times[:1]
        every = np.unique(np.concatenate([times, before, checked]))
        found = orbits(systems, self._starts(whole, which), every)
        y, earlier, steps = (found[:, np.searchsorted(every, t)] for t in (times, before, checked))
        states = whole.advance(before[:, None], earlier) if base.description.after else whole.lift(times[:, None], y)
        values = self._observed(whole, times, dict(zip(whole.states + whole.variables, [*states, *y], strict=True)))
        sound = np.isfinite(y).all(axis=(0, 1)) & np.isfinite(states).all(axis=(0, 1))
        rows = {k: self._outcome(values[:, :, k]) for k in range(len(which)) if sound[k]}
        doubts = doubtful(whole, times, np.nan_to_num(y))
        records = {which[k]: Record(row) for k, row in rows.items() if not doubts[k]}
        # A flow in doubt runs alone, to find when it fails. An undecided point gets the warnings of its longer run.
        maps = [k for k in rows if base.discrete and doubts[k] and (y[:, 0, k] >= 0).all()]
        asked = [k for k in maps if stretch == STRETCHES[-1] or not _is_undecided(rows[k])]
        messages = warnings_of_maps(systems, np.array(asked), checked, steps) if asked else {}
        return records | {which[k]: Record(rows[k], tuple(messages.get(k, ()))) for k in maps}

    def _starts(self, whole: NumericSystem, which: Sequence[int]) -> np.ndarray:
        return whole.start.reshape(len(whole.variables), -1) + np.zeros(len(which))

    def _observed(self, whole: NumericSystem, times: np.ndarray, series: dict[sp.Symbol, np.ndarray]) -> np.ndarray:
        model = whole.model
        named = SymbolMap({k: model.in_slow_time(v) for k, v in model.definitions.items() if k not in series})
        return whole.formulas(named, self.job.variables, list(series))(times[:, None], np.array(list(series.values())))


def _is_undecided(row: Row | None) -> bool:
    return row is not None and row.get("persisting") == UNDECIDED


def fates(names: Sequence[str], course: np.ndarray) -> Row:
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
        return {"persisting": UNDECIDED, **dict.fromkeys(names)}
    label = ", ".join(compress(names, lasting)) or "none"
    return {"persisting": label, **dict(zip(names, lasting.tolist(), strict=True))}
