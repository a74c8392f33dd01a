"""Division by the relation that defines a root."""

import random

from flint import fmpq, fmpq_poly

from symred.algebra.fraction import ZERO, Frac
from symred.algebra.poly import Poly


def remainder(value: Poly, relation: Poly, gen: int) -> Frac:
    if value.quotient(relation) is not None:
        return ZERO
    degree = relation.degree(gen)
    if not 0 < degree <= value.degree(gen):
        return Frac(value)
    *lower, leading = map(Frac, relation.coefficients(gen))
    lower = [coefficient / leading for coefficient in lower]
    coefficients = [Frac(c) for c in value.coefficients(gen)]
    while len(coefficients) > degree:
        top = coefficients.pop()
        for i, coefficient in enumerate(lower, len(coefficients) - degree):
            coefficients[i] = coefficients[i] - top * coefficient
    return Frac.sum(c * Frac(Poly.generator(gen)) ** k for k, c in enumerate(coefficients))


def leaves_remainder(value: Poly, relation: Poly, gen: int) -> bool:
    """True is a proof: there is a remainder even with numbers for the other generators."""
    source = random.Random(0)
    point = {g: fmpq(source.randrange(2, 2**20)) for g in sorted({*value.gens, *relation.gens})}
    top, bottom = (fmpq_poly([c([point[g] for g in c.gens]) for c in p.coefficients(gen)]) for p in (value, relation))
    return bottom.degree() == relation.degree(gen) > 0 and top % bottom != 0
