"""The search: estimates propose a path, its steps are derived, and the last is measured."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterator
from enum import Enum, auto

import sympy as sp

from symred.analysis.suggest.budget import Budget
from symred.analysis.suggest.estimates import SCARCE, Estimate, Estimator
from symred.analysis.suggest.judge import Derived, Judge, Objection
from symred.analysis.suggest.marking import Marking
from symred.analysis.suggest.moves import moves
from symred.analysis.suggest.proposals import LAST, PREFERENCES, Preference, Step, most_accurate, path
from symred.analysis.suggest.reference import Reference
from symred.analysis.suggest.results import (
    Suggestion,
    best_trades,
    equations_left,
    in_words,
    rounded_up,
    worth_offering,
)
from symred.model.flow import Model
from symred.model.totals import changed_by_reactions_alone

MOST = 4  # suggestions
EXPLORING = 0.7  # of the budget. The rest is kept for measuring what has been derived
OUT = 2  # strikes against a move. After the first it waits until all others have been tried
FAR = 1.0  # an error beyond which a proposal is no trade at all


class Roots(Enum):
    """How implicit equations count, in judging whether a model is smaller than conservation laws alone make it."""

    COUNT = auto()  # as much as differential ones, which they become in SBML
    FREE = auto()  # not at all. That is a gain only if there is no other
    BARRED = auto()  # there must be none


class Search:
    def __init__(self, model: Model, variables: tuple[sp.Symbol, ...], tolerance: float, budget: Budget) -> None:
        self.tolerance, self.budget = tolerance, budget
        self.judge = Judge(model, variables, tolerance, budget)
        self.reference = Reference(self.judge.network, variables, list(self.judge.exact.laws.values()))
        self.estimator = Estimator(self.reference, tolerance)
        self.moves = moves(self.reference, self.estimator.laws, changed_by_reactions_alone(model))
        self.rule = Roots.COUNT  # of the present round, which the next three belong to
        self.strikes: Counter[Marking] = Counter()
        self.sound: dict[Marking, list[Step]] = {}  # what has been derived, and the path to it
        self.unfit: set[Marking] = set()  # what has been derived, and is no smaller by the rule
        self.accepted: dict[Marking, Suggestion] = {}
        self.restored: set[Marking] = set()  # those that have been tried in symbols
        self.rejections: dict[Marking, str] = {}

    def run(self) -> Iterator[object]:
        """Yields after each piece of work."""
        yield from self._smallest(Roots.COUNT)
        if not self.accepted:
            yield from self._smallest(Roots.FREE)
        if not self.accepted:
            yield from self._beyond_the_tolerance()
        if self.accepted:
            yield from self._in_symbols()
            if self.best()[0].roots:
                yield from self._smallest(Roots.BARRED)
            yield from self._more_accurate()
            yield from self._in_symbols()

    def _smallest(self, rule: Roots) -> Iterator[object]:
        self.rule, self.strikes, self.sound, self.unfit = rule, Counter(), {}, set()
        while self.budget.lasts():
            share = EXPLORING if self.judge.derivations else EXPLORING / 2  # estimates alone are no answer
            paths, failed = [], self.unfit.union(self.rejections)
            for preference in PREFERENCES:
                paths.append(self._path(preference, self.tolerance, share, failed))
                yield preference
            hopeful = [steps for steps in paths if steps and steps[-1].estimate.removed > self._removed()]
            steps = min(hopeful, key=lambda steps: _merit(steps[-1].estimate), default=None)
            if steps and steps[-1].estimate.marking not in self.sound and self.budget.lasts(EXPLORING):
                yield from self._derive(steps)
            elif untried := [steps for marking, steps in self.sound.items() if self._is_open(marking)]:
                yield from self._measure_best(untried)
            else:
                return

    def _removed(self) -> int:
        fit = (marking for marking, found in self.accepted.items() if not self._too_large(found))
        return max((self.estimator(marking).removed for marking in fit), default=0)

    def _is_open(self, marking: Marking) -> bool:
        barred = any(self.strikes[step.move] >= OUT for step in self.sound[marking])
        return not barred and marking not in self.rejections and self.estimator(marking).removed > self._removed()

    def _path(self, preference: Preference, limit: float, share: float, failed: Container[Marking]) -> list[Step]:
        def estimate(marking: Marking) -> Estimate:
            affordable = marking in self.estimator.known or self.budget.lasts(share)
            return self.estimator(marking) if affordable and marking not in failed else Estimate(marking, 0)

        left = [move for move in self.moves if self.strikes[move] < OUT]
        ranks = {move: preference(move) + LAST * self.strikes[move] for move in left}
        return list(path(estimate, left, ranks, limit))

    def _derive(self, steps: list[Step]) -> Iterator[object]:
        """From the first step up, in growing strides, since one that fails costs more than several that succeed."""
        done, stride = max((i for i, step in enumerate(steps, 1) if step.estimate.marking in self.sound), default=0), 1
        while done < len(steps) and self.budget.lasts(EXPLORING):
            count = min(done + stride, len(steps))
            move, marking = steps[count - 1].move, steps[count - 1].estimate.marking
            yield (derived := self.judge.derived(marking))
            if isinstance(derived, Derived) and not self._too_large(derived):
                self.sound[marking] = steps[:count]
                if steps[count - 1].estimate.dosed and not any(step.estimate.dosed for step in steps[:done]):
                    yield from self._measure(steps[:count])  # its estimate is too doubtful to build on
                    return
                done, stride = count, stride + 1
            elif count > done + 1:
                stride = 1
            else:
                self._strike(move, marking, derived)
                return

    def _strike(self, move: Marking, marking: Marking, derived: Derived | Objection) -> None:
        if isinstance(derived, Objection):
            self.rejections[marking], self.strikes[move] = derived.reason, OUT
        else:  # once other moves have removed more, there may be room for its roots
            self.unfit.add(marking)
            self.strikes[move] += 1 if self.rule is Roots.COUNT else OUT

    def _measure_best(self, untried: list[list[Step]]) -> Iterator[object]:
        """First one with no implicit equation, which is quick, so that there is an answer if the time runs out."""
        best, *others = sorted(untried, key=lambda steps: _merit(steps[-1].estimate))
        if self._roots(best[-1]) and not self.accepted:
            for last in [steps[-1] for steps in others if not self._roots(steps[-1])][:1]:
                yield self._holds(last.estimate.marking)
        yield from self._measure(best)

    def _measure(self, steps: list[Step]) -> Iterator[object]:
        """The last step. If that fails, bisection finds the move at fault."""
        good, bad, count = 0, len(steps) + 1, len(steps)
        while good + 1 < bad:
            if not self.budget.lasts():
                return
            yield (passed := self._holds(steps[count - 1].estimate.marking))
            good, bad = (count, bad) if passed else (good, count)
            count = (good + bad + 1) // 2
        if good < len(steps):
            self.strikes[steps[good].move] = OUT

    def _too_large(self, derived: Derived | Suggestion) -> bool:
        size, roots = equations_left(derived.minimal), len(derived.minimal.compact.constraints)
        if roots and self.rule is Roots.BARRED:
            return True
        return size + (roots if self.rule is Roots.COUNT else 0) >= self.judge.independent

    def _objection(self, found: Suggestion | Objection) -> str:
        if isinstance(found, Objection):
            return found.reason
        if not found.error <= self.tolerance:
            return f"Its error is {rounded_up(found.error)}."
        if not found.drift <= SCARCE * self.tolerance:
            return f"It is off by {rounded_up(found.drift)} in a conserved total."
        return ""

    def _holds(self, marking: Marking) -> bool:
        """Whether it is within the tolerance. It is accepted if it is small enough too."""
        if reason := self._objection(found := self.judge.measured(marking)):
            self.rejections[marking] = reason
        elif isinstance(found, Suggestion) and self._too_large(found):
            self.unfit.add(marking)
        elif isinstance(found, Suggestion):
            self.accepted.setdefault(marking, found)
        return not reason

    def _in_symbols(self) -> Iterator[object]:
        """Give the suggestions their parameters back, where that is quick and loses nothing."""
        for marking, numeric in sorted(self.accepted.items(), key=lambda pair: pair[1].size):
            if numeric.numbers and numeric in self.best() and marking not in self.restored and self.budget.lasts():
                self.restored.add(marking)
                yield (found := self.judge.in_symbols(marking))
                if isinstance(found, Suggestion) and not self._objection(found) and _is_as_small(found, numeric):
                    self.accepted[marking] = found

    def _more_accurate(self) -> Iterator[object]:
        """Larger models that halve the error."""
        self.rule, self.unfit = Roots.COUNT, set()
        for _ in range(MOST):
            last = self.best()[-1]
            removed, known = self.judge.independent - last.size, self.estimator.known.values()
            hopeful = [e for e in known if e.removed < removed and e.error < last.error / 2]
            hopeful = [e for e in hopeful if e.marking not in self.judge.measurements.keys() | self.rejections]
            if not hopeful or len(self.best()) == MOST or not self.budget.lasts():
                return
            yield self._holds(min(hopeful, key=_merit).marking)

    def _roots(self, step: Step) -> bool:
        derived = self.judge.derived(step.estimate.marking)
        return isinstance(derived, Derived) and bool(derived.minimal.compact.constraints)

    def _beyond_the_tolerance(self) -> Iterator[object]:
        """Measure the most accurate proposals of the first few sizes, to show what a larger tolerance would buy."""
        self.strikes, tried = Counter(), set()
        for _ in range(2 * MOST):
            steps = self._path(most_accurate, FAR, 1.0, ())[: MOST - 1]
            fresh = next((step for step in steps if step.estimate.marking not in tried), None)
            if fresh is None or not self.budget.lasts():
                return
            tried.add(marking := fresh.estimate.marking)
            yield self._holds(marking)
            if isinstance(self.judge.measured(marking), Objection):
                self.strikes[fresh.move] = OUT

    def best(self) -> tuple[Suggestion, ...]:
        return worth_offering(self.accepted.values())[:MOST]

    def closest(self) -> tuple[Suggestion, ...]:
        measured = [found for found in self.judge.measurements.values() if isinstance(found, Suggestion)]
        return () if self.accepted else best_trades(found for found in measured if found.error < FAR)

    def notes(self) -> list[str]:
        notes = [f"Closest: {found.heading}; {'; '.join(found.described)}." for found in self.closest()]
        most = max((self.estimator(marking).removed for marking in self.accepted), default=0)
        shown = [self.judge.measurements.get(marking) in self.closest() for marking in self.rejections]
        missed = [m for m, seen in zip(self.rejections, shown, strict=True) if not seen]
        missed = [m for m in missed if self.estimator(m).removed > most]
        notes += [f"Passed over ({self._described(marking)}). {self.rejections[marking]}" for marking in missed[:3]]
        if len(missed) > 3:
            notes.append(f"{len(missed) - 3} more were passed over.")
        if self.budget.exhausted:
            notes.append("A larger budget may find more.")
        if self.accepted:
            return notes
        if not notes:
            notes.append("Nothing was seen to relax quickly and then stay near its equilibrium.")
        return [*notes, "The search is not exhaustive, so this does not prove that there is no reduction."]

    def _described(self, marking: Marking) -> str:
        return "; ".join(in_words(marking.marks(self.judge.network), self.judge.network, brief=True))


def _merit(estimate: Estimate) -> tuple[int, int, float]:
    """The smallest model first, and of those the one with the fewest totals."""
    return -estimate.removed, len(estimate.marking.totals), float(f"{estimate.error:.2g}")


def _is_as_small(symbolic: Suggestion, numeric: Suggestion) -> bool:
    """Symbols may leave implicit a root that numbers make explicit."""
    return symbolic.size <= numeric.size and symbolic.roots <= numeric.roots
