"""Newton's method: when it has converged, and when to give up. The caller knows how to take a step."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

X = TypeVar("X")


class Rule(NamedTuple):
    """Steps are measured relative to the point."""

    iterations: int
    tolerance: float  # a step this short ends the iteration
    floor: float  # and so does one this short that no longer shrinks, since rounding then makes it up
    contraction: float = math.inf  # give up if a step is longer than this many times the last
    stalled: float = 0.5  # of the last step, from which a step counts as not shrinking


def newton(step: Callable[[X, Any], tuple[X, Any]], start: X, rule: Rule) -> tuple[X, Any]:
    """The last point, and whether it has converged.

    `step(x, active)` gives the next point and the length of the step, which is NaN if there is none. For many points
    at once the lengths are an array, and `active` says which points are still to be moved.
    """
    x, last, converged, active = start, np.float64(np.inf), np.False_, np.True_
    for _ in range(rule.iterations):
        x, length = step(x, active)
        converged = converged | active & (
            (length <= rule.tolerance) | (length <= rule.floor) & (length > rule.stalled * last)
        )
        active = active & ~converged & (length / rule.contraction < last)
        if not active.any():
            break
        last = length
    return x, converged
