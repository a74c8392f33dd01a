"""General formulas at fixed sizes, as an ordinary reduction."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count
from typing import TYPE_CHECKING, Any

import sympy as sp

from symred.algebra.abbreviation import Abbreviator
from symred.algebra.expressions import as_call, calls_in, children, differentiate, rewrite_sides, substitute, symbols_of
from symred.algebra.fraction import ONE, Frac
from symred.algebra.indexed import Sized, Solved, index_count, key_of, needed, put
from symred.algebra.linear import Elimination
from symred.algebra.ring import Ring
from symred.errors import ModelError, NoReductionError
from symred.evaluation import routine
from symred.model.general import GeneralModel
from symred.model.mapping import SymbolMap
from symred.printing.names import at_order_zero, fresh, listing
from symred.reduction.aggregated import aggregated_model
from symred.reduction.branch import Branch
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.global_variables import Global
from symred.reduction.fast.networks import Network
from symred.reduction.observation import Observer, transfer_rates
from symred.reduction.presentation.compact import Compact
from symred.reduction.result import Reduction
from symred.reduction.selection import despite, observed
from symred.reduction.timescales.slowfast import AnyModel, SlowFast, slow_fast

if TYPE_CHECKING:
    from symred.reduction.general.result import GeneralReduction

Plain = dict[sp.Symbol, sp.Expr]


def at_sizes(general: GeneralReduction, sizes: Mapping[str, int]) -> Reduction:
    model = _with_its_eps(general, general.full.with_sizes(**sizes))
    sized, form = _Present(general.full.with_values(sizes), model), slow_fast(model)
    if set(sized.each({x: x.member for x in general.full.families})) != set(model.states):
        raise ModelError("At these sizes the statements give other states than they do in general. Take larger ones.")
    fixed = _Fixed(general, sized, form)
    observer = Observer(form)
    branch = despite(observed(fixed.branch(), observer))
    equations = fixed.each(general.rates)
    equations = {y: equations[y] for y in branch.coordinates}
    others = [*branch.compact_conditions, *(branch.compact_jacobian or {}).values()]
    compact = fixed.compact(fixed.each(general.lift), equations, others)
    constants = tuple(y for y, value in equations.items() if value == y * int(model.discrete))
    aggregated, transfers = aggregated_model(form, branch, compact, observer), transfer_rates(fixed.chart)
    return Reduction(general.order, "series", branch, "the caller", compact, aggregated, constants, (), form, transfers)


def _with_its_eps(general: GeneralReduction, model: Any) -> AnyModel:
    """With a single patch nothing may be fast, and eps cancel from the equations."""
    eps = general.full.eps
    if model.eps is not None or eps is None or general.discrete:
        return model
    rates = {
        x: eps * substitute(model.written_out(rate), {model.time: eps * model.time}) for x, rate in model.rates.items()
    }
    return model._replace(equations=SymbolMap(rates), reactions=(), eps=eps)


def _stationary(
    unknowns: list[sp.Symbol], rows: list[dict[sp.Symbol, Frac]], names: Abbreviator
) -> dict[sp.Symbol, Frac]:
    """The fractions without a subtraction, if each total's members all lead to each other. Its row follows theirs."""
    inflows, found = dict(zip(unknowns, rows, strict=False)), dict[sp.Symbol, Frac]()
    for members in rows[len(unknowns) :]:
        rates = {j: {i: inflows[i][j] for i in members if i != j and inflows[i].get(j)} for j in members}
        if not (network := Network(rates, ONE)).is_irreducible:
            return {}
        weights = network.weights(names, True)
        share = names.named(list(weights.values()), True).inverse()
        found |= {x: weight * share for x, weight in weights.items()}
    return found


