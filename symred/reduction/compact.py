"""Results in named coefficients, and their closed forms."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import sympy as sp

from symred import bounds
from symred.algebra.expressions import by_name, substitute, symbols_in, symbols_of, written_size
from symred.algebra.forms import COEFFICIENT, Forms
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import Generator, Ring
from symred.errors import LimitError
from symred.evaluation.routine import in_order, needed
from symred.model.mapping import SymbolMap
from symred.printing.names import fresh
from symred.printing.sheet import Kind, Printable, Section, Sheet, lines
from symred.printing.text import Text
from symred.reduction.equilibria import Equilibrium

Formulas = SymbolMap[sp.Expr]
_LETTERS = "ABCFGHLMPQRUV"  # without those that read as e, i, 0, a derivative or the Jacobian


@dataclass(frozen=True, repr=False)
class Compact(Printable):
    """`manifold`, `equations` and `constraints`, written in the ordered `definitions`."""

    definitions: Formulas
    manifold: Formulas
    equations: Formulas
    constraints: Formulas  # {implicit unknown: the expression that it makes 0}

    def varying(self, variables: Iterable[sp.Symbol]) -> tuple[sp.Symbol, ...]:
        """The variables, and the names that depend on them. A stationary fraction reads as a coefficient."""
        found = dict.fromkeys([*variables, *self.constraints])
        for name, value in self.definitions.items():
            if not name.name.startswith("nu") and any(symbol in found for symbol in symbols_of(value)):
                found[name] = None
        return tuple(found)

    def sheet(self) -> Sheet:
        zeros = tuple(line._replace(left=sp.S.Zero) for line in lines("equals", self.constraints))
        sections = [
            Section("Manifold", lines("equals", self.manifold)),
            Section("Equations", lines(self.equations.kind or "gives", self.equations)),
            Section("where", lines("equals", self.definitions) + zeros),
        ]
        return Sheet(tuple(s for s in sections if s.lines), self.varying(self.equations))


class Presenter:
    """Writes the kernel's results for one branch, and gives the names in them their final spelling."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        chart = equilibrium.chart
        self.ring, self._equilibrium = chart.ring, equilibrium
        moving = chart.variables - chart.constants
        self.forms = Forms(chart.ring, moving, chart.form.eps, equilibrium.partitions)
        self.plain = Forms(chart.ring, moving, chart.form.eps, equilibrium.partitions, naming=False)
        self._taken = {*chart.form.model.names, *(y.name for y in chart.coordinates)}
        self._taken -= {name.name for name in chart.rate_functions}
        self._variables = list(chart.coordinates)
        self._states = {x.name: x for x in chart.form.model.states}
        self._final: dict[sp.Symbol, sp.Symbol] = {}
        self._definitions: dict[sp.Symbol, sp.Expr] = {}
        self._constraints: dict[sp.Symbol, sp.Expr] = {}
        self._supply = {COEFFICIENT: _letters(), "": (f"w{i}" for i in count(1))}

    def named(self, pieces: Sequence[Frac], spelling: sp.Expr, label: str) -> Frac:
        """A name for a sum that has been written already."""
        name = self.ring.name(pieces, label, unique=True)
        self.forms.spellings[self.ring.write(name)] = spelling
        return name

    def relation(self, positive: Poly) -> sp.Basic:
        """p > 0, with the negative terms taken to the right."""
        if len(factors := positive.factor()[1]) > 1 and all(len(factor) > 1 for factor, _ in factors):
            return sp.Gt(self.plain.fraction(Frac(positive)), 0, evaluate=False)
        left = Frac.sum(Frac(Poly.monomial(monomial, c)) for monomial, c in positive.terms() if c > 0)
        return sp.Gt(self.plain.fraction(left), self.plain.fraction(left - Frac(positive)), evaluate=False)

    def finish(self, exprs: Sequence[sp.Basic]) -> list[sp.Basic]:
        """The expressions with final names, whose definitions are recorded."""
        bodies: dict[sp.Symbol, sp.Expr] = {}
        stack = by_name(symbols_in(exprs))  # in a fixed order, since writing a body can create names
        while stack:
            symbol = stack.pop()
            if symbol.name.startswith("#") and symbol not in bodies and symbol not in self._final:
                bodies[symbol] = self._body(symbol)
                stack += [
                    *by_name(symbols_of(bodies[symbol])),
                    *(self.ring[g].expr for g in self._generator(symbol).partners),
                ]
        order = self._as_read(sorted(bodies, key=self.ring.index), [*exprs, *bodies.values()])
        self._final |= {symbol: self._spell(symbol) for symbol in order}
        for symbol in order:
            target = self._constraints if self._generator(symbol).is_implicit else self._definitions
            target[self._final[symbol]] = substitute(bodies[symbol], self._final)
        return [self._renamed(expr) for expr in exprs]

    def _as_read(self, symbols: list[sp.Symbol], exprs: Sequence[sp.Basic]) -> list[sp.Symbol]:
        """In the order in which a reader meets them, if they are few, so that the letters run from A."""
        if not 1 < len(symbols) <= 40:
            return symbols
        style = Text(self._variables)
        met = re.findall(r"#\d+", " ".join(style(expr) for expr in exprs if written_size(expr) < 300))
        return sorted(symbols, key=lambda s: met.index(s.name) if s.name in met else len(met))

    def _renamed(self, expr: sp.Basic) -> sp.Basic:
        if expr.is_Relational:  # not evaluated, whatever the assumptions on the user's symbols
            return expr.func(*[substitute(side, self._final) for side in expr.args], evaluate=False)
        return substitute(expr, self._final)

    def _generator(self, symbol: sp.Symbol) -> Generator:
        return self.ring[self.ring.index(symbol)]

    def _body(self, symbol: sp.Symbol) -> sp.Expr:
        generator = self._generator(symbol)
        if symbol in self.forms.spellings:
            return self.forms.spellings[symbol]
        if generator.radical is not None:
            return self.plain.fraction(generator.radical)
        if generator.partners:
            return self._constraint((generator.relation or ZERO).num, generator.partners)
        if len(generator.terms) > 1 and not generator.label:
            return sp.Add(*map(self.plain.fraction, generator.terms))
        # A fraction is not defined through its own partition, or through itself.
        return Forms(self.ring, self.plain.variables, naming=False).sum(generator.terms)

    def _constraint(self, relation: Poly, roots: tuple[int, ...]) -> sp.Expr:
        """Collected in the roots, or as the model's own equation if that says the same and is shorter."""
        parts = relation.collect(roots).items()
        forms = [sp.Add(*[self.plain.fraction(Frac(c * Poly.monomial(m))) for m, c in parts])]
        equilibrium, chart = self._equilibrium, self._equilibrium.chart
        own = [chart.collect(sp.Add(*chart.form.fast(x))) for x in chart.unknowns]
        for equation in [*own, *(total.quantity - total.name for total in chart.totals)]:
            rest = equilibrium.at(self.ring.convert(equation)).num.quotient(relation)
            if (
                rest is not None
                and len(rest) == 1
                and not self.ring.involving(Frac(rest), {self.ring[g].expr for g in roots})
            ):
                values = {x: self.plain.fraction(v) for x, v in equilibrium.values.items() if x in symbols_of(equation)}
                forms.insert(0, substitute(equation, values))
        return min(forms, key=written_size)

    def _spell(self, symbol: sp.Symbol) -> sp.Symbol:
        generator = self._generator(symbol)
        if generator.is_implicit:
            return self._states[generator.label]
        label = generator.label + "_star" * bool(generator.partners)
        name = fresh(self._supply.get(label) or [label], self._taken)
        self._taken.add(name)
        return sp.Symbol(name)

    def formulas(self, formulas: Mapping[sp.Symbol, sp.Expr], kind: Kind | None = None) -> Formulas:
        return SymbolMap(zip(formulas, self.finish(list(formulas.values())), strict=True), kind)

    def compact(self, manifold: Formulas, equations: Formulas, others: Iterable[sp.Basic] = ()) -> Compact:
        used = [*manifold.values(), *equations.values(), *self._constraints.values(), *others]
        definitions = in_order(needed(self._definitions, used))
        return Compact(SymbolMap(definitions), manifold, equations, SymbolMap(self._constraints))


def _letters() -> Iterator[str]:
    yield from _LETTERS
    yield from (f"A{i}" for i in count(1))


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
            return expr.func(*map(self, expr.args), evaluate=False)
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
        elif symbols_of(expr).isdisjoint(self.definitions):
            value = self._ring.convert(expr)
        else:
            self._fail(self._size(expr))
        bounds.check("terms", len(value.num.gens) * 10, "A formula has many symbols")
        self._values[expr] = value
        return value

    def _fail(self, size: int) -> sp.Expr:
        what = f"Written out, this formula has {size:,} symbols" if size < 10**9 else "This formula is huge written out"
        raise bounds.exceeded("formula", what, "Use `.compact`, which has the same result in named coefficients.")
