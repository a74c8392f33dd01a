"""The model language with sizes kept as symbols: a `for` is a range, and is not run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symred import bounds
from symred.algebra.expressions import Call, substitute
from symred.algebra.indexed import Along, Family, Span, When, free, index, keys_of, member, put, replaced, summed
from symred.errors import ModelError
from symred.model.flow import solve_for
from symred.model.general import GeneralModel
from symred.notation.formulas import Bound, Formulas, Reference
from symred.notation.statements import Node, Statement, children, entries, kind, tokens
from symred.notation.survey import derivatives, is_list, name_token, species, terms
from symred.notation.vocabulary import FUNCTIONS, SMALL, Abbreviation, Vocabulary
from symred.printing.names import fresh

_DERIVATIVE = sp.Dummy("derivative")
LARGE = 1000  # a size at which the ends of ranges are compared
FIXED = "needs the sizes to have values. Give them, as in `param p = 3`."


class Loops(NamedTuple):
    spans: tuple[Span, ...]
    test: sp.Basic
    bound: Bound


class Piece(NamedTuple):
    """What one statement says of the members at some indices."""

    indices: tuple[sp.Expr, ...]
    loops: Loops
    value: sp.Expr


class _Formulas(Formulas):
    is_left = False

    def loops(self, nodes: Sequence[Node], bound: Bound) -> Loops:
        clauses, spans = [clause for node in nodes if kind(node) == "loops" for clause in children(node)], []
        for name, first, last in (children(clause) for clause in clauses if kind(clause) == "span"):
            spans.append(Span(index(self.words.spelling(name)), self.value(first, bound), self.value(last, bound)))
            bound = {**bound, spans[-1].symbol.name: spans[-1].symbol}
        return Loops(tuple(spans), self.test(clauses[-1], bound) if clauses[len(spans) :] else sp.true, bound)

    def each(self, items: Sequence[Node], bound: Bound) -> Iterator[tuple[Node, Bound]]:
        for item in items:
            if children(item)[1:]:
                raise self.error(f"A `for` within anything but `sum` or `prod` {FIXED}", item)
            yield children(item)[0], bound

    def test(self, node: Node, bound: Bound) -> sp.Basic:
        if isinstance(found := self._any(node, bound), sp.Expr):
            raise self.error("Expected a comparison here, such as `a > b`.", node)
        return found

    def _choice(self, chosen: Node, test: Node, otherwise: Node, bound: Bound) -> sp.Expr:
        passed = self.test(test, bound)
        if not free(passed) or any(name in self.words.states or name == "t" for name, _ in keys_of(passed)):
            return super()._choice(chosen, test, otherwise, bound)
        return When(passed) * self.value(chosen, bound) + When(~passed) * self.value(otherwise, bound)

    def reference(self, node: Node, bound: Bound, declaring: bool = False) -> Reference:
        parts = children(node)
        token, indices = name_token(node), list[sp.Expr]()
        name, rest = self.words.spelling(token), parts[parts.index(token) + 1 :]
        while rest and kind(rest[0]) == "group" and children(rest[0])[0] == "[" and name not in bound:
            used = {self.words.spelling(t) for t in tokens(rest[0]) if t.type == "NAME"}
            if not (declaring or name in self.words.families or used <= {*bound, *self.words.ranges, *FUNCTIONS}):
                break
            indices += [self.value(*pair) for pair in self.each(entries(rest.pop(0)), bound)]
        if not indices:
            return super().reference(node, bound, declaring)
        if stray := [key for value in indices for key, _ in keys_of(value) if key not in self.words.ranges]:
            raise self.error(f"An index of {name} must be a whole number. Is a `for {stray[0]}` missing?", node)
        groups = [part for part in rest if kind(part) == "group"]
        return Reference(name, name, len(rest) - len(groups), groups, token, [], tuple(indices))

    def _named(self, ref: Reference, bound: Bound) -> list[sp.Expr]:
        if self.is_left and ref.primes and ref.name in self.words.states:
            return [_DERIVATIVE]
        return super()._named(ref, bound)

    def _symbols(self, ref: Reference, bound: Bound) -> list[sp.Expr]:
        return [member(ref.name, ref.indices)] if ref.indices else super()._symbols(ref, bound)

    def _call(self, ref: Reference, bound: Bound) -> sp.Expr:
        if ref.name in ("sum", "prod") and ref.name not in self.words.functions and not ref.indices:
            return (sp.Add if ref.name == "sum" else sp.Mul)(
                *[self._series(ref, i, bound) for i in entries(ref.groups[0])]
            )
        if not ref.indices:
            return super()._call(ref, bound)
        args = (*ref.indices, *(self.value(*pair) for pair in self.each(entries(ref.groups[0]), bound)))
        if ref.name in self.words.states and args[len(ref.indices) :] == (sp.Symbol("t"),) and not ref.primes:
            return member(ref.name, ref.indices)
        if ref.primes or ref.name in (*self.words.abbreviations, *self.words.states):
            raise self.error(f"This use of a family of functions {FIXED}", ref.token)
        return Call(sp.Function(ref.name, indices=len(ref.indices)), (0,) * len(args), args).expr()

    def _series(self, ref: Reference, item: Node, bound: Bound) -> sp.Expr:
        loops = self.loops(children(item)[1:], bound)
        body = self.value(children(item)[0], loops.bound)
        if ref.name == "sum":
            return summed(When(loops.test) * body, loops.spans)
        body = When(loops.test) * body + When(~loops.test)
        for span in reversed(loops.spans):
            body = Along(body, *span)
        return body


class GeneralReader:
    def __init__(self, statements: Sequence[Statement], words: Vocabulary, title: str) -> None:
        self.statements, self.words, self.title = statements, words, title
        self.pieces: dict[str, dict[str, list[Piece]]] = {}  # by the kind of statement, and then by name
        self.names = {words.spelling(t) for s in statements for t in tokens(s.tree) if t.type == "NAME"}
        self.formal = sp.Symbol(fresh(["eps", "epsilon"], self.names))
        self.assumptions: list[sp.Basic] = []
        self.options: dict[str, sp.Expr] = {}
        self.listed: dict[str, list[str]] = {"real": [], "small": [], "fast": []}
        self.formals: dict[str, list[sp.Symbol]] = {}
        words.sizes = set()  # no name is a number here

    def model(self, at_sizes: Callable[..., Any], is_kept_general: bool) -> GeneralModel:
        self._declare()
        for statement in self.statements:
            self._read(statement, _Formulas(statement, self.words))
        named = self._families("let") | self._families("global")
        for _ in named:
            named = {family: replaced(value, named) for family, value in named.items()}
        if circular := [family.name for family, value in named.items() if family.key in keys_of(value)]:
            raise ModelError(f"The definition of {circular[0]} is circular or recursive, which {FIXED}")
        sides, fast = ({f: replaced(v, named) for f, v in self._families(part).items()} for part in ("side", "fast"))
        sides = {f: value / self.formal if f.name in self.listed["fast"] else value for f, value in sides.items()}
        sides, fast = _aligned(sides, fast)
        if moving := self.words.ranges & {*self.words.states, "t"}:
            raise ModelError(f"{min(moving)} changes in time, so it cannot be the end of a range.")
        used = {name for value in sides.values() for name, count in keys_of(value) if not count}
        small = self.listed["small"] or [name for name in (self.formal.name, *SMALL) if name in used]
        valued = self.pieces.get("param", {}) | self.pieces.get("init", {})
        stated = {name: self._value(name, pieces, named) for name, pieces in valued.items()}
        stated |= {self.formal.name: sp.Lambda((), 1)} if self.formal.name in used else {}
        return GeneralModel(
            tuple(
                map(
                    sp.Symbol,
                    sorted(self.words.ranges & {name for name, _ in self._size_keys([*sides, *fast], sides, fast)}),
                )
            ),
            sides,
            fast,
            any(statement.kind == "map" for statement in self.statements),
            sp.Symbol(small[0]) if small and small != ["none"] else None,
            named,
            tuple(replaced(test, named) for test in self.assumptions),
            frozenset(self.listed["real"]),
            stated,
            self.options,
            self.title,
            at_sizes,
            is_kept_general,
            shaping=frozenset(self.words.shaping),
            formal=self.formal.name in used,
            lists={name: _table(pieces) for name, pieces in valued.items() if all(map(_is_entry, pieces))},
        )

    def _size_keys(self, families: list[Family], *parts: dict[Family, sp.Expr]) -> set[tuple[str, int]]:
        ends = [end for family in families for span in family.spans for end in span[1:]]
        return set().union(*map(keys_of, [*ends, *(value for part in parts for value in part.values())]))

    def _declare(self) -> None:
        words = self.words
        for statement in self.statements:
            parts = children(statement.tree)
            if statement.kind == "equation":
                heads: Sequence[Node] = [head for part in parts for head in derivatives(children(part)[0], words)]
            elif statement.kind == "reaction":
                heads = species(parts[0]) + species(parts[2])
            else:
                heads = [children(part)[0] for part in parts if statement.kind == "map"]
            words.states.update(words.spelling(name_token(head)) for head in heads)
            for part in parts if statement.kind == "let" else ():
                self._abbreviate(_Formulas(statement, words), *children(part)[:2])
        words.declared |= words.states | words.valued

    def _abbreviate(self, reader: _Formulas, left: Node, right: Node) -> None:
        """A function that `let` defines is written out wherever it is called."""
        if (name := self.words.spelling(name_token(left))) in self.words.functions:
            formals = [self.words.spelling(t) for t in tokens(children(left)[-1]) if t.type == "NAME"]
            self.words.abbreviations[name] = Abbreviation(formals, lambda scope: reader.value(right, scope))

    def _read(self, statement: Statement, reader: _Formulas) -> None:
        parts = children(statement.tree)
        if statement.kind in ("solve", "limit"):
            raise statement.error(f"`{statement.kind}` {FIXED}")
        if statement.kind == "reaction":
            self._reaction(statement, reader)
        elif statement.kind in self.listed:
            self.listed[statement.kind] += [self.words.spelling(name_token(children(item)[0])) for item in parts]
        elif statement.kind == "assume":
            tests = [reader.test(children(item)[0], reader.loops(children(item)[1:], {}).bound) for item in parts]
            self.assumptions += [part for test in tests for part in sp.And.make_args(test)]
        elif statement.kind in ("until", "repeat"):
            self.options[statement.kind] = reader.value(children(parts[0])[0], {})
        elif statement.kind != "function":
            for binding in parts:
                self._binding(statement, reader, *children(binding))

    def _binding(self, statement: Statement, reader: _Formulas, left: Node, right: Node, *rest: Node) -> None:
        loops, part = reader.loops(rest, {}), statement.kind
        heads = derivatives(left, self.words) if part == "equation" else [left]
        if len(heads) != 1 or kind(heads[0]) != "reference":
            raise statement.error("Expected one name here, or for an equation one derivative.", left)
        head, bound = reader.reference(heads[0], loops.bound, declaring=True), loops.bound
        if head.groups and part == "let":
            return
        if head.groups and part == "param":
            formals = [self.words.spelling(token) for token in tokens(head.groups[0]) if token.type == "NAME"]
            self.formals[head.name] = [sp.Symbol(f"#argument{k}") for k in range(len(formals))]
            bound = {**bound, **dict(zip(formals, self.formals[head.name], strict=True))}
        for indices, value in _entries(reader, right, bound, head.indices):
            if part == "equation":
                reader.is_left = True
                value = solve_for(_DERIVATIVE, reader.value(left, bound), value, head.name)
                reader.is_left = False
                self.listed["fast"] += [head.name] if statement.speed == "fast" else []
            part = (
                "fast"
                if part == "map" and statement.speed == "fast"
                else "side"
                if part in ("map", "equation")
                else part
            )
            self._add(part, head.name, Piece(indices, loops, value))

    def _add(self, part: str, name: str, piece: Piece) -> None:
        self.pieces.setdefault(part, {}).setdefault(name, []).append(piece)

    def _reaction(self, statement: Statement, reader: _Formulas) -> None:
        left, _, right, law, *rest = children(statement.tree)
        loops, sides = reader.loops(rest, {}), []
        for side in (left, right):
            heads = [reader.reference(node, loops.bound, declaring=True) for node in species(side)]
            members = [member(head.name, head.indices) for head in heads]
            numbers = [reader.value(term, loops.bound) / x for term, x in zip(terms(side), members, strict=True)]
            sides.append(list(zip(heads, members, numbers, strict=True)))
        if kind(law) == "explicit":
            rate = reader.value(children(law)[1], loops.bound)
        else:
            actions = [sp.Mul(*[x**number for _, x, number in side]) for side in sides]
            rate = sp.Add(
                *[
                    sign * reader.value(k, loops.bound) * action
                    for sign, k, action in zip((1, -1), children(law), actions, strict=False)
                ]
            )
        for sign, side in zip((-1, 1), sides, strict=True):
            for head, _, number in side:
                change = sign * number * rate / (self.formal if statement.speed == "fast" else 1)
                self._add("side", head.name, Piece(head.indices, loops, change))

    def _families(self, part: str) -> dict[Family, sp.Expr]:
        return dict(_joined(name, pieces) for name, pieces in self.pieces.get(part, {}).items())

    def _value(self, name: str, pieces: list[Piece], named: dict[Family, sp.Expr]) -> sp.Lambda:
        """A member's own value goes before one for the whole family. One that has none is NaN."""
        indices = [index(f"#index{k}") for k in range(max(len(piece.indices) for piece in pieces))]
        value = next((piece.value for piece in pieces if not piece.indices), sp.Symbol("#missing"))
        placed = [(p.loops.spans, *_placed(p, indices, [None] * len(indices))[:2]) for p in pieces if p.indices]
        for cases in [*([case] for case in placed if case[0]), [case for case in placed if not case[0]]]:
            elsewhere = sp.Mul(*[When(~test) for _, test, _ in cases])
            value = sp.Add(*[When(test) * own for _, test, own in cases]) + elsewhere * value
        time = dict(zip([sp.Symbol("t")], self.formals.get(name, ()), strict=False))
        return sp.Lambda(
            (*indices, *self.formals.get(name, ())), replaced(value, {f: substitute(v, time) for f, v in named.items()})
        )


