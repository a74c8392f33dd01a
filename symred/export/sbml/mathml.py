"""Formulas in the subset of content MathML that SBML Level 3 Version 2 allows."""

from collections.abc import Callable
from xml.etree.ElementTree import Element, SubElement

import sympy as sp

from symred import bounds
from symred.algebra.expressions import as_call, written_size
from symred.errors import ExportError
from symred.evaluation.environments import Environment

_SAME = "exp sin cos tan sec csc cot sinh cosh tanh sech csch coth floor ceiling factorial".split()
_OPERATORS = {
    **{getattr(sp, name): name for name in _SAME},
    **{getattr(sp, f"a{name}"): f"arc{name}" for name in "sin cos tan sinh cosh tanh".split()},
    sp.log: "ln", sp.Abs: "abs", sp.Min: "min", sp.Max: "max", sp.And: "and", sp.Or: "or", sp.Xor: "xor", sp.Not: "not",
    sp.Eq: "eq", sp.Ne: "neq", sp.Gt: "gt", sp.Ge: "geq", sp.Lt: "lt", sp.Le: "leq",
}  # fmt: skip
_CONSTANTS = {
    sp.pi: "pi", sp.E: "exponentiale", sp.true: "true", sp.false: "false", sp.oo: "infinity",
    sp.nan: "notanumber", sp.zoo: "notanumber",
}  # fmt: skip
_REWRITTEN: dict[type, Callable[..., sp.Basic]] = {
    sp.Mod: lambda a, b: a - b * sp.floor(a / b),  # MathML's rem takes the sign of a, and Mod that of b
    sp.sign: lambda x: sp.Piecewise((1, x > 0), (-1, x < 0), (0, True)),
    sp.Heaviside: lambda x, middle: sp.Piecewise((1, x > 0), (0, x < 0), (middle, True)),
    sp.ITE: lambda test, a, b: sp.Or(sp.And(test, a), sp.And(sp.Not(test), b)),
    sp.atan2: lambda y, x: sp.Piecewise(
        (sp.atan(y / x), x > 0),
        (sp.atan(y / x) + sp.pi, sp.And(x < 0, y >= 0)),
        (sp.atan(y / x) - sp.pi, x < 0),
        (sp.sign(y) * sp.pi / 2, True),
    ),
}


def _wrap(tag: str, *children: Element) -> Element:
    element = Element(tag)
    element.extend(children)
    return element


def _apply(operator: str, *operands: Element) -> Element:
    if operator in ("plus", "times") and len(operands) == 1:
        return operands[0]
    return _wrap("apply", Element(operator), *operands)


def _token(tag: str, text: object, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = f" {text} "
    return element


def _number(value: sp.Rational) -> Element:
    if abs(value) > 1e308:
        raise ExportError(f"SBML's numbers end at 1e308, and the formulas hold {value.evalf(3)}. Rescale the model.")
    if value.is_Integer and abs(value) < 2**31:
        return _token("cn", value, type="integer")
    mantissa, _, exponent = repr(value.p / value.q).partition("e")
    if not exponent:
        return _token("cn", mantissa)
    element = _token("cn", mantissa, type="e-notation")
    SubElement(element, "sep").tail = f" {int(exponent)} "
    return element


class MathML:
    def __init__(self, time: sp.Symbol, identifier: Callable[[sp.Symbol], str]) -> None:
        self.time, self.identifier = time, identifier

    def __call__(self, expr: sp.Expr) -> Element:
        bounds.check("formula", written_size(expr), "A formula is too long for SBML", bounds.SMALLER)
        math = Element("math", xmlns="http://www.w3.org/1998/Math/MathML")
        math.append(self._node(expr))
        return math

    def _node(self, expr: sp.Basic) -> Element:
        if expr == self.time:
            return _token("csymbol", "time", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time")
        if expr.is_Symbol:
            return _token("ci", self.identifier(expr))
        if expr in _CONSTANTS:
            return Element(_CONSTANTS[expr])
        if expr.is_Rational:
            return _number(expr)
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul or _is_divisor(expr) or expr == -sp.oo:
            return self._product(expr)
        if expr.is_Pow:
            root = expr.exp == sp.S.Half
            return _apply("root", self._node(expr.base)) if root else _apply("power", *map(self._node, expr.args))
        if isinstance(expr, sp.Piecewise):
            pieces = [
                ("otherwise", [value]) if test == sp.true else ("piece", [value, test]) for value, test in expr.args
            ]
            return _wrap("piecewise", *[_wrap(tag, *map(self._node, parts)) for tag, parts in pieces])
        if expr.func in _REWRITTEN:
            return self._node(_REWRITTEN[expr.func](*expr.args))
        if expr.func in _OPERATORS:
            return _apply(_OPERATORS[expr.func], *map(self._node, expr.args))
        raise _refusal(expr)

    def _sum(self, expr: sp.Add) -> Element:
        added = [self._node(term) for term in expr.args if not _is_negative(term)]
        taken = [self._node(-term) for term in expr.args if _is_negative(term)]
        sides = [_apply("plus", *side) for side in (added, taken) if side]
        return _apply("minus", *sides) if taken else sides[0]

    def _product(self, expr: sp.Expr) -> Element:
        if _is_negative(expr):
            return _apply("minus", self._node(-expr))
        factors = sp.Mul.make_args(expr)
        above = _apply("times", *[self._node(f) for f in factors if not _is_divisor(f)] or [_number(sp.S.One)])
        below = [self._node(f.base**-f.exp) for f in factors if _is_divisor(f)]
        return _apply("divide", above, _apply("times", *below)) if below else above


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_extended_negative)


def _is_divisor(factor: sp.Basic) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp < 0)


def _refusal(expr: sp.Basic) -> ExportError:
    if call := as_call(expr):
        return ExportError(
            f"SBML has no unspecified functions. Define {call.name}, with `param {call.name}(...) = ...`."
        )
    what = "random environments" if isinstance(expr, Environment) else expr if expr.is_Atom else expr.func.__name__
    return ExportError(f"SBML's mathematics cannot express {what}. Use elementary functions, or another target.")
