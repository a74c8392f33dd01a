"""Order 0: the fast equilibrium as a person writes it, and the user's slow terms there."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property

import sympy as sp

from symred import bounds
from symred.algebra.expressions import differentiate, is_affine, nodes, substitute, symbols_in, symbols_of, written_size
from symred.algebra.forms import LONG
from symred.algebra.fraction import Frac
from symred.algebra.ring import compose
from symred.algebra.series import Coefficients, Expansion
from symred.errors import LimitError
from symred.model.orders import Term
from symred.reduction.fast.equilibria import Equilibrium
from symred.reduction.fast.fractions import labels_of
from symred.reduction.presentation.michaelis import keep_ratios, michaelis_constants
from symred.reduction.presentation.presenter import Presenter, Written

EFFORT = 400  # terms of a polynomial, past which a slow term stays as the user wrote it
Values = Mapping[sp.Symbol, Frac]
Rewrite = Callable[[Frac], Frac]


class OnManifold:
    """Writes the user's terms with the fast states at given values. The abbreviations in them stay."""

    def __init__(self, presenter: Presenter, values: Values, manifold: Written, in_constants: Rewrite) -> None:
        self.presenter, self.manifold, self.in_constants = presenter, manifold, in_constants
        self.chart, self.ring = presenter.chart, presenter.ring
        self.names: Written = {}  # of the abbreviations that depend on the fast states
        self._inputs: dict[sp.Symbol, Coefficients] = {x: {(0,): value} for x, value in values.items()}
        self._sizes: dict[sp.Symbol, int] = {}

    @cached_property
    def _on(self) -> Expansion:
        return Expansion(self.ring, self._inputs, self.chart.names.total, self.chart.abbreviations.moving)

    @cached_property
    def _solved(self) -> Collection[sp.Symbol]:
        """The abbreviations that the fast solve has opened. They stay unless the closed form is shorter."""
        return self.chart.abbreviations.used_by(map(self.chart.fast_terms, self.chart.unknowns))

    def formula(self, terms: Sequence[sp.Expr]) -> sp.Expr:
        self.define(terms)
        return self._sum(terms)

    def define(self, terms: Sequence[sp.Expr]) -> None:
        """Give the abbreviations in these terms their values on the manifold."""
        for name, body in self.chart.abbreviations.used_by(terms).items():
            if name not in self.names:
                self._define(name, self._sum(sp.Add.make_args(body)))

    def _define(self, name: sp.Symbol, formula: sp.Expr) -> None:
        value = self.ring.convert(formula)
        if formula != 0:
            value = self.ring.spelled([value], formula)
            self.ring[value.num.gens[0]].given = name
        self.names[name] = self.ring.write(value)
        if name in self._solved:
            self._sizes[self.names[name]] = written_size(formula, self._sizes)
        else:
            self._inputs[name] = {(0,): value}

    def _sum(self, terms: Sequence[sp.Expr]) -> sp.Expr:
        forms, place = self.presenter.forms, self.manifold | self.names
        written = {term: substitute(term, place) for term in terms}
        try:
            with bounds.limits(terms=min(EFFORT, bounds.current().terms)):
                values = {term: self.in_constants(self._on(term, (0,))) for term in terms}
        except LimitError:
            return sp.Add(*written.values())
        if symbols_in(terms).isdisjoint(place):
            return sp.S.Zero if self.ring.is_zero(self.ring.name(list(values.values()))) else sp.Add(*terms)
        fragile = [term for term in terms if _subtracts_a_call(term)]
        rest = [term for term in terms if term not in fragile]
        kept = forms.alike([values[term] for term in fragile], [written[term] for term in fragile], cancel=False)
        return kept + forms.sum([values[term] for term in rest], [written[term] for term in rest], self._sizes)


