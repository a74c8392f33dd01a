"""What the lines of an .ode file declare. Names are keyed in lower case, and formulas are still text."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from symred.errors import warn
from symred.readers.xpp.lines import Line

NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.I | re.A)
_NAME = r"([A-Za-z_][A-Za-z0-9_.]*)"
_HEADS = {
    kind: re.compile(rf"{head}\s*=", re.I)
    for kind, head in {
        "flow": rf"(?:{_NAME}\s*'|d{_NAME}\s*/\s*dt)",
        "map": rf"{_NAME}\s*\(\s*t\s*\+\s*1\s*\)",
        "start": rf"{_NAME}\s*\(\s*0\s*\)",
        "function": rf"{_NAME}\s*\((\s*\w+\s*(?:,\s*\w+\s*)*)\)",
        "derived": rf"!\s*{_NAME}",
        "fixed": _NAME,
        "residual": "(0)",
        "aux": rf"au\w*\s+{_NAME}",
    }.items()
}
_ITEM = re.compile(r"([^\s,=]+)(?:\s*=\s*([^\s,]*))?|=")
_INTEGRAL = "Integral equations are not supported. An exponential kernel can be written as a differential equation."
NOISE = "Noise is not supported. Put its mean in its place."
# XPPAUT knows a command by its first letters.
_REFUSED = {
    "w": NOISE,
    "v": _INTEGRAL,
    "g": "Events (`global`) are not supported. Remove the event, or write a switch in time with heav or if.",
    "ma": "Markov variables are not supported. Write equations for the probabilities of their states.",
    "ta": "Tables are not supported. Write the function as a formula.",
    "sp": "`special` arrays are not supported. Write the coupling with sum(...)of(...) and shift.",
    "ex": "Compiled code (`export`) is not supported. Write its formulas in the file.",
    "op": "A file of options is not read, since no other file is opened. Give the options after @.",
}
_METHODS = tuple("emragvbqsc582y")  # the first letters of the integrators


class Entry(NamedTuple):
    kind: str  # "state", "parameter", "derived", "fixed", "function", "root" or "aux"
    name: Line
    value: Line | None
    formals: tuple[str, ...] = ()


class Declarations:
    def __init__(self, lines: Iterable[Line]) -> None:
        self.entries: dict[str, Entry] = {}
        self.outputs: list[Entry] = []  # no formula can use these, so they may repeat a name
        self.residuals: list[Line] = []
        self.options: dict[str, Line] = {}
        self._starts: list[tuple[Line, Line | None, bool]] = []
        self._stepwise = False
        for line in lines:
            self._read(line)

    def of(self, *kinds: str) -> list[str]:
        return [key for key, entry in self.entries.items() if entry.kind in kinds]

    @property
    def discrete(self) -> bool:
        """One x(t+1) makes a map of the whole file, whatever the method."""
        return self._stepwise or ("meth" in self.options and self.options["meth"].text[0] in "dD")

    def starts(self) -> dict[str, Line | None]:
        """The last initial value of each variable. Only x[1..n](0) takes a formula, and it is applied last."""
        found = {}
        for name, value, is_formula in sorted(self._starts, key=lambda start: start[2]):
            if (key := name.text.lower()) not in self.entries or self.entries[key].kind != "state":
                raise name.error(f"{name.text} has no equation, so it takes no initial value.")
            found[key] = value, is_formula
        return {key: value if is_formula else _number(value) for key, (value, is_formula) in found.items()}

    def _read(self, line: Line) -> None:
        if line.text.lstrip().startswith("@"):
            return self._read_options(line)
        if integral := re.search(r"\bint\s*[{\[]", line.text, re.I):
            raise line.error(_INTEGRAL, integral.start())
        for kind, pattern in _HEADS.items():
            if head := pattern.match(line.text):
                name = line.part(*head.span(1 if head[1] else 2))
                formals = re.findall(r"\w+", head[2].lower()) if kind == "function" else []
                return self._define(Entry(kind, name, line.part(head.end()), tuple(formals)))
        return self._read_command(line)

    def _define(self, entry: Entry) -> None:
        kind, key = entry.kind, entry.name.text.lower()
        self._stepwise |= kind == "map"
        if kind == "start":
            self._starts.append((entry.name, entry.value, entry.name.ranged))
        elif kind == "residual" and entry.value:
            self.residuals.append(entry.value)
        elif kind == "aux":
            self.outputs.append(entry)
        elif key in self.entries:
            first, name = self.entries[key].name.text, entry.name.text
            case = f" XPPAUT takes {first} and {name} for one name." if first != name else ""
            raise entry.name.error(f"{name} is declared twice.{case} Keep one, or rename one.")
        else:
            self.entries[key] = entry._replace(kind="state") if kind in ("flow", "map") else entry

    def _read_command(self, line: Line) -> None:
        command = re.match(r"([A-Za-z]+)\s+", line.text)
        word, rest = (command[1].lower(), line.part(command.end())) if command else ("", line)
        if refusal := _REFUSED.get(word[:1]) or _REFUSED.get(word[:2]):
            raise line.error(refusal)
        if word.startswith(("p", "n")):
            for name, value in _items(rest):
                self._define(Entry("parameter", name, _number(value)))
        elif word.startswith("i"):
            self._starts += [(name, value, False) for name, value in _items(rest)]
        elif word.startswith("so") and (root := re.fullmatch(rf"{_NAME}\s*(=.*)?", rest.text)):
            self._define(Entry("root", rest.part(*root.span(1)), rest.part(root.start(2) + 1) if root[2] else None))
        elif word.startswith("b"):
            warn(str(line.error("This boundary condition is left out: the model is the initial value problem.")))
        elif not word.startswith(("se", "on")):  # named sets and the choice of columns leave the model as it is
            kinds = "x'=..., x(t+1)=..., f(x)=... or name=..., or a line that starts with par, init, aux or @"
            raise line.error(f"This is not a statement of XPPAUT. Expected {kinds}.")

    def _read_options(self, line: Line) -> None:
        for option in re.finditer(r"\b(total|t0|meth|dt(?!m)|fold)\w*(\s*=\s*)([^\s,#]+)", line.text, re.I):
            key, value = option[1].lower(), line.part(*option.span(3))
            matters = key in ("total", "t0") or (key == "meth" and not value.text.lower().startswith(_METHODS))
            if option[2] != "=" or line.text[0] != "@" or "#" in line.text[: option.start()]:
                if matters and "#" not in line.text[: option.start()]:
                    readings = f"{option[0]} could hold or, as in XPPAUT, be ignored."
                    raise value.error(f"{readings} Start the line with @, and leave no space around the =.")
                if matters:
                    readings = f"{option[0]} could be a comment or, as in XPPAUT, an option."
                    raise value.error(f"{readings} Give the comment a line of its own.")
            elif key == "fold":
                warn(str(value.error(f"{value.text} is not folded onto a circle here. Its formulas must be periodic.")))
            elif key == "meth" and matters and not "discrete".startswith(value.text.lower()[:4]):
                readings = "This could be an integrator or, as XPPAUT takes a method that it does not know, a map."
                raise value.error(f"{readings} Write meth=discrete, or an integrator such as meth=cvode.")
            else:
                self.options[key] = value


def _items(line: Line) -> Iterator[tuple[Line, Line | None]]:
    for item in _ITEM.finditer(line.text):
        if not re.fullmatch(_NAME, item[1] or ""):
            hint = "Write decimals with a point." if item[0].isdigit() else "Write a=1, b=2, with plain numbers."
            raise line.error(f"Expected a name here. {hint}", item.start())
        yield line.part(*item.span(1)), None if item[2] is None else line.part(*item.span(2))


def _number(value: Line | None) -> Line | None:
    """Our exports write nan for a value that is missing."""
    return value if value is None or value.text.lower() == "nan" else number(value)


def number(value: Line) -> Line:
    """Where XPPAUT wants a number it reads as far as it can, and drops the rest."""
    digits = NUMBER.match(value.text)
    if digits and not value.text[digits.end() :].strip(";"):
        return value.part(0, digits.end())
    if not value.text:
        raise value.error("A number is missing here.")
    readings = f"This could be {value.text[:40]} or, as XPPAUT reads it, {digits[0][:40] if digits else 0}."
    raise value.error(f"{readings} Write a plain number. A parameter with a formula is declared as !a=2*b.")
