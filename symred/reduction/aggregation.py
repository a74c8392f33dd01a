"""From a chosen equilibrium to the written manifold and equations, at any order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import sympy as sp

from symred.algebra.expressions import differentiate, substitute, symbols_in, symbols_of, written_size
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.poly import Poly
from symred.algebra.series import Expansion
from symred.model.orders import Term, joined
from symred.reduction.compact import Presenter
from symred.reduction.corrections import Evaluation, Series
from symred.reduction.equilibria import Equilibrium, fraction_labels
from symred.reduction.fraser_roussel import Graph, iterates

Written = dict[sp.Symbol, sp.Expr]
ARRANGED = 2  # the last order that people read, and on whose form time is spent
LONG = 24  # symbols, from which a correction is named and not repeated in each equation


class Aggregation:
    def __init__(self, equilibrium: Equilibrium, presenter: Presenter) -> None:
        self.equilibrium, self.presenter = equilibrium, presenter
        self.chart, self.forms = equilibrium.chart, presenter.forms
        self.eps = self.chart.form.eps
        self._name_shared_denominators()
        self._reuse_normalisers()
        self.leading: Written = {x: self._leading(value) for x, value in equilibrium.values.items()}
        self._name_moving_fractions()

    def _name_shared_denominators(self) -> None:
        """A long one that many states share gets a name, in the form 1 + S/K1 + ... of enzyme kinetics."""
        ring, plain = self.chart.ring, self.presenter.plain
        counts = Counter(factor for value in self.equilibrium.values.values() for factor in value.den)
        shared = [factor for factor, count in counts.items() if count >= 3 and _is_long(factor)]
        zeros = {p: ZERO for p, value in self.chart.form.model.params.items() if value == 0}
        for i, factor in enumerate(shared, 1):
            parts = factor.collect(ring.involving(Frac(factor), self.forms.variables))
            scale = Frac(parts.get((), ONE.num))
            scale = scale if 1 < len(parts) <= 12 and ring.substitute(scale, zeros) else ONE
            terms = [Frac(part * Poly.monomial(monomial)) / scale for monomial, part in parts.items()]
            written = sp.Add(*map(self.forms.fraction, terms))
            name = ring.write(self.presenter.named(terms, written, f"D{i}" if shared[1:] else "D"))
            whole = self.forms.fraction(scale * ring.convert(name))
            for forms in (self.forms, plain):
                forms.spell_as(factor, whole)

    def _reuse_normalisers(self) -> None:
        """The denominator W of the stationary fractions keeps its name in the corrections."""
        ring = self.chart.ring
        for g in ring.ancestry(g for x in self.equilibrium.unnamed for g in self.equilibrium.values[x].gens):
            if ring[g].label == "W":
                for sign in (1, -1):
                    self.forms.spell_as(ring[g].terms[0].num.scaled(sign), sign * ring[g].expr)

    def _name_moving_fractions(self) -> None:
        """Where migration depends on a density, a nonlinear slow term is short only in the named fractions."""
        chart, ring, values = self.chart, self.chart.ring, self.equilibrium.values
        slow = [body for terms in chart.form.terms.values() for power, body in terms if power]
        for total in chart.totals:
            if total.is_state or not total.linear or not total.gradient.keys() <= values.keys() or chart.kept:
                continue
            shares = {x: weight * values[x] / ring.convert(total.name) for x, weight in total.gradient.items()}
            below = {factor for share in shares.values() for factor in share.den if len(factor) > 1}
            moving = any(ring.involving(Frac(factor), self.forms.variables) for factor in below)
            plain = not any(ring[g].label or total.name in ring[g].depends for s in shares.values() for g in s.gens)
            if moving and plain and total.name not in chart.constants and any(_is_nonlinear(t, shares) for t in slow):
                for (x, share), label in zip(shares.items(), fraction_labels(chart, shares), strict=True):
                    name = self.presenter.named([share], self._leading(share), label)
                    self.leading[x] = self.forms.fraction(name * ring.convert(total.name) / total.gradient[x])

    def _leading(self, value: Frac) -> sp.Expr:
        single = self.presenter.plain.shortest(value)
        return single if written_size(single) <= LONG else self.forms.fraction(value)

    def whole(self, manifold: Mapping[sp.Symbol, sp.Expr]) -> Written:
        return {x: manifold.get(x, x) for x in self.chart.form.model.states}

    def chain_rule_jacobian(self) -> dict[tuple[sp.Symbol, sp.Symbol], sp.Expr]:
        """The Jacobian with nothing multiplied out: the model's own rates, differentiated, on the branch."""
        chart, ring, values = self.chart, self.chart.ring, self.equilibrium.values
        place = {x: ring.write(ring.name([v]) if v.size > 3 else v) for x, v in values.items()}
        rates = {x: chart.collect(sp.Add(*chart.form.fast(x))) for x in (*chart.unknowns, *chart.kept)}
        tilts = {(x, y): ring.write(ring.derivative(values[x], y)) for x in chart.unknowns for y in chart.kept}
        entries = {}
        for j in chart.unknowns:
            seeds = {j: sp.S.One} | {x: ring.write(row[j]) for x, row in chart.tilts.items() if j in row}
            slopes = {x: differentiate(rate, seeds) for x, rate in rates.items()}
            for x in chart.unknowns:
                across = slopes[x] - sp.Add(*[tilts[x, y] * slopes[y] for y in chart.kept])
                entries[x, j] = substitute(across, place) + int(x == j and chart.form.kind != "flow")
        return {key: entry for key, entry in entries.items() if entry != 0}

    def _label(self, order: object, x: sp.Symbol) -> str:
        return f"h{order}" if len(self.chart.unknowns) == 1 else f"h{order}_{x}"

    def _written(self, pieces: Sequence[Frac], order: int) -> sp.Expr:
        short = sum(len(piece.num) for piece in pieces) <= 3 and not any(map(self._is_named, pieces))
        return self.forms.sum(pieces) if order <= ARRANGED or short else self.forms.plainly(pieces)

    def _is_named(self, value: Frac) -> bool:
        return any(self.chart.ring[g].terms for g in value.gens)

    def _shown(self, pieces: Sequence[Frac], order: int, x: sp.Symbol) -> tuple[Frac, sp.Expr]:
        """A correction as it enters other formulas, and as it is written."""
        written = self._written(pieces, order)
        if (
            written_size(written) <= LONG
            and not any(s.name.startswith("#") for s in symbols_of(written))
            or written.is_Atom
        ):
            return self.chart.names.total(pieces) if written != 0 else Frac.sum([]), written
        name = self.presenter.named(pieces, written, self._label(order, x))
        return name, self.chart.ring.write(name)

    def series(self, order: int) -> tuple[Written, Written]:
        chart, exact = self.chart, self.equilibrium.for_corrections()
        series = Series(exact)
        series.extend(order + bool(chart.kept))
        first = self._on_branch(self.equilibrium) if not chart.kept else Evaluation(exact, series.manifold)
        flows = {y: [self._leading_flow(first, y)] for y in chart.coordinates}
        self.presenter.finish([parts[0] for parts in flows.values()])  # these coefficients get the first letters
        shown = {
            x: [(exact.values[x], self.leading[x])]
            + [self._shown(pieces, k, x) for k, pieces in enumerate(orders[1:], 1) if order]
            for x, orders in series.pieces.items()
        }
        on = Evaluation(exact, {x: [value for value, _ in pairs] for x, pairs in shown.items()})
        written = {x: [text for _, text in pairs[: order + 1]] for x, pairs in shown.items()}
        for x in chart.dependent:
            written[x] = [self.leading[x], *(self._written([on.series[x][k]], k) for k in range(1, order + 1))]
        for y, parts in flows.items():
            parts += [self._written(on.pieces(chart.terms[y], k + 1), k) for k in range(1, order + 1)]
            parts[:0] = [y] if chart.form.kind == "step" else []
        manifold, equations = ({x: _in_powers(self.eps, p) for x, p in found.items()} for found in (written, flows))
        return self.whole(manifold), equations

    def _on_branch(self, equilibrium: Equilibrium) -> Evaluation:
        return Evaluation(equilibrium, {x: [equilibrium.values[x]] for x in self.chart.unknowns})

    def _leading_flow(self, on: Evaluation, y: sp.Symbol) -> sp.Expr:
        terms = self.chart.terms[y]
        simple = all(power > 0 and (power > 1 or self.eps not in symbols_of(body)) for power, body in terms)
        return self._sum(on.pieces(terms, 1), [term for term in terms if term.power == 1] if simple else None)

    def _sum(self, pieces: Sequence[Frac], terms: Sequence[Term] | None) -> sp.Expr:
        if terms is None:
            return self.forms.sum(pieces)
        verbatim = sp.Add(*[substitute(body, self.leading) for _, body in terms])
        untouched = not any(x in self.leading for _, body in terms for x in symbols_of(body))
        form = self.forms.sum(pieces, verbatim)
        return verbatim if untouched and form != 0 else form

    def generation(self) -> tuple[Written, Written]:
        on = self._on_branch(self.equilibrium)
        steps = {total.name: self.chart.after_generation(total) for total in self.chart.totals}
        return self.whole(self.leading), {
            y: self._sum(on.pieces(steps[y], 0), steps[y]) for y in self.chart.coordinates
        }

    def fraser_roussel(self, order: int) -> tuple[Written, Written]:
        chart = self.chart
        graphs = iterates(self.equilibrium.for_corrections(), order + bool(chart.kept))
        values, manifold = self._iterate(graphs[order], order)
        if chart.kept:  # a slow variable that is not conserved moves with the next iterate
            ahead = self._iterate(graphs[order + 1], order + 1)
        equations = {}
        for y in chart.coordinates:
            inputs, written = ahead if y in chart.kept else (values, manifold)
            verbatim = substitute(joined(chart.terms[y], self.eps, -1), written)
            if y not in chart.kept and order > 1:
                equations[y] = verbatim
                continue
            on = Expansion(chart.ring, {x: [value] for x, value in inputs.items()}, chart.names.total)
            pieces = [on(self.eps ** (power - 1) * body, 0) for power, body in chart.terms[y]]
            equations[y] = self.forms.sum(pieces, None if y in chart.kept else verbatim)
        return self.whole(manifold), equations

    def _iterate(self, graph: Graph, order: int) -> tuple[Graph, Written]:
        values, written = {}, {}
        for x, value in graph.items():
            unread = order > 1 and value.size > 2 * LONG
            values[x], written[x] = value, self.forms.plainly([value]) if unread else self.forms.fraction(value)
            if value.size > LONG or written_size(written[x]) > LONG:
                values[x] = self.presenter.named([value], written[x], self._label(order, x))
                written[x] = self.chart.ring.write(values[x])
        for x, value in self.chart.dependent.items():
            written[x] = substitute(self.presenter.plain.fraction(value), written)
            values[x] = self.chart.ring.substitute(value, values)
        return values, written


def _in_powers(eps: sp.Symbol, coefficients: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(*[eps**k * coefficient for k, coefficient in enumerate(coefficients)])


def _is_nonlinear(term: sp.Expr, members: Collection[sp.Symbol]) -> bool:
    slopes = [differentiate(term, {x: sp.S.One}) for x in members]
    return not symbols_in(slopes).isdisjoint(members)


def _is_long(factor: Poly) -> bool:
    return len(factor) > 4 or sum(len(monomial) for monomial, _ in factor.terms()) > 10
