"""A model or a reduction as the formulas that numerics and generated code work from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symred.errors import ModelError
from symred.evaluation.routine import Routine
from symred.model.flow import Model
from symred.model.maps import DiscreteModel
from symred.model.values import routine_of
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel

System = AnyModel | Reduction


@dataclass(frozen=True)
class Description:
    """Time is slow time. The routines take `variables` and `roots`, but `project` and `after` take `states`.

    A reduction's `variables` are its slow variables, and its `states` those of the full model.
    """

    model: AnyModel  # holds the values
    variables: tuple[sp.Symbol, ...]
    states: tuple[sp.Symbol, ...]
    roots: tuple[sp.Symbol, ...]  # implicit unknowns, at which `residuals` vanish
    rhs: Routine  # rates, or next values; for a fast and a slow map, the slow one
    residuals: Routine
    lift: Routine
    project: Routine
    fast: Routine | None  # a map that is applied `model.repeat` times before `rhs`
    after: Routine | None  # for an aggregated fast and slow map: from the lift to the next full state
    step: sp.Expr | None  # the time that one step of a map takes; None for a flow


def model_of(system: Any) -> AnyModel:
    if isinstance(system, Reduction):
        return system.full
    if not isinstance(system, Model | DiscreteModel):
        raise ModelError(f"Expected a model or a reduction, not {type(system).__name__}.")
    return system


def describe(system: System, model: AnyModel | None = None) -> Description:
    """`model` is the system's own model with other values."""
    model = model or model_of(system)
    named = {name: model.for_numerics(value) for name, value in model.definitions.items()}

    def routine(definitions: Mapping[sp.Symbol, sp.Expr], outputs: Iterable[sp.Expr]) -> Routine:
        return routine_of(model, definitions, outputs)

    step, fast, slow = None, None, None
    if isinstance(model, DiscreteModel):
        step = sp.S.One if model.eps is None else model.eps
        fast = routine(named, model.fast.values()) if model.fast else None
        slow = routine(named, map(model.for_numerics, model.slow.values()))
    if isinstance(system, Reduction):
        compact = system.compact
        rhs, residuals, lift = (
            routine(compact.definitions, f.values()) for f in (compact.equations, compact.constraints, compact.manifold)
        )
        project = routine({}, [system.branch.coordinates[y] for y in compact.equations])
        variables, roots = tuple(compact.equations), tuple(compact.constraints)
        return Description(
            model,
            variables,
            model.states,
            roots,
            rhs,
            residuals,
            lift,
            project,
            None,
            slow if fast else None,
            step,
        )
    rhs = routine(named, model.rates.values()) if isinstance(model, Model) else slow or routine({}, ())
    same = Routine((), model.states)
    residuals = routine(named, map(model.for_numerics, model.constraints.values()))
    return Description(
        model,
        model.states,
        model.states,
        tuple(model.constraints),
        rhs,
        residuals,
        same,
        same,
        fast,
        None,
        step,
    )
