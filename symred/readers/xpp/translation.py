"""The declarations of an .ode file as statements of the model language."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp

from symred.model.inputs import Inputs
from symred.notation.formulas import Formulas
from symred.notation.statements import Node, Piece, children
from symred.notation.vocabulary import SMALL, Vocabulary
from symred.printing.names import fresh
from symred.readers.xpp.declarations import NUMBER, Declarations, Entry, number
from symred.readers.xpp.formulas import FORMS, REMAINDER, Formula, parsed
from symred.readers.xpp.lines import Line, Tally

_RESERVED = {*FORMS, "t", "pi", "shift"} - {"ceil"}  # the manual has ceil, but the program lets it be a name
_OURS = "for in and or if else undefined none floor ceil factorial _mod"  # words that the translation needs
_CONSTANT = ("parameter", "derived")


class Translation:
    def __init__(self, file: Declarations, tally: Tally, overrides: Mapping[str, Any]) -> None:
        self.file, self.tally, self.entries = file, tally, file.entries
        self._taken = {*_OURS.split(), *_RESERVED}
        for key in _RESERVED & self.entries.keys():
            raise self.entries[key].name.error(f"{key} is taken in XPPAUT. Choose another name.")
        wishes = {key: entry.name.text for key, entry in self.entries.items()}
        order = sorted(wishes, key=lambda key: wishes[key] in self._taken or "." in key)  # the others keep their names
        self.names = {key: self._claim(wishes[key]) for key in order}
        self.sizes: dict[str, str] = {}  # the constants that sums and shifts depend on, with their values
        self._overrides = {name.lower(): value for name, value in overrides.items()}
        self._rows = [file.of("state") + file.of("fixed"), file.of(*_CONSTANT)]  # what shift moves along
        self._places = {key: (row, i) for row in self._rows for i, key in enumerate(row)}
        self._uses: dict[str, dict[str, Line]] = {}
        self._used: dict[str, Line] = {}
        self._counting: list[str] = []  # not empty while a whole number is worked out
        start = number(file.options["t0"]).text if "t0" in file.options else "0"
        self._time = f"(t + {start})" if float(start) else "t"

    def _claim(self, wish: str) -> str:
        name = fresh([wish.replace(".", "_") + end for end in ("", "_")], self._taken)
        self._taken.add(name)
        return name

    # What formulas ask

    def name(self, key: str, arity: int, at: Line) -> str:
        if key == "pi" and not arity:
            return key
        entry = self.entries.get(key)
        if entry is None and key != "t":
            raise at.error(self._unknown(key, at.text[: len(key)]))
        if arity != (wanted := len(entry.formals) if entry else 0):
            what = f"takes {wanted} argument(s), not {arity}" if wanted else "is not a function. Is a `*` missing?"
            raise at.error(f"{at.text[: len(key)]} {what}{'.' if wanted else ''}")
        if self._counting:
            return self._size(key, at)
        self._used.setdefault(key, at)
        return self.names[key] if entry else self._time

    def _unknown(self, key: str, name: str) -> str:
        if key == "i'":
            return "i' has a value only inside sum(...)of(...)."
        if key in FORMS:
            return f"{name} is a function, so it needs its argument in brackets."
        if any(output.name.text.lower() == key for output in self.file.outputs):
            return f"{name} is declared with aux, so no formula can use it. Define it as {name}=... too."
        return f"{name} is not declared. Give it an equation, a formula, or a value with `par`."

    def shifted(self, key: str, offset: int, at: Line) -> str:
        row, i = self._places.get(key, ([], 0))
        if not 0 <= i + offset < len(row):
            raise at.error(f"No variable or parameter is declared {offset} places from {key}.")
        return self.name(row[i + offset], 0, at)

    def is_positive(self, key: str) -> bool:
        entry = self.entries.get(key)
        if entry is None or entry.kind != "parameter" or key in self._overrides:
            return key == "pi"
        return entry.value is not None and float(entry.value.text) > 0

    def whole(self, formula: Formula, node: Node) -> int:
        self._counting.append("")
        text = formula.value(node)
        self._counting.pop()
        return int(self._worked_out(text, formula.at(node)))

    def _worked_out(self, text: str, at: Line) -> float:
        if re.fullmatch(r"\(?\d{1,9}\)?", text):
            return float(text.strip("()"))
        statement = at.source.translated([(text.replace("_mod(", "mod("), at.places[0])]).formula()
        value = Formulas(statement, Vocabulary()).value(children(children(statement.tree)[0])[0], {})
        if not (value.is_number and value.is_real and abs(value) < 1e300):
            raise at.error("The ends of a sum and the offset of a shift must be constant numbers.")
        return float(value)

    def _size(self, key: str, at: Line) -> str:
        entry = self.entries.get(key)
        is_constant = entry is not None and entry.kind in (*_CONSTANT, "fixed") and key not in self._counting
        if entry is None or not is_constant:
            raise at.error("The ends of a sum and the offset of a shift must be constant numbers.")
        if key not in self.sizes:
            self._counting.append(key)
            if key in self._overrides and entry.kind == "parameter":
                self.sizes[key] = sp.sstr(Inputs([]).formula(self._overrides[key]))
            else:
                self.sizes[key] = self._formula(entry.value)
            self._counting.pop()
        return f"({self._worked_out(self.sizes[key], at)!r})"

    # The statements

    def _formula(self, line: Line | None, local: Mapping[str, str] | None = None) -> str:
        if line is None:
            return "0"
        if line.text.lower() == "nan" and "nan" not in self.entries:
            return "undefined"
        return line.text if NUMBER.fullmatch(line.text) else Formula(line, self, local or {}).value(parsed(line))

    def pieces(self) -> list[Piece]:
        arguments = [self._claim(f"arg{i + 1}") for i in range(max(len(e.formals) for e in self.entries.values()))]
        formulas = {}
        for key, entry in self.entries.items():
            self._used = self._uses[key] = {}
            formulas[key] = self._formula(entry.value, dict(zip(entry.formals, arguments, strict=False)))
        self._used = {}
        self._check_order()
        rest = [*self._constraints(), *self._starts(), *self._outputs()]
        named = [(self._statement(key, text, arguments), self.entries[key]) for key, text in formulas.items()]
        lines = [(text, entry.value or entry.name) for text, entry in named] + rest
        return [(f"{text}\n", line.places[0]) for text, line in lines if text] + [(REMAINDER, 0)]

    def _statement(self, key: str, formula: str, arguments: list[str]) -> str:
        entry, name = self.entries[key], self.names[key]
        match entry.kind:
            case "state":
                return f"{name} <- {formula}" if self.file.discrete else f"{name}' = {formula}"
            case "function" if formula == "undefined":
                return f"function {name}"
            case "function":
                return f"let {name}({', '.join(arguments[: len(entry.formals)])}) = {formula}"
            case "parameter" if key in self.sizes:  # a later change could not reach the sums, so it is not offered
                return f"let {name} = {self.sizes[key]}"
            case "parameter" | "root":
                return (
                    ""
                    if formula == "undefined"
                    else f"{'init' if entry.kind == 'root' else 'param'} {name} = {formula}"
                )
        is_small = key in SMALL and key not in self.sizes and (entry.kind == "derived" or not self._uses[key])
        return f"{'param' if is_small else 'let'} {name} = {formula}"

    def _reached(self, key: str) -> Iterator[tuple[str, Line]]:
        """The names in a formula and in the functions that it calls, each with the place in the formula."""
        pending, seen = list(self._uses[key].items()), set(self._uses[key])
        for used, at in pending:
            yield used, at
            if used in self.entries and self.entries[used].kind == "function":
                pending += [(inner, at) for inner in self._uses[used] if inner not in seen]
                seen.update(self._uses[used])

    def _check_order(self) -> None:
        """XPPAUT works out fixed quantities from the top down, and derived parameters before the run."""
        later = set(self.file.of("fixed"))
        for key in self.file.of("fixed", "derived"):
            for used, at in self._reached(key):
                name, kind = self.names.get(used, used), self.entries[used].kind if used != "t" else ""
                if self.entries[key].kind == "derived" and kind not in (*_CONSTANT, "function"):
                    readings = f"This could follow {name} or, as in XPPAUT, keep the value that it has before the run."
                    raise at.error(f"{readings} To let it follow, remove the `!`.")
                if used in later:
                    readings = f"This could be the present {name} or, as in XPPAUT, that of the evaluation before."
                    raise at.error(f"{readings} Define {name} above the line that uses it.")
            later.discard(key)

    def _constraints(self) -> Iterator[tuple[str, Line]]:
        roots, residuals = self.file.of("root"), self.file.residuals
        if spare := [*(self.entries[key].name for key in roots[len(residuals) :]), *residuals[len(roots) :]]:
            raise spare[0].error(f"There are {len(residuals)} line(s) `0=` and {len(roots)} `solv`. Give one for each.")
        for key, line in zip(roots, residuals, strict=True):
            yield f"solve {self.names[key]}: ({self._formula(line)}) = 0", line

    def _starts(self) -> Iterator[tuple[str, Line]]:
        starts = self.file.starts()
        for key in self.file.of("state"):
            self._used = self._uses[" start"] = {}
            formula = self._formula(line := starts.get(key))
            for used, at in self._reached(" start"):
                if used == "t" or self.entries[used].kind not in (*_CONSTANT, "function"):
                    raise at.error("An initial value can only depend on parameters.")
            if formula != "undefined":
                yield f"init {self.names[key]} = {formula}", line or self.entries[key].name

    def _outputs(self) -> Iterator[tuple[str, Line]]:
        for output in self.file.outputs:
            formula, wish = self._formula(output.value), output.name.text
            if formula != self.names.get(wish.lower()):  # aux ica=ica only shows what the model has
                yield f"let {self._claim(self._label(output))} = {formula}", output.value or output.name

    def _label(self, output: Entry) -> str:
        wish = output.name.text
        return f"{wish}_aux" if wish.lower() in self.entries else wish
