"""One turn of an orbit with its variational equation, and Newton's method on the return map."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from symred.analysis.dynamics import Dynamics
from symred.analysis.subspaces import tangents
from symred.errors import NumericalError

RTOL = 1e-11
MOST_STEPS = 100_000  # in one turn
Rates = Callable[[float, np.ndarray], np.ndarray]


class Cycle(NamedTuple):
    point: np.ndarray  # the variables and the roots at t = 0
    period: float
    monodromy: np.ndarray


def integrate(
    rates: Rates,
    start: np.ndarray,
    period: float,
    atol: np.ndarray,
    slopes: Rates | None = None,
    band: int | None = None,
) -> np.ndarray:
    """The state after one period. `slopes` is the Jacobian, in LSODA's banded form if `band` is given."""
    trouble: list[str] = []

    def guarded(function: Rates, shape: tuple[int, ...]) -> Rates:
        def call(t: float, y: np.ndarray) -> np.ndarray:
            try:
                if not trouble and np.isfinite(value := function(t, y)).all():
                    return value
                trouble.append(f"The rates are not finite at t = {t:.6g}.")
            except NumericalError as problem:
                trouble.append(str(problem))
            return np.zeros(shape)  # an exception cannot pass through the solver

        return call

    jacobian = slopes and guarded(slopes, (len(start) if band is None else 2 * band + 1, len(start)))
    options = {"rtol": RTOL, "atol": atol, "ml": band, "mu": band, "hmax": period / 50, "mxstep": MOST_STEPS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)
        path, report = odeint(
            guarded(rates, start.shape), start, [0, period], Dfun=jacobian, tfirst=True, full_output=True, **options
        )
    if trouble or "successful" not in report["message"]:
        raise NumericalError(trouble[0] if trouble else f"The solver cannot get through one period, {period:.6g}.")
    return path[-1]


def banded(block: np.ndarray, copies: int) -> np.ndarray:
    """The matrix with this block all along its diagonal, as LSODA takes it."""
    rows, columns = np.indices(block.shape)
    packed = np.zeros((2 * len(block) - 1, len(block)))
    packed[rows - columns + len(block) - 1, columns] = block
    return np.tile(packed, copies)


def turn(dynamics: Dynamics, u: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The variables one period later, and their derivative in those at the start."""
    numeric, n = dynamics.numeric, dynamics.size
    dynamics.follow_from(u)
    y, matrix, present = u[:n], np.eye(n), dynamics.present[:n]
    if dynamics.discrete:
        for t in np.arange(round(period / numeric.step)) * numeric.step:
            y, matrix = numeric.rhs(t, y) * present, numeric.jacobian(t, y) @ matrix
        if not (np.isfinite(y).all() and np.isfinite(matrix).all()):
            raise NumericalError("The map is not finite along the orbit.")
        return y, matrix

    def rates(t: float, both: np.ndarray) -> np.ndarray:
        y = both[:n] * present
        return np.concatenate(
            [numeric.rhs(t, y) * present, (both[n:].reshape(n, n) @ numeric.jacobian(t, y).T).ravel()]
        )

    def slopes(t: float, both: np.ndarray) -> np.ndarray:
        """The same block for the state and for each column. The solver needs no more than an approximation."""
        return banded(numeric.jacobian(t, both[:n] * present), n + 1)

    size = abs(y) + 1e-3 * dynamics.scale[:n]
    atol = np.concatenate([1e-14 * size, 1e-11 * (size / size[:, None]).ravel()])
    end = integrate(rates, np.concatenate([y, matrix.ravel()]), period, atol, slopes, n - 1)
    return end[:n] * present, end[n:].reshape(n, n).T


def shoot(dynamics: Dynamics, u: np.ndarray, period: float, free_period: bool, patient: bool = True) -> Cycle | None:
    """The periodic orbit that Newton's method reaches from u, within its totals; None if it does not converge.

    Unless `patient`, it gives up at the first sign of being far off, where running on is the cheaper way closer.
    """
    n, last, failures = dynamics.size, np.inf, 0
    for _ in range(20):
        try:
            end, monodromy = turn(dynamics, u, period)
            step, delay = _step(dynamics, u, end, monodromy, free_period)
            size = abs(u[:n]) + 1e-4 * dynamics.scale[:n]
            error = max(abs(step / size).max(initial=0.0), abs(delay) / period)
            failures += error > max(last, 1e-5) or (free_period and not patient and abs(delay) > 0.1 * period)
            if not np.isfinite(error) or failures > (3 if patient else 0):
                return None
            step, delay = _deflated(dynamics, u, step, delay) if free_period else (step, delay)
            share = min(1.0, 0.3 * period / (abs(delay) + 1e-300), 5 / (error + 1e-300))
            y = u[:n] + share * step
            y = np.where(dynamics.signed[:n] | (y >= 0), y, np.where(y > -0.05 * u[:n], 0.0, 0.1 * u[:n]))
            dynamics.follow_from(u)
            u, period = dynamics.with_roots(0.0, y), period + share * delay
        except (NumericalError, np.linalg.LinAlgError):
            return None
        if error < 1e-9 or last / 4 < error < 1e-5:
            u = np.where(abs(u) < 1e-20 * dynamics.scale, 0.0, u)
            return Cycle(u, period, monodromy) if (abs(end - y) <= 1e-5 * size).all() else None
        last = error
    return None


def _deflated(dynamics: Dynamics, u: np.ndarray, step: np.ndarray, delay: float) -> tuple[np.ndarray, float]:
    """The step for the residual over the speed. An equilibrium has every period, and would draw the plain one in."""
    size = (abs(u) + dynamics.scale)[: dynamics.size]
    flow = dynamics.change(0.0, u) / size
    gain = flow @ (dynamics.jacobian(0.0, u) @ step / size) / (flow @ flow)
    factor = 1 / (1 + gain)
    factor *= min(1.0, 0.5 / (abs(gain * factor) + 1e-300))  # the speed changes by half at most
    return factor * step, factor * delay


def _step(
    dynamics: Dynamics, u: np.ndarray, end: np.ndarray, monodromy: np.ndarray, free_period: bool
) -> tuple[np.ndarray, float]:
    """Newton's step for the variables and for the period. Least squares serve for a family of orbits too."""
    n = dynamics.size
    size = abs(u[:n]) + 1e-4 * dynamics.scale[:n]
    normals = dynamics.normals(u, within=True)
    basis, free = tangents(normals)
    back = np.zeros(n)
    if dynamics.totals:
        back = -np.linalg.lstsq(normals, np.append(dynamics.drift(u), np.zeros(len(dynamics.absent))), rcond=None)[0]
    slope = monodromy - np.eye(n)
    matrix = (slope @ basis)[free] * size[free] / size[free, None]
    right = ((u[:n] - end - slope @ back) / size)[free]
    pace = 1.0
    if free_period:  # the step lies across the flow
        flow, arrival = ((dynamics.numeric.rhs(0.0, y) / size)[free] for y in (u[:n], end))
        pace = float(np.linalg.norm(flow))
        matrix = np.block([[matrix, arrival[:, None] / pace], [flow[None] / pace, np.zeros((1, 1))]])
        right = np.append(right, 0.0)
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        raise NumericalError("Newton's step is not finite.")
    left, values, across = np.linalg.svd(matrix)
    solution = across.T @ np.where(values > 1e-8, left.T @ right / values, 0.0)
    step = (back + basis @ (solution[: len(free)] * size[free])) * dynamics.present[:n]
    return step, solution[-1] / pace if free_period else 0.0
