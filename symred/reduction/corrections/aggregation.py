"""The manifold and the equations at any order: in closed form or in named steps, whichever is shorter."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial

import sympy as sp

from symred import bounds
from symred.algebra.expressions import substitute, written_size
from symred.algebra.fraction import Frac
from symred.algebra.series import Expansion
from symred.errors import LimitError
from symred.model.orders import Term, joined
from symred.reduction.corrections.fraser_roussel import Graph, in_closed_form, in_steps
from symred.reduction.corrections.jets import Jets
from symred.reduction.corrections.linearisation import Linearisation
from symred.reduction.corrections.series import Series, on_series, pieces
from symred.reduction.fast.equilibria import Equilibrium
from symred.reduction.presentation.leading import Leading, OnManifold
from symred.reduction.presentation.presenter import Presenter, Written

Result = tuple[Written, Written]  # the fast states, and the slow rates
Shown = tuple[Frac, sp.Expr]  # a value, and how it is written
READ = 3  # the last order that people read. Beyond it a closed form that the kernel reaches is taken as it is
TERMS = 60  # in a polynomial of a closed form at order 1. No longer one has been seen to beat the steps
INLINE = 24  # symbols, up to which an iterate in closed form is repeated in each equation


class Aggregation:
    def __init__(self, equilibrium: Equilibrium) -> None:
        self.chart, self.eps, self._exact = equilibrium.chart, equilibrium.chart.form.eps, equilibrium.for_corrections()
        self.presenter = Presenter(equilibrium)
        self.leading = Leading(equilibrium, self.presenter)

    @cached_property
    def near(self) -> Linearisation:
        return Linearisation(self.leading)

    def series(self, order: int) -> Result:
        rates = self.leading.rates()
        if not order and not self.chart.kept:
            return self.leading.manifold, rates
        terms = TERMS * (order + bool(self.chart.kept)) ** 3
        closed, steps = partial(self._closed_series, order, rates), partial(self._jets, order, rates)
        return _shorter(order, terms, closed, steps, lambda result: self.presenter.size(result[0] | result[1]))

    def fraser_roussel(self, order: int) -> Result:
        """The equations are the user's terms at the iterate, so the iterate alone is measured."""
        count = order + bool(self.chart.kept)  # a slow variable that is not conserved moves with the next iterate
        return _shorter(
            order,
            TERMS * 10 ** (count - 1),
            lambda: self._iterate(in_closed_form(self._exact, count), order, self._closed_iterate),
            lambda: self._iterate(in_steps(self.near, count), order, self._step),
            lambda result: self.presenter.size(result[0] | {y: result[1][y] for y in self.chart.kept}),
        )

    def _jets(self, order: int, rates: Written) -> Result:
        jets, write = Jets(self.near, rates).through(order), self.presenter.step
        manifold, flows = ({x: list(map(write, parts)) for x, parts in series.items()} for series in jets)
        return self._in_powers(manifold), self._in_powers(flows)

    def _in_powers(self, series: Mapping[sp.Symbol, Sequence[sp.Expr]]) -> Written:
        return {x: sp.Add(*[self.eps**k * c for k, c in enumerate(parts)]) for x, parts in series.items()}

    def _closed_series(self, order: int, rates: Written) -> Result:
        chart, series = self.chart, Series(self._exact)
        series.extend(order + bool(chart.kept))
        length = sum(len(part.num) for parts in series.manifold.values() for part in parts[1:])
        bounds.check("terms", length, "The closed form is long")
        manifold = {x: [value] for x, value in self.leading.manifold.items()}
        named = {x: list(parts) for x, parts in series.manifold.items()}
        for x, parts in named.items():
            for k in range(1, order + 1):
                parts[k], written = self._named(parts[k], self._written([parts[k]], k), k, x, 1)
                manifold[x].append(written)
        # What follows from the corrections is written in their names, or without them if something cancels.
        options = [on_series(self._exact, named), *([series.on] if length <= INLINE else [])]
        for x in chart.dependent:
            manifold[x] += [self._following(options, [Term(0, x)], k, k) for k in range(1, order + 1)]
        flows = {y: [rates[y]] if y in rates else [] for y in chart.coordinates}
        for y, flow in flows.items():
            flow += [self._following(options, chart.terms[y], k + 1, k) for k in range(len(flow), order + 1)]
        return self._in_powers(manifold), self._in_powers(flows)

    def _following(self, options: list[Expansion], terms: list[Term], power: int, order: int) -> sp.Expr:
        return min((self._written(pieces(on, terms, power), order) for on in options), key=written_size)

    def _written(self, terms: Sequence[Frac], order: int) -> sp.Expr:
        if order >= READ and sum(len(term.num) for term in terms) > 3:
            return self.presenter.forms.plainly(terms)
        return self.presenter.forms.sum([self.leading.in_constants(term) for term in terms])

    def _named(self, value: Frac, written: sp.Expr, order: int, x: sp.Symbol, longest: int) -> Shown:
        if written_size(written) <= longest:
            return value, written
        label = self.chart.correction_label(order, x)
        return self._step(self.chart.ring.spelled([value], written, label, optional=True))

    def _closed_iterate(self, value: Frac, order: int, x: sp.Symbol) -> Shown:
        forms = self.presenter.forms
        long = value.size > 2 * INLINE
        written = forms.plainly([value]) if long else forms.fraction(self.leading.in_constants(value))
        return self._named(value, written, order, x, INLINE)

    def _step(self, value: Frac, *_: object) -> Shown:
        return value, self.presenter.step(value)

    def _iterate(self, graphs: list[Graph], order: int, show: Callable[[Frac, int, sp.Symbol], Shown]) -> Result:
        chart = self.chart
        on = {k: self._on({x: show(graphs[k][x], k, x) for x in chart.unknowns}) for k in range(order, len(graphs))}
        terms = {y: sp.Add.make_args(joined(chart.terms[y], self.eps, -1)) for y in chart.coordinates}
        rates = {y: on[order + (y in chart.kept)].formula(terms[y]) for y in chart.coordinates}
        return on[order].manifold, rates

    def _on(self, shown: Mapping[sp.Symbol, Shown]) -> OnManifold:
        values = {x: value for x, (value, _) in shown.items()}
        written = {x: formula for x, (_, formula) in shown.items()}
        for x, value in self.chart.dependent.items():
            values[x] = self.chart.ring.substitute(value, values)
            written[x] = substitute(self.leading.definitions[x], written)
        return OnManifold(self.presenter, values, written, self.leading.in_constants)


def _shorter(
    order: int, terms: int, closed: Callable[[], Result], steps: Callable[[], Result], size: Callable[[Result], int]
) -> Result:
    """The closed form is given up once a polynomial has more `terms` than this, or than the steps have symbols."""
    stepwise = [steps()] if order <= READ else []
    with suppress(LimitError), bounds.limits(terms=min([terms, bounds.current().terms, *map(size, stepwise)])):
        return min(closed(), *stepwise, key=size) if stepwise else closed()
    return stepwise[0] if stepwise else steps()
