"""Whether some rare classes grow: at the model's values if it has them, and as formulas where there are any."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import substitute, symbols_in, symbols_of, written_size
from symred.analysis.dynamics import dynamics_of
from symred.analysis.equilibria.point import Equilibrium
from symred.analysis.formulas.basic_numbers import InBasicNumbers, basic_numbers
from symred.analysis.formulas.closed_forms import MOST_NAMES
from symred.analysis.formulas.equations import Equations, Named, used_by
from symred.analysis.formulas.next_generation import NextGeneration, never_cleared
from symred.analysis.formulas.residents import Face, Resident
from symred.analysis.formulas.spelling import Speller
from symred.analysis.formulas.threshold import Threshold
from symred.analysis.formulas.transmission import Transmission
from symred.analysis.periodic.cycles import NO_PERIOD, checked_period
from symred.analysis.periodic.orbits import PeriodicOrbit
from symred.analysis.systems import Names, in_the_long_run, variables_named
from symred.analysis.thresholds.rare_growth import RareGrowth
from symred.analysis.thresholds.residents import At, Residence, find_resident, given_state
from symred.errors import LimitError, MissingValueError, ModelError, NumericalError
from symred.model.inputs import exact
from symred.model.mapping import SymbolMap
from symred.model.values import routine_of
from symred.numerics.description import System, model_of
from symred.numerics.functions import Values
from symred.printing.names import listing
from symred.printing.text import text

Period = float | str | sp.Expr | None
LONGEST = 3000  # symbols in a formula
MOST_RESIDENTS = 40  # variables
NUMERIC_STATE = "The disease-free state has no closed form, so its value at the given parameters stands in the formula."
NUMERIC_NUMBER = "The reproduction number has no short closed form, so this is its value at the given parameters."


class Numeric(NamedTuple):
    residence: Residence
    growth: RareGrowth
    new: Named
    problem: ModelError | None  # why that is no valid split


class Question:
    """If `is_basic`, the resident has hosts and no other infection."""

    def __init__(
        self,
        system: System,
        classes: Names,
        period: Period = None,
        at: At = None,
        new: Values = None,
        params: Values = None,
        initial: Values = None,
        repeat: int | None = None,
        is_basic: bool = True,
        formulas_only: bool = False,
    ) -> None:
        self.system, self.at, self.new, self.is_basic, self._formulas_only = system, at, new, is_basic, formulas_only
        self._values = params, initial, repeat
        limit = in_the_long_run(system, params)
        if not (infected := variables_named(limit, classes or ())):
            raise ModelError('Name at least one class, as in ["I"].')
        model = model_of(limit)
        states = {key: value for key, value in (initial or {}).items() if key in SymbolMap(dict.fromkeys(model.states))}
        self.transmission = own = Transmission(Equations(limit), model.with_values(params, states), infected)
        self.absent = infected + (own.rivals if is_basic and at is None else ())
        self.period = self._period(period)
        self.is_forced = model.time in symbols_in(
            [*own.rates.values(), *used_by(own.definitions, own.rates.values()).values()]
        )
        self.wants_a_value = isinstance(at, PeriodicOrbit) or (self.period is not None and self.period.is_number)
        self._missing: MissingValueError | None = None

    def _period(self, period: Period) -> sp.Expr | None:
        if isinstance(period, str | sp.Expr):
            return self.transmission.model.written_out(self.transmission.model.inputs().formula(period))
        return None if period is None else exact(checked_period(period))

    @cached_property
    def numeric(self) -> Numeric | None:
        """None if values are missing."""
        own = self.transmission
        if self._formulas_only:
            return None
        if self.is_basic and self.is_forced and self.period is None and not isinstance(self.at, PeriodicOrbit):
            raise MissingValueError(NO_PERIOD)
        try:
            period = None if self.period is None else substitute(self.period, own.model.numbers)
            if period is not None and not (period.is_number and period.is_real):
                raise MissingValueError(f"The period {text(period)} has no value.")
            dynamics = dynamics_of(self.system, *self._values, self.absent)
            residence = find_resident(dynamics, own, None if period is None else float(period), self.at, self.is_basic)
        except MissingValueError as problem:
            self._missing = problem
            return None
        tried = []
        for new in own.splits(self.new):
            routine = routine_of(dynamics.numeric.model, own.definitions, new.values())
            growth = RareGrowth(dynamics, own.infected, routine, residence.resident, residence.period)
            try:
                growth.check_splitting()
                return Numeric(residence, growth, new, None)
            except ModelError as problem:
                tried.append(Numeric(residence, growth, new, problem))
        if (self.is_basic or self.new is not None) and tried[-1].problem:
            raise tried[-1].problem
        return tried[-1]

    def threshold(self) -> Threshold:
        numeric, found = self.numeric, None
        if self._has_formulas():
            try:
                with bounds.limits(terms=LONGEST):
                    found = self._in_formulas()
            except LimitError:
                pass
            except ZeroDivisionError:
                if numeric is None:
                    raise NumericalError(
                        "The equations have no derivative at that state. Give another with at=."
                    ) from None
        if numeric is None:
            if found is None:
                raise self._missing or MissingValueError(NO_PERIOD)
            if found.F is None and (self.is_basic or self.new is not None):
                raise never_cleared(found.classes)
            return found
        value = None if numeric.problem else numeric.growth.number()
        found = replace(found or self._in_numbers(numeric), value=value)
        if value is not None and (found.number is None or written_size(found.number) > LONGEST):
            return replace(found, number=sp.Float(value, 12), notes=(NUMERIC_NUMBER,))
        return found

    def _has_formulas(self) -> bool:
        own, numeric = self.transmission, self.numeric
        implicit = not symbols_in(own.rates.values()).isdisjoint(own.roots)
        two_maps = own.equations.reduction is None and getattr(own.model, "fast", None)
        cycling = numeric is not None and numeric.growth.period is not None and not self.is_forced
        timeless = self.is_forced and (self.period is None or (own.model.discrete and own.model.eps is not None))
        unwieldy = len(own.definitions) > 10 * MOST_NAMES or isinstance(self.at, PeriodicOrbit)
        return not (implicit or two_maps or cycling or timeless or unwieldy)

    def _in_formulas(self) -> Threshold:
        face, numeric, notes = Face(self.transmission, self.absent), self.numeric, list[str]()
        resident = self._resident(face, notes)
        splits: Iterable[Named] = self.transmission.splits(self.new)
        if numeric is not None:
            splits = [] if numeric.problem else [numeric.new]
        found = NextGeneration(face, resident, self.period if self.is_forced else None).threshold(splits, self.is_basic)
        if resident.chosen and found.provided and self.is_basic:
            notes.append(f"The disease-free state is the one that is stable if {listing(map(text, found.provided))}.")
        if found.number is not None and not found.number.has(sp.Float):
            notes = [note for note in notes if note != NUMERIC_STATE]
        found = replace(found, notes=tuple(notes))
        return found if self.is_basic or self.is_forced else self._with_basic_numbers(found)

    def _resident(self, face: Face, notes: list[str]) -> Resident:
        at, numeric, own = self.at, self.numeric, self.transmission
        if isinstance(at, Mapping) or (isinstance(at, Equilibrium) and (numeric is None or at.hyperbolic is None)):
            state = given_state(own, at if isinstance(at, Mapping) else at.compact.formulas if at.compact else at.state)
            return Resident({x: face.ring.convert(state.get(x, sp.S.Zero)) for x in face.unknowns})
        if self.is_forced:
            return face.periodic(self.is_basic, self._vanished())
        if numeric is None:
            return face.likeliest(self.is_basic)
        dynamics, u = numeric.growth.dynamics, numeric.growth.resident(0.0)
        point = dict(zip(dynamics.variables, u, strict=False))
        with suppress(LimitError):
            for resident in face.equilibria() if len(face.unknowns) <= MOST_RESIDENTS else ():
                spell = Speller(face.ring, set(own.equations.taken))
                values = [substitute(spell.product(resident.state[x]), face.totals) for x in face.unknowns]
                named = {
                    name: substitute(value, face.totals) for name, value in (own.definitions | spell.radicals).items()
                }
                if not spell.constraints:
                    value = dynamics.numeric.evaluate(routine_of(dynamics.numeric.model, named, values), 0.0, u)
                    if np.allclose(value, [point[x] for x in face.unknowns], 1e-7, 1e-10 * dynamics.scale.min()):
                        return face.judged(resident) or resident
        notes.append(NUMERIC_STATE)
        return Resident({x: face.stand_in(x, sp.Float(point[x], 12)) for x in face.unknowns})

    def _vanished(self) -> list[sp.Symbol] | None:
        """The variables that are 0 on the resident's orbit, if values tell."""
        if self.numeric is None:
            return None
        dynamics, u = self.numeric.growth.dynamics, self.numeric.growth.resident(0.0)
        return [x for x, small in zip(dynamics.variables, abs(u) <= 1e-10 * dynamics.scale, strict=False) if small]

    def _with_basic_numbers(self, found: Threshold) -> Threshold:
        """Between strains, the invasion number is also given in the R0 of each."""
        own = self.transmission
        if found.number is None or self.at is not None or not own.rivals:
            return found
        with suppress(ModelError, LimitError, ZeroDivisionError):
            both = [x for x in own.variables if x in (*own.infected, *own.rivals)]
            numbers = basic_numbers(Transmission(own.equations, own.model, both), None, found.totals)
            assumed = [*own.equations.assumed, *own.equations.branch_assumptions]
            number = InBasicNumbers(numbers, dict(found.definitions), own.equations.real, assumed)(found.number)
            if not symbols_of(number).isdisjoint(numbers):
                return replace(found, in_basic=number, definitions=SymbolMap({**found.definitions, **numbers}))
        return found

    def _in_numbers(self, numeric: Numeric) -> Threshold:
        """The terms that are new, and at an equilibrium F and V at the given values."""
        own, growth, gains, losses = self.transmission, numeric.growth, None, None
        if growth.period is None and not numeric.problem:
            rest = (0 if growth.step is None else np.eye(len(own.infected))) - growth.matrix(0.0, 0.0)
            gains, losses = (
                sp.ImmutableMatrix(m).applyfunc(lambda v: exact(float(f"{float(v):.7g}")))
                for m in (growth.gains(0.0), rest)
            )
        new, definitions = SymbolMap({} if numeric.problem else own.as_written(numeric.new)), SymbolMap(own.definitions)
        model = own.model
        return Threshold(
            own.infected, None, gains, losses, new, SymbolMap(), definitions, model.time, model.discrete, self.is_basic
        )
