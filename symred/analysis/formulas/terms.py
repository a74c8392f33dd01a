"""The user's own terms, as gains and losses. A bracket is opened only where it holds some of each."""

from __future__ import annotations

import itertools
from collections.abc import Collection

import sympy as sp

from symred.algebra.expressions import substitute, symbols_of

MOST_TERMS = 500  # of one product, multiplied out
EVERY = 100  # a depth to which all brackets are opened


class Terms:
    def __init__(self, states: Collection[sp.Symbol], infected: Collection[sp.Symbol]) -> None:
        self.states, self.infected = frozenset(states), frozenset(infected)

    def of(self, expr: sp.Expr, depth: int = 0) -> list[sp.Expr]:
        """Terms that add up to it, with like ones taken together. Differences are opened `depth` deep regardless."""
        return [term for term in sp.Add.make_args(sp.Add(*self._pieces(expr, depth))) if term != 0]

    def _pieces(self, expr: sp.Expr, depth: int) -> list[sp.Expr]:
        if expr.is_Add:
            return [piece for term in expr.args for piece in self._pieces(term, depth)]
        if not expr.is_Mul:
            return [expr]
        others = [[other for other in expr.args if other is not factor and not other.is_Number] for factor in expr.args]
        options = [self._opened(factor, rest, depth) for factor, rest in zip(expr.args, others, strict=True)]
        if sp.prod(map(len, options)) > MOST_TERMS:
            return [expr]
        return [sp.Mul(*parts) for parts in itertools.product(*options)]

    def _opened(self, factor: sp.Expr, others: list[sp.Expr], depth: int) -> list[sp.Expr]:
        if not factor.is_Add:
            return [factor]
        if not _is_difference(factor) or all(vanishes(term, self.infected) for term in factor.args):
            return self._pieces(factor, depth)
        per_head = len(others) <= 1 and self.states.issuperset(others)  # a net rate, as in (b*S - g)*I
        if per_head and not self.is_remainder(factor):
            return self._pieces(factor, depth)
        share = sp.S.One in factor.args and self.states.isdisjoint(symbols_of(factor))  # as 1 - p
        return self._pieces(factor, depth - 1) if depth > 0 and not share else [factor]

    def is_remainder(self, factor: sp.Expr) -> bool:
        """As N - I - R or 1 - (I + R)/N, which counts the susceptible."""
        whole = [term for term in sp.Add.make_args(factor) if self.states.isdisjoint(symbols_of(term))]
        taken = [-term for term in sp.Add.make_args(factor) if term not in whole]
        above = [part for term in taken for part in sp.Add.make_args(term.as_numer_denom()[0])]
        return bool(whole and taken) and self.states.issuperset(above) and not sp.Add(*whole).could_extract_minus_sign()

    def remainders(self, term: sp.Expr) -> set[sp.Expr]:
        """Its factors that are differences and hold a state."""
        return {f for f in sp.Mul.make_args(term) if _is_difference(f) and not self.states.isdisjoint(symbols_of(f))}


def vanishes(term: sp.Expr, absent: Collection[sp.Symbol]) -> bool:
    return bool(substitute(term, dict.fromkeys(absent, sp.S.Zero)) == 0)


def _is_difference(factor: sp.Expr) -> bool:
    return len({term.could_extract_minus_sign() for term in sp.Add.make_args(factor)}) > 1
