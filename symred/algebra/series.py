"""Power series of expressions in a small parameter, one coefficient at a time."""

from collections.abc import Mapping, Sequence

import sympy as sp
from flint import fmpq

from symred.algebra.expressions import by_name, differentiate, substitute, symbols_of
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.linear import Total
from symred.algebra.ring import Ring


class Expansion:
    """Taylor coefficients of expressions whose symbols stand for series.

    `inputs` holds the coefficients of each such symbol, with zeros implied after them. A caller may
    append to these lists, and then calls `forget` with the order that changed.
    """

    def __init__(self, ring: Ring, inputs: Mapping[sp.Symbol, list[Frac]], total: Total) -> None:
        self.ring, self.inputs, self.total = ring, inputs, total
        self._known: dict[sp.Expr, list[Frac]] = {}
        self._halves: dict[sp.Expr, tuple[sp.Expr, sp.Expr]] = {}
        self._partials: dict[sp.Expr, list[tuple[sp.Symbol, sp.Expr]]] = {}

    def forget(self, order: int) -> None:
        for coefficients in self._known.values():
            del coefficients[order:]

    def __call__(self, expr: sp.Expr, order: int) -> Frac:
        if expr in self.inputs:
            series = self.inputs[expr]
            return series[order] if order < len(series) else ZERO
        if not self._moves(expr):
            return ZERO if order else self.ring.convert(expr)
        known = self._known.setdefault(expr, [])
        while len(known) <= order:
            known.append(self._coefficient(expr, len(known)))
        return known[order]

    def _moves(self, expr: sp.Expr) -> bool:
        return any(symbol in self.inputs for symbol in symbols_of(expr))

    def _coefficient(self, expr: sp.Expr, k: int) -> Frac:
        if expr.is_Add:
            return self.total([self(arg, k) for arg in expr.args])
        if expr.is_Pow and expr.exp == -1:
            if k == 0:
                return self(expr.base, 0).inverse()
            return -self(expr, 0) * self._convolve(expr.base, expr, k, range(1, k + 1))
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
            return self._convolve(*self._split(expr), k, range(k + 1))
        return self._call(expr, k)

    def _convolve(self, left: sp.Expr, right: sp.Expr, k: int, orders: Sequence[int]) -> Frac:
        return self.total([a * self(right, k - j) for j in orders if (a := self(left, j))])

    def _split(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        if expr not in self._halves:
            if expr.is_Mul:
                fixed = [arg for arg in expr.args if not self._moves(arg)] or expr.args[:1]
                rest = [arg for arg in expr.args if arg not in fixed]
                self._halves[expr] = sp.Mul._from_args(fixed), sp.Mul._from_args(rest)
            else:
                half = expr.exp // 2
                self._halves[expr] = expr.base**half, expr.base ** (expr.exp - half)
        return self._halves[expr]

    def _call(self, expr: sp.Expr, k: int) -> Frac:
        """Any function, through the chain rule: its derivative in eps is a sum of products of series."""
        moving = [symbol for symbol in by_name(symbols_of(expr)) if symbol in self.inputs]
        if k == 0:
            return self.ring.convert(substitute(expr, {s: self.ring.write(self(s, 0)) for s in moving}))
        if expr not in self._partials:
            self._partials[expr] = [(s, differentiate(expr, {s: sp.S.One})) for s in moving]
        return self.total(
            [
                (change * self(partial, k - j)).scaled(fmpq(j, k))
                for symbol, partial in self._partials[expr]
                for j in range(1, k + 1)
                if (change := self(symbol, j))
            ]
        )


def multiply(left: Sequence[Frac], right: Sequence[Frac], total: Total) -> list[Frac]:
    """The product of two series, to the length of the shorter."""
    return [total([left[j] * right[k - j] for j in range(k + 1)]) for k in range(min(len(left), len(right)))]


def identity() -> list[Frac]:
    """The series of the small parameter itself."""
    return [ZERO, ONE]
