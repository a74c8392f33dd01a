"""The manifolds of a model with eps put in: finding them, writing one out, and making `reduce` take it."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from symred.algebra.expressions import differentiate, rewrite_sides, substitute
from symred.algebra.ring import Ring
from symred.errors import ReductionError, ignoring
from symred.model.flow import Model
from symred.model.orders import joined
from symred.reduction.branch import Branch
from symred.reduction.corrections.aggregation import Aggregation
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.equilibria import Equilibrium, equilibria, with_names
from symred.reduction.fast.global_variables import global_variables
from symred.reduction.fast.stability import Verdict, assess
from symred.reduction.presentation.compact import Compact
from symred.reduction.selection import RANKS, Candidate, candidates
from symred.reduction.small_states import uniform_form
from symred.reduction.timescales.slowfast import slow_fast


class Manifold(NamedTuple):
    """Enough to find it again. Writing it out takes as long as the search, so that is left until it is asked for."""

    dimension: int
    zeros: frozenset[sp.Symbol]
    verdict: Verdict


def fast_equilibria(model: Model) -> list[Equilibrium]:
    """Those with the fewest states at 0 first. They are not yet judged, which takes longest for isolated ones."""
    form, ring = slow_fast(model), Ring()
    chart = Chart.of(form, ring, global_variables(form, ring))
    return sorted(equilibria(chart), key=lambda equilibrium: len(equilibrium.zeros)) if chart.unknowns else []


def has_slow_flow(equilibrium: Equilibrium) -> bool:
    """Whether anything moves on it at order 0, and no slow term is infinite there."""
    chart, eps = equilibrium.chart, equilibrium.chart.form.eps
    drifts = [differentiate(joined(chart.terms[total.name], eps), {eps: sp.S.One}) for total in chart.totals]
    try:
        rates = [chart.ring.convert(chart.abbreviations.opened(substitute(d, {eps: sp.S.Zero}))) for d in drifts]
        if not all([chart.ring.is_zero(equilibrium.at(rate)) for rate in rates]):
            return True
        return bool(chart.kept) and any(v != 0 for v in Aggregation(with_names(equilibrium)).series(0)[1].values())
    except ZeroDivisionError:
        return False


def written_out(model: Model, manifold: Manifold) -> tuple[Branch, Compact]:
    """Its branch, and the reduction at order 0."""
    alike = (e for e in fast_equilibria(model) if (len(e.chart.coordinates), e.zeros) == manifold[:2])
    options = (Candidate(0, equilibrium, assess(equilibrium)) for equilibrium in alike if has_slow_flow(equilibrium))
    option = next(option for option in options if option.assessment.verdict == manifold.verdict)
    branch, aggregation = option.branch, option.aggregation
    return branch, aggregation.presenter.compact(*aggregation.series(0), "rate", branch.compact_conditions)


def singled_out(model: Model, manifold: Manifold, branch: Branch) -> tuple[Model, int]:
    """The model with assumptions under which no other branch attracts, if some are found; and the branch's index."""
    options = _attracting(model)
    rivals = frozenset().union(*(option.zeros for option in options)) - manifold.zeros
    present = tuple(sp.Gt(x, 0, evaluate=False) for x in model.states if x in rivals)
    conditions = tuple(rewrite_sides(c, lambda side: substitute(side, branch.coordinates)) for c in branch.conditions)
    for tests in filter(None, dict.fromkeys([present, conditions, present + conditions])) if options[1:] else ():
        narrowed = model._replace(assumptions=(*model.assumptions, *tests))
        if len(left := _attracting(narrowed)) == 1 and _alike(left, manifold):
            return narrowed, left[0].index
    if not (alike := _alike(options, manifold)):
        raise ReductionError("`reduce` rescales states of this model, and then does not find the same manifold.")
    return model, min(alike, key=lambda option: option.branch.compact != branch.compact).index


def _attracting(model: Model) -> list[Candidate]:
    with ignoring():
        return [option for option in candidates(uniform_form(model)) if option.rank <= RANKS["undecided"]]


def _alike(options: list[Candidate], manifold: Manifold) -> list[Candidate]:
    return [o for o in options if o.zeros == manifold.zeros and len(o.branch.coordinates) == manifold.dimension]
