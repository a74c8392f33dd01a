"""Formulas as boxes of LaTeX."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from symred.algebra.expressions import Call
from symred.algebra.indexed import Over, Span, When, index_count
from symred.evaluation.environments import Environment
from symred.printing.boxes import (
    Math,
    atom,
    braced,
    characters,
    fenced,
    fraction,
    joined,
    scripted,
    separated,
    spaced,
    table,
)  # fmt: skip
from symred.printing.lettering import appearance, settings, word
from symred.printing.style import Product, Style, decimal

_OPERATORS = {name: "\\" + name for name in "sin cos tan sinh cosh tanh cot sec csc coth exp".split()} | {
    "log": r"\ln", "asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan", "Min": r"\min", "Max": r"\max",
}  # fmt: skip
_FENCES = {sp.Abs: ("|", "|"), sp.floor: (r"\lfloor ", r"\rfloor "), sp.ceiling: (r"\lceil ", r"\rceil ")}
_RELATIONS = {"==": "=", "!=": r"\neq", ">=": r"\geq", "<=": r"\leq", "<": "<", ">": ">"}
_CONSTANTS = {
    sp.E: word("e", r"\mathrm"), sp.I: word("i", r"\mathrm"), sp.nan: word("(undefined)"), sp.true: word("(true)"),
    sp.false: word("(false)"), -sp.oo: joined("-", r"\infty"),
}  # fmt: skip
PI = "\0pi"  # the number, as opposed to any name of the user's
_HOLE = "\0"  # stands for the summand in SymPy's layout of a sum or an integral


class Latex(Style[Math]):
    """One instance never sets two names alike. Of n1 and n_1, the first in `names`, or else met, gets the subscript."""

    rounds = True

    def __init__(
        self, variables: Collection[sp.Symbol] = (), eps: sp.Symbol | None = None, names: Iterable[str] = ()
    ) -> None:
        super().__init__(variables, eps)
        self._settings: dict[str, Math] = {}
        self._taken: set[str] = set()
        self._chains: dict[tuple[sp.Basic, ...], int] = {}
        for name in (*names, *(variable.name for variable in variables)):
            self.symbol(name)

    def symbol(self, name: str) -> Math:
        if name not in self._settings:
            free = next(s for s in settings("π" if name == PI else name) if appearance(s) not in self._taken)
            self._settings[name] = free
            self._taken.add(appearance(free))
        return self._settings[name]

    def member(self, name: str, indices: Sequence[sp.Expr]) -> Math:
        letter, parts = self.symbol(name), list(map(self, indices))
        lower = spaced(*parts) if all(k.is_Symbol for k in indices) else separated(parts, atom(",", "comma"))
        return scripted(braced(letter) if indices and "_" in str(letter) else letter, lower)

    def series(self, is_product: bool, body: sp.Expr, span: Span, test: sp.Basic) -> Math:
        sign, start = (
            atom(r"\prod" if is_product else r"\sum", "operator"),
            spaced(self(span.symbol), "=", self(span.first)),
        )
        lower = start if test == sp.true else separated([start, self(test)], atom(",", "comma"))
        return spaced(scripted(sign, lower, self(span.last)), self.factor(body) if body.is_Add else self(body))

    def loops(self, spans: Sequence[Span]) -> Math:
        ranges = [spaced(self(span.first), r"\leq", self(span.symbol), r"\leq", self(span.last)) for span in spans]
        return spaced(r"\quad", fenced(separated(ranges, atom(",", "comma")))) if spans else Math()

    def name(self, name: str) -> str:
        """The TeX source of a name."""
        return str(self.symbol(name))

    def is_free(self, name: str) -> bool:
        """Whether a new name would get its usual setting."""
        return appearance(next(settings(name))) not in self._taken

    def signed(self, terms: list[Product]) -> Math:
        first, *others = terms
        rest = [part for term in others for part in ("-" if term.negative else "+", self.product(term))]
        return spaced(joined("-" if first.negative else "", self.product(first)), *rest)

    def product(self, product: Product) -> Math:
        above, below = _sides(product)
        if not below:
            return self.row(above, bare=False)
        # The order in eps stands before the fraction, where the eye looks for it.
        small = [f for f in above if f.as_base_exp()[0] == self.eps] if len(product.above) > 1 else []
        numerator = self.row([f for f in above if f not in small])
        return spaced(*map(self.factor, small), fraction(numerator, self.row(below)))

    def row(self, factors: list[sp.Expr], bare: bool = True) -> Math:
        """Factors side by side. A lone sum needs no brackets above or below a line."""
        if bare and len(factors) == 1 and factors[0].is_Add:
            return self(factors[0])
        parts: list[Math] = []
        for k, factor in enumerate(map(self.factor, factors), 1):
            factor = (
                _bracketed(factor) if isinstance(factors[k - 1], Over | sp.Product) and k < len(factors) else factor
            )
            if parts and factor[0].tex[0].isdigit():
                parts.append(atom(r"\cdot"))
            elif parts and (is_word(factor) or is_word(parts[-1]) or parts[-1][-1].head == "("):
                parts.append(atom(r"\,"))  # TeX puts its own space only after a tall bracket
            parts.append(factor)
        return spaced(*parts)

    def factor(self, factor: sp.Expr) -> Math:
        if factor.is_Rational:
            digits = decimal(factor)
            if digits is None or -5 < digits.adjusted() < 7:
                return characters(str(factor) if digits is None else format(digits, "f"))
            mantissa, power = format(digits, "e").split("e")[0], power_of_ten(digits.adjusted())
            return power if mantissa == "1" else spaced(characters(mantissa), r"\times", power)
        loose = factor.is_Add or factor.is_Mul or isinstance(factor, sp.Piecewise | sp.Sum | sp.Integral)
        return _bracketed(self(factor)) if loose or self(factor)[0].tex.startswith("-") else self(factor)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> Math:
        inside = self(base)
        if exponent == sp.S.Half:
            return braced(inside, "root", r"\sqrt")
        named = isinstance(base, sp.Symbol | sp.Indexed | sp.NumberSymbol) or (
            base.is_Function and not base.is_Piecewise
        )
        plain = named and "^" not in str(inside).partition("(")[0] or str(inside).isdigit()
        upper = characters(str(exponent)) if exponent.is_Rational and exponent.q > 1 else self(exponent)
        return scripted(inside if plain else _bracketed(inside), upper=upper)

    def call(self, call: Call) -> Math:
        if call.name == "mean" and call.orders == (0,):
            return fenced(self(call.args[0]), r"\left\langle ", r"\right\rangle ")
        count = index_count(call)
        name = self.member(call.name, call.args[:count])
        call = call._replace(orders=call.orders[count:], args=call.args[count:])
        if len(call.args) > 1:
            orders = [(str(i), str(n) if n > 1 else "") for i, n in enumerate(call.orders, 1) if n]
            name = spaced(*[scripted(atom(r"\partial"), atom(i), characters(n)) for i, n in orders], name)
        elif order := call.orders[0]:
            primes = atom("'" * order) if order <= 3 else fenced(atom(str(order)))
            name = scripted(braced(name) if "^" in str(name) else name, upper=primes)
        return joined(name, self.arguments(call.args))

    def arguments(self, args: Sequence[sp.Basic]) -> Math:
        inside = _bracketed(separated(map(self, args), ",") if args else Math())
        return inside if inside[0].head == "(" else joined(r"\mathopen{}", inside)

    def next_value(self, state: sp.Basic) -> Math:
        name = self(state)
        return scripted(fenced(name) if "^" in str(name) else name, upper=characters("+"))

    def other(self, expr: sp.Basic) -> Math:
        if isinstance(expr, When):
            return fenced(self(expr.args[0]), "[", "]")
        if expr.is_Relational:
            return spaced(self(expr.lhs), _RELATIONS[expr.rel_op], self(expr.rhs))
        if isinstance(expr, sp.And | sp.Or):
            parts = [_bracketed(self(arg)) if isinstance(arg, sp.Or) else self(arg) for arg in expr.args]
            return separated(parts, word(" and " if isinstance(expr, sp.And) else " or "))
        if isinstance(expr, sp.Not | sp.Xor | sp.ITE):
            return self(expr.to_nnf())
        if isinstance(expr, sp.Piecewise):
            return table("cases", [(self(value), self._case(test)) for value, test in expr.args])
        if isinstance(expr, sp.exp) and len(inside := str(self(expr.exp))) <= 30 and r"\frac" not in inside:
            return scripted(_CONSTANTS[sp.E], upper=self(expr.exp))
        if expr.func in _FENCES:
            left, right = _FENCES[expr.func]
            return fenced(self(expr.args[0]), rf"\left{left}", rf"\right{right}")
        if expr is sp.pi or expr in _CONSTANTS:
            return self.symbol(PI) if expr is sp.pi else _CONSTANTS[expr]
        if not expr.is_Function or isinstance(expr, sp.Lambda):
            return self._unusual(expr)
        if isinstance(expr, Environment):
            return joined(self.chain(expr), self.arguments(expr.args[:1]))
        name, args = expr.func.__name__, expr.pargs if isinstance(expr, sp.Heaviside) else expr.args
        return joined(_OPERATORS.get(name) or word(name.lower(), r"\operatorname"), self.arguments(args))

    def _case(self, test: sp.Basic) -> Math:
        return word("otherwise") if test == sp.true else spaced(word("if "), self(test))

    def _unusual(self, expr: sp.Basic) -> Math:
        """SymPy's layout is one box. What is summed or integrated stays apart, so that it can be broken."""
        if not isinstance(expr, sp.Sum | sp.Integral):
            return atom(_Unusual(self, expr).doprint(expr))
        outline, body = expr.func(sp.Symbol(_HOLE), *expr.limits), self(expr.function)
        before, after = _Unusual(self, outline).doprint(outline).split(_HOLE)
        if expr.function.is_Add or (isinstance(expr, sp.Integral) and body[0].head == "-"):
            body = fenced(body, r"\left(", r"\right)")
        return spaced(before.strip(), joined(body, after))

    def chain(self, environment: Environment) -> Math:
        """The name of a Markov chain. Those with other matrices or seeds are numbered."""
        number = self._chains.setdefault(environment.args[1:], len(self._chains) + 1)
        return scripted(word("env", r"\operatorname"), atom(str(number)) if number > 1 else ())


