"""The LaTeX that symred writes, read back as a tree of boxes: to measure it, break it and set it as MathML."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Literal

from symred.printing.lettering import unescape

Shape = Literal["atom", "word", "group", "fraction", "root", "accent", "scripts", "fence", "table"]
Role = Literal["ordinary", "binary", "relation", "comma", "operator", "open", "space"]
OPERATORS = r"\sin \cos \tan \sinh \cosh \tanh \cot \sec \csc \coth \exp \ln \arcsin \arccos \arctan \min \max".split()
SPACES = {r"\,": 0.167, r"\;": 0.278, r"\quad": 1.0, r"\qquad": 2.0, r"\displaystyle": 0.0, r"\mathopen{}": 0.0}  # em
_ROLES: dict[str, Role] = {
    **dict.fromkeys(r"+ - \cdot \times".split(), "binary"),
    **dict.fromkeys(r"= < > : \leq \geq \neq \to \longrightarrow \rightleftharpoons".split(), "relation"),
    **dict.fromkeys(",;", "comma"),
    **dict.fromkeys(OPERATORS, "operator"),
    **dict.fromkeys(SPACES, "space"),
}
_WORDS = (r"\text", r"\mathrm", r"\mathtt", r"\mathbf", r"\operatorname")
_TOKEN = re.compile(
    r"\s*(\\(?:left|right|[bB]igg?[lr]?)(?![A-Za-z])(?:\\[A-Za-z]+|\\.|.)|\\(?:begin|end)\{\w+\}|\\mathopen\{\}"
    r"|\\\\(?:\[\w+\])?|\\[A-Za-z]+|\\.|\d+(?:\.\d+)?|'+|\S|$)"
)
_BRACE = re.compile(r"\\.|[{}]")


@dataclass(slots=True)
class Box:
    """`rows` are what it holds: (above, below), (base, subscript, superscript), the cells of a table, or one inside."""

    shape: Shape
    head: str  # the token that opens it
    rows: tuple[list[Box], ...] = ()
    tail: str = ""  # the closing bracket of a fence, or the plain text of a word
    role: Role = "ordinary"
    columns: int = 1
    tex: str = ""
    spaced: bool = False  # white space parts it from the box before, so it is not that one's argument or prime
    widths: dict[int, float] = field(default_factory=dict)  # a cache, by style


def parse(tex: str) -> list[Box]:
    return _Reader(tex).row(("",))


def source(row: list[Box]) -> str:
    return "".join(" " * box.spaced + box.tex for box in row).lstrip()


class _Reader:
    """Anything that it does not know is an atom, so that it never fails."""

    def __init__(self, tex: str) -> None:
        self.tex, self.end, self.start, self.token = tex, 0, 0, ""
        self.read = 0  # where the last token that was taken ends
        self.take()

    def take(self) -> str:
        taken, found = self.token, _TOKEN.match(self.tex, self.end)
        assert found
        self.read, self.token, self.start, self.end = self.end, found[1], found.start(1), found.end()
        return taken

    def row(self, closers: tuple[str, ...]) -> list[Box]:
        boxes: list[Box] = []
        before: Role = "open"
        while self.token and not (self.token.startswith(tuple(filter(None, closers))) and self.token[:7] != r"\rightl"):
            start, spaced = self.start, self.start > self.read
            box = self.box(closers)
            box.tex = self.tex[start : self.read]
            box = self.scripts(box)
            box.tex, box.spaced = self.tex[start : self.read], spaced
            if box.role == "binary" and before not in ("ordinary", "space"):
                box.role = "open"  # a sign
            before = box.role if box.head != r"\displaystyle" else before
            boxes.append(box)
        return boxes

    def box(self, closers: tuple[str, ...]) -> Box:
        if self.token in _WORDS:
            return self.word()
        head = self.take()
        if head == "{":
            return Box("group", head, (self.until("}"),))
        if head == r"\frac":
            return Box("fraction", head, (self.argument(), self.argument()))
        if head in (r"\sqrt", r"\bar", r"\hat", r"\tilde"):
            return Box("root" if head == r"\sqrt" else "accent", head, (self.argument(),))
        if head == "(" or re.match(r"\\left(?![a-z])", head):
            closer = ")" if head == "(" else r"\right"
            inside = self.row((closer, *closers))
            return Box("fence", head, (inside,), self.take() if self.token.startswith(closer) else "")
        if head.startswith(r"\begin"):
            return self.table(head)
        return Box("atom", head, role="open" if re.match(r"\\[bB]igg?l", head) else _ROLES.get(head, "ordinary"))

    def until(self, closer: str) -> list[Box]:
        inside = self.row((closer,))
        self.take()
        return inside

    def argument(self) -> list[Box]:
        token = self.take()
        return self.until("}") if token == "{" else [Box("atom", token, tex=token)]

    def word(self) -> Box:
        head, opening, depth = self.token, self.end, 0
        for brace in _BRACE.finditer(self.tex, opening):
            depth += (brace[0] == "{") - (brace[0] == "}")
            self.end = brace.end()
            if not depth:
                break
        text = unescape(self.tex[opening + 1 : self.end - 1])
        self.take()
        return Box("word", head, tail=text, role="operator" if head == r"\operatorname" else "ordinary")

    def scripts(self, base: Box) -> Box:
        found: dict[str, list[Box]] = {}
        while self.token in ("_", "^") or self.token.startswith("'"):
            token = self.take()
            found[token[0].replace("'", "^")] = [Box("atom", token, tex=token)] if "'" in token else self.argument()
        return Box("scripts", "", ([base], found.get("_", []), found.get("^", []))) if found else base

    def table(self, head: str) -> Box:
        cells, columns = [], 0
        while True:
            cells.append(self.row(("&", "\\\\", r"\end")))
            if (separator := self.take()) != "&":
                columns = columns or len(cells)
            if separator != "&" and not separator.startswith("\\\\"):
                return Box("table", head, tuple(cells), columns=columns)
