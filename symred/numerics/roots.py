"""Following one root of implicit equations as time and the variables move."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symred.errors import NumericalError

# From a point (time, then the variables) and the unknowns: the residuals, and their Jacobian in the unknowns.
Equations = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
SHORTEST = 2.0**-30  # part of the way, below which the root counts as lost


class RootLost(NumericalError):
    """The root that was followed ends, at a fold or a jump."""


class Anchor(NamedTuple):
    point: np.ndarray
    root: np.ndarray
    slope: np.ndarray


def newton(equations: Equations, point: np.ndarray, guess: np.ndarray, patient: bool = False) -> Anchor | None:
    """Unless `patient`, each step must halve the last: otherwise it may be heading for another root."""
    root, last = np.array(guess, dtype=float), np.inf
    for _ in range(200 if patient else 12):
        residual, slope = equations(point, root)
        if not (np.isfinite(residual).all() and np.isfinite(slope).all()):
            return None
        try:
            step = np.linalg.solve(slope, residual)
        except np.linalg.LinAlgError:
            return None
        root = root - step
        size = (
            abs(step) / (abs(root) + 1e-6 * max(abs(root).max(), 1e-6 * abs(point[1:]).max(initial=0.0)) + 1e-300)
        ).max()
        if size <= 1e-13 or (size <= 1e-8 and abs(step).max() >= last / 2):  # converged, or down to rounding
            return Anchor(point, root, slope)
        if abs(step).max() > last / 2 and not patient:
            return None
        last = abs(step).max()
    return None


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
        elif (stride := (reach - done) / 2) < SHORTEST * max(done, SHORTEST):
            break
    raise RootLost(
        f"The implicit branch ends before t = {point[0]:.6g}, at {np.array2string(anchor.point[1:], precision=6)}: "
        "it folds there, and the root that was followed no longer exists."
    )


def _is_near(old: Anchor, new: Anchor) -> bool:
    """The Jacobian changes little along one root, and is singular between two."""
    ratio = np.linalg.solve(new.slope, old.slope)
    return bool(abs(np.linalg.eigvals(ratio) - 1).max() < 0.6 if len(ratio) > 1 else abs(ratio[0, 0] - 1) < 0.6)
