"""The sets of small parameters, as the user sees them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symred.algebra.expressions import written_size
from symred.analysis.findings import Findings, paragraph
from symred.analysis.small_parameters.manifolds import Manifold, singled_out, written_out
from symred.model.flow import Model
from symred.printing.names import listing
from symred.printing.text import Text, text
from symred.reduction.branch import Branch
from symred.reduction.fast.stability import Verdict
from symred.reduction.presentation.compact import Compact, Formulas
from symred.reduction.reduce import reduce
from symred.reduction.result import Reduction

SHOWN = 12  # sets, with their formulas
SHORT = 40  # symbols in a formula that is shown


@dataclass(frozen=True, repr=False, eq=False)
class SmallParameterSet:
    """Parameters that give a reduction when they are small together."""

    parameters: tuple[sp.Symbol, ...]
    rescaled: tuple[sp.Symbol, ...]  # the members of small totals, which `model` measures in units of eps
    size: int  # the number of slow variables, less the model's conservation laws
    _model: Model
    _manifold: Manifold

    @cached_property
    def _written(self) -> tuple[Branch, Compact]:
        return written_out(self._model, self._manifold)

    @cached_property
    def _choice(self) -> tuple[Model, int]:
        return singled_out(self._model, self._manifold, self._written[0])

    @property
    def model(self) -> Model:
        """With eps*p in place of each parameter p, and with assumptions that rule out other branches where they can."""
        return self._choice[0]

    @property
    def branch(self) -> int:
        """The index of the manifold among the branches of `model`."""
        return self._choice[1]

    @cached_property
    def reduction(self) -> Reduction:
        return reduce(self.model, branch=self.branch)

    @property
    def variables(self) -> Formulas:
        """Each slow variable or conserved total, in terms of the states."""
        return self._written[0].coordinates

    @property
    def verdict(self) -> Verdict:
        return self._manifold.verdict

    @property
    def reason(self) -> str:
        return self._written[0].reason

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        return self._written[0].conditions

    def _heading(self) -> str:
        verdict = {"conditional": "attracting under conditions", "undecided": "not proved to attract"}
        size = f"{self.size} slow variable{'s' if self.size > 1 else ''}"
        return f"{listing(self.parameters, 30)} small: {size}, {verdict.get(self.verdict, self.verdict)}"

    def __repr__(self) -> str:
        return paragraph(self._heading(), self._remarks())

    def _remarks(self) -> Iterator[str]:
        branch, compact = self._written
        style = Text(compact.varying(self.variables), self._model.eps)
        if self.reason:
            yield self.reason
        if self.rescaled:
            yield f"{listing(self.rescaled, 30)} in units of {self._model.eps}"
        formulas = [(f"{y}' =", rate) for y, rate in compact.equations.items() if rate != 0]
        formulas += [(f"{x} =", value) for x, value in compact.manifold.items() if x != value]
        formulas += [("0 =", value) for value in compact.constraints.values()]
        formulas += [("only if" if self.verdict == "undecided" else "if", test) for test in branch.compact_conditions]
        named = {y: total for y, total in self.variables.items() if y != total} | dict(compact.definitions)
        formulas += [(f"where {name} =", value) for name, value in named.items()]
        if all(written_size(value) <= SHORT for _, value in formulas):
            yield from (f"{left} {style(value)}" for left, value in formulas)
        else:
            yield "its formulas are long: reduce its model to see them"


@dataclass(frozen=True, repr=False, eq=False)
class SmallParameters(Findings[SmallParameterSet]):
    """The proved ones first, and among them the smallest. `complete` says whether every set was tried to the end."""

    candidates: tuple[sp.Symbol, ...]  # the parameters and conserved totals that the sets are made of
    totals: Mapping[sp.Symbol, sp.Expr]
    complete: bool
    budget: float

    def __repr__(self) -> str:
        count = {0: "No set", 1: "1 set"}.get(len(self), f"{len(self)} sets")
        ending = f"{'give' if len(self) > 1 else 'gives'} a reduction" if self.complete else "in an unfinished search"
        names = [f"{p} = {text(self.totals[p])}" if p in self.totals else p for p in self.candidates]
        remarks = [f"Candidates: {listing(names, 60) or 'none'}.", *self.notes]
        items = [f"{i}. {item!r}" for i, item in enumerate(self[:SHOWN], 1)]
        if rest := [f"{i}. {item._heading()}" for i, item in enumerate(self[SHOWN:], SHOWN + 1)]:
            items.append("\n".join(rest))
        return "\n\n".join([paragraph(f"{count} of small parameters {ending}", remarks), *items])
