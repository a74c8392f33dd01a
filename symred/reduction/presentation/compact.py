"""Results in named coefficients, and their closed forms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from symred import bounds
from symred.algebra.expressions import rewrite_sides, substitute, symbols_of, written_size
from symred.algebra.forms import Forms
from symred.algebra.fraction import Frac
from symred.algebra.ring import Ring
from symred.errors import LimitError
from symred.evaluation.routine import needed
from symred.model.mapping import SymbolMap
from symred.printing.sheet import Printable, Section, Sheet, lines

Formulas = SymbolMap[sp.Expr]


@dataclass(frozen=True, repr=False)
class Compact(Printable):
    """`manifold`, `equations` and `constraints`, written in the ordered `definitions`."""

    definitions: Formulas
    manifold: Formulas
    equations: Formulas
    constraints: Formulas  # {implicit unknown: the expression that it makes 0}
    eps: sp.Symbol | None
    roots: Formulas  # {implicit unknown: how it is printed beside its state's corrected value}
    steps: frozenset[sp.Symbol]  # the definitions that are steps of the calculation, and not coefficients
    variables: tuple[sp.Symbol, ...]  # time, and the slow variables that change

    def varying(self, variables: Iterable[sp.Symbol]) -> tuple[sp.Symbol, ...]:
        """The variables, and the names that depend on them. A stationary fraction reads as a coefficient."""
        found = dict.fromkeys([*variables, *self.constraints])
        for name, value in self.definitions.items():
            if not name.name.startswith("nu") and any(symbol in found for symbol in symbols_of(value)):
                found[name] = None
        return tuple(found)

    def printed(self) -> Compact:
        """With each implicit root under a name of its own, if its state has corrections."""
        if all(self.manifold[x] == x for x in self.constraints):
            return self
        parts = {part: getattr(self, part) for part in ("definitions", "manifold", "equations", "constraints")}
        for part, old in parts.items():
            parts[part] = SymbolMap({name: substitute(value, self.roots) for name, value in old.items()}, old.kind)
        parts["constraints"] = SymbolMap({self.roots[x]: value for x, value in parts["constraints"].items()})
        return replace(self, **parts, roots=SymbolMap())

    def sheet(self) -> Sheet:
        shown = self.printed()
        zeros = tuple(line._replace(left=sp.S.Zero) for line in lines("equals", shown.constraints))
        sections = [
            Section("Manifold", lines("equals", shown.manifold)),
            Section("Equations", lines(shown.equations.kind or "gives", shown.equations)),
            Section("where", lines("equals", shown.definitions) + zeros),
        ]
        return Sheet(tuple(s for s in sections if s.lines), shown.varying(shown.equations), self.eps)


class ClosedForms:
    """Writes the definitions out: in place where that stays short, and through the kernel where it cancels."""

    def __init__(self, definitions: Mapping[sp.Symbol, sp.Expr], variables: Iterable[sp.Symbol]) -> None:
        self.definitions, self.variables = dict(definitions), tuple(variables)
        self._sizes: dict[sp.Symbol, int] = {}
        for name, value in self.definitions.items():
            self._sizes[name] = self._size(value)
        self._written: dict[sp.Symbol, sp.Expr] = {}
        self._ring = Ring()
        self._values: dict[sp.Expr, Frac] = {}
        self._forms = Forms(self._ring, self.variables, naming=False)

    def _size(self, expr: sp.Basic) -> int:
        return written_size(expr, {s: self._sizes[s] for s in symbols_of(expr) if s in self._sizes})

    def __call__(self, expr: sp.Basic) -> sp.Basic:
        if expr.is_Relational:
            return rewrite_sides(expr, self)
        used = needed(self.definitions, [expr])
        if not used:
            return expr
        if (size := self._size(expr)) > bounds.current().formula:
            return self._cancelled(expr, used, size)
        for name, value in used.items():
            if name not in self._written:
                self._written[name] = substitute(value, self._written)
        return substitute(expr, self._written)

    def _cancelled(self, expr: sp.Expr, used: Mapping[sp.Symbol, sp.Expr], size: int) -> sp.Expr:
        ring, most = self._ring, bounds.current().formula
        try:
            with bounds.limits(terms=most // 400):
                for name, value in used.items():
                    if name not in self._values:
                        self._values[name] = self._evaluate(value)
                total = self._evaluate(expr)
            if sum(len(p) * len(p.gens) for p in (total.num, *total.den)) <= most:
                return self._forms.fraction(total) if not any(ring[g].terms for g in total.gens) else self._fail(size)
        except LimitError:
            pass
        return self._fail(size)

    def _evaluate(self, expr: sp.Expr) -> Frac:
        if expr in self._values:
            return self._values[expr]
        if expr.is_Add:
            value = Frac.sum(map(self._evaluate, expr.args))
        elif expr.is_Mul:
            value = Frac.product(map(self._evaluate, expr.args))
        elif expr.is_Pow and expr.exp.is_Integer:
            value = self._evaluate(expr.base) ** int(expr.exp)
        elif self._size(expr) <= bounds.current().formula:
            value = self._ring.convert(self(expr))
        else:
            self._fail(self._size(expr))
        bounds.check("terms", len(value.num.gens) * 10, "A formula has many symbols")
        self._values[expr] = value
        return value

    def _fail(self, size: int) -> sp.Expr:
        what = f"Written out, this formula has {size:,} symbols" if size < 10**9 else "This formula is huge written out"
        raise bounds.exceeded("formula", what, "Use `.compact`, which has the same result in named coefficients.")