class Leading(OnManifold):
    def __init__(self, equilibrium: Equilibrium, presenter: Presenter) -> None:
        keep_ratios(equilibrium, presenter)
        changes = michaelis_constants(equilibrium, presenter)
        super().__init__(presenter, equilibrium.values, {}, lambda value: compose(value, changes))
        self.equilibrium, plain = equilibrium, presenter.plain
        # What the states and abbreviations that are not solved for stand for.
        self.definitions = {x: plain.fraction(value) for x, value in self.chart.dependent.items()}
        self.definitions |= self.chart.abbreviations.moving
        closed = {x: self._closed(self.in_constants(value)) for x, value in equilibrium.values.items()}
        done: Written = {}
        for x in sorted(closed, key=lambda x: written_size(closed[x])):
            done[x] = min([closed[x], *self._solved_in_place(x, done)], key=written_size)
        self.manifold = {x: self._named(x, done[x]) for x in closed} | dict(self._moving_fractions())
        self.manifold = presenter.settle(self.manifold)

    def _closed(self, value: Frac) -> sp.Expr:
        single = self.presenter.plain.shortest(value)
        return single if written_size(single) <= 3 * LONG else self.presenter.forms.fraction(value)

    def _solved_in_place(self, x: sp.Symbol, done: Written) -> Iterator[sp.Expr]:
        """The state from a fast equation that is linear in it and otherwise has only states that are written."""
        chart, equilibrium = self.chart, self.equilibrium
        if x in equilibrium.settled or x not in chart.unknowns or equilibrium.values[x].size <= 4:
            return
        rates = (chart.field[state] for state in chart.unknowns if x in symbols_of(chart.field[state]))
        for rate in rates:
            for factor in (factor for factor in sp.Mul.make_args(rate) if factor.is_Add):
                if any(s != x and s in equilibrium.values and s not in done for s in symbols_of(factor)):
                    continue
                coefficient = differentiate(factor, {x: sp.S.One})
                if coefficient == 0 or any(s in equilibrium.values for s in symbols_of(coefficient)):
                    continue
                rest = substitute(factor, {x: sp.S.Zero})
                formula = rest / -coefficient if coefficient.could_extract_minus_sign() else -rest / coefficient
                if self.ring.is_zero(equilibrium.at(self.ring.convert(factor))):
                    yield substitute(formula, done)

    def _named(self, x: sp.Symbol, formula: sp.Expr) -> sp.Expr:
        if written_size(formula) <= 2 * LONG:
            return formula
        name = self.ring.write(self.ring.spelled([self.equilibrium.values[x]], formula, f"{x}0", optional=True))
        self._sizes[name] = written_size(formula)
        return name

    def _moving_fractions(self) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
        """Where migration depends on a density, a nonlinear slow term is short only in the named fractions."""
        chart, ring, values = self.chart, self.ring, self.equilibrium.values
        slow = [body for terms in chart.form.terms.values() for power, body in terms if power]
        for total in chart.totals:
            if total.is_state or not total.linear or not total.gradient.keys() <= values.keys() or chart.kept:
                continue
            shares = {x: weight * values[x] / ring.convert(total.name) for x, weight in total.gradient.items()}
            below = {factor for share in shares.values() for factor in share.den if len(factor) > 1}
            moving = any(ring.involving(Frac(factor), self.presenter.forms.variables) for factor in below)
            plain = not any(ring[g].label or total.name in ring[g].depends for s in shares.values() for g in s.gens)
            if moving and plain and total.name not in chart.constants and not all(is_affine(t, shares) for t in slow):
                for (x, share), label in zip(shares.items(), labels_of(chart, shares), strict=True):
                    name = ring.spelled([share], self._closed(share), label)
                    yield x, self.presenter.forms.fraction(name * ring.convert(total.name) / total.gradient[x])

    def rates(self) -> Written:
        """The rate of each conserved variable, or its next value after a generation."""
        chart = self.chart
        if chart.form.kind == "generation":
            terms = {total.name: [body for _, body in chart.after_generation(total)] for total in chart.totals}
        else:
            terms = {total.name: self._first_order(chart.terms[total.name]) for total in chart.totals}
        rates = {y: self.formula(terms[y]) for y in chart.coordinates if y in terms}
        both = self.presenter.settle(self.manifold | rates)
        self.manifold = {x: both[x] for x in self.manifold}
        return {y: both[y] for y in rates}

    def _first_order(self, terms: Sequence[Term]) -> list[sp.Expr]:
        eps = self.chart.form.eps
        bodies = (body if power else differentiate(body, {eps: sp.S.One}) for power, body in terms if power <= 1)
        return list(sp.Add.make_args(substitute(sp.Add(*bodies), {eps: sp.S.Zero})))


def _subtracts_a_call(term: sp.Expr) -> bool:
    """As 1 - exp(-a*p) does. Rearranged, it would not be 0 where it should be."""
    sums = [factor for factor in sp.Mul.make_args(term) if factor.is_Add]
    differences = [total for total in sums if any(part.could_extract_minus_sign() for part in total.args)]
    return any(isinstance(n, sp.exp | sp.log) or (n.is_Pow and not n.exp.is_Integer) for n in nodes(differences))
