"""A long formula broken into lines.

What is too wide is opened into pieces: a sum into terms, a term into factors, a bracket into its inside, a
fraction or a root into brackets. The breaks between pieces are then chosen all at once, as TeX does for a
paragraph, at a cost that rises with the depth in brackets.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from symred.printing.boxes import (
    Box,
    Math,
    Row,
    atom,
    braced,
    characters,
    fenced,
    fraction,
    scripted,
    separated,
    source,
    spaced,
)  # fmt: skip
from symred.printing.lettering import word
from symred.printing.widths import text_width, width

LINE, RAGGED, DEEPER = 100, 60, 45  # costs: of a line, of an empty one, of a break one bracket further in
AT_RELATION, AT_SLASH, AT_TIMES, IN_PRODUCT, ANYWHERE = -30, 5, 35, 160, 600  # beside 0 before a plus
TALLEST = 12  # rows of a table, which cannot run over a page


class Piece(NamedTuple):
    row: Row
    width: float
    depth: int
    cost: float = ANYWHERE  # of a break before it
    mark: str = ""  # opens the line after such a break


def broken(formula: Math, room: float) -> list[Math]:
    """Lines of at most `room` em. All but the first start with their indentation."""
    if width(formula) <= room and str(formula).count("\\\\") < TALLEST:
        return [formula]
    pieces = _Opener(room).row(formula, 0)
    return [
        spaced(_opening(pieces[start]) if start else "", *(piece.row for piece in pieces[start:end]))
        for start, end in pairwise(_cuts(pieces, room))
    ]


def is_indentation(box: Box) -> bool:
    return box.head in (r"\quad", r"\qquad")


def _indentation(depth: int) -> int:
    return 1 + min(depth, 3)


def _opening(piece: Piece) -> Math:
    pairs, odd = divmod(_indentation(piece.depth), 2)
    return spaced(*[r"\qquad"] * pairs, r"\quad" if odd else "", piece.mark)


def _cuts(pieces: list[Piece], room: float) -> list[int]:
    """Where each line starts, and the end."""
    costs, starts = [0.0] + [math.inf] * len(pieces), [0] * (len(pieces) + 1)
    for start, first in enumerate(pieces):
        used = _indentation(first.depth) + (1.7 if first.mark else 0.0) if start else 0.0
        before = costs[start] + LINE + (first.cost + DEEPER * first.depth if start else 0)
        for end in range(start + 1, len(pieces) + 1):
            used += pieces[end - 1].width
            if used > room and end > start + 1:
                break
            cost = before + RAGGED * (1 - used / room) ** 2 * (0.3 if end == len(pieces) else 1)
            if cost < costs[end]:
                costs[end], starts[end] = cost, start
    cuts = [len(pieces)]
    while cuts[-1]:
        cuts.append(starts[cuts[-1]])
    return cuts[::-1]


def _is_link(box: Box) -> bool:
    """Whether it is a word between formulas, such as "and"."""
    return box.head == r"\text" and box.tail.startswith(" ")


def _terms(row: Row) -> Iterator[tuple[Row, float]]:
    """Each term with the sign before it, and the cost of a break there."""
    start, cost = 0, float(ANYWHERE)
    for i, box in enumerate(row[1:], 1):
        outer = box.role == "relation" or _is_link(box) or row[i - 1].role == "comma"
        if outer or (box.role == "binary" and box.head in "+-"):
            yield row[start:i], cost
            start, cost = i, AT_RELATION if outer else 0
    yield row[start:], cost


def _factors(term: Row) -> list[list[Box]]:
    """A function stays with its arguments, and a sign or a space with what follows it."""
    factors: list[list[Box]] = []
    for box in term:
        waiting = factors and (factors[-1][-1].role != "ordinary" or _is_link(factors[-1][-1]))
        if factors and (waiting or not box.spaced or factors[-1][-1].tex.startswith(r"\partial")):
            factors[-1].append(box)
        else:
            factors.append([box])
    return factors


def _product(factors: list[list[Box]]) -> list[Box]:
    """Some factors of a term, without the sign or the space that tied the first to another."""
    row = [box for factor in factors for box in factor]
    return row[1:] if row and row[0].role in ("binary", "space") else row


def _is_sum(row: Row) -> bool:
    return any(box.head in ("+", "-") for box in row)


def _whole(row: Row, depth: int) -> Piece:
    return Piece(row, width(row), depth)


def _after(cost: float, pieces: list[Piece], mark: str = "") -> list[Piece]:
    return [pieces[0]._replace(cost=cost, mark=mark), *pieces[1:]]


class _Opener:
    def __init__(self, room: float) -> None:
        self.room = room

    def room_at(self, depth: int) -> float:
        """With space left for the brackets that open or close beside it."""
        return max(self.room - _indentation(depth) - 0.8 * min(depth, 4) - 0.3, 3.0)

    def fits(self, row: Row, depth: int, share: float = 1.0) -> bool:
        return width(row) <= share * self.room_at(depth) and all(box.tex.count("\\\\") < TALLEST for box in row)

    def row(self, row: Row, depth: int) -> list[Piece]:
        return [piece for term, cost in _terms(row) for piece in _after(cost, self.term(term, depth))]

    def term(self, term: Row, depth: int) -> list[Piece]:
        # A long term that only just fits would leave a short line before it, so its brackets are opened too.
        if self.fits(term, depth, 0.7):
            return [_whole(term, depth)]
        first, *others = _factors(term)
        pieces = self.factor(first, depth)
        for factor in others:
            cost = AT_TIMES if any(box.rows and "(" in box.tex for box in factor) else IN_PRODUCT
            pieces += _after(cost, self.factor(factor, depth), "" if factor[0].role == "binary" else r"\times")
        return pieces

    def factor(self, factor: Row, depth: int) -> list[Piece]:
        if self.fits(factor, depth, 0.4):
            return [_whole(factor, depth)]
        return [piece for box in factor if box.head != r"\mathopen{}" for piece in self.box(box, depth)]

    def box(self, box: Box, depth: int) -> list[Piece]:
        fits = self.fits([box], depth, 1 - 1.4 / self.room_at(depth))
        if box.shape == "fence":
            worth_opening = not self.fits([box], depth, 0.4) and (_is_sum(box.rows[0]) or "," in box.tex)
            if worth_opening or not fits:
                left, right = box.head.removeprefix(r"\left"), box.tail.removeprefix(r"\right")
                return self.bracketed(box.rows[0], depth, left, right)
        if fits:
            return [_whole([box], depth)]
        match box.shape:
            case "fraction":
                return self.fraction(box.rows[0], box.rows[1], depth)
            case "root":
                return _scripted(self.bracketed(box.rows[0], depth), (), characters("1/2"))
            case "scripts":
                return self.scripts(box, depth)
            case "table" if box.head == "cases":
                return self.cases(box, depth)
            case "group":
                return self.row(box.rows[0], depth)
        return self.letters(box, depth)

    def bracketed(self, row: Row, depth: int, left: str = "(", right: str = ")") -> list[Piece]:
        """With brackets of a fixed size, since \\left and \\right cannot stand on different lines."""
        inside = self.row(row, depth + 1)
        tall = any(r"\frac" in box.tex or r"\begin" in box.tex for piece in inside for box in piece.row)
        nested = any(piece.depth > depth + 1 for piece in inside)
        size = ("Bigg" if nested else "bigg") if tall else ("Big" if nested else "big")
        opening, closing = atom(rf"\{size}l{left}", "open"), atom(rf"\{size}r{right}")
        return [Piece(opening, 0.8, depth), *inside, Piece(closing, 0.8, depth)]

    def fraction(self, above: Row, below: Row, depth: int) -> list[Piece]:
        """A fraction ends its term, so nothing follows the divisor that could be read as part of it."""
        top = fenced(above) if _is_sum(above) else above
        if not self.fits(below, depth, 0.85):
            pieces, divisor = self.term(top, depth), self.bracketed(below, depth)
            slash = atom(r"\bigg/" if "igg" in source(divisor[0].row) else r"\big/")
            return [*pieces, Piece(slash, 1.05, depth, AT_SLASH), *divisor]
        short: list[list[Box]] = []  # factors that stay above the line
        others: list[list[Box]] = []
        for factor in _factors(top):
            stays = self.fits(factor, depth, 0.3) and self.fits(sum(short, factor), depth, 0.6)
            (short if stays else others).append(factor)
        front = _whole(fraction(_product(short) or atom("1"), below), depth)
        if not (rest := _product(others)):
            return [front]
        if rest[0].tex[0].isdigit():  # after a fraction it needs a sign
            return [front, *_after(AT_TIMES, self.term(spaced(braced(()), r"\times", rest), depth))]
        return [front, *_after(AT_TIMES, self.term(rest, depth), r"\times")]

    def scripts(self, box: Box, depth: int) -> list[Piece]:
        (base,), lower, upper = box.rows
        if width([box]) - width([base]) < 0.4 * self.room_at(depth) or not upper:
            return _scripted(self.box(base, depth), lower, upper)
        arguments = separated([scripted([base], lower), upper], ",")
        return [_whole(word("pow", r"\operatorname"), depth), *self.bracketed(arguments, depth)]

    def cases(self, box: Box, depth: int) -> list[Piece]:
        """The cases one after another, with a space before each "if" or "otherwise"."""
        pairs = zip(box.rows[::2], box.rows[1::2], strict=True)
        cases = [spaced(value, word(f" {test[0].tail}"), test[1:]) for value, test in pairs]
        return self.bracketed(separated(cases, ";"), depth)

    def letters(self, box: Box, depth: int) -> list[Piece]:
        """A name or a number that is longer than a line. Dots show where it goes on."""
        text = box.tail if box.shape == "word" else box.tex if box.tex[0].isdigit() else ""
        if not text:
            return [_whole([box], depth)]
        parts = [text[i : i + 2] for i in range(0, len(text), 2)]
        if box.shape != "word":
            return [Piece(characters(part), 0.5 * len(part), depth, AT_TIMES, r"\ldots") for part in parts]
        return [Piece(word(p, box.head), text_width(p, box.head) + 0.05, depth, AT_TIMES, r"\ldots") for p in parts]


def _scripted(pieces: list[Piece], lower: Row, upper: Row) -> list[Piece]:
    *others, last = pieces
    extra = width(scripted(braced(()), lower, upper))
    return [*others, last._replace(row=scripted(last.row, lower, upper), width=last.width + extra)]
