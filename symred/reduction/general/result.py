"""A reduction for any size, as the user sees it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from symred.algebra.expressions import rewrite_sides
from symred.algebra.indexed import Family, Formulas, Solved, keys_of, needed, public, replaced
from symred.model.general import GeneralModel, GeneralResult, as_public, lines_for
from symred.model.inputs import Given
from symred.model.mapping import SymbolMap
from symred.printing.names import listing
from symred.printing.sheet import Kind, Line, Section, Sheet
from symred.reduction.general.fixed import at_sizes
from symred.reduction.general.ledger import Block, Network
from symred.reduction.general.scales import Scales
from symred.reduction.result import Reduction

_AT_SIZES = "aggregated slow_fast jacobian frequencies constants constraints second_eigenvalue steps_needed".split()
_CLOCKS = {"flow": "t is slow time", "step": "one fast step; t is slow time", "generation": "t counts generations"}


class Connected(sp.logic.boolalg.Boolean):
    """The rates of transfer within this family are not negative, and lead from each member to each other."""


class GeneralCompact(NamedTuple):
    definitions: SymbolMap[sp.Expr]
    manifold: SymbolMap[sp.Expr]
    equations: SymbolMap[sp.Expr]
    constraints: SymbolMap[tuple[sp.Expr, ...]]  # {a name without a formula: the expressions that it makes 0}


@dataclass(frozen=True, repr=False, eq=False)
class GeneralReduction(GeneralResult):
    """What `reduce` returns for symbolic sizes, and `branches` for each branch. In every formula t is slow time."""

    full: GeneralModel
    order: int
    index: int | None  # of the branch; None where each member is on its own
    decided_by: str
    form: Scales
    block: Block  # the fast equilibrium
    lift: Formulas  # the states, through the order
    rates: Formulas  # the slow variables' rates or next values, likewise
    lag: Formulas  # the first correction of the fast states, by which a run is judged at any order
    steps: Formulas
    systems: tuple[Solved, ...]
    networks: tuple[Network, ...]
    notes: tuple[str, ...] = ()
    method: str = field(default="series", init=False)

    @property
    def discrete(self) -> bool:
        return self.full.discrete

    @property
    def kind(self) -> Kind:
        return "next" if self.discrete else "rate"

    @property
    def verdict(self) -> str:
        return "conditional" if self.networks and self.block.verdict == "attracting" else self.block.verdict

    @property
    def branch(self) -> GeneralReduction:
        """It has the `index`, `verdict` and `conditions` itself."""
        return self

    @property
    def can_attract(self) -> bool:
        return self.verdict in ("attracting", "conditional", "undecided")

    @property
    def totals(self) -> Formulas:
        return {y: quantity for y, quantity in self.block.coordinates.items() if y.member != quantity}

    @property
    def globals(self) -> SymbolMap[sp.Expr]:
        return self._public(self.totals)

    @cached_property
    def compact(self) -> GeneralCompact:
        tests = [condition.test for condition in self.block.conditions]
        used = needed(self.steps, self.systems, [*self.lift.values(), *self.rates.values(), *tests])
        implicit = {
            unknown.member: (*self._public(step.balances).values(), *self._public(step.totals).values())
            for step in used
            if isinstance(step, Solved)
            for unknown in step.balances
        }
        named = self._public(dict(step for step in used if not isinstance(step, Solved)))
        return GeneralCompact(named, self._public(self.lift), self._public(self.rates, self.kind), SymbolMap(implicit))

    @cached_property
    def manifold(self) -> SymbolMap[sp.Expr]:
        """Every original state in the slow variables. Only the names that equations define stay."""
        return self._public({x: self.written_out(value) for x, value in self.lift.items()})

    @cached_property
    def equations(self) -> SymbolMap[sp.Expr]:
        return self._public({y: self.written_out(value) for y, value in self.rates.items()}, self.kind)

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Each holds at every index."""
        tests = [rewrite_sides(condition.test, self.written_out) for condition in self.block.conditions]
        connected = [Connected(sp.Symbol(network.state.name)) for network in self.networks]
        return (*connected, *(rewrite_sides(self.full.lettered(test), public) for test in tests))

    def written_out(self, expr: sp.Basic) -> sp.Expr:
        while not keys_of(expr).isdisjoint(family.key for family in self.steps):
            expr = replaced(expr, self.steps)
        return expr

    def lettered(self, formulas: Formulas) -> Formulas:
        return {family: self.full.lettered(value, family.spans) for family, value in formulas.items()}

    def _public(self, formulas: Formulas, kind: Kind | None = None) -> SymbolMap[sp.Expr]:
        return as_public(self.lettered(formulas), kind)

    def with_values(self, params: Given = None, initial: Given = None, until: float | None = None) -> GeneralReduction:
        return replace(self, full=self.full.with_values(params, initial, until))

    def with_sizes(self, **sizes: int) -> Reduction:
        """These formulas at the given sizes, and at the model's own for the others, as an ordinary reduction."""
        return at_sizes(self, sizes)

    def __getattr__(self, name: str) -> Any:
        if name not in _AT_SIZES:
            raise AttributeError(f"A reduction at symbolic sizes has no {name!r}.")
        return getattr(self.with_sizes(), name)

    def sheet(self, frequencies: bool = False) -> Sheet:
        moving = {x: value for x, value in self.lift.items() if x.member != value}
        heading = f"Slow manifold, series to order {self.order}" if self.order else "Fast equilibrium"
        order = f", order {self.order}" if self.order else ""
        sections = [
            Section("Global variables", self._lines("equals", self.totals)),
            Section(heading, self._lines("equals", moving)),
            self._stability(),
            Section(f"Aggregated system{order} ({_CLOCKS[self.form.kind]})", self._lines(self.kind, self.rates)),
            Section("Notes", remarks=self.notes),
        ]
        names = [sp.Symbol(family.name) for family in (*self.rates, *self.lift)]
        filled = self._with_definitions([s for s in sections if s.lines or s.remarks or "Stability" in s.heading])
        return Sheet(tuple(filled), tuple(dict.fromkeys([*names, *self._varying()])), self.full.eps)

    def _varying(self) -> list[sp.Symbol]:
        """The names that depend on the slow variables. A stationary fraction reads as a coefficient."""
        moving, fractions = {y.key for y in self.rates}, {network.fractions.key for network in self.networks}
        for step in needed(self.steps, self.systems, [*self.lift.values(), *self.rates.values()]):
            for family, value in step.balances.items() if isinstance(step, Solved) else [step]:
                moving |= {family.key} if keys_of(value) & moving and family.key not in fractions else set()
        return [sp.Symbol(name) for name, _ in sorted(moving)]

    def _lines(self, kind: Kind, formulas: Formulas) -> tuple[Line, ...]:
        return lines_for(kind, self.lettered(formulas))

    def _with_definitions(self, sections: list[Section]) -> Iterable[Section]:
        shown: list[Any] = []
        for section in sections:
            yield section
            parts = [line.left if line.kind == "condition" else line.right for line in section.lines]
            shown += (new := [step for step in needed(self.steps, self.systems, parts) if step not in shown])
            if named := dict(step for step in new if not isinstance(step, Solved)):
                yield Section("where", self._lines("equals", named))
            for system in (step for step in new if isinstance(step, Solved)):
                rows = [row._replace(left=sp.S.Zero) for row in self._lines("equals", system.balances)]
                rows += [_unknowns_left(row, system) for row in self._lines("equals", system.totals)]
                unknowns = listing(unknown.member for unknown in system.balances)
                verb = "solves" if len(system.balances) == 1 else "solve"
                what = ", followed from the initial state" if system.guess else " the linear system"
                about = tuple(unknown.member for unknown in system.balances)
                yield Section(f"where {unknowns} {verb}{what}", tuple(rows), about=about)

    def _stability(self) -> Section:
        block, remarks = self.block, []
        if self.networks:
            names, rates = listing(network.state.name for network in self.networks), "rates of transfer"
            staying = ", and some of each member stays in a step" if self.discrete else ""
            remarks.append(f"The {rates} of {names} are not negative and form a connected network{staying}.")
        if block.reason:
            remarks.append(f"{block.reason[0].upper()}{block.reason[1:]}.")
        if self.index is not None and self.decided_by != "the assumptions":
            remarks.append(f"This is branch {self.index}, at every index.")
        words = {
            "attracting": "attracting for all admissible values",
            "conditional": "attracting under these conditions",
        }
        rows = tuple(
            Line("condition", self.full.lettered(test, spans), spans=spans) for test, spans in block.conditions
        )
        return Section(f"Stability: {words.get(self.verdict, self.verdict)}", rows, tuple(remarks))

    def renamed(self, names: Mapping[Family, Family]) -> GeneralReduction:
        members = {old: new.member for old, new in names.items()}
        by_key = {old.key: new.name for old, new in names.items()}

        def rename(part: Any) -> Any:
            if isinstance(part, Family):
                return part._replace(name=by_key.get(part.key, part.name))
            if isinstance(part, sp.Basic):
                return rewrite_sides(part, lambda side: replaced(side, members))
            if isinstance(part, Mapping):
                return {rename(key): rename(value) for key, value in part.items()}
            if isinstance(part, tuple):
                return getattr(type(part), "_make", tuple)(map(rename, part))
            return part

        parts = ("block", "lift", "rates", "lag", "steps", "systems", "networks")
        return replace(self, **{name: rename(getattr(self, name)) for name in parts})


def _unknowns_left(row: Line, system: Solved) -> Line:
    unknowns = {unknown.key for unknown in system.balances}
    left = sp.Add(*[term for term in sp.Add.make_args(row.right) if keys_of(term) & unknowns])
    return row._replace(left=left, right=left - row.right)
