"""Coordinates: the slow variables, the fast states to solve for, and the states that follow from them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from symred.algebra.abbreviation import Abbreviator, shapes
from symred.algebra.expressions import differentiate, substitute, symbols_in, symbols_of
from symred.algebra.fraction import Frac
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.model.maps import DiscreteModel
from symred.model.orders import Term, by_power, joined, split
from symred.printing.names import natural
from symred.reduction.fast.abbreviations import Abbreviations
from symred.reduction.fast.global_variables import Global, collector
from symred.reduction.timescales.slowfast import SlowFast, with_states_outside


@dataclass(frozen=True)
class Chart:
    form: SlowFast
    ring: Ring
    totals: tuple[Global, ...]  # the slow variables that the fast dynamics conserve
    kept: tuple[sp.Symbol, ...]  # the slow variables that they do not
    dependent: dict[sp.Symbol, Frac]  # for each total, a state in terms of the slow variables and the unknowns
    owners: dict[sp.Symbol, Global]  # the total that each of those comes from
    fractions: dict[int, Frac] = field(default_factory=dict)  # the named stationary fractions, by their residues

    @staticmethod
    def of(
        form: SlowFast,
        ring: Ring,
        totals: Sequence[Global],
        kept: Sequence[sp.Symbol] = (),
        zeros: Collection[sp.Symbol] = (),
    ) -> Chart:
        """Solve each total for a member, if possible not one of `zeros`. One that is linear in none is left out."""
        fixed = {*kept, *(g.name for g in totals if g.is_state)}
        active = symbols_in(term for x in form.model.states for term in form.fast(x))
        dependent: dict[sp.Symbol, Frac] = {}
        owners: dict[sp.Symbol, Global] = {}
        for total in (g for g in totals if not g.is_state):
            relation = ring.substitute(ring.convert(total.quantity - total.name), dependent).num
            present = ring.depends(Frac(relation))
            free = [x for x in form.model.states if x not in fixed and x in present]
            # Best is a state of this total alone. Then a free enzyme, since its complexes decay at rates that
            # never vanish and so make safe pivots; then a state that the fast rates do not depend on.
            binds = form.bindings(total.gradient)
            shared = {x: sum(x in g.gradient for g in totals) for x in free}
            free.sort(key=lambda x: (x not in zeros, -shared[x], binds[x], x not in active, natural(x)), reverse=True)
            explicit = (x for x in free if ring.involving(Frac(relation), {x}) == {ring.index(x)})
            if state := next((x for x in explicit if relation.degree(ring.index(x)) == 1), None):
                constant, coefficient = map(Frac, relation.coefficients(ring.index(state)))
                value = -constant / coefficient
                dependent = {x: ring.substitute(v, {state: value}) for x, v in dependent.items()} | {state: value}
                owners[state] = total
        used = tuple(g for g in totals if g.is_state or any(g is owner for owner in owners.values()))
        chart = Chart(form, ring, used, tuple(kept), dependent, owners)
        signs = chart.signs
        ring.is_positive = lambda factor: signs.sign(Frac(factor), 0) == 1
        return chart

    def across(self, zeros: Collection[sp.Symbol]) -> Chart:
        """With these states among the unknowns, so that the directions across their face have rows of their own."""
        if self.dependent.keys().isdisjoint(zeros):
            return self
        return replace(Chart.of(self.form, self.ring, self.totals, self.kept, zeros), fractions=self.fractions)

    def keeping(self, states: Sequence[sp.Symbol]) -> Chart:
        return replace(self, kept=(*self.kept, *states)) if states else self

    @cached_property
    def coordinates(self) -> dict[sp.Symbol, sp.Expr]:
        """Each slow variable in terms of the states."""
        found = {x: x for x in self.kept} | {g.name: g.quantity for g in self.totals}
        place = {x: i for i, x in enumerate(self.form.model.states)}
        return dict(sorted(found.items(), key=lambda pair: min(place.get(x, len(place)) for x in symbols_of(pair[1]))))

    @cached_property
    def unknowns(self) -> list[sp.Symbol]:
        return [x for x in self.form.model.states if x not in self.coordinates and x not in self.dependent]

    @cached_property
    def places(self) -> dict[sp.Symbol, int]:
        return {x: i for i, x in enumerate(self.unknowns)}

    @cached_property
    def variables(self) -> frozenset[sp.Symbol]:
        return frozenset([*self.form.model.states, *self.coordinates])

    @cached_property
    def constants(self) -> frozenset[sp.Symbol]:
        """The slow variables that the whole model conserves."""
        if self.form.kind == "generation":
            return frozenset()
        return frozenset(total.name for total in self.totals if not self.terms[total.name])

    @cached_property
    def names(self) -> Abbreviator:
        return Abbreviator(self.ring, self.variables)

    @cached_property
    def collect(self) -> Callable[[sp.Expr], sp.Expr]:
        """Writes an expression with the totals by their names."""
        return collector(self.totals)

    @cached_property
    def signs(self) -> Signs:
        model = self.form.model
        real = set(model.signed)
        plain = Signs(self.ring, frozenset(real))
        real |= {g.name.name for g in self.totals if plain.sign(self.ring.convert(g.quantity)) != 1}
        facts = [self.collect(model.in_slow_time(model.written_out(a.gts - a.lts))) for a in model.assumptions]
        facts += [-p for p in model.parameters if p.is_negative]
        return Signs(self.ring, frozenset(real)).assuming(map(self.ring.convert, facts))

    @cached_property
    def abbreviations(self) -> Abbreviations:
        still = {*self.kept, *(total.name for total in self.totals if total.is_state)}
        definitions = {name: self.collect(value) for name, value in self.form.definitions.items()}
        return Abbreviations(self.ring, definitions, set(self.form.model.states) - still)

    @cached_property
    def field(self) -> dict[sp.Symbol, sp.Expr]:
        """f, as the solver sees it. It still has the dependent states, whose values may be simpler than they."""
        rates = {x: self.collect(sp.Add(*self.form.fast(x, own=True))) for x in self.form.model.states}
        rates = self.abbreviations.for_solving(rates, [total.quantity for total in self.totals])
        return {x: self.collect(with_states_outside(rate, self.form.model)) for x, rate in rates.items()}

    def fast(self, state: sp.Symbol) -> Frac:
        return self.ring.convert(self.field[state])

    def fast_terms(self, variable: sp.Symbol) -> sp.Expr:
        """The variable's component of f, with the user's abbreviations."""
        return substitute(by_power(self.terms[variable]).get(0, sp.S.Zero), {self.form.eps: sp.S.Zero})

    def correction_label(self, order: int, state: sp.Symbol) -> str:
        return f"h{order}" if self.unknowns == [state] else f"h{order}_{state}"

    def needs(self, value: Frac) -> frozenset[sp.Symbol]:
        """The symbols that a value depends on, also through the dependent states."""
        direct = self.ring.depends(value)
        return direct.union(*(self.ring.depends(self.dependent[x]) for x in direct if x in self.dependent))

    @cached_property
    def dependent_gradients(self) -> dict[sp.Symbol, dict[sp.Symbol, Frac]]:
        """The derivatives of each dependent state in the unknowns."""
        gradients = {}
        for x, value in self.dependent.items():
            present = self.ring.depends(value)
            gradients[x] = {j: self.ring.derivative(value, j) for j in self.unknowns if j in present}
        return gradients

    @cached_property
    def terms(self) -> dict[sp.Symbol, list[Term]]:
        """The terms of f + eps*s for each unknown and each slow variable."""
        own = {x: self._collected(self.form.own[x]) for x in (*self.unknowns, *self.kept)}
        changes = {total.name: self._collected(self.change(total)) for total in self.totals}
        return own | {y: [] if self._vanishes(terms) else terms for y, terms in changes.items()}

    def _collected(self, terms: list[Term]) -> list[Term]:
        sums = {power: self.abbreviations.named(self.collect(body)) for power, body in by_power(terms).items()}
        return [Term(power, term) for power, body in sums.items() for term in sp.Add.make_args(body)]

    def change(self, total: Global) -> list[Term]:
        """How a total changes. The terms of f are left out, since they add up to 0."""
        form, eps, time = self.form, self.form.eps, self.form.model.time
        if form.kind == "step" and (not total.linear or time in symbols_of(total.quantity)):
            step = {x: x + joined(form.own[x], eps) for x in total.gradient} | {time: time + eps}
            return [Term(0, substitute(total.quantity, step) - total.quantity)]
        parts = [eps * differentiate(total.quantity, {time: sp.S.One})]
        for x, weight in total.weights.items():
            for power, body in form.own[x]:
                slow = body if power else body - substitute(body, {eps: sp.S.Zero})
                parts.append(eps**power * weight * slow)
        return split(sp.Add(*parts), eps)

    def _vanishes(self, terms: list[Term]) -> bool:
        values = [self.ring.convert(self.form.eps**power * self.abbreviations.opened(body)) for power, body in terms]
        coefficients = shapes(self.ring, values, self.variables).values()
        return all(self.ring.is_zero(self.ring.name(parts)) for parts in coefficients)

    def after_generation(self, total: Global) -> list[Term]:
        """The terms of a total after the slow step, with the weights of the next generation."""
        model = self.form.model
        assert isinstance(model, DiscreteModel)
        quantity = substitute(total.quantity, {model.time: model.time + 1})
        step = {x: model.written_out(model.slow[x], frozenset(self.form.definitions)) for x in total.gradient}
        if total.linear:
            parts = [
                w * term
                for x, w in replace(total, quantity=quantity).weights.items()
                for term in sp.Add.make_args(step[x])
            ]
            value = sp.Add(*parts, substitute(quantity, dict.fromkeys(step, sp.S.Zero)))
        else:
            value = substitute(quantity, step)
        return self._collected(split(value, self.form.eps))