def _entries(
    reader: _Formulas, node: Node, bound: Bound, indices: tuple[sp.Expr, ...]
) -> Iterator[tuple[tuple[sp.Expr, ...], sp.Expr]]:
    """A formula, or each one of a list with its indices."""
    if not is_list(node):
        yield indices, reader.value(node, bound)
        return
    for k, (item, _) in enumerate(reader.each(entries(node), bound), 1):
        yield from _entries(reader, item, bound, (*indices, sp.Integer(k)))


def _is_entry(piece: Piece) -> bool:
    return bool(piece.indices and piece.value.is_number and all(k.is_Integer and 0 < k <= LARGE for k in piece.indices))


def _table(pieces: list[Piece]) -> np.ndarray:
    if len({len(piece.indices) for piece in pieces}) > 1:
        raise ModelError("The values of a family are written with different numbers of indices.")
    places = np.array([piece.indices for piece in pieces], dtype=int) - 1
    bounds.check("family", float(np.prod(places.max(axis=0) + 1.0)), "A list of values is long")
    values = np.full(places.max(axis=0) + 1, np.nan)
    values[tuple(places.T)] = [float(piece.value) for piece in pieces]
    return values


def _moving(piece: Piece) -> list[Span | None]:
    """For each of its indices, the loop that it runs with, if it is one's index plus a constant."""
    found: list[Span | None] = []
    for value in piece.indices:
        runs = [span for span in piece.loops.spans if free(value) == {span.symbol} and not free(value - span.symbol)]
        found.append(runs[0] if runs and runs[0] not in found else None)
    return found


