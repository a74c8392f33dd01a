"""What the analyses ask of a model or a reduction before any numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TypeAlias

import sympy as sp

from symred.algebra.expressions import symbols_in, symbols_of
from symred.errors import ModelError, ReductionError
from symred.model.mapping import SymbolMap, name_of
from symred.numerics.description import Description, System, model_of
from symred.numerics.functions import Values
from symred.printing.names import listing
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import slow_fast

Name: TypeAlias = str | sp.Symbol
Names: TypeAlias = Name | Iterable[Name]
LIMIT_NOTE = "The terms in fast time are replaced by their limits."


def in_the_long_run(system: System, params: Values = None) -> System:
    """The limit system of a model with terms in fast time that settle; otherwise the system itself."""
    model = model_of(system)
    if isinstance(system, Reduction) or model.eps is None or model.time not in symbols_in(model.expressions):
        return system
    try:
        return slow_fast(model.with_values(params)).limit_system() or system
    except (ReductionError, ModelError):  # no limit: the model is forced, and is analysed as it stands
        return system


def is_forced(description: Description) -> bool:
    routines = filter(None, (description.rhs, description.residuals, description.fast))
    return any(description.model.time in routine.inputs for routine in routines)


def listed(names: Names) -> list[Name]:
    return [names] if isinstance(names, str | sp.Basic) else list(names)


def variables_named(system: System, names: Names) -> tuple[sp.Symbol, ...]:
    """The system's variables for these names. A global stands for its members, and all its members for a global."""
    model = model_of(system)
    own = system.branch.coordinates if isinstance(system, Reduction) else SymbolMap({x: x for x in model.states})
    known = SymbolMap({**{x: x for x in model.states}, **model.globals, **own})
    names = [member for name in listed(names) for member in _members(name, known)]
    if unknown := [name_of(name) for name in names if name not in known]:
        raise ModelError(f"There is no variable {listing(unknown)}. There are: {listing(known, 30)}.")
    states = symbols_in(known[name] for name in names).intersection(model.states)
    found = tuple(y for y, quantity in own.items() if symbols_of(quantity).intersection(model.states) <= states)
    if names and not found:
        raise ModelError(f"No slow variable is made up of {listing(map(name_of, names))}. Name one of {listing(own)}.")
    return found


def _members(name: Name, known: SymbolMap[sp.Expr]) -> list[Name]:
    """I stands for I1, I2, ... where it names nothing itself."""
    family: list[Name] = [x for x in known if re.fullmatch(rf"{re.escape(name_of(name))}_?\d[\d_]*", x.name)]
    return [name] if name in known or not family else family


def cannot_be_absent(fed: Iterable[sp.Symbol], absent: Iterable[sp.Symbol]) -> ModelError:
    return ModelError(
        f"{listing(fed)} cannot stay at 0: it grows even with {listing(absent)} at 0. "
        "Name every class that feeds it as well, and remove any inflow."
    )


def signed_names(system: System) -> frozenset[str]:
    return model_of(system).signed | (system.equations_only.signed if isinstance(system, Reduction) else frozenset())
