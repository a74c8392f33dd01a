"""The sets of small parameters, as the user sees them."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from symred.algebra.expressions import written_size
from symred.analysis.findings import Findings, paragraph
from symred.model.flow import Model
from symred.printing.names import listing
from symred.printing.text import Text
from symred.reduction.fast.stability import Verdict
from symred.reduction.result import Reduction

SHOWN = 20  # sets
SHORT = 40  # symbols in a formula that is shown


@dataclass(frozen=True, repr=False, eq=False)
class SmallParameterSet:
    """Parameters that give a reduction when they are small together. `model` has eps*p in place of each."""

    parameters: tuple[sp.Symbol, ...]
    rescaled: tuple[sp.Symbol, ...]  # the members of small totals, which `model` measures in units of eps
    model: Model
    size: int  # the number of slow variables, less the model's conservation laws
    verdict: Verdict
    reason: str
    conditions: tuple[sp.Basic, ...]
    branch: int | None  # for `reduce`, where no assumption singles the manifold out
    reduction: Reduction

    def __repr__(self) -> str:
        reduction, compact = self.reduction, self.reduction.compact
        style = Text(compact.varying(reduction.branch.coordinates), self.model.eps)
        verdict = {"conditional": "attracting", "undecided": "not proved to attract"}.get(self.verdict, self.verdict)
        heading = f"{listing(self.parameters, 30)} small: {self.size} slow variable{'s' * (self.size > 1)}, {verdict}"
        remarks = [f"{listing(self.rescaled)} in units of {self.model.eps}"] if self.rescaled else []
        if self.conditions:
            word = "only if" if self.verdict == "undecided" else "if"
            remarks.append(f"{word} {listing(map(style, self.conditions), 30)}")
        formulas = [(f"{x} =", value) for x, value in compact.manifold.items() if x not in compact.equations]
        formulas += [("0 =", value) for value in compact.constraints.values()]
        formulas += [(f"{y}' =", rate) for y, rate in compact.equations.items() if y not in reduction.constants]
        formulas += [(f"{name} =", value) for name, value in compact.definitions.items()]
        remarks += [f"with {listing((f'{y} = {style(total)}' for y, total in reduction.globals.items()), 30)}"] * bool(reduction.globals)
        if all(written_size(value) <= SHORT for _, value in formulas):
            remarks += [f"{left} {style(value)}" for left, value in formulas]
        if self.reason:
            remarks.append(self.reason)
        if self.branch is not None:
            remarks.append(f"other branches attract too: reduce it with branch={self.branch}")
        return paragraph(heading, remarks)


@dataclass(frozen=True, repr=False, eq=False)
class SmallParameters(Findings[SmallParameterSet]):
    """The proved ones first, and among them the smallest. `complete` says whether every set was decided."""

    candidates: tuple[sp.Symbol, ...]  # the parameters and conserved totals that the sets are made of
    searched: int  # every set of up to this many was tried
    complete: bool
    budget: float

    def __repr__(self) -> str:
        count = {0: "No set", 1: "1 set"}.get(len(self), f"{len(self)} sets")
        heading = f"{count} of small parameters {'give' if len(self) > 1 else 'gives'} a reduction"
        if not self.complete:
            heading = f"{count} of small parameters found, in an unfinished search"
        remarks = [f"Candidates: {listing(self.candidates, 30) or 'none'}.", *self.notes]
        items = [f"{i}. {item!r}" for i, item in enumerate(self[:SHOWN], 1)]
        if rest := [f"{{{', '.join(map(str, item.parameters))}}}" for item in self[SHOWN:]]:
            items.append(paragraph(f"And {len(rest)} more:", [listing(rest, 10 * SHOWN)]))
        return "\n\n".join([paragraph(heading, remarks), *items])
