"""A reproduction or invasion number in named coefficients, with the split and the resident that it rests on."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from symred.algebra.expressions import substitute, symbols_in
from symred.analysis.formulas.equations import used_by, written_out
from symred.analysis.formulas.form import Tests
from symred.analysis.formulas.means import spelled_out
from symred.model.mapping import SymbolMap
from symred.printing.names import listing
from symred.printing.sheet import Line, Printable, Section, Sheet, conditions, lines
from symred.printing.text import text
from symred.reduction.presentation.compact import Formulas

SHOWN = 8  # classes, up to which F and V are printed
NONE: Formulas = SymbolMap()


@dataclass(frozen=True, repr=False)
class Threshold(Printable):
    """F has the new infections, linearised at the resident. F - V is the Jacobian; for a map, less the identity."""

    classes: tuple[sp.Symbol, ...]
    number: sp.Expr | None  # None if it has no closed form, or there is no valid split
    F: sp.ImmutableMatrix | None
    V: sp.ImmutableMatrix | None
    new: Formulas  # the terms that count as new
    resident: Formulas
    definitions: Formulas
    time: sp.Symbol
    discrete: bool
    is_basic: bool  # whether it is R0, with no other infection present
    exponent: sp.Expr | None = None  # the rate of growth while rare; for a map, the logarithm of the multiplier
    conditions: Tests | None = None  # for growth while rare, given those `provided`
    provided: Tests = ()  # the resident is feasible and attracts, on a branch that holds
    period: sp.Expr | None = None
    periodic: Formulas = NONE  # {the name of a periodic solution: its rate, or its next value}
    constraints: Formulas = NONE  # {a root without a closed form: the expression that it makes 0}
    totals: Formulas = NONE  # {the name of a conserved total: its quantity}
    levels: Formulas = NONE  # {a constant variable or a total: its value, as the initial state gives it}
    parts: Formulas = NONE  # {a class: the number of its own cycle}, of which `number` is the largest
    in_basic: sp.Expr | None = None  # the number again, in the R0 of each strain
    value: float | None = None  # of the number, if the model has values
    notes: tuple[str, ...] = ()

    def in_parameters(self, formula: sp.Basic, means: bool = False) -> sp.Expr:
        """A formula of these without the names. A mean becomes an integral or a sum, unless `means` are to stay."""
        plain = written_out(self.definitions, formula)
        plain = plain.xreplace(dict(self.levels)) if plain.is_Relational else substitute(plain, self.levels)
        return plain if means else spelled_out(plain, self.periodic, self.time, self.period, self.discrete)

    @property
    def symbol(self) -> sp.Symbol:
        return sp.Symbol("R0" if self.is_basic else "R_inv")

    @property
    def matrices(self) -> tuple[Line, ...]:
        if self.F is None or self.V is None or len(self.classes) > SHOWN:
            return ()
        taken = {x.name for x in symbols_in([*self.F, *self.V, *self.resident, *self.definitions])}
        names = ("F", "V") if taken.isdisjoint("FV") else ("F_new", "V_net")
        pairs = zip(map(sp.Symbol, names), (self.F, self.V), strict=True)
        return tuple(Line("equals", name, matrix if matrix.rows > 1 else matrix[0]) for name, matrix in pairs)

    def headline(self) -> list[Section]:
        forms = [form for form in (self.number, self.in_basic) if form is not None and not form.is_Float]
        rows = [Line("equals", self.symbol, form) for form in forms]
        rows += [] if self.exponent is None or self.is_basic else [Line("equals", sp.Symbol("exponent"), self.exponent)]
        found = [Section("as a formula:", tuple(rows))] if rows else []
        if self.conditions is not None and not self.is_basic:
            never, always = self.conditions == (sp.false,), not self.conditions
            verdict = "never invades" if never else "always invades" if always else "invades if:"
            found.append(Section(f"{listing(self.classes)} {verdict}", () if never else conditions(self.conditions)))
        return found

    def residence(self) -> list[Section]:
        present = {x: value for x, value in self.resident.items() if x not in self.classes and x != value}
        state = lines("equals", present) + tuple(
            Line("equals", sp.S.Zero, value) for value in self.constraints.values()
        )
        solves = (
            f"with the positive solution of period {text(self.period or sp.S.Zero)}, taken to exist and attract, of:"
        )
        found = [
            Section("at the disease-free state:" if self.is_basic else "at the resident:", state),
            Section(solves, lines("next" if self.discrete else "rate", self.periodic)),
            Section("provided that:", conditions(self.provided)),
        ]
        return [section for section in found if section.lines]

    def grounds(self, shown: list[Section]) -> list[Section]:
        """What the number rests on, and then the names in that and in the sections `shown` before it."""
        found = [
            *self.residence(),
            Section("counted as new:", lines("gives", {x: term for x, term in self.new.items() if term != 0})),
            Section(f"new infections and transitions, in {listing(self.classes)}:", self.matrices),
        ]
        parts = [part for section in (*shown, *found) for line in section.lines for part in (line.left, line.right)]
        exprs = [entry for part in parts for entry in (part if isinstance(part, sp.MatrixBase) else [part])]
        named = dict(used_by(self.definitions, exprs))
        named |= {name: total for name, total in self.totals.items() if name in symbols_in(exprs) and name != total}
        return [section for section in (*found, Section("where:", lines("equals", named))) if section.lines]

    def sheet(self) -> Sheet:
        headline = self.headline()
        value = [] if self.value is None else [Section(f"{self.symbol} = {self.value:.7g} at the given values")]
        return Sheet((*value, *headline, *self.grounds(headline), *map(Section, self.notes)))
