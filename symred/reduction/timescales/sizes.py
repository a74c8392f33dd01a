"""States of size eps: the terms that are not uniform in them, and those terms rescaled.

A state s of size eps^k is replaced by (eps/unit)^k*s, where `unit` is a parameter that equals eps and is not expanded.
That is the rescaling s = eps^k*S with S measured in the user's own unit, so every later step keeps the user's states.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache

import sympy as sp

from symred.algebra.expressions import children, nodes, rebuild, substitute, symbols_of, transform
from symred.model.orders import by_power, joined, split

Sizes = Mapping[sp.Symbol, int]  # powers of eps
_KINKS = (sp.Min, sp.Max, sp.Abs)  # homogeneous of degree 1
_SWITCHES = (sp.sign, sp.Rel)  # and of degree 0


def measure(sizes: Sizes) -> Callable[[sp.Basic], float]:
    """A function that gives the power of eps in a formula, if nothing cancels."""

    @cache
    def size(node: sp.Basic) -> float:
        if symbols_of(node).isdisjoint(sizes):
            return float("inf") if node == 0 else 0.0
        if node.is_Symbol:
            return sizes[node]
        if node.is_Pow:
            return size(node.base) * (float(node.exp) if node.exp.is_number else 1.0)
        if node.is_Mul:
            return sum(map(size, node.args))
        return min(map(size, node.args)) if node.is_Add or isinstance(node, _KINKS) else 0.0

    return size


def singular(bodies: Iterable[sp.Expr], states: Iterable[sp.Symbol], eps: sp.Symbol) -> list[sp.Basic]:
    """The parts that have no Taylor series where eps and these states vanish together, as 1/(eps + s) has none."""
    small = frozenset(states)
    size, alone = measure(dict.fromkeys([eps, *small], 1)), measure({eps: 1})

    def is_singular(node: sp.Basic) -> bool:
        if node.is_Pow and node.exp.is_number:
            root = not node.exp.is_Integer and eps in symbols_of(node)
            return (root or bool(node.exp.is_negative)) and size(node.base) > 0 or root and alone(node.base) < 0
        if isinstance(node, (*_KINKS, *_SWITCHES)) and all(size(arg) > 0 for arg in node.args):
            return True
        return not (node.is_Add or node.is_Mul) and any(alone(arg) < 0 for arg in children(node))

    return [node for node in nodes(bodies) if not small.isdisjoint(symbols_of(node)) and is_singular(node)]


@dataclass(frozen=True)
class Scaling:
    sizes: Sizes
    unit: sp.Symbol

    def increment(self, state: sp.Symbol, change: sp.Expr, eps: sp.Symbol) -> sp.Expr:
        """The change of a state in a unit of fast time, with the powers of eps that the sizes give it."""
        ratio = eps / self.unit
        change = substitute(change, {x: ratio**k * x for x, k in self.sizes.items()})
        change = transform(lambda node: _with_eps_outside(node, eps))(change)
        return change / ratio ** self.sizes.get(state, 0)


def _with_eps_outside(node: sp.Basic, eps: sp.Symbol) -> sp.Basic:
    """Take the common power of eps out of a call or a power, where `split` does not look."""
    if node.is_Atom or node.is_Mul or eps not in symbols_of(node):
        return node
    if node.is_Add:  # as eps^n + (eps*s)^n
        return sp.factor_terms(node) if any(n.is_Pow and not n.exp.is_number for n in nodes([node])) else node
    if not all(isinstance(arg, sp.Expr) for arg in children(node)):
        return node
    parts = [split(arg, eps) for arg in children(node)]
    if node.is_Pow and not node.exp.is_number:
        lowest = min(by_power(parts[0]), default=0)
        return eps ** (lowest * node.exp) * joined(parts[0], eps, -lowest) ** joined(parts[1], eps)
    homogeneous = isinstance(node, (*_KINKS, *_SWITCHES))
    lowest = min((power for terms in parts for power in by_power(terms)), default=0) if homogeneous else 0
    inside = rebuild(node, [joined(terms, eps, -lowest) for terms in parts])
    return eps**lowest * inside if isinstance(node, _KINKS) else inside
