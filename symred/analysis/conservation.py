"""The totals that a whole system conserves, found exactly."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction

import sympy as sp

from symred.algebra.expressions import differentiate, substitute, symbols_of
from symred.algebra.ring import Ring
from symred.evaluation.radicals import in_one_form
from symred.evaluation.routine import Routine
from symred.numerics.description import Description
from symred.reduction.conservation import MARK, integrals_of
from symred.reduction.fast.integrals import Span

Formulas = Mapping[sp.Symbol, sp.Expr]


def rational(value: float) -> sp.Rational:
    """The short fraction that a float was rounded from, so that 1/3 + 2/3 is 1 again."""
    short = Fraction(value).limit_denominator(10**6)
    exact = short if abs(float(short) - value) <= 4e-16 * abs(value) else Fraction(repr(float(value)))
    return sp.Rational(exact.numerator, exact.denominator)


def written(routine: Routine, values: Formulas) -> list[sp.Expr]:
    """The outputs, with the values put in and the steps written out."""
    known = dict(values)
    for name, value in routine.steps:
        known[name] = substitute(in_one_form(value), known)
    return [substitute(in_one_form(output), known) for output in routine.outputs]


def changes(description: Description, values: Formulas) -> dict[sp.Symbol, sp.Expr]:
    """Each variable's rate, or its change in a step. A fast map's change is added, times a mark of its own."""
    found = dict(zip(description.variables, written(description.rhs, values), strict=True))
    if description.step is not None:
        found = {x: value - values.get(x, x) for x, value in found.items()}
    if description.fast:
        fast = dict(zip(description.variables, written(description.fast, values), strict=True))
        found = {x: value + MARK * (fast[x] - values.get(x, x)) for x, value in found.items()}
    return found


def linear_totals(rates: Formulas, moving: Iterable[sp.Symbol], ring: Ring | None = None) -> list[sp.Expr]:
    """The linear first integrals. No weight depends on the further symbols in `moving`."""
    ring = ring or Ring()
    basis = integrals_of(ring, rates, moving).basis(Span())
    totals = [sp.Add(*[ring.write(ring.expand(weight)) * x for x, weight in weights.items()]) for weights in basis]
    return list(map(ring.without_names, totals))


def declared_totals(description: Description, rates: Formulas, values: Formulas) -> list[sp.Expr]:
    """The model's nonlinear global variables that its whole flow conserves."""
    model, ring, found = description.model, Ring(), []
    for quantity in model.globals.values() if description.step is None else ():
        total = substitute(model.in_slow_time(quantity), values)
        jacobian = [differentiate(total, {x: sp.S.One}) for x in rates]
        nonlinear = any(not symbols_of(slope).isdisjoint(rates) for slope in jacobian)
        if nonlinear and ring.is_zero(ring.convert(differentiate(total, {**rates, model.time: sp.S.One}))):
            found.append(total)
    return found


def hosts_last(totals: Sequence[sp.Expr], rates: Formulas, absent: Collection[sp.Symbol]) -> list[sp.Expr]:
    """Totals of the classes that the absent ones feed come before those of the classes that they deplete.

    Where an epidemic leaves both S and R free, R then keeps its initial value and S makes up the population.
    """
    order = {x: k for k, x in enumerate(rates)}

    def depleted(total: sp.Expr) -> bool:
        rate = differentiate(total, rates)
        slope = substitute(differentiate(rate, dict.fromkeys(absent, sp.S.One)), dict.fromkeys(absent, sp.S.Zero))
        return any(term.could_extract_minus_sign() for term in sp.Add.make_args(slope))

    firsts = {total: min(order.get(x, len(order)) for x in symbols_of(total)) for total in totals}
    return sorted(totals, key=lambda total: (depleted(total), -firsts[total]))
