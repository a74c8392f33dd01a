"""`small_parameters`: go through the sets of parameters, the smallest first, and solve those that pass the screen."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from numbers import Real
from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.expressions import rewrite_sides, substitute, symbols_in
from symred.algebra.ring import Ring
from symred.analysis.small_parameters.result import SmallParameters, SmallParameterSet
from symred.analysis.small_parameters.scaling import Scaling
from symred.analysis.small_parameters.screen import Screen
from symred.analysis.suggest.budget import Budget, OutOfTime
from symred.errors import LimitError, ModelError, SymredError, ignoring
from symred.model.flow import Model
from symred.model.general import any_size
from symred.printing.names import listing
from symred.progress import track
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.equilibria import equilibria
from symred.reduction.fast.global_variables import global_variables
from symred.reduction.fast.stability import assess
from symred.reduction.reduce import reduce
from symred.reduction.selection import RANKS, Candidate, candidates
from symred.reduction.timescales.slowfast import slow_fast

ONE_SET = 1 / 10  # of the budget
Small = tuple[sp.Symbol, ...]


@bounds.shallow
@any_size()
def small_parameters(model: Model, *, budget: float = 40, progress: bool = True) -> SmallParameters:
    """List the smallest sets of parameters whose smallness gives a reduction (Tikhonov-Fenichel parameter values).

    Args:
        model: Differential equations or reactions without a small parameter. They need no values.
        budget: Seconds of processor time.
        progress: Whether long work shows a bar on a terminal.

    Returns:
        A sequence of sets. Each has `parameters`, a `model` with eps put in, the number `size` of slow variables,
        and the `verdict` and `conditions` of its manifold. `complete` says whether the search was finished.

    Example:
        >>> import symred as sr
        >>> model = sr.parse("s' = -k1*(e0 - c)*s + km1*c\\nc' = k1*(e0 - c)*s - (km1 + k2)*c")
        >>> [found.parameters for found in sr.small_parameters(model)]
        [(e0,), (k1,), (k2,)]
    """
    if not isinstance(budget, Real) or not 0 < budget < float("inf"):
        raise ModelError(f"budget must be a positive number, not {budget!r}.")
    search = _Search(_checked(model), Budget(budget))
    for _ in track(search.percents(), "Trying sets of small parameters", 100, progress):
        pass
    found = sorted(search.found, key=lambda item: (item.verdict == "undecided", len(item.parameters), item.size))
    choices = tuple(search.scaling.choices)
    complete = search.searched == len(choices) and not search.passed_over
    return SmallParameters(tuple(found), tuple(search.notes()), choices, search.searched, complete, budget)


def _checked(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"small_parameters takes differential equations or reactions, not a {type(model).__name__}.")
    if model.eps is not None and not model.formal:
        raise ModelError(
            f"The model has the small parameter {model.eps}. To search with it as an ordinary one, write `small none`."
        )
    if model.constraints or not model.states:
        raise ModelError("small_parameters needs a differential equation for every unknown, and at least one.")
    if model.time in symbols_in(model.expressions):
        raise ModelError(
            f"The equations hold {model.time} itself, which may be fast or slow. Put a state in its place, with an "
            "equation such as phase' = omega."
        )
    return model.with_fast()


class _Manifold(NamedTuple):
    small: frozenset[sp.Symbol]
    dimension: int
    face: int  # the states that are 0 on it, or of size eps
    proved: bool


class _Search:
    def __init__(self, model: Model, budget: Budget) -> None:
        self.budget, self.scaling = budget, Scaling(model)
        self.screen = Screen(self.scaling)
        self.found: list[SmallParameterSet] = []
        self.manifolds: list[_Manifold] = []
        self.passed_over: list[str] = []
        self.searched = 0

    def percents(self) -> Iterator[int]:
        """Do the work, and yield each hundredth of the sets or of the budget, whichever ends first."""
        choices, shown, tried = self.scaling.choices, 0, 0
        for count in range(1, len(choices) + 1):
            for small in combinations(choices, count):
                if self.budget.spent >= self.budget.seconds:
                    return
                self._attempt(small)
                tried += 1
                done = min(int(100 * max(tried / 2 ** len(choices), self.budget.spent / self.budget.seconds)), 100)
                yield from range(shown, done)
                shown = done
            self.searched = count

    def _attempt(self, small: Small) -> None:
        try:
            with self.budget.at_most(ONE_SET), ignoring():
                self._try(small)
        except (OutOfTime, LimitError):
            self.passed_over.append(f"Passed over {listing(small, 30)}: too large for the budget and the limits.")
        except SymredError as problem:
            self.passed_over.append(f"Passed over {listing(small, 30)}. {str(problem).splitlines()[0]}")

    def _try(self, small: Small) -> None:
        scaled, chosen = self.scaling.scaled(small), frozenset(small)
        system = self.screen.fast_system(scaled)
        if system is None or not system.columns:
            return
        rescaled = tuple(x for x in self.screen.states if x in scaled)
        scarce, known = self.screen.face(rescaled), [m for m in self.manifolds if m.small <= chosen]

        def is_new(dimension: int, face: int, proved: bool = True) -> bool:
            alike = (m for m in known if m.dimension == dimension and (m.proved or not proved))
            return dimension > len(self.scaling.laws) and all(m.face & ~(face | scarce) for m in alike)

        if not self.screen.allows(system, is_new) or self.scaling.assumptions(small) is None:
            return
        model = self.scaling.applied(small)
        form, ring = slow_fast(model), Ring()
        chart = Chart.of(form, ring, global_variables(form, ring))
        hopeful = (e for e in equilibria(chart) if is_new(len(e.chart.coordinates), self.screen.face(e.zeros)))
        if not chart.unknowns or all(RANKS[assess(e).verdict] > RANKS["undecided"] for e in hopeful):
            return
        options = _attracting(model)
        for option in sorted(options, key=lambda c: (c.assessment.verdict == "undecided", len(c.zeros))):
            shape = len(option.branch.coordinates), self.screen.face(option.zeros) | scarce
            proved = option.assessment.verdict != "undecided"
            if is_new(*shape, proved) and (item := self._reduced(small, rescaled, model, option, options)):
                self.found.append(item)
                self.manifolds.append(_Manifold(chosen, *shape, proved))
                known.append(self.manifolds[-1])

    def _reduced(
        self, small: Small, rescaled: Small, model: Model, option: Candidate, options: list[Candidate]
    ) -> SmallParameterSet | None:
        """None if nothing moves on the manifold."""
        branch = option.branch
        alone = model if len(options) == 1 else _singled_out(model, option, options)
        index = branch.index if alone is None else None
        reduction = reduce(alone or model, branch=branch.index if alone is None else 0)
        if all(rate == 0 for rate in reduction.compact.equations.values()):
            return None
        size = len(branch.coordinates) - len(self.scaling.laws)
        return SmallParameterSet(
            small, rescaled, alone or model, size, branch.verdict, branch.reason, branch.conditions, index, reduction
        )

    def notes(self) -> Iterator[str]:
        if self.searched < len(self.scaling.choices):
            yield (
                f"The budget of {self.budget.seconds:g} s ran out among the sets of {self.searched + 1}. "
                "A larger budget may find more."
            )
        yield from self.passed_over[:3]
        if len(self.passed_over) > 3:
            yield f"{len(self.passed_over) - 3} more were passed over."
        if self.scaling.untried:
            yield f"Not tried, because of a switch or a power that is not whole: {listing(self.scaling.untried, 30)}."


def _attracting(model: Model) -> list[Candidate]:
    return [option for option in candidates(slow_fast(model)) if option.rank <= RANKS["undecided"]]


def _singled_out(model: Model, option: Candidate, options: list[Candidate]) -> Model | None:
    """The model with assumptions under which only this branch can attract, so that `reduce` takes it."""
    branch = option.branch
    present = [x > 0 for x in model.states if x not in option.zeros and any(x in other.zeros for other in options)]
    conditions = [rewrite_sides(c, lambda side: substitute(side, branch.coordinates)) for c in branch.conditions]
    for tests in filter(None, (present, conditions, present + conditions)):
        narrowed = model._replace(assumptions=(*model.assumptions, *tests))
        left = _attracting(narrowed)
        if [(c.zeros, len(c.branch.coordinates)) for c in left] == [(option.zeros, len(branch.coordinates))]:
            return narrowed
    return None
