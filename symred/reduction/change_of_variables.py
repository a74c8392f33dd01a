"""The full model in its global and fast variables: the step between a model and its reduction."""

from collections.abc import Collection, Mapping
from typing import Any

import sympy as sp

from symred.algebra.expressions import differentiate, is_linear, substitute, symbols_of
from symred.algebra.forms import Forms
from symred.algebra.ring import Ring
from symred.evaluation.routine import in_order
from symred.model.mapping import SymbolMap
from symred.model.maps import DiscreteModel
from symred.model.orders import Term, by_power, joined, split
from symred.printing.names import fresh
from symred.reduction.aggregated import initial_state, signed_variables
from symred.reduction.branch import Branch
from symred.reduction.fast.chart import Chart
from symred.reduction.fast.fractions import labels_of
from symred.reduction.fast.global_variables import Global, global_variables
from symred.reduction.timescales.asymptotic import TAU
from symred.reduction.timescales.slowfast import AnyModel, SlowFast

Formulas = dict[sp.Symbol, sp.Expr]
_STEMS = ("u", "f", "phi", "q", "z")  # of the frequencies; nu is their value at the fast equilibrium


class ChangeOfVariables:
    def __init__(self, form: SlowFast, branch: Branch) -> None:
        self.form, self.full, self.branch = form, form.model, branch
        ring, names = Ring(), {branch.coordinates[y]: y for y in branch.conserved}
        conserved = [g for g in global_variables(form, ring) if g.quantity in names]
        totals = [Global(names[g.quantity], g.quantity, g.gradient, g.linear) for g in conserved]
        self.chart = Chart.of(form, ring, totals, [y for y in branch.coordinates if y not in branch.conserved])

    def model(self) -> AnyModel:
        """Each total takes the place of one of its members, which becomes an abbreviation."""
        full, chart = self.full, self.chart
        states, write = (*chart.coordinates, *chart.unknowns), Forms(chart.ring, chart.variables, naming=False).fraction
        replaced = {x: chart.ring.without_names(write(value)) for x, value in chart.dependent.items()}
        definitions = {name: self._timed(value) for name, value in (dict(self.form.definitions) | replaced).items()}
        definitions |= full.definitions
        definitions = {name: chart.collect(value) for name, value in definitions.items() if name not in states}
        given = initial_state(full)
        start = given | {y: substitute(quantity, given) for y, quantity in chart.coordinates.items()}
        return full._replace(
            **self._dynamics(states),
            states=states,
            definitions=SymbolMap(in_order(definitions | {x: self._timed(value) for x, value in replaced.items()})),
            globals=SymbolMap(),
            real=(full.real | signed_variables(full, self.branch)) - {x.name for x in replaced},
            initial=SymbolMap({v: start[v] for v in states if symbols_of(start.get(v, v)).isdisjoint(full.states)}),
        )

    def _timed(self, expr: sp.Expr) -> sp.Expr:
        """From slow time to the model's own."""
        time, eps = self.full.time, self.form.eps
        return substitute(expr, {time: eps * time, TAU: time} if self.full.in_fast_time else {TAU: time / eps})

    def _dynamics(self, states: Collection[sp.Symbol]) -> dict[str, Any]:
        full, chart, totals = self.full, self.chart, {total.name: total for total in self.chart.totals}
        if not isinstance(full, DiscreteModel):
            changes = {v: self._change(totals[v]) if v in totals else self._increment(v) for v in states}
            rates = {v: self._timed(chart.collect(self._rate(change))) for v, change in changes.items()}
            return {"equations": rates, "reactions": (), "fast_species": ()}
        slow = {v: self._next(totals[v]) if v in totals else full.slow[v] for v in states}
        fast = {v: v if v in totals else full.fast[v] for v in states} if full.fast else {}
        return {name: {v: chart.collect(e) for v, e in step.items()} for name, step in (("fast", fast), ("slow", slow))}

    def _rate(self, change: sp.Expr) -> sp.Expr:
        eps = self.form.eps
        if self.full.in_fast_time:
            return change
        terms = split(change, eps)
        return joined(terms, eps) / eps if 0 in by_power(terms) else joined(terms, eps, -1)

    def _increment(self, x: sp.Symbol) -> sp.Expr:
        """f + eps*s, with its terms in fast time."""
        return joined((self.form.transient or self.form.own)[x], self.form.eps)

    def _change(self, total: Global) -> sp.Expr:
        form = self.form
        change = self.chart.change(total) if self.chart.terms[total.name] else []
        for x in total.gradient if form.transient else ():  # what the limits left out
            fading = joined((form.transient or {})[x], form.eps) - joined(form.terms[x], form.eps)
            weight = differentiate(total.quantity, {x: sp.S.One})
            change += [Term(power, weight * body) for power, body in split(fading, form.eps)]
        return joined(change, form.eps)

    def _next(self, total: Global) -> sp.Expr:
        full = self.full
        assert isinstance(full, DiscreteModel)
        if self.form.kind == "step" and total.linear and not self.form.transient:
            return total.name + self._timed(self._change(total))
        return substitute(self._timed(total.quantity), {**full.slow, full.time: full.time + 1})

    def in_frequencies(self, taken: Collection[str]) -> tuple[AnyModel, Formulas]:
        """The model with each migrating population in fractions of its total, and what each fraction stands for."""
        model, totals = self.model(), self._migrating()
        ratios: Formulas = {}
        used = {*taken, *model.names}
        endings = {
            x: label[2:] for g in totals for x, label in zip(g.gradient, labels_of(self.chart, g.gradient), strict=True)
        }
        stem = next((s for s in _STEMS if s not in used and used.isdisjoint(s + e for e in endings.values())), "share")
        for total in totals:
            shares = {x: sp.Symbol(fresh([stem + endings[x]], used)) for x in total.gradient}
            model = _in_frequencies(model, total.name, shares, sp.Symbol(fresh([f"g_{total.name}"], used)))
            ratios |= {share: x / total.name for x, share in shares.items()}
        return model, ratios

    def _migrating(self) -> list[Global]:
        """The totals that change slowly, and whose members exchange in proportion to their own size."""
        chart, migrating = self.chart, []
        for total in chart.totals if not getattr(self.full, "reactions", ()) else ():
            members = total.gradient.keys()
            alone = sum(not members.isdisjoint(other.gradient) for other in chart.totals) == 1
            plain = total.quantity == sp.Add(*members) and len(members) > 1 and members.isdisjoint(chart.kept)
            if alone and plain and total.name not in chart.constants:
                fields = [chart.collect(sp.Add(*self.form.fast(x, transient=True))) for x in members]
                if all(is_linear(field, members) for field in fields):
                    migrating.append(total)
        return migrating


