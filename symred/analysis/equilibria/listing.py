"""`equilibria`: the feasible equilibria or fixed points of a system, and their stability."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import substitute, written_size
from symred.analysis.dynamics import Dynamics, dynamics_of
from symred.analysis.equilibria.closed_forms import branch_assumptions, closed_forms
from symred.analysis.equilibria.rest_points import distance, equilibria_near, in_order, rest_points, stability
from symred.analysis.findings import Findings, by_symbol, coordinates, paragraph, spectrum
from symred.analysis.systems import LIMIT_NOTE, in_the_long_run
from symred.errors import MissingValueError, ModelError, NumericalError, warn
from symred.evaluation.routine import needed
from symred.model.mapping import SymbolMap
from symred.model.values import routine_of
from symred.numerics.description import System
from symred.numerics.functions import Values
from symred.printing.names import listing
from symred.printing.sheet import Section, Sheet, conditions, lines
from symred.printing.text import text
from symred.reduction.branch import Branch
from symred.reduction.timescales.slowfast import AnyModel
from symred.solvers.spectra import slowest_first

FORCED = "Look for a periodic orbit (periodic_orbit, --period), or give constant values to the functions of time."


@dataclass(frozen=True, repr=False)
class Equilibrium:
    """An equilibrium of a flow, or a fixed point of a map. If the model has no values, `state` holds formulas."""

    state: SymbolMap[Any]  # of the system's own variables: floats, or formulas
    eigenvalues: tuple[complex, ...]  # the least stable first; none stands for a conserved total
    stable: bool | None  # None if that depends on values that are not given
    hyperbolic: bool | None
    lifted: SymbolMap[float]  # every state of the full model
    holds: bool | None = True  # whether a reduction is valid here
    notes: tuple[str, ...] = ()
    distance: float | None = None  # of a refined equilibrium from the lifted one, relative to the largest state
    _form: Branch | None = None
    _full: AnyModel | None = field(default=None, compare=False)  # of a reduction, with its values

    @property
    def formulas(self) -> SymbolMap[sp.Expr] | None:
        """The state in the parameters and the conserved totals, if that is short."""
        return self._form.manifold if self._form else None

    @property
    def conditions(self) -> tuple[sp.Basic, ...] | None:
        """Relations under which it is feasible and stable; None if they are not known."""
        if self._form is None or self._form.verdict == "undecided":
            return None
        return self._form.conditions if self._form.can_attract else (sp.false,)

    def refine(self) -> Equilibrium:
        """The equilibrium of the full model that Newton's method reaches from this one, with its `distance`."""
        if self._full is None:
            raise ModelError("Only an equilibrium of a reduction, at given values, can be refined in the full model.")
        full = dynamics_of(self._full)
        full.require_autonomous(FORCED)
        start = np.array([self.lifted[x] for x in full.variables])
        if not np.isfinite(full.residual(start)).all():
            raise NumericalError(f"The full model is not defined at {coordinates(self.lifted)}: it has 0/0 there.")
        found = equilibria_near(full, [start])
        if not found:
            raise NumericalError(
                f"Newton's method does not converge in the full model from {coordinates(self.lifted)}. "
                "The full model may have no equilibrium nearby: list them with `equilibria`."
            )
        gap = abs(found[0] - start).max() / (max(abs(found[0]).max(), abs(start).max()) or 1.0)
        refined = equilibrium_at(full, found[0])
        far = ["It lies far from the reduced one, which may have no counterpart in the full model."]
        return replace(refined, distance=float(gap), notes=(*refined.notes, *far) if gap > 0.3 else refined.notes)

    @property
    def verdict(self) -> str:
        if self.stable is None:
            return "stability depends on the values"
        return "stable" if self.stable else "not hyperbolic" if self.hyperbolic is False else "unstable"

    def __repr__(self) -> str:
        if self.hyperbolic is None:
            return "\n".join([f"Equilibrium: {self.verdict}", *self._formula_lines()])
        others = {x: value for x, value in self.lifted.items() if x not in self.state}
        remarks = [f"eigenvalues: {spectrum(self.eigenvalues)}"]
        if others:
            remarks.append(f"in the full model: {coordinates(others)}")
        if self.distance is not None:
            remarks.append(f"distance from the reduced one: {self.distance:.3g}")
        heading = f"{coordinates(self.state)}: {self.verdict}"
        return "\n".join([paragraph(heading, [*remarks, *self.notes]), *self._formula_lines()])

    def _formula_lines(self) -> list[str]:
        form = self._form
        if form is None:
            return []
        definitions = dict(form.compact.definitions)
        moving = {x: definitions.get(value, value) for x, value in form.compact.manifold.items() if x != value}
        tests = form.compact_conditions if form.verdict == "conditional" else ()
        long = sum(map(written_size, tests)) > 80
        tests = () if long else tests
        named = needed(definitions, [*moving.values(), *tests])
        named |= {y: total for y, total in form.coordinates.items() if y != total}
        verdict = {"attracting": "stable for all admissible values", "not attracting": "stable for no values"}
        sections = [Section("formulas:", lines("equals", moving))] if any(moving.values()) else []
        if tests:
            sections.append(Section("feasible and stable if:", conditions(tests)))
        if long:
            sections.append(Section("the conditions for its stability are long: see .conditions"))
        if named:
            sections.append(Section("where:", lines("equals", named)))
        if form.verdict in verdict:
            sections.append(Section(verdict[form.verdict]))
        return ["  " + line for line in Sheet(tuple(sections)).text().splitlines() if line]


