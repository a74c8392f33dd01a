"""Formulas with symbolic sizes. A sum, a product and a condition on indices are further nodes of the graph.

SymPy's own `Sum` and `Piecewise` rearrange what they hold, so they appear only in `public` results.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, count, product
from typing import NamedTuple

import sympy as sp

from symred.algebra.expressions import Call, as_call, children, partial, rebuild, substitute, transform
from symred.algebra.graph import components

Key = tuple[str, int]  # a name, and its number of indices
_node: Callable[..., sp.Expr] = sp.Expr.__new__


class When(sp.Expr):
    """1 where a condition on indices holds, and else 0. The rest of its product need not be defined there."""

    is_commutative = True

    def __new__(cls, test: sp.Basic) -> sp.Expr:  # type: ignore[misc]
        return sp.S.One if test == sp.true else sp.S.Zero if test == sp.false else _node(cls, test)


class Over(sp.Expr):
    """The sum of a term, for an index from the first value to the last."""

    is_commutative = True

    def __new__(cls, body: sp.Expr, index: sp.Symbol, first: sp.Expr, last: sp.Expr) -> sp.Expr:  # type: ignore[misc]
        return body if body == (0 if cls is Over else 1) else _node(cls, body, index, first, last)

    @property
    def span(self) -> Span:
        return Span(*self.args[1:])


class Along(Over):
    """The product, likewise."""


class Span(NamedTuple):
    symbol: sp.Symbol
    first: sp.Expr
    last: sp.Expr


class Family(NamedTuple):
    """Without spans, a single name."""

    name: str
    spans: tuple[Span, ...] = ()

    @property
    def indices(self) -> tuple[sp.Symbol, ...]:
        return tuple(span.symbol for span in self.spans)

    @property
    def key(self) -> Key:
        return self.name, len(self.spans)

    @property
    def member(self) -> sp.Expr:
        return member(self.name, self.indices)


Formulas = Mapping[Family, sp.Expr]  # each in its family's own indices


class Solved(NamedTuple):
    """Families that equations define. Each formula is 0, and the `totals` pin what the `balances` leave free."""

    balances: Formulas  # for each unknown
    totals: Formulas
    guess: Formulas = {}  # if it is not linear: each unknown in the states, from where it is followed

    @property
    def formulas(self) -> list[sp.Expr]:
        return [*self.balances.values(), *self.totals.values()]


def index(name: str) -> sp.Symbol:
    """Being an integer, it is no parameter of the same name."""
    return sp.Symbol(name, integer=True)


def member(name: str, indices: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Indexed(sp.IndexedBase(name), *indices) if indices else sp.Symbol(name)


def key_of(node: sp.Basic) -> Key | None:
    if isinstance(node, sp.Indexed):
        return str(node.base), len(node.indices)
    return (node.name, 0) if node.is_Symbol and not node.is_integer else None


def index_count(call: Call) -> int:
    """Of a function such as m[i, j](t), whose first arguments are its indices."""
    return int(getattr(call.function, "indices", 0))


@lru_cache(maxsize=1 << 14)
def keys_of(expr: sp.Basic) -> frozenset[Key]:
    own = key_of(expr)
    return frozenset([own] if own else []).union(*map(keys_of, children(expr)))


@lru_cache(maxsize=1 << 14)
def free(expr: sp.Basic) -> frozenset[sp.Symbol]:
    """The indices that no sum binds."""
    if expr.is_Symbol:
        return frozenset([expr] if expr.is_integer else [])
    if isinstance(expr, Over):
        return (free(expr.args[0]) - {expr.args[1]}).union(*map(free, expr.args[2:]))
    return frozenset().union(*map(free, children(expr)))


def unused(taken: frozenset[sp.Symbol] | set[sp.Symbol]) -> sp.Symbol:
    return next(symbol for k in count() if (symbol := index(f"#{k}")) not in taken)


def put(expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Replace free indices. A sum's own index gives way where it would capture one."""
    if free(expr).isdisjoint(values):
        return expr
    if expr.is_Symbol:
        return values[expr]
    if not isinstance(expr, Over):
        return rebuild(expr, [put(child, values) for child in children(expr)])
    body, own, first, last = expr.args
    incoming = frozenset().union(*map(free, values.values()))
    new = unused(incoming | free(body)) if own in incoming else own
    return type(expr)(put(body, {**values, own: new}), new, put(first, values), put(last, values))


