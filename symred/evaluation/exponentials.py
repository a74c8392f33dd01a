"""1 - exp(-u) and log(1 + u) in forms that keep their digits, and their sign, where u is small."""

from collections.abc import Mapping

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symred.algebra.expressions import nodes, transform
from symred.evaluation.routine import Routine


def accurate_near_zero(routine: Routine) -> Routine:
    if not any(isinstance(node, sp.log) or _exponent(node) is not None for node in nodes(routine.expressions)):
        return routine
    steps = dict(routine.steps)
    rewrite = transform(lambda node: _rewritten(node, steps))
    return Routine.of({name: rewrite(value) for name, value in steps.items()}, map(rewrite, routine.outputs))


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
            if exponent is not None and term in terms and -(scale := term / factor) in terms:
                del terms[term], terms[-scale]
                terms[scale * expm1(exponent, evaluate=False)] = None
    return node if len(terms) == len(node.args) else sp.Add(*terms)


def _exponent(node: sp.Basic) -> sp.Expr | None:
    """The u of exp(u). A power such as (1 + a*p/k)^-k has one too, unless its base could be negative."""
    if isinstance(node, sp.exp):
        return node.exp
    if node.is_Pow and not node.exp.is_Rational and node.base.is_Add and sp.S.One in node.base.args:
        if not any(term.could_extract_minus_sign() for term in node.base.args):
            return node.exp * log1p(node.base - 1)
    return None
