"""What the languages with functions have in common: names, data, and the body of each function."""

import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple

import sympy as sp

from symred.algebra.expressions import by_name
from symred.errors import ExportError
from symred.evaluation.routine import Routine
from symred.export.code import remarks
from symred.export.code.formulas import Code, Syntax
from symred.export.code.names import Names, Rules
from symred.export.code.program import Function, Program, label, undefined
from symred.export.code.sharing import shared
from symred.export.code.templates import template
from symred.printing.sheet import wrap

LONGEST = 200  # symbols and operations in one statement; interpreters recurse on each
MISSING = "MISSING"
_STOPS = "The example stops at each switch in time, which it locates with `switches` at the parameters in use."
_ALWAYS_RESERVED = frozenset(["t", "expm1", "log1p"])


class Body(NamedTuple):
    state: list[tuple[int, str]]  # the entries that are used, and their names
    solved: dict[str, list[tuple[int, str]]]
    parameters: list[sp.Symbol]
    calls: list[Hashable]  # the undefined functions
    steps: list[tuple[str, str]]
    outputs: list[tuple[tuple[int, ...], str]]


class Writer(ABC):
    syntax: ClassVar[Syntax]
    rules: ClassVar[Rules]

    def __init__(self, program: Program) -> None:
        self.program = program
        self.calls = undefined(self.routines())
        self.names = Names(replace(self.rules, reserved=self.rules.reserved | self.syntax.words | _ALWAYS_RESERVED))
        self.names.given[program.time] = "t"
        self.changed = self.names.claim(self.wishes())
        self.names.claim({key: label(call) for key, call in self.calls.items()})
        self.names.claim({p: p.name for p in program.parameters})

    @abstractmethod
    def text(self) -> str:
        """Write the whole file."""

    def routines(self) -> list[Routine]:
        return [function.routine for function in self.program.functions]

    def wishes(self) -> dict[Hashable, str]:
        """The names that the user knows, which go before those that the file makes up."""
        p = self.program
        steps = [name for routine in p.routines for name, _ in routine.steps]
        symbols = [*p.variables, *p.parameters, *p.states, *p.roots, *steps]
        wishes: dict[Hashable, str] = {s: s.name for s in symbols if not s.is_Dummy}
        return wishes | {key: call.name for key, call in self.calls.items() if not any(call.orders)}

    def require_variables(self) -> None:
        if not self.program.variables:
            raise ExportError(
                f"There is no equation to write in {self.syntax.language}: no variable is left to move. "
                "Export the full model, or use the target python for the lift."
            )

    @property
    def incomplete(self) -> bool:
        p = self.program
        anchor = p.anchor.point.values() if p.roots else ()
        return bool(self.calls) or None in (*p.parameters.values(), *p.start.values(), *anchor)

    def opening(self, usage: Iterable[str]) -> list[str]:
        p = self.program
        head = remarks.opening(p, self.changed, self.incomplete)
        return [*head, "", remarks.clock(p), *usage, *remarks.switching(p, _STOPS)]

    @staticmethod
    def helpers(language: str, names: Iterable[str], functions: list[str]) -> list[str]:
        """The templates of those of the named helpers that the functions call."""
        called = set(re.findall(r"(?<![\w.>])(\w+)\(", "\n".join(functions)))
        return [template(language, name) for name in names if name in called]

    def example(self, language: str, parameter: str) -> str:
        """The template that runs the model. A map's reads the parameters in its step through the form `parameter`."""
        if self.program.discrete:
            return template(language, "map", tick=self.tick(parameter))
        return template(language, "switched" if self.program.marks else "flow")

    def data(self, values: Mapping[sp.Symbol, float | None]) -> list[tuple[str, str, str]]:
        """List the name, the value and a note for each symbol."""
        return [(self.names[s], self.syntax.number(v), MISSING if v is None else "") for s, v in values.items()]

    def body(self, function: Function) -> Body:
        routine, names = shared(function.routine, LONGEST), self.names.scope()
        used = routine.inputs
        results = [symbol for symbols in function.solved.values() for symbol in symbols]
        names.claim({s: s.name for s in [*results, *(name for name, _ in routine.steps), *by_name(used)]})
        code = Code(self.syntax, names, self.program)

        def entries(symbols: Iterable[sp.Symbol]) -> list[tuple[int, str]]:
            return [(i, names[symbol]) for i, symbol in enumerate(symbols) if symbol in used]

        return Body(
            entries(function.state),
            {source: entries(symbols) for source, symbols in function.solved.items()},
            [p for p in self.program.parameters if p in used],
            list(undefined([routine])) if self.calls else [],
            [(names[name], code(value)) for name, value in routine.steps],
            list(zip(function.places, map(code, routine.outputs), strict=True)),
        )

    def tick(self, form: str) -> str:
        """Write the time of one step, with each parameter read through `form`."""
        names = self.names.scope()
        names.given |= {p: form.format(self.key(p)) for p in self.program.parameters}
        return Code(self.syntax, names, self.program)(self.program.tick)

    def key(self, key: Hashable) -> str:
        """What a parameter or an undefined function is called among the parameters."""
        return self.names[key]


def assignment(left: str, right: str, indent: str, end: str = "", more: str = "", sign: str = "=") -> str:
    """Write an assignment. A long one is broken inside brackets, with `more` after each line that goes on."""
    line = f"{indent}{left} {sign} {right}{end}"
    if len(line) <= 110:
        return line
    return wrap(f"{indent}{left} {sign} ({right}){end}").replace("\n", f"{more}\n{indent}")


def packed(items: Iterable[str], indent: str, more: str = "") -> str:
    """Join the items with commas, on as many lines as they take."""
    rows: list[str] = []
    for item in items:
        if rows and len(rows[-1]) + len(item) < 90:
            rows[-1] += f", {item}"
        else:
            rows.append(item)
    return f",{more}\n{indent}".join(rows)
