"""The feasible equilibria at given values: exactly where that works, and by Newton's method from many starts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from symred import bounds
from symred.analysis.dynamics import FLOOR, Dynamics
from symred.analysis.equilibria.exact_points import exact_points
from symred.errors import LimitError, NumericalError
from symred.numerics.integration import orbit
from symred.solvers.newton import Rule, newton
from symred.solvers.spectra import excess, margins, sides
from symred.solvers.tolerances import ROUNDING, SAME, TINY

SEARCH = Rule(70, 1e-11, 1e-7, stalled=0.9)
REGULAR = 1e-10  # the determinant or least singular value, with rows of size 1, above which a Jacobian has full rank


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
        points, continuum = distinct(dynamics, found, ROUNDING), False
        for u in [] if complete else distinct(dynamics, _searched(dynamics), known=points):
            if _joins(dynamics, u, points):
                continuum = True
                continue
            isolated = _is_isolated(dynamics, u)
            if isolated or not continuum:
                points.append(u)
            continuum |= not isolated
    return RestPoints(points, complete, continuum)


def distinct(
    dynamics: Dynamics, points: Iterable[np.ndarray], gap: float = SAME, known: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    kept = list(known)
    for u in points:
        if not kept or distance(dynamics, np.array(kept), u).min() > gap:
            kept.append(u)
    return kept[len(known) :]


def distance(dynamics: Dynamics, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return (abs(u - v) / (abs(u) + abs(v) + FLOOR * dynamics.scale)).max(axis=-1, initial=0.0)


def in_order(u: np.ndarray) -> list[float]:
    """A key for sorting that rounding errors do not sway."""
    return [float(f"{value:.9g}") for value in u]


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
    if values[-1] > REGULAR:
        return True
    beside = equilibria_near(dynamics, [u + side * 1e-3 * size * directions[-1] for side in (1, -1)])
    return not any(dynamics.is_feasible(v) and 1e-4 < (abs(v - u) / size).max() < 1e-2 for v in beside)


def _searched(dynamics: Dynamics) -> list[np.ndarray]:
    """The first start is where the initial state leads."""
    size, led = len(dynamics.unknowns), run(dynamics, dynamics.start)
    starts = scattered(dynamics, int(np.clip(2e6 / size**3, 4, 300)))
    found = equilibria_near(dynamics, [*led[::-1], dynamics.start, np.zeros(size), *starts])
    return [u for u in found if dynamics.is_feasible(u)]


def scattered(dynamics: Dynamics, count: int) -> np.ndarray:
    """Starts that span six decades, many with some variables at 0."""
    size, source = len(dynamics.unknowns), np.random.default_rng(0)
    starts = dynamics.scale * 10 ** (source.uniform(-1, 1, (count, size)) * source.uniform(0, 2, (count, 1)))
    starts *= 10 ** source.uniform(-1.5, 1.5, (count, 1))
    starts *= np.where(dynamics.signed, source.choice((-1, 1), (count, size)), 1)
    return starts * (source.random((count, size)) > source.choice((0, 0, 0.3, 0.6), (count, 1))) * dynamics.present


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
    """Those that Newton's method reaches from the starts, in their order."""
    u, reached, _ = converge(lambda which: dynamics, np.array(starts, dtype=float))
    return list(u[reached])


