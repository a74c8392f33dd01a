"""Reactions for a model that has none: the terms that its equations share."""

import numpy as np
import sympy as sp

from symred.algebra.expressions import symbols_of, written_size
from symred.model.flow import Model
from symred.model.mapping import SymbolMap
from symred.model.reactions import Reaction
from symred.printing.names import fresh


def with_shared_terms(model: Model) -> Model:
    """A model without reactions, with each term that several equations share read as one, such as a migration."""
    if model.reactions:
        return model
    rates = {x: _distributed(model.written_out(rate)) for x, rate in model.equations.items()}
    shared: dict[sp.Expr, dict[sp.Symbol, sp.Expr]] = {}
    for x, rate in rates.items():
        for number, term in (term.as_coeff_Mul() for term in sp.Add.make_args(rate)):
            shared.setdefault(term, {})[x] = number
    reactions: list[Reaction] = []
    for term, numbers in shared.items():
        if len(numbers) > 1 and not symbols_of(term).isdisjoint(model.states):
            unit = min(map(abs, numbers.values()))
            left, right = ({x: n / unit * side for x, n in numbers.items() if n * side > 0} for side in (-1, 1))
            name = fresh([f"R{len(reactions) + 1}"], model.names)
            reactions.append(Reaction(left, right, rate=unit * term, name=name))
    return model._replace(equations=SymbolMap(rates), reactions=tuple(reactions)) if reactions else model


def _distributed(rate: sp.Expr) -> sp.Expr:
    """With products multiplied into their sums, one level deep, where that stays short."""
    terms = []
    for term in sp.Add.make_args(rate):
        sums = [factor for factor in sp.Mul.make_args(term) if factor.is_Add]
        short = np.prod([len(factor.args) for factor in sums], dtype=float) <= 16 and written_size(term) < 200
        terms.append(sp.expand_mul(term, deep=False) if short else term)
    return sp.Add(*terms)
