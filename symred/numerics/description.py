"""A model or a reduction as the formulas that numerics and generated code work from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from symred.algebra.expressions import substitute
from symred.errors import ModelError
from symred.evaluation.routine import Routine
from symred.model.flow import Model
from symred.model.maps import DiscreteModel
from symred.model.values import routine_of
from symred.reduction.result import Reduction
from symred.reduction.timescales.layer import Layer
from symred.reduction.timescales.slowfast import AnyModel
from symred.solvers.switches import Switches

System = AnyModel | Reduction


@dataclass(frozen=True)
class Description:
    """Time is slow time. The routines take `variables` and `roots`, but `project` and `after` take `states`.

    A reduction's `variables` are its slow variables, and its `states` those of the full model.
    """

    model: AnyModel
    reduction: Reduction | None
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

    @property
    def unknowns(self) -> tuple[sp.Symbol, ...]:
        return self.variables + self.roots

    @cached_property
    def equilibrium(self) -> Routine:
        """The lift without its corrections."""
        if self.reduction is None or not self.reduction.order:
            return self.lift
        compact = self.reduction.branch.compact
        return routine_of(self.model, compact.definitions, compact.manifold.values())

    def with_original_states(self) -> Description:
        """For a reduction of a reduction, with the states of the earlier models after its own."""
        if self.reduction is None or self.reduction.earlier is None:
            return self
        compact = self.reduction.compact
        lift = routine_of(self.model, compact.definitions, compact.manifold.values())
        return replace(self, states=tuple(compact.manifold), lift=lift)

    @cached_property
    def fast_jacobian(self) -> Routine:
        """The entries of a reduction's `compact_jacobian`."""
        assert self.reduction is not None
        entries = (self.reduction.branch.compact_jacobian or {}).values()
        return routine_of(self.model, self.reduction.compact.definitions, entries)

    @cached_property
    def transfers(self) -> Routine:
        """The shares that a reduction's fast map moves."""
        assert self.reduction is not None
        compact = self.reduction.compact
        shares = [substitute(rate, dict(compact.manifold)) for rate in self.reduction.transfers.values()]
        return routine_of(self.model, compact.definitions, shares)

    @cached_property
    def shift(self) -> Routine | None:
        """What the initial layer adds to each variable at first order, in the states."""
        shift = self.reduction and self.reduction.shift
        return routine_of(self.model, {}, [shift.amounts.get(y, sp.S.Zero) for y in self.variables]) if shift else None

    @cached_property
    def limit(self) -> Description | None:
        """Of a reduction's full model without its terms in fast time."""
        limit = self.reduction and self.reduction.limit
        return describe(limit._replace(functions=self.model.functions)) if limit else None

    @cached_property
    def root_equations(self) -> tuple[Routine, tuple[np.ndarray, ...]]:
        """The residuals and then their derivatives in the roots, and the places of the derivatives."""
        jacobian, places = self.residuals.jacobian(self.roots)
        both = Routine.of(dict(self.residuals.steps + jacobian.steps), self.residuals.outputs + jacobian.outputs)
        return both, tuple(np.array(places, dtype=int).reshape(-1, 2).T)

    @cached_property
    def switches(self) -> Switches:
        return Switches([self.rhs, self.residuals], self.model.time, self.unknowns)

    @cached_property
    def layer(self) -> Layer:
        assert self.reduction is not None
        return Layer(self.reduction.form, self.model)


def model_of(system: object) -> AnyModel:
    if isinstance(system, Reduction):
        return system.full
    if not isinstance(system, Model | DiscreteModel):
        raise ModelError(f"Expected a model or a reduction, not {type(system).__name__}.")
    return system


def describe(system: System, model: AnyModel | None = None) -> Description:
    """`model` is the system's own with other values, of which only the definitions of functions matter here."""
    own = model_of(system)
    if model is not None and model.functions != own.functions:
        return _description(system, model)
    if "_description" not in system.__dict__:  # kept with the system, so that it is compiled once
        system.__dict__["_description"] = _description(system, own)
    return system.__dict__["_description"]


def _description(system: System, model: AnyModel) -> Description:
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
        rhs, residuals = (routine(compact.definitions, f.values()) for f in (compact.equations, compact.constraints))
        lift = routine(compact.definitions, [compact.manifold[x] for x in model.states])
        project = routine({}, [system.branch.coordinates[y] for y in compact.equations])
        names = tuple(compact.equations), model.states, tuple(compact.constraints)
        return Description(model, system, *names, rhs, residuals, lift, project, None, slow if fast else None, step)
    rhs = routine(named, model.rates.values()) if isinstance(model, Model) else slow or routine({}, ())
    same, names = Routine((), model.states), (model.states, model.states, tuple(model.constraints))
    residuals = routine(named, map(model.for_numerics, model.constraints.values()))
    return Description(model, None, *names, rhs, residuals, same, same, fast, None, step)
