"""The aggregated system as an ordinary model."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from symred.algebra.expressions import substitute, symbols_in, symbols_of
from symred.evaluation.routine import in_order, needed
from symred.model.inputs import exact
from symred.model.mapping import SymbolMap
from symred.reduction.branch import Branch
from symred.reduction.observation import Observer
from symred.reduction.presentation.compact import Compact, Formulas
from symred.reduction.timescales.slowfast import AnyModel, SlowFast


def aggregated_model(form: SlowFast, branch: Branch, compact: Compact, observer: Observer) -> AnyModel:
    """It has no small parameter, and starts where the fast dynamics take the full model's initial state."""
    full, slow, named = form.model, list(compact.equations.values()), dict(compact.definitions)
    implicit = not symbols_in([*slow, *needed(named, slow).values()]).isdisjoint(compact.constraints)
    roots = dict(compact.constraints) if implicit else {}
    clock = {full.time: form.eps * full.time} if form.kind == "step" else {}  # a map counts its own steps

    def timed(formulas: Mapping[sp.Symbol, sp.Expr]) -> Formulas:
        return SymbolMap({name: substitute(value, clock) for name, value in formulas.items()})

    equations = timed(compact.equations)
    dynamics: dict[str, Any] = {"equations": equations, "reactions": (), "fast_species": ()}
    if full.discrete:
        dynamics = {"slow": equations, "fast": SymbolMap(), "repeat": None}
    gone = {*full.states, *full.definitions} - {*equations, *roots}
    return full._replace(
        **dynamics,
        states=tuple(equations),
        eps=None,
        spent=full.spent | {form.eps.name},
        globals=SymbolMap(),
        limits=SymbolMap(),
        definitions=timed(needed(named, [*slow, *roots.values()])),
        constraints=timed(roots),
        assumptions=tuple(test for test in full.assumptions if symbols_of(test).isdisjoint(gone)),
        real=(full.real | signed_variables(full, branch)) - {x.name for x in gone},
        initial=SymbolMap(_start(full, branch, roots, observer)),
        until=_horizon(form, observer),
    )


def _horizon(form: SlowFast, observer: Observer) -> float | None:
    until, eps = form.model.until, observer.values.get(form.eps)
    if form.kind != "step" or until is None:
        return until
    return float(round(until / eps)) if eps else None


def signed_variables(full: AnyModel, branch: Branch) -> set[str]:
    """The slow variables that may be negative."""
    return {
        y.name
        for y, quantity in branch.coordinates.items()
        if any(s.name in full.signed for s in symbols_of(quantity))
        or any(term.could_extract_minus_sign() for term in sp.Add.make_args(quantity))
    }


def initial_state(model: AnyModel) -> dict[sp.Symbol, sp.Expr]:
    """Time and each state that has an initial value, in the parameters alone."""
    given = {model.time: sp.S.Zero}
    for x, value in in_order(dict(model.initial)).items():
        given[x] = substitute(value, given)
    return given


def _start(full: AnyModel, branch: Branch, roots: Iterable[sp.Symbol], observer: Observer) -> dict[sp.Symbol, sp.Expr]:
    given = initial_state(full)
    conserved = {y: substitute(branch.coordinates[y], given) for y in branch.conserved}
    start = {y: value for y, value in conserved.items() if symbols_of(value).isdisjoint(full.states)}
    if numeric := [x for x in (*branch.coordinates, *roots) if x not in conserved]:
        point = observer.point(branch)
        start |= {x: exact(float(f"{point[x]:.12g}")) for x in numeric if math.isfinite(point[x])}
    return start
