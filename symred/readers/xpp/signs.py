"""Which names of an .ode file may be negative. XPPAUT restricts none, so a variable is free unless we prove it not."""

from collections.abc import Set

import sympy as sp

from symred import bounds
from symred.algebra.expressions import nodes, substitute, symbols_in, symbols_of, transform, written_size
from symred.algebra.ring import Ring
from symred.algebra.signs import Signs
from symred.errors import LimitError, ModelError
from symred.model.flow import Model
from symred.model.maps import DiscreteModel

LONGEST = 10_000  # symbols in a rate that is looked at
EFFORT = 100  # symbols and terms in one proof; past either the variable is left free
SEARCHED = 20  # symbols; a longer formula gets only the test of its coefficients, which keeps loading quick


def unrestricted(model: Model | DiscreteModel) -> frozenset[str]:
    """All but the positive parameters, and the variables that start at 0 or above and can never pass below."""
    numbers = model.numbers
    real = {p.name for p in model.params if p not in numbers or numbers[p] <= 0} | set(map(str, model.constraints))
    real |= {x.name for x in model.states if x not in numbers or numbers[x] < 0}
    # What a condition tests stays a name of either sign, since SymPy is very slow with a switch inside a condition.
    tested = symbols_in(n for n in nodes(model.expressions) if n.is_Relational) & frozenset(model.definitions)
    real |= (unknown := set(map(str, tested)))
    edges = {x.name: _edge(model, x, tested) for x in model.states if x.name not in real}
    users: dict[str, set[str]] = {}
    for name, edge in edges.items():
        for symbol in symbols_of(edge):
            users.setdefault(symbol.name, set()).add(name)
    pending = set(edges)
    while pending:  # a proof may have relied on a variable that has since turned out to be free
        if not _is_never_negative(edges[name := pending.pop()], real):
            real.add(name)
            pending |= users.get(name, set()) - real
    return frozenset(real - unknown)


def _edge(model: Model | DiscreteModel, state: sp.Symbol, kept: frozenset[sp.Symbol]) -> sp.Expr:
    """What must not be negative: the next value, or the rate where the variable is 0."""
    try:
        with bounds.limits(formula=LONGEST):
            formula = model.written_out(model.equations[state], kept)
        return transform(_plainer)(formula if model.discrete else substitute(formula, {state: sp.S.Zero}))
    except (LimitError, ModelError, ArithmeticError, TypeError, ValueError):  # too long, or undefined at 0
        return sp.nan


def _plainer(node: sp.Basic) -> sp.Basic:
    """Gates and thresholds, in forms whose signs can be proved."""
    if isinstance(node, sp.tanh):
        return 1 - 2 / (1 + sp.exp(2 * node.args[0]))
    is_step = isinstance(node, sp.Piecewise) and all(piece.args[0] in (0, 1) for piece in node.args)
    return sp.Dummy("step") if is_step or (isinstance(node, sp.Max) and 0 in node.args) else node


def _is_never_negative(edge: sp.Expr, real: Set[str]) -> bool:
    return (edge.is_Add and all(_is_proved(term, real) for term in edge.args)) or _is_proved(edge, real)


def _is_proved(edge: sp.Expr, real: Set[str]) -> bool:
    if written_size(edge) > EFFORT or edge.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
        return False
    ring = Ring()
    try:
        with bounds.limits(terms=10 * EFFORT):
            search = EFFORT if written_size(edge) <= SEARCHED else 0
            return Signs(ring, real).within(search).sign(ring.convert(edge)) in (0, 1)
    except (LimitError, ModelError, ZeroDivisionError):
        return False
