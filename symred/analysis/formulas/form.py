"""One equilibrium in named coefficients, as the user sees it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import sympy as sp

from symred.algebra.expressions import symbols_in, written_size
from symred.analysis.formulas.equations import used_by
from symred.model.mapping import SymbolMap
from symred.printing.sheet import Line, Printable, Section, Sheet, conditions, lines
from symred.reduction.presentation.compact import Formulas

Verdict = Literal["stable", "conditional", "unstable", "centre", "undecided", "off the branch"]
Tests = tuple[sp.Basic, ...]
SHOWN = 80  # symbols in a set of conditions or equations that is still worth printing
REPEATED = 12  # symbols in a state's formula, up to which it is shown in full and not through the slow variables


@dataclass(frozen=True, repr=False)
class Form(Printable):
    """Conditions are strict inequalities that hold together. Where one side equals the other nothing is said."""

    formulas: Formulas  # of the system's own variables
    lifted: Formulas  # of the full model's states, if the system is a reduction
    manifold: Formulas  # those again, through the slow variables that are not 0
    definitions: Formulas  # of the names in all of these
    totals: Formulas  # {the name of a conserved total: its quantity}
    constraints: Formulas  # {a root without a closed form: the expression that it makes 0}
    existence: Tests  # it is feasible, on a branch that holds
    conditions: Tests  # it is that, and stable; or a centre. If the verdict is "undecided", only some that are needed
    verdict: Verdict
    reason: str = ""
    sufficient: Tests | None = None  # for a feasible root, where `existence` has only conditions on the root itself
    certain: bool = True  # whether there is just one such equilibrium wherever `existence` holds
    at_order_one: Tests | None = None  # in place of `conditions`, for the correction to make a centre stable
    branch: int | None = None
    own: frozenset[sp.Symbol] = frozenset()  # the definitions that are this equilibrium's alone

    def rewritten(self, rewrite: Callable[[sp.Basic], sp.Basic], definitions: Formulas) -> Form:
        """With each formula and condition rewritten, in these further names."""

        def each(tests: Tests | None) -> Tests | None:
            return tests and tuple(map(rewrite, tests))

        formulas, lifted = (
            SymbolMap({x: rewrite(v) for x, v in part.items()}) for part in (self.formulas, self.lifted)
        )
        form = replace(self, formulas=formulas, lifted=lifted, sufficient=each(self.sufficient))
        form = replace(form, existence=each(self.existence) or (), conditions=each(self.conditions) or ())
        form = replace(form, at_order_one=each(self.at_order_one))
        shared = {name: value for name, value in self.definitions.items() if name not in self.own}
        return replace(form, definitions=used_by({**shared, **definitions, **self.definitions}, form.parts))

    @property
    def parts(self) -> list[sp.Basic]:
        formulas = (self.formulas, self.lifted, self.manifold, self.constraints)
        tests = (*self.existence, *self.conditions, *(self.sufficient or ()), *(self.at_order_one or ()))
        return [*(value for part in formulas for value in part.values()), *tests]

    @property
    def shown_states(self) -> dict[sp.Symbol, sp.Expr]:
        short = {x: value for x, value in self.lifted.items() if written_size(value) <= REPEATED}
        return {x: short.get(x, value) for x, value in self.manifold.items() if x not in self.formulas}

    def statements(self) -> list[tuple[str, Tests]]:
        """What is known of its existence and stability: words, and the conditions that they lead up to."""
        found: list[tuple[str, Tests]] = []
        if self.sufficient is not None:
            found.append(("there is a feasible root" + (" if" if self.sufficient else ""), self.sufficient))
        elif not self.certain:
            found.append(("it is not known when there is a feasible root; at any:", ()))
        if self.existence and (self.verdict == "unstable" or set(self.existence) != set(self.conditions)):
            found.append(("feasible if", self.existence))
        if self.verdict == "centre":
            found.append(("a centre" + (" if" if self.conditions else ""), self.conditions))
        elif self.verdict == "conditional":
            found.append(("feasible and stable if", self.conditions))
        elif self.verdict == "undecided":
            found.append((f"stability is undecided: {self.reason}", ()))
            found += [("it needs", self.conditions)] if self.conditions else []
        else:
            words = {"stable": "stable for all admissible values", "unstable": "stable for no values"}
            found.append((words.get(self.verdict, "the branch does not hold there"), ()))
        if self.at_order_one == (sp.false,):
            found.append(("order 1 makes it unstable", ()))
        elif self.at_order_one is not None:
            found.append(("order 1 makes it stable" + (" if" if self.at_order_one else ""), self.at_order_one))
        return [(words, tests) if _is_short(tests) else (f"{words} long conditions hold", ()) for words, tests in found]

    def sections(self, defined: Collection[sp.Symbol] = (), states: bool = True) -> list[Section]:
        """Without the definitions of the names that are `defined` elsewhere."""
        moving = {x: value for x, value in self.formulas.items() if x != value}
        zeros = tuple(Line("equals", sp.S.Zero, value) for value in self.constraints.values())
        long = (
            ("The roots' equations are long: see .compact.constraints.",)
            if not _is_short(self.constraints.values())
            else ()
        )
        found = [
            Section("formulas:", lines("equals", moving) + (() if long else zeros), long),
            Section(
                "in the full model:", lines("equals", self.shown_states) if states and any(moving.values()) else ()
            ),
        ]
        found = [section for section in found if section.lines and (states or any(moving.values()))]
        found += [Section(words + (":" if tests else ""), conditions(tests)) for words, tests in self.statements()]
        shown = [part for section in found for line in section.lines for part in (line.left, line.right)]
        named = {name: value for name, value in used_by(self.definitions, shown).items() if name not in defined}
        named |= {name: total for name, total in self.totals.items() if name in symbols_in([*shown, *named.values()])}
        return [*found, Section("where:", lines("equals", named))] if named else found

    def sheet(self) -> Sheet:
        return Sheet(tuple(self.sections()))


def _is_short(tests: Iterable[sp.Basic]) -> bool:
    return sum(map(written_size, tests)) <= SHOWN
