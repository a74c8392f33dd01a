"""Following one root of implicit equations as time and the variables move."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from symred.errors import NumericalError
from symred.solvers.newton import Rule, newton
from symred.solvers.tolerances import TINY

# From a point (time, then the variables) and the unknowns: the residuals, and their Jacobian in the unknowns.
Equations = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
SEARCH = Rule(200, 1e-13, 1e-8)
TRACK = Rule(12, 1e-9, 1e-8, 0.5)  # a longer step may head for another root. The one after 1e-9 would be rounding
SHORTEST = 2.0**-24  # a stride, as part of the way done, below which the root counts as lost


class RootLost(NumericalError):
    """The root that was followed ends, at a fold or a jump."""


class Anchor(NamedTuple):
    point: np.ndarray
    root: np.ndarray
    jacobian: np.ndarray


class Follower:
    """The root along one run. `anchor` is where it was last."""

    def __init__(self, equations: Equations, anchor: Anchor) -> None:
        self.equations, self.anchor = equations, anchor

    def __call__(self, t: float, y: np.ndarray) -> np.ndarray:
        """The variables, and then the roots."""
        point = np.array([t, *y.tolist()])
        if not math.isfinite(point.sum()):
            return np.concatenate([y, np.full_like(self.anchor.root, np.nan)])
        self.anchor = follow(self.equations, self.anchor, point)
        return np.concatenate([y, self.anchor.root])


def root_near(equations: Equations, point: np.ndarray, guess: np.ndarray, rule: Rule = SEARCH) -> Anchor | None:
    floor = 1e-12 * max(map(abs, point[1:].tolist()), default=0.0) + TINY

    def step(last: Anchor, _: object) -> tuple[Anchor, float]:
        residual, jacobian = equations(point, last.root)
        if (change := _solve(jacobian, residual)) is None:
            return last, math.nan
        root = last.root - change
        sizes = list(map(abs, root.tolist()))
        least = 1e-6 * max(sizes) + floor
        length = max(abs(move) / (size + least) for move, size in zip(change.tolist(), sizes, strict=True))
        return Anchor(point, root, jacobian), length

    anchor, converged = newton(step, Anchor(point, np.asarray(guess, dtype=float), point), rule)
    return anchor if converged else None


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    """None if singular or not finite. LAPACK is called directly, since NumPy's checks cost more than the work."""
    *_, solution, singular = dgesv(matrix, right)
    return None if singular or not math.isfinite(solution.sum() + matrix.sum()) else solution


def follow(equations: Equations, anchor: Anchor, point: np.ndarray) -> Anchor:
    """The root at `point` that is joined to the anchor's along a straight line."""
    start, done, stride = anchor.point, 0.0, 1.0
    for _ in range(2000):
        reach = min(1.0, done + stride)
        found = root_near(equations, point if reach == 1 else start + reach * (point - start), anchor.root, TRACK)
        if found is not None and _is_near(anchor, found):
            anchor, done, stride = found, reach, 2 * stride
            if done == 1:
                return anchor
        elif (stride := (reach - done) / 2) < max(SHORTEST * done, SHORTEST**2):
            break
    raise RootLost(
        f"The implicit branch ends before t = {point[0]:.6g}, at {np.array2string(anchor.point[1:], precision=6)}: "
        "it folds there, and the root that was followed no longer exists."
    )


def _is_near(old: Anchor, new: Anchor) -> bool:
    """The Jacobian changes little along one root, and is singular between two."""
    if (change := _solve(new.jacobian, old.jacobian - new.jacobian)) is None:
        return False
    return bool(abs(change).sum(axis=1).max() < 0.6 or abs(np.linalg.eigvals(change)).max() < 0.6)
