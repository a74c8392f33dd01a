"""Many orbits of one system at once. A point that gives trouble is dropped, for the caller to run alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from symred import bounds
from symred.numerics.functions import NumericSystem
from symred.numerics.integration import Orbit, count_steps
from symred.numerics.validity import concerns, sample_times
from symred.solvers.integration import integrate
from symred.solvers.problem import Problem, Settings, Solution, Stop, absolute_tolerance, sizes
from symred.solvers.rare import is_rare, may_grow
from symred.solvers.spectra import attracts, eigenvalues_of
from symred.solvers.tolerances import BATCH, INFEASIBLE, RARE, ROUNDING

STEPS = 200_000  # beyond this the points share too little for one step size to serve them all
WATCHED = 100  # times at which a reduction's validity is looked at

Systems = Callable[[np.ndarray], NumericSystem]  # the system, with arrays for the values of these points


def orbits(systems: Systems, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Shaped (variables, times, points), from `starts` at t = 0. A dropped point ends in NaN."""
    found = np.full((len(starts), len(times), starts.shape[1]), np.nan)
    found[:, times == 0] = starts[:, None]
    whole = systems(np.arange(starts.shape[1]))
    with np.errstate(all="ignore"):
        if whole.discrete:
            _iterate(whole, starts, times, found)
        else:
            _integrate(systems, starts, times, found)
            found[:, -1, _may_be_lost(whole, starts, times, found)] = np.nan
    return found


def _iterate(system: NumericSystem, y: np.ndarray, times: np.ndarray, found: np.ndarray) -> None:
    step = system.step
    places = {int(count): i for i, count in enumerate(np.rint(times / step))}
    total = y.copy()  # stays NaN or infinite, even if the orbit comes back from that
    for n in range(count_steps(system, times[-1])):
        y = system.rhs(n * step, y)
        total += y
        if n + 1 in places:
            found[:, places[n + 1]] = np.where(np.isfinite(total).all(axis=0), y, np.nan)


def _integrate(systems: Systems, starts: np.ndarray, times: np.ndarray, found: np.ndarray) -> None:
    live, size = np.flatnonzero(np.isfinite(starts).all(axis=0)), len(starts)
    t, y, steps = 0.0, starts[:, live], min(STEPS, bounds.current().steps)
    while len(live) and t < times[-1] and steps > 0:
        run = _stacked(systems(live), starts[:, live], t, y, times, steps)
        reached = times[(t < times) & (times <= run.times[-1])]
        places = np.searchsorted(times, reached)[:, None]
        found[:, places, live] = run(reached).reshape(len(live), size, -1).transpose(1, 2, 0)
        if not run.failure or run.failure.kind is Stop.STEPS:
            return
        t, y, steps = run.times[-1], run.points[-1].reshape(-1, size).T, steps - run.steps
        troubled = abs(y).max(axis=0) > 1e5 * sizes(starts[:, live]).max(axis=0)
        troubled = troubled if run.failure.kind is Stop.ASKED else run.failure.which.reshape(-1, size).any(axis=1)
        live, y = live[~troubled], y[:, ~troubled]


def _stacked(
    system: NumericSystem, starts: np.ndarray, t: float, y: np.ndarray, times: np.ndarray, steps: int
) -> Solution:
    """The points as one system with a banded Jacobian. LSODA's maximum norm holds each of them to the tolerance."""
    size, most = len(y), 1e9 * np.repeat(sizes(starts).max(axis=0), len(y))
    switches = system.description.switches.times(system, times[-1])
    problem = Problem(lambda t, flat: system.rhs(t, flat.reshape(-1, size).T).T.ravel(), None, switches, size - 1)
    atol = 0.1 * absolute_tolerance(starts, BATCH).T.ravel()
    settings = Settings(BATCH, atol, steps, times[-1] / 50, stop=lambda t, flat, _: bool((abs(flat) > most).any()))
    return integrate(problem, y.T.ravel(), (t, times[-1]), settings, times)


def _watched(times: np.ndarray) -> np.ndarray:
    return np.unique(np.linspace(0, len(times) - 1, WATCHED).astype(int))


