"""Terms in fast time, and the limits that replace them."""

from typing import TypeVar

import sympy as sp

from symred.algebra.expressions import (
    as_call,
    children,
    nodes,
    rebuild,
    substitute,
    symbols_of,
    transform,
    written_size,
)
from symred.errors import NoReductionError, ReductionError, warn
from symred.model.base import BaseModel
from symred.model.mapping import SymbolMap
from symred.model.orders import Term, split
from symred.model.values import definer
from symred.printing.text import text

M = TypeVar("M", bound=BaseModel)
TAU = sp.Symbol("#tau")  # fast time
LONGEST = 60  # symbols in a formula that is handed to SymPy's `limit`


class FastTime:
    """Finds t/eps in a model's terms, and takes it to infinity."""

    def __init__(self, model: BaseModel, eps: sp.Symbol) -> None:
        self.model, self.eps, self.time = model, eps, model.time
        self._mark = transform(self._mark_arguments)
        self._limits: dict[sp.Expr, sp.Expr | None] = {}

    def terms(self, increment: sp.Expr) -> list[Term]:
        """The terms of eps times a rate, with fast time written as TAU."""
        if self.time not in symbols_of(increment):
            return split(increment, self.eps)
        return [found for term in split(self._mark(increment), self.eps) for found in self._mark_factor(term)]

    def _mark_arguments(self, node: sp.Basic) -> sp.Basic:
        polynomial = node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp > 0)
        if polynomial or not {self.time, self.eps} <= symbols_of(node):
            return node
        return rebuild(node, [self._marked(arg) if isinstance(arg, sp.Expr) else arg for arg in children(node)])

    def _marked(self, arg: sp.Expr) -> sp.Expr:
        if not {self.time, self.eps} <= symbols_of(arg):
            return arg
        fast = {self.time: self.eps * TAU}
        return sp.Add(*[self.eps**p * (substitute(body, fast) if p < 0 else body) for p, body in split(arg, self.eps)])

    def _mark_factor(self, term: Term) -> list[Term]:
        """A bare factor t is slow time or eps times fast time, whichever gives the term a limit."""
        if term.power >= 0 and TAU not in symbols_of(term.body) or self.time not in symbols_of(term.body):
            return [term]
        body = sp.factor_terms(term.body) if term.power < 0 else term.body
        degree = body.as_powers_dict().get(self.time, sp.S.Zero)
        counts = range(int(degree), max(0, -term.power) - 1, -1) if sp.S(degree).is_Integer else range(0)
        options = [Term(term.power + n, body * (TAU / self.time) ** n) for n in counts]
        return [next((o for o in options if self.limit(o.body) is not None), options[-1] if options else term)]

    def settled(self, terms: list[Term], state: sp.Symbol) -> list[Term]:
        """The terms with each one in fast time replaced by its limit."""
        found = []
        for power, body in terms:
            if (limit := self.limit(body)) is None:
                raise self._no_limit(body, state)
            found += [Term(power + p, b) for p, b in split(limit, self.eps)]
        return found

    def _no_limit(self, body: sp.Expr, state: sp.Symbol) -> ReductionError:
        moving = [n for n in nodes([body]) if isinstance(n, sp.Expr) and TAU in symbols_of(n) and not n.is_Atom]
        culprit = next((n for n in moving if n.is_Function and self.limit(n) is None), body)
        fast, slow = (self.time, "eps*t") if self.model.in_fast_time else (self.time / self.eps, "t")
        place = f"{text(substitute(culprit, {TAU: fast}))} in the equation of {state} varies in fast time"
        slowly = f"If it varies slowly, write {slow.replace('eps', self.eps.name)} for {text(fast)} in it."
        call = as_call(culprit)
        if call and call.name not in self.model.functions:
            remedy = f"Declare one with `limit {call.name}(t) = ...`."
            return ReductionError(f"{place}, and no limit is given. {remedy} {slowly}")
        cause = "has no limit that symred can find, so the fast dynamics do not settle"
        return NoReductionError(f"{place} and {cause}. {slowly}")

    def limit(self, expr: sp.Expr) -> sp.Expr | None:
        if TAU not in symbols_of(expr):
            return expr
        if expr not in self._limits:
            self._limits[expr] = None if expr == TAU else self._limit(expr)
        return self._limits[expr]

    def _limit(self, expr: sp.Expr) -> sp.Expr | None:
        if call := as_call(expr):
            if call.name in self.model.limits:
                declared = self.model.limits[call.name](self.time)
                declared = self._mark(self.model.in_slow_time(declared))
                return None if TAU in symbols_of(declared) else sp.S.Zero if any(call.orders) else declared
            if call.name in self.model.functions and any(self.limit(arg) is None for arg in call.args):
                return self.limit(definer(self.model)(expr))
        if isinstance(expr, sp.Piecewise):
            return self._last_piece(expr)
        limits = [limit for arg in children(expr) if (limit := self.limit(arg)) is not None]
        missing = len(children(expr)) - len(limits)
        if not missing and _is_finite(plain := rebuild(expr, limits)):
            return plain
        if call or expr.is_Add and missing == 1:
            return None
        fixed = [factor for factor in sp.Mul.make_args(expr) if TAU not in symbols_of(factor)]
        value = self._by_sympy(sp.Mul(*[factor for factor in sp.Mul.make_args(expr) if factor not in fixed]))
        return None if value is None else sp.Mul(*fixed, value)

    def _last_piece(self, expr: sp.Piecewise) -> sp.Expr | None:
        """The piece that holds for all large times, where the conditions only compare time with constants."""
        eventually = {}
        for test in (n for n in nodes(piece.cond for piece in expr.args) if n.is_Relational and TAU in symbols_of(n)):
            end = self._by_sympy(sp.atan(test.lhs - test.rhs))
            if end not in (sp.pi / 2, -sp.pi / 2):
                return None
            eventually[test] = test.func(end, 0)
        return self.limit(expr.xreplace(eventually)) if eventually else None

    def _by_sympy(self, expr: sp.Expr) -> sp.Expr | None:
        if written_size(expr) > LONGEST:
            return None
        opaque = [n for n in nodes([expr]) if n.is_Symbol or (as_call(n) and TAU not in symbols_of(n))]
        signed = {n: (n.name if n.is_Symbol else n.func.__name__) in self.model.signed for n in opaque}
        there = {n: sp.Dummy(real=True) if real else sp.Dummy(positive=True) for n, real in signed.items()}
        try:
            value = sp.limit(expr.xreplace(there), there[TAU], sp.oo)
        except (NotImplementedError, ValueError, TypeError, sp.PoleError):
            return None
        finite = _is_finite(value) and not value.has(sp.Limit, there[TAU])
        return value.xreplace({dummy: n for n, dummy in there.items()}) if finite else None


def _is_finite(value: sp.Expr) -> bool:
    return not value.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.AccumBounds)


def with_limits_checked(model: M) -> M:
    """Compare each declared limit with the function's definition, and take a missing value from it."""
    for name in (name for name in model.limits if name in model.functions):
        declared = model.limits[name](model.time)
        clock = FastTime(model._replace(limits=SymbolMap()), sp.Dummy())
        actual = clock.limit(definer(model)(model.functions[name](TAU)))
        if actual is not None and declared.is_Symbol and declared not in model.params and declared != actual:
            model = model._replace(params=SymbolMap({**model.params, declared: actual}))
        gap = sp.nan if actual is None else substitute(actual - declared, model.numbers)
        if gap is sp.nan or (gap.is_number and abs(gap) > 1e-12):
            tends = "has no limit" if actual is None else f"tends to {text(actual)}"
            warn(f"The limit of {name} is declared as {text(declared)}, but with these values its definition {tends}.")
    return model
