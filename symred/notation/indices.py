"""Arithmetic on indices in Python's own integers and fractions, which is exact and far quicker than in SymPy."""

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from symred.notation.statements import Node, children, entries, kind, tokens
from symred.notation.vocabulary import Vocabulary

Numbers = Any  # an int, a Fraction or a truth value, or an array of them with one entry for each member
LARGEST_BASE, LARGEST_EXPONENT = 2**64, 8  # beyond these, SymPy's checks on size take over
FRACTION_COST = 20  # of a division or a decimal, in operations on integers
ORDERINGS = {
    "<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge, "≤": operator.le, "≥": operator.ge,
}  # fmt: skip
_RELATIONS = ORDERINGS | {"==": operator.eq, "!=": operator.ne, "≠": operator.ne}
_OPERATORS: dict[str, Callable[..., Numbers]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": np.frompyfunc(lru_cache(1 << 14)(Fraction), 2, 1),
}  # fmt: skip
_FUNCTIONS: dict[tuple[str, int], Callable[..., Numbers]] = {  # by name and number of arguments
    ("abs", 1): abs, ("mod", 2): operator.mod, ("min", 2): np.frompyfunc(min, 2, 1),
    ("max", 2): np.frompyfunc(max, 2, 1), ("floor", 1): np.frompyfunc(math.floor, 1, 1),
    ("ceil", 1): np.frompyfunc(math.ceil, 1, 1),
}  # fmt: skip


class NotRational(ArithmeticError):
    """The formula is more than arithmetic on known numbers."""


class IndexArithmetic:
    """Raises `ArithmeticError` for what it cannot work out. `Formulas` then reads that, or says what is wrong."""

    def __init__(self, words: Vocabulary, constant: Callable[[Node], Numbers]) -> None:
        """`constant` gives the value of a number, or of the name of a size."""
        self.words, self.constant = words, constant

    def holds(self, node: Node, indices: Mapping[str, Numbers]) -> Numbers:
        parts = children(node)
        match kind(node):
            case "comparison":
                sides = [self.value(side, indices) for side in parts[::2]]
                return reduce(operator.and_, [_RELATIONS[s](*sides[i : i + 2]) for i, s in enumerate(parts[1::2])])
            case "either":
                return reduce(operator.or_, [self.holds(part, indices) for part in parts])
            case "both":
                return reduce(operator.and_, [self.holds(part, indices) for part in parts])
            case "group" if len(inside := _arguments(node)) == 1:
                return self.holds(inside[0], indices)
        raise NotRational

    def value(self, node: Node, indices: Mapping[str, Numbers]) -> Numbers:
        parts = children(node)
        match kind(node):
            case "NUMBER" | "SUPERSCRIPT":
                return self.constant(node)
            case "reference" if kind(parts[0]) == "NAME":
                return self._named(node, indices)
            case "sum" | "term":
                total = self.value(parts[0], indices)
                for sign, part in zip(parts[1::2], parts[2::2], strict=True):
                    if sign == "/" and kind(part) in ("row", "signed"):  # 1/2i has two readings
                        raise NotRational
                    total = _OPERATORS[sign](total, self.value(part, indices))
                return total
            case "row" if [kind(part) for part in parts] == ["NUMBER", "reference"]:
                return self.value(parts[0], indices) * self.value(parts[1], indices)
            case "signed":
                return _OPERATORS[parts[0]](0, self.value(parts[1], indices))
            case "power":
                return _power(self.value(parts[0], indices), self.value(parts[1], indices))
            case "group" if len(inside := _arguments(node)) == 1:
                return self.value(inside[0], indices)
        raise NotRational

    def _named(self, reference: Node, indices: Mapping[str, Numbers]) -> Numbers:
        token, *groups = children(reference)
        name = self.words.spelling(token)
        if not groups and name in indices:
            if indices[name] is not None:
                return indices[name]
        elif not groups and name in self.words.sizes:
            return self.constant(reference)
        elif len(groups) == 1 and children(groups[0])[:1] == ["("] and name not in indices:
            args = _arguments(groups[0])
            if (name, len(args)) in _FUNCTIONS and not self.words.is_own(name):
                return _FUNCTIONS[name, len(args)](*[self.value(arg, indices) for arg in args])
        raise NotRational


def operations(condition: Node) -> int:
    """About how many it takes to test one candidate."""
    return sum(FRACTION_COST if t == "/" or (t.type == "NUMBER" and not t.isdigit()) else 1 for t in tokens(condition))


def _arguments(group: Node) -> list[Node]:
    items = [children(item) for item in entries(group)]
    if any(loops for _, *loops in items):
        raise NotRational
    return [formula for (formula,) in items]


def _power(base: Numbers, exponent: Numbers) -> Numbers:
    small = all(isinstance(x, int) and abs(x) < LARGEST_BASE for x in np.asarray(base, dtype=object).flat)
    if not (small and isinstance(exponent, int) and 0 <= exponent <= LARGEST_EXPONENT):
        raise NotRational
    return base**exponent