def _may_be_lost(system: NumericSystem, starts: np.ndarray, times: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The points at which a species that is rare, or a frequency near 1, has come back or could do so."""
    rates, picked = system.bound(system.description.rhs), _watched(times)
    near = (is_rare(y, starts) & (y != 0).any(axis=1, keepdims=True)) | ((abs(y - 1) < RARE) & (starts < 1)[:, None])
    near[:, 0], diagonal = False, np.eye(len(y), dtype=bool)[..., None]
    lost, ceiling = np.zeros(y.shape[2], dtype=bool), np.full((len(y), *starts.shape), -np.inf)
    for k in picked[near[:, picked].any(axis=(0, 2))]:
        edge = np.where(near[:, k], np.rint(y[:, k]), y[:, k])
        stays = abs(rates(times[k], edge)) <= ROUNDING * edge * abs(rates(times[k], 0.9 * edge))
        group, jacobian = near[:, k] & stays, rates.jacobian(times[k], y[:, k])
        lost |= may_grow(rates, times[k], y[:, k], group)
        bound = np.where(diagonal, jacobian, abs(jacobian))
        ceiling = np.maximum(ceiling, np.where(group & group[:, None], bound, -np.inf))
    # Growth in one patch may be outweighed in another. No group grows faster than under its largest rates ever.
    ceiling = np.where(np.isneginf(ceiling), np.where(diagonal, -1.0, 0.0), ceiling)
    lost &= ~attracts(eigenvalues_of(np.moveaxis(ceiling, -1, 0)), False)
    fallen = np.logical_or.accumulate(near[:, 1:] & ~near[:, :-1] & is_rare(y, starts)[:, 1:], axis=1)
    return lost | (fallen & (abs(y[:, 1:]) > RARE * sizes(starts)[:, None])).any(axis=(0, 1))


def doubtful(system: NumericSystem, times: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The points along whose orbits a reduction may stop attracting or being feasible."""
    return np.any(_failures(system, times[_watched(times)], y[:, _watched(times)]), axis=(0, 1))


def _failures(system: NumericSystem, times: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Shaped (ways in which a reduction fails, times, points). It stops looking once every point has failed."""
    found = np.zeros((3, *y.shape[1:]), dtype=bool)
    if system.reduction is None:
        return found
    positive = [x.name not in system.model.signed and x not in system.variables for x in system.states]
    found[0] = (system.equilibrium(times[:, None], y)[positive] < -INFEASIBLE * abs(y).max(axis=(0, 1))).any(axis=0)
    if system.reduction.transfers:
        shares = system.evaluate(system.description.transfers, times[:, None], y)
        found[1] = (np.maximum(-shares, shares - 1) > 100 * ROUNDING).any(axis=0)
    for k, time in enumerate(times):  # a time at a time, to bound the memory
        values = system.fast_eigenvalues(time, y[:, k])
        found[2, k] = ~np.isnan(values[0]) & ~attracts(values, system.discrete)
        if found[2, k].all():
            break
    return found


def checked_steps(system: NumericSystem, until: float) -> np.ndarray:
    """The times at which `simulate` checks the reduction of a map."""
    return sample_times(Orbit(list(np.arange(count_steps(system, until) + 1) * system.step), [], system=system))


def warnings_of_maps(systems: Systems, which: np.ndarray, times: np.ndarray, y: np.ndarray) -> dict[int, list[str]]:
    """Those of `simulate` at these points, from the few `checked_steps` that decide them."""
    firsts, found = _failures(systems(which), times, y[:, :, which]).argmax(axis=1), {}
    for i, first in zip(which, firsts.T, strict=True):
        system = systems(i)
        points = {times[k]: y[:, k, i] for k in (0, *first, abs(y[:, :, i]).max(axis=0).argmax())}  # the peak scales
        for k in set(first) - {0}:  # the very step of a failure is looked for since the last check
            point = y[:, k - 1, i]
            for n in range(round(times[k - 1] / system.step), round(times[k] / system.step)):
                points[n * system.step], point = point, system.rhs(n * system.step, point)
        found[i] = concerns(Orbit(sorted(points), [points[t] for t in sorted(points)], system=system))
    return found
