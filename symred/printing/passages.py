"""Paragraphs and displayed equations, apart from whether LaTeX or a browser sets them."""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

from symred.printing.boxes import Math, joined, spaced
from symred.printing.breaking import broken
from symred.printing.widths import width

GAP = 2.0  # em between columns


class Paragraph(NamedTuple):
    parts: tuple[str | Math, ...]  # plain text and formulas


class Equation(NamedTuple):
    left: Math
    right: Math  # from its sign on


class Display(NamedTuple):
    equations: tuple[Equation, ...]
    stop: str = "."  # after the last one; a comma follows the others
    packed: bool = False  # whether short ones may stand side by side


class Table(NamedTuple):
    header: tuple[str, str]
    rows: tuple[tuple[Paragraph, Paragraph], ...]


Passage = Paragraph | Display | Table


class Chapter(NamedTuple):
    heading: str
    passages: list[Passage]
    parts: tuple[Chapter, ...] = ()


class Document(NamedTuple):
    title: str
    subtitle: str
    chapters: list[Chapter]


def laid_out(display: Display, room: float) -> list[list[Math]]:
    """The rows of an `align` that is at most `room` em wide. Their cells are flush right and flush left in turn."""
    stops = [","] * (len(display.equations) - 1) + [display.stop]
    lefts, rights = [e.left for e in display.equations], [e.right for e in display.equations]
    margin = max(map(width, lefts))
    if margin > 0.35 * room:  # aligned signs would leave too little of the line
        lefts, rights, margin = [Math()] * len(lefts), [spaced(e.left, e.right) for e in display.equations], 0.0
    rows = []
    for left, right, stop in zip(lefts, rights, stops, strict=True):
        lines = broken(right, room - margin - 0.5)
        lines[-1] = joined(lines[-1], stop)
        rows += [[left, lines[0]], *([Math(), line] for line in lines[1:])]
    return _side_by_side(rows, room) if display.packed and len(rows) == len(lefts) else rows


def _side_by_side(rows: list[list[Math]], room: float) -> list[list[Math]]:
    cells = [cell for row in rows for cell in row]
    sizes = list(map(width, cells))
    for most in (4, 3, 2):
        step = 2 * ceil(len(rows) / ceil(len(rows) / most))  # no more columns than that many rows need
        if sum(max(sizes[j::step]) for j in range(step)) + GAP * step / 2 <= room:
            return [cells[i : i + step] for i in range(0, len(cells), step)]
    return rows
