"""What can be small in a model, and the model with eps put in."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import partial

import sympy as sp

from symred.algebra.expressions import differentiate, nodes, substitute, symbols_in, symbols_of
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.evaluation.routine import in_order
from symred.model.flow import Model
from symred.model.mapping import SymbolMap
from symred.model.orders import by_power, joined, split
from symred.printing.names import fresh
from symred.reduction.fast.global_variables import global_variables
from symred.reduction.timescales.slowfast import slow_fast

EPS = sp.Rational(1, 100)  # any value would do, since those of the small parameters are divided by it
Small = Collection[sp.Symbol]


class Scaling:
    """A small parameter p becomes eps*p, and so does each member of a small total."""

    def __init__(self, model: Model) -> None:
        self.model, self.ring = model, Ring()
        self.signs = Signs(self.ring, model.signed)
        self.eps = sp.Symbol(fresh(["eps", "epsilon"], model.names))
        self.rates = {x: model.written_out(rate) for x, rate in model.equations.items()}
        whole = model._replace(eps=self.eps, globals=self._conserved(self.rates, ()))
        self.laws = global_variables(slow_fast(whole), self.ring)
        # Only a sum of positive terms makes its members small.
        positive = [g for g in self.laws if g.linear and self.signs.sign(self.ring.convert(g.quantity)) == 1]
        self.totals = {g.name: g for g in positive}
        rigid = _not_analytic_in(self.rates.values())
        self.untried = [p for p in (*model.parameters, *self.totals) if not rigid.isdisjoint(self.scaled([p]))]
        self.choices = [p for p in (*model.parameters, *self.totals) if p not in self.untried]

    def scaled(self, small: Small) -> frozenset[sp.Symbol]:
        """The parameters and states that get a factor eps."""
        return frozenset(x for p in small for x in (self.totals[p].gradient if p in self.totals else [p]))

    def admits(self, small: Small) -> bool:
        """Whether they can be small together. A total does not bound a member whose weight is small too."""
        weights = symbols_in(w for name in small if name in self.totals for w in self.totals[name].weights.values())
        return weights.isdisjoint(small) and self._assumptions(small) is not None

    def _assumptions(self, small: Small) -> tuple[sp.Basic, ...] | None:
        """What the model's assumptions say as eps tends to 0. None if they forbid that."""
        eps, kept = self.eps, []
        factors = {x: eps * x for x in self.scaled(small)}
        for test in self.model.assumptions:
            gap = self.model.written_out(test.gts - test.lts)
            if symbols_of(gap).isdisjoint(factors):
                kept.append(test)
                continue
            orders = by_power(split(substitute(gap, factors), eps))
            leading = substitute(orders[min(orders)], {eps: sp.S.Zero})
            sign = 0 if leading.has(sp.zoo, sp.nan) else self.signs.sign(self.ring.convert(leading))
            if sign == -1:
                return None
            if sign is None:
                kept.append(leading > 0 if isinstance(test, sp.Gt | sp.Lt) else leading >= 0)
        return tuple(kept)

    def applied(self, small: Small) -> Model:
        """With eps in the equations. At its values it runs as the model does."""
        model, eps, scaled = self.model, self.eps, self.scaled(small)
        totals = {name: total.quantity for name, total in self.totals.items() if name in small and not total.is_state}
        new = model.rewritten(partial(substitute, values={x: eps * x for x in (*scaled, *totals)}))
        if totals:
            rates = {x: joined(split(v, eps), eps, -1) if x in scaled else v for x, v in new.equations.items()}
            definitions = SymbolMap(in_order({**new.definitions, **totals}))
            new = new._replace(equations=rates, reactions=(), definitions=definitions)
        new = new._replace(eps=eps, assumptions=self._assumptions(small), **self._values(scaled))
        form = slow_fast(new) if model.globals else None
        kept = self._conserved({x: sp.Add(*form.fast(x)) for x in model.states}, scaled) if form else {}
        return new._replace(globals=SymbolMap({**kept, **totals})).with_horizon_of(model)

    def _values(self, scaled: frozenset[sp.Symbol]) -> dict[str, object]:
        """Values stay free of eps, which would make their parameters small too. A start scales with its parameters."""
        model, eps = self.model, self.eps
        old = model.rewritten(partial(substitute, values={x: EPS * x for x in scaled.difference(model.states)}))
        params = {p: value / EPS if p in scaled else value for p, value in old.params.items()}
        params |= {eps: EPS} if model.params or model.initial or model.until else {}
        initial = {}
        for x, value in model.initial.items():
            value = substitute(value, {p: (EPS if x in scaled else eps) * p for p in scaled})
            initial[x] = value / EPS if x in scaled else value
        return {"params": SymbolMap(params), "initial": SymbolMap(initial), "functions": old.functions}

    def _conserved(self, rates: Mapping[sp.Symbol, sp.Expr], scaled: Small) -> SymbolMap[sp.Expr]:
        """The declared globals that these rates conserve. The others stay as abbreviations."""
        plain = {name: total for name, total in self.model.globals.items() if symbols_of(total).isdisjoint(scaled)}
        change = {name: self.ring.convert(differentiate(total, rates)) for name, total in plain.items()}
        return SymbolMap({name: total for name, total in plain.items() if self.ring.is_zero(change[name])})


def _not_analytic_in(rates: Collection[sp.Expr]) -> frozenset[sp.Symbol]:
    """The symbols in a switch, or in a power that is not whole, as in a Hill function."""
    kinks = sp.Abs | sp.Min | sp.Max | sp.floor | sp.ceiling | sp.Mod | sp.sign
    return symbols_in(
        node
        for node in nodes(rates)
        if node.is_Relational or isinstance(node, kinks) or (node.is_Pow and not node.exp.is_Integer)
    )
