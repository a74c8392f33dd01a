"""Which names a result shows, and what they are called."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, product
from typing import TypeVar

import sympy as sp

from symred.algebra.expressions import (
    by_name,
    children,
    nodes,
    rewrite_sides,
    substitute,
    symbols_in,
    symbols_of,
    transform,
    written_size,
)
from symred.algebra.forms import COEFFICIENT, LONG, Forms
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.poly import Poly
from symred.algebra.writing import merged_powers
from symred.evaluation.routine import in_order, needed
from symred.model.mapping import SymbolMap
from symred.printing.names import at_order_zero, fresh
from symred.printing.sheet import Kind
from symred.printing.text import Text
from symred.reduction.fast.equilibria import Equilibrium
from symred.reduction.presentation.compact import Compact

Written = dict[sp.Symbol, sp.Expr]  # in the kernel's names, #1, #2, ...
K = TypeVar("K")
_LETTERS = "ABCFGHLMPQRUV"  # without those that read as e, i, 0, a derivative or the Jacobian
LOOKUP = 3  # symbols that a name costs, since the reader has to look it up
LINE = 40  # symbols; a longer step keeps its name even if it is used once


class Presenter:
    """Writes the kernel's results for one branch, and gives the names in them their final spelling."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.chart = chart = equilibrium.chart
        self.ring, self._equilibrium = chart.ring, equilibrium
        moving = chart.variables - chart.constants
        self.forms = Forms(chart.ring, moving, chart.form.eps, equilibrium.partitions)
        self.plain = Forms(chart.ring, moving, chart.form.eps, equilibrium.partitions, naming=False)
        self._taken = {*chart.form.model.names, *(name.name for name in (*chart.coordinates, *chart.form.definitions))}
        self._taken |= {label for label, _ in equilibrium.aliases} - chart.form.model.names
        self._states = {x.name: x for x in chart.form.model.states}
        self.settled: dict[sp.Symbol, sp.Symbol] = {}  # each name that is shown, and what it is called
        self._definitions: Written = {}
        self._constraints: Written = {}
        self._bodies: Written = {}
        self._denominators: Written = {}
        self._supply = {COEFFICIENT: chain(_LETTERS, map("A{}".format, count(1))), "": map("w{}".format, count(1))}

    def step(self, value: Frac) -> sp.Expr:
        return merged_powers([self.ring.write(value)])

    # Choosing the names

    def size(self, formulas: Mapping[K, sp.Basic]) -> int:
        """How long the formulas would be, with the definitions that they add."""
        formulas, bodies = self._draft(formulas)
        return sum(map(written_size, [*formulas.values(), *bodies.values()])) + LOOKUP * len(bodies)

    def settle(self, formulas: Mapping[K, sp.Basic]) -> dict[K, sp.Basic]:
        """The formulas with only those names that are worth showing, which from now on are fixed."""
        formulas, bodies = self._draft(formulas)
        order = self._as_read(sorted(bodies, key=self.ring.index), [*formulas.values(), *bodies.values()])
        below = {n.base for n in nodes(filter(_is_read, [*formulas.values(), *bodies.values()])) if _is_reciprocal(n)}
        for symbol in order:
            self.settled[symbol] = self._spell(symbol, symbol in below)
        for symbol in order:
            target = self._constraints if self.ring.generator(symbol).is_implicit else self._definitions
            target[self.settled[symbol]] = substitute(bodies[symbol], self.settled)
            if symbol in below and bodies[symbol].is_Add and target is self._definitions:
                self._denominators[bodies[symbol]] = symbol
        return formulas

    def _draft(self, formulas: Mapping[K, sp.Basic]) -> tuple[dict[K, sp.Basic], Written]:
        """The formulas and their new definitions, with each optional name written in place unless it pays."""
        share = transform(self._with_named_denominator)
        formulas = {key: rewrite_sides(f, share) if _is_read(f) else f for key, f in formulas.items()}
        bodies = self._new_bodies(formulas.values(), share)
        uses = _uses([*formulas.values(), *bodies.values()])
        roots = {name: bodies.pop(name) for name in list(bodies) if self.ring.generator(name).is_implicit}
        inlined: Written = {}
        kept: Written = {}
        for name, body in in_order(bodies).items():
            body = _signs_outside(substitute(body, inlined))
            (kept if self._pays(name, written_size(body), uses[name]) else inlined)[name] = body
        formulas = {
            key: rewrite_sides(formula, lambda e: _signs_outside(substitute(e, inlined)))
            for key, formula in formulas.items()
        }
        roots = {name: substitute(body, inlined) for name, body in roots.items()}
        kept |= _with_known_sums({name: body for name, body in kept.items() if self.ring.generator(name).optional})
        kept = {name: kept[name] for name in bodies if name in kept}
        return formulas, roots | needed(kept, [*formulas.values(), *roots.values()])

    def _pays(self, name: sp.Symbol, size: int, uses: int) -> bool:
        generator = self.ring.generator(name)
        if not generator.optional:
            return True
        saved = (uses - 1) * size - uses
        step = bool(generator.label) and generator.spelling is None  # its name says what it is, and costs no lookup
        return size > 2 and (saved > (0 if step else LOOKUP) or (size > LINE and not generator.label))

    def _with_named_denominator(self, node: sp.Basic) -> sp.Basic:
        if not (_is_reciprocal(node) and node.base.is_Add):
            return node
        if node.base not in self._denominators:
            if not LONG < written_size(node.base) <= 10 * LINE:
                return node
            name = self.ring.spelled([self.ring.convert(node.base)], node.base, optional=True)
            self._denominators[node.base] = self.ring.write(name)
        return self._denominators[node.base] ** node.exp

    def _new_bodies(self, formulas: Iterable[sp.Basic], share: Callable[[sp.Basic], sp.Basic]) -> Written:
        bodies: Written = {}
        stack = by_name(symbols_in(formulas))  # in a fixed order, since writing a body can create names
        while stack:
            symbol = stack.pop()
            if symbol.name.startswith("#") and symbol not in bodies and symbol not in self.settled:
                if symbol not in self._bodies:
                    body = self._body(symbol)
                    self._bodies[symbol] = share(body) if _is_read(body) else body
                bodies[symbol] = self._bodies[symbol]
                stack += by_name(symbols_of(bodies[symbol]))
                stack += [self.ring[g].expr for g in self.ring.generator(symbol).partners]
        return bodies

    def _body(self, symbol: sp.Symbol) -> sp.Expr:
        generator = self.ring.generator(symbol)
        if generator.spelling is not None:
            return generator.spelling
        if generator.optional:
            return sp.Add(*map(self.step, generator.terms))
        if generator.radical is not None:
            return self.plain.fraction(generator.radical)
        if generator.partners:
            return self.constraint(symbol)
        if len(generator.terms) > 1 and not generator.label:
            return sp.Add(*map(self.plain.fraction, generator.terms))
        # A fraction is not defined through its own partition, or through itself.
        return Forms(self.ring, self.plain.variables, naming=False).sum(generator.terms)

    def constraint(self, root: sp.Symbol) -> sp.Expr:
        """Collected in the roots, or as the model's own equation if that says the same and is shorter."""
        generator, equilibrium, chart = self.ring.generator(root), self._equilibrium, self.chart
        relation, roots = (generator.relation or ZERO).num, generator.partners
        forms = [sp.Add(*[self.plain.fraction(Frac(c * Poly.monomial(m))) for m, c in relation.collect(roots).items()])]
        for equation in [*(chart.field[x] for x in chart.unknowns), *(g.quantity - g.name for g in chart.totals)]:
            rest = equilibrium.at(self.ring.convert(equation)).num.quotient(relation)
            unknown = {self.ring[g].expr for g in roots}
            if rest is not None and len(rest) == 1 and not self.ring.involving(Frac(rest), unknown):
                values = {x: self.plain.fraction(v) for x, v in equilibrium.values.items() if x in symbols_of(equation)}
                forms.insert(0, substitute(equation, values))
        return min(forms, key=written_size)

    # Spelling them

    def _as_read(self, symbols: list[sp.Symbol], exprs: Sequence[sp.Basic]) -> list[sp.Symbol]:
        """In the order in which a reader meets them, if they are few, so that the letters run from A."""
        if not 1 < len(symbols) <= 40:
            return symbols
        style = Text(list(self.chart.coordinates))
        met = re.findall(r"#\d+", " ".join(style(expr) for expr in exprs if written_size(expr) < 300))
        return sorted(symbols, key=lambda s: met.index(s.name) if s.name in met else len(met))

    def _spell(self, symbol: sp.Symbol, is_denominator: bool) -> sp.Symbol:
        generator = self.ring.generator(symbol)
        if generator.is_implicit:
            return self._states[generator.label]
        if generator.given is not None and generator.given not in self.settled.values():
            return generator.given
        label = generator.given.name if generator.given is not None else generator.label
        candidates: Iterable[str] = self._supply.get(label) or [label]
        if generator.partners:
            candidates = [label if label.startswith("nu") else f"{label}_star"]
        elif generator.optional and not label and is_denominator:
            candidates = chain(["D"], (f"D{i}" for i in count(2)))
        elif generator.optional and label.endswith("0") and label[:-1] in self._states:
            candidates = at_order_zero(label[:-1])
        elif generator.optional and label.startswith("d"):
            candidates = [label, f"{label[1:]}_dot"]
        name = fresh(candidates, self._taken)
        self._taken.add(name)
        return sp.Symbol(name)

    def finish(self, formulas: Mapping[K, sp.Basic]) -> dict[K, sp.Basic]:
        """The formulas in their final names, whose definitions are recorded."""
        drafts = self.settle(formulas)
        return {key: rewrite_sides(f, lambda e: substitute(e, self.settled)) for key, f in drafts.items()}

    def compact(self, manifold: Written, equations: Written, kind: Kind | None, others: Iterable[sp.Basic]) -> Compact:
        """`others` are finished formulas whose definitions it should hold too."""
        whole = {(0, x): manifold.get(x, x) for x in self.chart.form.model.states}
        final = self.finish(whole | {(1, y): rate for y, rate in equations.items()})
        shared = {sp.Symbol(label): self.settled[self.ring.write(name)] for label, name in self._aliases()}
        used = [*final.values(), *self._constraints.values(), *others, *shared]
        states, rates = ({x: value for (part, x), value in final.items() if part == i} for i in (0, 1))
        definitions = in_order(needed(self._definitions | shared, used))
        parts = SymbolMap(definitions), SymbolMap(states), SymbolMap(rates, kind), SymbolMap(self._constraints)
        roots = SymbolMap({x: sp.Symbol(fresh(at_order_zero(x.name), self._taken)) for x in self._constraints})
        steps = frozenset(name for symbol, name in self.settled.items() if self.ring.generator(symbol).optional)
        model, moving = self.chart.form.model, (y for y in self.chart.coordinates if y not in self.chart.constants)
        return Compact(*parts, model.eps, roots, steps.intersection(definitions), (model.time, *moving))

    def _aliases(self) -> Iterator[tuple[str, Frac]]:
        """A fraction that goes by another's name can still be looked up under its own."""
        for label, name in self._equilibrium.aliases:
            if self.ring.write(name) in self.settled and label not in self.chart.form.model.names:
                yield label, name