def summed(body: sp.Expr, spans: Sequence[Span]) -> sp.Expr:
    for span in reversed(spans):
        body = Over(body, *span)
    return body


def guarded(term: sp.Expr) -> tuple[sp.Basic, sp.Expr]:
    """The conditions among its factors, and the rest of it."""
    tests = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, When)]
    rest = sp.Mul(*[factor for factor in sp.Mul.make_args(term) if factor not in tests])
    return sp.And(*[test.args[0] for test in tests]), rest


def replaced(expr: sp.Basic, formulas: Formulas) -> sp.Expr:
    """With each member of these families by its formula, all at once."""
    families = {family.key: family for family in formulas}

    def visit(node: sp.Basic) -> sp.Basic:
        if keys_of(node).isdisjoint(families):
            return node
        if (key := key_of(node)) in families:
            indices = map(visit, children(node))
            return put(formulas[families[key]], dict(zip(families[key].indices, indices, strict=True)))
        return rebuild(node, map(visit, children(node)))

    return visit(expr)


def derivative(expr: sp.Expr, seeds: Formulas) -> sp.Expr:
    """Along the direction in which each member of these families changes by its formula."""
    keys = {family.key for family in seeds}
    if isinstance(expr, When) or keys_of(expr).isdisjoint(keys):
        return sp.S.Zero
    if key_of(expr) in keys:
        return replaced(expr, seeds)
    if isinstance(expr, Over):
        change = derivative(expr.args[0], seeds)
        return expr * Over(change / expr.args[0], *expr.span) if isinstance(expr, Along) else Over(change, *expr.span)
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*[(derivative(value, seeds), test) for value, test in expr.args])
    changes = [derivative(child, seeds) for child in children(expr)]
    return sp.Add(*[partial(expr, i) * change for i, change in enumerate(changes) if change != 0])


def relettered(expr: sp.Basic, letters: Callable[[Span], Iterator[sp.Symbol]], outer: frozenset[sp.Symbol]) -> sp.Expr:
    """With the index of each sum the first of its `letters` that no outer one has."""
    if not isinstance(expr, Over):
        return rebuild(expr, [relettered(child, letters, outer) for child in children(expr)])
    new = next(letter for letter in letters(expr.span) if letter not in outer | free(expr))
    body = relettered(put(expr.args[0], {expr.args[1]: new}), letters, outer | {new})
    return type(expr)(body, new, *expr.args[2:])


def needed(
    definitions: Formulas, systems: Sequence[Solved], outputs: Iterable[sp.Basic]
) -> list[tuple[Family, sp.Expr] | Solved]:
    """The definitions and systems that the outputs use, each after those that it uses itself."""
    steps: list[tuple[Family, sp.Expr] | Solved] = [*definitions.items(), *systems]
    parts = [(s.balances, s.formulas) if isinstance(s, Solved) else ([s[0]], [s[1]]) for s in steps]
    owners = {family.key: k for k, (families, _) in enumerate(parts) for family in families}

    def uses(formulas: Iterable[sp.Basic]) -> set[int]:
        return {owners[key] for formula in formulas for key in keys_of(formula) if key in owners}

    needs, wanted = {k: uses(formulas) for k, (_, formulas) in enumerate(parts)}, uses(outputs)
    order = [k for group in components(needs) for k in group]
    for k in reversed(order):
        wanted |= needs[k] if k in wanted else set()
    return [steps[k] for k in order if k in wanted]


def canonical(expr: sp.Basic) -> sp.Expr:
    """Equal for sums that differ only in their letters."""
    return relettered(expr, lambda span: (index(f"#{k}") for k in count()), frozenset())


def public(expr: sp.Basic) -> sp.Expr:
    """In SymPy's own terms."""

    def rule(node: sp.Basic) -> sp.Basic:
        if isinstance(node, Over):
            return (sp.Product if isinstance(node, Along) else sp.Sum)(node.args[0], tuple(node.span))
        return sp.Piecewise((1, node.args[0]), (0, True)) if isinstance(node, When) else node

    return transform(rule)(expr)


def private(expr: sp.Sum | sp.Product) -> sp.Expr:
    """The node that a `public` sum or product came from."""
    body = expr.function.replace(
        lambda node: node.is_Piecewise and [value for value, _ in node.args] == [1, 0],
        lambda node: When(node.args[0][1]),
    )
    for limits in expr.limits:
        body = (Along if isinstance(expr, sp.Product) else Over)(body, *limits)
    return body


