"""`outcomes`: which equilibria are stable in which region of the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.expressions import symbols_in, written_size
from symred.algebra.regions import Conditions, Region, cells, fewest
from symred.analysis.equilibria.atlas import atlas
from symred.analysis.equilibria.listing import shared_definitions
from symred.analysis.equilibria.point import Equilibrium, of_form
from symred.analysis.equilibria.symbolic import Piece, listed, pieces
from symred.analysis.findings import Findings, paragraph
from symred.analysis.formulas.basic_numbers import InBasicNumbers
from symred.analysis.formulas.closed_forms import LONGEST, MOST_VARIABLES
from symred.analysis.formulas.equations import Named, region_of, used_by, written_out
from symred.analysis.formulas.form import Form, Tests
from symred.analysis.formulas.spelling import Speller
from symred.analysis.general import in_coefficients
from symred.analysis.systems import LIMIT_NOTE, Names, in_the_long_run
from symred.errors import LimitError, ModelError
from symred.numerics.description import System
from symred.numerics.functions import Values
from symred.printing.sheet import Section, Sheet, lines
from symred.printing.text import text
from symred.reduction.presentation.compact import Formulas

TABULATED = 32  # symbols; an equilibrium with a longer condition is only said to be perhaps stable
LOCAL = "This is local stability: a stable equilibrium need not attract every start, and there may be cycles too."


class Outcome(NamedTuple):
    compact: Tests  # the region, in the named coefficients
    stable: tuple[Equilibrium, ...]  # throughout it
    undecided: tuple[Equilibrium, ...]  # those that may be stable in it too
    definitions: Formulas

    @property
    def conditions(self) -> Tests:
        """The region, in the model's own parameters."""
        return tuple(written_out(self.definitions, test) for test in self.compact)


@dataclass(frozen=True, repr=False, eq=False)
class Outcomes(Findings[Outcome]):
    """`complete` is True only if it is proved that no equilibrium and no region is left out."""

    equilibria: tuple[Equilibrium, ...]  # those that the table names, as E1, E2, ...
    complete: bool
    system: System

    @property
    def has_branches(self) -> bool:
        return len({point.branch for point in self.equilibria}) > 1

    @property
    def definitions(self) -> Formulas:
        """Of the coefficients, and of any root that the table has."""
        named = {name: value for row in self for name, value in row.definitions.items()}
        own = {name for point in self.equilibria if point.compact for name in point.compact.own}
        shared = shared_definitions(self.equilibria, [*(test for row in self for test in row.compact), *named.values()])
        return type(shared)({**shared, **{name: value for name, value in named.items() if name not in own}})

    def entries(self, row: Outcome) -> list[tuple[int, str]]:
        """The number of each equilibrium in a row, and the words that follow it."""
        found = []
        for point in (*row.stable, *row.undecided):
            words = [f"on branch {point.branch}"] if self.has_branches else []
            words += ["perhaps"] if point in row.undecided else ["by order 1"] if point.centre else []
            found.append((self.equilibria.index(point) + 1, "".join(f", {word}" for word in words)))
        return found

    def __repr__(self) -> str:
        shared = self.definitions
        points = [
            p.text(shared, f" E{k}" + (f" (branch {p.branch})" if self.has_branches else ""))
            for k, p in enumerate(self.equilibria, 1)
        ]
        where = [Sheet((Section("where", lines("equals", shared)),)).text()] if shared else []
        return "\n\n".join([paragraph("Outcomes", self.notes), self._table(), *points, *where])

    def _table(self) -> str:
        rows = [(["If"], ["Stable"])]
        for row in self:
            tests = [text(test) for test in row.compact]
            rows.append((tests or ["always"], [f"E{k}{words}" for k, words in self.entries(row)] or ["none"]))
        left, right = (max(len(entry) for row in rows for entry in row[side]) for side in (0, 1))
        blocks = ["\n".join(f"  {a:{left}} | {b}".rstrip() for a, b in zip_longest(*row, fillvalue="")) for row in rows]
        return f"\n  {'-' * left}-+-{'-' * right}\n".join(blocks)


