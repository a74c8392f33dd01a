"""A proposal derived, and measured against the full model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import sympy as sp

from symred.analysis.suggest.budget import Budget, OutOfTime
from symred.analysis.suggest.estimates import LAYER
from symred.analysis.suggest.marking import Marking
from symred.analysis.suggest.results import Suggestion, equations_left, in_words
from symred.analysis.suggest.shared_terms import with_shared_terms
from symred.errors import LimitError, SymredError, ignoring
from symred.model.flow import Model
from symred.model.mapping import SymbolMap
from symred.model.totals import with_fast_in_totals
from symred.model.values import Binding
from symred.numerics.comparison import Comparison, compare
from symred.numerics.functions import lambdify
from symred.numerics.simulation import from_the_start, trajectory
from symred.reduction.reduce import reduce
from symred.reduction.result import Reduction
from symred.solvers.tolerances import SAME

T = TypeVar("T")
DERIVING, COMPARING = 1 / 12, 1 / 4  # of the budget, for one proposal


class Objection(NamedTuple):
    reason: str


class Derived(NamedTuple):
    model: Model
    reduction: Reduction
    minimal: Reduction


class Judge:
    """Works each proposal out at most once."""

    def __init__(self, model: Model, variables: Sequence[sp.Symbol], tolerance: float, budget: Budget) -> None:
        self.model, self.variables, self.tolerance, self.budget = model, variables, tolerance, budget
        self.network, self.exact = with_shared_terms(model), reduce(model, method="conservation")
        self.independent = equations_left(self.exact)
        self.derivations: dict[Marking, Derived | Objection] = {}
        self.measurements: dict[Marking, Suggestion | Objection] = {}

    def derived(self, marking: Marking) -> Derived | Objection:
        """With the parameters' values put in, which is quicker."""
        if marking not in self.derivations:
            self.derivations[marking] = self._attempt(DERIVING, lambda: _derived(self._marked(marking).with_numbers()))
        return self.derivations[marking]

    def measured(self, marking: Marking) -> Suggestion | Objection:
        if isinstance(derived := self.derived(marking), Objection):
            return derived
        if marking not in self.measurements:
            self.measurements[marking] = self._attempt(COMPARING, lambda: self._measured(marking, derived))
        return self.measurements[marking]

    def in_symbols(self, marking: Marking) -> Suggestion | Objection:
        """Derived and measured again, with the parameters as symbols."""
        if isinstance(derived := self._attempt(DERIVING, lambda: _derived(self._marked(marking))), Objection):
            return derived
        return self._attempt(COMPARING, lambda: self._measured(marking, derived))

    def _marked(self, marking: Marking) -> Model:
        species, reactions, totals = marking.marks(self.network)
        if self.model.reactions or not reactions:
            return with_fast_in_totals(self.model.with_fast(species, reactions), totals)
        marked = self.network.with_fast(species, reactions)  # of the shared terms, only the fast ones become reactions
        return marked._replace(reactions=tuple(reaction for reaction in marked.reactions if reaction.fast))

    def _attempt(self, share: float, work: Callable[[], T]) -> T | Objection:
        try:
            with ignoring(), self.budget.at_most(share):  # the results carry their warnings
                return work()
        except (OutOfTime, LimitError):
            return Objection("It is too large to derive and compare within the budget and the limits.")
        except SymredError as problem:
            return Objection(str(problem).splitlines()[0])

    def _measured(self, marking: Marking, derived: Derived) -> Suggestion | Objection:
        comparison = compare(derived.reduction)
        if reason := self._fault(comparison):
            return Objection(reason)
        times, comparisons = comparison.full.t, [comparison, *filter(None, [_unclipped(comparison)])]
        layer = min(comparison.layer, float(times[int(LAYER * len(times))]))
        differences = np.max([[_difference(each, x) for x in self.variables] for each in comparisons], axis=0)
        errors = SymbolMap(zip(self.variables, differences[:, times >= layer].max(axis=1).tolist(), strict=True))
        beyond = np.flatnonzero(~(differences <= self.tolerance).all(axis=0))
        since = float(times[min(beyond.max(initial=-1) + 1, len(times) - 1)])
        marks = marking.marks(self.network)
        return Suggestion(
            *derived,
            errors=errors,
            layer=layer,
            since=since,
            drift=max(self._drift(each, times >= layer) for each in comparisons),
            numbers=not derived.model.params.keys() >= self.model.params.keys(),
            warnings=comparison.warnings,
            independent=self.independent,
            marks=marks,
            described=in_words(marks, self.network),
        )

    def _fault(self, comparison: Comparison) -> str:
        if comparison.reduced.changes:  # which an exported model does not follow
            return f"It {comparison.reduced.changes[0]}."
        # With named variables a warning may be about another state, and their own errors decide.
        if comparison.warnings and (self.variables == self.model.states or comparison.full.t[-1] != self.model.until):
            return comparison.warnings[0]
        return ""

    def _drift(self, comparison: Comparison, later: np.ndarray) -> float:
        """The largest change of a conserved total, relative to the size of its terms."""
        states = self.model.states
        full, reduced = (np.array([run[x] for x in states]) for run in (comparison.full, comparison.reduced))
        weights = Binding(self.model).formulas({}, self.exact.laws.values(), states).jacobian(0.0, full[:, 0])
        sizes = np.maximum((abs(weights) @ abs(full)).max(axis=1), _floor(comparison) * abs(weights).max(axis=1))
        return float((abs(weights @ (reduced - full))[:, later].T / sizes).max(initial=0.0))


def _derived(model: Model) -> Derived | Objection:
    reduction = reduce(model)
    if reduction.warnings:
        return Objection(reduction.warnings[0])
    return Derived(model, reduction, reduce(reduction, method="conservation"))


def _unclipped(comparison: Comparison) -> Comparison | None:
    """A run reads a slow variable just below 0 as 0, and an export does not. None where that does not arise."""
    run, floor = comparison.reduced, _floor(comparison)
    signed = run.model.signed
    if all(y.name in signed or run[y].min() >= -SAME * max(run[y].max(), floor) for y in run.variables):
        return None
    course = from_the_start(lambdify(comparison.reduction), run.t)
    course.orbits[0].unsigned = np.zeros(len(run.variables), dtype=bool)
    return replace(comparison, reduced=trajectory(course, run.t))


def _floor(comparison: Comparison) -> float:
    return 1e-12 * max(abs(comparison.full[x]).max() for x in comparison.full.states) or 1.0


def _difference(comparison: Comparison, name: sp.Symbol) -> np.ndarray:
    full = comparison.full[name]
    size = max(abs(full).max(), _floor(comparison)) if name in comparison.full.states else abs(full).max() or 1.0
    return abs(full - comparison.reduced[name]) / size
