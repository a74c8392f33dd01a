"""A system's equations with the variables in sight, and with names only for what is free of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial

import sympy as sp

from symred.algebra.expressions import rewrite_sides, substitute, symbols_of
from symred.algebra.regions import Region
from symred.algebra.ring import Ring
from symred.analysis.systems import signed_names
from symred.evaluation.routine import in_order, needed
from symred.model.mapping import SymbolMap
from symred.numerics.description import System, model_of
from symred.printing.names import fresh, natural
from symred.reduction.presentation.compact import ClosedForms, Formulas
from symred.reduction.result import Reduction
from symred.reduction.timescales.slowfast import AnyModel

Named = dict[sp.Symbol, sp.Expr]


class Equations:
    """`rates` are in slow time; for a map they are next values. `constants` are the variables that never change.

    A coefficient that means something else among the `known` ones gets another name.
    """

    def __init__(self, system: System, known: Mapping[sp.Symbol, sp.Expr] | None = None) -> None:
        self.system, self.model = system, model_of(system)
        self.reduction = system if isinstance(system, Reduction) else None
        self.real = set(signed_names(system))
        named, sides, constraints = _parts(system)
        self.variables, self.roots = tuple(sides), tuple(constraints)
        self.constants = tuple(x for x, side in sides.items() if side == (x if self.model.discrete else 0))
        self.moving = {*self.variables, *self.roots}.difference(self.constants)
        self.taken = {*self.model.names, *map(str, [*named, *sides, *(known or ())])}
        self.definitions: Named = {}
        self.inlined: Named = {}
        for name, value in named.items():
            self._take(name, self.plain(value), known or {})
        self.rates = {x: self.plain(side) for x, side in sides.items()}
        self.constraints = {x: self.plain(side) for x, side in constraints.items()}

    def _take(self, name: sp.Symbol, value: sp.Expr, known: Mapping[sp.Symbol, sp.Expr]) -> None:
        if value.is_Atom or not symbols_of(value).isdisjoint(self.moving):
            self.inlined[name] = value
            return
        if known.get(name, value) != value:
            self.inlined[name] = name = self.new_name(name.name)
        self.definitions[name] = value

    def new_name(self, *candidates: str) -> sp.Symbol:
        self.taken.add(name := fresh(candidates, self.taken))
        return sp.Symbol(name)

    def plain(self, formula: sp.Basic) -> sp.Expr:
        return rewrite_sides(formula, partial(substitute, values=self.inlined))

    @property
    def changes(self) -> Named:
        """The rates, or the changes in a step, of the variables that are not constant."""
        return {x: side - x if self.model.discrete else side for x, side in self.rates.items() if x in self.moving}

    @property
    def manifold(self) -> Named:
        """Each state of the full model, if this is a reduction."""
        return {x: self.plain(value) for x, value in self.reduction.compact.manifold.items()} if self.reduction else {}

    @property
    def lifted(self) -> Named:
        """The manifold; for a fast and a slow map, after the slow step, where a generation ends."""
        manifold = self.manifold
        if self.reduction is None or self.reduction.form.kind != "generation":
            return manifold
        return {x: substitute(self.model.written_out(value), manifold) for x, value in right_sides(self.model).items()}

    @property
    def assumed(self) -> list[sp.Expr]:
        """What the model assumes to be positive, of its parameters alone."""
        gaps = [self.model.in_slow_time(self.model.written_out(test.gts - test.lts)) for test in self.model.assumptions]
        gaps += [-p for p in self.model.parameters if p.is_negative]
        return [gap for gap in gaps if symbols_of(gap).isdisjoint(self.model.states)]

    @property
    def validity(self) -> list[sp.Expr]:
        """What must be positive for a reduction's branch to hold."""
        tests = self.reduction.branch.compact_conditions if self.reduction else ()
        return [self.plain(test.gts - test.lts) for test in tests]

    @property
    def branch_assumptions(self) -> list[sp.Expr]:
        return [gap for gap in self.validity if symbols_of(gap).isdisjoint(self.moving)]


def _parts(system: System) -> tuple[Named, Mapping[sp.Symbol, sp.Expr], Mapping[sp.Symbol, sp.Expr]]:
    if isinstance(system, Reduction):
        compact = system.compact
        return (
            in_order({**system.branch.compact.definitions, **compact.definitions}),
            compact.equations,
            compact.constraints,
        )
    named = {name: system.in_slow_time(value) for name, value in system.definitions.items()}
    return named, right_sides(system), system.constraints


def right_sides(model: AnyModel) -> Mapping[sp.Symbol, sp.Expr]:
    """Rates in slow time, or the next values of a single map or of the slow step."""
    if model.discrete:
        return SymbolMap({x: model.in_slow_time(value) for x, value in model.slow.items()})  # type: ignore[union-attr]
    return model.equations if model.formal else model.rates  # type: ignore[union-attr]


def region_of(definitions: Mapping[sp.Symbol, sp.Expr], real: set[str], assumed: Iterable[sp.Expr]) -> Region:
    """The admissible values, in a new ring in which the coefficients keep their names."""
    ring = Ring()
    for name, value in definitions.items():
        ring.define(name, value)
    return Region(ring, real).assuming(map(ring.convert, assumed))


def used_by(definitions: Mapping[sp.Symbol, sp.Expr], formulas: Iterable[sp.Basic]) -> Formulas:
    """The definitions that the formulas need: each after those that it uses, and otherwise by name."""
    used, depths = in_order(needed(definitions, formulas)), dict[sp.Symbol, int]()
    for name, value in used.items():
        depths[name] = 1 + max((depths.get(symbol, 0) for symbol in symbols_of(value)), default=0)
    return SymbolMap({name: used[name] for name in sorted(used, key=lambda name: (depths[name], natural(name)))})


def written_out(definitions: Mapping[sp.Symbol, sp.Expr], formula: sp.Basic) -> sp.Expr:
    """In the model's own parameters."""
    return ClosedForms(definitions, ())(formula)
