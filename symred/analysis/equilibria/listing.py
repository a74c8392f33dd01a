"""`equilibria`: the feasible equilibria or fixed points of a system, and their stability."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import substitute, symbols_in
from symred.analysis.dynamics import Dynamics, dynamics_of
from symred.analysis.equilibria.atlas import Atlas, atlas
from symred.analysis.equilibria.point import FORCED, Equilibrium, equilibrium_at, of_form, unreliable
from symred.analysis.equilibria.rest_points import distance, equilibria_near, in_order, rest_points, stability
from symred.analysis.equilibria.symbolic import Piece, in_own_variables, listed, pieces
from symred.analysis.findings import Findings, by_symbol, coordinates, paragraph
from symred.analysis.formulas.equations import used_by, written_out
from symred.analysis.formulas.form import Form
from symred.analysis.general import in_coefficients
from symred.analysis.systems import LIMIT_NOTE, Names, in_the_long_run
from symred.errors import LimitError, MissingValueError, ModelError, NumericalError, ReductionError, ignoring, warn
from symred.model.mapping import SymbolMap
from symred.model.values import routine_of
from symred.numerics.description import System
from symred.numerics.functions import Values
from symred.printing.sheet import Section, Sheet, lines
from symred.printing.text import text
from symred.reduction.alternatives import at_order
from symred.reduction.presentation.compact import Formulas
from symred.reduction.result import Reduction
from symred.solvers.tolerances import NEGLIGIBLE, SAME

AtValues = Callable[[System], Dynamics]


@dataclass(frozen=True, repr=False, eq=False)
class Equilibria(Findings[Equilibrium]):
    """`complete` is True only if it is proved that there is no other feasible equilibrium within the `scope`."""

    complete: bool
    system: System
    scope: str = ""  # for a reduction with several branches, "on this branch" or "on a branch that attracts"

    @property
    def heading(self) -> str:
        count = f"{len(self)} equilibri{'um' if len(self) == 1 else 'a'}"
        return (
            f"{count}, and no other is feasible {self.scope}".strip()
            if self.complete
            else f"{count} found; there may be others"
        )

    def __repr__(self) -> str:
        return self.text()

    def text(self, apart_from: Sequence[Equilibrium] = ()) -> str:
        """`apart_from` have been printed already, with their coefficients."""
        shown, known = [point for point in self if point not in apart_from], shared_definitions(apart_from)
        shared = shared_definitions(shown)
        several = len({point.branch for point in self}) > 1
        points = [point.text(shared, f" (branch {point.branch})" if several else "") for point in shown]
        new = {name: value for name, value in shared.items() if name not in known}
        where = [Sheet((Section("where", lines("equals", new)),)).text()] if new else []
        rest = ["Apart from those above:"] if apart_from and shown else []
        return "\n\n".join([paragraph(self.heading, [*self.notes, *rest]), *points, *where])


def shared_definitions(points: Sequence[Equilibrium], also: Sequence[sp.Basic] = ()) -> Formulas:
    """The coefficients that the printed formulas of these use, or that `also` do."""
    forms = [(point.compact, point.hyperbolic is None) for point in points if point.compact]
    definitions = {name: value for form, _ in forms for name, value in form.definitions.items() if name not in form.own}
    sections = [section for form, states in forms for section in form.sections(definitions, states)]
    shown = [part for section in sections for line in section.lines for part in (line.left, line.right)]
    return used_by(definitions, [*shown, *also])


@bounds.shallow
@in_coefficients(2, "infected")
def equilibria(
    system: System,
    *,
    infected: Names | None = None,
    new: Values = None,
    params: Values = None,
    initial: Values = None,
    repeat: int | None = None,
) -> Equilibria:
    """The feasible equilibria, or fixed points, in order of their coordinates.

    Args:
        system: a model or a reduction. Unless its branch was given, each one that attracts is searched.
        infected, new: as in `reproduction_number`. Formulas and conditions are then shown in R0.
        params, initial, repeat: as in `simulate`. The initial state fixes the conserved totals.

    Returns:
        A sequence, `complete` if it is proved to be. Each has `state`, `eigenvalues`, `stable`, `formulas` and
        `conditions`, and those two in named coefficients as `compact`. Without values it holds only formulas.

    Example:
        >>> import symred as sr
        >>> [point.stable for point in sr.equilibria(sr.parse("x' = x*(1 - x)"))]
        [False, True]
    """
    limit = in_the_long_run(system, params)
    notes = [] if limit is system else [LIMIT_NOTE]
    where = atlas(limit)
    found = pieces(where, infected, new)
    try:
        result = _at_values(where, found, partial(dynamics_of, params=params, initial=initial, repeat=repeat))
    except MissingValueError as problem:
        if not (found[0].forms or found[0].complete):
            raise
        notes.append(f"These are formulas only. {problem}")
        points = tuple(of_form(shown) for _, shown in listed(where, found))
        result = Equilibria(points, (), all(piece.complete for piece in found), system)
    complete = result.complete and where.complete
    return replace(result, notes=(*notes, *result.notes), system=system, scope=where.scope, complete=complete)


def _at_values(where: Atlas, found: list[Piece], at_values: AtValues) -> Equilibria:
    system = where.branches[0]
    own = _on_branch(system, found[0], at_values)
    points = [point for point in own if not where.poles or np.isfinite(list(point.lifted.values())).all()]
    notes, complete = list(own.notes), own.complete
    numbers = at_values(system).numbers() if found[1:] else {}
    for i, piece in enumerate(found[1:], 1):
        named = piece.equations.definitions
        if any(
            substitute(written_out(named, gap), numbers).is_nonpositive for gap in piece.equations.branch_assumptions
        ):
            continue
        try:
            with ignoring():
                other = _on_branch(piece.equations.system, piece, at_values)
        except (ModelError, NumericalError) as problem:
            notes.append(f"Another branch could not be searched. {problem}")
            complete = False
            continue
        complete &= other.complete
        for point in (point for point in other if point.holds):
            if i < len(where.branches) or any(abs(_value(point, pole)) < NEGLIGIBLE for pole in where.poles):
                points = _with(points, _in_variables_of(system, point, i >= len(where.branches)))
    for point in points:
        if point.stable and point.holds is False and "the fast" in point.notes[0]:
            warn(spurious(point.state, point.notes[0]))
    points.sort(key=lambda point: in_order(np.array(list(point.state.values()))))
    return Equilibria(tuple(points), tuple(dict.fromkeys(notes)), complete, system)


def _on_branch(system: System, piece: Piece, at_values: AtValues) -> Equilibria:
    dynamics = at_values(system)
    points, complete, notes = _points(dynamics)
    found = []
    for u in points:
        point = replace(equilibrium_at(dynamics, u), compact=_form_at(dynamics, u, piece.shown))
        if point.holds and (broken := _broken_condition(dynamics, u)):
            point = replace(point, holds=False, notes=(unreliable(f"its branch needs {broken}"), *point.notes))
        if point.centre and isinstance(system, Reduction) and not system.order:
            point = replace(point, notes=(*point.notes, *_by_order_one(system, u, at_values)))
        found.append(point)
    return Equilibria(tuple(found), notes, complete, system)


def _points(dynamics: Dynamics) -> tuple[list[np.ndarray], bool, tuple[str, ...]]:
    dynamics.require_autonomous(FORCED)
    (points, complete, continuum), notes = rest_points(dynamics), []
    if continuum:
        notes.append("The equilibria are not isolated. Of their continuum, only the first point found is listed.")
    kept = sorted((u for u in points if not dynamics.is_off_branch(u)), key=in_order)
    if len(kept) < len(points):
        notes.append(f"Left out: {len(points) - len(kept)} on a root of the implicit equations that does not attract.")
    return kept, complete, tuple(notes)


def equilibria_of(dynamics: Dynamics) -> Equilibria:
    """At its values, on its own branch, and without formulas."""
    points, complete, notes = _points(dynamics)
    found = [equilibrium_at(dynamics, u) for u in points]
    for equilibrium, u in zip(found, points, strict=True):
        if equilibrium.stable and dynamics.repulsion(u):
            warn(spurious(equilibrium.state, equilibrium.notes[0]))
    return Equilibria(tuple(found), notes, complete, dynamics.numeric.system)


def spurious(state: SymbolMap[float], why: str) -> str:
    return f"{coordinates(state)} is stable only in the reduced equations. {why}"


def _broken_condition(dynamics: Dynamics, u: np.ndarray) -> str:
    """On a boundary the states may be feasible where those beside them are not."""
    branch = dynamics.reduction.branch if dynamics.reduction else None
    if branch is None or branch.verdict != "conditional" or branch.reason:
        return ""
    for test in branch.compact_conditions:
        routine = routine_of(dynamics.numeric.model, branch.compact.definitions, [test.gts, test.lts])
        larger, smaller = dynamics.numeric.evaluate(routine, 0.0, u)
        if larger - smaller < -SAME * (abs(larger) + abs(smaller)):
            return text(test)
    return ""


def _by_order_one(reduction: Reduction, u: np.ndarray, at_values: AtValues) -> list[str]:
    with ignoring(), suppress(ReductionError, LimitError, MissingValueError):
        corrected = at_values(at_order(reduction, 1))
        for v in equilibria_near(corrected, [u]):
            _, stable, hyperbolic = stability(corrected, v)
            return [f"At order 1 it is {'stable' if stable else 'unstable' if hyperbolic else 'still a centre'}."]
    return []


def _value(point: Equilibrium, formula: sp.Expr) -> float:
    """Of a formula in the full model's states and parameters."""
    assert point._full is not None
    states = {x: sp.Float(value) for x, value in point.lifted.items()}
    return float(substitute(formula, point._full.numbers | states))


