"""What `suggest` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_UP, Context

import numpy as np
import sympy as sp

from symred.analysis.findings import Findings, paragraph
from symred.analysis.suggest.marking import Marks
from symred.model.flow import Model
from symred.model.mapping import SymbolMap
from symred.model.reactions import Reaction
from symred.printing.names import listing
from symred.printing.text import text
from symred.reduction.result import Reduction
from symred.solvers.tolerances import SAME


def equations_left(reduction: Reduction) -> int:
    return len(reduction.compact.equations) - len(reduction.constants)


def rounded_up(value: float) -> str:
    """To two digits, so that an error is never shown smaller than it is."""
    return f"{float(Context(2, ROUND_UP).create_decimal(repr(value))):.2g}"


@dataclass(frozen=True, repr=False, eq=False)
class Suggestion:
    """`model` is marked and ready for `reduce`. `minimal` is its `reduction` without the conservation laws."""

    model: Model
    reduction: Reduction
    minimal: Reduction
    errors: SymbolMap[float]  # of the variables that matter, from the time `layer`
    layer: float
    since: float  # the time from which it is within the tolerance
    drift: float  # of the full model's conserved totals
    numbers: bool  # whether `model` has values in place of its parameters
    warnings: tuple[str, ...]  # of the comparison
    independent: int  # equations of the full model
    marks: Marks  # on the model as it was given
    described: tuple[str, ...]  # those in words

    @property
    def error(self) -> float:
        return float(np.max(list(self.errors.values())))

    @property
    def fast_species(self) -> tuple[sp.Symbol, ...]:
        return self.model.fast_species

    @property
    def fast_reactions(self) -> tuple[str, ...]:
        return tuple(reaction.name for reaction in self.model.reactions if reaction.fast)

    @property
    def fast_in_totals(self) -> SymbolMap[str]:
        return self.marks.totals

    @property
    def size(self) -> int:
        """The number of differential equations that are left."""
        return equations_left(self.minimal)

    @property
    def roots(self) -> int:
        """The number of implicit equations beside them."""
        return len(self.minimal.compact.constraints)

    @property
    def heading(self) -> str:
        worst = max(self.errors, key=self.errors.__getitem__)
        implicit = f", and {self.roots} implicit" if self.roots else ""
        after = f" from t = {self.layer:.3g}" if self.layer else ""
        error = f"error {rounded_up(self.error)} (in {worst}){after}"
        return f"{self.size} of {self.independent} equations left{implicit}, {error}"

    def __repr__(self) -> str:
        early = f", within the tolerance from t = {self.since:.3g}" if 0 < self.since < self.layer else ""
        remarks = list(self.described)
        if self.drift > SAME:
            remarks.append(f"conserved totals are off by up to {rounded_up(self.drift)}, which the fast species hold")
        if self.numbers:
            remarks.append("with the parameters' values put in, since in symbols it was too large or too slow")
        return paragraph(self.heading + early, [*remarks, *(f"Warning: {message}" for message in self.warnings)])


def worth_offering(found: Iterable[Suggestion]) -> tuple[Suggestion, ...]:
    """The smallest first. A larger one must halve the error, or be the first with no implicit equation."""
    kept: list[Suggestion] = []
    for new in sorted(found, key=lambda new: (new.size, new.roots, new.error)):
        if all(new.error < old.error / 2 or (old.roots and not new.roots) for old in kept):
            kept.append(new)
    return tuple(kept)


def best_trades(found: Iterable[Suggestion]) -> tuple[Suggestion, ...]:
    """The most accurate first. Each is smaller than the one before, and than conservation laws alone make it."""
    kept: list[Suggestion] = []
    for new in sorted(found, key=lambda new: new.error):
        if new.size < (kept[-1].size if kept else new.independent):
            kept.append(new)
    return tuple(kept)


def in_words(marks: Marks, model: Model, brief: bool = False) -> tuple[str, ...]:
    schemes = {r.name: r.name if brief else f"{r.name} ({_scheme(r)})" for r in model.reactions}
    named = {
        "species": list(map(str, marks.species)),
        "reactions": [schemes[name] for name in marks.reactions],
        "species in totals": [f"{x} through {schemes[name]}" for x, name in marks.totals.items()],
    }
    return tuple(f"fast {kind}: {listing(names, 5 if brief else 60)}" for kind, names in named.items() if names)


def _scheme(reaction: Reaction) -> str:
    sides = (reaction.reactants, reaction.products)
    return " -> ".join(" + ".join(text(n * x) for x, n in side.items()) or "0" for side in sides)


@dataclass(frozen=True, repr=False, eq=False)
class Suggestions(Findings[Suggestion]):
    """Those within `tolerance`, the smallest model first. `exhausted` says whether the budget cut the work short."""

    tolerance: float
    until: float
    time_scales: tuple[float, ...]
    trials: int  # proposals whose error was estimated
    budget: float
    exhausted: bool
    variables: tuple[sp.Symbol, ...]  # whose errors count
    states: tuple[sp.Symbol, ...]
    independent: int  # equations, once the conservation laws are eliminated
    closest: tuple[Suggestion, ...]  # beyond the tolerance, if none is within it

    def __repr__(self) -> str:
        which = "" if self.variables == self.states else f" in {listing(self.variables)}"
        within = f"within {100 * self.tolerance:.3g}%{which} up to t = {self.until:g}"
        count = {0: "No reduction was found", 1: "1 reduction"}.get(len(self), f"{len(self)} reductions")
        ending = "which cut some work short" if self.exhausted else "which was enough"
        remarks = []
        if self.independent < len(self.states):
            remarks.append(
                f"Conservation laws alone leave {self.independent} of {len(self.states)} equations, exactly."
            )
        if self.time_scales:
            remarks.append(_spread(self.time_scales, self.until / 2))
        remarks.append(f"Proposals tested: {self.trials}, on a budget of {self.budget:g} s, {ending}.")
        items = [f"{i}. {item!r}" for i, item in enumerate(self, 1)]
        return "\n\n".join([paragraph(f"{count} {within}", [*remarks, *self.notes]), *items])


def _spread(scales: tuple[float, ...], time: float) -> str:
    if scales[-1] < 1.1 * scales[0]:
        return f"At t = {time:g} the only time scale is {scales[0]:.3g}."
    gaps = np.array(scales[1:]) / scales[:-1]
    widest = f"the widest gap, a factor of {float(f'{gaps.max():.2g}'):,g}, follows the fastest {gaps.argmax() + 1}"
    return f"At t = {time:g} the time scales run from {scales[0]:.3g} to {scales[-1]:.3g}; {widest}."