def _in_frequencies(
    model: AnyModel, n: sp.Symbol, shares: Mapping[sp.Symbol, sp.Symbol], growth: sp.Symbol
) -> AnyModel:
    """`growth` names the total's rate per head, or the factor by which a map multiplies it."""
    densities = {x: share * n for x, share in shares.items()}
    (last,) = (x for x in shares if x not in model.states)
    definitions = {name: substitute(v, densities) for name, v in model.definitions.items() if name not in shares}
    definitions |= densities | {shares[last]: 1 - sp.Add(*[share for x, share in shares.items() if x != last])}

    def per_head(expr: sp.Expr) -> sp.Expr:
        return _divided(substitute(expr, densities), n)

    def changed(step: Mapping[sp.Symbol, sp.Expr], own: Formulas) -> Formulas:
        return {shares.get(x, x): own[x] if x in own else substitute(value, densities) for x, value in step.items()}

    moving = [x for x in shares if x != last]
    if isinstance(model, DiscreteModel):
        definitions[growth] = per_head(model.slow[n])
        slow = changed(model.slow, {n: growth * n} | {x: per_head(model.slow[x]) / growth for x in moving})
        fast = changed(model.fast, {x: per_head(model.fast[x]) for x in moving}) if model.fast else {}
        dynamics: dict[str, Any] = {"fast": fast, "slow": slow}
    else:
        eps, rates = model.eps, model.equations
        assert eps is not None
        scale = eps if model.in_fast_time else sp.S.One
        definitions[growth] = per_head(joined(split(rates[n] / scale, eps), eps))
        own = {}
        for x in moving:
            terms = [Term(power, per_head(body)) for power, body in split(rates[x] * eps / scale, eps)]
            own[x] = joined([*terms, Term(1, -growth * shares[x])], eps) * scale / eps
        dynamics = {"equations": changed(rates, own | {n: scale * growth * n})}
    start = dict(model.initial)
    initial = {x: value for x, value in start.items() if x not in shares}
    initial |= {shares[x]: start[x] / start[n] for x in moving if x in start and start.get(n, 0) != 0}
    states = tuple(shares.get(x, x) for x in model.states)
    named = SymbolMap(in_order(definitions))
    return model._replace(**dynamics, states=states, definitions=named, initial=SymbolMap(initial))


def _divided(expr: sp.Expr, n: sp.Symbol) -> sp.Expr:
    """expr/n, cancelled in every term that has the factor, also inside a bracket."""
    if expr.is_Add:
        return sp.Add(*[_divided(term, n) for term in expr.args])
    for factor in () if n in sp.Mul.make_args(expr) else sp.Mul.make_args(expr):
        if factor.is_Add and n not in sp.Mul.make_args(sp.denom(sp.together(inside := _divided(factor, n)))):
            return expr / factor * inside
    return expr / n
