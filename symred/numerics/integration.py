"""Orbits of flows and maps, up to the horizon or to the point where they cannot go on."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import LSODA, OdeSolver, Radau

from symred import bounds
from symred.errors import NumericalError
from symred.numerics.functions import NumericSystem
from symred.numerics.roots import RootLost
from symred.numerics.switches import sliding_switch, switch_times
from symred.printing.names import listing
from symred.printing.text import text

RTOL = 1e-10
HUGE = 1e150
MOST_JUMPS = 500
STRETCH = 2000  # steps, after which the solver's pace is looked at


@dataclass
class Orbit:
    """The solution, by the solver's own steps. `failure` says why it stops short of the horizon."""

    system: NumericSystem
    times: list[float]
    points: list[np.ndarray]
    roots: list[np.ndarray] = field(default_factory=list)  # of an implicit branch, at each point
    pieces: list[Callable[[np.ndarray], np.ndarray]] = field(default_factory=list)  # between the points
    jumps: list[float] = field(default_factory=list)  # times at which an implicit branch folded
    failure: str = ""

    @cached_property
    def _unsigned(self) -> np.ndarray:
        reduction = self.system.reduction
        signed = (reduction.aggregated if reduction else self.system.model).signed
        return np.array([x.name not in signed for x in self.system.variables], dtype=bool)

    @cached_property
    def _slack(self) -> np.ndarray:
        return 1e-9 * abs(self.points[0]).max(initial=0.0) * self._unsigned

    def is_admissible(self, y: np.ndarray) -> bool:
        return bool((y[self._unsigned] >= 0).all())

    def clipped(self, y: np.ndarray) -> np.ndarray:
        """With 0 for a state that the solver's error has taken just below it, where a power of it is undefined."""
        return np.where((y.T < 0) & (-self._slack < y.T), 0.0, y.T).T

    def add(self, t: float, y: np.ndarray) -> None:
        if self.system.description.roots:
            self.roots.append(self.system.roots(t, y))
        self.times.append(t)
        self.points.append(y)

    def cut(self, time: float, failure: str) -> None:
        point, kept = self(np.array([time]))[:, 0], int(np.searchsorted(self.times, time))
        self.times[kept:], self.points[kept:], self.failure = [time], [point], failure
        del self.pieces[kept:], self.roots[kept + 1 :]

    def _places(self, times: np.ndarray) -> np.ndarray:
        """The step in which each time lies."""
        if self.system.discrete:
            return np.rint((times - self.times[0]) / self.system.step).astype(int)
        return np.clip(np.searchsorted(self.times, times) - 1, 0, max(len(self.pieces) - 1, 0))

    def __call__(self, times: np.ndarray) -> np.ndarray:
        places = self._places(times)
        if self.system.discrete or not self.pieces:
            return np.array(self.points)[places].T
        values = np.empty((len(self.points[0]), len(times)))
        order = np.argsort(places, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(places[order])) + 1) if len(times) else ():
            values[:, group] = self.pieces[places[group[0]]](times[group])
        values[:, times == self.times[0]] = self.points[0][:, None]
        return values

    def along(self, function: Callable[..., np.ndarray], times: np.ndarray) -> np.ndarray:
        """A function of t and y at these times, on the root that the orbit had then."""
        values = self(times) if self.system.discrete else self.clipped(self(times))
        if not self.roots:
            return function(times, values)
        columns = []
        for t, y, place in zip(times, values.T, self._places(times), strict=True):
            self.system.restart(self.times[place], self.points[place], self.roots[place])
            if self.times[place] in self.jumps:  # there is no root to follow during the jump itself
                t, y = self.times[place], self.points[place]
            columns.append(function(t, y))
        return np.array(columns).T


def orbit(
    system: NumericSystem, start: np.ndarray, until: float, rtol: float = RTOL, atol: float | None = None
) -> Orbit:
    found = Orbit(system, [], [])
    found.add(0.0, np.array(start, dtype=float))
    if not np.isfinite(start).all():
        raise NumericalError(f"The initial value of {_named(system, ~np.isfinite(start))} is not a finite number.")
    if system.discrete:
        _iterate(found, until)
    else:
        _Flow(found, until, rtol, atol).run()
    return found


def _absolute(start: np.ndarray, rtol: float) -> np.ndarray:
    """Far below each variable's own size, since a rare species may recover. One that starts at 0 gets the least."""
    sizes = abs(np.asarray(start))
    if not sizes.any():
        return np.full(len(sizes), 1e-6 * rtol)
    return 1e-4 * rtol * np.maximum(np.where(sizes > 0, sizes, sizes[sizes > 0].min()), 1e-9 * sizes.max())


