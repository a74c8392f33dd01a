"""A display as its separate relations, wherever lines break and whatever stands beside them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from symred.notation.statements import SECOND_DERIVATIVE, Source
from symred.readers.tex.layout import TEXT, WORD, said
from symred.readers.tex.tokens import Token, Tokens, spelling

COMPARISONS = ("<", ">", "<=", ">=", "!=")
RELATIONS = ("=", *COMPARISONS, r"\in", r"\ll", r"\gg", r"\approx", r"\sim", r"\to", r"\rightarrow", r"\mapsto")
OPENERS, CLOSERS = ("(", "[", r"\{"), (")", "]", r"\}")
DERIVATIVE, END = "derivative", "end"  # stand before and after what is differentiated; the first has its time
_BREAKS = ("\\\\", "&", r"\quad", ",", ";", TEXT)
_OPERATORS = ("+", "-", "*", "/")
_ROWS = "equation align gather multline eqnarray alignat flalign displaymath dmath IEEEeqnarray numcases empheq math"
_LAYOUTS = [rf"\begin{{{name}}}" for name in f"{_ROWS} aligned alignedat gathered split multlined".split()]
CASES = [rf"\begin{{{name}}}" for name in ("cases", "dcases", "rcases", "array")]
MATRICES = [rf"\begin{{{name}}}" for name in ("pmatrix", "bmatrix", "matrix", "smallmatrix", "array")]
Chunk = tuple[list[Token], list[Token]]  # some breaks, and what follows them


class Row(NamedTuple):
    tokens: tuple[Token, ...]
    lead: str  # the words before it, such as "for" or "if"
    line: int  # of the display
    problem: Token | None = None  # a part that does not clearly belong to it

    @property
    def sides(self) -> list[list[Token]]:
        return split(self.tokens, "=")

    @property
    def relations(self) -> list[str]:
        return relations(self.tokens)


def relations(tokens: Tokens) -> list[str]:
    return [token.text for token, depth in levels(tokens) if not depth and token.text in RELATIONS]


def levels(tokens: Tokens) -> Iterator[tuple[Token, int]]:
    """Each token with the number of brackets around it."""
    depth = 0
    for token in tokens:
        depth -= token.text in CLOSERS
        yield token, max(depth, 0)
        depth = max(depth, 0) + (token.text in OPENERS)


def split(tokens: Tokens, *separators: str) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token, depth in levels(tokens):
        if not depth and token.text in separators:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def unbracketed(tokens: Tokens) -> Tokens:
    is_one = len(tokens) > 2 and tokens[0].text in OPENERS and all(depth for _, depth in list(levels(tokens))[1:-1])
    return tokens[1:-1] if is_one and tokens[-1].text in CLOSERS else tokens


def rows_of(tokens: Tokens) -> list[Row]:
    rows: list[Row] = []
    lead, line, waiting = "", 0, list[Token]()
    for breaks, chunk in _with_left_sides(list(_chunks(_flat(tokens)))):
        kinds = [token.text for token in breaks]
        lead, line = " ".join([lead, *(said(t) for t in breaks if t.text == TEXT)]), line + kinds.count("\\\\")
        inner = unbracketed(chunk)
        if _is_remark(chunk, kinds) and rows:
            continue
        if relations(inner) and chunk[0].text not in RELATIONS and not _runs_on(rows, chunk):
            listed = [part for letter in waiting for part in (letter, Token(",", letter.at))]
            rows.append(Row((*listed, *inner), lead.strip(), line))
            lead, waiting = "", []
        elif len(chunk) == 1 and chunk[0].text.isalpha() and not (rows and _is_list(rows[-1], kinds)):
            waiting += chunk  # the first of `i, j = 1, 2`
        else:
            rows += [] if rows else [Row((), lead.strip(), line)]
            rows[-1], waiting = _continued(rows[-1], breaks, [*waiting, *chunk]), []
    return rows[:-1] + [row._replace(problem=row.problem or next(iter(waiting), None)) for row in rows[-1:]]


def _with_left_sides(chunks: list[Chunk]) -> list[Chunk]:
    """A long left side may have a line of its own."""
    joined: list[Chunk] = []
    for breaks, chunk in chunks:
        last = joined[-1][1] if joined else []
        is_left = last and last[0].text not in _OPERATORS and not relations(last)
        if is_left and chunk[0].text == "=" and not (joined[1:] and joined[-2][1][-1].text in (*_OPERATORS, "=")):
            last += chunk
        else:
            joined.append((breaks, chunk))
    return joined


def _runs_on(rows: list[Row], chunk: Tokens) -> bool:
    """A line that opens with a sign, and closes with `= f(x)`, is no equation of its own."""
    return bool(rows) and chunk[0].text in "+*/" and bool(chunk[0].text)


def _is_list(row: Row, kinds: list[str]) -> bool:
    is_listed = re.fullmatch(r"[a-z]=[A-Za-z](,[A-Za-z])*", spelling(row.tokens))
    return row.tokens[-1].text in (r"\dots", *_OPERATORS, "=") or (
        kinds == [","] and (not row.relations or bool(is_listed))
    )


def _is_remark(chunk: Tokens, kinds: list[str]) -> bool:
    """An equation's number, or a word that labels it."""
    is_apart = r"\quad" in kinds or "&" in kinds
    return is_apart and bool(re.fullmatch(rf"\([A-Z]?[\d.]+[a-z]?\)|\(?({WORD}{{\w\w+}})+\)?", spelling(chunk)))


