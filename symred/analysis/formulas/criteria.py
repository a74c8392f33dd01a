"""What must be positive for an equilibrium to be stable, and for order 1 to make a centre so."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import sympy as sp

from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.graph import components
from symred.algebra.linear import Elimination, characteristic, determinant
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.reduction.fast.equilibria import Matrix
from symred.reduction.fast.stability import bounded_criteria, hurwitz

LARGEST_CENTRE = 4  # variables


class Criteria(NamedTuple):
    demands: list[Frac]
    centre: bool = False  # where they hold, a pair of eigenvalues lies on the border and the rest are stable
    missing: str = ""  # why they do not suffice


def criteria(matrix: Matrix, signs: Signs, discrete: bool, stable: Collection[sp.Symbol] = ()) -> Criteria:
    """`matrix` is the Jacobian of the rates, or of the changes in a step. Blocks in `stable` are known to be."""
    ring, demands, centre, missing = signs.ring, [], False, ""
    for block in components(matrix):
        found = [] if all(x in stable for x in block) else bounded_criteria(matrix, block, signs, discrete)
        if found is None:
            missing = "the criteria are too long to work out"
            continue
        demands += (kept := [demand.value for demand in found if not ring.is_zero(demand.value)])
        if len(kept) < len(found) and has_real_on_border(ring, matrix, block, discrete):
            missing = "an eigenvalue lies on the border, so linearisation does not decide"
        centre |= len(kept) < len(found)
    return Criteria(demands, centre and not missing, missing)


def has_real_on_border(ring: Ring, matrix: Matrix, block: list[sp.Symbol], discrete: bool) -> bool:
    shifts = [ZERO, ONE.scaled(2)] if discrete else [ZERO]  # for the multipliers 1 and -1
    dense = [[[matrix[i].get(j, ZERO) + (s if i == j else ZERO) for j in block] for i in block] for s in shifts]
    return any(ring.is_zero(determinant(rows)) for rows in dense)


def without_roots(ring: Ring, matrix: Matrix, roots: Collection[sp.Symbol]) -> Matrix:
    """The Jacobian in the variables alone, where the rows of the roots are those of their equations."""
    if not roots:
        return matrix
    variables = [x for x in matrix if x not in roots]
    system = Elimination([{j: v for j, v in matrix[z].items() if j in roots} for z in roots], is_zero=ring.is_zero)
    if system.rank < len(roots):
        raise ZeroDivisionError
    moves = {j: system.solve([-matrix[z].get(j, ZERO) for z in roots]) for j in variables}

    def entry(i: sp.Symbol, j: sp.Symbol) -> Frac:
        return Frac.sum([matrix[i].get(j, ZERO), *(matrix[i].get(z, ZERO) * moves[j][z] for z in roots)])

    return {i: {j: value for j in variables if not ring.is_zero(value := entry(i, j))} for i in variables}


def damping(ring: Ring, rates: Mapping[sp.Symbol, Frac], eps: sp.Symbol, point: Mapping[sp.Symbol, Frac]) -> Frac:
    """For a flow with a centre at eps = 0: positive if the eigenvalues then move to the left.

    It is the term in eps of the last Hurwitz determinant, at the equilibrium as eps moves it. In the plane, that is
    minus the trace.
    """
    place, small = {**point, eps: ZERO}, ring.convert(eps)
    jacobian = [[ring.derivative(rate, x) for x in rates] for rate in rates.values()]
    leading = [[ring.substitute(entry, place) for entry in row] for row in jacobian]
    system = Elimination([dict(zip(rates, row, strict=True)) for row in leading], is_zero=ring.is_zero)
    moves = system.solve([-ring.substitute(ring.derivative(rate, eps), place) for rate in rates.values()]) | {eps: ONE}

    def moved(entry: Frac) -> Frac:
        change = Frac.sum(ring.substitute(ring.derivative(entry, x), place) * move for x, move in moves.items())
        return ring.substitute(entry, place) + small * change

    last = hurwitz(characteristic([list(map(moved, row)) for row in jacobian]), len(rates) - 1)
    return ring.substitute(ring.derivative(last, eps), {eps: ZERO})