def member_name(family: str, indices: Sequence[int]) -> str:
    """n[1] is n1, m[1, 2] is m1_2, and r1[2] is r1_2."""
    joint = "_" if indices and family[-1].isdigit() else ""
    return family + joint + "_".join(map(str, indices))


class Sized:
    """Writes formulas out at given sizes, each member under its ordinary name."""

    def __init__(self, sizes: Mapping[sp.Symbol, int]) -> None:
        self.sizes = {size: sp.Integer(value) for size, value in sizes.items()}

    def places(self, spans: Sequence[Span]) -> Iterator[dict[sp.Symbol, sp.Expr]]:
        for values in product(*(self._range(span, {}) for span in spans)):
            yield {span.symbol: value for span, value in zip(spans, values, strict=True)}

    def _range(self, span: Span, place: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
        return list(map(sp.Integer, range(int(self(span.first, place)), int(self(span.last, place)) + 1)))

    def each(self, formulas: Formulas) -> dict[sp.Symbol, sp.Expr]:
        pairs = chain.from_iterable(((family, place) for place in self.places(family.spans)) for family in formulas)
        return {self(family.member, place): self(formulas[family], place) for family, place in pairs}

    def __call__(self, expr: sp.Basic, place: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        if expr.is_Symbol:
            return place.get(expr, self.sizes.get(expr, expr))
        if isinstance(expr, Over):
            terms = [self(expr.args[0], {**place, expr.args[1]: k}) for k in self._range(expr.span, place)]
            return sp.Mul(*terms) if isinstance(expr, Along) else sp.Add(*terms)
        if isinstance(expr, sp.Indexed):
            return sp.Symbol(member_name(str(expr.base), [int(self(k, place)) for k in expr.indices]))
        if expr.is_Mul and any(self(factor, place) == 0 for factor in expr.args if isinstance(factor, When)):
            return sp.S.Zero
        parts = [self(child, place) for child in children(expr)]
        if (call := as_call(expr)) and (k := index_count(call)):
            function = sp.Function(member_name(call.name, list(map(int, parts[:k]))))
            return Call(function, call.orders[k:], tuple(parts[k:])).expr()
        return public(When(parts[0])) if isinstance(expr, When) else rebuild(expr, parts)


class Scalars:
    """Plain symbols in place of members, sums and indices, so that the kernel can work at a general index."""

    def __init__(self, taken: frozenset[str] = frozenset()) -> None:
        self.meanings: dict[sp.Symbol, sp.Basic] = {}
        self._symbols: dict[sp.Basic, sp.Symbol] = {}
        self._calls: dict[str, Call] = {}
        self._taken = set(taken)

    def __call__(self, expr: sp.Basic) -> sp.Expr:
        if isinstance(expr, sp.Indexed | Over | When) or (expr.is_Symbol and expr.is_integer):
            if (key := canonical(expr)) not in self._symbols:
                self._symbols[key] = sp.Symbol(self._name(str(expr.base) if isinstance(expr, sp.Indexed) else "u"))
                self.meanings[self._symbols[key]] = expr
            return self._symbols[key]
        if (call := as_call(expr)) and (k := index_count(call)):
            head = Call(call.function, (), call.args[:k])
            name = next((name for name, other in self._calls.items() if other == head), None) or self._name(call.name)
            self._calls[name] = head
            return Call(sp.Function(name), call.orders[k:], tuple(map(self, call.args[k:]))).expr()
        parts = [self(child) for child in children(expr)]
        return expr.func(*parts, evaluate=False) if expr.is_Relational else rebuild(expr, parts)

    def _name(self, stem: str) -> str:
        self._taken.add(
            name := next(n for n in chain([stem], (f"{stem}_{k}" for k in count(2))) if n not in self._taken)
        )
        return name

    def back(self, expr: sp.Basic) -> sp.Expr:
        def rule(node: sp.Basic) -> sp.Basic:
            if (call := as_call(node)) and (head := self._calls.get(call.name)) and not index_count(call):
                return Call(head.function, (0,) * len(head.args) + call.orders, head.args + call.args).expr()
            return node

        return substitute(transform(rule)(expr), self.meanings)
