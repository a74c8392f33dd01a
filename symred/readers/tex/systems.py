"""The systems of equations in a text, and the choice of one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from symred.errors import ModelError, ParseError
from symred.notation.statements import SECOND_DERIVATIVE, Source
from symred.printing.names import listing
from symred.readers.formats import Choice
from symred.readers.tex.document import Display, Document
from symred.readers.tex.layout import TEXT, VERBATIM, WORD, Layout, said
from symred.readers.tex.names import Symbol, begins_symbol, label_of, read_symbol
from symred.readers.tex.references import STEP, concentration
from symred.readers.tex.rows import DERIVATIVE, Row, rows_of, unbracketed
from symred.readers.tex.tokens import Stream, Token, Tokens, spelling
from symred.readers.tex.unfolding import unfolded

_JOINING = frozenset("and with together coupled while where to".split())


class Head(NamedTuple):
    """The state on the left of an equation."""

    symbol: Symbol  # without its step
    kind: str  # "rate", "step", or "next" for a superscript plus
    clock: str = ""
    is_concentration: bool = False
    is_italic_word: bool = False


@dataclass(eq=False)
class Block:
    """A display, read as far as its rows. That need succeed only if it is part of the model."""

    display: Display
    rows: list[Row]
    heads: list[Head | None]  # of each row
    problem: ParseError | None = None

    @property
    def states(self) -> list[str]:
        return [identity(head.symbol) for head in self.heads if head]

    @cached_property
    def stems(self) -> set[str]:
        return {label_of([token]) for row in self.rows for token in every(row.tokens) if begins_symbol(token)}


def identity(symbol: Symbol) -> str:
    return "_".join([symbol.label, *map(label_of, symbol.upper)])


def every(tokens: Tokens) -> Iterator[Token]:
    for token in tokens:
        yield token
        for argument in () if token.text in (WORD, TEXT, VERBATIM) else token.args:
            yield from every(argument)


def block_of(display: Display, source: Source) -> Block:
    try:
        rows = unfolded(rows_of(Layout(source)(display.tokens)), source)
        return Block(display, rows, [_head(row, source) for row in rows])
    except ParseError as problem:
        return Block(display, [], [], problem)


def _head(row: Row, source: Source) -> Head | None:
    left, *right = row.sides
    if not right or row.relations[0] != "=":
        return None
    if any(token.text == r"\ddot" for token in left):
        raise source.error(SECOND_DERIVATIVE, left[0].at)
    if (
        left
        and said(left[0]) == "d"
        and any(said(a) + b.text == "dt" for a, b in zip(right[0], right[0][1:], strict=False))
    ):
        raise source.error(
            "This is an equation in differentials. Noise is not supported; write dx/dt = ....", left[0].at
        )
    stream, heads = Stream(left, source), []
    while stream:
        sign = stream.take() if stream.peek().text == DERIVATIVE else None
        _ = sign and stream.skip("(")
        first = stream.peek()
        if symbol := _symbol(stream):
            is_word = first.text == WORD and len(first.args[0]) > 1
            if sign or symbol.primes:
                heads.append(
                    Head(
                        symbol, "rate", spelling(sign.args[0]) if sign and sign.args else "", first.text == "[", is_word
                    )
                )
                if sign:
                    return heads[-1]
            elif first is left[0] and (head := _step(symbol, stream, right[-1])):
                return head
        elif sign:
            raise source.error("Only the derivative of one name is read. Work this one out.", sign.at)
        else:
            stream.take()
    is_function = "(" in spelling(left) and not re.search(r"\((t|\\tau)\)", spelling(left))
    is_value = heads and re.fullmatch(r"[\d.]+", spelling(right[0])) and _is_factor(heads[-1].symbol, source)
    return heads[-1] if heads and not is_function and not is_value else None


def _is_factor(primed: Symbol, source: Source) -> bool:
    """Whether the text also has it where no derivative stands, as it has the k' of `k' = 2`."""
    typed = re.match(r"[^'=\n]{1,30}'+", source.text[primed.at : primed.at + 40])
    return bool(typed and re.search(rf"=[^=$\n]*?{re.escape(typed[0])}(?!\s*(\(\w+\))?[\s&]*[=$])", source.text))


def _symbol(stream: Stream) -> Symbol | None:
    if stream.peek().text == "[":
        inside = stream.until(opening := stream.take(), "]")
        name = concentration(inside)
        stream.put(
            [Token(WORD, opening.at, args=((Token(name, opening.at),),))]
            if name
            else [opening._replace(text="("), *inside]
        )
    return read_symbol(stream) if begins_symbol(stream.peek()) else None


def _step(symbol: Symbol, stream: Stream, right: Tokens) -> Head | None:
    """x_{n+1}, x^{(n+1)}, x(t+1) or x^+; or x_n, if the step before it stands on the right."""
    rest = [stream.peek(k) for k in range(6) if stream.peek(k).text]
    if symbol.mark == "+" and not rest:
        return Head(symbol._replace(mark=""), "next")
    for script in [rest] if rest else [*symbol.lower[-1:], *symbol.upper]:
        inside = unbracketed(script)
        if (found := STEP.fullmatch(spelling(inside))) and not (rest and inside is script):
            looks_back = found[1] in "ntk" and re.search(rf"[{{(,]{found[1]}-1[}})]", spelling(right))
            if found[2].startswith("+") if found[2] else looks_back:
                return Head(symbol.without(script), "step", found[1])
    return None


def systems_in(blocks: list[Block], document: Document) -> list[list[Block]]:
    systems: list[list[Block]] = []
    for before, block in pairwise([None, *blocks]):
        if block and (block.states or _looks_dynamic(block)):
            if systems and _joins(block, systems[-1], before is systems[-1][-1], document):
                systems[-1].append(block)
            else:
                systems.append([block])
    return systems


def _joins(block: Block, system: list[Block], is_next: bool, document: Document) -> bool:
    """With other states. In a paper it must follow with a mere "and", or be of the same kind and needed."""
    known = {(state, other.display.speed) for other in system for state in other.states}
    if not known.isdisjoint((state, block.display.speed) for state in block.states):
        return False
    if not document.is_paper or block.display.speed:
        return True
    words = document.words_between(system[-1].display, block.display)
    is_needed = any(head and head.symbol.stem in other.stems for head in block.heads for other in system)
    is_alike = len({head.kind for other in (block, *system) for head in other.heads if head}) == 1
    return is_next and words is not None and (_JOINING.issuperset(words) or (is_needed and is_alike))


def _looks_dynamic(block: Block) -> bool:
    """So that one which cannot be read is not passed over."""
    text = spelling(block.display.tokens)
    return block.problem is not None and bool(re.search(r"\\d?dot(?!s)|d\}?(t|\\tau)|[nt]\+1", text))


def chosen(systems: list[list[Block]], choice: Choice, source: Source) -> list[Block]:
    if choice is None and len(systems) <= 1:
        return systems[0] if systems else []
    blocks: list[Block] = []
    for wish in [choice] if choice is None or isinstance(choice, int | str) else choice:
        matches = [s for k, s in enumerate(systems, 1) if str(wish) in (str(k), *_labels(s))]
        if not matches:
            table = "\n".join(f"  {k}: {_summary(system, source)}" for k, system in enumerate(systems, 1))
            count = f"{len(systems)} system{'s' * (len(systems) != 1)}"
            lead = f"The text has {count}." if choice is None else f"There is no system {wish}: the text has {count}."
            raise ModelError(
                f"{lead} Choose by number or label, with system= or --system; several are joined.\n{table}"
            )
        blocks += [block for block in matches[0] if block not in blocks]
    return blocks


def _labels(system: list[Block]) -> list[str]:
    return [label for block in system for label in block.display.labels]


def _summary(system: list[Block], source: Source) -> str:
    states = listing(dict.fromkeys(state for block in system for state in block.states)) or "not readable"
    line = source.text.count("\n", 0, system[0].display.start) + 1
    return f"line {line}, {states}" + "".join(f" ({label})" for label in _labels(system)[:1])
