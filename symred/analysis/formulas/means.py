"""Means over a period: `mean(f)` in named coefficients, and an integral or a sum in the model's own parameters."""

from __future__ import annotations

from collections.abc import Collection

import sympy as sp

from symred.algebra.expressions import nodes, symbols_of

MEAN = sp.Function("mean")


def mean(formula: sp.Expr, varying: Collection[sp.Symbol], time: sp.Symbol, period: sp.Expr, discrete: bool) -> sp.Expr:
    """With what is constant outside, and worked out for polynomials in the sines and cosines of time."""
    terms = []
    for term in sp.Add.make_args(formula):
        inside = sp.Mul(*[factor for factor in sp.Mul.make_args(term) if not symbols_of(factor).isdisjoint(varying)])
        if inside.is_Add:
            value = mean(inside, varying, time, period, discrete)
        elif inside == 1:
            value = inside
        else:
            value = MEAN(inside) if discrete or (known := _of_waves(inside, varying, time, period)) is None else known
        terms.append(term / inside * value)
    return sp.Add(*terms)


def _of_waves(formula: sp.Expr, varying: Collection[sp.Symbol], time: sp.Symbol, period: sp.Expr) -> sp.Expr | None:
    waves = {node: sp.Dummy() for node in nodes([formula]) if isinstance(node, sp.sin | sp.cos)}
    rest = formula.xreplace(waves)
    whole = all((wave.args[0].diff(time) * period / (2 * sp.pi)).is_Integer for wave in waves)
    if not whole or not symbols_of(rest).isdisjoint(varying) or not rest.is_polynomial(*waves.values()):
        return None
    turn = sp.Dummy()
    terms = sp.Add.make_args(sp.expand(formula.xreplace({time: period * turn}).rewrite(sp.exp)))
    constant = sp.Add(*[term for term in map(sp.powsimp, terms) if not term.has(turn)]).rewrite(sp.cos).expand()
    return None if constant.has(sp.I) else constant


def spelled_out(
    formula: sp.Basic, solutions: Collection[sp.Symbol], time: sp.Symbol, period: sp.Expr | None, discrete: bool
) -> sp.Expr:
    """For SymPy to work with: each periodic solution is a function of time."""
    formula = formula.xreplace({name: sp.Function(name.name)(time) for name in solutions})
    if period is None:
        return formula
    if discrete:
        return formula.replace(MEAN, lambda inside: sp.Sum(inside, (time, 0, period - 1)) / period)
    return formula.replace(MEAN, lambda inside: sp.Integral(inside, (time, 0, period)) / period)