class _Present(Sized):
    """In the ordinary model's own parameters. One that it lacks is a number there, or cancels as m[i, i] does."""

    def __init__(self, general: GeneralModel, model: AnyModel) -> None:
        super().__init__(general.size_values())
        self._general = general
        self._parameters = general.keys - {family.key for family in general.families} - {(general.time.name, 0)}
        self._present = {*map(str, (*model.parameters, model.eps)), *(c.name for c in calls_in(model.expressions))}

    def __call__(self, expr: sp.Basic, place: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        found, key = super().__call__(expr, place), key_of(expr)
        if (call := as_call(expr)) and (own := as_call(found)) and own.name not in self._present:
            return sp.Integer(index_count(call) < 2 and not any(call.orders))
        if key is None or key not in self._parameters or not found.is_Symbol or found.name in self._present:
            return found
        indices = [self(k, place) for k in children(expr)]
        is_number = key[0] in self._general.shaping or not indices
        if is_number and (value := self._general.value_of(key[0], indices)) is not None:
            return self(value, {})
        return sp.Integer(len(indices) < 2)


class _Fixed:
    def __init__(self, general: GeneralReduction, sized: Sized, form: SlowFast) -> None:
        self.general, self.sized, self.form = general, sized, form
        self.roots: Plain = {}  # the ordinary name of a root is its state's
        self.constraints: Plain = {}
        self.definitions: Plain = {}
        self.coordinates = sized.each(general.block.coordinates)
        tests = [condition.test for condition in general.block.conditions]
        steps = needed(general.steps, general.systems, [*general.lift.values(), *general.rates.values(), *tests])
        for system in (step for step in steps if isinstance(step, Solved) and step.guess):
            self.roots |= {root: x for root, x in sized.each(system.guess).items() if x.is_Symbol}
        for step in steps:
            if not isinstance(step, Solved):
                self.definitions |= self.each(dict([step]))
            else:
                self._implicit(step) if step.guess else self._solve(step)
        ring, states = Ring(), frozenset(form.model.states)
        gradients = [
            {x: ring.convert(differentiate(quantity, {x: sp.S.One})) for x in symbols_of(quantity) & states}
            for quantity in self.coordinates.values()
        ]
        totals = [
            Global(y, quantity, gradient, not any(ring.involving(entry, states) for entry in gradient.values()))
            for (y, quantity), gradient in zip(self.coordinates.items(), gradients, strict=True)
        ]
        self.chart = Chart.of(form, ring, totals)

    def each(self, formulas: Any) -> Plain:
        return {name: substitute(value, self.roots) for name, value in self.sized.each(formulas).items()}

    def _implicit(self, system: Solved) -> None:
        """A shared sum is no state, so the states in it are the roots, each tied to its formula."""
        guesses, manifold = self.sized.each(system.guess), self.each(self.general.block.manifold)
        for root, balance in self.each(system.balances).items():
            if root in self.roots:
                self.constraints[self.roots[root]] = balance
            else:
                self.definitions[root] = guesses[root]
                self.constraints |= {x: manifold[x] - x for x in manifold if x in symbols_of(guesses[root])}

    def _solve(self, system: Solved) -> None:
        ring, balances = Ring(), self.each(system.balances)
        equations, zero = [*balances.values(), *self.each(system.totals).values()], dict.fromkeys(balances, sp.S.Zero)
        rows = [
            {u: ring.convert(differentiate(equation, {u: sp.S.One})) for u in balances if u in symbols_of(equation)}
            for equation in equations
        ]
        names = Abbreviator(ring, self.coordinates)
        is_network = any(network.system == system for network in self.general.networks)
        if not (is_network and (solution := _stationary(list(balances), rows, names))):
            solver = Elimination(rows, names.total, ring.is_zero, list(balances))
            if solver.rank < len(balances):
                unknowns = listing(unknown.name for unknown in system.balances)
                raise NoReductionError(f"At these sizes {unknowns} is not determined: a network is not connected.")
            solution = solver.solve([-ring.convert(substitute(equation, zero)) for equation in equations])
        self._define(ring, {unknown: solution[unknown] for unknown in balances})

    def _define(self, ring: Ring, solution: Mapping[sp.Symbol, Frac]) -> None:
        taken = {*self.form.model.names, *map(str, [*self.definitions, *self.coordinates])}
        letters = (sp.Symbol(name) for k in count(1) if (name := f"step{k}") not in taken)
        used = ring.ancestry(g for value in solution.values() for g in value.gens)
        names = {ring[g].expr: next(letters) for g in used if ring[g].terms}
        self.definitions |= {new: substitute(ring.formula(old), names) for old, new in names.items()}
        self.definitions |= {unknown: substitute(ring.write(value), names) for unknown, value in solution.items()}

    def compact(self, manifold: Plain, equations: Plain, others: list[sp.Basic]) -> Compact:
        model, parts = self.form.model, [*manifold.values(), *equations.values(), *self.constraints.values(), *others]
        definitions = routine.in_order(routine.needed(self.definitions, parts))
        roots = {x: sp.Symbol(fresh(at_order_zero(x.name), model.names)) for x in self.constraints}
        return Compact(
            SymbolMap(definitions),
            SymbolMap({x: manifold[x] for x in model.states}),
            SymbolMap(equations, self.general.kind if equations else None),
            SymbolMap(self.constraints),
            model.eps,
            SymbolMap(roots),
            frozenset(name for name in definitions if name.name.startswith("step")),
            (model.time, *self.coordinates),
        )

    def branch(self) -> Branch:
        general, chart, manifold = self.general, self.chart, self.each(self.general.block.manifold)
        tests = [
            rewrite_sides(put(test, place), lambda side: substitute(self.sized(side, {}), self.roots))
            for test, spans in general.block.conditions
            for place in self.sized.places(spans)
        ]
        jacobian = {place: substitute(entry, manifold) for place, entry in self._jacobian().items()}
        reason = "the rates of transfer must be positive" if general.networks else general.block.reason
        return Branch(
            general.index or 0,
            general.block.verdict,
            reason,
            self.compact(manifold, {}, [*tests, *jacobian.values()]),
            SymbolMap(chart.coordinates),
            tuple(chart.coordinates),
            tuple(chart.unknowns),
            general.discrete,
            tuple(tests),
            jacobian,
        )

    def _jacobian(self) -> dict[tuple[int, int], sp.Expr]:
        chart, found = self.chart, dict[tuple[int, int], sp.Expr]()
        dependent = {x: chart.ring.without_names(chart.ring.write(value)) for x, value in chart.dependent.items()}
        rates = [sp.Add(*self.form.fast(x)) + x * int(self.general.discrete) for x in chart.unknowns]
        for column, x in enumerate(chart.unknowns):
            seeds = {x: sp.S.One} | {y: differentiate(value, {x: sp.S.One}) for y, value in dependent.items()}
            found |= {(row, column): e for row, rate in enumerate(rates) if (e := differentiate(rate, seeds)) != 0}
        return found
