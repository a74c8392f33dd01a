"""A set formula as a tree of boxes. Its TeX source, its width, its line breaks and its MathML all follow from these."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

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


@dataclass(slots=True)
class Box:
    """`rows` are what it holds: (above, below), (base, subscript, superscript), the cells of a table, or one inside."""

    shape: Shape
    tex: str
    head: str = ""  # the token that opens it
    rows: tuple[Row, ...] = ()
    tail: str = ""  # the closing bracket of a fence, or the plain text of a word
    role: Role = "ordinary"
    columns: int = 1
    spaced: bool = False  # white space parts it from the box before, so it is not that one's argument or prime
    widths: dict[int, float] = field(default_factory=dict)  # a cache, by style


Row = Sequence[Box]


class Math(tuple[Box, ...]):
    """A formula: boxes side by side. As a string it is its TeX source."""

    def __str__(self) -> str:
        return source(self)


def source(row: Row) -> str:
    return "".join([f" {box.tex}" if box.spaced else box.tex for box in row]).lstrip()


def atom(token: str, role: Role = "ordinary") -> Math:
    return Math([Box("atom", token, token, role=_ROLES.get(token, role))])


def characters(text: str) -> Math:
    """Digits, single letters and signs, such as -1.5 or 2a."""
    return joined(*re.findall(r"\d+(?:\.\d+)?|.", text))


def joined(*parts: Row | str, space: bool = False) -> Math:
    """One part after the other. A string is one token."""
    boxes: list[Box] = []
    for part in filter(None, parts):
        first, *rest = atom(part) if isinstance(part, str) else part
        role, apart = first.role, space and bool(boxes)
        if first.head in ("+", "-"):  # a sign, unless it has something on its left
            follows = boxes and boxes[-1].role in ("ordinary", "space") and boxes[-1].head != r"\displaystyle"
            role = "binary" if follows else "open"
        if (role, apart) != (first.role, first.spaced):
            first = replace(first, role=role, spaced=apart)
        boxes += [first, *rest]
    return Math(boxes)


def spaced(*parts: Row | str) -> Math:
    return joined(*parts, space=True)


def separated(parts: Iterable[Row], separator: Row | str) -> Math:
    """With the separator between the parts. A comma or a semicolon keeps to the part before it."""
    *others, last = parts
    join = joined if separator in (",", ";") else spaced
    return spaced(*[join(part, separator) for part in others], last)


def braced(inside: Row, shape: Shape = "group", command: str = "") -> Math:
    """A group, or with its command a root or an accent."""
    return Math([Box(shape, f"{command}{{{source(inside)}}}", command, (inside,))])


def fraction(above: Row, below: Row) -> Math:
    return Math([Box("fraction", rf"\frac{{{source(above)}}}{{{source(below)}}}", rows=(above, below))])


def fenced(inside: Row, left: str = "(", right: str = ")") -> Math:
    return Math([Box("fence", left + source(inside) + right, left.strip(), (inside,), right.strip())])


def scripted(row: Row, lower: Row = (), upper: Row = ()) -> Math:
    """With a subscript and a superscript, or primes, on the last box. They join any that it has."""
    if not (lower or upper):
        return Math(row)
    *before, last = row
    tex = last.tex + (f"_{{{source(lower)}}}" if lower else "")
    if upper:
        tex += source(upper) if upper[0].head.startswith("'") else f"^{{{source(upper)}}}"
    base, old_lower, old_upper = last.rows if last.shape == "scripts" else ([replace(last, spaced=False)], (), ())
    rows = (base, lower or old_lower, upper or old_upper)
    return Math([*before, Box("scripts", tex, rows=rows, spaced=last.spaced)])


def table(environment: str, rows: Sequence[Sequence[Row]], skip: str = "") -> Math:
    """`skip` is extra space between the rows, such as [2ex]."""
    body = rf" \\{skip} ".join(" & ".join(map(source, row)) for row in rows)
    tex = rf"\begin{{{environment}}} {body} \end{{{environment}}}"
    return Math([Box("table", tex, environment, tuple(cell for row in rows for cell in row), columns=len(rows[0]))])
