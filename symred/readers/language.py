"""The model language: from statements to the arguments of `Model` and `DiscreteModel`."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from lark import Tree

from symred.errors import ModelError, ignoring
from symred.model.flow import Model, solve_for
from symred.model.general import GeneralModel, member_values
from symred.model.inputs import Inputs, Key
from symred.model.maps import DiscreteModel
from symred.model.reactions import Reaction
from symred.notation.arrays import ArrayFormulas, whole_names
from symred.notation.formulas import INSIDE, Bound, Formulas, Reference
from symred.notation.generations import with_arrows
from symred.notation.statements import (
    DECIMAL_COMMA,
    SECOND_DERIVATIVE,
    Node,
    Source,
    Statement,
    children,
    entries,
    kind,
    tokens,
)
from symred.notation.survey import derivatives, is_list, name_token, species, survey, terms
from symred.notation.vocabulary import Abbreviation, Vocabulary, spread
from symred.printing.names import listing
from symred.readers.general import FIXED, GeneralReader
from symred.readers.shapes import declare_shapes, list_shape
from symred.readers.slips import warn_of_kind
from symred.readers.typos import warn_of_typos

TRIAL_SIZES = (4, 12)  # the second is for a model that singles out a later member
_DERIVATIVE = sp.Dummy("derivative")
_FIELDS = {"param": "params", "init": "initial", "let": "definitions", "global": "globals", "limit": "limits"}


class Binding(NamedTuple):
    """One `name = formula`, for one value of each index."""

    reader: Formulas
    head: Reference
    left: Node
    right: Node
    bound: Bound
    whole: str = ""  # the family, if the left side stands for all of its members

    def value(self, scope: Bound | None = None) -> sp.Expr:
        bound = {**self.bound, **(scope or {})}
        if isinstance(self.reader, ArrayFormulas) and self.whole:
            return self.reader.entry(self.right, bound, self.whole)
        return self.reader.value(self.right, bound)


class _LeftSide(Formulas):
    def _named(self, ref: Reference, bound: Bound) -> list[sp.Expr]:
        if ref.primes and (ref.name in self.words.states or ref.name in self.words.shapes):
            return [_DERIVATIVE]
        return super()._named(ref, bound)


def read_language(
    source: Source, overrides: dict[str, Any], general: bool = False
) -> Model | DiscreteModel | GeneralModel:
    """Those of the `overrides` that are sizes of families are used, and removed from it, unless sizes stay symbols."""
    source = with_arrows(source)
    statements = source.statements()
    words = survey(statements)
    if not words.ranges or not (general or words.ranges - words.sizes - words.families - set(overrides)):
        return _ordinary(statements, words, source.title, overrides)
    if whole := whole_names(statements, words):
        raise ModelError(f"A product with the whole of {listing(sorted(whole))} {FIXED}")
    trial = None if words.shaping & words.families else _at_some_size(statements, words)
    model = GeneralReader(statements, words, source.title).model(partial(_at_sizes, source), general)
    members = member_values(trial, {family.name: 0 for family in model.named if family.spans}) if trial else ()
    if stray := [member for member, _ in members if trial and sp.Symbol(member) in trial.parameters]:
        raise ModelError(f"At small sizes {stray[0]} is used, and lies outside the range of its `let`.")
    return model


def _ordinary(
    statements: list[Statement], words: Vocabulary, title: str, overrides: dict[str, Any]
) -> Model | DiscreteModel:
    model = _Reader(statements, words, title, overrides).model()
    for name in [name for name in overrides if words.ranges and name not in model.names]:
        if np.array(overrides[name], dtype=object).ndim != 1:  # one value for a family, or a matrix with its diagonal
            value = overrides.pop(name)
            overrides |= (dict(member_values(model, {name: value})) or {name: value}) | overrides
    return model


def _at_sizes(source: Source, overrides: dict[str, Any], valued: Collection[str]) -> Model | DiscreteModel:
    statements = _with_values_of(source.statements(), valued)
    return _ordinary(statements, survey(statements), source.title, overrides)


def _with_values_of(statements: list[Statement], names: Collection[str]) -> list[Statement]:
    """Without the other values, since a list suits only one size, and without what may need those."""
    found, spelling = [], survey(statements).spelling
    for statement in statements:
        if statement.kind in ("until", "repeat"):
            continue
        if statement.kind not in ("param", "init"):
            found.append(statement)
        elif kept := [b for b in children(statement.tree) if spelling(name_token(children(b)[0])) in names]:
            found.append(replace(statement, tree=Tree(statement.tree.data, kept, statement.tree.meta)))
    return found


def _at_some_size(statements: list[Statement], words: Vocabulary) -> Model | DiscreteModel:
    """Statements that overlap, or that name a member which is not there, show only once they are written out."""
    dynamics, problems = _with_values_of(statements, words.sizes), []
    for least in TRIAL_SIZES:
        sizes = {name: least + k for k, name in enumerate(sorted(words.ranges))}
        try:
            with ignoring():
                return _ordinary(dynamics, survey(dynamics), "", dict.fromkeys(words.shaping - words.sizes, 1) | sizes)
        except ModelError as problem:
            problems.append(problem)
    raise problems[0]


class _Reader:
    def __init__(self, statements: list[Statement], words: Vocabulary, title: str, overrides: dict[str, Any]) -> None:
        self.statements, self.words = statements, words
        self.overrides = overrides
        self.options: dict[str, Any] = {field: {} for field in (*_FIELDS.values(), "constraints")}
        self.options |= {"title": title, "assume": [], "real": []}
        self.maps: dict[str, dict[sp.Symbol, sp.Expr]] = {"": {}, "fast": {}, "slow": {}}
        self.equations: dict[sp.Symbol, sp.Expr] = {}
        self.reactions: list[Reaction] = []
        self.fast: list[str] = []

    def model(self) -> Model | DiscreteModel:
        self._declare()
        for statement in sorted(self.statements, key=lambda s: s.kind in ("param", "init", "real")):
            getattr(self, f"_read_{statement.kind}", self._read_values)(statement)
        model = self._build()
        warn_of_typos(model, self.statements, self.words, self.overrides)
        warn_of_kind(model)
        return model

    def _build(self) -> Model | DiscreteModel:
        steps = [s for s in self.statements if s.kind in ("map", "repeat")]
        flows = [s for s in self.statements if s.kind in ("equation", "reaction", "fast")]
        if steps and flows:
            raise steps[0].error("This belongs to a map, but the model also has differential equations. Use one kind.")
        if not steps:
            return Model(self.equations, reactions=self.reactions, fast_species=self.fast, **self.options)
        if self.maps[""] and (self.maps["fast"] or self.maps["slow"]):
            raise next(s for s in steps if s.kind == "map" and not s.speed).error("Mark this step `fast` or `slow`.")
        return DiscreteModel(self.maps[""], fast=self.maps["fast"], slow=self.maps["slow"], **self.options)

    def _of(self, *kinds: str) -> list[Statement]:
        return [statement for statement in self.statements if statement.kind in kinds]

    def _formulas(self, statement: Statement) -> Formulas:
        return (ArrayFormulas if self.words.shapes else Formulas)(statement, self.words)

    def _bindings(self, statement: Statement, only: Callable[[str], bool] | None = None) -> Iterator[Binding]:
        reader = self._formulas(statement)
        for binding in children(statement.tree) if statement.kind != "solve" else [statement.tree]:
            left, right, *rest = children(binding)
            head = self._derivative(statement, left) if statement.kind == "equation" else left
            if kind(head) != "reference":
                raise statement.error("Expected a name here.", head)
            if only is None or only(self.words.spelling(name_token(head))):
                for bound in reader.rounds([node for node in rest if kind(node) == "loops"], {}):
                    yield from self._members(Binding(reader, reader.reference(head, bound, True), left, right, bound))

    def _members(self, binding: Binding) -> Iterator[Binding]:
        """The binding, or one for each member if its left side is a whole family."""
        reader, name, role = binding.reader, binding.head.name, binding.reader.statement.kind
        is_value = role in ("param", "init", "let") and name not in self.words.stand_ins
        if not isinstance(reader, ArrayFormulas) or name not in self.words.shapes:
            yield binding
            return
        if is_value and (is_list(binding.right) or (role == "init" and not reader.shape(binding.right))):
            yield binding  # `_spread` gives these to the members
        elif role != "let" or name not in self.words.stand_ins:
            for head, place in reader.members(binding.head):
                yield binding._replace(head=head, bound={**binding.bound, **place}, whole=name)

    def _derivative(self, statement: Statement, side: Node) -> Node:
        found = derivatives(side, self.words)
        if len(found) != 1:
            hint = "An equation has one derivative on its left, x' or dx/dt."
            raise statement.error(f"{hint} For a value use `param`, for an abbreviation `let`, for a map `<-`.", side)
        if sum(kind(part) == "PRIME" for part in children(found[0])) > 1:
            raise statement.error(SECOND_DERIVATIVE, found[0])
        return found[0]

    # Names first, since statements come in any order

    def _declare(self) -> None:
        words = self.words
        for statement in self._of("small"):
            words.small = set(self._names(statement))
        for size in words.shaping.intersection(self.overrides) - words.sizes - words.families:  # it has no `param`
            words.abbreviations[size] = Abbreviation(
                [], partial(_constant, Inputs([]).formula(self.overrides.pop(size)))
            )
            words.sizes.add(size)
        for scalars in (True, False):  # the range of a list may use a scalar size
            for statement in self._of("param", "let"):
                for binding in self._bindings(statement, partial(self._is_size, scalars)):
                    self._fix(binding)
        if whole := whole_names(self.statements, words):
            declare_shapes(self.statements, words, whole)
        for statement in self._of("equation", "map", "solve"):
            for binding in self._bindings(statement):
                self._declare_state(binding.head)
        for statement in self._of("reaction"):
            reader = Formulas(statement, words)
            left, _, right, _, *loops = children(statement.tree)
            for bound in reader.rounds(loops, {}):
                for node in species(left) + species(right):
                    self._declare_state(reader.reference(node, bound, declaring=True))
        for statement in self._of("param", "let", "global"):
            for binding in self._bindings(statement, lambda name: name not in words.sizes):
                self._declare_value(statement, binding)

    def _is_size(self, scalars: bool, name: str) -> bool:
        return name in self.words.sizes and (name not in self.words.families) == scalars

    def _fix(self, binding: Binding) -> None:
        name = binding.head.name
        if name not in self.overrides and not is_list(binding.right):
            self._abbreviate(binding)
            self.words.fixed.add(name)
            return
        given = (
            self.overrides.pop(name) if name in self.overrides else binding.reader.table(binding.right, binding.bound)
        )
        for key, value in spread(name, given):
            self.words.abbreviations[key] = Abbreviation([], partial(_constant, Inputs([]).formula(value)))
            self.words.fixed.add(key)

    def _abbreviate(self, binding: Binding) -> None:
        def read(scope: Bound) -> sp.Expr:
            return binding.value({**scope, INSIDE: sp.S.One})

        if binding.head.name in self.words.abbreviations:
            raise binding.reader.error(f"{binding.head.name} is defined twice.", binding.left)
        self.words.abbreviations[binding.head.name] = Abbreviation(self._formals(binding), read)

    def _declare_state(self, head: Reference) -> None:
        self.words.states.add(head.name)
        self.words.declared.add(head.name)
        if head.family:
            self.words.closed.add(head.family)
            self.words.members.setdefault(head.family, set()).add(head.name)

    def _declare_value(self, statement: Statement, binding: Binding) -> None:
        head, words = binding.head, self.words
        if is_list(binding.right) and not head.groups:
            words.closed.add(head.name)
            words.declared.update(
                name for name, _ in spread(head.name, list_shape(binding.reader, binding.right, binding.bound))
            )
            return
        (words.functions if head.groups else words.declared).add(head.name)
        if statement.kind == "let":
            self._abbreviate(binding)

    def _formals(self, binding: Binding) -> list[str]:
        groups = binding.head.groups
        items = [children(item) for item in entries(groups[0])] if groups else []
        if (
            len(groups) > 1
            or binding.head.primes
            or any(len(list(tokens(item[0]))) > 1 or kind(item[0]) != "reference" for item in items)
        ):
            raise binding.reader.error("Expected a name, or a name with its arguments such as K(P).", binding.left)
        return [self.words.spelling(name_token(item[0])) for item in items]

    def _names(self, statement: Statement) -> list[str]:
        """The names that a statement lists; a family stands for its members."""
        reader, names = Formulas(statement, self.words), []
        for node, bound in reader.each(children(statement.tree), {}):
            if kind(node) != "reference":
                raise statement.error("Expected a name here.", node)
            name = reader.reference(node, bound, declaring=True).name
            family = name in self.words.members and name not in self.words.declared
            names += sorted(self.words.members[name]) if family else self.words.stand_ins.get(name, [name])
        return names

    # Then the statements

    def _put(self, target: dict[sp.Symbol, sp.Basic], name: str, value: sp.Basic, binding: Binding) -> None:
        if sp.Symbol(name) in target:
            raise binding.reader.error(f"{name} is given twice. Keep one.", binding.left)
        target[sp.Symbol(name)] = value

    def _read_equation(self, statement: Statement) -> None:
        left_side = _LeftSide(statement, self.words)
        for b in self._bindings(statement):
            left = left_side.value(b.left, b.bound)
            try:
                rate = solve_for(_DERIVATIVE, left, b.value(), b.head.name)
            except ModelError as problem:
                raise (problem if getattr(problem, "line", 0) else statement.error(str(problem), b.left)) from None
            self._put(self.equations, b.head.name, rate, b)
            if statement.speed == "fast":
                self.fast.append(b.head.name)

    def _read_map(self, statement: Statement) -> None:
        for b in self._bindings(statement):
            self._put(self.maps[statement.speed], b.head.name, b.value(), b)

    def _read_solve(self, statement: Statement) -> None:
        for b in self._bindings(statement):
            residual = b.value() - b.reader.value(children(statement.tree)[2], b.bound)
            self._put(self.options["constraints"], b.head.name, residual, b)

    def _read_values(self, statement: Statement) -> None:
        target = self.options[_FIELDS[statement.kind]]
        for b in self._bindings(statement, lambda name: name not in self.words.sizes):
            if statement.kind == "init" and b.head.groups and list(tokens(b.head.groups[0]))[1:] == ["0"]:
                b = b._replace(head=b.head._replace(groups=[]))
            formals = self._formals(b)
            if bool(formals) != (statement.kind == "limit") and statement.kind in ("limit", "init", "global"):
                raise statement.error(
                    "Expected `limit r(t) = ...`." if not formals else "Expected a plain name.", b.left
                )
            if not formals:
                for name, value in self._spread(b):
                    self._put(target, name, value, b)
            elif statement.kind != "let":
                if len(set(formals)) < len(formals):
                    raise statement.error("The arguments must have different names.", b.left)
                scope = {formal: sp.Symbol(formal) for formal in formals}
                body = b.value({**scope, INSIDE: sp.S.One})
                self._put(target, b.head.name, sp.Lambda(tuple(scope.values()), body), b)

    def _spread(self, b: Binding) -> Iterator[tuple[str, sp.Expr]]:
        name, words = b.head.name, self.words
        if is_list(b.right) and not b.whole:
            digits = [t for t in tokens(b.right) if t.type == "NUMBER"]
            text = b.reader.statement.source.text[b.reader.statement.offset :]
            if digits and re.match(r"\d+,\d+, +\d+,\d", text[digits[0].start_pos :]):
                raise b.reader.error(DECIMAL_COMMA, digits[1])
            yield from spread(name, b.reader.table(b.right, b.bound))
            return
        value = b.value()
        whole = b.reader.statement.kind in ("param", "init") and name not in words.states
        members = sorted(words.members.get(name, ())) if whole else []
        given = words.declared if b.reader.statement.kind == "param" else self._initialised
        yield from ((member, value) for member in members if member not in given)
        if not members or (b.reader.statement.kind == "param" and self._used(name)):
            yield name, value

    @cached_property
    def _initialised(self) -> set[str]:
        return {b.head.name for statement in self._of("init") for b in self._bindings(statement)}

    def _used(self, name: str) -> bool:
        """Whether a family's name also stands alone, apart from where it gets its value."""
        found = [r for s in self.statements for r in s.tree.find_data("reference") if len(children(r)) == 1]
        return sum(self.words.spelling(name_token(r)) == name for r in found) > 1

    def _read_reaction(self, statement: Statement) -> None:
        reader = self._formulas(statement)
        left, arrow, right, law, *loops = children(statement.tree)
        for bound in reader.rounds(loops, {}):
            sides = [self._side(reader, side, bound) for side in (left, right)]
            fast, parts = statement.speed == "fast", children(law)
            if kind(law) == "explicit":
                name = "" if parts[0] == "rate" else self.words.spelling(parts[0]) + "_".join(map(str, bound.values()))
                self.reactions.append(Reaction(*sides, rate=reader.value(parts[1], bound), fast=fast, name=name))
                continue
            if len(parts) != (1 if arrow in ("->", "→") else 2):
                wanted = "two constants, forward and backward" if len(parts) == 1 else "one constant"
                comma = f" {DECIMAL_COMMA}" if all(kind(part) == "NUMBER" for part in parts[:2]) and parts[1:] else ""
                raise statement.error(f"A reaction with {arrow} takes {wanted}, or `rate = ...`.{comma}", law)
            self.reactions.append(
                Reaction(sides[0], sides[1], k=[reader.value(part, bound) for part in parts], fast=fast)
            )

    def _side(self, reader: Formulas, side: Node, bound: Bound) -> dict[sp.Symbol, sp.Expr]:
        signs = [part for whole in children(side) if kind(whole) == "sum" for part in children(whole)[1::2]]
        glued = [t for t in tokens(side) if t.type == "NUMBER" and re.search("[eE][+]", t)]
        if len(species(side)) != len(terms(side)) or "-" in signs or glued:
            raise reader.error("A side of a reaction is a sum of species with spaces, such as `2 A + B`, or 0.", side)
        numbers: dict[sp.Symbol, sp.Expr] = {}
        for term, node in zip(terms(side), species(side), strict=True):
            symbol = sp.Symbol(reader.reference(node, bound, declaring=True).name)
            numbers[symbol] = numbers.get(symbol, 0) + reader.value(term, bound) / symbol
        return numbers

    def _single(self, statement: Statement, values: Sequence[Key]) -> Key:
        if len(values) != 1:
            comma = f" {DECIMAL_COMMA}" if statement.kind != "small" else ""
            raise statement.error(f"`{statement.kind}` takes one value.{comma}", children(statement.tree)[-1])
        if statement is not self._of(statement.kind)[0]:
            raise statement.error(f"`{statement.kind}` is given twice. Keep one.")
        return values[0]

    def _read_until(self, statement: Statement) -> None:
        reader = Formulas(statement, self.words)
        values = [reader.value(node, {**b, INSIDE: sp.S.One}) for node, b in reader.each(children(statement.tree), {})]
        self.options[statement.kind] = self._single(statement, values)

    _read_repeat = _read_until

    def _read_small(self, statement: Statement) -> None:
        name = self._single(statement, self._names(statement))
        self.options["eps"] = False if name == "none" else name

    def _read_assume(self, statement: Statement) -> None:
        reader = self._formulas(statement)
        self.options["assume"] += [reader.test(*pair) for pair in reader.each(children(statement.tree), {})]

    def _read_real(self, statement: Statement) -> None:
        self.options["real"] += self._names(statement)

    def _read_fast(self, statement: Statement) -> None:
        self.fast += self._names(statement)

    def _read_function(self, statement: Statement) -> None:
        """The survey has taken note of these."""


def _constant(value: sp.Expr, scope: Bound) -> sp.Expr:
    return value
