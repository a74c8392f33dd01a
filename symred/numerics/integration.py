"""Orbits of models and reductions, up to the horizon or to the point where they cannot go on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from symred import bounds
from symred.errors import NumericalError
from symred.numerics.functions import NumericSystem
from symred.printing.names import listing
from symred.printing.text import text
from symred.solvers.integration import integrate, iterate
from symred.solvers.problem import Failure, Problem, Settings, Solution, Stop, clipped, held, sizes
from symred.solvers.tolerances import NEGLIGIBLE, ON_BRANCH, RTOL

MOST_JUMPS = 500
JUMP = 1e-6  # of the horizon: the time that a jump at a fold takes


@dataclass(kw_only=True)
class Orbit(Solution):
    system: NumericSystem
    jumps: list[float] = field(default_factory=list)  # times at which an implicit branch folded

    @cached_property
    def unsigned(self) -> np.ndarray:
        return _unsigned(self.system)

    def cut(self, time: float, failure: Failure) -> None:
        point, kept = self(np.array([time]))[:, 0], int(np.searchsorted(self.times, time))
        self.times[kept:], self.points[kept:], self.failure = [time], [point], failure
        del self.pieces[kept:], self.anchors[kept + 1 :]

    def along(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], times: np.ndarray) -> np.ndarray:
        """A function of t and of the variables and the roots, at these times."""
        values = self(times) if self.system.discrete else clipped(self(times), self.points[0], self.unsigned)
        if not self.anchors:
            return function(times, values)
        follower, columns = self.system.follower(self.times[0], self.with_roots(0)), []
        assert follower
        for t, y, place in zip(times, values.T, self.places(times), strict=True):
            follower.anchor = self.anchors[place]
            # There is no root to follow during the jump itself.
            columns.append(self.with_roots(place) if self.times[place] in self.jumps else follower(t, y))
        return function(times, np.array(columns).T)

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
        names = listing(y for y, chosen in zip(system.variables, which, strict=False) if chosen) or "a rare species"
        if kind is Stop.SINGULAR:
            return f"The solver cannot go past t = {time:.6g}, where the rate of {names} is singular."
        if kind is Stop.BLOW_UP:
            return f"{names} blows up at t = {time:.6g}."
        return f"{'' if system.discrete else 'The rate of '}{names} is not a number at t = {time:.6g}."


def _unsigned(system: NumericSystem) -> np.ndarray:
    signed = (system.reduction.aggregated if system.reduction else system.model).signed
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
        problem, unsigned=_unsigned(system), follower=follower, function=rates, marks=d.switches.marks(system)
    )


def orbit(
    system: NumericSystem,
    start: np.ndarray,
    until: float,
    rtol: float = RTOL,
    atol: float | None = None,
    times: np.ndarray | None = None,
) -> Orbit:
    """From t = 0. `start` may be followed by the roots. Given `times`, the orbit is known only at those."""
    y = np.array(start[: len(system.variables)], dtype=float)
    if undefined := [x for x, value in zip(system.variables, y, strict=True) if not np.isfinite(value)]:
        raise NumericalError(f"The initial value of {listing(undefined)} is not a finite number.")
    if system.discrete:
        run = iterate(system.rhs, y, system.step, count_steps(system, until), system.follower(0.0, start))
        return Orbit(**vars(run), system=system)
    settings = Settings(rtol, atol, longest=until / 50)
    found = Orbit(
        **vars(integrate(problem_of(system, 0.0, start, until), y, (0.0, until), settings, times)), system=system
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


def _jump(found: Orbit, until: float, settings: Settings) -> bool:
    """Past a fold the fast dynamics carry the state to another root, as in the full model. Go on from there."""
    system, now, size = found.system, found.times[-1], len(found.points[-1])
    if system.reduction is None:
        return False
    u, later = found.with_roots(-1), now + JUMP * until
    state = system.equilibrium(now, u)
    # The state is moved to where the slow variables are a little later, past the fold.
    weights = np.sqrt(np.maximum(abs(state), NEGLIGIBLE * sizes(state)))
    gradients = system.bound(system.description.project, of_states=True).jacobian(now, state) * weights
    state += weights * np.linalg.lstsq(gradients, (later - now) * system.rhs(now, u), rcond=None)[0]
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
