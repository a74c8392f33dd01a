"""Equilibria and thresholds of a general reduction, from an ordinary model whose parameters are its coefficients.

One or two members stand for a family of strains. The others are absent, and stay so.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any

import sympy as sp

from symred.algebra.expressions import as_call, children, rebuild, rewrite_sides, substitute, transform
from symred.algebra.indexed import (
    Family,
    Formulas,
    Key,
    Over,
    Solved,
    When,
    derivative,
    free,
    index_count,
    key_of,
    keys_of,
    needed,
    public,
    put,
    relettered,
    replaced,
)
from symred.analysis.systems import listed
from symred.errors import MissingValueError
from symred.model.flow import Model
from symred.model.general import General, any_size
from symred.model.mapping import name_of
from symred.model.maps import DiscreteModel
from symred.printing.names import listing
from symred.printing.text import Text, text
from symred.reduction.general.ledger import Ledger
from symred.reduction.general.local import AtAnyIndex
from symred.reduction.general.result import GeneralReduction

TIME: Key = ("t", 0)


class StandIn:
    """With `rare` classes, the equations are needed only to first order in those."""

    def __init__(self, reduction: GeneralReduction, count: int, rare: frozenset[str]) -> None:
        self.reduction, self.full = reduction, reduction.full
        self.slow = {y.key for y in reduction.rates}
        self.ledger = Ledger(self.full, self.slow)
        self.ledger.definitions, self.ledger.networks = dict(reduction.steps), list(reduction.networks)
        self.solved = {unknown.key: unknown for system in reduction.systems for unknown in system.balances}
        self.ledger.taken |= {*self.slow, *self.solved, *(family.key for family in reduction.steps)}
        self.meanings: dict[str, sp.Expr] = {}  # of the ordinary names
        ranges = {span[1:]: span for y in reduction.rates for span in y.spans}
        if len(ranges) > 1 or any(len(y.spans) > 1 for y in reduction.rates):
            raise self._needs_sizes("it has several kinds of index")
        self.span = next(iter(ranges.values()), None)
        rates = {y: self._opened(rate) for y, rate in reduction.rates.items()}
        if rare and not self.span and self._has_moving_sum(rates):
            rates = self._linearised(rates, rare)
        self.is_coupled = self._has_moving_sum(rates)
        letters = islice(self.full.letters(self.span), count if self.is_coupled else 1) if self.span else ()
        self.spans = [self.span._replace(symbol=letter) for letter in letters if self.span]
        self.letters = [span.symbol for span in self.spans]
        self.model = self._model(rates)

    def _model(self, rates: Formulas) -> Model | DiscreteModel:
        if self.is_coupled and not all(self._absent(rate) == 0 for y, rate in rates.items() if y.spans):
            raise self._needs_sizes("a member that is absent does not stay so")
        places = [(y, at) for y in rates for at in ([{y.indices[0]: i} for i in self.letters] if y.spans else [{}])]
        equations = {self._plain(put(y.member, at)): self._plain(put(rates[y], at)) for y, at in places}
        if self.reduction.form.kind == "step":  # a map counts its own steps
            clock = {self.full.time: self.full.eps * self.full.time}
            equations = {y: substitute(value, clock) for y, value in equations.items()}
        tests = [self.reduction.written_out(test) for test, _ in self.reduction.block.conditions]
        assumed = [
            rewrite_sides(put(test, dict.fromkeys(free(test), letter)), self._plain)
            for test in tests
            for letter in (self.letters if free(test) else [sp.S.One])
            if not self._moves(test)
        ]
        sign = AtAnyIndex(self.ledger).sign
        real = [name for name, value in self.meanings.items() if sign(self._in_parameters(value)) != 1]
        kind = DiscreteModel if self.full.discrete else Model
        return kind(equations, False, real=[*real, *self.full.real], assume=assumed)

    def _has_moving_sum(self, rates: Formulas) -> bool:
        return any(self._moves(node) for rate in rates.values() for node in rate.atoms(Over))

    def _needs_sizes(self, why: str) -> MissingValueError:
        size = self.full.sizes[0]
        remedy = f"Give the sizes values, as in `param {size} = 3`, params= or --set {size}=3."
        return MissingValueError(f"The aggregated model is not analysed at symbolic sizes, since {why}. {remedy}")

    def _uses(self, expr: sp.Basic) -> frozenset[Key]:
        steps = needed(self.ledger.definitions, self.reduction.systems, [expr])
        parts = [part for step in steps for part in (step.formulas if isinstance(step, Solved) else step[1:])]
        return keys_of(sp.Tuple(expr, *parts))

    def _moves(self, expr: sp.Basic) -> bool:
        return not self._uses(expr).isdisjoint(self.slow)

    def _opened(self, rate: sp.Expr) -> sp.Expr:
        moving = {family: value for family, value in self.reduction.steps.items() if self._moves(value)}
        for _ in moving:
            rate = replaced(rate, moving)
        return rate

    def _in_parameters(self, expr: sp.Expr) -> sp.Expr:
        """But for the stationary fractions, which are positive."""
        fractions = {network.fractions.key for network in self.reduction.networks}
        named = {family: value for family, value in self.ledger.definitions.items() if family.key not in fractions}
        for _ in named:
            expr = replaced(expr, named)
        return expr

    def _linearised(self, rates: dict[Family, sp.Expr], rare: frozenset[str]) -> dict[Family, sp.Expr]:
        classes = [y for y in rates if y.name in rare]
        zero, found = dict.fromkeys(classes, sp.S.Zero), {}
        if any(self._moves(self.solved[key].member) for key in keys_of(sp.Tuple(*rates.values())) & self.solved.keys()):
            return rates
        for y, rate in rates.items():
            slopes = [replaced(derivative(rate, {x: sp.S.One}), zero) * x.member for x in classes if y in classes]
            found[y] = self.ledger.collected(sp.Add(replaced(rate, zero), *slopes), ())
        return found

    def _absent(self, expr: sp.Expr) -> sp.Expr:
        """With each member at a free index 0. Those in its own sums stay."""
        own = free(expr)
        zero = transform(lambda node: sp.S.Zero if key_of(node) in self.slow and free(node) & own else node)
        return zero(relettered(expr, self.full.letters, own))

    def _plain(self, expr: sp.Basic) -> sp.Expr:
        call = as_call(expr)
        if isinstance(expr, Over) and self._moves(expr):
            if (
                type(expr) is not Over
                or not self.span
                or expr.span[1:] != self.span[1:]
                or self._absent(expr.args[0]) != 0
            ):
                raise self._needs_sizes(f"its variables stand inside {text(self.full.lettered(expr))}")
            return sp.Add(*[self._plain(put(expr.args[0], {expr.args[1]: letter})) for letter in self.letters])
        if isinstance(expr, Over):
            return self._plain(self.ledger.named(["A", "B", "C", "D"], expr, self.spans))
        if call and (count := index_count(call)):
            name = self._name(call.name, call.args[:count], expr)
            return call._replace(
                function=sp.Function(name), orders=call.orders[count:], args=tuple(map(self._plain, call.args[count:]))
            ).expr()
        if isinstance(expr, When) or (expr.is_Symbol and expr.is_integer):
            raise self._needs_sizes("its members differ in their equations")
        if (key := key_of(expr)) is None or key == TIME:
            return rebuild(expr, map(self._plain, children(expr)))
        if key not in self.slow and self._moves(expr):
            raise self._needs_sizes(f"{text(expr)} has no formula")
        name = self._name(key[0], children(expr), expr)
        return sp.Function(name)(self.full.time) if TIME in self._uses(expr) else sp.Symbol(name)

    def _name(self, stem: str, indices: tuple[sp.Basic, ...], meaning: sp.Expr) -> str:
        if not set(indices) <= set(self.letters):
            raise self._needs_sizes(f"{text(meaning)} singles out a member")
        name = f"{stem}_{''.join(map(str, indices))}" if indices else stem
        if indices and name in self.full.names:
            raise self._needs_sizes(f"the name {name} is taken")
        self.meanings[name] = meaning
        return name

    def classes(self, names: Any, letters: list[sp.Symbol]) -> list[str]:
        """A family's name stands for these members."""
        families = {y.name for y in self.reduction.rates if y.spans}
        given = [name_of(name).replace("[", "_").rstrip("]") for name in listed(names)]
        return [member for n in given for member in ([f"{n}_{i}" for i in letters] if n in families else [n])]

    def general(self, formula: sp.Expr, compact: bool) -> sp.Expr:
        def rule(node: sp.Basic) -> sp.Basic:
            call = as_call(node)
            meaning = self.meanings.get(call.name if call else node.name if node.is_Symbol else "")
            if meaning is None:
                return node
            if call and (own := as_call(meaning)):
                count = index_count(own)
                return own._replace(orders=(0,) * count + call.orders, args=own.args[:count] + call.args).expr()
            return meaning if compact else public(self.full.lettered(self._in_parameters(meaning), self.spans))

        return transform(rule)(formula)

    @property
    def notes(self) -> tuple[str, ...]:
        used = needed(self.ledger.definitions, (), self.meanings.values())
        fractions, style = {network.fractions.key for network in self.reduction.networks}, Text()
        named = {step[0]: step[1] for step in used if not isinstance(step, Solved) and step[0].key not in fractions}
        found = [f"{style(f.member)} = {style(self.full.lettered(value, f.spans))}." for f, value in named.items()]
        if tests := [style(self.full.lettered(*condition)) for condition in self.reduction.block.conditions]:
            found.append(f"This holds only on the branch, where {listing(tests)}.")
        if len(self.letters) > 1:
            found.append(
                f"{listing(self.letters)} are any two members, and the others are absent. Stability against "
                f"{self.letters[1]} must hold for each one that is absent."
            )
        elif self.letters:
            found.append(f"{self.letters[0]} is any member{', and the others are absent' if self.is_coupled else ''}.")
        return tuple(found)


