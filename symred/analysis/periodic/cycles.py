"""The search for a periodic orbit: run the system until it nearly repeats, and then shoot."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from symred import bounds
from symred.analysis.dynamics import FLOOR, Dynamics
from symred.analysis.equilibria.rest_points import equilibria_near, horizon, stability
from symred.analysis.periodic.shooting import DIFFERENCE, Cycle, shoot
from symred.analysis.subspaces import restricted
from symred.analysis.systems import is_forced
from symred.errors import MissingValueError, ModelError, NumericalError
from symred.numerics.integration import Orbit, orbit
from symred.printing.names import listing
from symred.solvers.spectra import sides
from symred.solvers.tolerances import BORDER

LONGEST_CYCLE = 64  # steps of a map, where the period is not given
MOST_LOOPS = 8  # crossings of the section in one period of a flow
TRANSIENT = 100_000  # steps, at most, on the way to an orbit
NO_PERIOD = "The equations depend on time. Give their period, with period= or --period."
NO_CONVERGENCE = "Newton's method does not converge."


def checked_period(period: float, step: float | None = None) -> float:
    try:
        value = float(period)
    except (TypeError, ValueError):
        value = np.nan
    if not 0 < value < np.inf:
        raise ModelError(f"The period must be a positive number, not {period!r}.")
    if step is not None:
        if round(value / step) < 1 or abs(value / step - round(value / step)) > 1e-6:
            raise ModelError(f"The period of this map must be a whole number of steps of {step:g}, not {value:g}.")
        bounds.check("steps", 100 * value / step, f"A search over {value / step:.3g} steps a period is long")
    return value


def sample_times(period: float, step: float | None) -> np.ndarray:
    """Times in one period, none of them at a round fraction of it, where a rate may jump."""
    if step is None:
        return period * ((0.1234567 + 0.6180339887 * np.arange(24)) % 1)
    return np.unique(np.linspace(0, round(period / step) - 1, 24).round()) * step


def check_repeats(now: np.ndarray, later: np.ndarray, period: float, what: str) -> None:
    """Both have the times along their last axis. A period typed to six digits passes."""
    size = np.nan_to_num(abs(now)).max(axis=-1, keepdims=True, initial=0.0)
    if (abs(now - later) > 1e-4 * size).any():
        raise ModelError(f"{what} do not repeat after {period:g}. Give a period of every function of time in them.")


def find_cycle(dynamics: Dynamics, period: float | None, transient: bool = True) -> Cycle:
    """An orbit that attracts within the face, if the initial state leads to one; otherwise any that is found."""
    period = None if period is None else checked_period(period, dynamics.step)
    if is_forced(dynamics.description):
        check_forcing(dynamics, period)
    search, fallback = _Search(dynamics, period), None
    with np.errstate(all="ignore"):
        for cycle in search.candidates(transient):
            if not transient or (sides(multipliers(dynamics, cycle, within=True), True, BORDER) <= 0).all():
                return cycle
            if fallback is not None and not search.forced:  # in chaos there is no end of unstable ones
                break
            fallback = fallback or cycle
    if fallback is None:
        which = "No periodic orbit" if period is None else f"No orbit of period {period:g}"
        raise NumericalError(
            f"{which} was found: {search.trouble} Start nearer the orbit with initial=; "
            "for an unstable one, give its period and transient=False too."
        )
    return fallback


def check_forcing(dynamics: Dynamics, period: float | None) -> None:
    if period is None:
        raise MissingValueError(NO_PERIOD)
    u, times = dynamics.somewhere(), sample_times(period, dynamics.step)
    now, later = (np.array([dynamics.change_and_constraints(t, u) for t in ts]).T for ts in (times, times + period))
    check_repeats(now, later, period, "The equations")


def is_free_running(dynamics: Dynamics) -> bool:
    return not dynamics.discrete and not is_forced(dynamics.description)


def multipliers(dynamics: Dynamics, cycle: Cycle, within: bool = False) -> np.ndarray:
    """Without the 1s of the conserved totals, and of a shift along the orbit of an autonomous flow."""
    matrix, normals = cycle.monodromy, dynamics.normals(cycle.point, within)
    if is_free_running(dynamics):
        flow = dynamics.change(0.0, cycle.point)
        across = flow / (abs(cycle.point) + dynamics.scale)[: dynamics.size] ** 2
        if len(normals):
            across -= normals.T @ np.linalg.lstsq(normals.T, across, rcond=None)[0]
        matrix = matrix - np.outer(flow, across @ matrix) / (across @ flow)
        normals = np.vstack([normals, across])
    values = np.linalg.eigvals(restricted(matrix, normals))
    error = 1e-12 * abs(values).max(initial=0.0) if dynamics.discrete else 1e-10 * abs(values).max(initial=1.0)
    return np.where(abs(values) > (max(error, DIFFERENCE) if cycle.rare else error), values, 0)


class _Search:
    def __init__(self, dynamics: Dynamics, period: float | None) -> None:
        self.dynamics, self.period = dynamics, period
        self.forced = is_forced(dynamics.description)
        self.trouble = NO_CONVERGENCE

    def candidates(self, transient: bool) -> Iterator[Cycle]:
        dynamics, start = self.dynamics, self.dynamics.start
        if not transient and self.period is None:
            raise MissingValueError("Without the transient the period must be given, at least roughly.")
        attempts = []
        for u, period in self._approaches() if transient else ():
            attempts.append((u, period))
            self.trouble = NO_CONVERGENCE
            yield from filter(None, [self._shot(u, period, patient=False)])
        others = range(60 if dynamics.discrete and not self.forced and transient else 0)
        starts = [start, *(start * (1.25 * dynamics.somewhere(k) / dynamics.scale) ** 4 for k in others)]
        attempts = attempts[-1:] if self.trouble == NO_CONVERGENCE else []
        attempts += [(u, self.period) for u in starts if self.period]
        yield from filter(None, (self._shot(u, period, patient=True) for u, period in attempts))

    def _approaches(self) -> Iterator[tuple[np.ndarray, float]]:
        """Points ever further along the solution at which it nearly repeats, each with the period."""
        dynamics, running = self.dynamics, is_free_running(self.dynamics)
        for found in self._runs():
            period = self.period if self.period and not running else _return_time(dynamics, found)
            if period is None:
                self.trouble = "the solution from the initial state does not come to repeat."
            elif running and _is_spiralling_in(dynamics, found, period):
                self.trouble = "the solution spirals in to a stable equilibrium."
                if self._is_still(found(found.times[-1] - np.linspace(0, period)).T, 0.1):
                    return
            else:
                yield found.with_roots(-1), period

    def _runs(self) -> Iterator[Orbit]:
        """Each goes on from the last, and is longer, until the steps are used up."""
        dynamics, u = self.dynamics, self.dynamics.start
        span = 6 * self.period if self.forced and self.period else max(horizon(dynamics, u), 6 * (self.period or 0))
        steps = 0
        for _ in range(3 if dynamics.discrete else 5 if self.forced else 16):
            found = orbit(dynamics.numeric, u, span, 1e-7)
            if found.failure or found.jumps:
                jumps = "the implicit branch folds, so the reduced solution jumps. Look in the full model."
                self.trouble = found.why if found.failure else jumps
                return
            u, steps = found.with_roots(-1), steps + len(found.times)
            span *= 3 if len(found.times) < TRANSIENT / 10 else 1
            if not self.forced and self._has_stopped(found):
                self.trouble = f"the solution settles at an equilibrium, near {self._words(u)}."
                return
            yield found
            if steps > TRANSIENT:
                return

    def _has_stopped(self, found: Orbit) -> bool:
        late = np.array(found.points)[np.array(found.times) >= 0.7 * found.times[-1]]
        return self._is_still(late) and not (self.dynamics.discrete and self.period == self.dynamics.numeric.step)

    def _is_still(self, points: np.ndarray, tolerance: float = 1e-5) -> bool:
        size = abs(points).max(axis=0) + FLOOR * self.dynamics.scale[: self.dynamics.size]
        return len(points) > 1 and bool((np.ptp(points, axis=0) < tolerance * size).all())

    def _words(self, u: np.ndarray) -> str:
        return listing(f"{x} = {value:.4g}" for x, value in zip(self.dynamics.variables, u, strict=False))

    def _shot(self, u: np.ndarray, period: float, patient: bool) -> Cycle | None:
        dynamics = self.dynamics
        cycle = shoot(dynamics, u, period, is_free_running(dynamics), patient)
        if cycle is None or not dynamics.is_feasible(cycle.point):
            return None
        if self.forced:
            return cycle
        found = orbit(dynamics.numeric, cycle.point, cycle.period, 1e-9)
        if dynamics.discrete:
            count = len(found.points) - 1
            shorter = any(self._is_still(np.array(found.points)[[0, k]]) for k in range(1, count))
            self.trouble = "every cycle that was reached has a shorter period." if shorter else self.trouble
            return None if shorter else cycle
        if self._is_still(np.array(found.points)):
            self.trouble = f"the search leads to an equilibrium, near {self._words(cycle.point)}."
            return None
        for loops in range(MOST_LOOPS, 1, -1):
            if self._is_still(found(np.array([0, cycle.period / loops])).T):
                return shoot(dynamics, cycle.point, cycle.period / loops, True)
        return cycle


def _is_spiralling_in(dynamics: Dynamics, found: Orbit, period: float) -> bool:
    """The loops shrink at the rate of a stable equilibrium within them, which leaves no room for a cycle."""
    end = found.times[-1]
    if end < 2 * period:
        return False
    earlier, last = (found(np.linspace(end - (k + 1) * period, end - k * period, 200)) for k in (1, 0))
    centres = equilibria_near(dynamics, [np.append(last.mean(axis=1), found.with_roots(-1)[dynamics.size :])])
    if not centres or not stability(dynamics, centres[0], within=True)[1]:
        return False
    rate = dynamics.eigenvalues(centres[0], within=True).real.max()
    return bool(np.log(np.ptp(last, axis=1).max() / np.ptp(earlier, axis=1).max()) < 0.5 * rate * period)


def _return_time(dynamics: Dynamics, found: Orbit) -> float | None:
    """How long before its end the run was last close to its last point."""
    points, times = np.array(found.points), np.array(found.times)
    size = np.ptp(points[times >= times[-1] / 2], axis=0) + 1e-6 * dynamics.scale[: dynamics.size]
    if dynamics.discrete:
        gaps = abs((points[-2 : -LONGEST_CYCLE - 2 : -1] - points[-1]) / size).max(axis=1)
        return next(((int(k) + 1) * dynamics.numeric.step for k in np.flatnonzero(gaps < 1e-3)), None)
    normal = dynamics.change(0.0, found.with_roots(-1)) / size**2

    def height(t: float) -> float:
        return float((found(np.array([t]))[:, 0] - points[-1]) @ normal)

    heights = (points - points[-1]) @ normal
    period, closest = None, 0.3
    for i in np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))[::-1][: 2 * MOST_LOOPS]:
        t = brentq(height, times[i], times[i + 1]) if height(times[i]) * height(times[i + 1]) < 0 else times[i]
        if (gap := abs((found(np.array([t]))[:, 0] - points[-1]) / size).max()) < 0.1 * closest - 1e-5 * bool(period):
            period, closest = times[-1] - t, gap
    return period
