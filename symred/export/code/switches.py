"""The switches in time as formulas, from which a generated file locates them at its own parameter values."""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np
import sympy as sp

from symred.algebra.expressions import as_call, nodes, symbols_of
from symred.errors import MissingValueError, NumericalError
from symred.evaluation.environments import Environment
from symred.evaluation.routine import Routine
from symred.numerics.description import System
from symred.numerics.functions import lambdify
from symred.numerics.switches import _mark as mark_of, switch_times

Steps = Mapping[sp.Symbol, sp.Expr]


def time_marks(routines: list[Routine], time: sp.Symbol, unknowns: Iterable[sp.Symbol]) -> Routine | None:
    """Build a routine of time and the parameters whose outputs change at each switch. None if there is no switch."""
    steps = {name: value for routine in routines for name, value in routine.steps}
    moving, timed = _dependents(steps, unknowns), _dependents(steps, [time])
    everything = nodes(expr for routine in routines for expr in routine.expressions)
    marks = [mark_of(jump) for node in everything for jump in _as_jumps(node)]
    marks = [m for m in marks if m is not None and symbols_of(m) & timed and not symbols_of(m) & moving]
    if not marks:
        return None
    turns = _turns(steps, marks, time)
    return Routine.of(steps | dict(turns.steps), dict.fromkeys([*marks, *turns.outputs]))


def jump_sizes(system: System, until: float) -> dict[float, float]:
    """Measure {time of a switch: largest jump in a rate} at the model's values and start. Empty if one is missing."""
    try:
        numeric = lambdify(system)
        times = switch_times(numeric, until).tolist()
        gap = 1e-13 * until
        jumps = [numeric.rhs(t + gap, numeric.start) - numeric.rhs(t - gap, numeric.start) for t in times]
    except (MissingValueError, NumericalError):
        return {}
    return {t: float(abs(jump[np.isfinite(jump)]).max(initial=0)) for t, jump in zip(times, jumps, strict=True)}


def _dependents(steps: Steps, symbols: Iterable[sp.Symbol]) -> set[sp.Symbol]:
    """Collect the symbols, and the steps that depend on them."""
    found = set(symbols)
    for name, value in steps.items():
        if not found.isdisjoint(symbols_of(value)):
            found.add(name)
    return found


def _as_jumps(node: sp.Basic) -> list[sp.Basic]:
    """Restate a corner or a new environment as jumps, since these too can bound a pulse. Other nodes stay."""
    if isinstance(node, sp.Abs):
        return [sp.sign(node.args[0], evaluate=False)]
    if isinstance(node, sp.Min | sp.Max):
        return [sp.sign(a - b, evaluate=False) for a, b in combinations(node.args, 2)]
    if isinstance(node, Environment):
        return [sp.floor(node.args[0], evaluate=False)]
    return [node]


def _turns(steps: Steps, marks: list[sp.Expr], time: sp.Symbol) -> Routine:
    """Mark where the argument of a mark turns round: `sin(t) > 0.9999` is the same on both sides of its pulse."""
    opaque = [name for name, value in steps.items() if _lacks_derivative(value)]
    barred = _dependents(steps, opaque)
    arguments = [m.args[0] for m in marks if not _lacks_derivative(m) and not symbols_of(m) & barred]
    slopes, _ = Routine.of(steps, arguments).jacobian([time])
    timed = _dependents(dict(slopes.steps), [time])
    return Routine(slopes.steps, tuple(sp.sign(s, evaluate=False) for s in slopes.outputs if symbols_of(s) & timed))


def _lacks_derivative(expr: sp.Expr) -> bool:
    """Whether the derivative would need a function that the user has not given, or that some language lacks."""
    return any(as_call(node) or isinstance(node, Environment | sp.gamma | sp.factorial) for node in nodes([expr]))
