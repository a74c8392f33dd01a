"""Many orbits of one system at once. A point that gives trouble is dropped, for the caller to run alone."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import LSODA

from symred import bounds
from symred.algebra.expressions import substitute
from symred.numerics.functions import NumericSystem

RTOL = 1e-9
STEPS = 200_000  # beyond this the points share too little for one step size to serve them all
WATCHED = 100  # times at which a reduction's validity is looked at

Systems = Callable[[np.ndarray], NumericSystem]  # the system, with arrays for the values of these points


def orbits(systems: Systems, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Shaped (variables, times, points), from `starts` at t = 0. A dropped point ends in NaN."""
    found = np.full((len(starts), len(times), starts.shape[1]), np.nan)
    found[:, times == 0] = starts[:, None]
    whole = systems(np.arange(starts.shape[1]))
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        if whole.discrete:
            _iterate(whole, starts, times, found)
        else:
            _Stack(systems, starts, times, found).run()
    return found


def _iterate(system: NumericSystem, y: np.ndarray, times: np.ndarray, found: np.ndarray) -> None:
    step = system.step
    places = {int(count): i for i, count in enumerate(np.rint(times / step))}
    work = max(places) * ((system.model.repeat or 1) if system.description.fast else 1)
    bounds.check("steps", work, f"The simulation would take {work:,} steps", "Shorten it.")
    sound = np.isfinite(y).all(axis=0)
    for n in range(max(places)):
        y = system.rhs(n * step, y)
        sound &= np.isfinite(y).all(axis=0)
        if n + 1 in places:
            found[:, places[n + 1]] = np.where(sound, y, np.nan)


class _Stack:
    """The points as one system with a banded Jacobian. LSODA's maximum norm holds each of them to the tolerance."""

    def __init__(self, systems: Systems, starts: np.ndarray, times: np.ndarray, found: np.ndarray) -> None:
        self.systems, self.times, self.found = systems, times, found
        self.live = np.flatnonzero(np.isfinite(starts).all(axis=0))
        self.t, self.y, self.steps = 0.0, starts[:, self.live], 0
        sizes = abs(starts)
        largest = np.where(sizes.any(axis=0), sizes.max(axis=0), 1e-2)
        least = np.where(sizes > 0, sizes, largest).min(axis=0)
        self.atol = 1e-5 * RTOL * np.maximum(np.where(sizes > 0, sizes, least), 1e-9 * largest)
        self.largest = largest

    def run(self) -> None:
        while len(self.live) and self.t < self.times[-1]:
            troubled = self._advance()
            self.live, self.y = self.live[~troubled], self.y[:, ~troubled]

    def _advance(self) -> np.ndarray:
        """Go on until some points give trouble, and say which."""
        system, size, end = self.systems(self.live), len(self.y), self.times[-1]
        troubled = np.zeros(len(self.live), dtype=bool)

        def rates(t: float, flat: np.ndarray) -> np.ndarray:
            found = system.rhs(t, flat.reshape(-1, size).T)
            if not troubled.any() and not np.isfinite(found).all():
                troubled[:] = ~np.isfinite(found).all(axis=0)
            return np.zeros_like(flat) if troubled.any() else found.T.ravel()

        atol, band = self.atol[:, self.live].T.ravel(), size - 1
        solver = LSODA(
            rates, self.t, self.y.T.ravel(), end, max_step=end / 50, rtol=RTOL, atol=atol, lband=band, uband=band
        )
        while solver.status == "running":
            solver.step()
            self.steps += 1
            if troubled.any():
                break
            if self.steps > min(STEPS, bounds.current().steps):
                return ~troubled
            if solver.status == "failed" or solver.t - self.t <= 1e-14 * solver.t:
                pace = (abs(system.rhs(self.t, self.y)) / (abs(self.y) + self.atol[:, self.live])).max(axis=0)
                return ~(pace < 0.1 * pace.max())
            self._record(solver)
            grown = abs(self.y).max(axis=0) / self.largest[self.live]
            if not grown.max() < 1e9:
                return ~(grown < 1e5)
        return troubled

    def _record(self, solver: LSODA) -> None:
        first, last = np.searchsorted(self.times, [self.t, solver.t], side="right")
        if last > first:
            values = solver.dense_output()(self.times[first:last]).reshape(len(self.live), len(self.y), -1)
            self.found[:, first:last, self.live] = values.transpose(1, 2, 0)
        self.t, self.y = solver.t, solver.y.reshape(len(self.live), -1).T.copy()


def doubtful(system: NumericSystem, times: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The points along whose orbits a reduction may stop attracting or being feasible."""
    reduction, found = system.reduction, np.zeros(y.shape[2], dtype=bool)
    if reduction is None:
        return found
    picked = np.unique(np.linspace(0, len(times) - 1, WATCHED).astype(int))
    t, y = times[picked, None], y[:, picked]
    positive = [x.name not in system.model.signed for x in system.states]
    found |= (system.equilibrium(t, y)[positive] < -1e-7 * abs(y).max(axis=(0, 1))).any(axis=(0, 1))
    if reduction.transfers:
        shares = [substitute(rate, dict(reduction.compact.manifold)) for rate in reduction.transfers.values()]
        rates = system.evaluator(shares, reduction.compact.definitions)(t, y)
        leaving = np.array([[pair[0] == source for pair in reduction.transfers] for source in system.states])
        found |= (rates < 0).any(axis=(0, 1)) | (np.tensordot(leaving, rates, 1) > 1).any(axis=(0, 1))
        found |= (rates > 1).any(axis=(0, 1))
    for time, points in zip(t, np.moveaxis(y, 1, 0), strict=True):  # a time at a time, to bound the memory
        values = system.fast_eigenvalues(time, points)
        slack = 1 - abs(values) if system.discrete else -values.real
        found |= slack.min(axis=0, initial=np.inf) <= 1e-8 * abs(values).max(axis=0, initial=0.0)
    return found
