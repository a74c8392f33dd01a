"""Formulas as plain text, in the model language."""

from collections.abc import Sequence

import sympy as sp

from symred.algebra.expressions import Call
from symred.algebra.indexed import Span, When, index_count
from symred.evaluation.environments import Environment
from symred.printing.style import Product, Style, decimal

_RENAMED = {"Abs": "abs", "ceiling": "ceil", "Min": "min", "Max": "max", "Mod": "mod"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Text(Style[str]):
    def name(self, name: str) -> str:
        return name

    def symbol(self, name: str) -> str:
        return self.name(name)

    def member(self, name: str, indices: Sequence[sp.Expr]) -> str:
        return f"{self.name(name)}[{', '.join(map(self, indices))}]" if indices else self.name(name)

    def series(self, is_product: bool, body: sp.Expr, span: Span, test: sp.Basic) -> str:
        condition = "" if test == sp.true else f" if {self(test)}"
        return f"{'prod' if is_product else 'sum'}({self(body)}{self.loops([span])}{condition})"

    def loops(self, spans: Sequence[Span]) -> str:
        ranges = [f"{self(span.symbol)} in {self(span.first)}..{self(span.last)}" for span in spans]
        return f" for {', '.join(ranges)}" if spans else ""

    def signed(self, terms: list[Product]) -> str:
        text = "".join((" - " if term.negative else " + ") + self.product(term) for term in terms)
        return "-" + text[3:] if terms[0].negative else text[3:]

    def product(self, product: Product) -> str:
        above, below = self._row(product.above), self._row(product.below)
        if (digits := decimal(product.number, not product.above + product.below)) is not None:
            above.insert(0, format(digits, "f" if -5 < digits.adjusted() < 7 else "e").replace("e+", "e"))
        else:
            if product.number.p != 1 or not above:
                above.insert(0, str(product.number.p))
            if product.number.q != 1:
                below.insert(0, str(product.number.q))
        if not below:
            return "*".join(above)
        return "*".join(above) + "/" + (below[0] if len(below) == 1 else f"({'*'.join(below)})")

    def _row(self, factors: list[sp.Expr]) -> list[str]:
        """Among other factors, a name that ends in a star gets brackets, and an ion those of a concentration."""
        row = list(map(self._factor, factors))
        forms = {"*": "({})", "+": "[{}]", "-": "[{}]"} if len(row) > 1 else {}
        return [forms.get(factor[-1], "{}").format(factor) for factor in row]

    def _factor(self, factor: sp.Expr) -> str:
        return f"({self(factor)})" if factor.is_Add or factor.is_Mul else self(factor)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return f"sqrt({self(base)})" if exponent == sp.S.Half else f"{self._tight(base)}^{self._tight(exponent)}"

    def _tight(self, expr: sp.Expr) -> str:
        loose = expr.is_Add or expr.is_Mul or expr.is_Pow or (expr.is_Number and not self(expr).isdigit())
        return f"({self(expr)})" if loose or self(expr).endswith(("*", "+", "-")) else self(expr)

    def call(self, call: Call) -> str:
        count = index_count(call)
        name = self.member(call.name, call.args[:count])
        call = call._replace(orders=call.orders[count:], args=call.args[count:])
        if len(call.args) == 1:
            name += "'" * call.orders[0]
        else:
            name = "".join(f"∂{i}".translate(_SUBSCRIPTS) * n for i, n in enumerate(call.orders, 1)) + name
        return f"{name}({', '.join(map(self, call.args))})"

    def other(self, expr: sp.Basic) -> str:
        if isinstance(expr, When):
            return f"(1 if {self(expr.args[0])} else 0)"
        if expr.is_Relational:
            return f"{self(expr.lhs)} {expr.rel_op} {self(expr.rhs)}"
        if isinstance(expr, sp.And | sp.Or):
            parts = [f"({self(arg)})" if isinstance(arg, sp.Or) else self(arg) for arg in expr.args]
            return (" and " if isinstance(expr, sp.And) else " or ").join(parts)
        if isinstance(expr, sp.Not | sp.Xor | sp.ITE):
            return self(expr.to_nnf())
        if isinstance(expr, sp.Piecewise):
            return self._piecewise(expr)
        if isinstance(expr, sp.Heaviside):
            return self(expr.rewrite(sp.Piecewise))
        if isinstance(expr, sp.Tuple):
            return f"[{', '.join(map(self, expr))}]"
        if expr == sp.E:
            return "exp(1)"
        if expr.is_Atom:
            return str(expr)
        name = expr.func.__name__
        return f"{_RENAMED.get(name, name)}({', '.join(map(self, expr.args))})"

    def _piecewise(self, expr: sp.Piecewise) -> str:
        for chain in expr.args[0].cond.atoms(Environment):
            values = [expr.xreplace({chain: sp.Integer(i)}) for i in range(len(chain.args[1]))]
            return f"markov({self(sp.Tuple(*values))}, {self(chain.args[1])}, {chain.args[2]})"
        pieces = [self(v) if test == sp.true else f"{self(v)} if {self(test)} else" for v, test in expr.args]
        return f"({' '.join(pieces)}{'' if expr.args[-1].cond == sp.true else ' undefined'})"


def text(expr: sp.Basic) -> str:
    """For messages: one formula, cut short if long."""
    written = Text()(expr)
    return written if len(written) <= 200 else written[:197] + "..."