def _named(system: NumericSystem, which: np.ndarray) -> str:
    return listing(v for v, chosen in zip(system.variables, which, strict=True) if chosen)


def _iterate(found: Orbit, until: float) -> None:
    system, step = found.system, found.system.step
    count = int(until / step + 1e-6)
    work = count * ((system.model.repeat or 1) if system.description.fast else 1)
    bounds.check("steps", work, f"The simulation would take {work:,} steps", "Shorten it.")
    for n in range(count):
        try:
            y = system.rhs(n * step, found.points[-1])
            if np.isfinite(y).all():
                found.add((n + 1) * step, y)
                continue
        except RootLost as problem:
            found.failure = str(problem)
            return
        fate = "is not a number" if np.isnan(y).any() and abs(found.points[-1]).max() < HUGE else "blows up"
        found.failure = f"{_named(system, ~np.isfinite(y))} {fate} at t = {(n + 1) * step:.6g}."
        return


class _Flow:
    """LSODA, step by step, from one switch to the next.

    Where the rates are undefined it closes in with shorter steps, to find the time.
    """

    def __init__(self, found: Orbit, until: float, rtol: float, atol: float | None) -> None:
        self.orbit, self.system, self.until = found, found.system, until
        self.adaptive = atol is None
        absolute = _absolute(found.points[0], rtol) if atol is None else atol
        self.options: dict[str, Any] = {"rtol": rtol, "atol": absolute, "jac": self._jacobian, "max_step": until / 50}
        self.trouble: tuple[float, np.ndarray | None] | None = None  # when, and which rates; None for a lost root
        self.latest = until  # the last time before the next switch
        self.steps, self.nudges, self.most = 0, 0, bounds.current().steps
        self.method: type[OdeSolver] = LSODA
        self._field = self.system.field()

    def _rates(self, t: float, y: np.ndarray) -> Any:
        if self.trouble is None:
            try:
                rates = self._field(min(t, self.latest), y)
                if not math.isfinite(sum(rates)):
                    rates = self._field(min(t, self.latest), self.orbit.clipped(y))
                if math.isfinite(sum(rates)):
                    return rates
                self.trouble = t, ~np.isfinite(rates)
            except RootLost:
                self.trouble = t, None
        return np.zeros_like(y)  # an exception cannot pass through the solver; the step is thrown away

    def _jacobian(self, t: float, y: np.ndarray) -> np.ndarray:
        if self.trouble is None:
            try:
                return np.nan_to_num(self.system.jacobian(min(t, self.latest), y), posinf=0.0, neginf=0.0)
            except RootLost:
                self.trouble = t, None
        return np.zeros((len(y), len(y)))

    def run(self) -> None:
        for switch in switch_times(self.system, self.until):
            self.latest = np.nextafter(switch, 0)
            self._run_to(switch)
        self.latest = self.until
        self._run_to(self.until)

    def _run_to(self, goal: float) -> None:
        found, end = self.orbit, goal
        while found.times[-1] < goal and not found.failure:
            self._advance(end)
            now, end = found.times[-1], goal
            if self.trouble is not None:
                when, which = self.trouble
                if when - now > (1e-7 if which is None else 1e-10) * max(now, 1e-3 * self.until):
                    end = now + (when - now) / 2
                elif which is not None:
                    undefined = f"The rate of {_named(self.system, which)} is not a number at t = {now:.6g}."
                    found.failure = self._blow_up() or undefined
                else:
                    self._jump()

    def _advance(self, end: float) -> None:
        found, self.trouble = self.orbit, None
        if not len(found.points[-1]) or end - found.times[-1] <= 1e-14 * end:
            self._drift(end)
            return
        if found.roots:
            self.system.restart(found.times[-1], found.points[-1], found.roots[-1])
        solver = self.method(self._rates, found.times[-1], found.points[-1], end, **self.options)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            while solver.status == "running" and self._step(solver):
                found.pieces.append(solver.dense_output())

    def _step(self, solver: OdeSolver) -> bool:
        solver.step()
        self._count()
        if self.trouble is not None or (self.steps % STRETCH == 0 and self._needs_restart()):
            return False
        if (
            solver.status == "failed"
            or solver.t <= self.orbit.times[-1] * (1 + 2e-16)
            or not abs(solver.y).max() < HUGE
        ):
            self._nudge()
            return False
        return self._accept(solver.t, solver.y.copy())

    def _needs_restart(self) -> bool:
        return self._loosens() or self._changes_method() or self._stalls()

    def _changes_method(self) -> bool:
        """LSODA is not A-stable: a fast oscillation holds its steps down long after it has died out, unlike Radau's."""
        found, previous = self.orbit, self.method
        now, recent = found.times[-1], found.times[-200:]
        pace = (now - recent[0]) / len(recent)
        if previous is Radau:
            self.method = LSODA
        elif self.latest - now > STRETCH * pace and not found.roots and self._rings(pace):
            trial = Radau(self._rates, now, found.points[-1], self.latest, **self.options)
            for _ in range(20):
                if trial.status == "running":
                    trial.step()
            self.method = Radau if self.trouble is None and trial.t - now > 200 * pace else LSODA
            self.trouble = None
        return self.method is not previous

    def _rings(self, pace: float) -> bool:
        turns = pace * np.linalg.eigvals(self._jacobian(self.orbit.times[-1], self.orbit.points[-1]))
        return bool(((turns.real < 0) & (turns.imag > np.maximum(-turns.real, 0.03))).any())

    def _stalls(self) -> bool:
        """Whether it would run out of steps at this pace. After a jump LSODA can keep its tiny step until restarted."""
        found = self.orbit
        times = np.array(found.times[-STRETCH:])
        if (times[-1] - times[0]) * (self.most - self.steps) >= (self.until - times[-1]) * STRETCH:
            return False
        points = np.hstack([part[-STRETCH:] for part in (found.points, found.roots) if part]).T
        if (switch := sliding_switch(self.system, times, points)) is not None:
            found.failure = (
                f"By t = {times[-1]:.6g} the solution slides along the switch {text(switch)}, crossing it in ever "
                "shorter steps. Make the switch smooth, for example with tanh."
            )
        return True

    def _loosens(self) -> bool:
        """A variable that has swung through 0 is no rare species. Held to so fine a tolerance, it chases rounding."""
        if not self.adaptive:
            return False
        recent = np.array(self.orbit.points[-STRETCH:])
        fair = 0.1 * self.options["rtol"] * np.minimum(-recent.min(axis=0), recent.max(axis=0))
        if not (fair > 10 * self.options["atol"]).any():
            return False
        self.options["atol"] = np.maximum(self.options["atol"], fair)
        return True

    def _nudge(self) -> None:
        """A jump in the rates can call for a step below the spacing of floats. One tiny Euler step crosses it."""
        found, gap = self.orbit, 1e-13 * self.until
        now, y = found.times[-1], found.points[-1]
        change = gap * np.asarray(self._rates(now + gap, y))
        self.nudges += 1
        if self.trouble is None and self.nudges <= MOST_JUMPS and abs(change).max() <= 1e-9 * (abs(y).max() or 1):
            self._hold(now + gap, y + change)
        elif self.trouble is None:
            quickest = self.system.variables[int((abs(change) / np.maximum(abs(y), 1e-300)).argmax())]
            stuck = f"The solver cannot go past t = {now:.6g}, where the rate of {quickest} is singular."
            found.failure = self._blow_up() or stuck

    def _hold(self, t: float, y: np.ndarray) -> bool:
        """A step so short, or with so little to move, that the variables can stand still during it."""
        held = self.orbit.points[-1][:, None]
        if accepted := self._accept(t, y):
            self.orbit.pieces.append(lambda times: np.repeat(held, len(times), axis=1))
        return accepted

    def _drift(self, end: float) -> None:
        y = self.orbit.points[-1]
        for t in np.linspace(self.orbit.times[-1], end, 2 if len(y) else 51)[1:]:
            self._count()
            if not self._hold(t, y):
                return

    def _accept(self, t: float, y: np.ndarray) -> bool:
        try:
            self.orbit.add(t, y)
        except RootLost:
            self.trouble = t, None
        return self.trouble is None

    def _count(self) -> None:
        self.steps += 1
        if self.steps > self.most:
            what = f"The simulation has taken {self.steps:,} steps to reach t = {self.orbit.times[-1]:.6g}"
            raise bounds.exceeded("steps", what, "Shorten it, or smooth any switch in the rates.")

    def _blow_up(self) -> str:
        found = self.orbit
        grown = abs(found.points[-1]) > 1e6 * (abs(found.points[0]).max(initial=0.0) or 1.0)
        return f"{_named(self.system, grown)} blows up at t = {found.times[-1]:.6g}." if grown.any() else ""

    def _jump(self) -> None:
        """Past a fold the fast dynamics carry the state to another root, as they do in the full model."""
        found, system = self.orbit, self.system
        now, y = found.times[-1], found.points[-1]
        found.failure = f"The branch folds at t = {now:.6g}, and the root that was followed ends there."
        if system.reduction is None or len(found.jumps) >= MOST_JUMPS:
            return
        system.restart(now, y, found.roots[-1])
        gap = 1e-6 * self.until
        try:
            landing = system.jump(now, y, gap)
        except NumericalError:
            return
        found.failure, self.trouble = "", None
        found.jumps.append(now)
        self._hold(now + gap, landing)
