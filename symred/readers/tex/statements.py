"""The rows of displays as statements of the model language."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from symred.errors import ParseError, warn
from symred.notation.marks import protected
from symred.printing.names import spelled
from symred.readers.tex.document import Document
from symred.readers.tex.formulas import Formulas, Text
from symred.readers.tex.names import Spellings, Symbol, begins_symbol, label_of
from symred.readers.tex.ranges import Range, is_letter, ranges_in, summation
from symred.readers.tex.references import Context, Facts
from symred.readers.tex.rows import COMPARISONS, Row, split, unbracketed
from symred.readers.tex.systems import Block, Head, every
from symred.readers.tex.tokens import Stream, Token, Tokens, spelling

_NAME = r"[^\W\d]\w*(?:(?<=_)\{[^{}]*\})?"
_INDICES = "ijkl"  # the letters that a left side may use as an index without saying so
_CONDITIONAL = re.compile(r"\b(if|when|whenever|otherwise|else)\b")
_NUMBER = re.compile(r"(?:[-+*/^{}\d.]|\\frac)+")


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
    def key(self) -> tuple[object, ...]:
        return self.name, self.keyword == "init", spelling(self.left) if self.keyword in ("init", "param") else ""

    @property
    def is_value(self) -> bool:
        return self.keyword in ("param", "init")

    @property
    def spelling(self) -> str:
        return spelling(self.right)


class Translator:
    def __init__(self, document: Document, own: Sequence[Block], beside: Sequence[Block], given: Collection[str]) -> None:
        self.source, self.is_ours = document.source, bool(document.names)
        code = spelled("\n".join(text for text, _ in document.statements))
        names = re.findall(rf"(?<![\w.]){_NAME}(?:[-+*']+(?=\s*=(?!=)))?", code)
        self.stated = set(re.findall(rf"(?<![\w.])({_NAME}[-+*']*)\s*(?:\([^()]*\)\s*)?=(?!=)", code))
        self._mentioned = {protected(name) for name in (*names, *document.names)}
        spellings = Spellings([*names, *(name.partition("(")[0] for name in given)], document.names)
        self.context = self._context([head for block in own for head in block.heads if head], spellings)
        self.context.functions = set(re.findall(rf"(?:param|let|limit|,)\s*({_NAME})\([^()]*\)\s*=(?!=)", code))
        self.context.functions |= {n for line in re.findall(r"(?m)^\s*function\s(.*)", code) for n in re.findall(_NAME, line)}
        self._lists = {name: len(depth) for name, depth in re.findall(r"(\w+)\s*=\s*(\[+)", code)}
        self._find_ranges(own, beside)
        self.states = {line.name for block in own for line in self.lines(block, strictly=True) if line.head}

    def _context(self, heads: list[Head], spellings: Spellings) -> Context:
        timed = [head for head in heads if head.clock]
        if other := [head for head in timed if head.clock != timed[0].clock]:
            message = f"This is in {other[0].clock}, and an earlier equation in {timed[0].clock}. Write all in one time."
            raise self.source.error(message, other[0].symbol.at)
        context = Context(self.source, spellings, timed[0].clock if timed else "t", any(h.kind == "step" for h in heads))
        context.words = {head.symbol.stem for head in heads if head.is_word}
        context.labels = {label_of(part) for head in heads for part in head.symbol.upper if not spelling(part).isdigit()}
        context.has_concentrations = any(head.is_concentration for head in heads)
        self._symbols = [head.symbol for head in heads]
        return context

    def _find_ranges(self, own: Sequence[Block], beside: Sequence[Block]) -> None:
        """Each index has the range stated for it, or that of a sum over it or over the family that it indexes."""
        context, rows = self.context, [row for block in (*own, *beside) for row in block.rows]
        tokens = [token for block in (*own, *beside) for row in block.rows for token in every(row.tokens)]
        subscripts = {token.text for symbol in self._symbols for part in (*symbol.lower, *symbol.upper) for token in part}
        subscripts |= {t.text for b in own for r in b.rows for s in every(r.tokens) if s.text == "_" for t in s.args[0]}
        stated = {letter: span for row in reversed(rows) for letter, span in ranges_in(row.tokens).items()}
        sums: dict[str, Range | None] = {}
        for row in rows:
            for scripts in _limits(row.tokens):
                found = summation(scripts.get("_", ()), scripts.get("^", ()))
                sums |= {letter: sums.get(letter) or span for letter, span in (found.ranges if found else {}).items()}
        context.summed = set(sums)
        context.ranges = {letter: span for letter, span in sums.items() if span}
        context.ranges |= {letter: span for letter, span in stated.items() if letter in subscripts}
        indexed = {(a.text, t.text) for a, b in zip(tokens, tokens[1:], strict=False) if b.text == "_" for t in b.args[0]}
        for symbol in self._symbols:
            for letter in {token.text for part in symbol.lower for token in part} & set(_INDICES) - set(context.ranges):
                spans = [span for other, span in sums.items() if any(label_of([Token(s, 0)]) == symbol.stem and o == other for s, o in indexed)]
                if len({span and span.text for span in spans}) == 1 and spans[0]:
                    context.ranges[letter] = spans[0]
                elif sums:
                    raise self.source.error(f"The range of {letter} is not given. Add `{letter} = 1, \\dots, n`.", symbol.at)
        self._find_partners(rows)
        for symbol in self._symbols:
            with context.binding(context.ranges):
                context.states.add(context.stem_of(symbol))

    def _find_partners(self, rows: list[Row]) -> None:
        """With `i, j = 1, 2` and `j \\neq i`, j is the other one."""
        context, own = self.context, {token.text for symbol in self._symbols for part in symbol.lower for token in part}
        for pair in (split(row.tokens, "!=") for row in rows if row.relations == ["!="]):
            first, other = sorted((spelling(side) for side in pair), key=lambda letter: letter not in own)
            span = context.ranges.get(first)
            if span and span.text == ("1", "2") and other not in {*own, *context.summed} and all(map(is_letter, pair)):
                context.partners[other] = f"(3 - {first})"
                context.ranges.pop(other, None)

    def lines(self, block: Block, strictly: bool = False) -> list[Line]:
        """`strictly`, a row that cannot be read is an error; otherwise it is no part of the model."""
        if block.problem and strictly:
            raise block.problem
        found: list[Line] = []
        for row, head in zip(block.rows, block.heads, strict=True):
            with suppress(*(() if strictly else (ParseError,))):
                found += self._lines(block, row, head)
        return [line for line in found if not self._is_overridden(line)]

    def _is_overridden(self, line: Line) -> bool:
        return line.keyword != "" and line.name in {*self.stated, *map(protected, self.stated)}

    def _lines(self, block: Block, row: Row, head: Head | None) -> Iterator[Line]:
        at = row.tokens[0].at
        if row.problem:
            raise self.source.error("This could continue the formula before it, or stand alone. Write an operator.", row.problem.at)
        if _CONDITIONAL.search(row.lead) or (row.lead.endswith("for") and self._is_case(row)):
            raise self.source.error("Write a condition on an equation with `cases`, on its right side.", at)
        if ranges_in(row.tokens) and not head:
            return
        if row.relations[:1] != ["="]:
            yield from self._assumption(block, row)
            return
        *lefts, right = split(split(row.tokens, *COMPARISONS, r"\in", r"\ll", r"\approx")[0], "=")
        if not all(lefts):
            raise self.source.error("A side of this equation is missing.", at)
        ranges = {k: v for other in block.rows if other.line == row.line for k, v in ranges_in(other.tokens).items()}
        formulas = [side for side in (*lefts[1:], right) if not self._target(side)]
        if head and len(formulas) <= 1 and (formulas or not lefts[1:]):
            name = self.context.name_of(head.symbol)
            yield Line(block, "", name, lefts[0], (formulas or [right])[0], self._loops(lefts[0], ranges), head)
            return
        targets = [self._target(left) for left in lefts]
        if head or not targets[0]:
            remedy = "Keep one right side." if head else "For an unknown that it determines, add `solve x: ... = 0`."
            raise self.source.error(f"This is no rate, step or definition of one name. {remedy}", at)
        for left, target in zip(lefts, targets, strict=True):
            if target:
                keyword = target[1] or ("param" if _NUMBER.fullmatch(spelling(right)) else "let")
                left = left[:-3] if keyword == "init" and spelling(left).endswith("(0)") else left
                yield Line(block, keyword, target[0], left, right, self._loops(left, ranges))

    def _is_case(self, row: Row) -> bool:
        """A condition on the states, or on time other than that it is positive."""
        stems = {label_of([token]) for token in row.tokens if begins_symbol(token)}
        return not ranges_in(row.tokens) and bool(stems & {*self.context.states, "t"}) and not re.fullmatch(r"t>=?0", spelling(row.tokens))

    def _assumption(self, block: Block, row: Row) -> Iterator[Line]:
        """An inequality between parameters. Others, such as t > 0, only say where the model is meant."""
        stems = {label_of([token]) for token in every(row.tokens) if begins_symbol(token)}
        if stems & {*self.context.ranges} and not stems & set(self.context.partners) and row.relations and "_" not in spelling(row.tokens):
            raise self.source.error("Write a condition on an index as a range, or below a sum.", row.tokens[0].at)
        if not row.relations or row.relations[0] in (r"\to", r"\rightarrow", r"\mapsto", r"\approx", r"\sim"):
            raise self.source.error("This is no equation. Write x' = ..., or a map as x_{n+1} = ....", row.tokens[0].at)
        is_plain = all(sign in COMPARISONS[:4] for sign in row.relations) and len(split(row.tokens, ",")) == 1
        if is_plain and stems.isdisjoint([*self.context.states, *self.context.ranges, "t", self.context.clock]):
            yield Line(block, "assume", "", row.tokens, (), {})

    def _target(self, side: Tokens) -> tuple[str, str] | None:
        """The name that a side defines, if it is one with or without arguments; and "init" for a state at 0."""
        stream, context = Stream(side, self.source), self.context
        if (symbol := context.symbol(stream)) is None:
            return None
        rest = [stream.take() for _ in iter(stream.__bool__, False)]
        arguments = split(unbracketed(rest), ",", ";") if rest else []
        is_first = context.is_map and not rest and [spelling(part) for part in symbol.lower[-1:]] == ["0"]
        if is_first and context.is_state(start := symbol._replace(lower=symbol.lower[:-1])):
            return context.name_of(start), "init"
        if not (name := context.name_of(symbol)) or context.is_state(symbol):
            return (name, "init") if name and spelling(rest) == "(0)" else None
        is_call = unbracketed(rest) is not rest and all(map(context.is_one_name, arguments))
        return (name, "let" if rest else "") if not rest or is_call else None

    def _loops(self, left: Tokens, own: dict[str, Range]) -> dict[str, Range]:
        ranges = {**self.context.ranges, **{k: v for k, v in own.items() if k not in self.context.partners}}
        scripts = [t.text for script in every(left) if script.text in ("_", "^") for t in script.args[0]]
        return {letter: ranges[letter] for letter in scripts if letter in ranges}

    def used(self, lines: Iterable[Line]) -> set[str]:
        return self._facts(lines).used | self._mentioned

    def _facts(self, lines: Iterable[Line]) -> Facts:
        """From a first reading. What stops that is reported by the last."""
        context = replace(self.context, facts=Facts(families=dict(self._lists)))
        for line in lines:
            with suppress(ParseError):
                self._statement(line, context)
        return context.facts

    def translated(self, lines: list[Line]) -> Text:
        context, known = self.context, self._facts(lines)
        called = {line.name for line in lines if line.keyword == "let" and line.left[-1].text == ")"}
        context.timeless = {name for name in called if known.calls.get(name, set()) <= {context.clock}}
        context.functions |= called - context.timeless
        context.known, context.facts = known, Facts()
        text = [piece for line in lines for piece in (*self._statement(line, context), ("\n", line.at))]
        if context.facts.bare_pi and not self.is_ours and not context.spellings("pi"):
            warn(str(self.source.error("pi is read as the number. For a parameter, give it a value.", context.facts.bare_pi[0])))
        self._check_products(lines)
        return text + [(f"function {name}\n", 0) for name in sorted(context.facts.functions - context.functions)]

    def _check_products(self, lines: list[Line]) -> None:
        """A name with a value, such as Ca, that the formulas have only as a product of its letters."""
        for name in self.stated - self.context.facts.used - self.context.words:
            for tokens in (list(every(line.right)) for line in lines if len(name) > 1 and name.isalpha()):
                for k in (k for k in range(len(tokens)) if [t.text for t in tokens[k : k + len(name)]] == list(name)):
                    if not all(letter in self.stated or letter in self.states for letter in name):
                        message = f"This could be the name {name} or the product {'*'.join(name)}. Write \\mathrm{{{name}}}."
                        raise self.source.error(message, tokens[k].at)

    def _statement(self, line: Line, context: Context) -> Text:
        formulas, at = Formulas(context), line.at
        if line.keyword == "assume":
            return [("assume ", at), *formulas.condition(line.left, at)]
        loops = formulas.loops(line.ranges, at)
        with context.binding(line.ranges):
            is_next = line.head is not None and line.head.kind == "next"
            left = formulas(_without_mark(line) if is_next or line.keyword == "init" else line.left, at)
            right = formulas(line.right, at)
        keyword = line.keyword or line.block.display.speed
        return [(f"{keyword} " if keyword else "", at), *left, (" <- " if is_next else " = ", at), *right, *loops]


def _without_mark(line: Line) -> Tokens:
    """The state alone, without the plus of its next value or the 0 of its start."""
    last = line.left[-1]
    parts = split(last.args[0], ",") if last.text in ("_", "^") else [[]]
    if spelling(parts[-1]) != ("0" if line.keyword == "init" else "+") or (line.keyword == "init" and line.name.endswith("0")):
        return line.left
    return [*line.left[:-1], *([last._replace(args=(last.args[0][:-2],))] if parts[1:] else [])]


def _limits(tokens: Tokens) -> Iterator[dict[str, Tokens]]:
    """The scripts of each sum and product."""
    for k, token in enumerate(tokens):
        if token.text in (r"\sum", r"\prod"):
            yield {script.text: script.args[0] for script in tokens[k + 1 : k + 3] if script.text in ("_", "^")}
        for argument in token.args:
            yield from _limits(argument)
