"""The feasible equilibria at given values: exactly where that works, and by Newton's method from many starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symred import bounds
from symred.analysis.dynamics import Dynamics
from symred.analysis.equilibria.exact_points import exact_points
from symred.errors import LimitError, NumericalError
from symred.numerics.integration import orbit
from symred.solvers.newton import Rule, newton
from symred.solvers.spectra import excess, margins, sides
from symred.solvers.tolerances import SAME, TINY

SEARCH = Rule(70, 1e-11, 1e-7, stalled=0.9)


class RestPoints(NamedTuple):
    points: list[np.ndarray]
    complete: bool
    continuum: bool  # whether some equilibria are not isolated


def rest_points(dynamics: Dynamics) -> RestPoints:
    with np.errstate(all="ignore"):
        exact = exact_points(dynamics)
        offered = [u for u in exact.points if dynamics.is_feasible(u)]
        found = [u for u in offered if _is_rest(dynamics, u)]
        complete = exact.complete and all(_is_rest(dynamics, u) or _is_pole(dynamics, u) for u in offered)
        points, continuum = distinct(dynamics, found), False
        for u in [] if complete else distinct(dynamics, [*points, *_searched(dynamics)])[len(points) :]:
            if _joins(dynamics, u, points):
                continuum = True
                continue
            isolated = _is_isolated(dynamics, u)
            points += [u] * (isolated or not continuum)
            continuum |= not isolated
    return RestPoints(points, complete, continuum)


def distinct(dynamics: Dynamics, points: list[np.ndarray]) -> list[np.ndarray]:
    kept: list[np.ndarray] = []
    for u in points:
        if not kept or distance(dynamics, np.array(kept), u).min() > SAME:
            kept.append(u)
    return kept


def distance(dynamics: Dynamics, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return (abs(u - v) / (abs(u) + abs(v) + 1e-3 * dynamics.scale)).max(axis=-1, initial=0.0)


def _is_pole(dynamics: Dynamics, u: np.ndarray) -> bool:
    return not np.isfinite(dynamics.residual(u)).all()


def _is_rest(dynamics: Dynamics, u: np.ndarray) -> bool:
    """The residual is far smaller than it is close by."""
    near = [u + 1e-2 * (abs(u) + dynamics.scale) * dynamics.somewhere(k) ** 3 / dynamics.scale**3 for k in range(3)]
    nearby = np.nan_to_num([abs(dynamics.residual(v)) for v in near], nan=np.inf).max(axis=0)
    return bool((abs(dynamics.residual(u)) <= 1e-6 * nearby).all())


def _joins(dynamics: Dynamics, u: np.ndarray, points: list[np.ndarray]) -> bool:
    """Whether a line of equilibria leads to one of the points. It shows a continuum where there is no derivative."""
    if np.isfinite(dynamics.residual_jacobian(u)).all():
        return False
    return any(all(_is_rest(dynamics, u + share * (v - u)) for share in (0.382, 0.707)) for v in points)


def _is_isolated(dynamics: Dynamics, u: np.ndarray) -> bool:
    size = abs(u) + dynamics.scale
    jacobian = dynamics.residual_jacobian(u) * size
    if not np.isfinite(jacobian).all():
        return True
    _, values, directions = np.linalg.svd(jacobian / (abs(jacobian).max(axis=1, keepdims=True) + TINY))
    if values[-1] > 1e-10:
        return True
    beside = equilibria_near(dynamics, [u + side * 1e-3 * size * directions[-1] for side in (1, -1)])
    return not any(dynamics.is_feasible(v) and 1e-4 < (abs(v - u) / size).max() < 1e-2 for v in beside)


def _searched(dynamics: Dynamics) -> list[np.ndarray]:
    """The first start is where the initial state leads. The rest span six decades, many with some variables at 0."""
    size, source = len(dynamics.unknowns), np.random.default_rng(0)
    count = int(np.clip(2e6 / size**3, 4, 300))
    starts = dynamics.scale * 10 ** (source.uniform(-1, 1, (count, size)) * source.uniform(0, 2, (count, 1)))
    starts *= 10 ** source.uniform(-1.5, 1.5, (count, 1))
    starts *= np.where(dynamics.signed, source.choice((-1, 1), (count, size)), 1)
    starts *= source.random((count, size)) > source.choice((0, 0, 0.3, 0.6), (count, 1))
    led = run(dynamics, dynamics.start)
    found = equilibria_near(dynamics, [*led[::-1], dynamics.start, np.zeros(size), *(starts * dynamics.present)])
    return [u for u in found if dynamics.is_feasible(u)]


def run(dynamics: Dynamics, start: np.ndarray) -> list[np.ndarray]:
    """Points ever further along the orbit, for as long as a few thousand steps go."""
    points, span = [start], horizon(dynamics, start)
    for _ in range(1 if dynamics.discrete else 6):
        try:
            with bounds.limits(steps=20_000 if dynamics.discrete else 1500):
                found = orbit(dynamics.numeric, points[-1], span, 1e-6)
        except (LimitError, NumericalError):
            break
        if found.failure:
            break
        points.append(found.with_roots(-1) * dynamics.present)
        if distance(dynamics, *points[-2:]) < 1e-5:
            break
        span *= 10
    return points[1:]


def horizon(dynamics: Dynamics, u: np.ndarray) -> float:
    """A time in which something happens."""
    numeric = dynamics.numeric
    if dynamics.discrete:
        steps = 2000 // (numeric.repeat or 4)
        return numeric.step * max(steps, 20, min(10 / numeric.step, 5000) // 1)
    rates = abs(dynamics.eigenvalues(u))
    rates = rates[rates > 1e-9 * np.nan_to_num(rates).max(initial=0.0)]
    return numeric.model.until or (10 / float(np.median(rates)) if len(rates) else 10.0)


def equilibria_near(dynamics: Dynamics, starts: list[np.ndarray]) -> list[np.ndarray]:
    """Those that Newton's method reaches from the starts, in their order. All are iterated at once."""
    scale, solved = dynamics.scale, np.zeros(len(starts), dtype=bool)

    def step(u: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        active, lengths = np.broadcast_to(active, len(u)), np.full(len(u), np.nan)
        steps, solved[active] = _steps(dynamics, u[active])
        lengths[active] = (abs(steps) / (abs(u[active]) + SAME * scale)).max(axis=1, initial=0.0)
        u[active] = _moved(dynamics, u[active], steps)
        return u, np.where((abs(u) < 1e12 * scale).all(axis=1), lengths, np.nan)

    with np.errstate(all="ignore"):
        u, converged = newton(step, np.array(starts, dtype=float), SEARCH)
        points = [snapped(dynamics, point) for point in u[converged & solved]]
        return [point for point in points if not _is_pole(dynamics, point) and not _is_illusion(dynamics, point)]


def _steps(dynamics: Dynamics, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares steps, which also serve on a continuum, and whether each solves its equations."""
    if len(u) == 1:
        residual, jacobian = dynamics.residual(u[0])[None], dynamics.residual_jacobian(u[0])[None]
    else:
        residual, jacobian = dynamics.residual(u.T).T, np.moveaxis(dynamics.residual_jacobian(u.T), -1, 0)
    size = abs(u) + 1e-3 * dynamics.scale
    jacobian = jacobian * size[:, None, :]
    rows = abs(jacobian).max(axis=2, initial=0.0) + TINY
    jacobian, scaled = jacobian / rows[:, :, None], residual / rows
    usable = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(scaled).all(axis=1)
    step = np.full(u.shape, np.nan)
    step[usable] = np.einsum("kij,kj->ki", np.linalg.pinv(jacobian[usable], 1e-14), scaled[usable])
    solved = ~residual.any(axis=1)
    step[solved] = 0
    return step * size, solved | (abs(scaled).max(axis=1, initial=0.0) < 1e-6) & (
        abs(scaled - np.einsum("kij,kj->ki", jacobian, step)).max(axis=1, initial=0.0) < 1e-13
    )


def _moved(dynamics: Dynamics, u: np.ndarray, step: np.ndarray) -> np.ndarray:
    """No variable grows a hundredfold in one step, and none that must not be negative crosses 0."""
    stretch = (abs(step) / (100 * (abs(u) + dynamics.scale))).max(axis=1, keepdims=True, initial=1.0)
    new = dynamics.admissible(u, u - step / stretch)
    return np.where((u == 0) & (abs(new) < 1e-13 * dynamics.scale), 0.0, new)


def snapped(dynamics: Dynamics, u: np.ndarray) -> np.ndarray:
    """With exact zeros for what is zero to within rounding."""
    return np.where(abs(u) < 1e-14 * dynamics.scale, 0.0, u)


def _is_illusion(dynamics: Dynamics, u: np.ndarray) -> bool:
    """A steep map has short Newton steps anywhere. Far out, a rate such as exp(-x) underflows with its derivatives."""
    if (
        dynamics.discrete
        and (abs(dynamics.change(0.0, u)) > 1e-8 * (abs(u) + 1e-3 * dynamics.scale)[: dynamics.size]).any()
    ):
        return True
    return bool((abs(u) > 30 * dynamics.scale).any() and not dynamics.residual_jacobian(u).any(axis=1).all())


def stability(dynamics: Dynamics, u: np.ndarray, within: bool = False) -> tuple[np.ndarray, bool, bool]:
    """The eigenvalues, whether they prove u stable, and whether u is hyperbolic as far as rounding lets one tell."""
    with np.errstate(all="ignore"):
        values = dynamics.eigenvalues(u, within)
        if not np.isfinite(values).all():
            return values, False, False
        nudge = (1e-8 * abs(u) + 1e-12 * dynamics.scale) * dynamics.somewhere() / dynamics.scale
        here, near = (margins(z, dynamics.discrete) for z in (values, dynamics.eigenvalues(u + nudge, within)))
    ordered = values[np.argsort(-excess(values, dynamics.discrete))]
    side = sides(ordered, dynamics.discrete, 4 * np.nan_to_num(abs(near - here)))
    return values, bool((side < 0).all()), bool(side.all())
