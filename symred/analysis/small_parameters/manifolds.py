"""The manifolds of a model with eps put in: finding them, writing one out, and making `reduce` take it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from symred.algebra.expressions import differentiate, nodes, rewrite_sides, substitute
from symred.algebra.regions import has_roots
from symred.errors import ReductionError, ignoring
from symred.model.flow import Model
from symred.model.orders import joined
from symred.reduction.branch import Branch
from symred.reduction.corrections.aggregation import Aggregation
from symred.reduction.fast.equilibria import Equilibrium, equilibria, with_names
from symred.reduction.fast.stability import Verdict, assess
from symred.reduction.observation import Observer
from symred.reduction.presentation.compact import Compact
from symred.reduction.selection import RANKS, Candidate, candidates, chart_of, dividing
from symred.reduction.small_states import uniform_form
from symred.reduction.timescales.slowfast import slow_fast

SAMPLES = 12


class Manifold(NamedTuple):
    """Enough to find it again. Writing it out takes as long as the search, so that is left until it is asked for."""

    dimension: int
    zeros: frozenset[sp.Symbol]
    verdict: Verdict
    place: int  # among those that can attract, with this dimension and these zeros


def fast_equilibria(model: Model) -> list[Equilibrium]:
    """Those with the fewest states at 0 first. They are not yet judged, which takes longest for isolated ones."""
    with dividing():
        return sorted(equilibria(chart_of(slow_fast(model))), key=lambda equilibrium: len(equilibrium.zeros))


def attracting(solutions: Iterable[Equilibrium]) -> Iterator[Candidate]:
    """Those that can attract and have a slow flow, the proved ones first. Each is judged only when its turn comes."""
    undecided = []
    for equilibrium in solutions:
        option = Candidate(0, equilibrium, assess(equilibrium))
        if option.rank <= RANKS["undecided"] and _has_slow_flow(equilibrium):
            if option.rank == RANKS["undecided"]:
                undecided.append(option)
            else:
                yield option
    yield from undecided


def _has_slow_flow(equilibrium: Equilibrium) -> bool:
    """Whether anything moves on it at order 0, and no denominator vanishes there with eps."""
    chart, eps = equilibrium.chart, equilibrium.chart.form.eps

    def vanishes(expr: sp.Expr) -> bool:
        leading = substitute(chart.abbreviations.opened(expr), {eps: sp.S.Zero})
        return chart.ring.is_zero(equilibrium.at(chart.ring.convert(leading)))

    parts = nodes(body for terms in chart.form.terms.values() for _, body in terms)
    drifts = (differentiate(joined(chart.terms[total.name], eps), {eps: sp.S.One}) for total in chart.totals)
    try:
        if any(vanishes(part.base) for part in parts if part.is_Pow and part.exp.is_negative):
            return False
        if not all(map(vanishes, drifts)):
            return True
        return bool(chart.kept) and any(v != 0 for v in Aggregation(with_names(equilibrium)).series(0)[1].values())
    except ZeroDivisionError:
        return False


def is_seen_to_attract(option: Candidate) -> bool:
    """Whether it is feasible and attracts at one of a few random points. That settles no conditions."""
    form, source = option.equilibrium.chart.form, np.random.default_rng(0)
    names = [*form.model.parameters, *form.model.states]
    for _ in range(SAMPLES):
        observer = Observer(form)
        observer.values = dict(zip(names, source.lognormal(size=len(names)).tolist(), strict=True))
        if not observer.broken_assumptions() and observer.observe(option.branch).holds:
            return True
    return False


def written_out(model: Model, manifold: Manifold) -> tuple[Branch, Compact]:
    """Its branch, and the reduction at order 0."""
    alike = (e for e in fast_equilibria(model) if (len(e.chart.coordinates), e.zeros) == manifold[:2])
    option = next(islice(attracting(alike), manifold.place, None))
    branch, aggregation = option.branch, option.aggregation
    return branch, aggregation.presenter.compact(*aggregation.series(0), "rate", branch.compact_conditions)


def singled_out(model: Model, manifold: Manifold, branch: Branch) -> tuple[Model, int]:
    """The model with assumptions under which no other branch attracts, if some are found; and the branch's index."""
    options = _options(model)
    if not (alike := _alike(options, manifold)):
        raise ReductionError("`reduce` rescales states of this model, and then does not find the same manifold.")
    own = min(alike, key=lambda option: option.branch.compact != branch.compact)
    rivals = [option for option in options if option is not own]
    present = [sp.Gt(x, 0, evaluate=False) for x in model.states if any(x in r.zeros - own.zeros for r in rivals)]
    sides = [test for rival in rivals if rival in alike for test in _side(own, rival)]
    for tests in (
        filter(None, dict.fromkeys([(*present, *sides), (*present, *sides, *branch.conditions)])) if rivals else ()
    ):
        in_states = [rewrite_sides(test, lambda side: substitute(side, branch.coordinates)) for test in tests]
        narrowed = model._replace(assumptions=(*model.assumptions, *in_states))
        if len(left := _options(narrowed)) == 1 and _alike(left, manifold):
            return narrowed, left[0].index
    return model, own.index


def _side(own: Candidate, rival: Candidate) -> list[sp.Basic]:
    """That a state lies on this root's side of the midpoint between two roots of a quadratic."""
    chart, ring = own.equilibrium.chart, own.equilibrium.chart.ring
    for x in (x for x in chart.unknowns if x in rival.equilibrium.values):
        mine, other = (ring.expand(option.equilibrium.values[x], radicals=True) for option in (own, rival))
        middle = ring.reduce(mine + other).scaled(fmpq(1, 2))
        if not has_roots(ring, middle) and (sign := chart.signs.sign(ring.reduce(mine - other))):
            return [(sp.Gt if sign > 0 else sp.Lt)(x, ring.without_names(ring.write(middle)), evaluate=False)]
    return []


def _options(model: Model) -> list[Candidate]:
    with ignoring():
        return [option for option in candidates(uniform_form(model)) if option.rank <= RANKS["undecided"]]


def _alike(options: list[Candidate], manifold: Manifold) -> list[Candidate]:
    return [o for o in options if o.zeros == manifold.zeros and len(o.branch.coordinates) == manifold.dimension]
