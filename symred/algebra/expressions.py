"""Walks over SymPy expressions that visit each shared subexpression once.

SymPy's own `subs`, `diff` and `free_symbols` walk the whole tree, assume complex arguments, and cannot
move the argument of a derivative.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symred.algebra import magnitudes
from symred.algebra.writing import multiplied


class Call(NamedTuple):
    """An unspecified function, differentiated `orders[i]` times in its i-th argument."""

    function: sp.FunctionClass
    orders: tuple[int, ...]
    args: tuple[sp.Expr, ...]

    @property
    def name(self) -> str:
        return str(self.function.__name__)

    def expr(self) -> sp.Expr:
        if not any(self.orders):
            return self.function(*self.args)
        slots = list(self.args)
        for i, arg in enumerate(self.args):
            others = symbols_in(self.args[:i] + self.args[i + 1 :])
            if self.orders[i] and (not arg.is_Symbol or arg in others):
                slots[i] = sp.Symbol(f"_xi{i + 1}")
        counts = [(slot, order) for slot, order in zip(slots, self.orders, strict=True) if order]
        derivative = sp.Derivative(self.function(*slots), *counts)
        moved = [(slot, arg) for slot, arg in zip(slots, self.args, strict=True) if slot != arg]
        return sp.Subs(derivative, *zip(*moved, strict=True)) if moved else derivative


def as_call(expr: sp.Basic) -> Call | None:
    if isinstance(expr, AppliedUndef):
        return Call(expr.func, (0,) * len(expr.args), expr.args)
    if isinstance(expr, sp.Derivative) and isinstance(expr.expr, AppliedUndef):
        counts = dict(expr.variable_count)
        return Call(expr.expr.func, tuple(int(counts.get(a, 0)) for a in expr.expr.args), expr.expr.args)
    if isinstance(expr, sp.Subs) and (inner := as_call(expr.expr)):
        point = dict(zip(expr.variables, expr.point, strict=True))
        return inner._replace(args=tuple(substitute(arg, point) for arg in inner.args))
    return None


def children(expr: sp.Basic) -> tuple[sp.Basic, ...]:
    if isinstance(expr, sp.Derivative | sp.Subs) and (call := as_call(expr)):
        return call.args
    return tuple(expr.args[1:] if isinstance(expr, sp.Indexed) else expr.args)  # a family's name is no symbol


def rebuild(expr: sp.Basic, args: Iterable[sp.Basic]) -> sp.Basic:
    args = tuple(args)
    if all(new is old for new, old in zip(args, children(expr), strict=True)):
        return expr
    if isinstance(expr, sp.Indexed):
        return sp.Indexed(expr.base, *args)
    if isinstance(expr, sp.Abs):
        return absolute(*args)
    if expr.is_Pow:
        return magnitudes.power(*args)
    if expr.is_Mul:
        return magnitudes.product(args) if sum(arg.is_Rational for arg in args) > 1 else multiplied(args)
    if isinstance(expr, sp.exp | sp.sinh | sp.cosh | sp.factorial) and not args[0].is_Rational:
        magnitudes.check_argument(args[0])
    if expr.is_Relational and any(arg in (sp.zoo, sp.nan) for arg in args):
        raise ZeroDivisionError
    call = as_call(expr)
    return call._replace(args=args).expr() if call else expr.func(*args)


def absolute(arg: sp.Expr) -> sp.Expr:
    """SymPy would split the argument into real and imaginary parts."""
    return sp.Abs(arg, evaluate=bool(arg.is_number or arg.is_Symbol))


def nodes(exprs: Iterable[sp.Basic]) -> Iterator[sp.Basic]:
    """Each distinct subexpression once, in a fixed order."""
    seen = set()
    stack = list(exprs)[::-1]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            stack.extend(children(node)[::-1])


def _parts(expr: sp.Basic) -> Iterable[sp.Basic]:
    """The children; for a sum, the factors of its terms, of which a long polynomial has few distinct ones."""
    if expr.is_Add:
        return chain.from_iterable([term.args if term.is_Mul else (term,) for term in expr.args])
    return children(expr)


@lru_cache(maxsize=1 << 15)
def symbols_of(expr: sp.Basic) -> frozenset[sp.Symbol]:
    if expr.is_Symbol:
        return frozenset((expr,))
    return symbols_in({id(part): part for part in _parts(expr) if not part.is_Number}.values())


def symbols_in(exprs: Iterable[sp.Basic]) -> frozenset[sp.Symbol]:
    return frozenset().union(*map(symbols_of, exprs))


def calls_in(exprs: Iterable[sp.Basic]) -> list[Call]:
    return [call for node in nodes(exprs) if (call := as_call(node))]


def by_name(symbols: Iterable[sp.Symbol]) -> list[sp.Symbol]:
    return sorted(symbols, key=lambda symbol: symbol.name)


def transform(rule: Callable[[sp.Basic], sp.Basic]) -> Callable[[sp.Basic], sp.Basic]:
    """A function that applies `rule` to each node, after its children."""
    done: dict[sp.Basic, sp.Basic] = {}

    def visit(node: sp.Basic) -> sp.Basic:
        if node not in done:
            done[node] = rule(rebuild(node, map(visit, children(node))))
        return node if done[node] == node else done[node]

    return visit


def substitute(expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Replace symbols, all at once."""
    done: dict[sp.Basic, sp.Basic] = {}

    def visit(node: sp.Basic) -> sp.Basic:
        if node.is_Symbol:
            return values.get(node, node)
        if not any(symbol in values for symbol in symbols_of(node)):
            return node
        if node not in done:
            done[node] = rebuild(node, map(visit, children(node)))
        return done[node]

    return visit(expr)


