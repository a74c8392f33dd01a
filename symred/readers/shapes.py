"""The shape of each family that stands whole: from its list, its indices, or the product that gives it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from symred.errors import ParseError
from symred.notation.arrays import ArrayFormulas, left_side
from symred.notation.formulas import Bound, Formulas
from symred.notation.statements import Node, Statement, children, entries, kind, tokens
from symred.notation.survey import is_list, name_token
from symred.notation.vocabulary import Vocabulary

Part = tuple[Statement, Node, list[Node]]  # a left side, and then the right one with any loops


def list_shape(reader: Formulas, node: Node, bound: Bound) -> list[Any] | None:
    """A nested list with None for each value."""
    return [list_shape(reader, *pair) for pair in reader.each(entries(node), bound)] if is_list(node) else None


def declare_shapes(statements: Sequence[Statement], words: Vocabulary, names: Collection[str]) -> None:
    parts = list(_parts(statements, words))
    places: dict[str, list[tuple[int, ...]]] = {}
    for statement, head, rest in (part for part in parts if words.spelling(name_token(part[1])) in names):
        places.setdefault(words.spelling(name_token(head)), []).extend(_places(Formulas(statement, words), head, rest))
    for name, found in places.items():
        if {len(place) for place in found} in ({1}, {2}):
            words.shapes[name] = tuple(range(min(indices), max(indices) + 1) for indices in zip(*found, strict=True))
    bare = [
        part for part in parts if "[" not in list(tokens(part[1])) and not is_list(part[2][0]) and len(part[2]) == 1
    ]
    _stand_ins(parts, {words.spelling(name_token(h)) for s, h, _ in bare if s.kind in ("equation", "map")}, words)
    while any(_infer(*part, words) for part in bare if part[0].kind != "init"):  # each may wait for another
        pass


def _parts(statements: Sequence[Statement], words: Vocabulary) -> Iterator[Part]:
    for statement in (s for s in statements if s.kind in ("equation", "map", "param", "init", "let")):
        for binding in children(statement.tree):
            if (head := left_side(statement, binding, words)) is not None:
                yield statement, head, children(binding)[1:]


def _places(reader: Formulas, head: Node, rest: list[Node]) -> Iterator[tuple[int, ...]]:
    for bound in reader.rounds(rest[1:], {}):
        own = tuple(map(int, reader.reference(head, bound, declaring=True).indices))
        if is_list(rest[0]):
            table = np.array(list_shape(reader, rest[0], bound), dtype=object)
            if any(entry is not None for entry in table.flat):
                raise reader.error("The rows of a matrix must be lists of the same length.", rest[0])
            yield from (own + corner for corner in ((1,) * table.ndim, table.shape))
        elif own:
            yield own


def _stand_ins(parts: list[Part], moving: set[str], words: Vocabulary) -> None:
    """With `let X = [S, I]`, an equation for X is one for S and one for I."""
    for statement, head, (right, *_) in parts:
        if statement.kind == "let" and is_list(right) and (name := words.spelling(name_token(head))) in moving:
            items = [children(item) for item in entries(right)]
            if any(len(item) > 1 or kind(item[0]) != "reference" or len(children(item[0])) > 1 for item in items):
                raise statement.error(f"{name} has an equation, so this must be a list of its states.", right)
            words.stand_ins[name] = [words.spelling(name_token(item[0])) for item in items]


def _infer(statement: Statement, head: Node, rest: list[Node], words: Vocabulary) -> bool:
    """Whether the right side shows a shape that was not known. A state that a matrix acts on is a vector."""
    name, shape = words.spelling(name_token(head)), tuple[int, ...]()
    if name not in words.shapes and name not in words.functions:
        with suppress(ParseError):  # it is reported when the formula is read, if the shapes still do not fit then
            shape = ArrayFormulas(statement, words).shape(rest[0])
    if shape:
        is_vector = shape[1] == 1 or statement.kind in ("equation", "map")
        words.shapes[name] = tuple(range(1, size + 1) for size in shape[: 2 - is_vector])
    return bool(shape)
