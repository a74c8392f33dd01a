"""Runs of a reduction of a reduction, in the original states."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from symred.reduction.stages import clock
from symred.solvers.spectra import attracts

if TYPE_CHECKING:
    from symred.numerics.functions import NumericSystem

States = Callable[[np.ndarray], np.ndarray]  # of time


def pace(system: NumericSystem) -> float:
    """The earlier reduction's time in one unit of this one's."""
    assert system.reduction is not None and system.reduction.earlier is not None
    return float(system.formulas({}, [clock(system.reduction.earlier, system.reduction)])(0.0, ())[0])


def original_states(system: NumericSystem, states: States, times: np.ndarray) -> dict[sp.Symbol, np.ndarray]:
    """The states of each earlier full model, given those of this one."""
    if (earlier := system.earlier) is None:
        return {}
    rate = pace(system)

    def lifted(t: np.ndarray) -> np.ndarray:
        if earlier.description.after is None:
            return earlier.lift(t, states(t / rate))
        last = np.maximum(t - 1, 0)  # a generation ends with the slow step, from the fast equilibrium of the last
        return np.where(t > 0, earlier.advance(last, states(last / rate)), earlier.initial[:, None])

    found = dict(zip(earlier.states, lifted(times * rate), strict=True))
    return original_states(earlier, lifted, times * rate) | found


def earlier_loss(system: NumericSystem, states: np.ndarray, times: np.ndarray) -> list[str]:
    """A warning if the branch of an earlier reduction stops attracting along these states."""
    if (earlier := system.earlier) is None:
        return []
    rate = pace(system)
    if (lost := ~attracts(earlier.fast_eigenvalues(times * rate, states), earlier.discrete)).any():
        return [f"The branch of the earlier reduction stops attracting by t = {times[lost][0]:.6g}."]
    return earlier_loss(earlier, earlier.lift(times * rate, states), times * rate) if earlier.earlier else []
