"""What the results of the analyses share: a sequence with notes, and numbers in words."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import sympy as sp

from symred.model.mapping import SymbolMap
from symred.printing.names import listing
from symred.printing.sheet import WIDTH
from symred.reduction.observation import number

T = TypeVar("T")


@dataclass(frozen=True, repr=False, eq=False)
class Findings(Sequence[T]):
    _items: tuple[T, ...]
    notes: tuple[str, ...]

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._items == tuple(other)


def by_symbol(names: Iterable[sp.Symbol], values: Iterable[float]) -> SymbolMap[float]:
    return SymbolMap({x: float(value) + 0.0 for x, value in zip(names, values, strict=False)})


def coordinates(state: Mapping[sp.Symbol, float]) -> str:
    shown = [f"{x} = {value:.7g}" for x, value in state.items()]
    return ", ".join(shown if len(shown) <= 24 else [*shown[:24], f"and {len(shown) - 24} more"])


def spectrum(values: Sequence[complex]) -> str:
    """Each conjugate pair once."""
    words = [f"{z.real:.6g} ± {z.imag:.6g}i" if z.imag else number(z.real) for z in values if not z.imag < 0]
    return listing(words) or "none"


def paragraph(heading: str, remarks: Iterable[str]) -> str:
    body = [textwrap.fill(remark, WIDTH, initial_indent="  ", subsequent_indent="    ") for remark in remarks]
    return "\n".join([textwrap.fill(heading, WIDTH, subsequent_indent="    "), *body])