@bounds.shallow
@in_coefficients(2, "infected")
def outcomes(system: System, *, infected: Names | None = None, new: Values = None, pinned: bool = False) -> Outcomes:
    """The regions of the parameters, each with the equilibria that are locally stable there. It uses no values.

    Args:
        system: a model or a reduction.
        infected, new: as in `reproduction_number`. The conditions are then stated in R0.
        pinned: whether to keep to the reduction's own branch, and not take each one that can attract.

    Returns:
        A sequence of regions. Each has `conditions` in the model's parameters and as `compact`, the equilibria that
        are `stable` in it, and those that are `undecided`.

    Example:
        >>> import symred as sr
        >>> table = sr.outcomes(sr.parse("x' = x*(b - d - x)"))
        >>> [(row.conditions, row.stable[0].state["x"]) for row in table]
        [((d > b,), 0), ((b > d,), b - d)]
    """
    limit = in_the_long_run(system)
    where = atlas(limit, pinned)
    found = pieces(where, infected, new)
    if not (found[0].forms or found[0].complete):
        raise _no_table(found[0])
    pairs = [
        pair for pair in listed(where, found) if pair[0].verdict != "unstable" and pair[0].at_order_one != (sp.false,)
    ]
    points = tuple(of_form(shown) for _, shown in pairs)
    rows, exhaustive = _rows(found, [form for form, _ in pairs], points)
    notes = [LOCAL, *([] if limit is system else [LIMIT_NOTE])]
    if where.scope == "on this branch":
        notes.append("Only this branch of the fast equilibria is taken.")
    if not (listed_all := where.complete and all(piece.complete for piece in found)):
        notes.append("There may be other equilibria, which have no short formula or are not isolated.")
    if not exhaustive:
        notes.append("Regions in which no values were found are left out, though not all are proved to be empty.")
    return Outcomes(tuple(rows), tuple(notes), points, listed_all and exhaustive, system)


def _no_table(piece: Piece) -> ModelError | LimitError:
    own = piece.equations
    if own.model.time in symbols_in([*own.rates.values(), *used_by(own.definitions, own.rates.values()).values()]):
        remedy = 'For thresholds in means over a period, use `invasion` or --invaders with a period such as "T".'
        return ModelError(f"The equations depend on {own.model.time}, so they have no equilibria. {remedy}")
    return ModelError(
        f"The equilibria have no short formulas, which need one map or flow of at most {MOST_VARIABLES} variables and "
        f"{LONGEST} symbols. Analyse a reduction, or give values and use `equilibria` or `sweep`."
    )


def _rows(found: list[Piece], forms: list[Form], points: Sequence[Equilibrium]) -> tuple[list[Outcome], bool]:
    named: Named = {name: value for piece in found for name, value in piece.equations.definitions.items()}
    named |= {name: value for form in forms for name, value in form.definitions.items()}
    real, assumed = set().union(*(piece.equations.real for piece in found)), found[0].equations.assumed
    numbers = {name: value for piece in found for name, value in piece.numbers.items()}
    region, rewrite = region_of(named, real, assumed), InBasicNumbers(numbers, named, real, assumed)
    cases = [_case(region, form) for form in forms]
    divided, exhaustive = cells(region, [case for case, _ in cases])
    rows = []
    for cell in sorted(divided, key=lambda cell: (not cell.holding, len(cell.holding), sorted(cell.holding))):
        tests = tuple(map(rewrite, Speller(region.ring, set()).tests(cell.conditions)))
        sure, unsure = (tuple(points[i] for i in sorted(cell.holding) if cases[i][1] == side) for side in (True, False))
        rows.append(Outcome(tests, sure, unsure, used_by(named | numbers, tests)))
    return rows, exhaustive


def _case(region: Region, form: Form) -> tuple[Conditions, bool]:
    """The conditions on the parameters that it needs to be stable, and whether they suffice."""
    tests = form.conditions if form.at_order_one is None else form.at_order_one
    known = form.verdict in ("stable", "conditional") or form.at_order_one is not None
    used = {test: [test, *(v for n, v in used_by(form.definitions, [test]).items() if n in form.own)] for test in tests}
    short = [test for test in tests if sum(map(written_size, used[test])) <= TABULATED]
    free = [test for test in short if symbols_in(used[test]).isdisjoint(form.constraints)]
    found = fewest(region, [region.ring.convert(test.gts - test.lts) for test in free])
    return (region.ring.convert(-sp.S.One).num,) if found is None else found, known and form.certain and len(
        free
    ) == len(tests)
