"""A system's equilibria as formulas, on all its branches, and in R0 if the infected are named."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.expressions import substitute
from symred.algebra.ring import Ring
from symred.analysis.equilibria.atlas import Atlas
from symred.analysis.equilibria.point import in_parameters
from symred.analysis.formulas.basic_numbers import InBasicNumbers, basic_numbers
from symred.analysis.formulas.closed_forms import closed_forms
from symred.analysis.formulas.equations import Equations, Named
from symred.analysis.formulas.form import Form
from symred.analysis.formulas.transmission import Transmission
from symred.analysis.systems import Names, variables_named
from symred.errors import LimitError, MissingValueError, ModelError
from symred.model.mapping import SymbolMap
from symred.numerics.description import System
from symred.numerics.functions import Values
from symred.reduction.result import Reduction


class Piece(NamedTuple):
    """The equilibria of one system of an atlas."""

    equations: Equations
    forms: list[Form]  # in the named coefficients
    shown: list[Form]  # the same, in R0
    numbers: Named  # each R0
    complete: bool


def pieces(atlas: Atlas, infected: Names | None = None, new: Values = None) -> list[Piece]:
    """No name means two things among them. The last ones are kept, since the table and the list both need them."""
    systems, request = (*atlas.branches, *atlas.charts), repr((infected, new, bounds.current()))
    own = systems[0].__dict__
    if own.get("_pieces", ((), ""))[:2] != (systems, request):
        own["_pieces"] = systems, request, _pieces(systems, infected, new)
    return own["_pieces"][2]


def _pieces(systems: tuple[System, ...], infected: Names | None, new: Values) -> list[Piece]:
    found: list[Piece] = []
    known: Named = {}
    taken: set[str] = set()
    for system in systems:
        equations = Equations(system, known)
        equations.taken |= taken
        forms, complete = closed_forms(equations)
        numbers = _numbers(equations, forms, infected, new, strict=not found) if infected else {}
        shown = forms
        if numbers:
            assumed = [*equations.assumed, *equations.branch_assumptions]
            rewrite = InBasicNumbers(numbers, equations.definitions, equations.real, assumed)
            shown = [form.rewritten(rewrite, SymbolMap(equations.definitions | numbers)) for form in forms]
        found.append(Piece(equations, forms, shown, numbers, complete))
        known, taken = known | equations.definitions, equations.taken
    return found


def _numbers(equations: Equations, forms: list[Form], infected: Names, new: Values, strict: bool) -> Named:
    """A wrong name is an error only for the system that the caller has in mind."""
    try:
        transmission = Transmission(equations, equations.model, variables_named(equations.system, infected))
        return basic_numbers(transmission, new, forms[0].totals) if forms else {}
    except (MissingValueError, LimitError, ZeroDivisionError):
        return {}
    except ModelError:
        if strict:
            raise
        return {}


def listed(atlas: Atlas, found: list[Piece]) -> list[tuple[Form, Form]]:
    """Each equilibrium that a branch may hold, once: in the named coefficients, and as it is shown."""
    pairs: list[tuple[Form, Form]] = []
    for i, piece in enumerate(found):
        for form, shown in zip(piece.forms, piece.shown, strict=True):
            if form.verdict == "off the branch":
                continue
            if i < len(atlas.branches):
                pairs.append((form, shown))
            elif _at_pole(atlas, form) and not any(form.lifted == other.lifted for other, _ in pairs):
                pairs.append((form, in_own_variables(atlas.branches[0], shown)))
    return pairs


def _at_pole(atlas: Atlas, form: Form) -> bool:
    ring, lifted = Ring(), in_parameters(form, form.lifted)
    return any(ring.is_zero(ring.convert(substitute(pole, lifted))) for pole in atlas.poles)


def in_own_variables(system: System, form: Form) -> Form:
    """An equilibrium that was found in other coordinates."""
    assert isinstance(system, Reduction)
    coordinates: Mapping[sp.Symbol, sp.Expr] = system.branch.coordinates
    formulas = SymbolMap({y: substitute(quantity, form.lifted) for y, quantity in coordinates.items()})
    return replace(form, formulas=formulas, manifold=form.lifted, branch=system.branch.index)
