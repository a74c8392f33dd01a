"""The integrator. Whatever runs a flow or a map goes through here."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from symred import bounds
from symred.solvers.problem import Failure, Problem, Settings, Solution, Stop, absolute_tolerance
from symred.solvers.rare import Logarithms
from symred.solvers.roots import Follower, RootLost
from symred.solvers.stepping import STRETCH, Stepper
from symred.solvers.tolerances import HUGE, INSTANT, RTOL

CHECKS = 200  # times, at the least, at which a run is looked over for rare species


def integrate(
    problem: Problem,
    start: np.ndarray,
    span: tuple[float, float],
    settings: Settings = Settings(RTOL),  # noqa: B008  (it is immutable)
    times: np.ndarray | None = None,
) -> Solution:
    """The solution over the span, or up to its `failure`. Given `times`, it is kept at those only, which is faster."""
    begin, end = span
    start = np.array(start, dtype=float)
    settings = settings._replace(
        steps=settings.steps or bounds.current().steps, longest=settings.longest or (end - begin) / 50
    )
    problem = replace(problem, switches=problem.switches[(begin < problem.switches) & (problem.switches < end)])
    problem = _keeping_zeros(problem) if problem.jacobian and not start.all() else problem
    if times is not None:
        checks = np.linspace(begin, end, CHECKS if problem.function and len(times) < CHECKS else 2)
        times = np.unique(np.concatenate([times[(begin <= times) & (times <= end)], checks, problem.switches]))
    anchor = problem.follower and problem.follower.anchor
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", module=r"symred\.solvers|scipy\.integrate")  # failures are returned
        solution = _solve(problem, start, span, settings, times)
        if logarithms := Logarithms.needed(problem, solution):
            if problem.follower and anchor:
                problem.follower.anchor = anchor
            changed = logarithms.problem(), logarithms.encode(start), span, logarithms.settings(start, settings)
            solution = logarithms.solution(_solve(*changed, times), start)
    return _with_blow_up(solution)


def _keeping_zeros(problem: Problem) -> Problem:
    """Without the columns of states that rest at 0. Pivoting would leak rounding into them, and it might grow."""

    def jacobian(t: float, y: np.ndarray) -> Any:
        assert problem.jacobian
        matrix = problem.jacobian(t, y)
        if np.all(y):
            return matrix
        moving = (y != 0) | (np.asarray(problem.rates(t, y)) != 0)
        return matrix.multiply(moving).tocsc() if problem.sparse else matrix * moving

    return replace(problem, jacobian=jacobian)


def _solve(
    problem: Problem, start: np.ndarray, span: tuple[float, float], settings: Settings, times: np.ndarray | None
) -> Solution:
    plain = times is not None and len(start) and not (problem.sparse or problem.follower)
    with suppress(RootLost):
        if plain and times is not None and (solution := _without_stopping(problem, start, settings, times)):
            return solution
    return Stepper(problem, start, span, settings, times).run()


def _without_stopping(problem: Problem, start: np.ndarray, settings: Settings, times: np.ndarray) -> Solution | None:
    """LSODA left to itself from switch to switch, which spares Python's cost for each step. None at any trouble."""
    from scipy.integrate import odeint  # slow to import, and most reductions need no numerics

    atol = absolute_tolerance(start, settings.rtol) if settings.atol is None else settings.atol
    options = {"rtol": settings.rtol, "atol": atol, "hmax": settings.longest, "ml": problem.band, "mu": problem.band}
    points, steps, first, most = [start], 0, 0, settings.steps or 0
    for last in (*np.searchsorted(times, problem.switches), len(times) - 1):
        leg = times[first : last + 1].copy()
        leg[leg - leg[0] < INSTANT * times[-1]] = leg[0]
        leg[-1] = max(leg[0], np.nextafter(leg[-1], 0))  # the rates are never asked for past the switch
        allowed = max(min(2 * STRETCH * max(1, CHECKS // len(leg)), most - steps), 1)
        path, report = odeint(
            problem.rates,
            points[-1],
            leg,
            Dfun=problem.jacobian,
            tfirst=True,
            full_output=True,
            tcrit=leg[-1:],
            mxstep=allowed,
            **options,
        )
        steps += int(report["nst"][-1]) if leg[-1] > leg[0] else 0
        if (leg[-1] > leg[0] and "successful" not in report["message"]) or steps > most or not abs(path).max() < HUGE:
            return None
        points += list(path[1:])
        first = last
    return Solution(times.tolist(), points, steps=steps)


def _with_blow_up(solution: Solution) -> Solution:
    failure, start = solution.failure, solution.points[0]
    if failure and failure.kind in (Stop.UNDEFINED, Stop.SINGULAR):
        grown = abs(solution.points[-1]) > 1e6 * (abs(start).max(initial=0.0) or 1.0)
        solution.failure = Failure(Stop.BLOW_UP, failure.time, grown) if grown.any() else failure
    return solution


@np.errstate(all="ignore")
def iterate(
    rule: Callable[[float, np.ndarray], np.ndarray],
    start: np.ndarray,
    step: float,
    steps: range,
    follower: Follower | None = None,
    stop: Callable[[float, np.ndarray], bool] | None = None,
) -> Solution:
    """The orbit of a map. With a `follower`, the rule takes the roots after the variables."""
    solution = Solution(
        [steps.start * step], [np.array(start, dtype=float)], anchors=[follower.anchor] if follower else []
    )
    for n in range(steps.start + 1, steps.stop + 1):
        y = rule((n - 1) * step, solution.with_roots(-1))
        if not np.isfinite(y).all():
            undefined = np.isnan(y).any() and abs(solution.points[-1]).max() < HUGE
            solution.failure = Failure(Stop.UNDEFINED if undefined else Stop.BLOW_UP, n * step, ~np.isfinite(y))
            break
        if follower:
            try:
                follower(n * step, y)
            except RootLost:
                solution.failure = Failure(Stop.FOLD, n * step)
                break
            solution.anchors.append(follower.anchor)
        solution.times.append(n * step)
        solution.points.append(y)
        if stop and stop(n * step, y):
            solution.failure = Failure(Stop.ASKED, n * step)
            break
    return solution
