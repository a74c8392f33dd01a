"""Exponentials, logarithms and high powers in forms that keep their digits and their sign."""

from collections.abc import Mapping

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symred.algebra.expressions import nodes, transform
from symred.evaluation.routine import Routine

HIGH = 8  # the power from which a concentration of 1e-9, in a second derivative, nears the least float


def is_high_power(node: sp.Basic) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and abs(node.exp) >= HIGH)


def accurate_near_zero(routine: Routine) -> Routine:
    """With expm1 for exp(u) - 1, log1p for log(1 + u), and (s/K)^50 for s^50/K^50."""
    every = nodes(routine.expressions)
    if not any(isinstance(n, sp.log) or _exponent(n) is not None or (is_high_power(n) and n.exp < 0) for n in every):
        return routine
    steps = dict(routine.steps)
    ratios: dict[sp.Expr, sp.Symbol] = {}
    rewrite = transform(lambda node: _with_ratio(node, ratios) if node.is_Mul else _rewritten(node, steps))
    rewritten, outputs = {name: rewrite(value) for name, value in steps.items()}, list(map(rewrite, routine.outputs))
    return Routine.of(rewritten | {name: ratio for ratio, name in ratios.items()}, outputs)


def _with_ratio(product: sp.Mul, ratios: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """The ratio becomes a step, or SymPy would spread the power over it again."""
    high = [factor for factor in product.args if is_high_power(factor) and factor.base.is_Symbol]
    if len({factor.exp > 0 for factor in high}) < 2:
        return product
    ratio = sp.Mul(*[factor.base ** sp.sign(factor.exp) for factor in high])
    power = min(abs(factor.exp) for factor in high)
    return product / ratio**power * ratios.setdefault(ratio, sp.Dummy("ratio")) ** power


def elementary(node: sp.Basic) -> sp.Basic:
    """A node of the rewritten form as exact algebra knows it."""
    if isinstance(node, expm1):
        return sp.exp(node.args[0]) - 1
    return sp.log(1 + node.args[0]) if isinstance(node, log1p) else node


def _rewritten(node: sp.Basic, steps: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    if isinstance(node, sp.log) and node.args[0].is_Add and sp.S.One in node.args[0].args:
        return log1p(node.args[0] - 1)
    if not node.is_Add:
        return node
    terms = dict.fromkeys(node.args)
    for term in node.args:
        for factor in sp.Mul.make_args(term):
            exponent = _exponent(steps.get(factor, factor))
            if exponent is None or term not in terms:
                continue
            if -(scale := sp.Mul(*(other for other in sp.Mul.make_args(term) if other is not factor))) in terms:
                del terms[term], terms[-scale]
                terms[scale * expm1(exponent, evaluate=False)] = None
    return node if len(terms) == len(node.args) else sp.Add(*terms)


def _exponent(node: sp.Basic) -> sp.Expr | None:
    """The u of exp(u). A power such as (1 + a*p/k)^-k has one too, unless its base could be negative."""
    if isinstance(node, sp.exp):
        return node.exp
    terms = sp.Add.make_args(node.base) if node.is_Pow and not node.exp.is_Rational else ()
    positive = sp.S.One in terms and not any(term.could_extract_minus_sign() for term in terms)
    return node.exp * log1p(node.base - 1) if positive else None
