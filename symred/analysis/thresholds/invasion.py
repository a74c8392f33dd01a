"""`reproduction_number`, `next_generation` and `invasion`: whether rare classes grow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp

from symred import bounds
from symred.algebra.expressions import symbols_in
from symred.analysis.findings import by_symbol, coordinates, paragraph
from symred.analysis.formulas.threshold import Threshold
from symred.analysis.general import in_coefficients
from symred.analysis.periodic.orbits import PeriodicOrbit
from symred.analysis.systems import Names
from symred.analysis.thresholds.question import Period, Question
from symred.analysis.thresholds.residents import At
from symred.errors import LimitError, ModelError, warn
from symred.model.mapping import SymbolMap
from symred.numerics.description import System
from symred.numerics.functions import Values
from symred.printing.names import listing
from symred.printing.sheet import Sheet
from symred.printing.text import text


@dataclass(frozen=True, repr=False)
class Invasion:
    """If the model has no values, the numbers are formulas in its parameters."""

    invaders: tuple[sp.Symbol, ...]
    number: Any  # offspring in a lifetime; None if the equations do not split into births and the rest
    exponent: Any  # the rate of growth while rare, in slow time
    resident: SymbolMap[Any]  # at t = 0
    period: Any  # of the resident, or of the forcing
    notes: tuple[str, ...]
    compact: Threshold  # the formulas in named coefficients, and the split into F and V

    @property
    def invades(self) -> bool | None:
        """None if that depends on values that are not given."""
        if isinstance(self.exponent, float):
            return self.exponent > 0
        return {(): True, (sp.false,): False}.get(self.compact.conditions)  # type: ignore[arg-type]

    @property
    def formula(self) -> sp.Expr | None:
        """The number in the model's own parameters, if it has a closed form."""
        number = self.compact.number
        return None if number is None or number.is_Float else self.compact.in_parameters(number)

    @property
    def conditions(self) -> tuple[sp.Basic, ...] | None:
        """In the model's own parameters: when the resident is as stated, and the invaders grow on it."""
        own = self.compact
        return None if own.conditions is None else tuple(map(own.in_parameters, (*own.provided, *own.conditions)))

    def __repr__(self) -> str:
        headline = self.compact.headline()
        body = ["  " + line for line in Sheet((*headline, *self.compact.grounds(headline))).text().splitlines() if line]
        if not isinstance(self.exponent, float):
            return "\n".join([paragraph(f"Invasion by {listing(self.invaders)}", self.notes), *body])
        where = f"orbit of period {self.period:.7g} through" if self.period else "equilibrium"
        remarks = [f"invasion number {self.number:.7g}"] if self.number is not None else []
        remarks += [f"invasion exponent {self.exponent:.7g}", f"on the {where} {coordinates(self.resident)}"]
        heading = f"{listing(self.invaders)} {'can' if self.invades else 'cannot'} invade"
        return "\n".join([paragraph(heading, [*remarks, *self.notes]), *body])


@bounds.shallow
@in_coefficients(2, "invaders", first_order=True)
def invasion(
    system: System,
    invaders: Names,
    period: Period = None,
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
        The `number`, the `exponent`, whether it `invades`, and the `resident`: formulas, where values are missing.
        `compact` has the formulas in named coefficients, with F and V.

    Example:
        >>> import symred as sr
        >>> sr.invasion(sr.parse("x' = x*(1 - x - y)\\ny' = y*(3*x - 2)"), "y").exponent
        1.0
        >>> sr.invasion(sr.parse("x' = x*(K - x - y)\\ny' = y*(b*x - d)"), "y").conditions
        (K*b > d,)
    """
    if isinstance(at, PeriodicOrbit):
        params, repeat = {**at._values["params"], **(params or {})}, repeat or at._values["repeat"]
    question = Question(system, invaders, period, at, new, params, initial, repeat, is_basic=False)
    found, classes = question.threshold(), question.transmission.infected
    if (numeric := question.numeric) is None:
        number, exponent = (None if f is None else found.in_parameters(f) for f in (found.number, found.exponent))
        state = SymbolMap({x: found.in_parameters(value) for x, value in found.resident.items()})
        return Invasion(classes, number, exponent, state, found.period, found.notes, found)
    growth, notes = numeric.growth, numeric.residence.notes
    if numeric.problem:
        notes += (f"There is no invasion number. {numeric.problem}",)
    resident = by_symbol(growth.dynamics.variables, growth.resident(0.0))
    return Invasion(classes, found.value, growth.exponent(), resident, growth.period, notes, found)


@bounds.shallow
@in_coefficients(1, "infected", first_order=True)
def next_generation(
    system: System,
    infected: Names,
    period: Period = None,
    *,
    at: At = None,
    new: Values = None,
    params: Values = None,
    initial: Values = None,
    repeat: int | None = None,
) -> Threshold:
    """R0 in the named coefficients, with the split into new infections and transitions that gives it.

    Args:
        system, infected, period, at, new, params, initial, repeat: as in `reproduction_number`.

    Returns:
        The `number` and its `value`, the matrices `F` and `V`, the terms counted as `new`, the disease-free state as
        `resident`, and the `definitions` of the names in these.

    Example:
        >>> import symred as sr
        >>> found = sr.next_generation(sr.parse("I' = b*(1 - I)*I - g*I"), "I")
        >>> found.F, found.V
        (Matrix([[b]]), Matrix([[g]]))
    """
    return Question(system, infected, period, at, new, params, initial, repeat, is_basic=True).threshold()


@bounds.shallow
@in_coefficients(1, "infected", first_order=True)
def reproduction_number(
    system: System,
    infected: Names,
    period: Period = None,
    *,
    at: At = None,
    new: Values = None,
    params: Values = None,
    initial: Values = None,
    repeat: int | None = None,
    compact: bool = False,
) -> sp.Expr | float:
    """The basic reproduction number: a formula, but for a periodic system with values and a number for `period`.

    Args:
        system: a model or a reduction.
        infected: the infected classes.
        period: of the forcing: a number, or a name such as "T" for a formula in means.
        at: an equilibrium, an orbit or a state; by default the one without any infection of the same hosts.
        new: the new infections of each infected class, where the rule in the manual does not find those meant.
        params, initial, repeat: as in `simulate`.
        compact: whether the formula is to keep the named coefficients, and not be in the model's own parameters.

    Returns:
        A SymPy expression, or a float on a periodic orbit.

    Example:
        >>> import symred as sr
        >>> sr.reproduction_number(sr.parse("S' = 1 - S - b*S*I\\nI' = b*S*I - g*I"), "I")
        b/g
    """
    question = Question(system, infected, period, at, new, params, initial, repeat, is_basic=True)
    if question.wants_a_value and not compact and question.numeric:
        return question.numeric.growth.number()
    return formula_of(question.threshold(), compact)


def formula_of(found: Threshold, compact: bool = False) -> sp.Expr:
    """The number alone, with a warning for whatever it cannot be read without."""
    if found.number is None:
        raise ModelError("The reproduction number has no short closed form. Give values to the parameters.")
    for note in found.notes:
        warn(note)
    for name in symbols_in([found.number]).intersection(found.constraints):
        warn(f"In this formula {name} is the positive root of {text(found.constraints[name])}.")
    try:
        return found.number if compact else found.in_parameters(found.number)
    except LimitError:
        if found.value is None:
            raise
        warn("The reproduction number is long in the model's parameters, so this is its value. Use compact=True.")
        return sp.Float(found.value, 12)