def in_coefficients(members: int, classes: str, first_order: bool = False) -> Callable[[Any], Any]:
    """Let an analysis take a general reduction. `classes` is its argument that names the infected or the invaders."""

    def decorate(function: Any) -> Any:
        def general(reduction: General, *args: Any, **options: Any) -> Any:
            options |= dict(zip([classes, "period"], args, strict=False))
            numeric = any(options.get(name) for name in ("params", "initial", "at", "repeat"))
            if not isinstance(reduction, GeneralReduction) or numeric or isinstance(options.get("period"), Real):
                return NotImplemented
            named = options.get(classes) or ()
            try:
                stand_in = StandIn(
                    reduction, members, frozenset(map(name_of, listed(named))) if first_order else frozenset()
                )
            except MissingValueError:
                if len(reduction.full.size_values(needed=False)) < len(reduction.full.sizes):
                    raise
                return NotImplemented
            if named:
                options[classes] = stand_in.classes(named, stand_in.letters[-1:] if first_order else stand_in.letters)
            compact = options.pop("compact", False)
            found = function(stand_in.model, **options)
            if isinstance(found, sp.Basic):
                return stand_in.general(found, compact)
            partial = {"complete": False} if stand_in.is_coupled and hasattr(found, "complete") else {}
            return replace(
                found, notes=(*(n for n in found.notes if "no value for" not in n), *stand_in.notes), **partial
            )

        return any_size(general)(function)

    return decorate
