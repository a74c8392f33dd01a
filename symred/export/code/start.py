"""What a generated file needs from the numerics: its start, its implicit roots, and the sizes of its jumps."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.errors import MissingValueError, NumericalError
from symred.model.values import floats
from symred.numerics.description import System, describe
from symred.numerics.functions import lambdify
from symred.reduction.result import Reduction
from symred.solvers.tolerances import INSTANT


class Anchor(NamedTuple):
    point: dict[sp.Symbol, float | None]  # the variables and then the roots, at time 0
    side: int  # the sign of the residuals' determinant in the roots, which only a fold changes; 0 if not known


def start_of(system: System) -> dict[sp.Symbol, float | None]:
    """Give the initial value of each variable, or None where it has none."""
    model = system.aggregated if isinstance(system, Reduction) else system
    values = uncorrected(system) | floats(model)
    return {y: values.get(y) for y in model.states}


def uncorrected(system: System) -> dict[sp.Symbol, float]:
    """Give the start at order 0 of the variables whose correction needs a value that is missing."""
    if not isinstance(system, Reduction):
        return {}
    plain, corrected = floats(system.equations_only), floats(system.aggregated)
    return {y: plain[y] for y in system.aggregated.states if y in plain and y not in corrected}


def anchor_of(system: System) -> Anchor:
    """Find a point of the branch: over the start, or over 1 for a variable that has none."""
    over = {y: 1.0 if value is None else value for y, value in start_of(system).items()}
    d, y = describe(system), list(over.values())
    try:
        anchor = lambdify(system).anchor_at(0.0, y)
    except (MissingValueError, NumericalError):  # the file marks the roots as missing, unless the model gives them
        given = floats(system.aggregated if isinstance(system, Reduction) else system)
        return Anchor(over | {x: given.get(x) for x in d.roots}, 0)
    side = int(np.linalg.slogdet(anchor.jacobian).sign)
    return Anchor(over | dict(zip(d.roots, anchor.root.tolist(), strict=True)), side)


def jump_sizes(system: System, until: float) -> dict[float, float]:
    """Measure {time of a switch: largest jump in a rate} at the model's values and start. Empty if one is missing."""
    try:
        numeric, gap = lambdify(system), INSTANT * until
        times = numeric.description.switches.times(numeric, until).tolist()
        jumps = [numeric.rhs(t + gap, numeric.start) - numeric.rhs(t - gap, numeric.start) for t in times]
    except (MissingValueError, NumericalError):
        return {}
    return {t: float(abs(jump[np.isfinite(jump)]).max(initial=0)) for t, jump in zip(times, jumps, strict=True)}
