"""`reproduction_number` and `invasion`: whether rare classes grow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import substitute, symbols_in, written_size
from symred.analysis.dynamics import Dynamics, dynamics_of
from symred.analysis.findings import by_symbol, coordinates, paragraph
from symred.analysis.periodic.cycles import NO_PERIOD
from symred.analysis.periodic.orbits import PeriodicOrbit
from symred.analysis.systems import Names, in_the_long_run, signed_names, variables_named
from symred.analysis.thresholds.next_generation import DiseaseFree, State, only_one_with_hosts, spectral_radius
from symred.analysis.thresholds.rare_growth import RareGrowth
from symred.analysis.thresholds.residents import At, Residence, find_resident, given_state
from symred.analysis.thresholds.transmission import Transmission
from symred.errors import LimitError, MissingValueError, ModelError, NumericalError, warn
from symred.model.mapping import SymbolMap
from symred.model.values import routine_of
from symred.numerics.description import System, model_of
from symred.numerics.functions import Values
from symred.printing.names import listing

Known = tuple[Dynamics, np.ndarray] | None  # the disease-free state at the given values, to pick among its formulas
LONGEST = 3000  # symbols in a formula


@dataclass(frozen=True, repr=False)
class Invasion:
    invaders: tuple[sp.Symbol, ...]
    number: float | None  # offspring in a lifetime; None if the equations do not split into births and the rest
    exponent: float  # the rate of growth while rare, in slow time
    resident: SymbolMap[float]  # at t = 0
    period: float | None  # of the resident, or of the forcing
    notes: tuple[str, ...]

    @property
    def invades(self) -> bool:
        return self.exponent > 0

    def __repr__(self) -> str:
        where = f"orbit of period {self.period:.7g} through" if self.period else "equilibrium"
        remarks = [f"invasion number {self.number:.7g}"] if self.number is not None else []
        remarks += [f"invasion exponent {self.exponent:.7g}", f"on the {where} {coordinates(self.resident)}"]
        heading = f"{listing(self.invaders)} {'can' if self.invades else 'cannot'} invade"
        return paragraph(heading, [*remarks, *self.notes])


@bounds.shallow
def invasion(
    system: System,
    invaders: Names,
    period: float | None = None,
    *,
    at: At = None,
    new: Values = None,
    params: Values = None,
    initial: Values = None,
    repeat: int | None = None,
) -> Invasion:
    """The invasion number and exponent of rare classes, on the attractor that the rest reach without them.

    Args:
        system, period, new, params, initial, repeat: as in `reproduction_number`.
        invaders: the rare classes.
        at: the resident, if not that attractor: an equilibrium, a periodic orbit or a state.

    Returns:
        The `number`, the `exponent`, whether it `invades`, and the `resident`.

    Example:
        >>> import symred as sr
        >>> sr.invasion(sr.parse("x' = x*(1 - x - y)\\ny' = y*(3*x - 2)"), "y").exponent
        1.0
    """
    if isinstance(at, PeriodicOrbit):
        params, repeat = {**at._values["params"], **(params or {})}, repeat or at._values["repeat"]
    transmission = _transmission(system, invaders, params, initial)
    dynamics = dynamics_of(system, params, initial, repeat, transmission.infected)
    residence = find_resident(dynamics, transmission, period, at, hosts=False)
    growth = _growth(dynamics, transmission, transmission.new_infections(new), residence)
    number, notes = None, list(residence.notes)
    try:
        number = growth.number()
    except ModelError as problem:
        if new is not None:
            raise
        notes.append(f"There is no invasion number. {problem}")
    resident = by_symbol(dynamics.variables, residence.resident(0.0))
    return Invasion(transmission.infected, number, growth.exponent(), resident, residence.period, tuple(notes))


@bounds.shallow
def reproduction_number(
    system: System,
    infected: Names,
    period: float | None = None,
    *,
    at: At = None,
    new: Values = None,
    params: Values = None,
    initial: Values = None,
    repeat: int | None = None,
) -> sp.Expr | float:
    """The basic reproduction number: a formula for an autonomous system, and a number if `period` is given.

    Args:
        system: a model or a reduction.
        infected: the infected classes.
        period: of the forcing.
        at: an equilibrium, an orbit or a state; by default the one without any infection of the same hosts.
        new: the new infections of each infected class, where the rule in the manual does not find those meant.
        params, initial, repeat: as in `simulate`.

    Returns:
        A SymPy expression, or a float on a periodic orbit.

    Example:
        >>> import symred as sr
        >>> sr.reproduction_number(sr.parse("S' = 1 - S - b*S*I\\nI' = b*S*I - g*I"), "I")
        b/g
    """
    transmission = _transmission(system, infected, params, initial)
    gains = transmission.new_infections(new)
    absent = transmission.infected + (transmission.rivals if at is None else ())
    if period is not None or isinstance(at, PeriodicOrbit):
        dynamics = dynamics_of(system, params, initial, repeat, absent)
        return _growth(dynamics, transmission, gains, find_resident(dynamics, transmission, period, at)).number()
    if transmission.model.time in symbols_in(transmission.written_out(list(transmission.rates.values()))):
        raise MissingValueError(NO_PERIOD)
    try:
        dynamics = dynamics_of(system, params, initial, repeat, absent)
        residence = find_resident(dynamics, transmission, None, at)
    except MissingValueError:
        if (formula := _formula(system, transmission, gains, absent, at, None)) is None:
            raise
        return formula
    number = _growth(dynamics, transmission, gains, residence).number()
    formula = _formula(system, transmission, gains, absent, at, (dynamics, residence.resident(0.0)))
    if formula is None:
        warn("The reproduction number has no short closed form, so this is its value at the given parameters.")
    return sp.Float(number, 12) if formula is None else formula


def _transmission(system: System, names: Names, params: Values, initial: Values) -> Transmission:
    system = in_the_long_run(system, params)
    if not (infected := variables_named(system, names or ())):
        raise ModelError('Name at least one class, as in ["I"].')
    model = model_of(system)
    states = {key: value for key, value in (initial or {}).items() if key in SymbolMap(dict.fromkeys(model.states))}
    return Transmission(system, model.with_values(params, states), infected)


def _growth(dynamics: Dynamics, transmission: Transmission, new: State, residence: Residence) -> RareGrowth:
    routine = routine_of(dynamics.numeric.model, transmission.definitions, new.values())
    return RareGrowth(dynamics, transmission.infected, routine, residence.resident, residence.period)


def _formula(
    system: System, transmission: Transmission, gains: State, absent: Sequence[sp.Symbol], at: At, known: Known
) -> sp.Expr | None:
    implicit = not symbols_in(transmission.rates.values()).isdisjoint(transmission.roots)
    if implicit or getattr(model_of(system), "fast", None) and system is model_of(system):
        return None
    try:
        with bounds.limits(terms=LONGEST):
            state, names = _state(system, transmission, absent, at, known)
            formula = spectral_radius(transmission, gains, state)
    except LimitError:
        return None
    except ZeroDivisionError:
        message = "The equations have no derivative at the disease-free state. Give another with at=."
        raise NumericalError(message) from None
    if formula is None or written_size(formula) > LONGEST:
        return None
    if any(names[mark].is_Float for mark in symbols_in([formula]) if mark in names):
        warn("The disease-free state has no closed form, so its value at the given parameters stands in the formula.")
    return substitute(formula, names)


def _state(
    system: System, transmission: Transmission, absent: Sequence[sp.Symbol], at: At, known: Known
) -> tuple[State, State]:
    """The disease-free state, and what the stand-ins in it are to be replaced by."""
    if isinstance(at, Mapping) or at is not None and known is None:
        return given_state(transmission, at if isinstance(at, Mapping) else at.state), {}
    free = DiseaseFree(system, transmission, absent, signed_names(system))
    if known is None:
        return only_one_with_hosts(free.states(), transmission), free.levels
    dynamics, u = known
    try:
        states = free.states() if len(free.unknowns) <= 40 else []
    except LimitError:
        states = []
    for state in states:
        values = [substitute(state.get(x, sp.S.Zero), free.totals) for x in dynamics.variables]
        value = dynamics.numeric.evaluate(routine_of(dynamics.numeric.model, {}, values), 0.0, u)
        if np.allclose(value, u[: dynamics.size], rtol=1e-7, atol=1e-10 * dynamics.scale.min()):
            return state, free.levels
    numbers = {x: sp.Float(value, 12) for x, value in zip(dynamics.variables, u, strict=False) if value}
    marks = {x: sp.Symbol(f"#{x}") for x in numbers}
    return marks, {marks[x]: value for x, value in numbers.items()}
