"""Taylor arithmetic on an expression graph, one coefficient at a time."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import product

import sympy as sp
from flint import fmpq

from symred.algebra.expressions import by_name, children, partial, substitute, symbols_of
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.linear import Total
from symred.algebra.ring import Ring

Order = tuple[int, ...]  # a power of each variable of the series
Coefficients = dict[Order, Frac]


@cache
def splits(order: Order) -> list[tuple[Order, Order]]:
    """The pairs of orders that add up to this one. In the first pair the first is zero."""
    lower = product(*(range(k + 1) for k in order))
    return [(part, tuple(k - j for k, j in zip(order, part, strict=True))) for part in lower]


class Expansion:
    """Taylor coefficients of expressions whose symbols stand for series.

    `inputs` holds the coefficients of such symbols. One that is missing comes from the symbol's formula in
    `definitions`, or else is zero. A caller may add coefficients, and then calls `forget` with their order.
    """

    def __init__(
        self,
        ring: Ring,
        inputs: Mapping[sp.Symbol, Coefficients],
        total: Total,
        definitions: Mapping[sp.Symbol, sp.Expr] | None = None,
    ) -> None:
        self.ring, self.inputs, self.total, self.definitions = ring, inputs, total, definitions or {}
        self._known: dict[Order, dict[sp.Expr, Frac]] = {}
        self._moving: dict[sp.Expr, bool] = dict.fromkeys([*inputs, *self.definitions], True)
        self._halves: dict[sp.Expr, tuple[sp.Expr, sp.Expr]] = {}
        self.gradients: dict[sp.Expr, dict[sp.Symbol, Frac]] = {}

    def forget(self, order: Order) -> None:
        self._known.pop(order, None)

    def __call__(self, expr: sp.Expr, order: Order) -> Frac:
        if expr in self.inputs and order in self.inputs[expr]:
            return self.inputs[expr][order]
        if any(order) and not self._moves(expr):
            return ZERO
        known = self._known.setdefault(order, {})
        if expr not in known:
            known[expr] = self._coefficient(expr, order)
        return known[expr]

    def _moves(self, expr: sp.Expr) -> bool:
        if expr not in self._moving:
            if expr.is_Symbol:
                self._moving[expr] = any(s in self.inputs for s in self.ring.generator(expr).depends)
            else:
                self._moving[expr] = any(map(self._moves, symbols_of(expr)))
        return self._moving[expr]

    def _coefficient(self, expr: sp.Expr, order: Order) -> Frac:
        if expr in self.definitions:
            return self(self.definitions[expr], order)
        if expr.is_Atom:
            return self._leaf(expr, order)
        if expr.is_Add:
            return self.total([self(arg, order) for arg in expr.args])
        if not any(order):
            return self._value(expr, order)
        if expr.is_Pow and expr.exp == -1:
            return -self(expr, splits(order)[0][0]) * self._convolve(expr.base, expr, splits(order)[1:])
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0):
            return self._convolve(*self._split(expr), splits(order))
        if isinstance(expr, sp.Piecewise):
            return self._switched(expr, order)
        # The chain rule, for the derivative that multiplies each coefficient by its degree.
        return self.total(
            [
                (change * self(partial(expr, i), rest)).scaled(fmpq(sum(part), sum(order)))
                for i, arg in enumerate(children(expr))
                for part, rest in splits(order)[1:]
                if (change := self(arg, part))
            ]
        )

    def _leaf(self, atom: sp.Expr, order: Order) -> Frac:
        """A name of the kernel's moves as its formula does."""
        if not any(order):
            return self.ring.substitute(self.ring.convert(atom), self._shifted(atom, order))
        return ZERO if atom in self.inputs else self(self.ring.formula(atom), order)

    def _shifted(self, atom: sp.Expr, zero: Order) -> dict[sp.Symbol, Frac]:
        inside = self.ring.generator(atom).depends - {atom} if atom.is_Symbol else ()
        return {s: self(s, zero) for s in inside if s in self.inputs and self(s, zero) != self.ring.convert(s)}

    def _value(self, expr: sp.Expr, zero: Order) -> Frac:
        if expr.is_Mul:
            return Frac.product([self(arg, zero) for arg in expr.args])
        if expr.is_Pow and expr.exp.is_Integer:
            return self(expr.base, zero) ** int(expr.exp)
        return self._call(expr, zero)

    def _call(self, expr: sp.Expr, zero: Order) -> Frac:
        return self._opaque(self._at(expr, zero))

    def _opaque(self, call: sp.Expr) -> Frac:
        return self.ring.convert(call)

    def _at(self, expr: sp.Basic, zero: Order) -> sp.Expr:
        moving = [symbol for symbol in by_name(symbols_of(expr)) if self._moves(symbol)]
        return substitute(expr, {symbol: self.ring.write(self(symbol, zero)) for symbol in moving})

    def _switched(self, expr: sp.Piecewise, order: Order) -> Frac:
        zero = splits(order)[0][0]
        pieces = [(self.ring.write(self(value, order)), self._at(test, zero)) for value, test in expr.args]
        return self._opaque(sp.Piecewise(*pieces))

    def _convolve(self, left: sp.Expr, right: sp.Expr, orders: list[tuple[Order, Order]]) -> Frac:
        return self.total([a * b for i, j in orders if (a := self(left, i)) and (b := self(right, j))])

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

    def gradient(self, expr: sp.Expr, variables: Collection[sp.Symbol], zero: Order) -> dict[sp.Symbol, Frac]:
        """The derivatives at order zero that do not vanish. Every call must have the same variables."""
        if expr in variables:
            return {expr: ONE}
        if expr not in self.gradients:
            terms: dict[sp.Symbol, list[Frac]] = {}
            for i, inner in enumerate(self._operands(expr, variables)):
                if entries := self.gradient(inner, variables, zero):
                    outer = ONE if expr.is_Symbol else self(partial(expr, i), zero)
                    for x, entry in entries.items():
                        terms.setdefault(x, []).append(outer * entry)
            self.gradients[expr] = {x: entry for x, parts in terms.items() if (entry := self.total(parts))}
        return self.gradients[expr]

    def _operands(self, expr: sp.Expr, variables: Collection[sp.Symbol]) -> Sequence[sp.Expr]:
        if expr in self.definitions:
            return [self.definitions[expr]]
        if expr.is_Symbol:
            hides = any(s in variables for s in self.ring.generator(expr).depends)
            return [self.ring.formula(expr)] if hides else []
        if not self._moves(expr):
            return []
        return [value for value, _ in expr.args] if isinstance(expr, sp.Piecewise) else children(expr)
