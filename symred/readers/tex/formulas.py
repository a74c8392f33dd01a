"""A formula in TeX as pieces of the model language. What it means is left to that language."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from symred import bounds
from symred.errors import ParseError
from symred.notation.statements import SECOND_DERIVATIVE, Piece
from symred.notation.vocabulary import ELEMENTARY, FUNCTIONS
from symred.readers.tex.layout import CALL, TEXT, WORD, said
from symred.readers.tex.names import Symbol, begins_symbol
from symred.readers.tex.ranges import Range, summation
from symred.readers.tex.references import Context, Reference
from symred.readers.tex.rows import (
    CASES,
    CLOSERS,
    COMPARISONS,
    DERIVATIVE,
    END,
    MATRICES,
    OPENERS,
    levels,
    relations,
    split,
    unbracketed,
    with_derivatives,
)
from symred.readers.tex.tokens import Stream, Token, Tokens, spelling

Text = list[Piece]
_FUNCTIONS = {name: name for name in FUNCTIONS if name not in ("sum", "prod", "cycle", "markov")} | {
    "sgn": "sign", "ceiling": "ceil", "arsinh": "asinh", "artanh": "atanh", "lg": "log10",
}  # fmt: skip
_FENCES = {
    "|": ("|", "abs"),
    r"\lvert": (r"\rvert", "abs"),
    r"\lfloor": (r"\rfloor", "floor"),
    r"\lceil": (r"\rceil", "ceil"),
}
_JOINTS = (TEXT, ",", r"\land", r"\lor")
_BRACKETS = [bracket for pair in zip(OPENERS, CLOSERS, strict=True) for bracket in pair]
_SPACE = "Partial differential equations are not supported. Write patches, as a family."
DERIVED = " '"  # the prime of a derivative, apart from those that were typed
_PI = "pi is read as the number. For a parameter, give it a value."
_REFUSED = {
    r"\partial": _SPACE, r"\nabla": _SPACE, r"\int": "Integrals, as in distributed delays, are not supported.",
    r"\ddot": SECOND_DERIVATIVE, r"\pm": "Choose one sign.",
    r"\mp": "Choose one sign.", r"\dots": "Terms that are left out cannot be read. Write them, or a \\sum.",
    ",": "This comma separates nothing. Write decimals with a point, as in 0.5.",
}  # fmt: skip
# Any other letter before a bracket is a factor.
_LIKE_FUNCTIONS = re.compile(r"(f|g|F|G|H|S|phi|varphi|Phi|psi|Psi|Theta)(_?\d+)?")


class Formulas:
    def __init__(self, context: Context) -> None:
        self.context, self.source = context, context.source
        self._depth = self._bars = self._within = 0

    def __call__(self, tokens: Tokens, at: int) -> Text:
        """`at` is where to point if there are no tokens."""
        self._depth += 1
        bounds.check("nesting", self._depth, f"Brackets are nested more than {self._depth - 1} deep")
        stream, bars, self._bars = Stream(with_derivatives(tokens, self.source, False), self.source, at), self._bars, 0
        text = self._sum(stream)
        if stream:
            raise self._unexpected(stream.peek())
        self._depth, self._bars = self._depth - 1, bars
        return text

    def condition(self, tokens: Tokens, at: int) -> Text:
        """Comparisons, joined by commas or by words."""
        text, joint = list[Piece](), ""
        for clause, end in zip(
            split(tokens, *_JOINTS), [*(t for t, d in levels(tokens) if not d and t.text in _JOINTS), None], strict=True
        ):
            if clause:
                text += [(joint if text else "", at), *self._comparison(clause, at)]
            if clause or joint != " or ":
                joint = " or " if end and said(end) in ("or", r"\lor") else " and "
        return text

    def _comparison(self, tokens: Tokens, at: int) -> Text:
        if (inner := unbracketed(tokens)) is not tokens:
            return [("(", at), *self.condition(inner, at), (")", at)]
        first, *others = split(tokens, "=", *COMPARISONS)
        signs = [{"=": "=="}.get(sign, sign) for sign in relations(tokens)]
        if not others or len(signs) != len(others):
            raise self.source.error("Expected a comparison here, such as a > b.", tokens[0].at)
        return self(first, at) + [
            p for sign, side in zip(signs, others, strict=True) for p in ((f" {sign} ", at), *self(side, at))
        ]

    def _unexpected(self, token: Token) -> ParseError:
        if not token.text:
            return self.source.error("The formula ends too early: a term is missing or incomplete.", token.at)
        if token.text == END:
            return self.source.error("Only the derivative of one name is read. Work this one out.", token.at)
        unknown = f"{token.text} is not read. Write it another way, or define it with \\newcommand."
        other = unknown if re.match(r"\\\w", token.text) else f"Unexpected {said(token)[:20]!r} in this formula."
        return self.source.error(_REFUSED.get(token.text, other), token.at)

    def _sum(self, stream: Stream) -> Text:
        text: Text = []
        while not text or stream.peek().text in ("+", "-"):
            while stream.peek().text in ("+", "-"):
                text.append((f" {stream.peek().text} ", stream.take().at))
            text += self._term(stream)
        return text

    def _term(self, stream: Stream) -> Text:
        """A bracket that holds a condition is 1 or 0, and where it is 0 the other factors need not exist."""
        text: Text = []
        tests: Text = []
        at, last, divisor = stream.peek().at, 0, ""
        while not (text or tests) or stream.peek().text in ("*", "/") or self._goes_on(stream.peek()):
            sign = stream.take().text if text and stream.peek().text in ("*", "/") else ""
            if sign != "/" and (test := self._indicator(stream)):
                tests += [(" and ", at), *test] if tests else test
                continue
            minus = [("-", stream.take().at)] if sign and stream.peek().text == "-" else []
            factor = self._factor(stream)
            if divisor and not sign:
                top, rest = _shown(text).removesuffix(f"/{divisor}"), _shown(factor)
                message = f"This could be {top}/({divisor}*{rest}) or ({top}/{divisor})*{rest}. Write it with \\frac."
                raise self.source.error(message, last)
            divisor, last = _shown(minus + factor) if sign == "/" else "", factor[0][1]
            text += [(sign or ("*" if text else ""), last), *minus, *factor]
        return [("(", at), *(text or [("1", at)]), (" if ", at), *tests, (" else 0)", at)] if tests else text

    def _goes_on(self, token: Token) -> bool:
        if token.text == "|":
            return not self._bars
        is_command = token.text[:1] == "\\" and token.text not in (*CLOSERS, *(pair[0] for pair in _FENCES.values()))
        return is_command or token.text in (*OPENERS, DERIVATIVE, ".") or begins_symbol(token) or token.text.isdigit()

    def _indicator(self, stream: Stream) -> Text:
        if stream.peek().text != "[":
            return []
        inside = stream.until(opening := stream.take(), "]", *_BRACKETS)
        if relations(inside):
            return [("(", opening.at), *self.condition(inside, opening.at), (")", opening.at)]
        stream.put([opening, *inside, opening._replace(text="]")])
        return []

    def _factor(self, stream: Stream) -> Text:
        text = self._atom(stream)
        while stream.peek().text in ("^", "!"):
            token = stream.take()
            text = self._raised(text, token.args[0]) if token.args else self._called("factorial", text)
        return text

    def _raised(self, base: Text, exponent: Tokens) -> Text:
        at = base[0][1]
        if any("^" in text for text, _ in base[1:]) and base[-1][0] == "))":  # a power of a power
            base = self._called("", base)
        if [said(token) for token in exponent] == ["T"]:  # which may transpose
            return [*base, ("^", at), *self(exponent, at)]
        return [*base, ("^((", exponent[0].at if exponent else at), *self(exponent, at), ("))", at)]

    def _called(self, name: str, inside: Text) -> Text:
        return [(f"{name}(", inside[0][1]), *inside, (")", inside[0][1])]

    def _atom(self, stream: Stream) -> Text:
        token = stream.peek()
        if token.text.isdigit() or token.text == ".":
            return self._number(stream)
        if name := self._function_name(stream):
            return self._function(name, token, stream)
        if token.text == DERIVATIVE:
            return self._derivative(stream)
        self._doubt_word(stream)
        if symbol := self.context.symbol(stream):
            return self._named(symbol, stream)
        stream.take()
        if token.text in OPENERS:
            return self._group(token, stream)
        if token.text in _FENCES:
            return self._fenced(token, stream)
        if token.text in (r"\sum", r"\prod"):
            return self._series(token, stream)
        if token.text == r"\partial" and (scripts := self._scripts(stream)):  # of a function, in one argument
            index, count = spelling(scripts.get("_", ())), spelling(scripts.get("^", ())) or "1"
            if re.fullmatch("[1-9] [1-9]", f"{index} {count}"):
                return [(f"∂{index} " * int(count), token.at), *self._atom(stream)]
        return self._construct(token)

    def _group(self, opening: Token, stream: Stream) -> Text:
        """A plus after it takes the positive part, and an index an entry of a product of matrices."""
        inside, script, at = self._bracketed(opening, stream), stream.peek(), opening.at
        if len(inside) == 1 and inside[0].text in MATRICES:
            return self._matrix(inside[0])
        if any(token.text == TEXT and said(token) == "if" and not depth for token, depth in levels(inside)):
            return self._cases(split(inside, ";"), at)
        text = self._called("", self(inside, at))
        if spelling([script]) in ("^{+}", "_{+}"):
            return self._called("max", [("0, ", stream.take().at), *text])
        if script.text != "_":
            return text
        if self.context.is_final and self.context.known.families.keys().isdisjoint(name for name, _ in text):
            raise self.source.error("A subscript after a bracket is read only as an entry of a vector.", script.at)
        return self._called("", text + self._member(Reference(at, "", self.context.indices_in(stream.take()))))

    def _construct(self, token: Token) -> Text:
        if token.text == r"\frac":
            above, below = (self(part, token.at) for part in token.args)
            is_sum = len([part for part in split(token.args[0], "+", "-") if part]) > 1
            return self._called(
                "", [*(self._called("", above) if is_sum else above), ("/", token.at), *self._called("", below)]
            )
        if token.text == r"\sqrt":
            with self._among_constants():
                inside, degree = self(token.args[0], token.at), token.args[1]
            root = [("^(1/", token.at), *self._called("", self(degree, token.at)), (")", token.at)] if degree else []
            return self._called("", self._called("", inside) + root) if root else self._called("sqrt", inside)
        if token.text in CASES[:3]:
            return self._cases(split(token.args[0], "\\\\"), token.at)
        if token.text in MATRICES:
            return self._matrix(token)
        raise self._unexpected(token)

    def _number(self, stream: Stream) -> Text:
        """Thousands may stand apart, as in 10\\,000."""
        digits = [stream.take()]
        while re.fullmatch(r"[\d.]", stream.peek().text) and (not stream.peek().spaced or _is_thousands(stream)):
            digits.append(stream.take())
        if stream.peek().text.isdigit() or not re.fullmatch(r"[0-9]*\.?[0-9]+", number := spelling(digits)):
            raise self.source.error("This is not one number. For a product write \\cdot.", digits[0].at)
        after = "".join(" " * stream.peek(k).spaced + stream.peek(k).text for k in range(5))
        if power := re.match(r"[eE]([-+]?\d+)", after):
            if power[0][0] in self.context.known.plain | self.context.states:
                readings = f"{number}*10^({power[1]}) or a product with the name {power[0][0]}"
                raise self.source.error(f"This could be {readings}. Write \\times 10^{{...}}, or spaces.", digits[0].at)
            number += "".join(stream.take().text for _ in power[0])
        return [(number, digits[0].at)]

    def _bracketed(self, opening: Token, stream: Stream) -> Tokens:
        return stream.until(opening, CLOSERS[OPENERS.index(opening.text)], *_BRACKETS)

    def _fenced(self, opening: Token, stream: Stream) -> Text:
        closing, name = _FENCES[opening.text]
        self._bars += 1
        bounds.check("nesting", self._bars, "Bars are nested too deeply")
        inside, self._bars = self._sum(stream), self._bars - 1
        if not stream.skip(closing):
            raise self.source.error(f"This '{opening.text}' is never closed.", opening.at)
        return self._called(name, inside)

    def _listed(self, tokens: Tokens, at: int) -> Text:
        return _with_commas((self(part, at) for part in split(tokens, ",", ";")), at)

    # Names

    def _doubt_word(self, stream: Stream) -> None:
        """Four small letters in a row, none of them a state, are seldom meant as a product."""
        at, text = stream.peek().at, self.source.text
        word = re.compile(r"(?<![A-Za-z\\])[a-z]{4,}").match(text, at)
        if word and stream.peek().text == text[at] and self.context.states.isdisjoint([*word[0], word[0]]):
            remedy = f"For one name write \\mathrm{{{word[0]}}}."
            self.context.facts.doubts.append((f"{word[0]} is read as the product {'*'.join(word[0])}. {remedy}", at))

    def _derivative(self, stream: Stream) -> Text:
        sign, is_bracketed = stream.take(), stream.skip("(")
        if (symbol := self.context.symbol(stream)) is None:
            raise self._unexpected(sign._replace(text=END))
        reference = self.context.reference(symbol, stream)
        if reference.upper or (is_bracketed and not stream.skip(")")):
            raise self._unexpected(sign._replace(text=END))
        stream.skip(END)
        self.context.skip_time(stream)
        return [*self._member(reference), (DERIVED, sign.at)]

    def _member(self, reference: Reference) -> Text:
        at = reference.at
        indices = _square((self(index, at) for index in reference.indices), at) if reference.indices else []
        return [(reference.name, at), *indices, (reference.after, at)]

    def _named(self, symbol: Symbol, stream: Stream) -> Text:
        if self.context.is_exponential(symbol):
            return self._called("exp", self(symbol.upper[0], symbol.at))
        if symbol.label == "pi" and not self._within:
            self.context.facts.doubts += [] if self.context.spellings("pi") else [(_PI, symbol.at)]
        reference = self.context.reference(symbol, stream)
        text, is_marked = self._member(reference), stream.skip(CALL) or symbol.is_operator
        if stream.peek().text == "(" and not reference.upper and reference.can_be_called:
            inside = self._bracketed(opening := stream.take(), stream)
            if self._is_call(reference, symbol, opening, inside, stream.peek()) or is_marked:
                self.context.facts.note_call(reference.name, spelling(inside), is_marked)
                return [*text, ("(", opening.at), *self._listed(inside, opening.at), (")", opening.at)]
            stream.put([opening, *inside, opening._replace(text=")")])
        self.context.facts.plain.add(reference.name)
        for exponent in reference.upper:
            if spelling(exponent) in self.context.states:
                self.context.facts.doubts.append(
                    (f"{spelling(exponent)} is read as a power. For a label, set it below.", symbol.at)
                )
            text = self._raised(text, exponent)
        return text

    def _is_call(self, reference: Reference, symbol: Symbol, opening: Token, inside: Tokens, after: Token) -> bool:
        """Or whether it is in doubt, which the language then says."""
        name, known = reference.name, self.context.known
        if name in self.context.functions or len(split(inside, ",", ";")) > 1:
            return True
        if after.text == "^" and (opening.spaced or any(token.text in ("^", "'") for token in inside)):  # as (T^*)^2
            return False
        if self.context.is_one_name(inside) or re.fullmatch(
            r"\\(var)?epsilon(t|\\tau)|t/\\(var)?epsilon", spelling(inside)
        ):
            return True
        is_word = symbol.is_upright and not symbol.lower
        return not opening.spaced and (name in known.calls or is_word or bool(_LIKE_FUNCTIONS.fullmatch(name)))

    # Functions and sums

    def _function_name(self, stream: Stream) -> str:
        """Takes it from the stream. `exp(` counts without its backslash."""
        token = stream.peek()
        name = (
            said(token) if token.text == WORD else token.text[1:] if token.text[:1] == "\\" and not token.args else ""
        )
        if name in _FUNCTIONS and not (
            token.text == WORD and name in self.context.spellings.declared - set(ELEMENTARY)
        ):
            return _FUNCTIONS[name] if stream.take() else ""
        run = re.match(
            r"(exp|ln|log|sqrt|sinh?|cosh?|tanh?)(\(|\[|\\\{)", "".join(stream.peek(k).text for k in range(5))
        )
        return "".join(stream.take().text for _ in run[1]) if run else ""

    def _function(self, name: str, token: Token, stream: Stream) -> Text:
        scripts = self._scripts(stream)
        stream.skip(CALL)
        with self._among_constants():
            is_bracketed = stream.peek().text in OPENERS
            inside = (
                self._listed(self._bracketed(stream.take(), stream), token.at)
                if is_bracketed
                else self._operand(name, stream)
            )
        if spelling(scripts.get("^", ())) == "-1":
            raise self.source.error(
                f"This could be 1/{name} or its inverse function. Write the one that you mean.", token.at
            )
        text = self._called(name, inside)
        if "_" in scripts and name != "log":
            raise self.source.error(f"{name} takes no subscript. Write out its arguments.", token.at)
        if "_" in scripts:
            text = self._called("", [*text, ("/", token.at), *self._called("log", self(scripts["_"], token.at))])
        return self._raised(text, scripts["^"]) if "^" in scripts else text

    def _operand(self, name: str, stream: Stream) -> Text:
        """Without brackets it is one factor, or several that end in time, as in `\\sin \\omega t`."""
        factors = [self._factor(stream)]
        while self._goes_on(stream.peek()) and stream.peek().text[1:] not in _FUNCTIONS and factors[-1][0][0] != "t":
            factors.append(self._factor(stream))
        first, *rest = map(_shown, factors)
        if (rest and rest[-1] != "t") or stream.peek().text == "/":
            more = "*" + "*".join(rest) if rest else "/..."
            message = f"This could be {name}({first}){more} or {name}({first}{more}). Write its brackets."
            raise self.source.error(message, factors[0][0][1])
        return [piece for factor in factors for piece in (("*", factor[0][1]), *factor)][1:]

    @contextmanager
    def _among_constants(self) -> Iterator[None]:
        """Within a function, where pi is the number."""
        self._within += 1
        bounds.check("nesting", self._within, "Functions are nested too deeply")
        yield
        self._within -= 1

    def _scripts(self, stream: Stream) -> dict[str, Tokens]:
        scripts: dict[str, Tokens] = {}
        while stream.peek().text in {"_", "^"} - set(scripts):
            token = stream.take()
            scripts[token.text] = token.args[0]
        return scripts

    def _series(self, sign: Token, stream: Stream) -> Text:
        """It runs to the end of its term."""
        scripts = self._scripts(stream)
        if (limits := summation(scripts.get("_", ()), scripts.get("^", ()))) is None:
            raise self.source.error(f"Write the limits of this as in {sign.text}_{{j=1}}^{{n}}.", sign.at)
        ranges = {letter: span or self.context.range_of(letter, sign.at) for letter, span in limits.ranges.items()}
        loops = self.loops(ranges, sign.at)
        with self.context.binding(ranges):
            tests = [piece for test in limits.tests for piece in ((" and ", sign.at), *self.condition(test, sign.at))]
            body = self._term(stream)
        condition = [(" if ", sign.at), *tests[1:]] if tests else []
        return self._called(sign.text[1:], body + loops + condition)

    def loops(self, ranges: dict[str, Range], at: int) -> Text:
        text: Text = []
        for letter, (first, last) in ranges.items():
            text += [(f" for {letter} in ", at), *self(first, at), ("..", at), *self(last, at)]
        return text

    def _cases(self, lines: list[list[Token]], at: int) -> Text:
        text, last = [("(", at)], [("undefined", at)]
        for line in filter(None, lines):
            value, *rest = (_trimmed(cell) for cell in split(line, "&", r"\quad") if _trimmed(cell))
            if not rest:
                cut = next((k for k, token in enumerate(value) if token.text == TEXT), len(value))
                value, rest = _trimmed(value[:cut]), [value[cut:]]
            test = [token for cell in rest for token in cell]
            if all(token.text in (TEXT, WORD) for token in test) and re.search("other|else", spelling(test)):
                last = self(value, at)
            elif test and not all(token.text == TEXT for token in test):
                text += [
                    *self(value, at),
                    (" if ", at),
                    *self.condition(test, at),
                    (" else ", at),
                ]
            else:
                raise self.source.error("This case needs a condition, or \\text{otherwise}.", line[0].at)
        return [*text, *last, (")", at)]

    def _matrix(self, table: Token) -> Text:
        at = table.at
        rows = [[self(cell, at) for cell in split(line, "&")] for line in split(table.args[0], "\\\\") if line]
        is_column = all(len(row) == 1 for row in rows)
        return _square((row[0] if is_column else _square(row, at) for row in rows), at)


def _with_commas(items: Iterable[Text], at: int) -> Text:
    return [piece for item in items for piece in ((", ", at), *item)][1:]


def _square(items: Iterable[Text], at: int) -> Text:
    return [("[", at), *_with_commas(items, at), ("]", at)]


def _is_thousands(stream: Stream) -> bool:
    return [stream.peek(k).text.isdigit() and (not k or not stream.peek(k).spaced) for k in range(4)] == [1, 1, 1, 0]


def _shown(text: Text) -> str:
    return "".join(piece for piece, _ in text)


def _trimmed(tokens: Tokens) -> Tokens:
    return _trimmed(tokens[:-1]) if tokens and tokens[-1].text in (",", ".", ";") else tokens