@np.errstate(all="ignore")
def converge(at: Callable[[np.ndarray], Dynamics], starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Newton's method from all rows at once. `at` gives the dynamics for some of them.

    Returns the ends, which of them are equilibria, and which were still creeping, as towards a multiple root.
    """
    solved, lengths = np.zeros(len(starts), dtype=bool), np.full(len(starts), np.nan)

    def step(u: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        which = np.flatnonzero(np.broadcast_to(active, len(u)))
        dynamics, old = at(which), u[which]
        steps, solved[which] = _steps(dynamics, old)
        u[which] = new = _moved(dynamics, old, steps)
        length = (abs(steps) / (abs(old) + SAME * dynamics.scale)).max(axis=1, initial=0.0)
        lengths[which] = np.where((abs(new) < 1e12 * dynamics.scale).all(axis=1), length, np.nan)
        return u, lengths.copy()

    u, converged = newton(step, starts.copy(), SEARCH)
    plausible = np.where(converged, solved, lengths < 1e-3)
    if plausible.any():
        dynamics = at(which := np.flatnonzero(plausible))
        u[which] = np.where(abs(u[which]) < ROUNDING * dynamics.scale, 0.0, u[which])
        plausible[which] = ~_is_illusion(dynamics, u[which])
    return u, plausible & converged, plausible & ~converged


def _steps(dynamics: Dynamics, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares steps, which also serve on a continuum, and whether each solves its equations."""
    residual, jacobian = dynamics.residual(u.T).T, np.moveaxis(dynamics.residual_jacobian(u.T), -1, 0)
    size = abs(u) + FLOOR * dynamics.scale
    jacobian = jacobian * size[:, None, :]
    rows = abs(jacobian).max(axis=2, initial=0.0) + TINY
    jacobian, scaled = jacobian / rows[:, :, None], residual / rows
    usable = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(scaled).all(axis=1)
    step = np.full(u.shape, np.nan)
    regular = usable & (abs(np.linalg.det(jacobian)) > REGULAR)  # elimination is ten times faster
    step[regular] = np.linalg.solve(jacobian[regular], scaled[regular, :, None])[..., 0]
    rest = usable & ~regular
    step[rest] = np.einsum("kij,kj->ki", np.linalg.pinv(jacobian[rest], ROUNDING), scaled[rest])
    solved = ~residual.any(axis=1)
    step[solved] = 0
    unexplained = abs(scaled - np.einsum("kij,kj->ki", jacobian, step)).max(axis=1, initial=0.0)
    return step * size, solved | (abs(scaled).max(axis=1, initial=0.0) < SAME) & (unexplained < 10 * ROUNDING)


def _moved(dynamics: Dynamics, u: np.ndarray, step: np.ndarray) -> np.ndarray:
    """No variable grows a hundredfold in one step, and none that must not be negative crosses 0."""
    stretch = (abs(step) / (100 * (abs(u) + dynamics.scale))).max(axis=1, keepdims=True, initial=1.0)
    new = dynamics.admissible(u, u - step / stretch)
    return np.where((u == 0) & (abs(new) < 1e-13 * dynamics.scale), 0.0, new)


def _is_illusion(dynamics: Dynamics, u: np.ndarray) -> np.ndarray:
    """Newton's steps are short at a pole, and anywhere on a steep map. Far out, a rate such as exp(-x) underflows."""
    found = ~np.isfinite(dynamics.residual(u.T)).all(axis=0)
    if dynamics.discrete:
        size = (abs(u) + FLOOR * dynamics.scale)[:, : dynamics.size]
        found |= (1e-8 * size < abs(dynamics.change(0.0, u.T)).T).any(axis=1)
    flat = ~dynamics.residual_jacobian(u.T).any(axis=1).all(axis=0)
    return found | flat & (abs(u) > 30 * dynamics.scale).any(axis=1)


@np.errstate(all="ignore")
def stability(
    dynamics: Dynamics, u: np.ndarray, within: bool = False, caution: float = 1.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues, whether they prove u stable, and whether u is hyperbolic as far as rounding lets one tell.

    `u` is a point, or many in rows. `caution` multiplies the distance that is required from the border.
    """
    values, discrete = dynamics.eigenvalues(u, within), dynamics.discrete
    nudge = (1e-8 * abs(u) + 1e-12 * dynamics.scale) * dynamics.somewhere() / dynamics.scale
    shift = abs(margins(dynamics.eigenvalues(u + nudge, within), discrete) - margins(values, discrete))
    doubt = 4 * caution * np.nan_to_num(shift) + (caution - 1) * ROUNDING * abs(values).max(axis=0, initial=0.0)
    side = sides(np.take_along_axis(values, np.argsort(-excess(values, discrete), axis=0), axis=0), discrete, doubt)
    return values, np.all(side < 0, axis=0), np.all(side, axis=0)
