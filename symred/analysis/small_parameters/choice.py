"""Assumptions under which `reduce` takes a given branch."""

from __future__ import annotations

import sympy as sp

from symred.algebra.expressions import rewrite_sides, substitute
from symred.errors import ReductionError, ignoring
from symred.model.flow import Model
from symred.reduction.branch import Branch
from symred.reduction.selection import RANKS, Candidate, candidates
from symred.reduction.small_states import uniform_form


def singled_out(model: Model, branch: Branch) -> tuple[Model, int]:
    """The model, narrowed so that only this branch can attract if that can be done; and the branch's index in it."""
    options = _attracting(model)
    zeros = {x for x, value in branch.compact.manifold.items() if value == 0}
    present = [sp.Gt(x, 0, evaluate=False) for x in model.states if x not in zeros and any(x in o.zeros for o in options)]
    conditions = [rewrite_sides(test, lambda side: substitute(side, branch.coordinates)) for test in branch.conditions]
    attempts = (tuple(present), tuple(conditions), (*present, *conditions)) if len(options) > 1 else ()
    for tests in filter(None, dict.fromkeys(attempts)):
        narrowed = model._replace(assumptions=(*model.assumptions, *tests))
        if len(left := _attracting(narrowed)) == 1 and _alike(left, branch):
            return narrowed, left[0].index
    if not (alike := _alike(options, branch)):
        raise ReductionError("No branch of the model with eps put in is the manifold that the search found.")
    return model, min(alike, key=lambda option: option.branch.compact != branch.compact).index


def _attracting(model: Model) -> list[Candidate]:
    with ignoring():
        return [option for option in candidates(uniform_form(model)) if option.rank <= RANKS["undecided"]]


def _alike(options: list[Candidate], branch: Branch) -> list[Candidate]:
    zeros = {x for x, value in branch.compact.manifold.items() if value == 0}
    return [o for o in options if o.zeros == zeros and len(o.branch.coordinates) == len(branch.coordinates)]
