"""Formulas as LaTeX."""

from collections.abc import Collection, Iterable
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from symred.algebra.expressions import Call
from symred.evaluation.environments import Environment
from symred.printing.lettering import appearance, escape, settings
from symred.printing.style import Product, Style, decimal

_OPERATORS = {name: "\\" + name for name in "sin cos tan sinh cosh tanh cot sec csc coth exp".split()} | {
    "log": r"\ln", "asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan", "Min": r"\min", "Max": r"\max",
}  # fmt: skip
_FENCES = {sp.Abs: ("|", "|"), sp.floor: (r"\lfloor ", r"\rfloor "), sp.ceiling: (r"\lceil ", r"\rceil ")}
_RELATIONS = {"==": "=", "!=": r"\neq", ">=": r"\geq", "<=": r"\leq", "<": "<", ">": ">"}
_CONSTANTS = {
    sp.E: r"\mathrm{e}", sp.I: r"\mathrm{i}", sp.nan: r"\text{(undefined)}", sp.true: r"\text{(true)}",
    sp.false: r"\text{(false)}",
}  # fmt: skip
PI = "\0pi"  # the number, as opposed to any name of the user's


class Latex(Style):
    """One instance never sets two names alike. Of n1 and n_1, the first in `names`, or else met, gets the subscript."""

    rounds = True

    def __init__(
        self, variables: Collection[sp.Symbol] = (), eps: sp.Symbol | None = None, names: Iterable[str] = ()
    ) -> None:
        super().__init__(variables, eps)
        self._settings: dict[str, str] = {}
        self._taken: set[str] = set()
        self._chains: dict[tuple[sp.Basic, ...], int] = {}
        for name in (*names, *(variable.name for variable in variables)):
            self.name(name)

    def name(self, name: str) -> str:
        if name not in self._settings:
            free = next(s for s in settings("π" if name == PI else name) if appearance(s) not in self._taken)
            self._settings[name] = free
            self._taken.add(appearance(free))
        return self._settings[name]

    def is_free(self, name: str) -> bool:
        """Whether a new name would get its usual setting."""
        return appearance(next(settings(name))) not in self._taken

    def product(self, product: Product) -> str:
        above, below = self.sides(product)
        if not below:
            return self.row(above, bare=False)
        # The order in eps stands before the fraction, where the eye looks for it.
        small = [f for f in above if f.as_base_exp()[0] == self.eps] if len(product.above) > 1 else []
        fraction = rf"\frac{{{self.row([f for f in above if f not in small])}}}{{{self.row(below)}}}"
        return " ".join([*map(self.factor, small), fraction])

    def sides(self, product: Product) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """The factors above and below the line, with the number among them."""
        number = product.number
        top, bottom = (
            (number, 1)
            if decimal(number, not product.above + product.below) is not None
            else (sp.Integer(number.p), number.q)
        )
        above = [top] * (top != 1 or not product.above) + product.above
        return above, [sp.Integer(bottom)] * (bottom != 1) + product.below

    def row(self, factors: list[sp.Expr], bare: bool = True) -> str:
        """Factors side by side. A lone sum needs no brackets above or below a line."""
        if bare and len(factors) == 1 and factors[0].is_Add:
            return self(factors[0])
        parts = [self.factor(factor) for factor in factors]
        for i in range(1, len(parts)):
            if parts[i][0].isdigit():
                parts[i] = r"\cdot " + parts[i]
            elif _is_word(parts[i]) or _is_word(parts[i - 1].removeprefix(r"\, ")) or _is_closed(parts[i - 1]):
                parts[i] = r"\, " + parts[i]
        return " ".join(parts)

    def factor(self, factor: sp.Expr) -> str:
        if factor.is_Rational:
            digits = decimal(factor)
            if digits is None or -5 < digits.adjusted() < 7:
                return str(factor) if digits is None else format(digits, "f")
            mantissa = format(digits, "e").split("e")[0]
            return (rf"{mantissa} \times " if mantissa != "1" else "") + f"10^{{{digits.adjusted()}}}"
        loose = factor.is_Add or factor.is_Mul or isinstance(factor, sp.Piecewise | sp.Sum | sp.Integral)
        return self.bracket(self(factor)) if loose or self(factor).startswith("-") else self(factor)

    def bracket(self, inside: str) -> str:
        tall = any(mark in inside for mark in (r"\frac", r"\sqrt", r"\left", r"\begin", r"\sum", r"\int"))
        return rf"\left({inside}\right)" if tall else f"({inside})"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == sp.S.Half:
            return rf"\sqrt{{{self(base)}}}"
        inside = self(base)
        named = base.is_Symbol or base.is_NumberSymbol or (base.is_Function and not base.is_Piecewise)
        plain = named and "^" not in inside.partition("(")[0] or inside.isdigit()
        upper = f"{exponent.p}/{exponent.q}" if exponent.is_Rational and exponent.q > 1 else self(exponent)
        return f"{inside if plain else self.bracket(inside)}^{{{upper}}}"

    def call(self, call: Call) -> str:
        name = self.name(call.name)
        if len(call.args) > 1:
            powers = [(i, f"^{{{n}}}" * (n > 1)) for i, n in enumerate(call.orders, 1) if n]
            name = "".join(rf"\partial_{{{i}}}{power} " for i, power in powers) + name
        elif order := call.orders[0]:
            name = (f"{{{name}}}" if "^" in name else name) + ("'" * order if order <= 3 else f"^{{({order})}}")
        return name + self.arguments(call.args)

    def arguments(self, args: tuple[sp.Basic, ...]) -> str:
        return self.bracket(", ".join(map(self, args))).replace(r"\left(", r"\mathopen{}\left(", 1)

    def other(self, expr: sp.Basic) -> str:
        if expr.is_Relational:
            return f"{self(expr.lhs)} {_RELATIONS[expr.rel_op]} {self(expr.rhs)}"
        if isinstance(expr, sp.And | sp.Or):
            parts = [self.bracket(self(arg)) if isinstance(arg, sp.Or) else self(arg) for arg in expr.args]
            return (r" \text{ and } " if isinstance(expr, sp.And) else r" \text{ or } ").join(parts)
        if isinstance(expr, sp.Not | sp.Xor | sp.ITE):
            return self(expr.to_nnf())
        if isinstance(expr, sp.Piecewise):
            rows = [
                self(value) + (r" & \text{otherwise}" if test == sp.true else r" & \text{if } " + self(test))
                for value, test in expr.args
            ]
            return r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}"
        if isinstance(expr, sp.exp) and len(inside := self(expr.exp)) <= 30 and r"\frac" not in inside:
            return rf"\mathrm{{e}}^{{{inside}}}"
        if expr.func in _FENCES:
            left, right = _FENCES[expr.func]
            return rf"\left{left}{self(expr.args[0])}\right{right}"
        if expr is sp.pi or expr in _CONSTANTS:
            return self.name(PI) if expr is sp.pi else _CONSTANTS[expr]
        if not expr.is_Function or isinstance(expr, sp.Lambda):
            return _Unusual(self, expr).doprint(expr)
        if isinstance(expr, Environment):
            return self.chain(expr) + self.arguments(expr.args[:1])
        name, args = expr.func.__name__, expr.pargs if isinstance(expr, sp.Heaviside) else expr.args
        return _OPERATORS.get(name, rf"\operatorname{{{escape(name.lower())}}}") + self.arguments(args)

    def chain(self, environment: Environment) -> str:
        """The name of a Markov chain. Those with other matrices or seeds are numbered."""
        number = self._chains.setdefault(environment.args[1:], len(self._chains) + 1)
        return r"\operatorname{env}" + f"_{{{number}}}" * (number > 1)


def _is_word(written: str) -> bool:
    return written.startswith((r"\mathrm", r"\mathtt", r"\text"))


def _is_closed(written: str) -> bool:
    """By a plain bracket. TeX puts its own space after a tall one."""
    return written.endswith(")") and not written.endswith(r"\right)")


class _Unusual(LatexPrinter):
    """SymPy's own layout for what no model holds, such as an integral, with the formulas in it in our style."""

    def __init__(self, style: Latex, whole: sp.Basic) -> None:
        super().__init__()
        self.style, self.whole = style, whole

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, sp.MatrixSymbol):
            return self.style.name(expr.name)
        ours = isinstance(expr, sp.Expr) and expr is not self.whole and not options
        return self.style(expr) if ours else super()._print(expr, **options)
