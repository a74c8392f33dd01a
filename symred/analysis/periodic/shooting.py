"""One period of an orbit with its variational equation, and Newton's method on the return map."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symred.analysis.dynamics import FLOOR, Dynamics
from symred.analysis.subspaces import tangents
from symred.errors import NumericalError
from symred.numerics.integration import orbit
from symred.solvers.integration import integrate
from symred.solvers.newton import Rule, newton
from symred.solvers.problem import Problem, Rates, Settings, Solution
from symred.solvers.rare import is_rare
from symred.solvers.tolerances import FINE, FINEST, TINY, TRACE

Block = Callable[[float, np.ndarray], np.ndarray]
MOST_STEPS = 100_000  # in one period
DIFFERENCE = 1e-4  # the step of a finite difference, and so its error
SHOOTING = Rule(20, 1e-9, 1e-5, stalled=0.25)


class Cycle(NamedTuple):
    point: np.ndarray  # the variables and the roots at t = 0
    period: float
    monodromy: np.ndarray
    rare: bool = False  # whether a species on it falls rare and returns. The monodromy then has four digits


def over_one_period(
    dynamics: Dynamics, rates: Rates, start: np.ndarray, period: float, atol: np.ndarray, block: Block | None = None
) -> Solution:
    """For equations that switch when the system does. Their Jacobian is about `block` all along its diagonal."""
    switches = dynamics.description.switches.times(dynamics.numeric, period)
    problem = Problem(rates, None, switches)
    if block is not None:
        size = len(block(0.0, start))
        problem = Problem(rates, lambda t, y: _banded(block(t, y), len(start) // size), switches, size - 1)
    run = integrate(problem, start, (0.0, period), Settings(FINE, atol, MOST_STEPS), np.linspace(0, period, 100))
    if run.failure:
        raise NumericalError(f"The solver cannot get through one period: it stops at t = {run.failure.time:.6g}.")
    return run


def _banded(block: np.ndarray, copies: int) -> np.ndarray:
    rows, columns = np.indices(block.shape)
    packed = np.zeros((2 * len(block) - 1, len(block)))
    packed[rows - columns + len(block) - 1, columns] = block
    return np.tile(packed, copies)


def return_map(dynamics: Dynamics, u: np.ndarray, period: float) -> tuple[np.ndarray, Cycle]:
    """The variables one period later, and the cycle that this would be if they were those at the start."""
    numeric, n = dynamics.numeric, dynamics.size
    y, matrix, present = u[:n], np.eye(n), dynamics.present[:n]
    follower = numeric.follower(0.0, u) or (lambda t, y: y)
    if dynamics.discrete:
        for t in np.arange(round(period / numeric.step)) * numeric.step:
            y, matrix = numeric.rhs(t, point := follower(t, y)) * present, numeric.jacobian(t, point) @ matrix
        if not (np.isfinite(y).all() and np.isfinite(matrix).all()):
            raise NumericalError("The map is not finite along the orbit.")
        return y, Cycle(u, period, matrix)

    def rates(t: float, both: np.ndarray) -> np.ndarray:
        point = follower(t, both[:n] * present)
        return np.append(numeric.rhs(t, point) * present, both[n:].reshape(n, n) @ numeric.jacobian(t, point).T)

    def jacobian(t: float, both: np.ndarray) -> np.ndarray:
        return numeric.jacobian(t, follower(t, both[:n] * present))

    plain = orbit(numeric, u, period, FINE, times=np.array([period]))
    rare = is_rare(np.array(plain.points).T, dynamics.scale[:n]) & ~dynamics.signed[:n, None]  # those only cross 0
    if (plain.in_logarithms or (rare[:, 0] & (y != 0) & ~rare.all(axis=1)).any()) and not plain.failure:
        return plain.points[-1], Cycle(u, period, _differences(dynamics, u, period), True)
    size = abs(y) + FLOOR * dynamics.scale[:n]
    atol = FINE * np.append(FLOOR * size, size / size[:, None])
    end = over_one_period(dynamics, rates, np.append(y, matrix), period, atol, jacobian).points[-1]
    return end[:n] * present, Cycle(u, period, end[n:].reshape(n, n).T)


def _differences(dynamics: Dynamics, u: np.ndarray, period: float) -> np.ndarray:
    """The variational equation would lose a rare species, as its own does outside logarithms."""
    columns = []
    for i in range(dynamics.size):
        shift = DIFFERENCE * (abs(u[i]) or dynamics.scale[i]) * np.eye(len(u))[i]
        low = u - shift if u[i] else u
        runs = [orbit(dynamics.numeric, v, period, FINEST, times=np.array([period])) for v in (u + shift, low)]
        if failed := [run for run in runs if run.failure]:
            raise NumericalError(failed[0].why)
        columns.append((runs[0].points[-1] - runs[1].points[-1]) / (u + shift - low)[i])
    return np.array(columns).T


def shoot(dynamics: Dynamics, u: np.ndarray, period: float, free_period: bool, patient: bool = True) -> Cycle | None:
    """The periodic orbit that Newton's method reaches from u, within its totals; None if it does not converge.

    Unless `patient`, it gives up at the first sign of being far off, where running on is the cheaper way closer.
    """
    n, lengths, setbacks = dynamics.size, [np.inf], 0

    def step(cycle: Cycle, _: object) -> tuple[Cycle, float]:
        nonlocal setbacks
        u, period = cycle.point, cycle.period
        end, cycle = return_map(dynamics, u, period)
        change, delay = _step(dynamics, cycle, end, free_period)
        size = _sizes(dynamics, cycle)
        length = max(abs(change / size).max(initial=0.0), abs(delay) / period)
        wild = free_period and not patient and abs(delay) > 0.1 * period
        if wild or length > max(lengths[-1], SHOOTING.floor):
            setbacks += 1
        lengths.append(length)
        if not np.isfinite(length) or setbacks > (3 if patient else 0):
            return cycle, np.nan
        change, delay = _deflated(dynamics, u, change, delay) if free_period else (change, delay)
        share = min(1.0, 0.3 * period / (abs(delay) + TINY), 5 / (length + TINY))
        y = dynamics.admissible(u[:n], u[:n] + share * change)
        point = dynamics.numeric.restart(0.0, u).with_roots(0.0, y)
        closes = length > SHOOTING.floor or (abs(end - y) <= SHOOTING.floor * size).all()
        return cycle._replace(point=point, period=period + share * delay), length if closes else np.nan

    try:
        cycle, converged = newton(step, Cycle(u, period, np.eye(n)), SHOOTING)
    except (NumericalError, np.linalg.LinAlgError):
        return None
    vanished = abs(cycle.point) < (0 if cycle.rare else 1e-20 * dynamics.scale)
    return cycle._replace(point=np.where(vanished, 0.0, cycle.point)) if converged else None


def _sizes(dynamics: Dynamics, cycle: Cycle) -> np.ndarray:
    y, least = abs(cycle.point[: dynamics.size]), TRACE * dynamics.scale[: dynamics.size]
    return np.where(y > 0, y, least) if cycle.rare else y + least


def _deflated(dynamics: Dynamics, u: np.ndarray, step: np.ndarray, delay: float) -> tuple[np.ndarray, float]:
    """The step for the residual over the speed. An equilibrium has every period, and would draw the plain one in."""
    size = (abs(u) + dynamics.scale)[: dynamics.size]
    flow = dynamics.change(0.0, u) / size
    gain = flow @ (dynamics.numeric.jacobian(0.0, u) @ step / size) / (flow @ flow)
    factor = 1 / (1 + gain)
    factor *= min(1.0, 0.5 / (abs(gain * factor) + TINY))  # the speed changes by half at most
    return factor * step, factor * delay


def _step(dynamics: Dynamics, cycle: Cycle, end: np.ndarray, free_period: bool) -> tuple[np.ndarray, float]:
    """Newton's step for the variables and for the period. Least squares serve for a family of orbits too."""
    n, u, size = dynamics.size, cycle.point, _sizes(dynamics, cycle)
    normals = dynamics.normals(u, within=True)
    basis, free = tangents(normals)
    back = np.zeros(n)
    if dynamics.totals:
        back = -np.linalg.lstsq(normals, np.append(dynamics.drift(u), np.zeros(len(dynamics.absent))), rcond=None)[0]
    jacobian = cycle.monodromy - np.eye(n)
    matrix = (jacobian @ basis)[free] * size[free] / size[free, None]
    right = ((u[:n] - end - jacobian @ back) / size)[free]
    pace = 1.0
    if free_period:  # the step lies across the flow
        flow, arrival = ((dynamics.numeric.restart(0.0, u).rhs(0.0, y) / size)[free] for y in (u, end))
        pace = float(np.linalg.norm(flow))
        matrix = np.block([[matrix, arrival[:, None] / pace], [flow[None] / pace, np.zeros((1, 1))]])
        right = np.append(right, 0.0)
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        raise NumericalError("Newton's step is not finite.")
    left, values, across = np.linalg.svd(matrix)
    solution = across.T @ np.where(values > 1e-8, left.T @ right / values, 0.0)
    step = (back + basis @ (solution[: len(free)] * size[free])) * dynamics.present[:n]
    return step, solution[-1] / pace if free_period else 0.0
