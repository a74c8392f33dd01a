"""Formulas with sums, as Python source that calls `arrays`. No text of a user's is in it but what `name` lets by."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence

import sympy as sp

from symred.algebra.expressions import as_call, by_name
from symred.algebra.indexed import (
    Along,
    Family,
    Formulas,
    Key,
    Over,
    Solved,
    Span,
    When,
    free,
    guarded,
    key_of,
    keys_of,
)
from symred.errors import ModelError
from symred.evaluation.compiled import FUNCTIONS
from symred.evaluation.exponentials import accurate_near_zero
from symred.evaluation.routine import Routine

Step = tuple[Family, sp.Expr] | Solved
_FOLDS = {sp.Min: "np.minimum", sp.Max: "np.maximum", sp.And: "np.logical_and", sp.Or: "np.logical_or"}
_SPECIAL = {"erf": "special.erf", "gamma": "special.gamma", "negate": "np.logical_not", "choose": "where"}
_SUM, _PRODUCT, _POWER = range(3)


class ArraySource:
    """`fixed` has the families that are constant parameters, whose zeros a sum may skip for good."""

    def __init__(self, name: Callable[[Key], str], fixed: Collection[Key]) -> None:
        self.name, self.fixed = name, fixed
        self._plans: dict[str, int] = {}

    def ranges(self, spans: Iterable[Span]) -> str:
        return f"[{', '.join(f'({self(span.first)}, {self(span.last)})' for span in spans)}]"

    def shapes(self, families: Iterable[Family]) -> str:
        return f"[{', '.join(self.ranges(family.spans) for family in families)}]"

    def names(self, families: Iterable[Family]) -> str:
        return ", ".join(self.name(family.key) for family in families)

    def function(self, arguments: Iterable[sp.Symbol], body: str) -> str:
        return f"lambda {', '.join(map(self, arguments))}: {body}".replace("lambda :", "lambda:")

    def value(self, family: Family, formula: sp.Expr) -> str:
        code = self(accurate_near_zero(Routine((), (formula,))).outputs[0])
        return f"table({self.ranges(family.spans)}, {self.function(family.indices, code)})" if family.spans else code

    def values(self, *parts: Formulas) -> list[str]:
        rows = [f"    {self.value(family, formula)}," for part in parts for family, formula in part.items()]
        return ["[", *rows, "]"]

    def solver(self, system: Solved) -> str:
        return "solve_" + self.name(next(iter(system.balances)).key)

    def step(self, step: Step) -> list[str]:
        if not isinstance(step, Solved):
            return [f"{self.name(step[0].key)} = {self.value(*step)}"]
        unknowns, rows = self.names(step.balances), self.values(step.balances, step.totals)
        return [f"[{unknowns}] = {self.solver(step)}(lambda {unknowns}: [", *rows[1:-1], "])"]

    def __call__(self, expr: sp.Basic, within: int = _SUM) -> str:
        code, level = self._code(expr)
        return f"({code})" if level < within else code

    def _code(self, expr: sp.Basic) -> tuple[str, int]:
        if expr.is_Add:
            return " + ".join(sorted(map(self, expr.args), key=_place)).replace("+ -", "- "), _SUM
        if expr.is_Mul or isinstance(expr, When) or (expr.is_Pow and expr.exp.is_Integer and expr.exp < 0):
            return self._product(expr)
        if expr.is_Pow:
            whole = expr.exp.is_Integer
            return f"{self(expr.base, _POWER + 1)}**{expr.exp if whole else f'(1.0*{self(expr.exp, _POWER)})'}", _POWER
        if expr.is_number:
            return str(expr) if expr.is_Integer else repr(float(expr)), _SUM if expr.is_negative else _POWER + 1
        if expr.is_Relational:
            return f"({self(expr.lhs)} {expr.rel_op} {self(expr.rhs)})", _POWER + 1
        return self._atom(expr), _POWER + 1

    def _product(self, expr: sp.Expr) -> tuple[str, int]:
        test, rest = guarded(expr)
        if test != sp.true:
            return f"where({self(test)}, {self(rest)}, 0.0)", _POWER + 1
        if expr.is_Mul and expr.args[0] == -1:
            return f"-{self(sp.Mul(*expr.args[1:]), _PRODUCT)}", _SUM
        below = [f for f in sp.Mul.make_args(expr) if f.is_Pow and f.exp.is_Integer and f.exp < 0]
        above = "*".join(self(f, _POWER) for f in sp.Mul.make_args(expr) if f not in below) or "1"
        return "/".join([above, *(self(f.base**-f.exp, _POWER) for f in below)]), _PRODUCT

    def _atom(self, expr: sp.Basic) -> str:
        if expr.is_Symbol:
            return "np.nan" if expr.name == "#missing" else self.name((expr.name, -1 if expr.is_integer else 0))
        if isinstance(expr, Along):
            logarithm = Over(sp.log(expr.args[0], evaluate=False), *expr.span)
            return f"np.exp({self(logarithm)})"
        if isinstance(expr, Over):
            return self._sum(expr)
        if isinstance(expr, sp.Indexed):
            return f"{self.name((str(expr.base), len(expr.indices)))}({', '.join(map(self, expr.indices))})"
        if isinstance(expr, sp.Piecewise):
            code = "np.nan"
            for value, test in reversed(expr.args):
                code = self(value) if test == sp.true else f"where({self(test)}, {self(value)}, {code})"
            return code
        if expr in (sp.true, sp.false):
            return str(bool(expr))
        if isinstance(expr, sp.Heaviside):
            return f"np.heaviside({self(expr.args[0])}, {self(expr.args[1])})"
        parts = list(map(self, expr.args))
        while type(expr) in _FOLDS and len(parts) > 1:
            parts[:2] = [f"{_FOLDS[type(expr)]}({parts[0]}, {parts[1]})"]
        if type(expr) in _FOLDS:
            return parts[0]
        if (word := FUNCTIONS.get(type(expr))) is None or as_call(expr):
            raise ModelError(f"{type(expr).__name__} is not evaluated on arrays. Use `with_sizes` first.")
        word = _SPECIAL.get(word) or "np." + ("arc" + word[1:] if word[:2] in ("as", "ac", "at") else word)
        return f"{word}({', '.join(parts)})"

    def _sum(self, expr: Over) -> str:
        """Terms with the same condition and the same links go together."""
        spans, body = [expr.span], expr.args[0]
        while type(body) is Over and not free(sp.Tuple(*body.span[1:])):
            spans, body = [*spans, body.span], body.args[0]
        groups: dict[tuple[sp.Basic, sp.Indexed | None], list[sp.Expr]] = {}
        for test, term in _terms(sp.true, body):
            links = [f for f in sp.Mul.make_args(term) if key_of(f) in self.fixed and _is_link(f, spans)]
            groups.setdefault((test, next(iter(links), None)), []).append(term)
        sums = [self._group(sp.Add(*terms), spans, *key) for key, terms in groups.items()]
        return sums[0] if len(sums) == 1 else f"({' + '.join(sums)})"

    def _group(self, body: sp.Expr, spans: Sequence[Span], test: sp.Basic, link: sp.Indexed | None) -> str:
        own = [span.symbol for span in spans]
        if not keys_of(test) <= set(self.fixed):  # it may change during a run
            test, body = sp.true, When(test) * body
        outer = by_name(free(sp.Tuple(body, test, *(end for span in spans for end in span[1:]))).difference(own))
        tests = [self(test)] if test != sp.true else []
        tests += [] if link is None else [f"({self(link)} != 0)"]
        parts = [f"[{', '.join(map(self, outer))}]", self.ranges(spans)]
        parts += [self.function([*outer, *own], " & ".join(tests))] if tests else []
        if link is not None and len(own) == 1 and len(link.indices) == 2 and link.indices.count(own[0]) == 1:
            place = link.indices.index(own[0])
            if own[0] not in free(other := link.indices[1 - place]):
                parts.append(f"({self.name((str(link.base), 2))}, {place}, {self(other)})")
        key = self._plans.setdefault(", ".join(parts), len(self._plans))
        return f"total({key}, {self.function([*outer, *own], self(body))}, {', '.join(parts)})"


def _place(term: str) -> tuple[bool, bool]:
    return term.startswith("-"), term.isdigit()


def _terms(test: sp.Basic, body: sp.Expr) -> list[tuple[sp.Basic, sp.Expr]]:
    own, rest = guarded(body)
    if rest.is_Add:
        return [found for term in rest.args for found in _terms(test & own, term)]
    sums = [factor for factor in sp.Mul.make_args(rest) if factor.is_Add]
    if len(sums) == 1 and sums[0].has(When):
        return _terms(test & own, sp.Add(*[rest / sums[0] * term for term in sums[0].args]))
    return [(test & own, rest)]


def _is_link(factor: sp.Expr, spans: Sequence[Span]) -> bool:
    own = {span.symbol for span in spans}
    return isinstance(factor, sp.Indexed) and bool(free(factor) & own) and bool(free(factor) - own)
