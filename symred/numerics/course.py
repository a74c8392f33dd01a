"""A run of a reduction that follows the attracting branch, wherever that changes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from symred.errors import NumericalError
from symred.numerics.delay import Block, Delay
from symred.numerics.functions import NumericSystem
from symred.numerics.integration import JUMP, MOST_JUMPS, Orbit, moved, orbit
from symred.numerics.spot_checks import doubts, missed_turn
from symred.numerics.validity import attraction, concerns, cut_at_fold, feasibility, first_loss, singular, why_it_ends
from symred.reduction.alternatives import alternatives_near, at_order
from symred.solvers.problem import Stop
from symred.solvers.spectra import attracts
from symred.solvers.tolerances import INFEASIBLE, MEETING, ON_BRANCH, RTOL, TINY

KICK = 1e-6  # of the largest state, with which a repelling branch is left
SINGULAR = "The corrections are singular near t = {:.3g}, where the time scales meet, so this run is of order 0."


class Change(NamedTuple):
    time: float
    branch: int  # the index of the one that is followed from then on
    jump: bool  # whether the fast states jump, after a delay or at a fold

    def __str__(self) -> str:
        return f"{'jumps' if self.jump else 'changes'} to branch {self.branch} at t = {self.time:.6g}"


@dataclass
class Course:
    orbits: list[Orbit]  # one for each stretch on one branch
    changes: list[Change] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: str = ""  # why it stops short of the horizon

    @property
    def end(self) -> float:
        return self.orbits[-1].times[-1]

    def along(self, function: Callable[[NumericSystem], Callable[..., np.ndarray]], times: np.ndarray) -> np.ndarray:
        """As for an orbit. `function` picks what to evaluate on each branch."""
        stretch = np.searchsorted([run.times[0] for run in self.orbits[1:]], times * (1 + 1e-12), side="right")
        runs = [(run, times[stretch == k]) for k, run in enumerate(self.orbits)]
        return np.hstack([run.along(function(run.system), part) for run, part in runs if len(part)])


def follow(
    system: NumericSystem,
    start: np.ndarray,
    times: np.ndarray,
    rtol: float = RTOL,
    atol: float | None = None,
    pinned: bool = False,
) -> Course:
    """From t = 0 to the last of the times. A model has nothing to follow, and is known only at those."""
    reduction, until = system.reduction, times[-1]
    course = Course([orbit(system, start, until, rtol, atol, None if reduction else times)])
    reduction, delay = None if reduction and reduction.is_exact else reduction, None
    while reduction:
        run = course.orbits[-1]
        cut_at_fold(run)
        if reduction.order and not pinned and (time := singular(run)) is not None:
            leading = system.on(at_order(reduction, 0))
            course = follow(leading, np.where(run.unsigned, np.maximum(start, 0), start), times, rtol, atol)
            course.warnings.insert(0, SINGULAR.format(time))
            return course
        delay = Delay(run, delay)
        free = not pinned and reduction.decided_by != "the caller" and len(course.changes) < MOST_JUMPS
        if not free or not _change(
            course, delay, lambda other, u, t: orbit(other, u, until, rtol, atol, begin=t), until
        ):
            break
    last = course.orbits[-1]
    if delay and not course.failure:
        lost = first_loss(last, attraction(last))
        waiting = lost and delay.blocks and not delay.is_pending() and not delay.departure()
        course.warnings += concerns(last, attraction(last, delay.excused) if waiting else None)
    for run in course.orbits if reduction else ():
        course.changes += [Change(float(time), _index(run.system), True) for time in run.leaps()]
        course.warnings = course.warnings or doubts(run)
    course.changes.sort()
    course.failure = course.failure or (why_it_ends(last) if last.failure else "")
    return course


def _index(system: NumericSystem) -> int:
    assert system.reduction is not None
    return system.reduction.branch.index


def _change(course: Course, delay: Delay, run_from: Callable[..., Orbit], until: float) -> bool:
    """Go on along another branch from where the last one ends, if it does and there is one."""
    run, system = course.orbits[-1], course.orbits[-1].system
    lost = first_loss(run, attraction(run))
    departure = delay.departure() if lost and delay.blocks else None
    check = attraction(run, delay.excused) if lost and delay.blocks else attraction(run)
    ends = [loss.time for loss in (lost and first_loss(run, check), first_loss(run, feasibility(run))) if loss]
    folded = run.failure is not None and run.failure.kind in (Stop.FOLD, Stop.UNDEFINED, Stop.SINGULAR)
    time = min([*ends, *([departure.time] if departure else []), *(run.times[-1:] if folded else [])], default=until)
    if not run.times[0] < time < until + (system.step / 2 if system.discrete and (ends or departure) else 0):
        return False
    departure = departure if departure and departure.time == time else None
    if departure and not departure.simple:
        run.cut(time, None)
        course.failure = (
            f"By t = {time:.6g} the full model leaves branch {_index(system)}, "
            "which is invariant in it. When it does so is not known, since the eigenvalue is complex or multiple."
        )
        return False
    if (landing := _landing(run, time, until, departure.block if departure else None)) is None:
        return False
    other, u, jump = landing
    run.cut(time, None)
    course.warnings += concerns(run.before(time), lambda times: [""] * len(times))
    if departure and delay.is_fed(departure.block):
        course.warnings.append(f"The jump at t = {time:.6g} may come earlier: an input in fast time feeds what grows.")
    course.changes.append(Change(float(time), _index(other), jump))
    course.orbits.append(run_from(other, u, time if system.discrete else min(time + JUMP * until, until)))
    course.warnings += [] if jump else missed_turn(run, course.orbits[-1], time)
    return True


def _landing(
    run: Orbit, time: float, until: float, block: Block | None
) -> tuple[NumericSystem, np.ndarray, bool] | None:
    """The next branch, the point on it, and whether it takes a jump to get there."""
    system, gap = run.system, 0.0 if run.system.discrete else JUMP * until
    u = run.along(system.with_roots, np.array([time]))[:, 0]
    state, later = system.equilibrium(time, u), time + gap
    if not np.isfinite(state).all():
        return None
    state = moved(system, time, state, gap * np.nan_to_num(system.rhs(time, u)))
    for other, point, distance in _points(system, later, state) if block is None else ():
        holds = attracts(other.fast_eigenvalues(later, point), system.discrete)
        if other.reduction is not system.reduction and distance < MEETING and holds:
            return other, point, False
    if system.description.after:  # the fast steps begin where the slow one has left the state
        state = run.along(system.advance, np.array([time - 1]))[:, 0]
    try:
        end = system.description.layer.settle(_kicked(system, later, state, block), system.values, later).state
    except NumericalError:
        return None
    for other, point, distance in _points(system, later, end):
        jump = bool(abs(end - state).max() > MEETING * abs(end).max()) and (block is not None or not system.discrete)
        if distance < ON_BRANCH and (other.reduction is not system.reduction or (jump and system.description.roots)):
            return other, point, jump
    return None


def _points(system: NumericSystem, time: float, state: np.ndarray) -> list[tuple[NumericSystem, np.ndarray, float]]:
    """The feasible point of each branch over a state's slow variables, with its distance, the nearest first."""
    unsigned, size = np.array([x.name not in system.model.signed for x in system.states]), abs(state).max() + TINY

    def each() -> Iterator[tuple[NumericSystem, np.ndarray, float]]:
        assert system.reduction is not None
        values = {**system.values, **dict(zip(system.states, state.tolist(), strict=True))}
        for other in map(system.on, alternatives_near(system.reduction, values)):
            u = np.append(other.project(time, state), [state[system.states.index(x)] for x in other.description.roots])
            try:
                u[len(other.variables) :] = other.anchor_at(time, u).root if other.description.roots else ()
            except NumericalError:
                continue
            level = other.equilibrium(time, u)
            if np.isfinite(level).all() and (level[unsigned] >= -INFEASIBLE * size).all():
                yield other, u, abs(level - state).max() / size

    return sorted(each(), key=lambda found: found[2])


def _kicked(system: NumericSystem, time: float, state: np.ndarray, block: Block | None) -> np.ndarray:
    """Just off the branch and feasible, over the same slow variables. A block goes back the way that it came."""
    unsigned = np.array([x.name not in system.model.signed for x in system.states])
    start = np.array([system.values.get(x, np.inf) for x in system.states])
    kick = KICK * (abs(state).max() or 1.0) * np.where((start < state) & (state != 0) | (start < 0), -1, 1)
    chosen = np.isin(np.arange(len(state)), block) if block else state != 0
    kicked = np.where(unsigned, abs(state), state) + kick * chosen
    return moved(system, time, kicked, system.project(time, state) - system.project(time, kicked))
