"""Reactions, and the rates of change that they give."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import sympy as sp

from symred.errors import ModelError
from symred.model.inputs import Inputs, Key
from symred.model.mapping import SymbolMap

Side: TypeAlias = Key | Mapping[Any, Any] | int | None


@dataclass(frozen=True, init=False)
class Reaction:
    """One reaction, for the `reactions` of a `Model`.

    Args:
        reactants, products: Each a sum of species, a mapping from species to their numbers, or 0.
        k, rate: The mass-action constant, or a pair if it is reversible; or else the net rate from left to right.
        fast: Whether it is in rapid equilibrium.
        name: By default R1, R2 and so on, by its place in the model.
    Returns:
        A reaction with its net `rate`, and the net stoichiometry as `changes`.
    Example:
        >>> import symred as sr
        >>> sr.Reaction("E + S", "C", k=("k1", "k2")).rate
        -C*k2 + E*S*k1
    """

    reactants: SymbolMap[sp.Expr]
    products: SymbolMap[sp.Expr]
    rate: sp.Expr
    fast: bool
    name: str

    def __init__(
        self, reactants: Side, products: Side, k: Any = None, *, rate: Any = None, fast: bool = False, name: str = ""
    ) -> None:
        constants = list(k) if isinstance(k, list | tuple) else [] if k is None else [k]
        if (rate is None) == (not constants) or len(constants) > 2:
            raise ModelError("A reaction takes either k, which is one or two constants, or rate.")
        sides = [reactants, products]
        parts = [x for side in sides for x in ([*side, *side.values()] if isinstance(side, Mapping) else [side])]
        inputs = Inputs([*parts, *constants, rate])
        left, right = (_side(side, inputs) for side in sides)
        laws = [
            inputs.formula(c) * sp.Mul(*[s**n for s, n in side.items()])
            for c, side in zip(constants, (left, right), strict=False)
        ]
        net = inputs.formula(rate) if rate is not None else laws[0] - sum(laws[1:])
        self.__dict__.update(reactants=SymbolMap(left), products=SymbolMap(right), rate=net, fast=bool(fast), name=name)

    @property
    def changes(self) -> dict[sp.Symbol, sp.Expr]:
        """The net stoichiometry of each species that takes part."""
        net = {species: -number for species, number in self.reactants.items()}
        return net | {species: net.get(species, 0) + number for species, number in self.products.items()}

    def replace(self, **changes: Any) -> Reaction:
        given: dict[str, Any] = {"rate": self.rate, "fast": self.fast, "name": self.name} | changes
        return Reaction(given.pop("reactants", self.reactants), given.pop("products", self.products), **given)


def _side(side: Side, inputs: Inputs) -> dict[sp.Symbol, sp.Expr]:
    if isinstance(side, Mapping):
        return inputs.formulas(side)
    total = inputs.formula(0 if side is None or side == "" else side)
    pairs = [term.as_coeff_Mul() for term in sp.Add.make_args(total) if term != 0]
    if not all(species.is_Symbol and number > 0 for number, species in pairs):
        raise ModelError(f"A side of a reaction is a sum of species such as 2*A + B, or 0, not {side}.")
    return {species: number for number, species in sorted(pairs, key=lambda pair: pair[1].name)}


def contributions(reactions: Iterable[Reaction]) -> dict[sp.Symbol, sp.Expr]:
    terms: dict[sp.Symbol, list[sp.Expr]] = {}
    for reaction in reactions:
        for species, number in reaction.changes.items():
            terms.setdefault(species, []).append(number * reaction.rate)
    return {species: sp.Add(*parts) for species, parts in terms.items()}
