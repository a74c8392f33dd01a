"""Formulas as code: arithmetic in the order of the printout, and functions as SymPy's code printers write them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import sympy as sp

from symred.algebra.expressions import Call
from symred.errors import ExportError
from symred.evaluation.environments import Environment
from symred.export.code.names import Names
from symred.export.code.program import Program
from symred.printing.style import Product, decimal
from symred.printing.text import Text

_UNARY = "exp log sqrt sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh floor ceiling Abs sign erf gamma"
_ARITIES = dict.fromkeys(_UNARY.split(), 1) | dict.fromkeys(["atan2", "Mod", "Min", "Max"], 2)
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
EXACT = 2**53  # whole numbers below this are doubles


@dataclass(frozen=True)
class Syntax:
    """How a language writes functions, conditions and numbers.

    `forms` has {0}, {1}, ... for the arguments, and goes before what `printer` would write.
    It must have Pow, Piecewise (test, value, otherwise), And, Or, expm1, log1p, pi, nan and inf.
    It may have Root, which then replaces Pow where the exponent need not be whole.
    """

    language: str
    printer: Callable[[sp.Basic], str] | None
    forms: dict[str, str]
    call: str = "{}"  # an undefined function, from its name
    whole: str = "{}"  # a whole number
    relations: dict[str, str] = field(default_factory=dict)

    @cached_property
    def templates(self) -> dict[str, str]:
        found = {"Environment": "environment({0}, {1})"}
        for name, arity in _ARITIES.items():
            if name not in self.forms and self.printer:
                call = self.printer(getattr(sp, name)(*sp.symbols(f"slot:{arity}")))
                found[name] = re.sub(r"slot(\d)", r"{\1}", call)
        return found | self.forms

    @property
    def words(self) -> frozenset[str]:
        """The identifiers that formulas use, which a variable must not hide."""
        return frozenset(re.findall(r"(?<![\w.'])[A-Za-z_]\w*", " ".join(self.templates.values())))

    def number(self, value: float | None) -> str:
        if value is None or math.isnan(value):
            return self.forms["nan"]
        if math.isinf(value):
            return self.forms["inf"] if value > 0 else f"-{self.forms['inf']}"
        return self.whole.format(int(value)) if value == int(value) and abs(value) < 1e9 else repr(float(value))


class Code(Text):
    """Prints a formula in a language's syntax, with the names of one function."""

    def __init__(self, syntax: Syntax, names: Names, program: Program) -> None:
        super().__init__(program.variables + program.roots, program.model.eps)
        self.syntax, self.names, self.program = syntax, names, program

    def _dispatch(self, expr: sp.Basic) -> str:
        return self.names[expr] if expr.is_Symbol else super()._dispatch(expr)

    def product(self, product: Product) -> str:
        above, below = [self._factor(f) for f in product.above], [self._factor(f) for f in product.below]
        number = product.number
        if max(number.p, number.q) >= EXACT or decimal(number, not above + below) is not None:
            above.insert(0, self.syntax.number(float(number)))
        else:
            if number.p != 1 or not above:
                above.insert(0, self.syntax.number(number.p))
            if number.q != 1:
                below.insert(0, self.syntax.number(number.q))
        return "*".join(above) + ("" if not below else f"/{below[0]}" if len(below) == 1 else f"/({'*'.join(below)})")

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == sp.S.Half:
            return self._form("sqrt", [self(base)])
        form = "Root" if "Root" in self.syntax.forms and not exponent.is_Integer else "Pow"
        is_call = self.syntax.forms["Pow"].endswith(")")
        return self._form(form, [(self if is_call else self._tight)(part) for part in (base, exponent)])

    def _tight(self, expr: sp.Expr) -> str:
        text = self(expr)
        loose = expr.is_Add or expr.is_Mul or expr.is_Pow or expr.is_Number
        return f"({text})" if loose and not re.fullmatch(r"[\d.]+", text) else text

    def call(self, call: Call) -> str:
        return f"{self.syntax.call.format(self.names[call.name, call.orders])}({', '.join(map(self, call.args))})"

    def other(self, expr: sp.Basic) -> str:
        name = type(expr).__name__
        if expr.is_Atom:
            return self._constant(expr)
        if expr.is_Relational:
            form = self.syntax.relations.get(expr.rel_op, f"{{0}} {expr.rel_op} {{1}}")
            return form.format(self(expr.lhs), self(expr.rhs))
        if isinstance(expr, sp.Piecewise):
            return self._piecewise(expr)
        if isinstance(expr, sp.Not | sp.Xor | sp.ITE | sp.Heaviside):
            return super().other(expr)
        if isinstance(expr, Environment):
            return self._form(name, [self.program.chains.index(expr.args[1:]) + 1, self(expr.args[0])])
        if name in _RECIPROCALS:
            return f"({self(sp.S.One)}/{self._form(_RECIPROCALS[name], [self(expr.args[0])])})"
        if isinstance(expr, sp.factorial):
            return self._form("gamma", [self(expr.args[0] + 1)])
        args = sorted(map(self, expr.args)) if isinstance(expr, sp.And | sp.Or) else list(map(self, expr.args))
        if isinstance(expr, sp.And | sp.Or | sp.Min | sp.Max):
            return reduce(lambda left, right: self._form(name, [left, right]), args)
        return self._form(name, args)

    def _constant(self, atom: sp.Basic) -> str:
        if atom is sp.true or atom is sp.false:
            return f"{int(bool(atom))} > 0"
        if atom is sp.pi:
            return self.syntax.forms["pi"]
        text = self.syntax.number(float(atom) if atom.is_extended_real else None)
        return f"({text})" if text.startswith("-") else text

    def _piecewise(self, expr: sp.Piecewise) -> str:
        text = self.syntax.forms["nan"]
        for value, test in reversed(expr.args):
            text = self(value) if test == sp.true else self._form("Piecewise", [self(test), self(value), text])
        return text

    def _form(self, name: str, args: Sequence[str | int]) -> str:
        if name not in self.syntax.templates:
            where = "the derivative of gamma or factorial" if name == "polygamma" else f"the function {name}"
            raise ExportError(
                f"symred cannot write {where} in {self.syntax.language}. Write it with elementary functions, "
                "or use a function without a definition, and define it in the generated file."
            )
        return self.syntax.templates[name].format(*args)
