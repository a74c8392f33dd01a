"""What each row of a display states: an equation, a definition, a value or an assumption."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from symred.errors import ParseError
from symred.readers.tex.layout import WORD, said
from symred.readers.tex.names import begins_symbol, label_of
from symred.readers.tex.ranges import Range, is_letter, ranges_in
from symred.readers.tex.references import Context
from symred.readers.tex.rows import COMPARISONS, Row, split, unbracketed
from symred.readers.tex.systems import Block, Head, every
from symred.readers.tex.tokens import Stream, Token, Tokens, spelling

_CONDITIONAL = re.compile(r"\b(if|when|whenever|otherwise|else)\b")
_NUMBER = re.compile(r"(?:[-+*/^{}\d.]|\\frac|(?<=\d)[eE](?=[-+]?\d))+")
_UNIT = re.compile(r"[pnumck]?(M|s|L|l|g|m|mol|V|A|F|S|J|Hz)|K|h|hr|d|yr|ha|(sec|min|hour|day|week|month|year|cell)s?")
_REMARKS = (*COMPARISONS, r"\in", r"\ll", r"\gg")  # may follow an equation, as in S(0) = S_0 > 0


@dataclass(eq=False)
class Line:
    """One statement to be."""

    block: Block
    keyword: str  # "" for an equation
    name: str
    left: Tokens
    right: Tokens
    ranges: dict[str, Range]
    head: Head | None = None

    @property
    def at(self) -> int:
        return self.left[0].at

    @property
    def key(self) -> tuple[str, str]:
        """The same for two that give the same thing."""
        return self.name, "" if self.keyword == "let" and not re.search(r"_{\d+}$", spelling(self.left)) else spelling(
            self.left
        )

    @property
    def is_value(self) -> bool:
        return self.keyword in ("param", "init")


def lines_of(block: Block, context: Context, strictly: bool) -> list[Line]:
    """`strictly`, a row that cannot be read is an error; otherwise it is no part of the model."""
    if block.problem and strictly:
        raise block.problem
    found: list[Line] = []
    for row, head in zip(block.rows, block.heads, strict=True):
        with suppress(*(() if strictly else (ParseError,))):
            found += list(_lines(block, row, head, context))
    return found


def _lines(block: Block, row: Row, head: Head | None, context: Context) -> Iterator[Line]:
    error, at = context.source.error, row.tokens[0].at
    if row.problem:
        raise error("This could continue the formula before it, or stand alone. Write an operator.", row.problem.at)
    if ranges_in(row.tokens) and not head:
        return
    if _is_case(row, context):
        raise error("Write a condition on an equation with `cases`, on its right side.", at)
    if row.relations[:1] != ["="]:
        yield from _assumption(block, row, context)
        return
    if head and set(row.relations) != {"="}:
        raise error("An equation cannot end in an inequality. Write them apart.", at)
    sides = split(split(row.tokens, *_REMARKS)[0], "=")
    if not all(sides):
        raise error("A side of this equation is missing.", at)
    beside = {k: v for other in block.rows if other.line == row.line for k, v in ranges_in(other.tokens).items()}
    ranges = {**context.ranges, **{k: v for k, v in beside.items() if k not in context.partners}}
    if not head:
        yield from _definitions(block, sides, ranges, context)
        return
    rights = [side for side in sides[1:] if len(sides) == 2 or not _is_label(side, context)]
    if len(rights) != 1:
        raise error("This equation has several right sides. Keep one.", at)
    yield Line(block, "", context.name_of(head.symbol), sides[0], rights[0], _loops(sides[0], ranges), head)


def _is_label(side: Tokens, context: Context) -> bool:
    """Whether it only names the right side, as f(x, y) or eps g(x, y) does."""
    is_small = side[0].text in (r"\varepsilon", r"\epsilon") and side[-1].text == ")"
    return bool(_target(side[1:] if is_small else side, context))


def _definitions(block: Block, sides: list[list[Token]], ranges: dict[str, Range], context: Context) -> Iterator[Line]:
    """Each name in a chain has its last side."""
    *lefts, right = sides
    right = _without_unit(right, context)
    targets = [_target(left, context) for left in lefts]
    if not targets[0]:
        remedy = "For an unknown that it determines, add `solve x: ... = 0`."
        raise context.source.error(f"This is no rate, step or definition of one name. {remedy}", lefts[0][0].at)
    for left, target in zip(lefts, targets, strict=True):
        if target:
            keyword = target[1] or ("param" if _NUMBER.fullmatch(spelling(right)) else "let")
            yield Line(
                block, keyword, target[0], _state(left) if keyword == "init" else left, right, _loops(left, ranges)
            )


def _without_unit(value: list[Token], context: Context) -> list[Token]:
    """Upright after a number, as in 0.5 day^{-1}."""
    cut = next((k for k, token in enumerate(value) if token.text in (WORD, r"\mu")), 0)
    words = [said(token) for token in value[cut:] if token.text == WORD]
    is_unit = words and all(
        _UNIT.fullmatch(word) and word not in (*context.states, *context.spellings.declared) for word in words
    )
    is_plain = all(t.text in (WORD, r"\mu", "/", "*") or re.fullmatch(r"\^{-?\d}", spelling([t])) for t in value[cut:])
    return value[:cut] if is_unit and is_plain and _NUMBER.fullmatch(spelling(value[:cut])) else value


def _state(start: Tokens) -> Tokens:
    """Of x(0), x_0 or x_{1,0}."""
    if not start[-1].args:
        return start[:-3]
    *labels, _ = start[-1].args[0]
    return [*start[:-1], start[-1]._replace(args=(tuple(labels[:-1]),))] if labels else start[:-1]


def _stems(row: Row) -> set[str]:
    return {label_of([token]) for token in every(row.tokens) if begins_symbol(token)}


def _is_case(row: Row, context: Context) -> bool:
    """Whether it limits an equation to some states, or to some times other than the positive ones."""
    if _CONDITIONAL.search(row.lead):
        return True
    if not any(sign in COMPARISONS for sign in row.relations[:1]) or re.fullmatch(
        r"(t|\\tau)>=?0", spelling(row.tokens)
    ):
        return False
    is_sign = spelling(row.tokens).endswith((">0", ">=0")) and not row.lead.endswith("for")
    return not is_sign and bool(_stems(row) & {*(state.split("_")[0] for state in context.states), "t"})


def _assumption(block: Block, row: Row, context: Context) -> Iterator[Line]:
    """An inequality between parameters. Others, such as t > 0, only say where the model is meant."""
    stems, at = _stems(row), row.tokens[0].at
    if not row.relations or not set(row.relations) <= {*_REMARKS}:
        raise context.source.error("This is no equation. Write x' = ..., or a map as x_{n+1} = ....", at)
    if (
        r"\in" in row.relations
        and is_letter(row.tokens[:1])
        and "mathbb" not in spelling(row.tokens)
        and row.tokens[0].text in "ijkl"
    ):
        raise context.no_range(row.tokens[0].text, at)
    if stems & set(context.ranges) and not stems & set(context.partners) and "_" not in spelling(row.tokens):
        raise context.source.error("Write a condition on an index as a range, or below a sum.", at)
    is_plain = all(sign in COMPARISONS[:4] for sign in row.relations) and len(split(row.tokens, ",")) == 1
    moving = [*(state.split("_")[0] for state in context.states), *context.ranges, "t", "tau"]
    if is_plain and stems.isdisjoint(moving):
        yield Line(block, "assume", "", row.tokens, (), {})


def _target(side: Tokens, context: Context) -> tuple[str, str] | None:
    """The name that a side defines, if it is one, and the keyword if the side shows that."""
    stream = Stream(side, context.source)
    if (symbol := context.symbol(stream)) is None:
        return None
    rest = stream.rest()
    is_first = context.is_map and not rest and [spelling(part) for part in symbol.lower[-1:]] == ["0"]
    if is_first and side[-1].text == "_" and context.is_state(start := symbol._replace(lower=symbol.lower[:-1])):
        return context.name_of(start), "init"
    if not rest and symbol.stem in context.indexed and context.is_state(symbol):  # a member beyond the ends
        return context.name_of(symbol), "let"
    if not (name := context.name_of(symbol)) or context.is_state(symbol):
        return (name, "init") if name and spelling(rest) == "(0)" else None
    is_call = unbracketed(rest) is not rest and all(map(context.is_one_name, split(unbracketed(rest), ",", ";")))
    return (name, "let" if rest else "") if not rest or is_call else None


def _loops(left: Tokens, ranges: dict[str, Range]) -> dict[str, Range]:
    scripts = [token.text for script in every(left) if script.text in ("_", "^") for token in script.args[0]]
    return {letter: ranges[letter] for letter in scripts if letter in ranges}
