"""Every real equilibrium at given values, where the exact kernel can bring the equations to one unknown at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from flint import ctx, fmpq, fmpq_poly

from symred import bounds
from symred.algebra.expressions import substitute, symbols_of, written_size
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.poly import Poly
from symred.algebra.quadratics import Radicals
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.algebra.systems import Solution, Solver, linear_form
from symred.analysis.conservation import changes, written
from symred.analysis.dynamics import Dynamics
from symred.errors import LimitError

MOST_UNKNOWNS = 12  # of a nonlinear system
LONGEST = 20_000  # symbols in its equations
DIGITS = 60
CANCELLED = mpmath.mpf(10) ** -40  # of its terms: a sum this small is 0
REAL = 1e-25  # an imaginary part this small is rounding, which a double root raises to its square root
Point = dict[int, mpmath.mpf]  # the value of each generator


class Exact(NamedTuple):
    points: list[np.ndarray]  # real, but not all feasible
    complete: bool


class _Unsolved(Exception):
    """A root that is not that of a polynomial."""


def exact_points(dynamics: Dynamics) -> Exact:
    if dynamics.description.fast:
        return Exact([], False)
    equations, unknowns = _equations(dynamics), list(dynamics.unknowns)
    if sum(map(written_size, equations)) > LONGEST:
        return Exact([], False)
    rational = Radicals(unknowns)
    equations = [*map(rational, equations), *rational.equations.values()]
    real = frozenset(x.name for x, signed in zip(unknowns, dynamics.signed, strict=True) if signed)
    ring, unknowns = Ring(), [*unknowns, *rational.equations]
    try:
        with bounds.limits(terms=3000 if len(unknowns) <= 4 else 1000):
            converted = [ring.convert(equation) for equation in equations]
            if len(unknowns) > MOST_UNKNOWNS and not linear_form(ring, converted, unknowns):
                return Exact([], False)
            solutions = Solver(Signs(ring, real)).solve(converted, unknowns)
    except (LimitError, ZeroDivisionError):
        return Exact([], False)
    points, complete, size = [], True, len(dynamics.unknowns)
    for solution in solutions:
        try:
            with mpmath.workdps(DIGITS):
                found = list(_real_points(ring, solution, unknowns))
            points += [u[:size] for u in found if (u[size:] >= 0).all()]
        except _Unsolved:
            complete = False
    return Exact(points, complete)


def _equations(dynamics: Dynamics) -> list[sp.Expr]:
    numbers = dynamics.numbers() | dict.fromkeys(dynamics.absent, sp.S.Zero)
    rates = changes(dynamics.description, numbers)
    found = [x if x in dynamics.absent else rate for x, rate in rates.items()]
    for row, total in zip(dynamics.replaced, dynamics.total_equations(numbers), strict=True):
        found[row] = total
    return found + written(dynamics.description.residuals, numbers)


def _real_points(ring: Ring, solution: Solution, unknowns: Sequence[sp.Symbol]) -> Iterator[np.ndarray]:
    if len(solution) < len(unknowns):
        raise _Unsolved  # a continuum, which the numeric search describes
    values = [solution[x] for x in unknowns]
    for point in _assignments(ring, ring.ancestry(g for value in values for g in value.gens), {}):
        try:
            yield np.array([float(_at(value, point)) for value in values])
        except ZeroDivisionError:
            continue


def _assignments(ring: Ring, gens: list[int], point: Point) -> Iterator[Point]:
    """Every way of giving real values to the generators, oldest first."""
    if not gens:
        yield point
        return
    try:
        options = _options(ring, gens[0], point)
    except ZeroDivisionError:
        return
    for option in options:
        yield from _assignments(ring, gens[1:], point | {gens[0]: option})


def _options(ring: Ring, index: int, point: Point) -> list[mpmath.mpf]:
    generator = ring[index]
    if generator.terms or generator.radical is not None:
        return [sum(_at(term, point) for term in generator.terms or [generator.radical or ZERO])]
    if generator.partners:
        return _roots(_eliminant(ring, index, point), index, point, _others(ring, index))
    if generator.expr.is_Symbol:
        raise _Unsolved
    known = {s: sp.Float(point[ring.index(s)], DIGITS) for s in symbols_of(generator.expr)}
    value = substitute(generator.expr, known).evalf(DIGITS, chop=REAL)
    return [mpmath.mpf(value)] if value.is_real else []


def _others(ring: Ring, index: int) -> list[Poly]:
    """The further relations that the last of several partners must satisfy."""
    partners = ring[index].partners
    return [(ring[g].relation or ZERO).num for g in partners] if len(partners) > 1 and index == partners[-1] else []


def _eliminant(ring: Ring, index: int, point: Point) -> Poly:
    """A polynomial in this root and older generators that vanishes. Of two partners, a resultant removes the other."""
    partners = ring[index].partners
    relations = [(ring[g].relation or ZERO).num for g in partners]
    if len(partners) > 2 or any(g not in point and g not in partners for r in relations for g in r.gens):
        raise _Unsolved
    if len(partners) == 1:
        return relations[0]
    if any(r.gens != partners for r in relations) or np.prod([r.raw.total_degree() for r in relations]) > 150:
        raise _Unsolved
    other = 1 - partners.index(index)
    resultant = relations[0].raw.resultant(relations[1].raw, other)
    powers = [(int(m[1 - other]), c) for m, c in resultant.terms()]
    terms = [Poly.monomial(((index, power),) if power else (), c) for power, c in powers]
    return Poly.sum(terms) if terms else Poly.constant(0)


def _roots(relation: Poly, index: int, point: Point, others: list[Poly]) -> list[mpmath.mpf]:
    parts = relation.coefficients(index) if index in relation.gens else [relation]
    if any(part.gens for part in parts):
        numbers = [fmpq(*_ratio(_poly_at(part, point))) for part in parts]
    else:
        numbers = [part.leading if len(part) else fmpq(0) for part in parts]
    if not any(numbers):
        raise _Unsolved
    found = _real_roots(fmpq_poly(numbers))
    return [root for root in found if all(_poly_at(other, point | {index: root}) == 0 for other in others)]


def _real_roots(polynomial: fmpq_poly) -> Iterator[mpmath.mpf]:
    """FLINT isolates them rigorously. Rounded coefficients may split a double root by the root of their error."""
    with ctx.workdps(DIGITS):
        roots = [root for root, _ in polynomial.complex_roots()]
    for root in roots:
        real, imaginary = (mpmath.mpf(tuple(map(int, part.mid().man_exp()))) for part in (root.real, root.imag))
        if abs(imaginary) <= REAL * abs(real):
            yield real


def _ratio(value: mpmath.mpf) -> tuple[int, int]:
    exact = sp.Rational(sp.Float(value, DIGITS))
    return exact.p, exact.q


def _poly_at(value: Poly, point: Point) -> mpmath.mpf:
    """Terms that cancel to within rounding give exactly 0."""
    terms = [mpmath.fprod(point[g] ** e for g, e in powers) * int(c.p) / int(c.q) for powers, c in value.terms()]
    total = mpmath.fsum(terms)
    return total if abs(total) > CANCELLED * mpmath.fsum(terms, absolute=True) else mpmath.mpf(0)


def _at(value: Frac, point: Point) -> mpmath.mpf:
    return _poly_at(value.num, point) / mpmath.fprod(_poly_at(f, point) ** power for f, power in value.den.items())
