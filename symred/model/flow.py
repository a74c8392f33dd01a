"""Models that are differential equations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import sympy as sp
from sympy.core.function import AppliedUndef

from symred.algebra.expressions import differentiate, nodes, substitute, symbols_of
from symred.errors import ModelError
from symred.model.base import BaseModel, Formulas, Keys
from symred.model.inputs import Given, Inputs, Key
from symred.model.mapping import SymbolMap, name_of
from symred.model.orders import joined, split
from symred.model.reactions import Reaction, contributions
from symred.model.rounding import balanced
from symred.model.source import flow_source
from symred.printing.names import fresh, listing
from symred.printing.sheet import Section, Sheet, lines


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model(BaseModel):
    """Differential equations and reactions. A formula is a SymPy expression or a string in the model language.

    Args:
        equations: SymPy equations, or `{state: rate}`.
        eps: The small parameter. By default the one called eps, epsilon or ε; none if False.
        reactions, fast_species: Reactions that add to the equations, and the species in a quasi-steady state.
        params, initial, until: Values of parameters and functions, the initial state, and the horizon in slow time.
        globals, definitions: `{name: formula}` for conserved quantities, and for abbreviations.
        constraints: `{implicit unknown: the formula that it makes 0}`.
        assume, real: Inequalities that may be relied on, and the names that may be negative.
        limits: `{function of fast time: its limit}`.
        title: The heading of documents.
    Returns:
        A model. Its `equations` are as written, solved for the derivatives, and its `rates` are in slow time.
    Example:
        >>> import symred as sr
        >>> sr.Model({"x": "-eps*y", "y": "x - y"}).rates
        {x: -y, y: (x - y)/eps}
    """

    discrete: ClassVar[bool] = False
    _dynamics: ClassVar[tuple[str, ...]] = ("equations",)

    equations: Formulas
    reactions: tuple[Reaction, ...]
    fast_species: tuple[sp.Symbol, ...]
    marked_by_sbml: bool = False  # whether the marks are a file's fast="true", which means the reduction

    def __init__(
        self,
        equations: Mapping[Any, Any] | Iterable[sp.Eq] = (),
        eps: Key | bool | None = None,
        *,
        reactions: Iterable[Reaction] = (),
        fast_species: Iterable[Key] = (),
        params: Given = None,
        initial: Given = None,
        until: float | str | None = None,
        globals: Given = None,
        definitions: Given = None,
        constraints: Given = None,
        assume: Keys = (),
        real: Keys = (),
        limits: Given = None,
        title: str = "",
    ) -> None:
        reactions, fast_species = tuple(reactions), list(fast_species)
        marked = bool(fast_species) or any(reaction.fast for reaction in reactions)
        given, time = (dict(equations), None) if isinstance(equations, Mapping) else _solved(equations)
        flows = contributions(reactions)
        named = [part for m in (globals, definitions, constraints) for pair in (m or {}).items() for part in pair]
        inputs = Inputs([*given, *given.values(), *flows, *flows.values(), *named], map(name_of, [*given, *flows]))
        inputs.time = inputs.time if time is None else time
        order = [inputs.symbol(key) for key in given]
        rates = {inputs.symbol(species): inputs.formula(rate) for species, rate in flows.items()}
        for state, rate in balanced(inputs.formulas(given), discrete=False).items():
            rates[state] = rates.get(state, 0) + rate
        rates = {state: rates[state] for state in (*order, *rates)}
        self._declare(inputs, rates, globals, definitions, constraints)
        self._assume(inputs, assume, real)
        named_reactions = tuple(r if r.name else r.replace(name=f"R{i}") for i, r in enumerate(reactions, 1))
        self._set(equations=SymbolMap(rates), reactions=named_reactions, fast_species=())
        self._finish(inputs, False if marked else eps, limits, title)
        self._assign(params, initial, until, strict=False)
        if marked:
            self._set(**self.with_fast(fast_species, [r.name for r in named_reactions if r.fast]).__getstate__())
            self.__dict__.pop("names", None)

    @property
    def formal(self) -> bool:
        """Whether eps only marks what is fast, and equals 1."""
        return bool(self.fast_species) or any(reaction.fast for reaction in self.reactions)

    @cached_property
    def in_fast_time(self) -> bool:
        if self.eps is None or self.formal:
            return False
        rates = (self.written_out(rate, self.free_of_eps) for rate in self.equations.values())
        terms = [term for rate in rates for term in split(rate, self.eps)]
        roots = (f for _, body in terms for f in sp.Mul.make_args(body) if f.is_Pow and f.base == self.eps)
        return all(term.power >= 0 for term in terms) and not any(root.exp.is_negative for root in roots)

    @cached_property
    def rates(self) -> Formulas:
        """The derivatives in slow time. They may use `definitions`, taken through `in_slow_time`."""
        return self.rates_in(frozenset())

    def rates_in(self, names: frozenset[sp.Symbol]) -> Formulas:
        """The `rates`, in which these abbreviations are certain to stay. They must be free of eps in slow time."""
        if self.formal:
            quick = contributions(reaction for reaction in self.reactions if reaction.fast)
            parts = dict(quick) | {state: self.equations[state] for state in self.fast_species}
            return SymbolMap(
                {x: v - parts.get(x, 0) + parts.get(x, 0) / self.eps for x, v in self.equations.items()}, "rate"
            )
        if not self.in_fast_time:
            return self.equations
        slow = {x: split(self.written_out(rate, names), self.eps) for x, rate in self.equations.items()}
        return SymbolMap({x: self.in_slow_time(joined(terms, self.eps, -1)) for x, terms in slow.items()}, "rate")

    def with_fast(self, species: Iterable[Key] = (), reactions: Iterable[Key] = ()) -> Model:
        """A copy in which just these species and reactions, by name, are fast. With neither, nothing is."""
        species = [species] if isinstance(species, str) else list(species)
        names = dict.fromkeys([reactions] if isinstance(reactions, str) else map(name_of, reactions))
        if unknown := [name_of(s) for s in species if s not in self.equations]:
            raise ModelError(
                f"{listing(unknown)} is not a species that changes. There are: {listing(self.states, 30)}."
            )
        known = dict.fromkeys(reaction.name for reaction in self.reactions)
        if unknown := [name for name in names if name not in known]:
            raise ModelError(f"There is no reaction {listing(unknown)}. There are: {listing(known, 30) or 'none'}.")
        if self.in_fast_time and (species or names):
            raise ModelError(f"The model already has the small parameter {self.eps}, so nothing need be marked fast.")
        chosen = {self.equations.symbol(s) for s in species}
        params = {p: v for p, v in self.params.items() if not (self.formal and p == self.eps)}
        eps = None if self.formal else self.eps
        if species or names:
            eps = (self.formal and self.eps) or sp.Symbol(fresh(["eps", "epsilon"], self.names))
            params[eps] = self.params.get(eps, sp.S.One)
        return self._replace(
            reactions=tuple(r if r.fast == (r.name in names) else r.replace(fast=not r.fast) for r in self.reactions),
            fast_species=tuple(state for state in self.states if state in chosen),
            marked_by_sbml=False,
            eps=eps,
            params=SymbolMap(params),
        )

    def rewritten(self, rewrite: Callable[[sp.Basic], sp.Expr]) -> Self:
        def put(side: Formulas) -> dict[sp.Symbol, sp.Expr]:
            return {species: rewrite(number) for species, number in side.items()}

        reactions = [
            r.replace(reactants=put(r.reactants), products=put(r.products), rate=rewrite(r.rate))
            for r in self.reactions
        ]
        return super().rewritten(rewrite)._replace(reactions=tuple(reactions))

    def _rebased(self, eps: sp.Symbol) -> Self:
        return (self.with_fast() if self.formal else self)._replace(eps=eps)  # type: ignore[return-value]

    def sheet(self) -> Sheet:
        used = Section("Equations", lines("rate", self.equations))
        named = [Section("where", lines("equals", self.definitions))] if self.definitions else []
        return Sheet((used, *named), self.states, self.eps)

    def __repr__(self) -> str:
        return flow_source(self)


def _solved(equations: Iterable[sp.Eq]) -> tuple[dict[sp.Expr, sp.Expr], sp.Symbol | None]:
    """Each equation solved for its derivative, and the symbol of time."""
    equations = [equations] if isinstance(equations, sp.Basic) else equations
    if isinstance(equations, str) or not isinstance(equations, Iterable):
        raise ModelError("Model takes SymPy equations or {state: rate}. For text, use sr.parse.")
    rates: dict[sp.Expr, sp.Expr] = {}
    for equation in equations:
        if not isinstance(equation, sp.Eq):
            raise ModelError(f"Expected an equation such as Eq(x(t).diff(t), -x(t)), not {equation}.")
        found = [[n for n in nodes([side]) if isinstance(n, sp.Derivative)] for side in equation.args]
        derivatives = found[0] or found[1]
        first = len(derivatives) == 1 and isinstance(derivatives[0].expr, AppliedUndef)
        if not first or derivatives[0].derivative_count != 1 or len(derivatives[0].expr.args) != 1:
            raise ModelError(
                f"{equation.lhs} = {equation.rhs} must contain exactly one first derivative, x(t).diff(t)."
            )
        state, mark = derivatives[0].expr, sp.Dummy()
        if state in rates:
            raise ModelError(f"{state} has two equations. Give each state one.")
        left, right = (side.xreplace({derivatives[0]: mark}) for side in equation.args)
        rates[state] = solve_for(mark, left, right, name_of(state))
    for state, rate in rates.items():
        if any(isinstance(node, sp.Derivative) and node.expr in rates for node in nodes([rate])):
            raise ModelError(f"The equation of {state} contains another state's derivative. Substitute its rate.")
    times = {state.args[0] for state in rates}
    if len(times) > 1:
        raise ModelError(f"The equations use different times: {listing(sorted(map(str, times)))}.")
    return rates, times.pop() if times else None


def solve_for(derivative: sp.Symbol, left: sp.Expr, right: sp.Expr, state: str) -> sp.Expr:
    """The derivative, from an equation that is linear in it."""
    if left == derivative and derivative not in symbols_of(right):
        return right
    factor = differentiate(left - right, {derivative: sp.S.One})
    if factor == 0 or derivative in symbols_of(factor):
        raise ModelError(f"The equation of {state} must be linear in its derivative.")
    rest = substitute(right, {derivative: sp.S.Zero}) - substitute(left, {derivative: sp.S.Zero})
    return rest / factor
