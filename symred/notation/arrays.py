"""Formulas in which a family stands whole, as a vector or a matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product as combinations
from typing import Any

import numpy as np
import sympy as sp
from lark import Tree

from symred import bounds
from symred.algebra.indexed import member_name
from symred.algebra.magnitudes import power
from symred.notation.formulas import Bound, Formulas, Reference, product
from symred.notation.statements import Node, Statement, children, entries, kind, tokens
from symred.notation.survey import derivatives, is_list, name_token
from symred.notation.vocabulary import ELEMENTARY, Vocabulary

Value = Any  # a formula, or a matrix of them. A vector is a column
ENTRY = " entry"  # bound to the place of the member, where the left side is a whole family
OPERATIONS = ("transpose", "diag")
_TRANSPOSED = (["T"], ["(", "T"], ["{", "T"])


def whole_names(statements: Sequence[Statement], words: Vocabulary) -> set[str]:
    """The names that stand for all of their members. Without a sign of any such use, a bare name is a scalar."""
    lists, indexed, scalars, matrices, heads = set[str](), set[str](), set[str](), set[str](), set[int]()
    for statement in (s for s in statements if s.kind in ("param", "init", "let", "global")):
        for left, right, *_ in map(children, children(statement.tree)):
            name, brackets = words.spelling(name_token(left)), [g for g in children(left)[1:] if _is_square(g)]
            heads.add(id(left))
            if is_list(right) or brackets:
                lists.add(name)
                rows = is_list(right) and is_list(children(entries(right)[0])[0])
                matrices |= {name} if rows or sum(len(entries(group)) for group in brackets) == 2 else set()
            elif statement.kind != "init":
                scalars.add(name)
    bare, has_operation = set[str](), False
    for statement in (s for s in statements if s.kind not in ("real", "function", "small", "fast")):
        for reference in (r for r in statement.tree.find_data("reference") if id(r) not in heads):
            name = words.spelling(name_token(reference))
            (indexed if any(map(_is_square, children(reference)[1:])) else bare).add(name)
            has_operation |= name in OPERATIONS and _is_operation(reference, words, lists | words.families)
    listed = lists - scalars
    if any(_is_diagonal(r, words) for statement in statements for r in statement.tree.find_data("reference")):
        return {"diag", *listed, *words.families} - scalars - words.functions
    plain = {name for name in listed - indexed if member_name(name, [1]) not in bare}
    is_shown = has_operation or bare & (plain | matrices - scalars)
    return (listed | words.families) - scalars - words.functions if is_shown else set()


def _is_square(node: Node) -> bool:
    return kind(node) == "group" and children(node)[0] == "["


def _is_diagonal(reference: Node, words: Vocabulary) -> bool:
    """Whether it is `diag(a, b)`, which is a matrix though nothing in it is."""
    groups = [part for part in children(reference) if kind(part) == "group"]
    return (
        name_token(reference) == "diag" and not words.is_own("diag") and len(groups) > 0 and len(entries(groups[0])) > 1
    )


def _is_operation(reference: Node, words: Vocabulary, families: set[str]) -> bool:
    name, *inside = (words.spelling(token) for token in tokens(reference) if token.type == "NAME")
    return name not in words.functions and not families.isdisjoint(inside)


def left_side(statement: Statement, binding: Node, words: Vocabulary) -> Node | None:
    found = derivatives(children(binding)[0], words) if statement.kind == "equation" else children(binding)[:1]
    return found[0] if len(found) == 1 and kind(found[0]) == "reference" else None


class ArrayFormulas(Formulas):
    is_dry = False  # whether only the shapes are wanted, so that every entry is 1

    def __init__(self, statement: Statement, vocabulary: Vocabulary) -> None:
        super().__init__(statement, vocabulary)
        self._last: tuple[object, Value] = None, None
        self._whole_in: dict[int, bool] = {}

    def members(self, head: Reference) -> Iterator[tuple[Reference, Bound]]:
        """Of a whole family, each with its place."""
        ranges, others = self.words.shapes[head.name], self.words.stand_ins.get(head.name)
        self.words.count(int(np.prod(list(map(len, ranges)))))
        for k, indices in enumerate(combinations(*ranges)):
            name, family = (others[k], "") if others else (member_name(head.name, indices), head.name)
            yield head._replace(name=name, family=family), {ENTRY: sp.Rational(2 * k + 1, 2)}  # not whole: no index

    def shape(self, node: Node) -> tuple[int, ...]:
        dry = ArrayFormulas(self.statement, self.words)
        dry.is_dry = True
        return np.shape(dry._array(node, {}))

    def entry(self, node: Node, bound: Bound, name: str) -> sp.Expr:
        """The value of one member, where the left side is the whole family `name`."""
        rest = {key: value for key, value in bound.items() if key != ENTRY}
        if self._last[0] != (key := (id(node), tuple(rest.items()))):
            self._last = key, self._array(node, rest)
        value, shape = self._last[1], (*map(len, self.words.shapes[name]), 1)[:2]
        if _is_array(value) and value.shape != shape:
            raise self.error(f"{name} is {_size(np.empty(shape))}, but this is {_size(value)}.", node)
        return value.flat[int(bound[ENTRY])] if _is_array(value) else value

    def _any(self, node: Node, bound: Bound) -> sp.Basic:
        if kind(node) in ("comparison", "either", "both", "choice") or not self._has_whole(node):
            return super()._any(node, bound)
        if _is_array(value := self._array(node, bound)):
            raise self.error(f"This is {_size(value)}, where one value is needed. Index it, as in (A*x)[i].", node)
        return value

    def _has_whole(self, node: Node) -> bool:
        if id(node) not in self._whole_in:
            references = node.find_data("reference") if isinstance(node, Tree) else ()
            self._whole_in[id(node)] = any(self._is_whole(r) or _is_diagonal(r, self.words) for r in references)
        return self._whole_in[id(node)]

    def _is_whole(self, reference: Node) -> bool:
        is_indexed = any(map(_is_square, children(reference)[1:2]))
        return self.words.spelling(name_token(reference)) in self.words.shapes and not is_indexed

    def _array(self, node: Node, bound: Bound) -> Value:
        parts = children(node)
        if is_list(node):
            return self._literal(node, bound)
        if not self._has_whole(node) or kind(node) == "choice":
            return sp.S.One if self.is_dry else self.value(node, bound)
        match kind(node):
            case "sum":
                terms = [self._array(term, bound) for term in parts[::2]]
                return self._sum(
                    [-v if sign == "-" else v for sign, v in zip(["+", *parts[1::2]], terms, strict=True)], node
                )
            case "group" if len(items := entries(node)) == 1 == len(children(items[0])):
                return self._array(children(items[0])[0], bound)
            case "term" | "row" | "signed" | "power" | "reference":
                return self._product(self._factors(node, bound), node)
        raise self.error("A vector or a matrix cannot stand here. Write it for each member, with `for`.", node)

    def _literal(self, node: Node, bound: Bound) -> np.ndarray:
        rows = [self._array(formula, inner) for formula, inner in self.each(entries(node), bound)]
        if len({np.shape(row) for row in rows}) != 1 or np.shape(rows[0])[1:] not in ((), (1,)):
            raise self.error("The rows of a matrix must be lists of the same length.", node)
        return np.array([list(row.flat) if _is_array(row) else [row] for row in rows], dtype=object)

    def _sum(self, terms: list[Value], node: Node) -> Value:
        arrays = [term for term in terms if _is_array(term)]
        if not arrays or self.is_dry:
            return arrays[0] if arrays else sp.Add(*terms)
        if other := [array for array in arrays if array.shape != arrays[0].shape]:
            raise self.error(f"This adds {_size(arrays[0])} and {_size(other[0])}.", node)
        if len(arrays) < len(terms) and min(arrays[0].shape) > 1:
            raise self.error(
                "A number could be added to every entry of the matrix, or to its diagonal. Write it out.", node
            )
        columns = zip(
            *(array.flat for array in np.broadcast_arrays(*(np.array(t, dtype=object) for t in terms))), strict=True
        )
        return np.array([sp.Add(*column) for column in columns], dtype=object).reshape(arrays[0].shape)

    def _factors(self, node: Node, bound: Bound) -> list[Value]:
        parts = children(node)
        if not self._has_whole(node) and not is_list(node):
            return [sp.S.One] if self.is_dry else self.factors(node, bound)
        match kind(node):
            case "signed":
                return [sp.Integer(-1 if parts[0] == "-" else 1), *self._factors(parts[1], bound)]
            case "term":
                factors = self._factors(parts[0], bound)
                for sign, part in zip(parts[1::2], parts[2::2], strict=True):
                    more = self._factors(part, bound)
                    if sign == "/" and (len(more) > 1 or _is_array(more[0]) or more[0] == 0):
                        raise self.error("Divide by one number that is not 0, in brackets if it is a product.", part)
                    factors += [1 / product(more)] if sign == "/" else more
                return factors
            case "row":
                return self._row(parts, bound)
            case "power":
                *before, base = self._factors(parts[0], bound)
                return [*before, *self._raised(base, parts[1], bound)]
            case "reference":
                return self._reference(node, bound)
        return [self._array(node, bound)]

    def _row(self, parts: list[Node], bound: Bound) -> list[Value]:
        factors = self._factors(parts[0], bound)
        for part in parts[1:]:
            bracket, *exponent = children(part) if kind(part) == "power" else [part]
            if _is_square(bracket) and _is_array(factors[-1]) and not self._has_whole(bracket):
                chosen = self._indexed(factors.pop(), bracket, bound)
                factors += self._raised(chosen, exponent[0], bound) if exponent else [chosen]
            else:
                factors += self._factors(part, bound)
        return factors

    def _indexed(self, array: np.ndarray, bracket: Node, bound: Bound) -> sp.Expr:
        if self.is_dry:
            return sp.S.One
        indices = [self._whole(*pair) for pair in self.each(entries(bracket), bound)]
        array = array.ravel() if len(indices) == 1 == min(array.shape) else array
        firsts = {span.start for ranges in self.words.shapes.values() for span in ranges}
        if (
            firsts != {1}
            or len(indices) != array.ndim
            or not all(0 < i <= n for i, n in zip(indices, array.shape, strict=False))
        ):
            raise self.error(f"There is no entry {indices} here. Entries and families must count from 1.", bracket)
        return array[tuple(i - 1 for i in indices)]

    def _raised(self, base: Value, exponent: Node, bound: Bound) -> list[Value]:
        if _is_array(base) and list(tokens(exponent)) in _TRANSPOSED:
            return [base.T]
        first, *rest = self._factors(exponent, bound)
        if not _is_array(base) and not _is_array(first):
            return [power(base, product([first])), *rest]
        if _is_array(first) or base.shape[0] != base.shape[1] or not (first.is_Integer and first > 0):
            remedy = "Write transpose(x), or each member with `for`."
            raise self.error(f"Only a square matrix has powers, and only positive whole ones. {remedy}", exponent)
        bounds.check("nesting", first, f"A matrix is raised to the power {first}")
        return [base] * int(first) + rest

    def _reference(self, node: Node, bound: Bound) -> list[Value]:
        ref, words = self.reference(node, bound), self.words
        if not self._is_whole(node) or ref.name in bound:
            if _is_diagonal(node, words):
                return [
                    _diagonal(self._literal(ref.groups[0], bound)),
                    *(self._array(g, bound) for g in ref.groups[1:]),
                ]
            if not ref.groups or not self._has_whole(ref.groups[0]) or self._is_product(ref, bound):
                scalar = sp.S.One if self.is_dry else product(self._named(ref._replace(groups=[]), bound))
                return [scalar, *self._row(list(ref.groups), bound)] if ref.groups else [scalar]
            return [self._function(ref, bound), *(self._array(group, bound) for group in ref.groups[1:])]
        members = [member for member, _ in self.members(ref)]
        if ref.primes > 1 or (ref.primes and members[0].name in words.states):
            raise self.error(f"This could be a derivative or a transpose. For the transpose write {ref.name}^T.", node)
        values = [sp.S.One if self.is_dry else self._member(member, bound) for member in members]
        array = np.array(values, dtype=object).reshape(len(words.shapes[ref.name][0]), -1)
        groups = [group for group in ref.groups if self._arguments(group) != ["t"]]
        return [array.T if ref.primes else array, *(self._array(group, bound) for group in groups)]

    def _is_product(self, ref: Reference, bound: Bound) -> bool:
        return (ref.name not in OPERATIONS or self.words.is_own(ref.name)) and not self._is_call(ref, bound)

    def _member(self, member: Reference, bound: Bound) -> sp.Expr:
        return self._symbols(member, bound)[0] if member.family else self._symbol(member.name, member.token, bound)

    def _function(self, ref: Reference, bound: Bound) -> Value:
        """A function of one argument acts on each entry."""
        if self.is_dry and any(len(children(item)) > 1 for item in entries(ref.groups[0])):
            return sp.S.One
        args = [self._array(*pair) for pair in self.each(entries(ref.groups[0]), bound)]
        if not any(map(_is_array, args)):
            return sp.S.One if self.is_dry else self._call(ref, bound)
        name, array = "" if self.words.is_own(ref.name) or len(args) > 1 else ref.name, args[0]
        if name == "transpose":
            return array.T
        if name and min(array.shape) == 1:
            if name == "diag":
                return _diagonal(array)
            if name in ("sum", "prod"):
                return self._built_in(ref, list(array.flat))
            if name in ELEMENTARY:
                return np.frompyfunc(lambda entry: self._built_in(ref, [entry]), 1, 1)(array)
        raise self.error(f"{ref.name} does not take {_size(next(filter(_is_array, args)))}. Index it.", ref.token)

    def _product(self, factors: list[Value], node: Node) -> Value:
        scalars, array = [], None
        for factor in factors:
            if not _is_array(factor):
                scalars.append(factor)
            elif (array := factor if array is None else self._times(array, factor, node)).shape == (1, 1):
                scalars.append(array[0, 0])
                array = None
        if array is None:
            return product(scalars)
        return np.frompyfunc(lambda entry: product([*scalars, entry]), 1, 1)(array) if scalars else array

    def _times(self, left: np.ndarray, right: np.ndarray, node: Node) -> np.ndarray:
        if left.shape == right.shape and left.shape[1] == 1:
            raise self.error("A product of two vectors could be x^T*y or diag(x)*y. Write the one that you mean.", node)
        if left.shape[1] != right.shape[0]:
            raise self.error(f"This multiplies {_size(left)} by {_size(right)}.", node)
        self.words.count(left.size * right.shape[1])
        if self.is_dry:
            return np.full((len(left), right.shape[1]), sp.S.One)
        rows = [[sp.Add(*map(product, zip(row, column, strict=True))) for column in right.T] for row in left]
        return np.array(rows, dtype=object)


def _diagonal(vector: np.ndarray) -> np.ndarray:
    bounds.check("family", vector.size**2, f"A diagonal matrix has {vector.size**2:,} entries")
    return np.where(np.eye(vector.size, dtype=bool), vector.reshape(-1, 1), sp.S.Zero)


def _is_array(value: Value) -> bool:
    return isinstance(value, np.ndarray)


def _size(array: np.ndarray) -> str:
    rows, columns = array.shape
    return (
        f"a vector of {rows}"
        if columns == 1
        else f"a row of {columns}"
        if rows == 1
        else f"a {rows} by {columns} matrix"
    )
