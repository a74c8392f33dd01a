"""Comparing formulas by their values at random points, with SymPy alone."""

import random

import sympy as sp
from sympy.core.function import AppliedUndef

from symred.notation.expression import read_formula


def formula(text, lets=(), functions=()):
    """Text in the model language, with abbreviations written out."""
    known = {name: sp.Function(name) for name in functions}
    for name, value in dict(lets).items():
        known[name] = read_formula(value, known)
    return read_formula(text, known)


def value(expr, seed):
    """Each name gets a number, and each unspecified function a definition, that depend on the seed alone."""

    def draw(name):
        return sp.Rational(random.Random(f"{seed} {name}").randint(50, 150), 100)

    for function in {call.func for call in expr.atoms(AppliedUndef)}:
        arity = len(next(call for call in expr.atoms(AppliedUndef) if call.func == function).args)
        args = sp.symbols(f"_a:{arity}")
        body = draw(function) + sum(draw((function, a)) * a**2 for a in args) / (1 + sp.Mul(*args) ** 2)
        expr = expr.replace(function, sp.Lambda(args, body))
    expr = expr.doit() if expr.has(sp.Derivative) else expr
    return complex(expr.xreplace({s: sp.Float(draw(s.name), 40) for s in expr.free_symbols}).evalf(40))


def same(left, right):
    left, right = (formula(e) if isinstance(e, str) else sp.sympify(e) for e in (left, right))
    pairs = [(value(left, seed), value(right, seed)) for seed in range(3)]
    return all(abs(a - b) <= 1e-13 * max(abs(a), abs(b), 1e-9) for a, b in pairs)


def gap(relation):
    return relation.gts - relation.lts
