"""The lines of an .ode file as XPPAUT's parser gets them: joined, without comments, and with arrays written out."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from symred import bounds
from symred.errors import ParseError
from symred.notation.statements import Source

_RANGE = re.compile(r"\[\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})\s*\]")
_INDEX = re.compile(r"\[(?:j\s*(?:([-+*])\s*(\d{1,9})\s*)?|\s*(-?\d{1,9})\s*)\]")
_BRACKETS = re.compile(r"(?<!\bint)\[[^\[\]]*\]", re.I)  # int[...] belongs to an integral
_COMMENT = re.compile(r'\s*([#"]|%(?!\s*\[)|$)')
_DONE = re.compile(r"d(o|on|one)?\b[^=]*", re.I)


@dataclass(frozen=True)
class Line:
    source: Source
    text: str
    places: Sequence[int]  # in the source, of each character and of the end
    ranged: bool = False  # whether it was written with its own [1..n]

    def error(self, message: str, column: int = 0) -> ParseError:
        return self.source.error(message, self.places[column])

    def part(self, begin: int, end: int | None = None) -> Line:
        text = self.text[begin:end]
        begin, text = begin + len(text) - len(text.lstrip()), text.strip()
        return replace(self, text=text, places=self.places[begin : begin + len(text) + 1])


class Tally:
    """Holds what arrays and sums write out within the limits."""

    def __init__(self) -> None:
        self._members = self._characters = 0

    def add(self, members: int, characters: int) -> None:
        self._members, self._characters = self._members + members, self._characters + characters
        bounds.check("family", self._members, f"The arrays and sums have {self._members:,} members")
        bounds.check("file_size", self._characters, "The arrays and sums are too long once they are written out")


def lines_of(source: Source, tally: Tally) -> Iterator[Line]:
    lines = _joined(source)
    for line in lines:
        if _COMMENT.match(line.text):
            continue
        if not line.text.lstrip().startswith("@"):
            line = line.part(0, (line.text + "#").index("#"))
        if _DONE.fullmatch(line.text):
            return
        span = _RANGE.search(line.text)
        if line.text.startswith("%") and span:
            yield from _repeated(list(_block(line, lines)), span, tally)
        elif span:
            if int(span[1]) > int(span[2]) and line.text.startswith("(0)", span.end()):
                raise line.error("XPPAUT ignores initial values in a falling range. Turn it round.", span.start())
            places = [*line.places[: span.start() + 2], *line.places[span.end() - 1 :]]
            text = f"{line.text[: span.start()]}[j]{line.text[span.end() :]}"
            yield from _repeated([Line(source, text, places, ranged=True)], span, tally)
        else:
            yield _indexed(line, None)


def _joined(source: Source) -> Iterator[Line]:
    text: list[str] = []
    places: list[int] = []
    rows = re.finditer(r"(?m)^([^\\\n]*)(\\.*)?$", source.text + "\n")
    for row in rows:
        if row[1].startswith("#include"):
            raise source.error("#include is not read, since no other file is opened. Paste its text here.", row.start())
        if not text and row[1].strip() and _COMMENT.match(row[1]):
            _check_comment(source, row)
        elif row[2] and row[2].strip("\\ \t"):
            raise source.error("XPPAUT drops what follows a backslash. Remove the one or the other.", row.start(2))
        elif row[2]:
            text.append(row[1])
            places += range(*row.span(1))
            continue
        own = range(row.start(), row.end(1) + 1)
        yield Line(source, "".join(text) + row[1], [*places, *own] if places else own)
        text, places = [], []


def _check_comment(source: Source, row: re.Match[str]) -> None:
    """A backslash continues a comment too, except on the first line."""
    following = re.compile(".*").match(source.text, row.end() + 1)
    if row[2] and row.start() and following and not _COMMENT.match(following[0]):
        readings = "The next line could be a statement or, as XPPAUT reads it after a backslash, part of this comment."
        raise source.error(f"{readings} Remove the backslash, or start that line with #.", row.start(2))


def _block(opening: Line, lines: Iterator[Line]) -> Iterator[Line]:
    for line in lines:
        if line.text.strip().startswith("%"):
            if _RANGE.search(line.text):
                raise line.error("Blocks do not nest. Close the one before with a line that holds only %.")
            return
        if not _COMMENT.match(line.text):
            yield line.part(0, (line.text + "#").index("#"))
    raise opening.error("This block is never closed. End it with a line that holds only %.")


def _repeated(lines: list[Line], span: re.Match[str], tally: Tally) -> Iterator[Line]:
    first, last = int(span[1]), int(span[2])
    indices = range(first, last + 1) if first <= last else range(first, last - 1, -1)
    tally.add(len(indices) * max(len(lines), 1), len(indices) * sum(len(line.text) for line in lines))
    return (_indexed(line, j) for j in indices for line in lines)


def _indexed(line: Line, j: int | None) -> Line:
    """XPPAUT puts the digits in as text, so x[j] is a name and [j] a number."""
    text, done = "", 0
    places: list[int] = []
    for bracket in _BRACKETS.finditer(line.text):
        index = _INDEX.fullmatch(bracket[0])
        if index is None or (j is None and not index[3]):
            forms = "An array has one range of whole numbers, such as [1..5], and then [j], [j+1], [j-1] or [j*2]."
            raise line.error(f"{bracket[0][:20]} is not an index here. {forms}", bracket.start())
        k, at = int(index[2] or index[3] or 0), 0 if index[3] or j is None else j
        digits = str(at * k if index[1] == "*" else at - k if index[1] == "-" else at + k)
        text += line.text[done : bracket.start()] + digits
        places += [*line.places[done : bracket.start()], *[line.places[bracket.start()]] * len(digits)]
        done = bracket.end()
    return replace(line, text=text + line.text[done:], places=[*places, *line.places[done:]]) if done else line