def _in_variables_of(system: System, point: Equilibrium, other_chart: bool) -> Equilibrium:
    assert isinstance(system, Reduction)
    own = system.branch.coordinates
    if tuple(point.state) != tuple(own):
        point = replace(point, state=by_symbol(own, (_value(point, quantity) for quantity in own.values())))
    if other_chart:
        note = "The reduced equations are 0/0 here, so it was found in other slow variables."
        form = point.compact and in_own_variables(system, point.compact)
        point = replace(point, compact=form, branch=system.branch.index, notes=(*point.notes, note))
    return point


def _with(points: list[Equilibrium], new: Equilibrium) -> list[Equilibrium]:
    """Where branches meet, the point is listed once, on one that holds."""
    place = np.array(list(new.lifted.values()))
    same = [p for p in points if np.allclose(list(p.lifted.values()), place, SAME, NEGLIGIBLE * abs(place).max())]
    return points if any(point.holds for point in same) else [*(p for p in points if p not in same), new]


def _form_at(dynamics: Dynamics, u: np.ndarray, forms: Sequence[Form]) -> Form | None:
    """The closed form that has this value. One with a root agrees with more, so it comes last."""
    for implicit in (False, True):
        gaps = {i: _gap(dynamics, u, form) for i, form in enumerate(forms) if bool(form.constraints) == implicit}
        if near := [i for i, gap in gaps.items() if gap < SAME / 10]:
            return forms[min(near, key=gaps.__getitem__)]
    return None


def _gap(dynamics: Dynamics, u: np.ndarray, form: Form) -> float:
    known = dict(form.totals) | {value: x for x, value in form.formulas.items() if value in form.constraints}
    named = {name: substitute(value, known) for name, value in form.definitions.items()}
    values = [substitute(form.formulas.get(x, sp.nan), known) for x in dynamics.variables]
    if sp.nan in values or not symbols_in([*values, *named.values()]).isdisjoint(form.constraints):
        return np.inf
    value = dynamics.numeric.evaluate(routine_of(dynamics.numeric.model, named, values), 0.0, u)
    return float(distance(dynamics, np.concatenate([value, u[dynamics.size :]]), u))