def _continued(row: Row, breaks: Tokens, chunk: Tokens) -> Row:
    kinds, last = {token.text for token in breaks}, row.tokens[-1].text if row.tokens else "="
    commas = [token for token in breaks if token.text == ","]
    is_joined = last in (*_OPERATORS, *RELATIONS) or chunk[0].text in (*_OPERATORS, *RELATIONS)
    is_clear = TEXT not in kinds and (is_joined or commas or kinds <= {"&"})
    if "\\\\" in kinds and last == chunk[0].text and last in ("+", "*", "="):  # repeated on the next line
        chunk = chunk[1:]
    elif "\\\\" in kinds and last == chunk[0].text == "-":  # a repeated sign, or two
        is_clear = False
    return row._replace(tokens=(*row.tokens, *commas, *chunk), problem=row.problem or (None if is_clear else chunk[0]))


def _flat(tokens: Tokens) -> list[Token]:
    """Environments only arrange the rows, but for a table that is a value."""
    flat: list[Token] = []
    for k, token in enumerate(tokens):
        before = next((t.text for t in reversed(flat) if t.text != r"\{"), "\\\\")
        if token.text in _LAYOUTS or (token.text in CASES and _is_system(token, before)):
            if flat and flat[-1].text == r"\{":
                flat.pop()
            apart = [] if before in RELATIONS else [Token("\\\\", token.at)]
            flat += [*apart, *_flat(token.args[0]), Token("\\\\", token.at)]
        elif token.text in CASES and flat and flat[-1].text == r"\{":
            flat[-1] = token._replace(text=CASES[0])
        elif not (token.text == r"\}" and k and tokens[k - 1].text.startswith(r"\begin")):
            flat.append(token)
    return flat


def _is_system(table: Token, before: str) -> bool:
    return before in (*_BREAKS, ":", ")") and any(token.text in ("=", *_LAYOUTS) for token in table.args[0])


def _chunks(tokens: list[Token]) -> Iterator[Chunk]:
    """What stands between breaks, with the breaks before it. Within brackets and beside a relation there are none."""
    breaks, chunk = list[Token](), list[Token]()
    for (token, depth), (after, _) in pairwise([*levels(tokens), (Token("\\\\", 0), 0)]):
        is_tab = token.text == "&" and (after.text in RELATIONS or (chunk and chunk[-1].text in RELATIONS))
        if is_tab or (depth and token.text in _BREAKS[:3]) or (token.text in (".", ":") and after.text in _BREAKS):
            continue
        if depth or token.text not in _BREAKS:
            chunk.append(token)
        elif chunk:
            yield breaks, chunk
            breaks, chunk = [token], []
        else:
            breaks.append(token)
    if chunk:
        yield breaks, chunk


def with_derivatives(tokens: Tokens, source: Source, is_left: bool) -> list[Token]:
    """With one form for every way of writing a derivative. On the right, only in t or tau is `d` no parameter."""
    found: list[Token] = []
    for k, token in enumerate(tokens):
        above, below = token.args if token.text == r"\frac" else ((), ())
        if token.text == r"\dot":
            found += _derivative(token, None, token.args[0])
        elif above and _is_differential(above[0]) and _is_clock(below, is_left):
            if len(below) > 2 or (len(above) > 1 and above[1].text == "^"):
                raise source.error(SECOND_DERIVATIVE, token.at)
            found += _derivative(token, below[1], above[1:])
        elif (
            token.text == "_" and found and found[-1].text == r"\partial" and spelling(token.args[0]) in ("t", r"\tau")
        ):
            found[-1:] = _derivative(token, token.args[0][0], ())
        elif is_left and token.text == "/" and _is_clock(tokens[k + 1 :], True) and any(map(_is_differential, found)):
            start = max(j for j, part in enumerate(found) if _is_differential(part))
            return found[:start] + _derivative(found[start], tokens[k + 2], found[start + 1 :])
        else:
            found.append(token)
    return found


def _is_differential(token: Token) -> bool:
    return said(token) in ("d", r"\partial")


def _is_clock(tokens: Tokens, is_left: bool) -> bool:
    is_one = len(tokens) == 2 or (len(tokens) == 3 and tokens[2].text == "^")
    if not is_one or not _is_differential(tokens[0]) or not re.fullmatch(r"\\?[A-Za-z]+", tokens[1].text):
        return False
    return is_left or tokens[0].text != "d" or tokens[1].text in ("t", r"\tau")


def _derivative(sign: Token, clock: Token | None, operand: Tokens) -> list[Token]:
    """Several letters there are one name."""
    count = next(
        (k for k, token in enumerate(operand) if not (len(token.text) == 1 and token.text.isalpha())), len(operand)
    )
    if count > 1:  # the word keeps its letters, which tells it from an upright one
        letters = Token(spelling(operand[:count]), operand[0].at), *operand[:count]
        operand = [Token(WORD, operand[0].at, args=(letters,)), *operand[count:]]
    start = Token(DERIVATIVE, sign.at, sign.spaced, ((clock,),) if clock else ())
    return [start, *operand, Token(END, sign.at)] if operand else [start]
