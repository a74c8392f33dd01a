"""What the initial layer adds to the slow variables at first order, where that is a short formula.

For x' = L*x + b and y' = eps*(G*x + c) it is -eps*G*L^-1*(x - x0), at the initial state.
"""

from typing import NamedTuple

import sympy as sp

from symred import bounds
from symred.algebra.expressions import substitute, written_size
from symred.algebra.forms import Forms
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.linear import Elimination
from symred.algebra.systems import linear_form
from symred.errors import LimitError
from symred.model.orders import by_power
from symred.reduction.branch import Branch
from symred.reduction.change_of_variables import ChangeOfVariables
from symred.reduction.fast.chart import Chart
from symred.reduction.timescales.slowfast import SlowFast

MOST_FAST = 4  # states
SHORT = 40  # symbols


class Shift(NamedTuple):
    amounts: dict[sp.Symbol, sp.Expr]  # in the states and time, for each slow variable that has one
    at_any_size: bool  # whether it also holds for a dose: L, b and G are free of those variables, and all is linear


def first_order_shift(form: SlowFast, branch: Branch) -> Shift | None:
    plain = form.kind != "generation" and form.transient is None and len(branch.conserved) == len(branch.coordinates)
    if not plain or branch.compact.constraints or len(branch.fast) > MOST_FAST:
        return None
    try:
        with bounds.limits(terms=10 * SHORT):
            shift = _shift(ChangeOfVariables(form, branch).chart)
    except (LimitError, ZeroDivisionError):
        return None
    return shift if shift and all(written_size(amount) <= SHORT for amount in shift.amounts.values()) else None


def _shift(chart: Chart) -> Shift | None:
    ring, eps, unknowns = chart.ring, chart.form.eps, chart.unknowns

    def converted(terms: sp.Expr) -> Frac:
        return ring.substitute(ring.convert(chart.abbreviations.opened(terms)), chart.dependent)

    slow = {y: by_power(chart.terms[y]) for y in chart.coordinates}
    rates = [
        *map(chart.fast_terms, unknowns),
        *(substitute(s.get(1, sp.S.Zero), {eps: sp.S.Zero}) for s in slow.values()),
    ]
    if any(0 in terms for terms in slow.values()) or not (
        linear := linear_form(ring, list(map(converted, rates)), unknowns)
    ):
        return None
    (rows, constants), size = linear, len(unknowns)
    system = Elimination(rows[:size], Frac.sum, ring.is_zero, unknowns)
    if system.rank < size:
        return None
    level = system.solve([-b for b in constants[:size]])
    integral = system.solve([level[x] - ring.convert(x) for x in unknowns])
    totals = {
        y: Frac.sum(g * integral.get(x, ZERO) for x, g in row.items()) for y, row in zip(slow, rows[size:], strict=True)
    }
    totals, write = (
        {y: total for y, total in totals.items() if not ring.is_zero(total)},
        Forms(ring, chart.variables, naming=False),
    )
    amounts = {
        y: substitute(eps * ring.without_names(write.fraction(total)), chart.coordinates) for y, total in totals.items()
    }
    coefficients = [*constants[:size], *(entry for row in rows for entry in row.values())]
    others = [converted(body) for terms in chart.form.terms.values() for power, body in terms if power > 0]
    stay_slow = linear_form(ring, others, unknowns) is not None  # the square of a dose would be as fast as its decay
    return Shift(amounts, stay_slow and not any(ring.involving(c, totals) for c in coefficients))
