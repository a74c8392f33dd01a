"""One equilibrium, as the user sees it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symred.algebra.expressions import symbols_in
from symred.analysis.dynamics import Dynamics, dynamics_of
from symred.analysis.equilibria.rest_points import equilibria_near, stability
from symred.analysis.findings import by_symbol, coordinates, paragraph, spectrum
from symred.analysis.formulas.equations import written_out
from symred.analysis.formulas.form import Form
from symred.errors import LimitError, ModelError, NumericalError
from symred.model.mapping import SymbolMap
from symred.numerics.stages import original_states
from symred.printing.sheet import Sheet
from symred.reduction.timescales.slowfast import AnyModel
from symred.solvers.spectra import sides, slowest_first
from symred.solvers.tolerances import SAME

FORCED = "Look for a periodic orbit (periodic_orbit, --period), or give constant values to the functions of time."


@dataclass(frozen=True, repr=False)
class Equilibrium:
    """An equilibrium of a flow, or a fixed point of a map. If the model has no values, `state` holds formulas."""

    state: SymbolMap[Any]  # of the system's own variables: floats, or formulas
    eigenvalues: tuple[complex, ...]  # the least stable first; none stands for a conserved total
    stable: bool | None  # None if that depends on values that are not given
    hyperbolic: bool | None
    lifted: SymbolMap[Any]  # every state of the full model
    holds: bool | None = True  # whether a reduction is valid here
    notes: tuple[str, ...] = ()
    distance: float | None = None  # of a refined equilibrium from the lifted one, relative to the largest state
    compact: Form | None = None  # its formulas and conditions in the named coefficients
    branch: int | None = None  # of a reduction
    centre: bool = False  # a pair of eigenvalues lies on the border, and the rest are stable
    _full: AnyModel | None = field(default=None, compare=False)  # of a reduction, with its values

    @cached_property
    def formulas(self) -> SymbolMap[sp.Expr] | None:
        """The state in the parameters and the conserved totals, if that is short."""
        if self.compact is None or self.compact.constraints:
            return None
        return in_parameters(self.compact, self.compact.formulas)

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...] | None:
        """Relations under which it is feasible and stable, on a branch that holds; None if they are not known."""
        form = self.compact
        if form is None or form.verdict in ("undecided", "centre"):
            return None
        if form.conditions != (sp.false,) and not (
            form.certain and symbols_in(form.conditions).isdisjoint(form.constraints)
        ):
            return None
        try:
            return tuple(written_out(form.definitions, test) for test in form.conditions)
        except LimitError:
            return None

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
        return self.text()

    def text(self, defined: Collection[sp.Symbol] = (), label: str = "") -> str:
        """Without the definitions of the names that are `defined` elsewhere. `label` follows the verdict."""
        numeric = self.hyperbolic is not None
        sections = self.compact.sections(defined, states=not numeric) if self.compact else []
        body = ["  " + line for line in Sheet(tuple(sections)).text().splitlines() if line]
        if not numeric:
            return "\n".join([f"Equilibrium{label}: {'a centre' if self.centre else self.verdict}", *body])
        others = {x: value for x, value in self.lifted.items() if x not in self.state}
        remarks = [f"eigenvalues: {spectrum(self.eigenvalues)}"]
        if others:
            remarks.append(f"in the full model: {coordinates(others)}")
        if self.distance is not None:
            remarks.append(f"distance from the reduced one: {self.distance:.3g}")
        heading = f"{coordinates(self.state)}: {self.verdict}{', a centre' if self.centre else ''}{label}"
        return "\n".join([paragraph(heading, [*remarks, *self.notes]), *body])


def in_parameters(form: Form, formulas: SymbolMap[sp.Expr]) -> SymbolMap[sp.Expr]:
    """If they would be too long, the names stay."""
    try:
        return SymbolMap({x: written_out(form.definitions, value) for x, value in formulas.items()})
    except LimitError:
        return formulas


def of_form(form: Form) -> Equilibrium:
    stable = {"stable": True, "unstable": False}.get(form.verdict)
    state, lifted = in_parameters(form, form.formulas), in_parameters(form, form.lifted)
    centre = form.verdict == "centre"
    return Equilibrium(state, (), stable, None, lifted, None, compact=form, branch=form.branch, centre=centre)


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
    column = np.array(list(lifted.values()))[:, None]
    earlier = original_states(numeric, lambda t: column, np.ones(1))
    lifted = SymbolMap({**lifted, **{x: float(v[0]) for x, v in earlier.items() if x not in lifted}})
    spectrum = slowest_first(eigenvalues, dynamics.discrete)
    state = by_symbol(dynamics.variables if dynamics.reduction else dynamics.unknowns, u)
    found = Equilibrium(
        state, spectrum, bool(stable), bool(hyperbolic), lifted, not objection, tuple(notes), _full=full
    )
    branch = dynamics.reduction.branch.index if dynamics.reduction else None
    return replace(found, branch=branch, centre=not hyperbolic and _is_centre(eigenvalues, dynamics.discrete))


def _is_centre(eigenvalues: np.ndarray, discrete: bool) -> bool:
    margin = SAME * abs(eigenvalues).max(initial=0.0)
    found = sides(eigenvalues, discrete, margin)
    return bool((found == 0).any() and (found <= 0).all() and (abs(eigenvalues.imag) > margin)[found == 0].all())
