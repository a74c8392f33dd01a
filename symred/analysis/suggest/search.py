"""`suggest`: which species or reactions of a model without a small parameter can be treated as fast."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from numbers import Real

import numpy as np
import sympy as sp

from symred import bounds
from symred.analysis.findings import Findings, paragraph
from symred.analysis.suggest.budget import Budget, OutOfTime
from symred.analysis.suggest.moves import group_moves, single_moves, time_scales, with_shared_terms
from symred.analysis.suggest.trials import LAYER, Marking, Reference, Trial
from symred.errors import LimitError, ModelError, SymredError, SymredWarning
from symred.model.flow import Model
from symred.model.general import any_size
from symred.model.mapping import SymbolMap
from symred.model.reactions import Reaction
from symred.numerics.comparison import compare
from symred.numerics.functions import Values
from symred.printing.names import listing
from symred.printing.text import text
from symred.progress import track
from symred.reduction.reduce import reduce
from symred.reduction.result import Reduction

MOST = 4  # suggestions
NEAR = 1.5  # times the tolerance: the estimate is rough, so such a proposal is still worth deriving


@dataclass(frozen=True, repr=False, eq=False)
class Suggestion:
    """`model` is marked and ready for `reduce`. `error` is that of `compare` on its reduction."""

    model: Model
    reduction: Reduction
    error: float
    errors: SymbolMap[float]
    since: float  # the time from which it is within the tolerance
    numbers: bool  # whether `model` has values in place of its parameters

    @property
    def fast_species(self) -> tuple[sp.Symbol, ...]:
        return self.model.fast_species

    @property
    def fast_reactions(self) -> tuple[str, ...]:
        return tuple(reaction.name for reaction in self.model.reactions if reaction.fast)

    @property
    def size(self) -> int:
        """The number of differential equations that are left."""
        return len(self.reduction.compact.equations) - len(self.reduction.constants)

    def __repr__(self) -> str:
        worst = max(self.errors, key=self.errors.__getitem__)
        after = f", within the tolerance from t = {self.since:.3g}" if self.since else ""
        heading = f"{self.size} of {len(self.model.states)} equations left, error {self.error:.2g} (in {worst}){after}"
        remarks = _marks(self.model)
        if self.numbers:
            remarks.append("with the parameters' values put in, since the formulas are too large in symbols")
        return paragraph(heading, remarks)


def _scheme(reaction: Reaction) -> str:
    sides = (reaction.reactants, reaction.products)
    return " -> ".join(" + ".join(text(n * x) for x, n in side.items()) or "0" for side in sides)


def _marks(model: Model, most: int = 60) -> list[str]:
    reactions = [f"{r.name} ({_scheme(r)})" if most > 5 else r.name for r in model.reactions if r.fast]
    named = {"species": model.fast_species, "reactions": reactions}
    return [f"fast {kind}: {listing(names, most)}" for kind, names in named.items() if names]


@dataclass(frozen=True, repr=False, eq=False)
class Suggestions(Findings[Suggestion]):
    """Those within `tolerance`, the smallest model first. `exhausted` says whether the budget cut the work short."""

    tolerance: float
    until: float
    time_scales: tuple[float, ...]
    trials: int  # proposals that were tested numerically
    budget: float
    exhausted: bool

    def __repr__(self) -> str:
        within = f"within {100 * self.tolerance:.3g}% up to t = {self.until:g}"
        count = {0: "No reduction was found", 1: "1 reduction"}.get(len(self), f"{len(self)} reductions")
        ending = "which cut some work short" if self.exhausted else "which was enough"
        remarks = [f"Proposals tested: {self.trials}, on a budget of {self.budget:g} s, {ending}."]
        remarks = [_spread(self.time_scales, self.until / 2), *remarks] if self.time_scales else remarks
        items = [f"{i}. {item!r}" for i, item in enumerate(self, 1)]
        return "\n\n".join([paragraph(f"{count} {within}", [*remarks, *self.notes]), *items])


def _spread(scales: tuple[float, ...], time: float) -> str:
    if scales[-1] < 1.1 * scales[0]:
        return f"At t = {time:g} the only time scale is {scales[0]:.3g}."
    gaps = np.array(scales[1:]) / scales[:-1]
    widest = f"the widest gap, a factor of {float(f'{gaps.max():.2g}'):,g}, follows the fastest {gaps.argmax() + 1}"
    return f"At t = {time:g} the time scales run from {scales[0]:.3g} to {scales[-1]:.3g}; {widest}."


@bounds.shallow
@any_size()
def suggest(
    model: Model,
    until: float | None = None,
    *,
    tolerance: float = 0.05,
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
        params: {name: value} in place of the model's own values.
        initial: {state: value} in place of the model's own.
        budget: Seconds of processor time.
        progress: Whether long work shows a bar on a terminal.

    Returns:
        A sequence of suggestions, the smallest first. Each has a marked `model`, its `reduction` and its `error`.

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
    search = _Search(model, float(tolerance), Budget(budget))
    for _ in track(search.percents(), f"Searching, on a budget of {budget:g} s", 100, progress):
        pass
    best = tuple(sorted(search.accepted, key=lambda suggestion: (suggestion.size, suggestion.error)))
    assert model.until is not None
    scales, notes = time_scales(search.reference), tuple(search.notes())
    return Suggestions(best, notes, tolerance, model.until, scales, len(search.trials), budget, search.exhausted)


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


class _Search:
    def __init__(self, model: Model, tolerance: float, budget: Budget) -> None:
        self.model, self.tolerance, self.budget = model, tolerance, budget
        self.reference = Reference(with_shared_terms(model), tolerance)
        self.trials: dict[Marking, Trial] = {}
        self.accepted: list[Suggestion] = []
        self.rejections: list[str] = []
        self.exhausted = False

    def percents(self) -> Iterator[int]:
        """Do the work, and yield each hundredth of the budget once it is spent."""
        shown = 0
        for _ in chain(self.run(), self.confirm()):
            spent = min(int(100 * self.budget.spent / self.budget.seconds), 100)
            yield from range(shown, spent)
            shown = spent

    def run(self) -> Iterator[Trial]:
        """Greedy passes, which differ in what comes first, for as long as half of the budget lasts."""
        moves = single_moves(self.reference)
        singles, groups = [move.marking for move in moves], group_moves(self.reference, moves)
        by_kind = [[m for m in [*groups[::-1], *singles] if getattr(m, kind)] for kind in ("reactions", "species")]
        for order in (singles + groups, by_kind[0] + by_kind[1], by_kind[1] + by_kind[0]):
            best = Trial(Marking(), 0, 0.0)
            for move in order:
                marking = best.marking.plus(move)
                if marking not in self.trials:
                    if self.budget.spent > self.budget.seconds / 2:
                        self.exhausted = True
                        return
                    if (trial := self.reference.trial(marking, best.removed)) is None:
                        continue
                    self.trials[marking] = trial
                    yield trial
                if self.trials[marking].error <= self.tolerance and self.trials[marking].removed > best.removed:
                    best = self.trials[marking]

    def confirm(self) -> Iterator[Trial]:
        """Derive and compare the hopeful trials, smallest first. A larger model must halve the error to count."""
        hopeful = [trial for trial in self.trials.values() if trial.error <= NEAR * self.tolerance]
        hopeful.sort(key=lambda trial: (len(trial.marking.reactions), len(trial.marking.species)))
        hopeful.sort(key=lambda trial: (-trial.removed, float(f"{trial.error:.2g}")))
        strikes = 0
        while hopeful and len(self.accepted) < MOST:
            if self.budget.spent >= self.budget.seconds:
                self.exhausted = True
                return
            trial = hopeful.pop(0)
            try:
                suggestion = self._derived(trial)
            except (OutOfTime, LimitError) as problem:
                self.exhausted |= isinstance(problem, OutOfTime)
                self._reject(trial, "It is too large to derive and compare within the budget and the limits.")
                suggestion, strikes = None, strikes + 1
            strikes = strikes + 1 if suggestion is None else 0
            if strikes >= 2:  # its neighbours most likely share the fault
                share = 0.7 if self.budget.spent < self.budget.seconds / 2 else 0.25  # time for only a few more
                hopeful, strikes = [t for t in hopeful if t.removed <= max(share * trial.removed, 1)], 0
            if suggestion is not None:
                hopeful = [t for t in hopeful if t.removed < trial.removed and t.error < trial.error / 2]
                self.accepted.append(suggestion)
            yield trial

    def _marked(self, marking: Marking) -> Model:
        if self.model.reactions or not marking.reactions:
            return marking.applied(self.model)
        marked = marking.applied(self.reference.model)  # of the shared terms, only the fast ones become reactions
        return marked._replace(reactions=tuple(reaction for reaction in marked.reactions if reaction.fast))

    def _reduced(self, model: Model) -> tuple[Model, Reduction, bool]:
        """Reduce in symbols if that is quick, and otherwise with the parameters' values put in."""
        try:
            with self.budget.at_most(1 / 16):
                return model, reduce(model), False
        except (OutOfTime, LimitError) as problem:
            self.exhausted |= isinstance(problem, OutOfTime)
        with self.budget.at_most(1 / 8):
            return model.with_numbers(), reduce(model.with_numbers()), True

    def _derived(self, trial: Trial) -> Suggestion | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SymredWarning)  # the results carry them, and they rule the proposal out
            try:
                model, reduction, numeric = self._reduced(self._marked(trial.marking))
                with self.budget.at_most(1 / 4):
                    comparison = compare(reduction)
            except LimitError:
                raise
            except SymredError as problem:
                self._reject(trial, str(problem).splitlines()[0])
                return None
        objections = [*reduction.warnings, *comparison.warnings]
        if not comparison.error <= self.tolerance:
            objections.append(f"Its error is {comparison.error:.2g}.")
        times, beyond = comparison.full.t, np.max(list(comparison.differences.values()), axis=0) > self.tolerance
        since = float(times[min(np.flatnonzero(beyond).max(initial=-1) + 1, len(times) - 1)])
        if since > LAYER * times[-1]:
            objections.append(f"Its initial layer lasts to t = {since:.3g}.")
        if objections:
            self._reject(trial, objections[0])
            return None
        return Suggestion(model, reduction, comparison.error, comparison.errors, since, numeric)

    def _described(self, trial: Trial) -> str:
        return "; ".join(_marks(self._marked(trial.marking), 5))

    def _reject(self, trial: Trial, reason: str) -> None:
        self.rejections.append(f"Passed over ({self._described(trial)}). {reason}")

    def notes(self) -> list[str]:
        notes = self.rejections[:3]
        if len(self.rejections) > 3:
            notes.append(f"{len(self.rejections) - 3} more were passed over.")
        if self.exhausted:
            notes.append("A larger budget may find more.")
        if self.accepted:
            return notes
        closest = min(self.trials.values(), key=lambda trial: trial.error, default=None)
        if closest is None or closest.error == np.inf:
            if not self.exhausted:
                notes.append("Nothing was seen to relax quickly and then stay near its equilibrium.")
        elif not self.rejections:
            marks = self._described(closest)
            notes.append(f"The closest proposal ({marks}) is off by about {closest.error:.2g} or more.")
        return [*notes, "The search is not exhaustive, so this does not prove that there is no reduction."]