@dataclass(frozen=True, repr=False, eq=False)
class Equilibria(Findings[Equilibrium]):
    """`complete` is True only if it is proved that there is no other feasible equilibrium."""

    complete: bool
    system: System

    def __repr__(self) -> str:
        count = f"{len(self)} equilibri{'um' if len(self) == 1 else 'a'}"
        heading = f"{count}, and no other is feasible" if self.complete else f"{count} found; there may be others"
        return "\n\n".join([paragraph(heading, self.notes), *map(repr, self)])


@bounds.shallow
def equilibria(
    system: System, *, params: Values = None, initial: Values = None, repeat: int | None = None
) -> Equilibria:
    """The feasible equilibria, or fixed points, in order of their coordinates.

    Args:
        system: a model or a reduction.
        params, initial, repeat: as in `simulate`. The initial state fixes the conserved totals.

    Returns:
        A sequence, `complete` if it is proved to be. Each has `state`, `eigenvalues`, `stable` and `formulas`.
        Where values are missing, it holds only formulas.

    Example:
        >>> import symred as sr
        >>> [point.stable for point in sr.equilibria(sr.parse("x' = x*(1 - x)"))]
        [False, True]
    """
    limit = in_the_long_run(system, params)
    notes = [] if limit is system else [LIMIT_NOTE]
    forms, exhaustive = closed_forms(limit)
    if forms and (assumed := branch_assumptions(limit)):
        notes.append(f"The formulas assume {listing(map(text, assumed))}, as the branch does.")
    try:
        found = equilibria_of(dynamics_of(system, params, initial, repeat), forms)
    except MissingValueError as problem:
        if not forms:
            raise
        notes.append(f"These are formulas only. {problem}")
        return Equilibria(tuple(map(_symbolic, forms)), tuple(notes), exhaustive, system)
    return replace(found, notes=(*notes, *found.notes), system=system)


def equilibria_of(dynamics: Dynamics, forms: Sequence[Branch] = ()) -> Equilibria:
    """At its values. Each has the one among `forms` that it agrees with."""
    dynamics.require_autonomous(FORCED)
    (points, complete, continuum), notes = rest_points(dynamics), []
    if continuum:
        notes.append("The equilibria are not isolated. Of their continuum, only the first point found is listed.")
    kept = sorted((u for u in points if not dynamics.is_off_branch(u)), key=in_order)
    if len(kept) < len(points):
        notes.append(f"Left out: {len(points) - len(kept)} on a root of the implicit equations that does not attract.")
    found = [replace(equilibrium_at(dynamics, u), _form=_form_at(dynamics, u, forms)) for u in kept]
    for equilibrium, u in zip(found, kept, strict=True):
        if equilibrium.stable and dynamics.repulsion(u):
            warn(spurious(equilibrium.state, equilibrium.notes[0]))
    return Equilibria(tuple(found), tuple(notes), complete, dynamics.numeric.system)


def spurious(state: SymbolMap[float], why: str) -> str:
    return f"{coordinates(state)} is stable only in the reduced equations. {why}"


def unreliable(objection: str) -> str:
    return f"The reduction does not hold: {objection}."


def equilibrium_at(dynamics: Dynamics, u: np.ndarray) -> Equilibrium:
    eigenvalues, stable, hyperbolic = stability(dynamics, u)
    numeric, objection = dynamics.numeric, dynamics.objection(u)
    notes = [unreliable(objection)] if objection else []
    if not hyperbolic:
        cause = "An eigenvalue lies on the border" if np.isfinite(eigenvalues).all() else "There is no derivative"
        beyond = ", and the reduction says nothing about the full model nearby" if dynamics.reduction else ""
        notes.append(f"{cause}, so linearisation does not decide the behaviour here{beyond}.")
    lifted = by_symbol(numeric.states, dynamics.lifted(u))
    full = None
    if dynamics.reduction is not None:
        started = not numeric.given_totals and all(x in numeric.values for x in numeric.states)
        finite = {x: value for x, value in lifted.items() if np.isfinite(value)}
        full = numeric.model if started else numeric.model.with_values(initial=finite)
    spectrum = slowest_first(eigenvalues, dynamics.discrete)
    state = by_symbol(dynamics.variables if dynamics.reduction else dynamics.unknowns, u)
    return Equilibrium(state, spectrum, bool(stable), bool(hyperbolic), lifted, not objection, tuple(notes), _full=full)


def _symbolic(form: Branch) -> Equilibrium:
    stable = {"attracting": True, "not attracting": False}.get(form.verdict)
    return Equilibrium(form.manifold, (), stable, None, SymbolMap(), None, _form=form)


def _form_at(dynamics: Dynamics, u: np.ndarray, forms: Sequence[Branch]) -> Branch | None:
    """The closed form that has this value."""
    for form in forms:
        totals = {y: total for y, total in form.coordinates.items() if y != total}
        named = {name: substitute(value, totals) for name, value in form.compact.definitions.items()}
        values = [substitute(form.compact.manifold[x], totals) for x in dynamics.variables]
        routine = routine_of(dynamics.numeric.model, named, values)
        value = np.concatenate([dynamics.numeric.evaluate(routine, 0.0, u), u[dynamics.size :]])
        if distance(dynamics, value, u) < 1e-7:
            return form
    return None