def _is_read(formula: sp.Basic) -> bool:
    """Past a page, a formula is for a machine, and is not searched for what could be named."""
    return written_size(formula) <= 50 * LINE


def _is_reciprocal(node: sp.Basic) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and node.exp < 0)


def _with_known_sums(bodies: Written) -> Written:
    """Those of the sums that contain another, with that one's name in its place."""
    sums = {name: set(body.args) for name, body in bodies.items() if body.is_Add}
    holders: dict[sp.Expr, set[sp.Symbol]] = {}
    for name, terms in sums.items():
        for term in terms:
            holders.setdefault(term, set()).add(name)
    found = {}
    for name, sign in product(sums, (1, -1)):
        part = {sign * term for term in sums[name]}
        for other in set.intersection(*(holders.get(term, set()) for term in part)):
            if len(part) < len(sums[other]):
                found[other] = sp.Add(sign * name, *sums[other] - part)
    return found


def _signs_outside(formula: sp.Expr) -> sp.Expr:
    """x - eps*(a + b) for x + eps*(-a - b)."""

    def sign_outside(term: sp.Expr) -> sp.Expr:
        for factor in term.args if term.is_Mul else ():
            if factor.is_Add and all(part.as_coeff_Mul()[0].is_negative for part in factor.args):
                return sp.Mul(-1, *(other for other in term.args if other is not factor), -factor)
        return term

    terms = sp.Add.make_args(formula)
    new = list(map(sign_outside, terms))
    return formula if all(a is b for a, b in zip(terms, new, strict=True)) else sp.Add(*new)


def _uses(exprs: Iterable[sp.Basic]) -> Counter[sp.Symbol]:
    """How often each of the kernel's names is written."""
    uses: Counter[sp.Symbol] = Counter()
    stack = list(exprs)
    while stack:
        if (node := stack.pop()).is_Symbol:
            uses[node] += 1
        elif any(symbol.name.startswith("#") for symbol in symbols_of(node)):
            stack += children(node)
    return uses
