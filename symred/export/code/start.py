"""Where a generated file starts: its variables, and the roots of its implicit equations."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.errors import MissingValueError, NumericalError
from symred.model.values import floats
from symred.numerics.description import System, describe
from symred.numerics.functions import lambdify
from symred.reduction.result import Reduction


class Anchor(NamedTuple):
    point: dict[sp.Symbol, float | None]  # the variables and then the roots, at time 0
    side: int  # the sign of the residuals' determinant in the roots, which only a fold changes; 0 if not known


def start_of(system: System) -> dict[sp.Symbol, float | None]:
    """Give the initial value of each variable, or None where it has none."""
    model = system.aggregated if isinstance(system, Reduction) else system
    values = floats(model)
    return {y: values.get(y) for y in model.states}


def anchor_of(system: System) -> Anchor:
    """Find a point of the branch: over the start, or over 1 for a variable that has none."""
    over = {y: 1.0 if value is None else value for y, value in start_of(system).items()}
    d, y = describe(system), list(over.values())
    try:
        numeric = lambdify(system)
        roots = numeric.roots(0.0, y)
    except (MissingValueError, NumericalError):  # the file marks the roots as missing, unless the model gives them
        given = floats(system.aggregated if isinstance(system, Reduction) else system)
        return Anchor(over | {x: given.get(x) for x in d.roots}, 0)
    slopes, places = d.residuals.jacobian(d.roots)
    matrix = np.zeros((len(roots), len(roots)))
    matrix[tuple(zip(*places, strict=True))] = numeric.evaluator(list(slopes.outputs), dict(slopes.steps))(0.0, y)
    return Anchor(over | dict(zip(d.roots, roots.tolist(), strict=True)), int(np.linalg.slogdet(matrix).sign))
