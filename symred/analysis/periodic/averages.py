"""`over_period`: the mean, the minimum and the maximum of coefficients over a period."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.integrate import quad_vec
from scipy.optimize import minimize_scalar

from symred import bounds
from symred.algebra.expressions import symbols_of
from symred.analysis.conservation import Formulas
from symred.analysis.dynamics import dynamics_of
from symred.analysis.periodic.cycles import check_repeats, checked_period, sample_times
from symred.analysis.periodic.orbits import PeriodicOrbit, along
from symred.analysis.periodic.shooting import Cycle
from symred.analysis.systems import Names, listed
from symred.errors import MissingValueError, ModelError, NumericalError
from symred.evaluation.routine import Routine
from symred.model.general import any_size
from symred.model.inputs import Inputs
from symred.model.mapping import SymbolMap, name_of
from symred.model.values import Binding, routine_of
from symred.numerics.description import System, describe, model_of
from symred.numerics.functions import Values
from symred.printing.names import listing
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel
from symred.solvers.switches import Switches
from symred.solvers.tolerances import RTOL, TINY

GRID = 4096
Sampler = Callable[[np.ndarray], np.ndarray]  # from times to values, a row for each formula


class Summary(NamedTuple):
    mean: float
    minimum: float
    maximum: float

    def __repr__(self) -> str:
        return f"mean {self.mean:.7g}, from {self.minimum:.7g} to {self.maximum:.7g}"


@bounds.shallow
@any_size()
def over_period(
    system: System | PeriodicOrbit, names: Names | None = None, period: float | None = None, *, params: Values = None
) -> SymbolMap[Summary]:
    """The `mean`, `minimum` and `maximum` of each named coefficient, function of time or formula in them.

    Args:
        system: a model, a reduction, or a periodic orbit, whose states the formulas may then use.
        names: by default every coefficient that varies with time alone, or an orbit's variables.
        period, params: the period, and other values for parameters. An orbit has its own.

    Returns:
        The three numbers for each name.

    Example:
        >>> import symred as sr
        >>> sr.over_period(sr.parse("let r = 2 + sin(2*pi*t)\\nx' = r*x"), "r", 1)["r"]
        mean 2, from 1 to 3
    """
    orbit = system if isinstance(system, PeriodicOrbit) else None
    if orbit and (period is not None or params):
        raise ModelError("An orbit has its own period and values. Leave out period= and params=.")
    source = system.system if isinstance(system, PeriodicOrbit) else system
    model = model_of(source).with_values(orbit._values["params"] if orbit else params)
    named = _definitions(source, model)
    wanted = _formulas(source, model, named, names if names is not None or not orbit else list(orbit.state))
    routine = routine_of(model, named, wanted.values())
    step = (Binding(model).require([model.eps])[0] if model.eps else 1.0) if model.discrete else None
    if orbit:
        sampler, length = _along(orbit, routine), orbit.period
    elif period is None:
        raise MissingValueError("The period is missing. Pass period= or --period.")
    else:
        length = checked_period(period, step)
        sampler = _in_time(source, model, routine, length, step)
    routines = [routine, describe(source, model).rhs] if orbit else [routine]
    switches = Switches(routines, model.time, _variables(source, model)).times(Binding(model), length)
    return SymbolMap(zip(wanted, _summaries(sampler, length, step, list(wanted), switches), strict=True))


def _definitions(system: System, model: AnyModel) -> dict[sp.Symbol, sp.Expr]:
    """Every name that stands for a formula, in slow time."""
    named = {name: model.for_numerics(value) for name, value in model.definitions.items()}
    if not isinstance(system, Reduction):
        return named
    compact = system.compact
    lift = {x: value for x, value in compact.manifold.items() if x not in _variables(system, model)}
    named = {name: value for name, value in named.items() if name not in compact.equations}
    return named | lift | dict(compact.definitions)


def _variables(system: System, model: AnyModel) -> tuple[sp.Symbol, ...]:
    source = system.compact if isinstance(system, Reduction) else None
    return (*source.equations, *source.constraints) if source else (*model.states, *model.constraints)


def _formulas(system: System, model: AnyModel, named: Formulas, names: Names | None) -> Formulas:
    variables, own = _variables(system, model), model.inputs()
    in_time = [f for f, body in model.functions.items() if body.variables == (model.time,)]
    calls = {f: sp.Function(f.name)(model.time) for f in in_time}
    if names is None:
        pool = system.compact.definitions if isinstance(system, Reduction) else named
        options = {name: name for name in pool} | calls
        inputs = {name: routine_of(model, named, [value]).inputs for name, value in options.items()}
        found = {k: options[k] for k, used in inputs.items() if model.time in used and used.isdisjoint(variables)}
        if not found:
            raise ModelError("No coefficient varies with time alone. Name what to average, or pass a periodic orbit.")
        return found
    reader = Inputs([*named, *variables], [x.name for x in variables])
    reader.known, reader.time = own.known | reader.known, model.time
    found = {}
    for name in listed(names):
        call = SymbolMap(calls).get(name) if isinstance(name, str | sp.Symbol) else None
        value = reader.formula(name) if call is None else call
        if unknown := [s for s in symbols_of(value) if s.name not in {*model.names, *map(str, [*named, *variables])}]:
            known = listing([*named, *calls], 30)
            raise ModelError(f"There is no {listing(unknown)} to average. The coefficients are: {known}.")
        found[value if value.is_Symbol else sp.Symbol(name_of(name))] = value
    return found


def _in_time(system: System, model: AnyModel, routine: Routine, period: float, step: float | None) -> Sampler:
    if moving := [x for x in _variables(system, model) if x in routine.inputs]:
        raise ModelError(f"That depends on {listing(moving)}. To average it, pass a periodic orbit for the system.")
    function = Binding(model).function(routine)

    def sampler(times: np.ndarray) -> np.ndarray:
        return function(times, np.empty((0, len(times))))

    times = sample_times(period, step)
    check_repeats(sampler(times), sampler(times + period), period, "The coefficients")
    return sampler


def _along(orbit: PeriodicOrbit, routine: Routine) -> Sampler:
    dynamics = dynamics_of(orbit.system, **orbit._values)
    found = along(dynamics, Cycle(np.array(orbit._point), orbit.period, np.empty(0)))
    return lambda times: found.along(dynamics.numeric.bound(routine), times)


def _summaries(
    sampler: Sampler, period: float, step: float | None, names: list[sp.Symbol], switches: np.ndarray
) -> list[Summary]:
    grid = np.union1d(np.linspace(0, period, GRID + 1), [*switches, *np.nextafter(switches, 0)])
    times = grid if step is None else np.arange(round(period / step)) * step
    values = sampler(times)
    if undefined := [name for name, row in zip(names, values, strict=True) if not np.isfinite(row).all()]:
        raise NumericalError(f"{listing(undefined)} is not finite all through the period. Check the values.")
    if step is not None:
        return [Summary(float(row.mean()), float(row.min()), float(row.max())) for row in values]
    size = abs(values).max(axis=1) + TINY
    points = np.union1d(np.arange(1, 32) / 32, switches / period)

    def scaled(share: float) -> np.ndarray:
        return sampler(np.array([share * period]))[:, 0] / size

    total, error = quad_vec(scaled, 0, 1, RTOL, 0, points=points, limit=2000 + len(points))
    if not error < 1e-7:
        raise NumericalError(f"The mean of {listing(names)} does not converge: there may be a pole in the period.")
    return [
        Summary(float(total[i] * size[i]), _least(sampler, i, 1, times, row), -_least(sampler, i, -1, times, row))
        for i, row in enumerate(values)
    ]


def _least(sampler: Sampler, row: int, sign: int, times: np.ndarray, values: np.ndarray) -> float:
    """The least of sign*values, refined about the three lowest dips of the grid."""
    values = sign * values
    dips = np.flatnonzero((values <= np.roll(values, 1)) & (values <= np.roll(values, -1)))
    best = float(values.min())
    for k in dips[np.argsort(values[dips])[:3]]:
        found = minimize_scalar(
            lambda t: sign * sampler(np.array([t % times[-1]]))[row, 0],
            bounds=(times[k] - times[-1] / GRID, times[k] + times[-1] / GRID),
            options={"xatol": RTOL * times[-1]},
        )
        best = min(best, float(found.fun))
    return best
