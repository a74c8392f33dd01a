"""`suggest`: which species or reactions of a model without a small parameter can be treated as fast."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real

import numpy as np
import sympy as sp

from symred import bounds
from symred.analysis.suggest.budget import Budget
from symred.analysis.suggest.results import Suggestions
from symred.analysis.suggest.search import Search
from symred.errors import ModelError
from symred.model.base import Keys
from symred.model.flow import Model
from symred.model.general import any_size
from symred.model.mapping import SymbolMap, name_of
from symred.numerics.functions import Values
from symred.printing.names import listing
from symred.progress import track
from symred.reduction.result import Reduction


@bounds.shallow
@any_size()
def suggest(
    model: Model,
    until: float | None = None,
    *,
    tolerance: float = 0.05,
    variables: Keys | None = None,
    params: Values = None,
    initial: Values = None,
    budget: float = 40,
    progress: bool = True,
) -> Suggestions:
    """Search for species or reactions to treat as fast. The search is greedy, so it may miss a reduction.

    Args:
        model: Reactions or differential equations with values, and without a small parameter.
        until: The horizon, in place of the model's.
        tolerance: The largest relative error along the model's own trajectory, as `compare` measures it.
        variables: The states or abbreviations whose errors count. By default all states.
        params: {name: value} in place of the model's own values.
        initial: {state: value} in place of the model's own.
        budget: Seconds of processor time.
        progress: Whether long work shows a bar on a terminal.

    Returns:
        A sequence of suggestions, the smallest first. Each has a marked `model`, its `reduction` and its `error`.
        Its `size` counts the equations of `minimal`, which is that without its conservation laws.

    Example:
        >>> import symred as sr
        >>> model = sr.parse("A -> B: 1\\nB -> C: 500\\ninit A = 1, B = 0, C = 0")
        >>> sr.suggest(model, until=5)[0].fast_species
        (B,)
    """
    for name, value in (("tolerance", tolerance), ("budget", budget)):
        if not isinstance(value, Real) or not 0 < value < np.inf:
            raise ModelError(f"{name} must be a positive number, not {value!r}.")
    if tolerance >= 1:
        raise ModelError(f"tolerance is a fraction of each state's size: for {tolerance:g}% give {tolerance / 100:g}.")
    model = _unmarked(model).with_values(params, initial, until)
    watched = _watched(model, variables)
    search = Search(model, watched, float(tolerance), Budget(budget))
    for _ in track(search.budget.percents(search.run()), f"Searching, on a budget of {budget:g} s", 100, progress):
        pass
    return Suggestions(
        search.best(),
        tuple(search.notes()),
        tolerance,
        search.reference.until,
        search.reference.time_scales(),
        len(search.estimator.known),
        budget,
        search.budget.exhausted,
        watched,
        model.states,
        search.judge.independent,
        search.closest(),
    )


def _unmarked(model: object) -> Model:
    if isinstance(model, Reduction):
        raise ModelError("suggest takes a model. To go on from a reduction, pass its .aggregated.")
    if not isinstance(model, Model):
        raise ModelError(f"suggest takes differential equations or reactions, not a {type(model).__name__}.")
    if model.eps is not None and not model.formal:
        raise ModelError(
            f"The model has the small parameter {model.eps}, so `reduce` needs no suggestion. To search all the "
            f"same, give {model.eps} another name."
        )
    if model.constraints or not model.states:
        raise ModelError("suggest needs a differential equation for every unknown, and at least one.")
    return model.with_fast()


def _watched(model: Model, variables: Keys | None) -> tuple[sp.Symbol, ...]:
    if variables is None:
        return model.states
    known = SymbolMap({x: x for x in (*model.states, *model.definitions)})
    names = list(variables) if isinstance(variables, Iterable) and not isinstance(variables, str) else [variables]
    unknown = [name_of(name) for name in names if name not in known]
    if unknown or not names:
        fault = f"{listing(unknown)} is not a state or an abbreviation" if unknown else "variables is empty"
        raise ModelError(f"{fault}. Name some of {listing(known, 30)}.")
    return tuple(dict.fromkeys(known[name] for name in names))
