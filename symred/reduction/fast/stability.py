"""Whether a fast equilibrium is feasible and attracts, and under which conditions."""

import math
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from symred import bounds
from symred.algebra.conditions import Demand, by_cases, has_witness, simplified
from symred.algebra.expressions import symbols_of
from symred.algebra.forms import Forms
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.graph import components
from symred.algebra.linear import characteristic, determinant
from symred.algebra.poly import Poly
from symred.algebra.signs import Signs
from symred.errors import LimitError
from symred.printing.names import listing
from symred.printing.text import text
from symred.reduction.fast.equilibria import Equilibrium, Matrix

Verdict = Literal["attracting", "conditional", "not attracting", "infeasible", "undecided"]
LARGEST_BLOCK = 8  # states; the criteria of a larger block would fill pages
EFFORT = 1500  # terms, in working out the criteria
PROOFS = 20_000  # terms handled in proofs of sign, for one equilibrium
LONGEST = 60  # terms in a condition that is still stated
NO_DERIVATIVE = "the fast dynamics have no derivative there, or a multiple root"


@dataclass(frozen=True)
class Assessment:
    verdict: Verdict
    conditions: tuple[Poly, ...] = ()  # each must be positive
    reason: str = ""


def assess(equilibrium: Equilibrium, effort: int = PROOFS) -> Assessment:
    signs = equilibrium.chart.signs.within(effort)
    feasible = feasibility(equilibrium)
    switching = [demand for demand in feasible if may_rest_at_zero(signs, demand.value)]
    kept, failure = simplified(signs, [demand for demand in feasible if demand not in switching], [])
    if failure:
        return Assessment("infeasible", reason=failure)
    try:
        demands, open_blocks = _attraction(equilibrium, signs.assuming(map(Frac, kept)))
    except ZeroDivisionError:
        return Assessment("undecided", tuple(kept), NO_DERIVATIVE)
    kept, failure = simplified(signs, demands, kept)
    kept, failure = (kept, failure) if failure else by_cases(signs, kept)
    if failure:
        return Assessment("not attracting", reason=failure)
    sufficient, failure = simplified(signs, [Demand(p, "-") for p in equilibrium.provisos], kept)
    stated = tuple(condition for condition in sufficient if len(condition) <= LONGEST)
    if failure:
        return Assessment("undecided", tuple(kept), "the rates of transfer cannot all be positive")
    if switching:
        return Assessment("undecided", stated, "whether the states are negative depends on a switch in the rates")
    if open_blocks or len(stated) < len(sufficient):
        where = f" of {listing(open_blocks)}" if open_blocks else ""
        return Assessment("undecided", stated, f"the criteria for the stability{where} are too long to work out")
    if stated and not has_witness(signs, stated):
        return Assessment("undecided", stated, "no values were found at which the conditions hold together")
    reason = "the conditions on the rates of transfer suffice, and may be more than is needed"
    return Assessment("conditional" if stated else "attracting", stated, reason if sufficient != kept else "")


def may_rest_at_zero(signs: Signs, value: Frac) -> bool:
    """A strict inequality stands for a weak one, but not where a switch can hold the value at 0."""
    switches = sp.Piecewise | sp.Max | sp.Min | sp.floor | sp.Heaviside
    switched = any(isinstance(signs.ring[g].expr, switches) for g in signs.ring.ancestry(value.gens))
    return switched and not signs.sign(value)


def feasibility(equilibrium: Equilibrium) -> list[Demand]:
    chart, ring = equilibrium.chart, equilibrium.chart.ring
    demands = []
    for g in ring.ancestry(g for value in equilibrium.values.values() for g in value.gens):
        generator = ring[g]
        if generator.expr.is_Pow and generator.relation and generator.expr.exp.q % 2 == 0:
            demands.append(Demand(ring.convert(generator.expr.base), "it is not real"))
        if generator.expr == sp.I:
            demands.append(Demand(-ONE, "it is not real"))
        if generator.is_implicit and generator.relation and chart.signs.sign(generator.relation, 0):
            demands.append(Demand(-ONE, f"{generator.label} is negative or not real"))
    for x, value in equilibrium.values.items():
        if x.name not in chart.signs.real and x not in equilibrium.settled and not ring.is_zero(value):
            demands.append(Demand(value, f"{x} is negative (declare `real {x}` if it may be)"))
    model = chart.form.model
    for test in model.assumptions:
        gap = chart.collect(model.in_slow_time(model.written_out(test.gts - test.lts)))
        if not symbols_of(gap).isdisjoint(equilibrium.values):
            value = equilibrium.at(ring.convert(gap))
            if isinstance(test, sp.Gt | sp.Lt) or not ring.is_zero(value):
                demands.append(Demand(value, f"it breaks the assumption {text(test)}"))
    return demands


def _attraction(equilibrium: Equilibrium, signs: Signs) -> tuple[list[Demand], list[sp.Symbol]]:
    if equilibrium.settled.issuperset(equilibrium.chart.unknowns):
        return [], []
    settled, discrete = equilibrium.settled | _evidently_stable(equilibrium), equilibrium.chart.form.kind != "flow"
    if (jacobian := equilibrium.short_jacobian) is None:
        return [], [x for x in equilibrium.chart.unknowns if x not in settled]
    demands, open_blocks = [], []
    for block in components(jacobian):
        if not settled.issuperset(block):
            found = bounded_criteria(jacobian, block, signs, discrete)
            demands += found or []
            open_blocks += block if found is None else []
    return demands, open_blocks


