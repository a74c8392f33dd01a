"""Orbits of flows and maps, up to the horizon or to the point where they cannot go on."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import LSODA

from symred import bounds
from symred.errors import NumericalError
from symred.numerics.functions import NumericSystem
from symred.numerics.roots import RootLost
from symred.printing.names import listing

RTOL = 1e-10
HUGE = 1e150
MOST_JUMPS = 500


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

    def add(self, t: float, y: np.ndarray) -> None:
        if self.system.description.roots:
            self.roots.append(self.system.roots(t, y))
        self.times.append(t)
        self.points.append(y)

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
        for place in np.unique(places):
            values[:, places == place] = self.pieces[place](times[places == place])
        values[:, times == self.times[0]] = self.points[0][:, None]
        return values

    def along(self, function: Callable[..., np.ndarray], times: np.ndarray, pointwise: bool = False) -> np.ndarray:
        """A function of t and y at these times, on the root that the orbit had then."""
        values = self(times)
        if not self.roots and not pointwise:
            return function(times, values)
        columns = []
        for t, y, place in zip(times, values.T, self._places(times), strict=True):
            if self.roots:
                self.system.restart(self.times[place], self.points[place], self.roots[place])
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
        _Flow(found, until, rtol, _absolute(start, rtol) if atol is None else atol).run()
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
    """LSODA, step by step. Where the rates are undefined it closes in with shorter steps, to find the time."""

    def __init__(self, found: Orbit, until: float, rtol: float, atol: float | np.ndarray) -> None:
        self.orbit, self.system, self.until = found, found.system, until
        self.options = {"rtol": rtol, "atol": atol, "jac": self._jacobian}
        self.trouble: tuple[float, np.ndarray | None] | None = None  # when, and which rates; None for a lost root
        self.steps = 0

    def _rates(self, t: float, y: np.ndarray) -> np.ndarray:
        if self.trouble is None:
            try:
                rates = self.system.rhs(t, y)
                if np.isfinite(rates).all():
                    return rates
                self.trouble = t, ~np.isfinite(rates)
            except RootLost:
                self.trouble = t, None
        return np.zeros_like(y)  # an exception cannot pass through the solver; the step is thrown away

    def _jacobian(self, t: float, y: np.ndarray) -> np.ndarray:
        if self.trouble is None:
            try:
                return np.nan_to_num(self.system.jacobian(t, y), posinf=0.0, neginf=0.0)
            except RootLost:
                self.trouble = t, None
        return np.zeros((len(y), len(y)))

    def run(self) -> None:
        found, end = self.orbit, self.until
        while found.times[-1] < self.until and not found.failure:
            self._advance(end)
            now, end = found.times[-1], self.until
            if self.trouble is not None:
                when, which = self.trouble
                if when - now > 1e-10 * max(now, 1e-3 * self.until):
                    end = now + (when - now) / 2
                elif which is not None:
                    found.failure = self._explain(
                        f"The rate of {_named(self.system, which)} is not a number at t = {now:.6g}."
                    )
                else:
                    self._jump()

    def _advance(self, end: float) -> None:
        found, self.trouble = self.orbit, None
        if not len(found.points[-1]):
            return self._drift(end)
        if found.roots:
            self.system.restart(found.times[-1], found.points[-1], found.roots[-1])
        # No step spans a large part of the horizon, so that a pulse in time is not stepped over.
        solver = LSODA(self._rates, found.times[-1], found.points[-1], end, max_step=self.until / 50, **self.options)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            while solver.status == "running" and not found.failure:
                solver.step()
                self._count()
                if self.trouble is not None:
                    return None
                stuck = solver.status == "failed" or solver.t - found.times[-1] <= 2e-16 * solver.t
                if stuck or not abs(solver.y).max() < HUGE:
                    found.failure = self._explain(f"The solver cannot go past t = {found.times[-1]:.6g}.")
                elif self._accept(solver.t, solver.y.copy()):
                    found.pieces.append(solver.dense_output())
                else:
                    return None
        return None

    def _drift(self, end: float) -> None:
        """With no variables, only time moves."""
        found = self.orbit
        for t in np.linspace(found.times[-1], end, 51)[1:]:
            self._count()
            if not self._accept(t, found.points[-1]):
                return
            found.pieces.append(lambda times: np.empty((0, len(times))))

    def _accept(self, t: float, y: np.ndarray) -> bool:
        try:
            self.orbit.add(t, y)
        except RootLost:
            self.trouble = t, None
        return self.trouble is None

    def _count(self) -> None:
        self.steps += 1
        if self.steps > bounds.current().steps:
            what = f"The simulation has taken {self.steps:,} steps to reach t = {self.orbit.times[-1]:.6g}"
            raise bounds.exceeded("steps", what, "Shorten it, or smooth any switch in the rates.")

    def _explain(self, otherwise: str) -> str:
        found = self.orbit
        first, last = abs(found.points[0]), abs(found.points[-1])
        grown = last > 1e6 * (first.max(initial=0.0) or 1.0)
        if grown.any():
            return f"{_named(self.system, grown)} blows up at t = {found.times[-1]:.6g}."
        if "solver" in otherwise and len(found.points) > 1:
            quickest = abs(found.points[-1] - found.points[-2]) / np.maximum(last, 1e-300)
            return f"{otherwise[:-1]}, where the rate of {self.system.variables[int(quickest.argmax())]} is singular."
        return otherwise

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
        found.failure = ""
        found.jumps.append(now)
        found.pieces.append(lambda times: np.repeat(y[:, None], len(times), axis=1))
        found.add(now + gap, landing)
