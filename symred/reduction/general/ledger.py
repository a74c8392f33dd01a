"""The named steps of a general derivation, and the conditions that they rest on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from string import ascii_uppercase
from typing import NamedTuple

import sympy as sp

from symred.algebra.collection import Collector, tidy
from symred.algebra.expressions import transform, written_size
from symred.algebra.forms import LONG
from symred.algebra.indexed import Family, Formulas, Key, Over, Solved, Span, canonical, free, keys_of, put, replaced
from symred.model.general import GeneralModel
from symred.reduction.fast.stability import Verdict

_LETTERS = [letter for letter in ascii_uppercase if letter not in "EIJKNORST"]  # those have their own uses


class Condition(NamedTuple):
    test: sp.Basic
    spans: tuple[Span, ...]


class Network(NamedTuple):
    """Linear transfer among the members of a family."""

    state: Family
    fractions: Family
    axes: tuple[Span, ...]  # those of the fractions' indices over which they add up to 1
    system: Solved  # which defines them


class Block(NamedTuple):
    """The fast equilibrium of some families."""

    coordinates: Formulas
    manifold: Formulas
    conditions: tuple[Condition, ...] = ()
    verdict: Verdict = "attracting"
    reason: str = ""
    cases: tuple[Condition, ...] = ()  # which choose a branch at each index
    shared: Formulas = {}  # names for the values of sums, such as the free enzyme, with those sums

    def at(self, expr: sp.Expr) -> sp.Expr:
        """At the equilibrium."""
        names = {canonical(value): family.member for family, value in self.shared.items()}
        named = transform(lambda node: names.get(canonical(node), node) if node.has(Over) else node)
        return replaced(named(expr) if names else expr, self.manifold)


class Ledger:
    def __init__(self, model: GeneralModel, variables: Iterable[Key]) -> None:
        self.model, self.variables = model, set(variables)
        self.definitions: dict[Family, sp.Expr] = {}
        self.systems: list[Solved] = []
        self.networks: list[Network] = []
        self.constants: list[Family] = []  # Michaelis constants, in which coefficients are written where that is short
        self.taken = set(model.keys)

    def copy(self) -> Ledger:
        other = Ledger(self.model, ())
        vars(other).update({name: v if name == "model" else v.copy() for name, v in vars(self).items()})
        return other

    def family(self, candidates: Sequence[str], spans: Sequence[Span], own: str = "") -> Family:
        """Under the first free name. Only `own` may be that of one of the model's families with more indices."""
        numbered = (f"{candidates[-1]}_{letter}" for letter in [*"abcdefgh", *map("{}a".format, range(2, 99))])
        others = self.model.names - {own}
        name = next(n for n in (*candidates, *numbered) if n not in others and (n, len(spans)) not in self.taken)
        self.taken.add((name, len(spans)))
        return Family(name, tuple(spans))

    def given_name(self, value: sp.Expr, spans: Sequence[Span]) -> Family | None:
        """The user's own `let` or `global` for it."""
        for family, formula in self.model.named.items():
            if len(family.spans) == len(spans) and family.key not in self.taken:
                same = put(formula, {i: span.symbol for i, span in zip(family.indices, spans, strict=True)})
                if tidy(canonical(same) - canonical(value)) == 0:
                    self.taken.add(family.key)
                    return Family(family.name, tuple(spans))
        return None

    def define(self, family: Family, value: sp.Expr) -> sp.Expr:
        self.definitions[family] = value
        if not keys_of(value).isdisjoint(self.variables):
            self.variables.add(family.key)
        return family.member

    def named(self, candidates: Sequence[str], value: sp.Expr, spans: Iterable[Span]) -> sp.Expr:
        """Equal formulas share a name."""
        own = [span for span in spans if span.symbol in free(value)]
        for family, formula in self.definitions.items():
            if [span[1:] for span in family.spans] == [span[1:] for span in own]:
                letters = {i: span.symbol for i, span in zip(family.indices, own, strict=True)}
                if canonical(put(formula, letters)) == canonical(value):
                    return put(family.member, letters)
        used = {name for name, _ in self.taken}
        shown: list[Span] = []
        for span in own:
            letter = next(i for i in self.model.letters(span) if all(i != other.symbol for other in shown))
            shown.append(span._replace(symbol=letter))
        value = put(value, {old.symbol: new.symbol for old, new in zip(own, shown, strict=True)})
        family = self.family([name for name in candidates if name not in used] or candidates, shown)
        return put(self.define(family, value), dict(zip(family.indices, (span.symbol for span in own), strict=True)))

    def collected(self, expr: sp.Expr, spans: Sequence[Span], naming: bool = True) -> sp.Expr:
        """In the variables, with a name for each coefficient that holds a sum or is long."""

        def name(coefficient: sp.Expr, known: Mapping[sp.Symbol, Span]) -> sp.Expr:
            coefficient = self._in_constants(coefficient)
            short = not coefficient.has(Over) and written_size(coefficient) <= LONG
            return coefficient if short or not naming else self.named(_LETTERS, coefficient, known.values())

        fractions = {
            network.fractions.key: {network.fractions.spans.index(axis): axis for axis in network.axes}
            for network in self.networks
        }
        return Collector(self.variables, fractions, name)(expr, spans)

    def _in_constants(self, coefficient: sp.Expr) -> sp.Expr:
        constants = {family: self.definitions[family] for family in self.constants}
        members = [
            node for node in coefficient.atoms(sp.Indexed, sp.Symbol) if keys_of(node) & {f.key for f in constants}
        ]
        options = [tidy(replaced(coefficient * member, constants)) / member for member in sorted(members, key=str)]
        return min([coefficient, *options], key=written_size)
