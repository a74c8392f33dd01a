"""`small_parameters`: go through the sets of parameters, the smallest first, and solve those that pass the screen."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, takewhile
from numbers import Real
from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.expressions import symbols_in
from symred.analysis.small_parameters.manifolds import Manifold, attracting, fast_equilibria, is_seen_to_attract
from symred.analysis.small_parameters.result import SmallParameters, SmallParameterSet
from symred.analysis.small_parameters.scaling import Scaling
from symred.analysis.small_parameters.screen import Screen
from symred.analysis.suggest.budget import Budget, OutOfTime
from symred.errors import LimitError, ModelError, SymredError, ignoring
from symred.model.flow import Model
from symred.model.general import any_size
from symred.model.mapping import SymbolMap
from symred.printing.names import listing
from symred.progress import track
from symred.reduction.fast.equilibria import Equilibrium
from symred.reduction.result import Reduction

ONE_SET = 1 / 10  # of the budget
Small = tuple[sp.Symbol, ...]


@bounds.shallow
@any_size()
def small_parameters(model: Model | Reduction, *, budget: float = 40, progress: bool = True) -> SmallParameters:
    """List the smallest sets of parameters whose smallness gives a reduction (Tikhonov-Fenichel parameter values).

    Args:
        model: Differential equations or reactions without a small parameter. They need no values. Or a reduction.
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
    found = sorted(search.found.values(), key=lambda s: (s.verdict == "undecided", len(s.parameters), s.size))
    choices, complete = tuple(search.scaling.choices), search.tried == search.sets and not search.passed_over
    totals = SymbolMap({name: total.quantity for name, total in search.scaling.totals.items() if not total.is_state})
    return SmallParameters(tuple(found), tuple(search.notes()), choices, totals, complete, budget)


def _checked(model: object) -> Model:
    model = model.aggregated if isinstance(model, Reduction) else model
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


class _Listed(NamedTuple):
    """A manifold that makes those of larger sets old, if they have its dimension and lie within its face."""

    small: frozenset[sp.Symbol]
    dimension: int
    face: int  # the states that are 0 on it, or of size eps
    doubtful: bool  # neither proved nor seen to attract, so that it hides only others like itself


class _Search:
    def __init__(self, model: Model, budget: Budget) -> None:
        self.budget, self.scaling = budget, Scaling(model)
        self.screen = Screen(self.scaling)
        self.found: dict[_Listed, SmallParameterSet] = {}
        self.passed_over: dict[Small, str] = {}
        self.tried, self.sets = 0, 2 ** len(self.scaling.choices) - 1

    def percents(self) -> Iterator[int]:
        """Do the work, and yield each hundredth of the sets or of the budget, whichever ends first."""
        shown = 0
        for small in self._order():
            self._attempt(small)
            self.tried += 1
            done = min(int(100 * max(self.tried / self.sets, self.budget.spent / self.budget.seconds)), 100)
            yield from range(shown, done)
            shown = done

    def _order(self) -> Iterator[Small]:
        """Each set after its subsets. Those that hold one that was passed over come last, as they may be as hard."""
        choices, postponed = self.scaling.choices, []

        def in_time(_: Small) -> bool:
            return self.budget.spent < self.budget.seconds

        for small in takewhile(in_time, (s for k in range(len(choices)) for s in combinations(choices, k + 1))):
            if any(map(frozenset(small).issuperset, self.passed_over)):
                postponed.append(small)
            else:
                yield small
        yield from takewhile(in_time, postponed)

    def _attempt(self, small: Small) -> None:
        try:
            with self.budget.at_most(ONE_SET), ignoring():
                self._try(small)
        except (OutOfTime, LimitError):
            self.passed_over[small] = "It was not solved within the budget and the limits."
        except SymredError as problem:
            self.passed_over[small] = str(problem).splitlines()[0]

    def _try(self, small: Small) -> None:
        scaled = self.scaling.scaled(small)
        system = self.screen.fast_system(scaled)
        if system is None or not system.columns:
            return
        rescaled = tuple(x for x in self.screen.states if x in scaled)
        scarce, known = self.screen.face(rescaled), [m for m in self.found if m.small.issubset(small)]

        def is_new(dimension: int, face: int, doubtful: bool = False) -> bool:
            alike = (m for m in known if m.dimension == dimension and (doubtful or not m.doubtful))
            return dimension > len(self.scaling.laws) and all(m.face & ~(face | scarce) for m in alike)

        def shape(equilibrium: Equilibrium) -> tuple[int, int]:
            return len(equilibrium.chart.coordinates), self.screen.face(equilibrium.zeros) | scarce

        if not self.screen.allows(system, is_new) or not self.scaling.admits(small):
            return
        model = self.scaling.applied(small)
        met = Counter[object]()
        for option in attracting(e for e in fast_equilibria(model) if is_new(*shape(e))):
            verdict, (dimension, face) = option.assessment.verdict, shape(option.equilibrium)
            met[dimension, option.zeros] += 1
            doubtful = verdict == "undecided" and is_new(dimension, face) and not is_seen_to_attract(option)
            if is_new(dimension, face, doubtful):
                known.append(_Listed(frozenset(small), dimension, face, doubtful))
                manifold = Manifold(dimension, option.zeros, verdict, met[dimension, option.zeros] - 1)
                size = dimension - len(self.scaling.laws)
                self.found[known[-1]] = SmallParameterSet(small, rescaled, size, model, manifold)

    def notes(self) -> Iterator[str]:
        if self.tried < self.sets:
            sets = f"{self.sets:,}" if self.sets < 10**7 else f"2^{len(self.scaling.choices)}"
            yield (
                f"The budget of {self.budget.seconds:g} s ran out after {self.tried:,} of {sets} sets. "
                "A larger budget may find more."
            )
        for small, reason in list(self.passed_over.items())[:3]:
            yield f"Passed over {listing(small, 30)}. {reason}"
        if len(self.passed_over) > 3:
            yield f"{len(self.passed_over) - 3} more were passed over."
        if self.scaling.untried:
            yield f"Not tried, because of a switch or a power that is not whole: {listing(self.scaling.untried, 30)}."
