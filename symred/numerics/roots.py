"""Following one root of implicit equations as time and the variables move."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from symred.errors import NumericalError

# From a point (time, then the variables) and the unknowns: the residuals, and their Jacobian in the unknowns.
Equations = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
SHORTEST = 2.0**-24  # a stride, as part of the way done, below which the root counts as lost


class RootLost(NumericalError):
    """The root that was followed ends, at a fold or a jump."""


class Anchor(NamedTuple):
    point: np.ndarray
    root: np.ndarray
    slope: np.ndarray


def newton(equations: Equations, point: np.ndarray, guess: np.ndarray, patient: bool = False) -> Anchor | None:
    """Unless `patient`, each step must halve the last: otherwise it may be heading for another root."""
    root, last = np.array(guess, dtype=float), np.inf
    floor = 1e-12 * max(map(abs, point[1:].tolist()), default=0.0) + 1e-300
    for _ in range(200 if patient else 12):
        residual, slope = equations(point, root)
        if (step := _solve(slope, residual)) is None:
            return None
        root = root - step
        moves, values = list(map(abs, step.tolist())), list(map(abs, root.tolist()))
        small = 1e-6 * max(values) + floor
        size = max(move / (value + small) for move, value in zip(moves, values, strict=True))
        slow = max(moves) > last / 2
        if size <= 1e-13 or (size <= 1e-8 and (slow or max(moves) < 1e-6 * last < np.inf)):
            return Anchor(point, root, slope)  # converged, down to rounding, or sure to be so with this step
        if slow and not patient:
            return None
        last = max(moves)
    return None


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    """None if singular or not finite. LAPACK is called directly, since NumPy's checks cost more than the work."""
    *_, solution, singular = dgesv(matrix, right)
    return None if singular or not math.isfinite(solution.sum() + matrix.sum()) else solution


def follow(equations: Equations, anchor: Anchor, point: np.ndarray) -> Anchor:
    """The root at `point` that is joined to the anchor's along a straight line."""
    start, done, stride = anchor.point, 0.0, 1.0
    for _ in range(2000):
        reach = min(1.0, done + stride)
        found = newton(equations, point if reach == 1 else start + reach * (point - start), anchor.root)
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
    if (change := _solve(new.slope, old.slope - new.slope)) is None:
        return False
    return bool(abs(change).sum(axis=1).max() < 0.6 or abs(np.linalg.eigvals(change)).max() < 0.6)