def _placed(
    piece: Piece, indices: Sequence[sp.Symbol], spans: Sequence[Span | None]
) -> tuple[sp.Basic, sp.Expr, list[Span]]:
    """In these indices: where the piece applies, its value, and the loops that are left to be summed over."""
    moving = _moving(piece)
    rest = [span for span in piece.loops.spans if span not in moving]
    names = {span.symbol: index(f"#loop{k}") for k, span in enumerate(rest) if span.symbol in indices}
    names |= {
        span.symbol: own - (value - span.symbol)
        for span, own, value in zip(moving, indices, piece.indices, strict=True)
        if span
    }
    tests = [put(piece.loops.test, names)]
    for span, own, value, whole in zip(moving, indices, piece.indices, spans, strict=True):
        if span is None:
            tests.append(sp.Eq(own, put(value, names)))
            continue
        first, last = (put(end, names) + value - span.symbol for end in span[1:])
        tests += [own >= first] if whole is None or first != whole.first else []
        tests += [own <= last] if whole is None or last != whole.last else []
    return sp.And(*tests), put(piece.value, names), [Span(*(put(part, names) for part in span)) for span in rest]


def _joined(name: str, pieces: list[Piece]) -> tuple[Family, sp.Expr]:
    """One formula for the members of all the pieces, which add up where they meet."""
    if len({len(piece.indices) for piece in pieces}) > 1:
        raise ModelError(f"{name} is written with different numbers of indices. Give each family its own name.")
    spans: list[Span] = []
    for k in range(len(pieces[0].indices)):
        runs = [(_moving(piece)[k], piece.indices[k]) for piece in pieces]
        ends = [end + value - span.symbol for span, value in runs if span for end in span[1:] if not free(end)]
        ends += [value for span, value in runs if not span and not free(value)]
        if len(ends) < 2 and pieces[0].loops.spans:
            raise ModelError(f"The range of {name} depends on another index, which {FIXED}")
        letters = [span.symbol for span, _ in runs if span] + [index(letter) for letter in "ijkl"]
        ends.sort(key=lambda end: substitute(end, dict.fromkeys(end.free_symbols, sp.Integer(LARGE))))
        spans.append(Span(next(i for i in letters if all(i != span.symbol for span in spans)), ends[0], ends[-1]))
    if not all(span.first.is_Integer for span in spans):
        raise ModelError(f"The range of {name} does not begin at a number, which {FIXED}")
    family = Family(name, tuple(spans))
    placed = [_placed(piece, family.indices, spans) for piece in pieces]
    return family, sp.Add(*[summed(When(test) * value, rest) for test, value, rest in placed])


def _aligned(
    sides: dict[Family, sp.Expr], fast: dict[Family, sp.Expr]
) -> tuple[dict[Family, sp.Expr], dict[Family, sp.Expr]]:
    """Families with the same ranges get the same indices, and each both steps of a map, which may leave it as it is."""
    letters: dict[tuple[tuple[sp.Expr, ...], ...], tuple[Span, ...]] = {}

    def alike(step: dict[Family, sp.Expr]) -> dict[Family, sp.Expr]:
        new = [f._replace(spans=letters.setdefault(tuple(span[1:] for span in f.spans), f.spans)) for f in step]
        return {family: replaced(family.member, step) for family in new}

    fast, sides = alike(fast), alike(sides)
    if not fast:
        return sides, fast
    families = {family.key: family for family in (*sides, *fast)}.values()
    if odd := [
        f.name
        for f in sides
        if not any([s[1:] for s in f.spans] == [s[1:] for s in g.spans] for g in families if g.key == f.key)
    ]:
        raise ModelError(f"The fast and the slow step give {odd[0]} different ranges, which {FIXED}")
    slow, quick = ({family: replaced(family.member, step) for family in families} for step in (sides, fast))
    return slow, quick
