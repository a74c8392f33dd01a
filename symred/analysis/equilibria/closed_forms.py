"""Equilibria as formulas: the fast equilibria of a model in which everything is fast."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from symred import bounds
from symred.algebra.expressions import differentiate, symbols_in, symbols_of, written_size
from symred.algebra.ring import Ring
from symred.analysis.conservation import written
from symred.errors import LimitError
from symred.evaluation.routine import Routine
from symred.model.mapping import SymbolMap
from symred.model.orders import Term
from symred.numerics.description import System
from symred.reduction.branch import Branch
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.equilibria import Equilibrium, equilibria
from symred.reduction.fast.global_variables import global_variables
from symred.reduction.fast.stability import PROOFS, Assessment, assess
from symred.reduction.result import Reduction
from symred.reduction.selection import Candidate
from symred.reduction.timescales.slowfast import NO_EPS, AnyModel, Kind, SlowFast

MOST_VARIABLES = 6
ASSESSED = 80  # terms in a Jacobian whose stability is worked out
LONGEST = 400  # symbols, in the equations or in one equilibrium


def plain_model(system: System) -> AnyModel:
    if not isinstance(system, Reduction):
        return system
    return system.equations_only._replace(assumptions=(*system.equations_only.assumptions, *branch_assumptions(system)))


def branch_assumptions(system: System) -> list[sp.Basic]:
    """Those conditions of a reduction's branch that are on parameters alone."""
    if not isinstance(system, Reduction):
        return []
    moving = set(system.compact.varying([*system.equations_only.states, *system.full.states]))
    tests = [test for test in system.branch.compact_conditions if symbols_of(test).isdisjoint(moving)]
    sides = [written(Routine.of(system.compact.definitions, test.args), {}) for test in tests]
    return [test.func(*pair, evaluate=False) for test, pair in zip(tests, sides, strict=True)]


def right_sides(model: AnyModel) -> Mapping[sp.Symbol, sp.Expr]:
    """Rates in slow time, or the next values of a single map or of the slow step."""
    if model.discrete:
        return SymbolMap({x: model.in_slow_time(value) for x, value in model.slow.items()})  # type: ignore[union-attr]
    return model.equations if model.formal else model.rates  # type: ignore[union-attr]


def closed_forms(system: System) -> tuple[list[Branch], bool]:
    """The equilibria that may be feasible and have short explicit formulas, and whether no others can be feasible."""
    model = plain_model(system)
    if len(model.states) > MOST_VARIABLES or model.constraints or getattr(model, "fast", None):
        return [], False
    try:
        with bounds.limits(terms=400, branches=32, formula=10 * LONGEST):
            sides = {x: model.written_out(value) for x, value in right_sides(model).items()}
            if model.discrete:
                sides = {x: value - x for x, value in sides.items()}
            if model.time in symbols_in(sides.values()) or sum(map(written_size, sides.values())) > LONGEST:
                return [], False
            form, ring = _all_fast(model, sides), Ring()
            pairs = [(e, _assessed(e)) for e in equilibria(Chart.of(form, ring, global_variables(form, ring)))]
            found = [Candidate(i, *pair).branch for i, pair in enumerate(pairs) if pair[1].verdict != "infeasible"]
    except (LimitError, ZeroDivisionError):
        return [], False
    short = [branch for branch in found if _is_short(branch)]
    return short, len(short) == len(found)


def _assessed(equilibrium: Equilibrium) -> Assessment:
    """Proofs of sign grow steeply with the Jacobian, and long conditions serve nobody."""
    ring = equilibrium.chart.ring
    try:
        entries = [entry for row in equilibrium.jacobian.values() for entry in row.values()]
        size = sum(ring.expand(entry, radicals=True).size for entry in entries)
    except (LimitError, ZeroDivisionError):
        return Assessment("undecided")
    return assess(equilibrium, PROOFS // 4) if size <= ASSESSED else Assessment("undecided")


def _all_fast(model: AnyModel, sides: Mapping[sp.Symbol, sp.Expr]) -> SlowFast:
    terms = {x: [Term(0, term) for term in sp.Add.make_args(side)] for x, side in sides.items()}
    whole = SymbolMap({name: total for name, total in model.globals.items() if _is_constant(total, sides)})
    kind: Kind = "generation" if model.discrete else "flow"
    return SlowFast(model._replace(globals=whole), kind, NO_EPS, terms, None, {}, terms)


def _is_constant(total: sp.Expr, sides: Mapping[sp.Symbol, sp.Expr]) -> bool:
    ring = Ring()
    linear = all(symbols_of(differentiate(total, {x: sp.S.One})).isdisjoint(sides) for x in sides)
    return linear and ring.is_zero(ring.convert(differentiate(total, sides)))


def _is_short(branch: Branch) -> bool:
    compact = branch.compact
    size = sum(map(written_size, [*compact.manifold.values(), *compact.definitions.values()]))
    return not compact.constraints and len(branch.conserved) == len(branch.coordinates) and size <= LONGEST
