"""Independent fast blocks whose branches are too many to list together, so that each block's is chosen by itself.

A branch's index is then a number with one digit for each block, in the base of that block's number of branches.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate
from operator import mul

import sympy as sp

from symred import bounds
from symred.algebra.graph import components
from symred.errors import LimitError, ModelError, ReductionError, ignoring
from symred.printing.names import listing
from symred.reduction.branch import Branch
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.equilibria import Equilibrium, equilibria
from symred.reduction.fast.stability import Assessment
from symred.reduction.observation import Observer
from symred.reduction.selection import (
    RANKS,
    Candidate,
    Name,
    assessed,
    candidates,
    chart_of,
    choose,
    despite,
    dividing,
    kept_states,
    observed,
)
from symred.reduction.timescales.slowfast import SlowFast

FEW = 16  # branches, up to which listing them all costs less than looking for blocks
SUM = "It is one of {} independent blocks, and the index of a branch is the sum of one index from each."


def options_of(form: SlowFast, keep: Iterable[Name] | None) -> list[Candidate] | Blocks:
    """Every branch, or the blocks if there are more than the limit allows."""
    most = bounds.current().branches
    try:
        with bounds.limits(branches=min(most, FEW)):
            return candidates(form, keep)
    except LimitError as problem:
        if problem.limit != "branches":
            raise
    chart = chart_of(form)
    with dividing():
        parts = [] if kept_states(chart, keep or ()) else [_part(chart, group) for group in _groups(chart)]
        found = list(map(equilibria, parts))
        return Blocks(chart, parts, found) if math.prod(map(len, found)) > most else candidates(form, keep)


class Blocks:
    def __init__(self, chart: Chart, parts: Sequence[Chart], found: Sequence[list[Equilibrium]]) -> None:
        self.chart, self.parts, self.count = chart, parts, math.prod(map(len, found))
        self.units = list(accumulate(map(len, found[:-1]), mul, initial=1))
        self.options = [
            [Candidate(digit * unit, *pair) for digit, pair in enumerate(assessed(some))]
            for some, unit in zip(found, self.units, strict=True)
        ]

    def choose(self, observer: Observer, index: int | None) -> tuple[Candidate, Branch, str]:
        """As `selection.choose` does."""
        if index is None:
            chosen, _, reasons = zip(*(self._choice(k, observer) for k in range(len(self.parts))), strict=True)
            candidate = self._whole(chosen)
            reason = listing(dict.fromkeys(r for r in reasons if r != "the assumptions")) or "the assumptions"
            return candidate, self._branch(candidate, observer), reason
        if not isinstance(index, int) or not 0 <= index < self.count:
            raise ModelError(f"branch must be a whole number from 0 to {self.count - 1}.")
        candidate = self._whole(self._digits(index))
        return candidate, despite(self._branch(candidate, observer)), "the caller"

    def listed(self, observer: Observer) -> list[Branch]:
        """The branch that the values choose, or else the first; and those that differ from it in one block."""
        base = self._digits(0)
        for k in range(len(base)):
            with ignoring(), suppress(ReductionError):
                base[k] = self._choice(k, observer)[0]
        others = [(k, c) for k, options in enumerate(self.options) for c in options if c.index != base[k].index]
        choices = [base, *([*base[:k], other, *base[k + 1 :]] for k, other in others)]
        return [self._branch(self._whole(choice), observer) for choice in choices]

    def index_at(self, values: Mapping[sp.Symbol, float], index: int) -> int:
        """Of the branch that attracts at a state of rest. A block keeps its digit of `index` where no other does."""
        chosen = self._digits(index)
        for k, part in enumerate(self.parts):
            observer = Observer(part.form)
            observer.values = observer.settled = dict(values)
            if not (observer.reaches(chosen[k].branch) and observer.observe(chosen[k].branch).holds):
                others = [c for c in self.options[k] if c.rank <= 2 and c is not chosen[k]]
                there = [c for c in others if observer.reaches(c.branch)]  # where two meet, neither quite attracts
                chosen[k] = next(
                    (c for c in there or others if observer.observe(c.branch).holds), [*there, chosen[k]][0]
                )
        return sum(c.index for c in chosen)

    def _digits(self, index: int) -> list[Candidate]:
        return [options[index // unit % len(options)] for options, unit in zip(self.options, self.units, strict=True)]

    def _choice(self, k: int, whole: Observer) -> tuple[Candidate, Branch, str]:
        part = self.parts[k]
        observer = Observer(part.form)
        observer.absent = whole.absent
        try:
            return choose(self.options[k], observer, None)
        except ReductionError as problem:
            block = f"In the block of {listing(x for x in part.form.model.states if x not in part.coordinates)}:"
            raise type(problem)(f"{block} {problem}\n{SUM.format(len(self.parts))}") from None

    def _branch(self, candidate: Candidate, observer: Observer) -> Branch:
        return replace(observed(candidate.branch, observer), among=self.count)

    def _whole(self, chosen: Sequence[Candidate]) -> Candidate:
        parts, verdicts = [c.equilibrium for c in chosen], [c.assessment for c in chosen]
        across = [
            x
            for part, own in zip(parts, self.parts, strict=True)
            if part.chart.dependent != own.dependent
            for x in part.zeros
        ]
        equilibrium = Equilibrium(
            self.chart.across(across).keeping([x for part in parts for x in part.chart.kept]),
            {x: value for part in parts for x, value in part.values.items()},
            frozenset().union(*(part.settled for part in parts)),
            tuple(proviso for part in parts for proviso in part.provisos),
            tuple(partition for part in parts for partition in part.partitions),
            tuple(alias for part in parts for alias in part.aliases),
        )
        worst = max(verdicts, key=lambda assessment: (RANKS[assessment.verdict], bool(assessment.reason)))
        conditions = dict.fromkeys(condition for assessment in verdicts for condition in assessment.conditions)
        assessment = Assessment(worst.verdict, tuple(conditions) if RANKS[worst.verdict] <= 2 else (), worst.reason)
        return Candidate(
            sum(c.index for c in chosen), equilibrium, assessment, max((c.absent for c in chosen), key=len)
        )


def _groups(chart: Chart) -> list[list[sp.Symbol]]:
    """The fast states that are linked, by a rate or a total."""
    links: dict[sp.Symbol, set[sp.Symbol]] = {x: set() for x in chart.form.model.states if x not in chart.coordinates}
    ties = [total.gradient for total in chart.totals if not total.is_state]
    for tied in (*ties, *([x, *chart.ring.depends(chart.fast(x))] for x in links)):
        first, *others = (x for x in tied if x in links)
        for other in others:
            links[first].add(other)
            links[other].add(first)
    place = {x: i for i, x in enumerate(links)}
    return sorted((sorted(group, key=place.__getitem__) for group in components(links)), key=lambda g: place[g[0]])


def _part(chart: Chart, group: Sequence[sp.Symbol]) -> Chart:
    """The chart of a model with just these fast states."""
    form = chart.form
    states = tuple(x for x in form.model.states if x in group or x in chart.coordinates)
    terms, own = ({x: found[x] for x in states} for found in (form.terms, form.own))
    transient = form.transient and {x: form.transient[x] for x in states}
    return replace(
        chart,
        form=replace(form, model=form.model._replace(states=states), terms=terms, own=own, transient=transient),
        totals=tuple(g for g in chart.totals if g.is_state or not g.gradient.keys().isdisjoint(group)),
        dependent={x: value for x, value in chart.dependent.items() if x in group},
        owners={x: total for x, total in chart.owners.items() if x in group},
    )
