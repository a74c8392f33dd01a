"""The numbers behind a portrait: the line or plane of the states, the run in it, and the part that is worth showing."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symred.analysis.dynamics import Dynamics
from symred.analysis.equilibria.listing import Equilibria, Equilibrium
from symred.errors import MissingValueError, ModelError, warn
from symred.export.plots.figures import Variables
from symred.model.mapping import SymbolMap, name_of
from symred.numerics.functions import NumericSystem
from symred.numerics.simulation import Trajectory, from_the_start, time_grid, trajectory
from symred.printing.names import listing
from symred.solvers.roots import RootLost
from symred.solvers.spectra import attracts
from symred.solvers.tolerances import NEGLIGIBLE, ON_BRANCH, ROUNDING, SAME

Ranges = Mapping[Any, tuple[float, float]] | None
PADDING = 0.15  # of the extent of what must be seen
RUNAWAY = 4  # times the size of the equilibria and the start: how far an endless run or a spurious point is shown
INSTEAD = "Plot a run instead: sr.plot(sr.simulate(system))."


class Field(NamedTuple):
    change: np.ndarray  # the rates, or the change in one step, along the last axis
    feasible: np.ndarray  # whether the system's own variables are
    holds: np.ndarray  # and whether a reduction is valid too

    @property
    def valid(self) -> np.ndarray:
        """The change, with NaN where it means nothing."""
        return np.where(self.holds[..., None], self.change, np.nan)


class PhaseSpace:
    """The one or two variables that the linear totals leave free. Points have them along their last axis."""

    def __init__(self, dynamics: Dynamics, variables: Variables) -> None:
        self.dynamics = dynamics
        normals, other = (dynamics.normals(dynamics.somewhere(seed)) for seed in (0, 1))
        linear = np.isclose(normals, other, rtol=NEGLIGIBLE, atol=ROUNDING).all(axis=1)
        self.shown = _free(dynamics.variables, normals[linear], variables)
        self.names = [dynamics.variables[i] for i in self.shown]
        inverse = np.linalg.inv(np.vstack([np.eye(dynamics.size)[self.shown], normals[linear]]))
        self._basis, self._origin = inverse[:, : len(self.shown)], np.zeros(dynamics.size)
        if linear.any():
            guess = dynamics.guess  # a total need not be 0 at the origin, so its level is taken from here
            levels = normals @ guess[: dynamics.size] - dynamics.drift(guess)
            self._origin = inverse[:, len(self.shown) :] @ levels[linear]

    def coordinates(self, state: Mapping[Any, Any]) -> np.ndarray:
        return np.array([state[name] for name in self.names]).T

    def unknowns(self, points: np.ndarray) -> np.ndarray:
        """All variables and then the roots, for points in rows. A root is NaN beyond its fold."""
        y = self._origin + points @ self._basis.T
        return np.array([self._with_roots(row) for row in y]) if self.dynamics.description.roots else y

    def _with_roots(self, y: np.ndarray) -> np.ndarray:
        try:
            return self.dynamics.numeric.with_roots(0.0, y)
        except RootLost:
            return np.append(y, [np.nan] * len(self.dynamics.description.roots))

    def is_on_branch(self, point: Equilibrium) -> bool:
        """Whether the reduction holds there, and on the implicit root that is drawn."""
        if not (point.holds and self.dynamics.description.roots):
            return bool(point.holds)
        drawn = self.dynamics.lifted(self.unknowns(self.coordinates(point.state)[None])[0])
        scale = self.dynamics.scale.min()
        lifted = [point.lifted[x] for x in self.dynamics.numeric.states]
        return bool(abs(drawn - lifted).max() <= ON_BRANCH * np.append(abs(drawn), scale).max())

    def is_feasible(self, points: np.ndarray) -> np.ndarray:
        d, y = self.dynamics, self._origin + points @ self._basis.T
        return ((y >= -NEGLIGIBLE * d.scale[: d.size]) | d.signed[: d.size]).all(axis=-1)

    def change(self, points: np.ndarray) -> np.ndarray:
        return self.dynamics.change(0.0, self.unknowns(points).T)[self.shown].T

    def field(self, grid: np.ndarray) -> Field:
        """Row by row, since the fast Jacobians of a whole grid may be large."""
        rows = [self.unknowns(row) for row in grid]
        change = np.array([self.dynamics.change(0.0, u.T)[self.shown].T for u in rows])
        feasible = self.is_feasible(grid)
        return Field(change, feasible, feasible & np.array([self._holds(u) for u in rows]))

    def _holds(self, u: np.ndarray) -> np.ndarray:
        d, holds = self.dynamics, np.isfinite(u).all(axis=1)
        if d.reduction is None:
            return holds
        fast = d.numeric.fast_eigenvalues(0.0, u.T)
        holds &= d.is_feasible(u) & (attracts(fast, d.discrete) | np.isnan(fast).any(axis=0))
        if d.description.roots:
            return np.array([kept and not d.is_overcorrected(point) for kept, point in zip(holds, u, strict=True)])
        return holds & ~d.is_overcorrected(u)

    def grid(self, window: np.ndarray, count: int) -> np.ndarray:
        """Rows of points. It stays just inside, as a rate may be 0, or 0/0, all along an edge."""
        shares = np.linspace(SAME, 1 - SAME, count)
        sides = [low + shares * (high - low) for low, high in window]
        return np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, count, len(window))


def _free(variables: Sequence[sp.Symbol], normals: np.ndarray, asked: Variables) -> list[int]:
    """The places of the variables to show, from which the totals must give all others."""
    size, places = len(variables), SymbolMap({x: i for i, x in enumerate(variables)})
    count = size - len(normals)
    if count not in (1, 2):
        left = f", of which conserved totals leave {count}" if len(normals) else ""
        advice = "Reduce it further, or plot a run: sr.plot(sr.simulate(system))." if count else INSTEAD
        raise ModelError(f"A portrait needs one or two variables, and this system has {size}{left}. {advice}")
    if unknown := [name_of(name) for name in asked or () if name not in places]:
        raise ModelError(f"There is no variable {listing(unknown)} to plot. There are: {listing(variables)}.")
    for shown in [[places[name] for name in asked]] if asked else map(list, combinations(range(size), count)):
        if len(shown) == count and np.linalg.matrix_rank(np.vstack([np.eye(size)[shown], normals])) == size:
            return shown
    raise ModelError(f"This portrait needs {count} of {listing(variables)} that fix the state. Change variables=.")


def run_of(numeric: NumericSystem, until: float | None, found: Equilibria, required: bool) -> Trajectory | None:
    """From the initial state, if there is one, for as far as it goes."""
    try:
        numeric.start  # noqa: B018
    except MissingValueError:
        if required:
            raise
        return None
    times = time_grid(numeric, (numeric.model.until or _horizon(numeric, found)) if until is None else until, None)
    if not numeric.discrete:  # close enough for the turns of a cycle, and for an initial layer
        times = times[-1] * np.union1d(np.linspace(0, 1, 4001), np.geomspace(SAME, 1, 500))
    course = from_the_start(numeric, times)
    for message in filter(None, [*course.warnings, course.failure]):
        warn(message)
    return trajectory(course, times[times <= course.end] if course.failure else times)


def _horizon(numeric: NumericSystem, found: Equilibria) -> float:
    """Long enough for the slowest mode at an equilibrium to die away, but at most some twenty turns."""
    if numeric.discrete:
        return numeric.step * max(60 if len(numeric.variables) == 1 else 500, round(10 / numeric.step))
    rates = np.array([z for point in found for z in point.eigenvalues], dtype=complex)
    rates = rates[abs(rates) > SAME * np.nan_to_num(abs(rates)).max(initial=0.0)]
    return float(30 / max(abs(rates).min(), abs(rates.imag).max() / 4)) if len(rates) else 10.0


def _worth_showing(space: PhaseSpace, found: Equilibria, path: np.ndarray) -> np.ndarray:
    """The equilibria and the run, but for what lies far out and would shrink the rest to a dot."""
    rests = np.array([space.coordinates(point.state) for point in found]).reshape(-1, len(space.names))
    landmarks = np.vstack([rests[[bool(point.holds) for point in found]], path[:1]])
    reach = RUNAWAY * (abs(landmarks).max(initial=0.0) or space.dynamics.scale[space.shown].max())
    sizes = abs(path).max(axis=1)
    endless = len(path) and sizes.argmax() == len(path) - 1
    return np.vstack([landmarks, rests[abs(rests).max(axis=1) <= reach], path[sizes <= reach] if endless else path])


def window_of(space: PhaseSpace, found: Equilibria, path: np.ndarray, ranges: Ranges) -> np.ndarray:
    """The least and greatest value of each variable, within what is feasible."""
    points, scale = _worth_showing(space, found, path), space.dynamics.scale[space.shown]
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else (0 * scale, 0 * scale)
    flat = high - low <= SAME * np.maximum(abs(high), NEGLIGIBLE * scale)
    room = np.where(flat, np.where(abs(high) > NEGLIGIBLE * scale, abs(high), scale), PADDING * (high - low))
    near_zero = ~space.dynamics.signed[space.shown] & (low - room < 0.75 * high)
    room = np.where(near_zero & ~flat, PADDING * high, room)
    window = np.column_stack([np.where(near_zero, 0.0, low - room), high + room])
    return _with_ranges(space, _trimmed(space, window), ranges)


def _trimmed(space: PhaseSpace, window: np.ndarray) -> np.ndarray:
    """Without what the totals rule out."""
    grid = space.grid(window, 401)
    feasible = space.is_feasible(grid)
    if not feasible.any():
        return window
    cell = np.diff(window)[:, 0] / 400
    low, high = grid[feasible].min(axis=0) - cell, grid[feasible].max(axis=0) + cell
    return np.column_stack([np.maximum(window[:, 0], low), np.minimum(window[:, 1], high)])


def _with_ranges(space: PhaseSpace, window: np.ndarray, ranges: Ranges) -> np.ndarray:
    places = SymbolMap({x: i for i, x in enumerate(space.names)})
    wrong = ModelError(f"ranges gives a least and a greatest value for {listing(places)}, as in {{'x': (0, 5)}}.")
    try:
        for name, (low, high) in dict(ranges or {}).items():
            window[places[name]] = low, high
    except (KeyError, TypeError, ValueError):
        raise wrong from None
    if not (np.isfinite(window).all() and (np.diff(window) > 0).all()):
        raise wrong
    return window