def rewrite_sides(formula: sp.Basic, rewrite: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    """Rewrite a formula, or both sides of a relation, which is not evaluated whatever its symbols' assumptions."""
    return formula.func(*map(rewrite, formula.args), evaluate=False) if formula.is_Relational else rewrite(formula)


def written_size(expr: sp.Basic, sizes: Mapping[sp.Symbol, int] | None = None) -> int:
    """How many symbols and numbers it takes to write out, if each symbol in `sizes` takes that many."""
    done: dict[sp.Basic, int] = dict(sizes or {})

    def visit(node: sp.Basic) -> int:
        if node not in done:
            done[node] = _plain_size(node) if symbols_of(node).isdisjoint(sizes or ()) else _size(node, visit)
        return done[node]

    return max(visit(expr) if sizes else _plain_size(expr), 1)


@lru_cache(maxsize=1 << 15)
def _plain_size(expr: sp.Basic) -> int:
    return _size(expr, _plain_size)


def _size(node: sp.Basic, measure: Callable[[sp.Basic], int]) -> int:
    if node.is_Atom:
        return int(node is not sp.S.NegativeOne)
    total, seen = 0, {}
    for part in (node.base,) if node.is_Pow and node.exp.is_Integer else _parts(node):
        if part.is_Number:
            total += part is not sp.S.NegativeOne or node.is_Add and part in node.args[:1]
            continue
        if id(part) not in seen:
            seen[id(part)] = measure(part)
        total += seen[id(part)]
    return total


def differentiate(expr: sp.Expr, seeds: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The derivative along the direction in which each symbol changes by its seed. Arguments are real."""
    done: dict[sp.Basic, sp.Expr] = {}

    def visit(node: sp.Expr) -> sp.Expr:
        if node.is_Symbol:
            return seeds.get(node, sp.S.Zero)
        if not any(symbol in seeds for symbol in symbols_of(node)):
            return sp.S.Zero
        if node not in done:
            done[node] = chain_rule(node)
        return done[node]

    def chain_rule(node: sp.Expr) -> sp.Expr:
        if isinstance(node, sp.Piecewise):
            return sp.Piecewise(*[(visit(value), condition) for value, condition in node.args])
        changes = [visit(arg) for arg in children(node)]
        return sp.Add(*[partial(node, i) * change for i, change in enumerate(changes) if change != 0])

    return visit(expr)


def is_affine(expr: sp.Expr, variables: Collection[sp.Symbol]) -> bool:
    """Whether the derivatives in the variables are free of them, as they are written."""
    gradient = [differentiate(expr, {x: sp.S.One}) for x in symbols_of(expr) if x in variables]
    return symbols_in(gradient).isdisjoint(variables)


def is_linear(expr: sp.Expr, variables: Collection[sp.Symbol]) -> bool:
    return is_affine(expr, variables) and substitute(expr, dict.fromkeys(variables, sp.S.Zero)) == 0


@lru_cache(maxsize=1 << 15)
def partial(node: sp.Expr, i: int) -> sp.Expr:
    """The derivative of a node in its i-th child; for a switch, in its i-th value."""
    args = node.args
    if isinstance(node, sp.Piecewise):
        return sp.Piecewise(*[(int(i == j), test) for j, (_, test) in enumerate(args)])
    if node.is_Add:
        return sp.S.One
    if node.is_Mul:
        return multiplied([*args[:i], *args[i + 1 :]])
    if node.is_Pow:
        return node * sp.log(node.base) if i else node.exp * node.base ** (node.exp - 1)
    if call := as_call(node):
        return call._replace(orders=tuple(n + (j == i) for j, n in enumerate(call.orders))).expr()
    if isinstance(node, sp.Abs):
        return sp.sign(args[0])
    if isinstance(node, sp.sign | sp.floor | sp.ceiling | sp.Heaviside):
        return sp.S.Zero
    if isinstance(node, sp.Mod):
        return -sp.floor(args[0] / args[1]) if i else sp.S.One
    if isinstance(node, sp.Min | sp.Max):  # at a tie, the first argument counts
        strict, weak = (sp.Lt, sp.Le) if isinstance(node, sp.Min) else (sp.Gt, sp.Ge)
        wins = [(strict if j < i else weak)(args[i], other) for j, other in enumerate(args) if j != i]
        return sp.Piecewise((1, sp.And(*wins)), (0, True))
    return node.fdiff(i + 1)
