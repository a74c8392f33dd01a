"""The search: estimates propose a path, its steps are derived, and the last is measured."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import sympy as sp

from symred.analysis.suggest.budget import Budget
from symred.analysis.suggest.estimates import SCARCE, Estimate, Estimator
from symred.analysis.suggest.judge import Derived, Judge, Objection
from symred.analysis.suggest.marking import Marking
from symred.analysis.suggest.moves import moves
from symred.analysis.suggest.proposals import CLOSEST, LAST, PREFERENCES, Preference, Step, path
from symred.analysis.suggest.reference import Reference
from symred.analysis.suggest.results import Suggestion, equations_left, in_words, rounded_up
from symred.model.flow import Model
from symred.model.totals import changed_by_reactions_alone

MOST = 4  # suggestions
EXPLORING = 0.7  # of the budget. The rest is kept for measuring what has been derived
OUT = 2  # strikes against a move. After the first it waits until all others have been tried
FAR = 1.0  # an error beyond which a proposal is no trade at all


class Search:
    def __init__(self, model: Model, variables: tuple[sp.Symbol, ...], tolerance: float, budget: Budget) -> None:
        self.tolerance, self.budget = tolerance, budget
        self.judge = Judge(model, variables, tolerance, budget)
        self.reference = Reference(self.judge.network, variables, list(self.judge.exact.laws.values()))
        self.estimator = Estimator(self.reference, tolerance)
        self.moves = moves(self.reference, self.estimator.laws, changed_by_reactions_alone(model))
        self.strikes: Counter[Marking] = Counter()
        self.sound: dict[Marking, list[Step]] = {}  # what has been derived, and the path to it
        self.accepted: dict[Marking, Suggestion] = {}
        self.restored: set[Marking] = set()  # those that have been tried in symbols
        self.rejections: dict[Marking, str] = {}

    def run(self) -> Iterator[object]:
        """Yields after each piece of work."""
        yield from self._smallest()
        if not self.accepted:
            yield from self._beyond_the_tolerance()
        if self.accepted:
            yield from self._in_symbols()
            yield from self._more_accurate()
            yield from self._in_symbols()

    def _smallest(self) -> Iterator[object]:
        while self.budget.lasts():
            paths = [self._path(preference, self.tolerance, EXPLORING) for preference in PREFERENCES]
            hopeful = [steps for steps in paths if steps and steps[-1].estimate.removed > self._removed()]
            steps = min(hopeful, key=lambda steps: _merit(steps[-1].estimate), default=None)
            if steps and steps[-1].estimate.marking not in self.sound and self.budget.lasts(EXPLORING):
                yield from self._derive(steps)
            elif untried := [steps for marking, steps in self.sound.items() if self._is_open(marking)]:
                # One with no implicit equation is quick to measure, so there is an answer if the time runs out.
                explicit = [steps for steps in untried if not self.accepted and not self._roots(steps[-1])]
                yield from self._measure(min(explicit or untried, key=lambda steps: _merit(steps[-1].estimate)))
            else:
                return

    def _removed(self) -> int:
        return max((self.estimator(marking).removed for marking in self.accepted), default=0)

    def _is_open(self, marking: Marking) -> bool:
        barred = any(self.strikes[step.move] >= OUT for step in self.sound[marking])
        return not barred and marking not in self.rejections and self.estimator(marking).removed > self._removed()

    def _path(self, preference: Preference, limit: float, share: float) -> list[Step]:
        def estimate(marking: Marking) -> Estimate:
            affordable = marking in self.estimator.known or self.budget.lasts(share)
            return self.estimator(marking) if affordable and marking not in self.rejections else Estimate(marking, 0)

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
            if not (reason := self._fault(derived)):
                self.sound[marking], done, stride = steps[:count], count, stride + 1
            elif count > done + 1:
                stride = 1
            else:
                self.rejections[marking] = reason
                self.strikes[move] += OUT if isinstance(derived, Objection) else 1
                return

    def _measure(self, steps: list[Step]) -> Iterator[object]:
        """The last step. If that fails, bisection finds the move at fault."""
        good, bad, count = 0, len(steps) + 1, len(steps)
        while good + 1 < bad:
            if not self.budget.lasts():
                return
            yield (passed := self._accepts(steps[count - 1].estimate.marking))
            good, bad = (count, bad) if passed else (good, count)
            count = (good + bad + 1) // 2
        if good < len(steps):
            self.strikes[steps[good].move] = OUT

    def _fault(self, derived: Derived | Suggestion | Objection) -> str:
        if isinstance(derived, Objection):
            return derived.reason
        size, roots = equations_left(derived.minimal), len(derived.minimal.compact.constraints)
        if size + roots >= self.judge.independent:
            return f"With {size} differential and {roots} implicit equations it is no smaller."
        return ""

    def _objection(self, found: Suggestion | Objection) -> str:
        if isinstance(found, Suggestion) and not found.error <= self.tolerance:
            return f"Its error is {rounded_up(found.error)}."
        if isinstance(found, Suggestion) and not found.drift <= SCARCE * self.tolerance:
            return f"It is off by {rounded_up(found.drift)} in a conserved total."
        return self._fault(found)

    def _accepts(self, marking: Marking) -> bool:
        if reason := self._fault(self.judge.derived(marking)) or self._objection(self.judge.measured(marking)):
            self.rejections[marking] = reason
        elif isinstance(found := self.judge.measured(marking), Suggestion):
            self.accepted.setdefault(marking, found)
        return not reason

    def _in_symbols(self) -> Iterator[object]:
        """Give the suggestions their parameters back, where that is quick and loses nothing."""
        for marking, numeric in list(self.accepted.items()):
            if numeric.numbers and numeric in self.best() and marking not in self.restored and self.budget.lasts():
                self.restored.add(marking)
                yield (found := self.judge.in_symbols(marking))
                if isinstance(found, Suggestion) and not self._objection(found) and _extent(found) <= _extent(numeric):
                    self.accepted[marking] = found

    def _more_accurate(self) -> Iterator[object]:
        """Larger models that halve the error."""
        for _ in range(MOST):
            last = self.best()[-1]
            removed, known = self.judge.independent - last.size, self.estimator.known.values()
            hopeful = [e for e in known if e.removed < removed and e.error < last.error / 2]
            hopeful = [e for e in hopeful if e.marking not in self.rejections and e.marking not in self.accepted]
            if not hopeful or len(self.best()) == MOST or not self.budget.lasts():
                return
            yield self._accepts(min(hopeful, key=_merit).marking)

    def _roots(self, step: Step) -> bool:
        derived = self.judge.derived(step.estimate.marking)
        return isinstance(derived, Derived) and bool(derived.minimal.compact.constraints)

    def _beyond_the_tolerance(self) -> Iterator[object]:
        """Measure the most accurate proposals of the first few sizes, to show what a larger tolerance would buy."""
        for _ in range(2 * MOST):
            steps = self._path(CLOSEST, FAR, 1.0)[: MOST - 1]
            fresh = next((step for step in steps if step.estimate.marking not in self.judge.measurements), None)
            if fresh is None or not self.budget.lasts():
                return
            marking = fresh.estimate.marking
            if self._fault(self.judge.derived(marking)) or self._fault(self.judge.measured(marking)):
                self.strikes[fresh.move] = OUT
            else:
                self._accepts(marking)
            yield marking

    def best(self) -> tuple[Suggestion, ...]:
        """The smallest first. A larger one must halve the error, or be the first with no implicit equation."""
        kept: list[Suggestion] = []
        for found in sorted(self.accepted.values(), key=lambda found: (found.size, found.roots, found.error)):
            if all(found.error < other.error / 2 or (other.roots and not found.roots) for other in kept):
                kept.append(found)
        return tuple(kept[:MOST])

    def closest(self) -> tuple[Suggestion, ...]:
        """The most accurate first. Each that follows is smaller."""
        measured = [found for found in self.judge.measurements.values() if isinstance(found, Suggestion)]
        kept: list[Suggestion] = []
        for found in sorted(measured, key=lambda found: found.error) if not self.accepted else ():
            if found.error < FAR and not self._fault(found) and all(found.size < other.size for other in kept):
                kept.append(found)
        return tuple(kept)

    def notes(self) -> list[str]:
        notes = [f"Closest: {found.heading}; {'; '.join(found.described)}." for found in self.closest()]
        shown = [self.judge.measurements.get(marking) in self.closest() for marking in self.rejections]
        missed = [m for m, seen in zip(self.rejections, shown, strict=True) if not seen]
        missed = [m for m in missed if self.estimator(m).removed > self._removed()]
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


def _extent(found: Suggestion) -> tuple[int, bool]:
    return found.size, bool(found.roots)
