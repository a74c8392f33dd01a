"""Orbits of models and reductions, up to the horizon or to the point where they cannot go on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from symred import bounds
from symred.errors import NumericalError
from symred.printing.names import listing
from symred.printing.text import text
from symred.solvers.integration import integrate, iterate
from symred.solvers.problem import Failure, Problem, Settings, Solution, Stop, clipped, held, sizes
from symred.solvers.roots import Follower, RootLost
from symred.solvers.tolerances import NEGLIGIBLE, ON_BRANCH, RTOL

if TYPE_CHECKING:
    from symred.numerics.functions import NumericSystem

MOST_JUMPS = 500
LEAP = 0.2  # of its largest size: a root that moves this far in one step may have jumped
JUMP = 1e-6  # of the horizon: the time that a jump at a fold takes


@dataclass(kw_only=True)
class Orbit(Solution):
    system: NumericSystem
    jumps: list[float] = field(default_factory=list)  # times at which an implicit branch folded

    @cached_property
    def unsigned(self) -> np.ndarray:
        return unsigned_variables(self.system)

    def cut(self, time: float, failure: Failure | None) -> None:
        point, kept = self(np.array([time]))[:, 0], int(np.searchsorted(self.times, time * (1 - 1e-12)))
        self.times[kept:], self.points[kept:], self.failure = [time], [point], failure
        self.jumps = [jump for jump in self.jumps if jump < time]
        del self.pieces[kept:], self.anchors[kept + 1 :]

    def before(self, time: float) -> Orbit:
        """A copy that ends just short of this time."""
        copy = replace(self, times=self.times[:], points=self.points[:], pieces=self.pieces[:], anchors=self.anchors[:])
        copy.cut(max(self.times[0], time - (self.system.step if self.system.discrete else JUMP * time)), None)
        return copy

    def along(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], times: np.ndarray) -> np.ndarray:
        """A function of t and of the variables and the roots, at these times."""
        values = self(times) if self.system.discrete else clipped(self(times), self.points[0], self.unsigned)
        if not self.anchors:
            return function(times, values)
        if (key := (len(self.times), self.times[-1], times.tobytes())) not in self._solved:
            follower = self.system.follower(self.times[0], self.with_roots(0))
            assert follower
            steps = zip(times, values.T, self.places(times), strict=True)
            self._solved[key] = np.array([self._within(follower, *step) for step in steps]).T
        return function(times, self._solved[key].copy())

    @cached_property
    def _solved(self) -> dict[tuple[int, float, bytes], np.ndarray]:
        """The variables and the roots, by the run's extent and the times. Each check of a run asks for the same."""
        return {}

    def _within(self, follower: Follower, t: float, y: np.ndarray, place: int) -> np.ndarray:
        """The root is followed from either end of the step. During a jump there is none, and the last one stands."""
        for anchor in () if self.times[place] in self.jumps else self.anchors[place : place + 2]:
            follower.anchor = anchor
            with suppress(RootLost):
                return follower(t, y)
        return np.append(y, self.anchors[place].root)

    def leaps(self) -> list[float]:
        """The times at which an implicit root jumps: at folds, and at switches in its equations."""
        roots, times = np.array([anchor.root for anchor in self.anchors]), list(self.jumps)
        far = (
            abs(np.diff(roots, axis=0)) > LEAP * abs(roots).max(axis=0)
            if len(roots) > 1
            else np.zeros((0, 0), dtype=bool)
        )
        for k in (k for k in np.flatnonzero(far.any(axis=1)) if self.times[k] not in self.jumps and self.pieces):
            early, late = self.times[k : k + 2]
            for _ in range(30):
                first, middle, last = self.along(self.system.roots, np.array([early, (early + late) / 2, late])).T
                early, late = (
                    (early, (early + late) / 2)
                    if abs(middle - first).sum() > abs(last - middle).sum()
                    else ((early + late) / 2, late)
                )
            times += [late] if (abs(last - first) > LEAP / 2 * abs(roots).max(axis=0)).any() else []
        return sorted(times)

    @property
    def why(self) -> str:
        """The failure in words."""
        assert self.failure
        (kind, time, which), system = self.failure, self.system
        if kind is Stop.FOLD:
            end = "the root that was followed ends there" if self.anchors else "the reduced model ends there"
            return f"The branch folds at t = {time:.6g}, and {end}."
        if kind is Stop.SLIDING:
            switch = text(system.description.switches.tests[which.argmax()]) if len(which) else ""
            return (
                f"By t = {time:.6g} the solution slides along the switch {switch}, crossing it in ever shorter steps. "
                "Make the switch smooth, for example with tanh."
            )
        return in_words(self.failure, system.variables, system.discrete)


