"""Formulas as LaTeX."""

import re
import unicodedata

import sympy as sp

from symred.algebra.expressions import Call
from symred.evaluation.environments import Environment
from symred.printing.names import GREEK, spelled
from symred.printing.style import Product, Style, decimal

_LETTERS = {name: "\\" + name for name in GREEK.values()} | {
    "eps": r"\varepsilon", "epsilon": r"\epsilon", "omicron": "o", "lamda": r"\lambda",
    "varepsilon": r"\varepsilon", "varphi": r"\varphi", "vartheta": r"\vartheta", "inf": r"\infty",
}  # fmt: skip
_ACCENTS = {"bar": r"\bar", "hat": r"\hat", "tilde": r"\tilde"}
_OPERATORS = {name: "\\" + name for name in "sin cos tan sinh cosh tanh cot sec csc coth exp".split()} | {
    "log": r"\ln", "asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan", "Min": r"\min", "Max": r"\max",
}  # fmt: skip
_FENCES = {sp.Abs: ("|", "|"), sp.floor: (r"\lfloor ", r"\rfloor "), sp.ceiling: (r"\lceil ", r"\rceil ")}
_RELATIONS = {"==": "=", "!=": r"\neq", ">=": r"\geq", "<=": r"\leq", "<": "<", ">": ">"}
_SPECIAL = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
}  # fmt: skip


def escape(words: str) -> str:
    """Any text as ASCII that LaTeX sets as text."""
    out = []
    for letter in unicodedata.normalize("NFKD", " ".join(words.split())):
        if letter in GREEK:
            out.append(rf"\ensuremath{{{_LETTERS[GREEK[letter]]}}}")
        elif letter.isascii() and letter.isprintable():
            out.append(_SPECIAL.get(letter, letter))
        elif not unicodedata.combining(letter):
            out.append({"–": "--", "—": "---", "−": "-", "’": "'"}.get(letter, f"(U+{ord(letter):04X})"))
    return "".join(out)


def _word(word: str) -> str:
    if word in _LETTERS:
        return _LETTERS[word]
    for suffix, accent in _ACCENTS.items():
        stem = word.removesuffix(suffix)
        if stem != word and (len(stem) == 1 or stem in _LETTERS):
            return f"{accent}{{{_word(stem)}}}"
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


class Latex(Style):
    def name(self, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", spelled(name)):
            return rf"\text{{{escape(name)}}}"
        head, *subscripts = spelled(name).split("_")
        star = "^{*}" * (subscripts[-1:] == ["star"])
        subscripts = subscripts[:-1] if star else subscripts
        if numbered := re.fullmatch(r"([A-Za-z]+)(\d+)", head):
            head, subscripts = numbered[1], [numbered[2], *subscripts]
        lower = ",".join(self.name(s) if s[0].isalpha() else _word(s) for s in subscripts)
        return _word(head) + (f"_{{{lower}}}" if lower else "") + star

    def product(self, product: Product) -> str:
        above, below = self.sides(product)
        if not below:
            return self.row(above, bare=False)
        return rf"\frac{{{self.row(above) or 1}}}{{{self.row(below)}}}"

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
            elif r"\mathrm" in parts[i][:7] + parts[i - 1][:7] or parts[i - 1].endswith(")"):
                parts[i] = r"\, " + parts[i]
        return " ".join(parts)

    def factor(self, factor: sp.Expr) -> str:
        if factor.is_Rational:
            digits = decimal(factor)
            if digits is None or -5 < digits.adjusted() < 7:
                return str(factor) if digits is None else format(digits, "f")
            mantissa = format(digits, "e").split("e")[0]
            return (rf"{mantissa} \times " if mantissa != "1" else "") + f"10^{{{digits.adjusted()}}}"
        return self.bracket(self(factor)) if factor.is_Add or factor.is_Mul else self(factor)

    def bracket(self, inside: str) -> str:
        tall = any(mark in inside for mark in (r"\frac", r"\sqrt", r"\left", r"\begin"))
        return rf"\left({inside}\right)" if tall else f"({inside})"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == sp.S.Half:
            return rf"\sqrt{{{self(base)}}}"
        inside = self(base)
        plain = (base.is_Symbol or base.is_Function) and "^" not in inside or inside.isdigit()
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
        if expr.is_Atom:
            return r"\mathrm{e}" if expr == sp.E else str(sp.latex(expr))
        name = expr.func.__name__
        args = expr.args[:1] if isinstance(expr, Environment) else expr.args
        return _OPERATORS.get(name, rf"\operatorname{{{escape(name.lower())}}}") + self.arguments(args)
