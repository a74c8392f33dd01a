"""What a symbol stands for in one system: a name, a member of a family, a state at some step, or a power."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from symred import bounds
from symred.errors import ParseError
from symred.notation.marks import protected
from symred.notation.statements import Source
from symred.printing.names import unmarked
from symred.readers.tex.layout import WORD, said
from symred.readers.tex.names import Spellings, Symbol, begins_symbol, label_of, read_symbol
from symred.readers.tex.ranges import Range, is_letter
from symred.readers.tex.rows import END, split, unbracketed
from symred.readers.tex.tokens import Stream, Token, Tokens, spelling

STEP = re.compile(r"([a-z]|\\tau)([-+]\d{1,9})?")
_WORDS = "in out on off max min tot cat eff ext int eq ss crit opt app init inf".split()  # as scripts, in any type


class Reference(NamedTuple):
    at: int
    name: str
    indices: tuple[Tokens, ...] = ()
    after: str = ""  # its primes, or its step
    upper: tuple[Tokens, ...] = ()  # exponents
    can_be_called: bool = False


@dataclass
class Facts:
    """What some formulas show of their names."""

    used: set[str] = field(default_factory=set)
    plain: set[str] = field(default_factory=set)
    calls: dict[str, set[str]] = field(default_factory=dict)  # the arguments of each
    functions: set[str] = field(default_factory=set)  # marked as such
    families: dict[str, int] = field(default_factory=dict)  # the number of indices of each
    doubts: list[tuple[str, int]] = field(default_factory=list)  # warnings, with their places

    def note_call(self, name: str, arguments: str, is_marked: bool) -> None:
        self.calls.setdefault(name, set()).add(arguments)
        self.functions |= {name} if is_marked else set()


@dataclass
class Context:
    source: Source
    spellings: Spellings
    clock: str = "t"  # as TeX has it
    is_map: bool = False  # with the step in its states, as in x_n
    states: set[str] = field(default_factory=set)  # the stems with their labels, but for indices
    words: set[str] = field(default_factory=set)  # names of several italic letters
    labels: set[str] = field(default_factory=set)  # superscripts that are no powers
    numbered: set[str] = field(default_factory=set)  # stems with a 1 above, whose other digits there are labels too
    indexed: set[str] = field(default_factory=set)  # the states that are families, whose bare name is another thing
    has_zero: bool = False  # whether a family has a member 0 outside its range
    has_concentrations: bool = False  # whether [ab] is a name, as [AB] always is
    ranges: dict[str, Range] = field(default_factory=dict)  # of the index letters
    summed: set[str] = field(default_factory=set)
    partners: dict[str, str] = field(default_factory=dict)  # j, as the other of two patches than i
    functions: set[str] = field(default_factory=set)
    timeless: set[str] = field(default_factory=set)  # abbreviations that are written with (t)
    known: Facts = field(default_factory=Facts)  # from an earlier reading of the whole system
    facts: Facts = field(default_factory=Facts)
    bound: tuple[str, ...] = ()
    is_final: bool = False  # whether that reading is done

    @contextmanager
    def binding(self, letters: Iterable[str]) -> Iterator[None]:
        outer, self.bound = self.bound, (*self.bound, *letters)
        try:
            bounds.check("nesting", len(self.bound), "Sums are nested too deeply")
            yield
        finally:
            self.bound = outer

    def range_of(self, letter: str, at: int) -> Range:
        """Its own, or else the only one that the system has."""
        others = {span.text: span for span in self.ranges.values()}
        if letter not in self.ranges and len(others) != 1:
            raise self.no_range(letter, at)
        return self.ranges.get(letter) or next(iter(others.values()))

    def no_range(self, letter: str, at: int) -> ParseError:
        return self.source.error(f"The range of {letter} is not given. Add `{letter} = 1, \\dots, n`.", at)

    def symbol(self, stream: Stream) -> Symbol | None:
        """Takes it from the stream, if one is next."""
        if stream.peek().text == "[" and (self.has_concentrations or said(stream.peek(1))[:1].isupper()):
            opening, inside = stream.take(), stream.until(Token("[", stream.peek().at), "]")
            if name := concentration(inside):
                stream.put([Token(WORD, opening.at, args=((Token(name, opening.at),),))])
                return read_symbol(stream)._replace(is_upright=False)
            stream.put([opening, *inside, opening._replace(text="]")])
        if stream.peek().text == r"\Delta" and is_letter([stream.peek(1)]) and not self.spellings("Delta"):
            if stream.peek(1).text in self.states:
                raise self.source.error(
                    "This could be a difference, a Laplacian or a product. Write it out.", stream.peek().at
                )
            delta, letter = stream.take(), stream.take()
            stream.put([Token(WORD, delta.at, args=((Token(f"Delta_{letter.text}", delta.at),),))])
            return read_symbol(stream)._replace(is_upright=False)
        first = stream.peek()
        symbol = read_symbol(stream, self.words) if begins_symbol(first) else None
        if symbol and first.text != WORD and symbol.stem in self.words and self.states.issuperset(symbol.stem):
            readings = f"the state {symbol.stem} or the product {'*'.join(symbol.stem)}"
            raise self.source.error(f"This could be {readings}. Write \\mathrm{{{symbol.stem}}}, or \\cdot.", first.at)
        return symbol

    def is_one_name(self, tokens: Tokens) -> bool:
        stream = Stream(tokens, self.source)
        if (symbol := self.symbol(stream)) is None:
            return False
        self.skip_time(stream)
        return not stream and all(self._is_label(symbol, part) for part in symbol.upper)

    def is_exponential(self, symbol: Symbol) -> bool:
        if symbol.label != "e" or len(symbol.upper) != 1:
            return False
        is_name = "e" in self.known.plain or "e" in self.states or "e" in self.spellings.declared
        if symbol.is_upright or not is_name:
            return True
        if not spelling(symbol.upper[0]).isdigit():
            remedy = "Write \\exp or \\mathrm{e} for the function, or (e) for the name."
            raise self.source.error(
                f"This could be the exponential function or a power of the name e. {remedy}", symbol.at
            )
        return False

    def skip_time(self, stream: Stream) -> bool:
        is_there = [stream.peek(k).text for k in range(3)] == ["(", self.clock, ")"]
        return is_there and all(stream.take() for _ in range(3))

    def reference(self, symbol: Symbol, stream: Stream) -> Reference:
        if symbol.label in self.bound or symbol.label in self.partners:
            return Reference(symbol.at, self.partners.get(symbol.label, symbol.label), upper=symbol.upper)
        symbol, indices, step = self._parts(symbol, stream)
        is_state, upper = self._is_state(symbol, indices), symbol.upper
        name, primes = self._name(symbol, bool(indices)), "" if indices and not is_state else "'" * symbol.primes
        self.facts.used.add(name + primes * (not is_state))
        if is_state or name in self.timeless:
            self._check_delay(symbol, stream)
            is_closed = stream.peek().text != END and self.skip_time(stream)
            while is_closed and stream.peek().text == "^":
                upper += stream.take().args[:1]
        is_free = not (is_state or name in (*self.timeless, "t", "pi") or step)
        return Reference(symbol.at, name, indices, primes + step, upper, is_free)

    def _parts(self, symbol: Symbol, stream: Stream) -> tuple[Symbol, tuple[Tokens, ...], str]:
        """The symbol with only its labels below and its exponents above; its indices; and its step."""
        symbol, step = self._without_step(symbol, stream)
        labels = [part for part in symbol.upper if self._is_label(symbol, part)]
        upper = tuple(part for part in symbol.upper if part not in labels)
        return *self._without_indices(symbol._replace(lower=(*symbol.lower, *labels), upper=upper)), step

    def _alone(self, symbol: Symbol) -> tuple[Symbol, tuple[Tokens, ...], str]:
        """The parts of a left side, in which every index is free."""
        with self.binding(self.ranges):
            return self._parts(symbol, Stream((), self.source))

    def is_state(self, symbol: Symbol) -> bool:
        return self._is_state(*self._alone(symbol)[:2])

    def _is_state(self, symbol: Symbol, indices: tuple[Tokens, ...]) -> bool:
        return symbol.label in self.states and bool(indices or symbol.label not in self.indexed)

    def declare(self, state: Symbol) -> None:
        plain, indices, _ = self._alone(state)
        self.states.add(plain.label)
        if indices:
            self.indexed.add(plain.label)
            self.known.families[self.spellings(plain.label) or plain.label] = len(indices)

    def name_of(self, symbol: Symbol) -> str:
        """Of a left side; empty for a power."""
        plain, indices, _ = self._alone(symbol)
        primes = "" if indices or self.is_state(symbol) else "'" * symbol.primes
        return "" if plain.upper else self._name(plain, bool(indices)) + primes

    def _name(self, symbol: Symbol, is_family: bool) -> str:
        label, is_state = symbol.label, symbol.label in self.states
        if label == label_of([Token(self.clock, 0)]) and not self.is_map:
            return "t"
        if label == "t" and self.clock != "t" and not self.is_map:
            remedy = "Write every equation in one time; in fast time, slow time is eps times that."
            raise self.source.error(f"The derivatives are in {self.clock}, but this is t. {remedy}", symbol.at)
        if not re.fullmatch(r"[^\W\d]\w*[-+*]*", label):
            raise self.source.error("This script cannot be read as part of a name.", symbol.at)
        spelt = self.spellings(label + "'" * symbol.primes) or self.spellings(label)
        name = label if symbol.is_exact else spelt.rstrip("'") if spelt else label
        if is_family:
            return unmarked(name + "'" * symbol.primes * (not is_state))
        return protected(name) if spelt or is_state else unmarked(name)

    def _is_label(self, symbol: Symbol, upper: Tokens) -> bool:
        """A word, a number that is no power, or what a left side has there."""
        text, is_bracketed = label_of(upper), unbracketed(upper) is not upper
        if text.isdigit():
            return is_bracketed or text == "0" or symbol.stem in self.numbered
        is_word = text in _WORDS or (len(upper) == 1 and upper[0].text == WORD and text != "T")
        return (
            text in self.labels
            or (is_bracketed and text in self.bound)
            or (is_word and text not in self.spellings.declared)
        )

    def _without_step(self, symbol: Symbol, stream: Stream) -> tuple[Symbol, str]:
        """The symbol, and its step as the language prints it."""
        if not self.is_map:
            return symbol, ""
        for script in (*symbol.lower[::-1], *symbol.upper):
            if step := self._step(unbracketed(script)):
                return symbol.without(script), step
        for count in (1, 3, 4):
            inside = [stream.peek(k) for k in range(1, count + 1)]
            if (stream.peek().text, stream.peek(count + 1).text) == ("(", ")") and (step := self._step(inside)):
                _ = [stream.take() for _ in range(count + 2)]
                return symbol, step
        return symbol, ""

    def _step(self, tokens: Tokens) -> str:
        found = STEP.fullmatch(spelling(tokens))
        return f"({found[0]})".replace("\\tau", "τ") if found and found[1] == self.clock else ""

    def _check_delay(self, symbol: Symbol, stream: Stream) -> None:
        if [stream.peek(k).text for k in range(3)] in (["(", self.clock, sign] for sign in "+-"):
            remedy = "Use a chain of intermediate states."
            raise self.source.error(
                f"{symbol.label} is taken at another time. Delays are not supported. {remedy}", symbol.at
            )

    def _without_indices(self, symbol: Symbol) -> tuple[Symbol, tuple[Tokens, ...]]:
        parts = [piece for part in symbol.lower for piece in self._pieces(part)]
        indices = [part for part in parts if self._is_index(part)]
        if indices:  # then numbers are indices too
            indices = [part for part in parts if self._is_index(part) or spelling(part).isdigit()]
        elif (count := self.known.families.get(self.spellings(symbol.stem) or symbol.stem)) and not symbol.mark:
            indices = parts = self._fixed(symbol, count)
        rest = symbol._replace(lower=tuple(part for part in parts if all(part is not index for index in indices)))
        if not indices:
            return symbol, ()
        self.facts.families[self.spellings(rest.label) or rest.label] = len(indices)
        return rest, tuple(indices)

    def indices_in(self, script: Token) -> tuple[Tokens, ...]:
        parts = [piece for part in split(script.args[0], ",") for piece in self._pieces(part)]
        if not all(self._is_index(part) or spelling(part).isdigit() for part in parts):
            raise self.source.error("After a bracket, a subscript can only be an index.", script.at)
        return tuple(parts)

    def _is_index(self, part: Tokens) -> bool:
        letters = {token.text for token in part if token.text.isalpha()}
        return not letters.isdisjoint([*self.bound, *self.partners]) and (
            len(part) == 1 or not spelling(part).isalnum()
        )

    def _pieces(self, part: Tokens) -> list[Tokens]:
        """`ij` is two indices, and `Hi` a label and an index."""
        part = unbracketed(part)
        others = [token.text for token in part if not self._is_index([token])]
        is_word = others and (spelling(part) in _WORDS or len([text for text in others if text.islower()]) > 1)
        is_apart = all(token.text.isalnum() for token in part) and len(others) < len(part) and not is_word
        return [[token] for token in part] if is_apart else [part]

    def _fixed(self, symbol: Symbol, count: int) -> list[Tokens]:
        """The indices of one member, as in x_1, m_{12} or x_n; none if its subscript is a label."""
        parts: list[Tokens] = [[t] for t in symbol.lower[0]] if len(symbol.lower) == 1 < count else list(symbol.lower)
        ends = {token.text for span in self.ranges.values() for token in span.last} | {"+", "-"}
        starts = {span.text[0] for span in self.ranges.values()} | ({"0"} if self.has_zero else set())
        if stray := [part for part in parts if spelling(part) in self.summed]:
            message = (
                f"The index {spelling(stray[0])} has no range here. A sum ends with its term: bracket what it holds."
            )
            raise self.source.error(message, symbol.at)
        is_fixed = all(
            all(t.text.isdigit() or t.text in ends for t in part) and spelling(part) not in {"0", "+", "-"} - starts
            for part in parts
        )
        return parts if is_fixed and len(parts) == count else []


def concentration(tokens: Tokens) -> str:
    """The name that square brackets hold, as in [ES] or [Ca^{2+}]; empty if they hold a formula."""
    if (
        not tokens
        or not begins_symbol(tokens[0])
        or not all(t.text in "_^" or t.text.isalnum() or begins_symbol(t) for t in tokens)
    ):
        return ""
    marks = [spelling(token.args[0]) for token in tokens if token.text == "^"]
    if not all(re.fullmatch(r"\*|[2-9]?[-+]+", mark) for mark in marks) or len(marks) > 1:
        return ""
    stem = label_of([token for token in tokens if token.text != "^"])
    return (re.sub(r"_(?=\d)", "", stem) if len(stem) > 3 or marks else stem) + "".join(marks)