def _evidently_stable(equilibrium: Equilibrium) -> set[sp.Symbol]:
    """The blocks that are stable wherever the states are positive, which roots in their values would obscure."""
    chart = equilibrium.chart
    if not equilibrium.has_roots or chart.kept:
        return set()
    signs = chart.signs.within(PROOFS // 10)
    matrix = Equilibrium(chart, {x: value for x, value in equilibrium.values.items() if not value}).short_jacobian or {}
    stable = set()
    for block in components(matrix):
        demands = bounded_criteria(matrix, block, signs, chart.form.kind != "flow")
        if demands is not None and all(signs.sign(demand.value, 1) == 1 for demand in demands):
            stable.update(block)
    return stable


def bounded_criteria(matrix: Matrix, block: list[sp.Symbol], signs: Signs, discrete: bool) -> list[Demand] | None:
    try:
        with bounds.limits(terms=EFFORT):
            return _criteria(matrix, block, signs, discrete)
    except LimitError:
        return None


def _criteria(matrix: Matrix, block: list[sp.Symbol], signs: Signs, discrete: bool) -> list[Demand] | None:
    ring = signs.ring
    if len(block) > 1 and not discrete and _is_dominant(matrix, block, signs):
        return []
    if len(block) > LARGEST_BLOCK:
        return None
    dense = [[matrix[i].get(j, ZERO) for j in block] for i in block]
    z = ring.convert(sp.Symbol("#z"))
    polynomial = Frac.sum(ring.reduce(c) * z**k for k, c in enumerate(reversed(characteristic(dense))))
    demands = []
    for factor, _ in polynomial.num.factor()[1]:
        if z.num.gens[0] in factor.gens:
            leading, *rest = map(Frac, reversed(factor.coefficients(z.num.gens[0])))
            demands += _factor_demands([ONE, *(c / leading for c in rest)], block, signs, discrete)
    return demands


def _is_dominant(matrix: Matrix, block: list[sp.Symbol], signs: Signs) -> bool:
    """Gershgorin's discs, by columns, for an irreducible block whose entries have known signs."""
    margins = []
    for j in block:
        column = {i: matrix[i][j] for i in block if j in matrix[i]}
        known = {i: -1 if i == j else signs.sign(entry, 1) for i, entry in column.items()}
        if j not in column or None in known.values():
            return False
        margin = -signs.ring.add([entry.scaled(1 if i == j else known[i] or 0) for i, entry in column.items()])
        margins.append(signs.sign(margin, 1))
    return set(margins) <= {0, 1} and 1 in margins


def _factor_demands(monic: list[Frac], block: list[sp.Symbol], signs: Signs, discrete: bool) -> list[Demand]:
    """Routh-Hurwitz for one factor of the characteristic polynomial; for a map, Jury's criteria."""
    which = f"an eigenvalue of the fast {'map' if discrete else 'dynamics'} in {listing(block)}"
    if len(monic) == 2:
        eigenvalue = (ONE if discrete else ZERO) - monic[1]
        if not any(signs.ring[g].label or signs.ring[g].terms for g in signs.ring.ancestry(eigenvalue.gens)):
            which += f", {text(Forms(signs.ring, (), naming=False).fraction(eigenvalue))},"
    elif all(c.is_number for c in monic):
        roots = sp.Poly([signs.ring.write(c) for c in monic], sp.Dummy()).nroots(6)
        worst = max((root + int(discrete) for root in roots), key=abs if discrete else sp.re)
        which += f", {complex(worst):.6g},".replace("j", "i")
    if discrete:
        negative = f"it repels: {which} is outside the unit circle"
        zero = f"it is not hyperbolic: {which} has modulus 1"
        monic = _to_half_plane(monic)
    else:
        negative = f"it repels: {which} has a positive real part"
        zero = f"it is not hyperbolic: {which} has real part 0 (a centre, or a degenerate equilibrium)"
    values = monic + [hurwitz(monic, size) for size in range(len(monic) - 2, 1, -2)]
    if any(signs.ring.is_zero(value) for value in values) and any(signs.sign(value) == -1 for value in values):
        zero = negative
    return [Demand(value, negative, zero) for value in values]


def _to_half_plane(monic: list[Frac]) -> list[Frac]:
    """Substitute z = 2w/(1 - w), which takes the disc |1 + z| < 1 to Re w < 0."""
    degree = len(monic) - 1
    return [
        Frac.sum(monic[degree - i].scaled(2**i * (-1) ** (k - i) * math.comb(degree - i, k - i)) for i in range(k + 1))
        for k in range(degree, -1, -1)
    ]


def hurwitz(coefficients: list[Frac], size: int) -> Frac:
    """With all coefficients positive, every other one of these determinants suffices (Lienard and Chipart)."""
    entries = dict(enumerate(coefficients))
    return determinant([[entries.get(2 * j - i + 1, ZERO) for j in range(size)] for i in range(size)])
