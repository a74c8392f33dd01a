"""A proposal: what is fast, by position in the model."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from symred.model.flow import Model
from symred.model.mapping import SymbolMap


class Marking(NamedTuple):
    species: frozenset[int] = frozenset()
    reactions: frozenset[int] = frozenset()
    totals: frozenset[tuple[int, int]] = frozenset()  # a fast species, and the reaction through which it is counted

    def plus(self, other: Marking) -> Marking:
        return Marking(self.species | other.species, self.reactions | other.reactions, self.totals | other.totals)

    @property
    def named(self) -> list[int]:
        """The fast species of either kind."""
        return [*self.species, *(i for i, _ in self.totals)]

    def marks(self, model: Model) -> Marks:
        return Marks(
            tuple(model.states[i] for i in sorted(self.species)),
            tuple(model.reactions[j].name for j in sorted(self.reactions)),
            SymbolMap({model.states[i]: model.reactions[j].name for i, j in sorted(self.totals)}),
        )


class Marks(NamedTuple):
    """The same by name, as the command takes them."""

    species: tuple[sp.Symbol, ...]
    reactions: tuple[str, ...]
    totals: SymbolMap[str]