def in_words(failure: Failure, variables: Sequence[object], discrete: bool) -> str:
    kind, time, which = failure
    names = listing(y for y, chosen in zip(variables, which, strict=False) if chosen) or "a rare species"
    if kind is Stop.SINGULAR:
        return f"The solver cannot go past t = {time:.6g}, where the rate of {names} is singular."
    if kind is Stop.BLOW_UP:
        return f"{names} blows up at t = {time:.6g}."
    if kind is Stop.STEPS:
        return f"The solver has run out of steps at t = {time:.6g}."
    return f"{'' if discrete else 'The rate of '}{names} is not a number at t = {time:.6g}."


def unsigned_variables(system: NumericSystem) -> np.ndarray:
    signed = (system.reduction.equations_only if system.reduction else system.model).signed
    return np.array([x.name not in signed for x in system.variables], dtype=bool)


def problem_of(system: NumericSystem, time: float, start: np.ndarray, until: float) -> Problem:
    """A flow as the integrator takes it. `start` may be followed by the roots."""
    d, follower = system.description, system.follower(time, start)
    rates, switches = system.bound(d.rhs), d.switches.times(system, until)
    if follower is None:
        problem = Problem.of(rates, switches)
    else:
        at = rates.at_one_point
        problem = Problem(lambda t, y: at(t, follower(t, y)), lambda t, y: system.jacobian(t, follower(t, y)), switches)
    return replace(
        problem, unsigned=unsigned_variables(system), follower=follower, function=rates, marks=d.switches.marks(system)
    )


def orbit(
    system: NumericSystem,
    start: np.ndarray,
    until: float,
    rtol: float = RTOL,
    atol: float | None = None,
    times: np.ndarray | None = None,
    begin: float = 0.0,
) -> Orbit:
    """`start` may be followed by the roots. Given `times`, the orbit is known only at those."""
    y = np.array(start[: len(system.variables)], dtype=float)
    if undefined := [x for x, value in zip(system.variables, y, strict=True) if not np.isfinite(value)]:
        raise NumericalError(f"The initial value of {listing(undefined)} is not a finite number.")
    if system.discrete:
        steps = range(round(begin / system.step), count_steps(system, until))
        run = iterate(system.rhs, y, system.step, steps, system.follower(begin, start))
        return Orbit(**vars(run), system=system)
    settings = Settings(rtol, atol, longest=until / 50)
    found = Orbit(
        **vars(integrate(problem_of(system, begin, start, until), y, (begin, until), settings, times)), system=system
    )
    while found.failure and found.failure.kind is Stop.FOLD and len(found.jumps) < MOST_JUMPS:
        if not _jump(found, until, settings):
            break
    if found.failure and found.failure.kind is Stop.STEPS:
        what = f"The simulation has taken {found.steps:,} steps to reach t = {found.failure.time:.6g}"
        raise bounds.exceeded("steps", what, "Shorten it, or smooth any switch in the rates.")
    return found


def count_steps(system: NumericSystem, until: float) -> int:
    """Of a map."""
    count = int(until / system.step + 1e-6)
    work = count * (system.repeat or 1)
    bounds.check("steps", work, f"The simulation would take {work:,} steps", "Shorten it.")
    return count


def moved(system: NumericSystem, time: float, state: np.ndarray, change: np.ndarray) -> np.ndarray:
    """A full state with this small change in its slow variables, which each state shares in by its size."""
    weights = np.sqrt(np.maximum(abs(state), NEGLIGIBLE * sizes(state)))
    gradients = system.bound(system.description.project, of_states=True).jacobian(time, state)
    weights[~state.astype(bool) & (gradients[:, state != 0].any(axis=1) @ gradients.astype(bool))] = 0.0  # 0 stays 0
    return state + weights * np.linalg.lstsq(gradients * weights, change, rcond=None)[0]


def _jump(found: Orbit, until: float, settings: Settings) -> bool:
    """Past a fold the fast dynamics carry the state to another root, as in the full model. Go on from there."""
    system, now, size = found.system, found.times[-1], len(found.points[-1])
    if system.reduction is None:
        return False
    u, later = found.with_roots(-1), now + JUMP * until
    state = moved(system, now, system.equilibrium(now, u), (later - now) * system.rhs(now, u))  # past the fold
    try:
        end = system.description.layer.settle(state, system.values, later).state
        u = np.append(system.project(later, end), [end[system.states.index(x)] for x in system.description.roots])
        problem = problem_of(system, later, u, until)
    except NumericalError:
        return False
    if abs(system.equilibrium(later, u) - end).max() > ON_BRANCH * abs(end).max():  # it has left for another branch
        return False
    rest = integrate(problem, u[:size], (later, max(until, later)), settings)
    found.jumps.append(now)
    found.pieces += [held(found.points[-1]), *rest.pieces]
    found.times, found.points, found.anchors = (
        found.times + rest.times,
        found.points + rest.points,
        found.anchors + rest.anchors,
    )
    found.failure, found.steps = rest.failure, found.steps + rest.steps
    return True
