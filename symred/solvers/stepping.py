"""A flow step by step, with the cures for what stops a solver."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from symred.solvers.problem import (
    Failure,
    Piece,
    Problem,
    Settings,
    Solution,
    Stop,
    absolute_tolerance,
    clipped,
    held,
)
from symred.solvers.roots import RootLost
from symred.solvers.tolerances import HUGE, INSTANT, NEGLIGIBLE, ROUNDING, TINY

STRETCH = 2000  # steps, after which the solver's pace is looked at
NUDGES = 500
CROSSINGS = 20  # of one switch in a stretch, which only a solution that slides along it makes


class Stepper:
    """Where the rates are undefined, or a root is lost, it closes in with shorter steps to find the time."""

    def __init__(
        self,
        problem: Problem,
        start: np.ndarray,
        span: tuple[float, float],
        settings: Settings,
        times: np.ndarray | None,
    ) -> None:
        self.problem, self.settings, self.wanted = problem, settings, times
        (self.t, self.end), self.y, self.follower = span, start, problem.follower
        self.solution = Solution([self.t], [start], anchors=[self.follower.anchor] if self.follower else [])
        self.anchor = self.follower and self.follower.anchor
        self.recent = deque([(self.t, start, self.anchor)], STRETCH)
        self.atol = absolute_tolerance(start, settings.rtol) if settings.atol is None else settings.atol
        self.trouble: Failure | None = None  # met within a step, which is then thrown away
        self.latest = self.end  # the last time before the next switch
        self.nudges, self.method = 0, "BDF" if problem.sparse else "LSODA"

    def run(self) -> Solution:
        for goal in (*self.problem.switches, self.end):
            self.latest = goal if goal == self.end else np.nextafter(goal, 0)
            self._run_to(goal)
        if self.solution.times[-1] < self.t:
            self._keep(self.t, self.y)
        return self.solution

    def _rates(self, t: float, y: np.ndarray) -> Any:
        if self.trouble is None:
            try:
                rates = self.problem.rates(min(t, self.latest), y)
                if not _is_finite(rates):
                    admissible = clipped(y, self.solution.points[0], self.problem.unsigned)
                    rates = self.problem.rates(min(t, self.latest), admissible)
                    if not _is_finite(rates):
                        self.trouble = Failure(Stop.UNDEFINED, t, ~np.isfinite(rates))
                if self.trouble is None:
                    return rates
            except RootLost:
                self.trouble = Failure(Stop.FOLD, t)
        return np.zeros_like(y)

    def _jacobian(self, t: float, y: np.ndarray) -> Any:
        assert self.problem.jacobian
        try:
            matrix = self.problem.jacobian(min(t, self.latest), y)
        except RootLost:
            self.trouble = self.trouble or Failure(Stop.FOLD, t)
            return np.zeros((len(y) if self.problem.band is None else 2 * self.problem.band + 1, len(y)))
        np.nan_to_num(matrix.data if self.problem.sparse else matrix, copy=False, posinf=0.0, neginf=0.0)
        return matrix

    def _solver(self, method: str, end: float) -> Any:
        import scipy.integrate  # slow to import, and most reductions need no numerics

        settings, band = self.settings, self.problem.band
        options = {"rtol": settings.rtol, "atol": self.atol, "max_step": settings.longest}
        options |= {} if band is None else {"lband": band, "uband": band}
        options |= (
            {} if self.solution.steps or not settings.first else {"first_step": min(settings.first, end - self.t)}
        )
        jacobian = self.problem.jacobian and self._jacobian
        return getattr(scipy.integrate, method)(self._rates, self.t, self.y, end, jac=jacobian, **options)

    def _run_to(self, goal: float) -> None:
        end = goal
        while self.t < goal and not self.solution.failure:
            self._advance(end)
            end = goal
            if trouble := self.trouble:
                resolution = 1e-7 if trouble.kind is Stop.FOLD else 1e-10  # a root loses half its digits at a fold
                if trouble.time - self.t > resolution * max(self.t, 50e-3 * min(self.settings.longest or 0, self.end)):
                    end = self.t + (trouble.time - self.t) / 2
                else:
                    self._fail(trouble.kind, trouble.which)

    def _fail(self, kind: Stop, which: np.ndarray | None = None) -> None:
        self.solution.failure = Failure(kind, self.t) if which is None else Failure(kind, self.t, which)

    def _advance(self, end: float) -> None:
        self.trouble = None
        if self.follower and self.anchor:
            self.follower.anchor = self.anchor
        if not len(self.y) or end - self.t <= ROUNDING * end:  # nothing can move
            for t in np.linspace(self.t, end, 2 if len(self.y) else 51)[1:]:
                if not self._accept(t, self.y, held(self.y)):
                    break
            return
        solver = self._solver(self.method, end)
        while solver.status == "running" and self._step(solver):
            pass

    def _step(self, solver: Any) -> bool:
        solver.step()
        self.solution.steps += 1
        if self.solution.steps > (self.settings.steps or 0):
            self._fail(Stop.STEPS)
            return False
        if self.trouble or (self.solution.steps % STRETCH == 0 and self._needs_restart()):
            return False
        if solver.status == "failed" or solver.t <= self.t * (1 + 2e-16) or not abs(solver.y).max() < HUGE:
            self._nudge()
            return False
        return self._accept(solver.t, solver.y.copy(), solver.dense_output())

    def _accept(self, t: float, y: np.ndarray, piece: Piece) -> bool:
        if self.follower:
            try:
                self.follower(t, y)
            except RootLost:
                self.trouble = Failure(Stop.FOLD, t)
                return False
            self.anchor = self.follower.anchor
        if self.wanted is None or self.follower:
            self._keep(t, y)
            self.solution.pieces.append(piece)
        elif len(inside := self.wanted[slice(*np.searchsorted(self.wanted, [self.t, t], "right"))]):
            self.solution.times += inside.tolist()
            self.solution.points += list(piece(inside).T)
        self.t, self.y = t, y
        self.recent.append((t, y, self.anchor))
        if self.settings.stop and self.settings.stop(t, y, piece):
            self._fail(Stop.ASKED)
        return not self.solution.failure

    def _keep(self, t: float, y: np.ndarray) -> None:
        self.solution.times.append(t)
        self.solution.points.append(y)
        self.solution.anchors += [self.anchor] if self.anchor else []

    def _needs_restart(self) -> bool:
        return self._loosens() or self._changes_method() or self._stalls()

    def _loosens(self) -> bool:
        """A variable that has swung through 0 is no rare species. Held to so fine a tolerance, it chases rounding."""
        if self.settings.atol is not None:
            return False
        recent = np.array([y for _, y, _ in self.recent])
        fair = 0.1 * self.settings.rtol * np.minimum(-recent.min(axis=0), recent.max(axis=0))
        if not (fair > 10 * self.atol).any():
            return False
        self.atol = np.maximum(self.atol, fair)
        return True

    def _changes_method(self) -> bool:
        """LSODA is not A-stable: a fast oscillation holds its steps down long after it has died out, unlike Radau's."""
        previous, count = self.method, min(200, len(self.recent))
        pace = (self.t - self.recent[-count][0]) / count
        if previous == "Radau":
            self.method = "LSODA"
        elif previous == "LSODA" and self.latest - self.t > STRETCH * pace and self._rings(pace):
            trial = self._solver("Radau", self.latest)
            for _ in range(20):
                if trial.status == "running":
                    trial.step()
            self.method = "Radau" if self.trouble is None and trial.t - self.t > 200 * pace else "LSODA"
            self.trouble = None
        return self.method != previous

    def _rings(self, pace: float) -> bool:
        if self.follower or not self.problem.jacobian or self.problem.band is not None:
            return False
        z = pace * np.linalg.eigvals(self._jacobian(self.t, self.y))
        return bool(((z.real < 0) & (z.imag > np.maximum(-z.real, 0.03))).any())

    def _stalls(self) -> bool:
        """Whether it would run out of steps at this pace. After a jump LSODA can keep its tiny step until restarted."""
        left = (self.settings.steps or 0) - self.solution.steps
        if self.settings.stop or (self.t - self.recent[0][0]) * left >= (self.end - self.t) * STRETCH:
            return False
        if self.problem.marks:
            times = np.array([t for t, _, _ in self.recent])
            points = np.array([np.append(y, anchor.root) if anchor else y for _, y, anchor in self.recent]).T
            counts = (np.diff(np.nan_to_num(self.problem.marks(times, points))) != 0).sum(axis=1)
            if counts.max() >= CROSSINGS:
                self._fail(Stop.SLIDING, counts == counts.max())
            else:  # it may sit on a switch, in steps too short to change the last digit of what would leave it
                rates = np.asarray(self._rates(self.t, self.y))
                gap = min(NEGLIGIBLE * abs(self.y).max() / (abs(rates).max() + TINY), self.t - self.recent[0][0])
                self._accept(min(self.t + gap, self.latest), self.y + gap * rates, held(self.y))
        return True

    def _nudge(self) -> None:
        """A jump in the rates can call for a step below the spacing of floats. One tiny Euler step crosses it."""
        gap = INSTANT * max(self.t, 50 * min(self.settings.longest or 0, self.end))
        change = gap * np.asarray(self._rates(self.t + gap, self.y))
        self.nudges += 1
        if (
            self.trouble is None
            and self.nudges <= NUDGES
            and abs(change).max() <= NEGLIGIBLE * (abs(self.y).max() or 1)
        ):
            self._accept(self.t + gap, self.y + change, held(self.y))
        elif self.trouble is None:
            pace = abs(change) / np.maximum(abs(self.y), TINY)
            self._fail(Stop.SINGULAR, pace >= 0.1 * pace.max())


def _is_finite(rates: Any) -> bool:
    return math.isfinite(sum(rates) if isinstance(rates, list) else rates.sum())
