"""A reduction, as the user sees it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import sympy as sp

from symred.algebra.expressions import differentiate, rewrite_sides, substitute, symbols_of
from symred.errors import MissingValueError, ModelError, NoReductionError
from symred.model.mapping import SymbolMap
from symred.model.orders import joined
from symred.printing.names import listing
from symred.printing.sheet import Line, Printable, Section, Sheet, lines
from symred.reduction.branch import Branch, ClosedOnDemand, with_definitions, zeros
from symred.reduction.change_of_variables import ChangeOfVariables
from symred.reduction.observation import number
from symred.reduction.presentation.compact import Compact, Formulas
from symred.reduction.shift import Shift, first_order_shift
from symred.reduction.timescales.slowfast import AnyModel, SlowFast


@dataclass(frozen=True, repr=False)
class Reduction(ClosedOnDemand, Printable):
    """What `reduce` returns. In every formula t is slow time."""

    order: int
    method: str
    branch: Branch
    decided_by: str  # what chose the branch
    compact: Compact
    equations_only: AnyModel  # `aggregated`, with the slow variables of the initial state for its start
    constants: tuple[sp.Symbol, ...]  # the slow variables that the whole model conserves
    notes: tuple[str, ...]
    form: SlowFast = field(hash=False)
    transfers: Mapping[tuple[sp.Symbol, sp.Symbol], sp.Expr] = field(hash=False)  # shares moved by a fast map
    warnings: tuple[str, ...] = ()
    keep: tuple[str | sp.Symbol, ...] = ()  # as the caller asked, which settles the branches and their indices
    names: Formulas = SymbolMap()  # {what symred had called it: the caller's name}
    earlier: Reduction | None = None  # the one whose aggregated model is `full`
    before: Reduction | AnyModel | None = None  # from which conservation laws were eliminated
    laws: Formulas = SymbolMap()  # those, in its variables
    spared: tuple[object, ...] = ()  # the variables that they were not to replace

    @property
    def is_exact(self) -> bool:
        """Whether nothing is fast, and only conservation laws are eliminated."""
        return not self.branch.fast

    def are_variables(self, names: Iterable[object] | None) -> bool:
        """Whether all are slow variables. Initial values for any other state must go through its start."""
        return all(name in self.compact.equations for name in names or ())

    @property
    def with_laws(self) -> Reduction:
        """The separation of time scales alone, whose slow variables are those of the fast dynamics."""
        return self.before.with_laws if isinstance(self.before, Reduction) else self

    @property
    def full(self) -> AnyModel:
        return self.form.model

    @property
    def discrete(self) -> bool:
        return self.full.discrete

    @property
    def limit(self) -> AnyModel | None:
        """The full model with its terms in fast time replaced by their limits; None if it has none."""
        return self.form.limit_system()

    @cached_property
    def aggregated(self) -> AnyModel:
        """An ordinary model, which starts where the initial layer leaves the slow variables."""
        from symred.numerics.functions import numeric_system  # the start may take a run through the layer
        from symred.numerics.start import initial_values

        return self.equations_only._replace(initial=SymbolMap(initial_values(numeric_system(self, self.full))))

    @cached_property
    def shift(self) -> Shift | None:
        if not isinstance(self.before, Reduction):
            return None if self.is_exact else first_order_shift(self.form, self.branch)
        if (shift := self.before.shift) is None:
            return None
        amounts = {y: differentiate(self.laws.get(y, y), shift.amounts) for y in self.compact.equations}
        return shift._replace(amounts={y: amount for y, amount in amounts.items() if amount != 0})

    @cached_property
    def slow_fast(self) -> AnyModel:
        """The full model in the slow variables and the remaining fast states."""
        return self.aggregated if self.is_exact else ChangeOfVariables(self.form, self.with_laws.branch).model()

    @cached_property
    def globals(self) -> Formulas:
        """Each new variable, and the conserved quantity that it stands for."""
        return SymbolMap({y: quantity for y, quantity in self.branch.coordinates.items() if y != quantity})

    @cached_property
    def equations(self) -> Formulas:
        """Each slow variable's rate in slow time, or its next value for a map."""
        return self._written_out(self.compact.equations)

    @property
    def jacobian(self) -> sp.ImmutableMatrix:
        return self.branch.jacobian

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        return self.branch.conditions

    @property
    def verdict(self) -> str:
        return self.branch.verdict

    @property
    def frequencies(self) -> Formulas:
        """The fast equilibrium as fractions of each total."""
        return self.branch.frequencies

    @property
    def second_eigenvalue(self) -> complex:
        """Of the fast map, at the given values and the initial state: the largest in modulus after the 1s."""
        if not self.discrete:
            raise ModelError("Only a map has a second eigenvalue. For a flow, see `branch.observed.eigenvalues`.")
        if not self.branch.observed.eigenvalues:
            raise MissingValueError("The second eigenvalue needs values for the fast map's parameters and totals.")
        return self.branch.observed.eigenvalues[0]

    def steps_needed(self, accuracy: float = 1e-3) -> int:
        """The fast steps that shrink a departure from the fast equilibrium to this fraction of itself."""
        if not 0 < accuracy < 1:
            raise ModelError(f"The accuracy must lie between 0 and 1, not {accuracy}.")
        if (rate := abs(self.second_eigenvalue)) >= 1:
            eigenvalue = number(self.second_eigenvalue)
            raise NoReductionError(f"The fast map does not settle: it has the eigenvalue {eigenvalue}.")
        return max(1, math.ceil(math.log(accuracy) / math.log(rate) - 1e-9)) if rate else 1

    def sheet(self, frequencies: bool = False) -> Sheet:
        compact = self.compact.printed()
        roots = {x: root for x, root in zip(self.compact.constraints, compact.constraints, strict=True) if x != root}
        sections = [Section("Global variables", lines("equals", self.globals)), self._limit_section()]
        if frequencies:
            shares = self._frequency_lines(self.branch.compact_frequencies)
            sections.append(_with_roots(Section("Frequencies at the fast equilibrium", shares), roots))
        moving = lines("equals", {x: value for x, value in compact.manifold.items() if x != value})
        sections += [
            Section(self._manifold_heading(), moving + zeros(compact), _implicit(compact)),
            Section("") if self.is_exact else _with_roots(self._stability(), roots),
            self.equations_section(),
            self._initial_section(),
            Section("Notes", remarks=self.notes),
            Section("Warnings", remarks=self.warnings),
        ]
        filled = [section for section in sections if section.lines or section.remarks]
        return Sheet(with_definitions(filled, compact), compact.varying(self._in_reading_order()), self.full.eps)

    def _in_reading_order(self) -> list[sp.Symbol]:
        """The variables, with each total before its first member. A constant reads as a parameter."""
        place = {x: i for i, x in enumerate(self.full.states)}
        ranks = {y: min(place.get(x, len(place)) for x in symbols_of(q)) - 0.5 for y, q in self.globals.items()} | place
        return sorted((x for x in ranks if x not in self.constants), key=ranks.__getitem__)

    def _frequency_lines(self, shares: Mapping[sp.Symbol, sp.Expr]) -> tuple[Line, ...]:
        parts = {
            x: term / total
            for total, quantity in reversed(list(self.globals.items()))
            for term in sp.Add.make_args(quantity)
            for x in term.free_symbols & shares.keys()
        }
        return tuple(Line("equals", parts[x], share) for x, share in shares.items())

    def _limit_section(self) -> Section:
        form = self.form
        changed = [x for x, terms in (form.transient or {}).items() if terms != form.terms[x]]
        if form.kind == "step":
            rows = lines("next", {x: x + joined(form.terms[x], form.eps) for x in changed})
        else:
            rows = lines("rate", {x: joined(form.terms[x], form.eps, -1) for x in changed})
        return Section("Limit system: the equations that change once fast time has run out", rows)

    def _initial_section(self) -> Section:
        """The start where it is more than the slow variables of the initial state, and has a formula."""
        if self.order != 1 or not self.shift:
            return Section("")
        initial = {x: sp.Function(x.name)(0) for x in self.full.states} | {self.full.time: sp.S.Zero}
        rows = {
            sp.Function(y.name)(0): substitute(self.branch.coordinates[y] + shift, initial)
            for y, shift in self.shift.amounts.items()
        }
        return Section("Initial conditions, from those of the full model on the right", lines("equals", rows))

    def _manifold_heading(self) -> str:
        if not self.order:
            return "Eliminated states" if self.is_exact else "Fast equilibrium"
        if self.method == "series":
            return f"Slow manifold, series to order {self.order}"
        return f"Slow manifold, Fraser-Roussel iterate {self.order}"

    def _stability(self) -> Section:
        section = self.branch.stability()
        remarks = list(section.remarks)
        if self.decided_by not in ("the assumptions", "the caller"):
            remarks.append(f"This is branch {self.branch.index}, chosen by {self.decided_by}.")
        if self.discrete and self.branch.observed.holds and self.branch.observed.eigenvalues:
            coarse, fine = self.steps_needed(1e-3), self.steps_needed(1e-6)
            first = "1 fast step gives" if coarse == 1 else f"{coarse} fast steps give"
            steps = f"{first} an accuracy of 1e-3, and {fine} of 1e-6"
            remarks.append(f"That is the fast map's second eigenvalue: {steps}.")
        return section._replace(remarks=tuple(remarks))

    def equations_section(self) -> Section:
        clock = {
            "flow": "t is slow time",
            "step": "one fast step; t is slow time",
            "generation": "t counts generations",
        }
        order = f", order {self.order}" if self.order else ""
        moving = {y: value for y, value in self.compact.printed().equations.items() if y not in self.constants}
        verb = "is" if len(self.constants) == 1 else "are"
        remarks = []
        if self.constants:
            remarks.append(f"{listing(self.constants, 30)} {verb} constant, fixed by the initial state.")
        if not moving and not self.is_exact:
            remarks.append("Everything is fast: the model stays at its equilibrium.")
        heading = f"Aggregated system{order} ({clock[self.form.kind]})"
        if self.is_exact:
            heading = "Reduced system, exact" + (f" ({clock[self.form.kind]})" if self.full.eps else "")
        return Section(heading, lines("next" if self.discrete else "rate", moving), tuple(remarks))


def _implicit(compact: Compact) -> tuple[str, ...]:
    roots = compact.constraints
    verb = "is an implicit root" if len(roots) == 1 else "are an implicit root together"
    return (f"{listing(roots)} {verb}, followed from the initial state.",) if roots else ()


def _with_roots(section: Section, roots: Mapping[sp.Symbol, sp.Symbol]) -> Section:
    """Its formulas hold at order 0, so the roots in them go by their own names."""
    if not roots:
        return section
    rename = partial(substitute, values=roots)
    rows = [
        line._replace(left=rewrite_sides(line.left, rename))
        if line.kind == "condition"
        else line._replace(right=line.right.applyfunc(rename) if line.right.is_Matrix else rename(line.right))
        for line in section.lines
    ]
    return section._replace(lines=tuple(rows))
