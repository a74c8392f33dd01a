"""Saturation as it is written in kinetics: in Michaelis constants, and in powers of ratios."""

from collections import Counter

import sympy as sp

from symred.algebra.expressions import nodes
from symred.algebra.fraction import Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import compose
from symred.evaluation.exponentials import is_high_power
from symred.reduction.fast.equilibria import Equilibrium
from symred.reduction.presentation.presenter import Presenter


def michaelis_constants(equilibrium: Equilibrium, presenter: Presenter) -> dict[int, Frac]:
    """A change of parameters that turns each denominator c + c1*s + c2*i into c*(1 + s/K1 + i/K2).

    Each constant takes the place of one rate constant, as K1 = (km1 + k2)/k1 does of k1.
    """
    chart, ring = equilibrium.chart, equilibrium.chart.ring
    changes: dict[int, Frac] = {}
    counts = Counter(factor for value in equilibrium.values.values() for factor in value.den)
    sums = [factor for factor in counts if chart.form.kind == "flow" and _is_saturation(factor, presenter)]
    for factor in sums:
        ratios = _ratios(factor, presenter)
        single = len(sums) == len(ratios) == 1
        for ratio in ratios.values():
            ratio = compose(ratio, changes)
            rates = [f.gens[0] for f, power in ratio.den.items() if len(f) == power == 1 and not ring[f.gens[0]].terms]
            if free := [g for g in rates if ring[g].expr.is_Symbol and g not in _others(ratio, g)]:
                label = "Km" if single else f"K{len(changes) + 1}"
                constant = ring.spelled([ratio], presenter.plain.fraction(ratio), label)
                change = {free[0]: ratio * Frac(Poly.generator(free[0])) / constant}
                changes = {g: compose(value, change) for g, value in changes.items()} | change
        if len(ratios) > 1:
            _spell(compose(Frac(factor), changes), presenter)
    return changes


def keep_ratios(equilibrium: Equilibrium, presenter: Presenter) -> None:
    """Where the model has (s/K)^50, so do its denominators. K^50 + s^50 could be 0 in floating point."""
    ring, model = presenter.ring, presenter.chart.form.model
    powers = {n.base for n in nodes(model.expressions) if is_high_power(n) and n.exp < 0}
    constants = [ring.index(p) for p in model.parameters if p in powers]
    for factor in {factor for value in equilibrium.values.values() for factor in value.den if len(factor) > 1}:
        if monomial := tuple((g, factor.degree(g)) for g in sorted(constants) if g in factor.gens):
            scale = Frac(Poly.monomial(monomial))
            terms = [presenter.plain.fraction(Frac(Poly.monomial(*term)) / scale) for term in factor.terms()]
            for forms in (presenter.forms, presenter.plain):
                forms.spell_as(factor, ring.write(scale) * sp.Add(*terms))


def _others(ratio: Frac, generator: int) -> set[int]:
    return (ratio * Frac(Poly.generator(generator))).gens


def _ratios(factor: Poly, presenter: Presenter) -> dict[Poly, Frac]:
    """For each monomial in the variables, the constant term over its coefficient."""
    parts = factor.collect(presenter.ring.involving(Frac(factor), presenter.forms.variables))
    constant = Frac(parts.pop((), Poly.constant(0)))
    place = {presenter.ring.index(y): i for i, y in enumerate(presenter.chart.coordinates)}
    monomials = sorted(parts, key=lambda m: (sum(power for _, power in m), [place.get(g, g) for g, _ in m]))
    return {Poly.monomial(monomial): constant / Frac(parts[monomial]) for monomial in monomials if constant}


def _is_saturation(factor: Poly, presenter: Presenter) -> bool:
    """Whether a constant would stand for a sum of rates, or several ligands compete in a reaction scheme."""
    ring, model = presenter.ring, presenter.chart.form.model
    if not Frac(factor).is_uniform or any(not ring[g].expr.is_Symbol or ring[g].terms for g in factor.gens):
        return False
    ratios = _ratios(factor, presenter).values()
    zeros = {p: Frac.number(0) for p, value in model.params.items() if value == 0}
    if not ratios or not ring.substitute(Frac(next(iter(ratios)).num), zeros):  # 1 + s/K would be infinite
        return False
    if any(len(ratio.num) > 1 and any(len(f) == 1 for f in ratio.den) for ratio in ratios):
        return True
    return len(ratios) > 1 and bool(getattr(model, "reactions", ())) and all(ratio.den for ratio in ratios)


def _spell(denominator: Frac, presenter: Presenter) -> None:
    for factor, _ in denominator.num.factor()[1]:
        if ratios := _ratios(factor, presenter):
            terms = [Frac(monomial) / ratio for monomial, ratio in ratios.items()]
            scale = Frac(factor) / Frac.sum([Frac.number(1), *terms])
            written = presenter.plain.fraction(scale) * sp.Add(1, *map(presenter.plain.fraction, terms))
            for forms in (presenter.forms, presenter.plain):
                forms.spell_as(factor, written)
