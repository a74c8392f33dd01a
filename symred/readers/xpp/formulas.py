"""A formula of XPPAUT, spelled in the model language."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from itertools import accumulate
from typing import Protocol

from lark import Lark, Token, UnexpectedInput, UnexpectedToken

from symred import bounds
from symred.errors import ParseError, warn
from symred.notation.statements import Node, children, kind, start
from symred.readers.xpp.declarations import NOISE
from symred.readers.xpp.lines import Line, Tally

_SAME = "sin cos tan asin acos atan sinh cosh tanh exp ln log log10 sqrt abs sign erf ceil"
FORMS = {name: f"{name}({{0}})" for name in _SAME.split()} | {
    "atan2": "atan2({0}, {1})", "min": "min({0}, {1})", "max": "max({0}, {1})", "mod": "mod({0}, {1})",
    "flr": "floor({0})", "heav": "(1 if {0} >= 0 else 0)", "erfc": "(1 - erf({0}))",
    "lgamma": "ln(abs(factorial({0} - 1)))",
}  # fmt: skip
# XPPAUT adds the divisor to C's remainder where that is negative, which is our mod only for a positive divisor.
REMAINDER = "let _mod(a, b) = mod(a, abs(b)) if a >= 0 or b > 0 else 0 if mod(a, b) == 0 else mod(a, b) + b"
_REFUSED = {
    **dict.fromkeys(
        ["delay", "del_shft"], "A delay is not supported. Replace it by a chain of intermediate variables."
    ),
    **dict.fromkeys(["ran", "normal", "poisson"], NOISE),
    **dict.fromkeys(["besselj", "bessely", "besseli"], "Bessel functions are not supported."),
    **dict.fromkeys(["ishift", "set", "hom_bcs"], "This function of XPPAUT is not supported."),
}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "==", "and": "or", "or": "and"}
_TESTS = ("RELATION", "AND", "OR")


class Scope(Protocol):
    """The declarations, as a formula sees them."""

    tally: Tally

    def name(self, key: str, arity: int, at: Line) -> str: ...
    def shifted(self, key: str, offset: int, at: Line) -> str: ...
    def whole(self, formula: Formula, node: Node) -> int: ...
    def is_positive(self, key: str) -> bool: ...


@cache
def _parser() -> Lark:
    grammar = files(__package__).joinpath("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start="sum", lexer="basic")


def parsed(line: Line) -> Node:
    depth = max(accumulate((1 if mark == "(" else -1 for mark in re.findall("[()]", line.text)), initial=0))
    bounds.check("nesting", depth, f"Brackets are nested {depth} deep")
    try:
        tree = _parser().parse(line.text)
    except UnexpectedInput as failure:
        if isinstance(failure, UnexpectedToken) and failure.token.type == "$END":
            raise line.error("The formula ends too early, or a bracket is never closed.", len(line.text)) from None
        column = failure.pos_in_stream or 0
        found = str(getattr(failure, "token", line.text[column]))[:20]
        hint = "Check the operator or bracket at this place."
        if found.lower() in ("-", "not"):
            hint = "After an operator XPPAUT needs brackets, as in a*(-b) or a&(not(b))."
        raise line.error(f"Unexpected {found!r}. {hint}", column) from None
    _warn_of_precedence(line, tree)
    return tree


def _warn_of_precedence(line: Line, tree: Node) -> None:
    """Where XPPAUT does not group as a reader would."""
    stack = [tree]
    while stack:
        stack += (parts := children(node := stack.pop()))
        arithmetic = kind(node) == "negative" or any(kind(part) in ("PLUS", "MINUS", "TIMES") for part in parts)
        bare = [p for p in parts if kind(p) == "power" and any(kind(sign) == "RELATION" for sign in children(p))]
        if (kind(node) == "power" and len(parts) > 3) or (arithmetic and bare):
            how = "a^b^c as (a^b)^c, a<b^c as (a<b)^c, a+b<c as a+(b<c) and -a<b as -(a<b)"
            message = f"This is read as in XPPAUT, which takes {how}. Add brackets to say what you mean."
            return warn(str(line.error(message, start((bare or [node])[0]) or 0)))
    return None


@dataclass(frozen=True)
class Formula:
    line: Line
    scope: Scope
    local: Mapping[str, str] = field(default_factory=dict)  # the arguments of a function, and the index of a sum

    def at(self, node: Node) -> Line:
        return self.line.part(start(node) or 0)

    def error(self, message: str, node: Node) -> ParseError:
        return self.line.error(message, start(node) or 0)

    def value(self, node: Node) -> str:
        parts = children(node)
        match kind(node):
            case "NUMBER":
                return str(node)
            case "NAME" | "INDEX":
                key = str(node).lower()
                return self.local.get(key) or self.scope.name(key, 0, self.at(node))
            case "group":
                return f"({self.value(parts[0])})"
            case "negative":
                return f"-{self.value(parts[1])}"
            case "negation":
                return f"(1 if {self._test([node], True)} else 0)"
            case "choice":
                return f"({self.value(parts[1])} if {self._test(parts[:1], True)} else {self.value(parts[2])})"
            case "series":
                return self._series(*parts)
            case "call":
                return self._call(parts[0], parts[1:])
        return self._chain(parts)

    def _chain(self, parts: Sequence[Node]) -> str:
        """Operands with operators of one level between them. All up to the last test is a 1 or a 0."""
        tests = [i for i in range(1, len(parts), 2) if kind(parts[i]) in _TESTS]
        powers = sum(kind(sign) == "POWER" for sign in parts[1::2])
        bounds.check("nesting", len(tests) + powers, "Powers or conditions are nested too deeply")
        done = tests[-1] + 2 if tests else 1
        text = [f"(1 if {self._test(parts[:done], True)} else 0)" if tests else self.value(parts[0])]
        for sign, operand in zip(parts[done::2], parts[done + 1 :: 2], strict=True):
            if kind(sign) == "POWER" and text[1:]:
                text = ["(", *text, ")"]
            text += [str(sign), self.value(operand)]
        return " ".join(text)

    def _test(self, parts: Sequence[Node], holds: bool) -> str:
        """The condition that a chain is not 0; or that it is, since the model language has no `not`."""
        if len(parts) == 1 and kind(parts[0]) in ("group", "negation", "sum", "term", "power"):
            return self._test(children(parts[0]), holds != (kind(parts[0]) == "negation"))
        if len(parts) == 1 or kind(parts[-2]) not in _TESTS:
            return f"{self._chain(parts)} {'!=' if holds else '=='} 0"
        bounds.check("nesting", sum(kind(part) in _TESTS for part in parts), "Conditions are nested too deeply")
        sign = {"&": "and", "|": "or"}.get(str(parts[-2]), str(parts[-2]))
        sign = sign if holds else _OPPOSITE[sign]
        if kind(parts[-2]) == "RELATION":
            return f"{self._chain(parts[:-2])} {sign} {self.value(parts[-1])}"
        return f"({self._test(parts[:-2], holds)}) {sign} ({self._test(parts[-1:], holds)})"

    def _series(self, low: Node, high: Node, term: Node) -> str:
        first, last = self.scope.whole(self, low), self.scope.whole(self, high)
        self.scope.tally.add(max(last - first + 1, 0), 0)
        terms = []
        for i in range(first, last + 1):
            terms.append(replace(self, local={**self.local, "i'": f"({i})"}).value(term))
            self.scope.tally.add(0, len(terms[-1]))
        return f"({' + '.join(terms) or 0})"

    def _call(self, name: Token, args: list[Node]) -> str:
        key = name.lower()
        if key in self.local:
            raise self.error(f"{name} is an argument, not a function. For a product write the `*`.", name)
        if key in _REFUSED:
            raise self.error(_REFUSED[key], name)
        if key == "shift":
            if len(args) != 2 or kind(args[0]) != "NAME" or str(args[0]).lower() in self.local:
                raise self.error("shift takes the name of a variable or a parameter, and an offset.", name)
            return self.scope.shifted(str(args[0]).lower(), self.scope.whole(self, args[1]), self.at(name))
        values = [self.value(arg) for arg in args]
        if key not in FORMS:
            return f"{self.scope.name(key, len(args), self.at(name))}({', '.join(values)})"
        if len(args) != (arity := FORMS[key].count("{")):
            raise self.error(f"{name} takes {arity} argument(s), not {len(args)}.", name)
        if key == "sqrt" and values == ["-1"]:  # how a file says that there is no value
            return "undefined"
        return ("_" if key == "mod" and not self._is_positive(args[1]) else "") + FORMS[key].format(*values)

    def _is_positive(self, node: Node) -> bool:
        """Whether it is made of positive constants without a difference."""
        if kind(node) == "NAME":
            return str(node).lower() not in self.local and self.scope.is_positive(str(node).lower())
        if kind(node) in ("group", "sum", "term", "power"):
            return all(map(self._is_positive, children(node)))
        return kind(node) in ("NUMBER", "PLUS", "TIMES", "POWER")
