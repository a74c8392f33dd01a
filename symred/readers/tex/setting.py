"""What must be known before a formula is read: the declared names, the time, the states and the indices."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from symred.notation.marks import protected
from symred.printing.names import spelled
from symred.readers.tex.document import Document
from symred.readers.tex.names import SYMBOLS, Spellings, Symbol, label_of
from symred.readers.tex.ranges import Range, is_letter, ranges_in, summation
from symred.readers.tex.references import Context
from symred.readers.tex.rows import END, Row, split
from symred.readers.tex.systems import Block, Head, every
from symred.readers.tex.tokens import Tokens, spelling

_NAME = r"(?<![\w.])[^\W\d]\w*"
_ASSIGNED = r"\s*=(?!=)"
_INDICES = frozenset("ijkl")  # the letters that a left side may use as an index without saying so


class Stated(NamedTuple):
    """The names in the statements of the model language. They are only looked over here, and parsed later."""

    mentioned: list[str]
    defined: set[str]
    functions: set[str]
    lists: dict[str, int]  # the depth of each

    @staticmethod
    def of(document: Document) -> Stated:
        code = spelled("\n".join(text for text, _ in document.statements))
        mentioned = re.findall(rf"{_NAME}(?:[-+*']+(?={_ASSIGNED}))?", code)
        defined = re.findall(
            rf"(?m)(?:(?:^|;)\s*(?:param|init|let|global)\s|[,;])\s*({_NAME}[-+*']*)(?:\([^()]*\))?{_ASSIGNED}", code
        )
        functions = re.findall(rf"({_NAME})\((?!0\))[^()]*\){_ASSIGNED}", code)
        functions += re.findall(_NAME, " ".join(re.findall(r"(?m)^\s*function\s(.*)", code)))
        lists = {name: len(depth) for name, depth in re.findall(rf"({_NAME}){_ASSIGNED}\s*(\[+)", code)}
        return Stated(mentioned, {*defined, *map(protected, defined)}, set(functions), lists)


def context_of(
    document: Document, stated: Stated, own: Sequence[Block], beside: Sequence[Block], given: Collection[str]
) -> Context:
    """`own` are the displays of the system, and `beside` what else may state a range."""
    heads = [head for block in own for head in block.heads if head]
    spellings = Spellings([*stated.mentioned, *(name.partition("(")[0] for name in given)], document.names)
    context = Context(document.source, spellings, _clock(document, heads), any(h.kind == "step" for h in heads))
    symbols = [head.symbol for head in heads]
    context.words = {head.symbol.stem for head in heads if head.is_italic_word}
    context.labels = {label_of(part) for symbol in symbols for part in symbol.upper if not spelling(part).isdigit()}
    context.has_concentrations = any(head.is_concentration for head in heads)
    context.functions = set(stated.functions)
    rows = [row for block in (*own, *beside) for row in block.rows]
    _find_ranges(context, symbols, [row for block in own for row in block.rows], rows)
    _find_partners(context, symbols, rows)
    context.numbered = {stem for row in rows for stem in _numbered(row.tokens)}
    for symbol in symbols:
        context.declare(symbol)
    edges = [re.fullmatch(r"(.+)_\{0\}", spelling(side)) for row in rows for side in row.sides[:-1]]
    context.has_zero = not context.is_map and any(
        edge and SYMBOLS.get(edge[1], edge[1]) in context.indexed for edge in edges
    )
    return context


def _clock(document: Document, heads: list[Head]) -> str:
    timed = [head for head in heads if head.clock]
    for head in (head for head in timed if head.clock != timed[0].clock):
        message = f"This is in {head.clock}, and an earlier equation in {timed[0].clock}. Write all in one time."
        raise document.source.error(message, head.symbol.at)
    return timed[0].clock if timed else "t"


def _find_ranges(context: Context, symbols: list[Symbol], own: list[Row], rows: list[Row]) -> None:
    """An index has the range stated for it, or that of a sum over it, or that of the sums over its family."""
    sums: dict[str, Range | None] = {}
    for scripts in (scripts for row in rows for scripts in _limits(row.tokens)):
        found = summation(scripts.get("_", ()), scripts.get("^", ()))
        sums |= {letter: sums.get(letter) or span for letter, span in (found.ranges if found else {}).items()}
    in_use = {letter for row in own for _, letter in _scripts(row.tokens)}
    stated = {letter: span for row in reversed(rows) for letter, span in ranges_in(row.tokens).items()}
    context.summed = set(sums)
    context.ranges = {letter: span for letter, span in sums.items() if span}
    context.ranges |= {letter: span for letter, span in stated.items() if letter in in_use}
    indexed = {pair for row in rows for pair in _scripts(row.tokens)}
    for symbol in symbols if sums else ():
        spans = {span.text: span for letter, span in sums.items() if span and (symbol.stem, letter) in indexed}
        for letter in _letters(symbol) & _INDICES - set(context.ranges):
            if len(spans) != 1:
                raise context.no_range(letter, symbol.at)
            (context.ranges[letter],) = spans.values()


def _find_partners(context: Context, symbols: list[Symbol], rows: list[Row]) -> None:
    """With `i, j = 1, 2` and `j \\neq i`, j is the other one."""
    own = set().union(*map(_letters, symbols))
    for pair in (split(row.tokens, "!=") for row in rows if row.relations == ["!="]):
        first, other = sorted(map(spelling, pair), key=lambda letter: letter not in own)
        span = context.ranges.get(first)
        if span and span.text == ("1", "2") and other not in {*own, *context.summed} and all(map(is_letter, pair)):
            context.partners[other] = f"(3 - {first})"
            context.ranges.pop(other, None)


def _letters(symbol: Symbol) -> set[str]:
    return {token.text for part in symbol.lower for token in part}


def _scripts(tokens: Tokens) -> Iterator[tuple[str, str]]:
    """Each token in a script, after the stem that it stands on."""
    for stem, script in pairwise(every(tokens)):
        if script.text in ("_", "^"):
            yield from ((label_of([stem]), token.text) for token in script.args[0])


def _numbered(tokens: Tokens) -> Iterator[str]:
    """The stems that have a 1 above them, which nobody means as a power."""
    stem = ""
    for token in tokens:
        if token.text == "^" and spelling(token.args[0]) == "1":
            yield stem
        stem = stem if token.text in ("_", "^", END) else label_of([token])
        for argument in token.args if token.text == r"\frac" else ():
            yield from _numbered(argument)


def _limits(tokens: Tokens) -> Iterator[dict[str, Tokens]]:
    """The scripts of each sum and product."""
    for k, token in enumerate(tokens):
        if token.text in (r"\sum", r"\prod"):
            yield {script.text: script.args[0] for script in tokens[k + 1 : k + 3] if script.text in ("_", "^")}
        for argument in token.args:
            yield from _limits(argument)
