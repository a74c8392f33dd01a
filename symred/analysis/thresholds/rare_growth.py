"""The growth of rare classes on a resident equilibrium or orbit, from their linearised equations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from symred.analysis.dynamics import Dynamics
from symred.analysis.formulas.next_generation import never_cleared
from symred.analysis.periodic.cycles import sample_times
from symred.analysis.periodic.orbits import along
from symred.analysis.periodic.shooting import Cycle, over_one_period
from symred.errors import ModelError, NumericalError
from symred.evaluation.routine import Routine
from symred.printing.names import listing
from symred.solvers.tolerances import ROUNDING, RTOL

Resident = Callable[[float], np.ndarray]  # the point at each time


def moving_along(dynamics: Dynamics, cycle: Cycle) -> Resident:
    found, step = along(dynamics, cycle), dynamics.numeric.step
    if dynamics.discrete:
        return lambda t: found.with_roots(round(t / step)) * dynamics.present
    return lru_cache(4)(lambda t: found.along(dynamics.numeric.with_roots, np.array([t]))[:, 0] * dynamics.present)


class RareGrowth:
    """`new` gives the new infections of each of `rare`. With no `period` nothing varies in time."""

    def __init__(
        self, dynamics: Dynamics, rare: Sequence[sp.Symbol], new: Routine, resident: Resident, period: float | None
    ) -> None:
        self.dynamics, self.rare, self.resident, self.period = dynamics, rare, resident, period
        self.places = [dynamics.variables.index(x) for x in rare]
        self._new, self._block = new, np.ix_(self.places, self.places)
        self.step = dynamics.step
        self.times = self._checks = sample_times(period, self.step) if period else np.zeros(1)
        if period and self.step is None:  # a short season counts too
            edges = np.array([0, *dynamics.description.switches.times(dynamics.numeric, period)[:100], period])
            self._checks = np.append(self.times, (edges[1:] + edges[:-1]) / 2)
        if not all(np.isfinite(self.matrix(t, 1.0)).all() for t in self._checks):
            raise NumericalError(
                f"The equations of {listing(rare)} have no derivative where these are 0. "
                "If the hosts are absent there too, give another state with at=."
            )

    def gains(self, t: float) -> np.ndarray:
        numeric, u = self.dynamics.numeric, self.resident(t)
        carried = np.eye(self.dynamics.size)[:, self.places]
        if fast := numeric.description.fast:
            for _ in range(numeric.repeat):
                carried, u = numeric.differentiate(fast, t, u) @ carried, numeric.evaluate(fast, t, u)
        return numeric.differentiate(self._new, t, u) @ carried

    def matrix(self, t: float, share: float) -> np.ndarray:
        """The linearisation, with the new infections multiplied by `share`."""
        whole = self.dynamics.numeric.jacobian(t, self.resident(t))[self._block]
        return whole if share == 1 else whole + (share - 1) * self.gains(t)

    def exponent(self, share: float = 1.0) -> float:
        """The rate of growth in slow time."""
        if self.step is not None:
            return self._exponent_of_map(share, self.step)
        guess = float(np.mean([np.linalg.eigvals(self.matrix(t, share)).real.max() for t in self.times]))
        if self.period is None:
            return guess
        if len(self.rare) == 1:
            return self._mean(lambda t: self.matrix(t, share))
        for _ in range(10):  # the growth that is expected is taken out, so that the rest neither overflows nor drowns
            radius = max(float(abs(np.linalg.eigvals(self._monodromy(share, guess))).max()), 1e-20)
            guess += np.log(radius) / self.period
            if radius > 1e-8:
                return float(guess)
        raise NumericalError(f"The growth of {listing(self.rare)} over a period cannot be resolved.")

    def _exponent_of_map(self, share: float, step: float) -> float:
        count = round(self.period / step) if self.period else 1
        product, total = np.eye(len(self.rare)), 0.0
        with np.errstate(divide="ignore"):
            for t in np.arange(count) * step:
                product = self.matrix(t, share) @ product
                size = abs(product).max() or 1.0
                product, total = product / size, total + np.log(size)
            return float(total + np.log(abs(np.linalg.eigvals(product)).max())) / (count * step)

    def _mean(self, function: Callable[[float], np.ndarray]) -> float:
        assert self.period
        size = self.period * (max(abs(function(t)).max() for t in self._checks) or 1.0)
        atol = np.full(1, 1e-15 * size)
        run = over_one_period(self.dynamics, lambda t, _: function(t).ravel(), np.zeros(1), self.period, atol)
        return float(run.points[-1][0]) / self.period

    def _monodromy(self, share: float, shift: float) -> np.ndarray:
        assert self.period
        k = len(self.rare)

        def shifted(t: float, _: object) -> np.ndarray:
            return self.matrix(t, share) - shift * np.eye(k)

        def rates(t: float, columns: np.ndarray) -> np.ndarray:
            return (columns.reshape(k, k) @ shifted(t, columns).T).ravel()

        run = over_one_period(self.dynamics, rates, np.eye(k).ravel(), self.period, np.full(k * k, 1e-18), shifted)
        return run.points[-1].reshape(k, k)

    def check_splitting(self) -> None:
        """Only if F and the transitions move individuals, and the latter let them die out, is 1 the threshold."""
        for t in self._checks:
            gains, rest = self.gains(t), self.matrix(t, 0.0)
            moves = rest if self.step is not None else rest - np.diag(np.diag(rest))
            if min(gains.min(), moves.min()) < -1e-10 * (abs(gains).max() + abs(rest).max()):
                raise ModelError(
                    f"The equations of {listing(self.rare)} do not split into new infections and transitions that "
                    "are never negative. Say what is new with new=, or use the invasion exponent."
                )
        if not self.exponent(0.0) < -10 * ROUNDING * abs(self.matrix(0.0, 0.0)).max():
            raise never_cleared(self.rare)

    def number(self) -> float:
        """The factor by which the new infections must be divided for the rare classes just to replace themselves."""
        self.check_splitting()
        gains, rest = (np.mean([f(t) for t in self.times], axis=0) for f in (self.gains, lambda t: self.matrix(t, 0)))
        losses = -rest if self.step is None else np.eye(len(self.rare)) - rest
        guess = float(abs(np.linalg.eigvals(gains @ np.linalg.pinv(losses, 1e-15))).max())
        if self.period is None:
            return guess
        if len(self.rare) == 1 and self.step is None:
            return self._mean(self.gains) / -self.exponent(0.0)
        return self._root(np.log(guess or 1.0))

    def _root(self, start: float) -> float:
        known: dict[float, float] = {}

        def growth(size: float) -> float:
            if size not in known:
                known[size] = max(self.exponent(np.exp(-size)), -1e100)
            return known[size]

        stride = 0.05 if growth(start) > 0 else -0.05
        for _ in range(9):
            if (growth(start + stride) > 0) != (stride > 0):
                return float(np.exp(brentq(growth, start, start + stride, xtol=RTOL)))
            start, stride = start + stride, 2 * stride
        if stride < 0:  # no multiple of the new infections leads to further ones
            return 0.0
        raise NumericalError(f"The search for the reproduction number of {listing(self.rare)} does not converge.")
