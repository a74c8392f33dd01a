"""The reductions that between them have all of one's equilibria: on its other branches, and in other coordinates."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, islice
from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.expressions import nodes, substitute, symbols_of
from symred.algebra.fraction import Frac
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.algebra.systems import Solver
from symred.analysis.formulas.equations import written_out
from symred.analysis.formulas.terms import vanishes
from symred.errors import LimitError, ReductionError, ignoring
from symred.numerics.description import System
from symred.reduction.alternatives import alternatives, every_branch
from symred.reduction.reduce import branches, reduce
from symred.reduction.result import Reduction

CHARTS = 4  # other choices of kept states that are tried
MOST_STATES = 8


class Atlas(NamedTuple):
    branches: list[System]  # the system itself comes first
    charts: list[Reduction] = []  # for the points at which its `poles` vanish
    poles: list[sp.Expr] = []  # in the full model's states
    scope: str = ""  # the words that say where equilibria were looked for
    complete: bool = True


def atlas(system: System, pinned: bool | None = None) -> Atlas:
    """By default a reduction is `pinned` to its branch if the caller chose that."""
    if not isinstance(system, Reduction) or system.branch.linear:
        return Atlas([system])
    others = [b for b in every_branch(system) if b.index != system.branch.index and b.verdict != "infeasible"]
    found = Atlas([system], scope="on this branch" if others else "")
    pinned = system.decided_by == "the caller" if pinned is None else pinned
    if others and not pinned and not system.branch.absent:
        reductions = sorted(alternatives(system), key=lambda reduction: reduction.branch.index != system.branch.index)
        complete = len(reductions) == 1 + sum(branch.can_attract for branch in others)
        found = Atlas([system, *reductions[1:]], scope="on a branch that attracts", complete=complete)
    return _with_charts(system, found) if _poles(system) else found


def _with_charts(reduction: Reduction, found: Atlas) -> Atlas:
    charts: list[Reduction] = []
    for chart in _charts(reduction):
        charts.append(chart)
        if _cover([reduction, *charts]):
            return found._replace(charts=charts, poles=_poles(reduction))
    return found._replace(charts=charts, poles=_poles(reduction), complete=False)


def _poles(reduction: Reduction) -> list[sp.Expr]:
    """The denominators that may vanish where kept states do not tell the points of the branch apart."""
    kept, branch = reduction.branch.kept, reduction.branch
    if not kept or len(reduction.full.states) > MOST_STATES:
        return []
    formulas = [*branch.compact.manifold.values(), *branch.compact.definitions.values()]
    below = [node.base for node in nodes(formulas) if node.is_Pow and node.exp.is_negative]
    below = [written_out(branch.compact.definitions, base) for base in below]
    ring = Ring()
    signs = Signs(ring, reduction.full.signed)
    moving = [base for base in dict.fromkeys(below) if not symbols_of(base).isdisjoint(kept)]
    found = [base for base in moving if vanishes(base, branch.coordinates) or not signs.sign(ring.convert(base), 1)]
    return [substitute(base, dict(branch.coordinates)) for base in found]


def _charts(reduction: Reduction) -> Iterator[Reduction]:
    reduction = reduction.with_laws
    kept, model = reduction.branch.kept, reduction.full
    free = [x for x in model.states if x not in reduction.branch.conserved]
    choices = sorted(combinations(free, len(kept)), key=lambda choice: len(set(choice).intersection(kept)))
    for choice in islice(choices[:-1], CHARTS):
        found = []
        with ignoring(), suppress(ReductionError, LimitError):
            attracting = [branch for branch in branches(model, keep=choice) if branch.can_attract]
            found = [reduce(model, reduction.order, reduction.method, keep=choice, branch=b) for b in attracting]
        yield from found


def _cover(charts: list[Reduction]) -> bool:
    """Whether no fast equilibrium lies at a pole of each."""
    form, ring = charts[0].form, Ring()
    with suppress(LimitError, ZeroDivisionError), bounds.limits(terms=400):
        poles = [Frac.product(map(ring.convert, _poles(chart))) for chart in charts]
        fast = [ring.convert(sp.Add(*form.fast(x))) for x in form.model.states]
        return not Solver(Signs(ring, form.model.signed)).solve([*poles, *fast], form.model.states)
    return False
