"""Straight-line routines: named steps, then outputs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from symred.algebra.expressions import by_name, differentiate, symbols_in, symbols_of
from symred.algebra.graph import components
from symred.errors import ModelError


def in_order(definitions: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """The definitions, each after those it uses."""
    ordered = {}
    for first, *others in components({name: symbols_of(value) for name, value in definitions.items()}):
        if others or first in symbols_of(definitions[first]):
            names = ", ".join(map(str, [first, *others]))
            raise ModelError(f"The definition of {names} is circular. Define each name by others.")
        ordered[first] = definitions[first]
    return ordered


def needed(definitions: Mapping[sp.Symbol, sp.Expr], outputs: Iterable[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """Those of the definitions that the outputs use, directly or not, in the given order."""
    used: set[sp.Symbol] = set()
    stack = list(symbols_in(outputs))
    while stack:
        if (symbol := stack.pop()) not in used and symbol in definitions:
            used.add(symbol)
            stack.extend(symbols_of(definitions[symbol]))
    return {name: value for name, value in definitions.items() if name in used}


@dataclass(frozen=True)
class Routine:
    steps: tuple[tuple[sp.Symbol, sp.Expr], ...]
    outputs: tuple[sp.Expr, ...]

    @staticmethod
    def of(definitions: Mapping[sp.Symbol, sp.Expr], outputs: Iterable[sp.Expr]) -> Routine:
        outputs = tuple(outputs)
        return Routine(tuple(in_order(needed(definitions, outputs)).items()), outputs)

    @property
    def expressions(self) -> list[sp.Expr]:
        return [*(value for _, value in self.steps), *self.outputs]

    @cached_property
    def compiled(self) -> dict[Any, Any]:
        """For whoever compiles it to keep the result in."""
        return {}

    @cached_property
    def inputs(self) -> frozenset[sp.Symbol]:
        return symbols_in(self.expressions) - {name for name, _ in self.steps}

    def jacobian(self, variables: Sequence[sp.Symbol]) -> tuple[Routine, list[tuple[int, int]]]:
        """A routine for the entries that are not zero, and the row and column of each.

        Forward differentiation, step by step, so the result is about as long as the routine times the
        number of variables that reach each step.
        """
        gradients: dict[sp.Symbol, dict[int, sp.Expr]] = {v: {j: sp.S.One} for j, v in enumerate(variables)}
        steps = dict(self.steps)
        for name, value in self.steps:
            gradients[name] = {}
            for j, entry in _gradient(value, gradients).items():
                gradients[name][j] = entry if entry.is_Atom else sp.Dummy(f"d{name}_d{variables[j]}")
                if not entry.is_Atom:
                    steps[gradients[name][j]] = entry
        entries = {(i, j): e for i, out in enumerate(self.outputs) for j, e in _gradient(out, gradients).items()}
        return Routine.of(steps, entries.values()), list(entries)


def _gradient(expr: sp.Expr, gradients: Mapping[sp.Symbol, Mapping[int, sp.Expr]]) -> dict[int, sp.Expr]:
    terms: dict[int, list[sp.Expr]] = {}
    for term in sp.Add.make_args(expr):
        seeds: dict[int, dict[sp.Symbol, sp.Expr]] = {}
        for symbol in by_name(symbols_of(term)):
            for j, entry in gradients.get(symbol, {}).items():
                seeds.setdefault(j, {})[symbol] = entry
        for j, seed in seeds.items():
            terms.setdefault(j, []).append(differentiate(term, seed))
    return {j: total for j in sorted(terms) if (total := sp.Add(*terms[j])) != 0}
