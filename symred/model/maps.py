"""Models that are maps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import sympy as sp

from symred import bounds
from symred.algebra.expressions import transform
from symred.errors import ModelError
from symred.model.base import BaseModel, Formulas, Keys
from symred.model.inputs import Given, Inputs, Key, exact
from symred.model.mapping import SymbolMap, name_of
from symred.model.rounding import balanced
from symred.model.source import map_source
from symred.printing.sheet import Section, Sheet, lines


@dataclass(frozen=True, init=False, repr=False, eq=False)
class DiscreteModel(BaseModel):
    """A map. Each step is `{state: next value}`, and a state that is left out is unchanged.

    Args:
        equations: A single map. With eps in it, it is in the fast time unit.
        fast, slow, repeat: Or else a generation: `repeat` steps of `fast`, and then one of `slow`.
        eps, params, initial, until, globals, definitions, constraints, assume, real, limits, title: As for `Model`.
    Returns:
        A model with the steps `fast` and `slow`, or with `equations` for a single map.
    Example:
        >>> import symred as sr
        >>> sr.DiscreteModel(fast={"x": "(x + y)/2", "y": "(x + y)/2"}, slow={"x": "r*x"}, repeat=20).slow
        {x: r*x, y: y}
    """

    discrete: ClassVar[bool] = True
    _dynamics: ClassVar[tuple[str, ...]] = ("fast", "slow")

    fast: Formulas  # empty for a single map
    slow: Formulas
    repeat: int | None

    def __init__(
        self,
        equations: Given = None,
        eps: Key | bool | None = None,
        *,
        fast: Given = None,
        slow: Given = None,
        repeat: int | None = None,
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
        if equations and (fast or slow):
            raise ModelError("Give either one map, or a fast and a slow step, not both.")
        if not all(isinstance(given, Mapping | None) for given in (equations, fast, slow)):
            raise ModelError("A map is given as {state: next value}.")
        fast, slow = fast or {}, slow or equations or {}
        parts = [x for m in (fast, slow, globals, definitions, constraints) for pair in (m or {}).items() for x in pair]
        inputs = Inputs(parts, map(name_of, [*fast, *slow]))
        states = {inputs.symbol(key): inputs.symbol(key) for key in [*fast, *slow]}
        self._declare(inputs, states, globals, definitions, constraints)
        self._assume(inputs, assume, real)
        self._set(
            fast=SymbolMap(balanced(states | inputs.formulas(fast), discrete=True) if fast else {}),
            slow=SymbolMap(balanced(states | inputs.formulas(slow), discrete=True)),
            repeat=None if repeat is None else _count(repeat),
        )
        self._finish(inputs, False if fast else eps, limits, title)
        self._assign(params, initial, until, strict=False)

    @property
    def equations(self) -> Formulas:
        """The next value of each state, for a single map."""
        if self.fast:
            raise AttributeError("This model has two maps: use .fast and .slow.")
        return self.slow

    @property
    def in_fast_time(self) -> bool:
        return self.eps is not None

    def for_numerics(self, expr: sp.Expr) -> sp.Expr:
        """The number of a step is rounded, since t/eps may fall just short of a whole number."""

        def rule(node: sp.Basic) -> sp.Basic:
            counts = node.is_Mul and self.time in node.args and sp.Pow(self.eps, -1) in node.args
            return node * self.eps / self.time * sp.floor(self.time / self.eps + sp.S.Half) if counts else node

        return transform(rule)(self.in_slow_time(expr)) if self.in_fast_time else expr

    def with_repeat(self, repeat: float | None) -> Self:
        """A copy with another number of fast steps in each generation."""
        return self if repeat is None else self._replace(repeat=_count(repeat))

    def _rebased(self, eps: sp.Symbol) -> Self:
        if self.fast:
            raise ModelError("A model with a fast and a slow step has no small parameter: `repeat` plays its part.")
        return self._replace(eps=eps)

    def sheet(self) -> Sheet:
        fast = [Section("Fast step", lines("next", self.fast))] if self.fast else []
        slow = Section("Slow step" if self.fast else "Map", lines("next", self.slow))
        named = [Section("where", lines("equals", self.definitions))] if self.definitions else []
        return Sheet((*fast, slow, *named), self.states, self.eps)

    def __repr__(self) -> str:
        return map_source(self)


def _count(repeat: float) -> int:
    number = exact(repeat)
    if not (number.is_Integer and number > 0):
        raise ModelError(f"`repeat` must be a positive whole number, not {repeat}.")
    bounds.check("steps", int(number), f"A generation has {number} fast steps")
    return int(number)