def power_of_ten(exponent: int) -> Math:
    return scripted(atom("10"), upper=characters(str(exponent)))


def is_word(formula: Math) -> bool:
    return formula[0].tex.startswith((r"\mathrm", r"\mathtt", r"\text"))


def _sides(product: Product) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The factors above and below the line, with the number among them."""
    top, bottom = product.number, sp.S.One
    if decimal(top, not product.above + product.below) is None:
        top, bottom = top.as_numer_denom()
    above = product.above if top == 1 and product.above else [top, *product.above]
    return above, product.below if bottom == 1 else [bottom, *product.below]


def _bracketed(inside: Math) -> Math:
    tex = str(inside)
    tall = any(mark in tex for mark in (r"\frac", r"\sqrt", r"\left", r"\begin", r"\sum", r"\int"))
    return fenced(inside, r"\left(", r"\right)") if tall else fenced(inside)


class _Unusual(LatexPrinter):
    """SymPy's own layout for what no model holds, such as an integral, with the formulas in it in our style."""

    def __init__(self, style: Latex, whole: sp.Basic) -> None:
        super().__init__()
        self.style, self.whole = style, whole

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, sp.MatrixSymbol | sp.Symbol):
            return _HOLE if expr.name == _HOLE else self.style.name(expr.name)
        ours = isinstance(expr, sp.Expr) and expr is not self.whole and not options
        return str(self.style(expr)) if ours else super()._print(expr, **options)
