"""A read-only mapping that is keyed by symbols and also takes their names."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from symred.errors import UnknownNameError
from symred.printing.names import listing, spelled
from symred.printing.sheet import Kind, Line, Section, Sheet
from symred.printing.text import Text

V = TypeVar("V")


def name_of(key: object) -> str:
    """The name of a symbol, of a function, or of a state written as x(t)."""
    if isinstance(key, AppliedUndef):
        return str(key.func.__name__)
    return key if isinstance(key, str) else str(getattr(key, "name", key))


class SymbolMap(Mapping[Any, V]):
    def __init__(
        self, items: Mapping[sp.Symbol, V] | Iterable[tuple[sp.Symbol, V]] = (), kind: Kind | None = None
    ) -> None:
        self.kind = kind  # "rate" or "next" if the values are right-hand sides
        self._items = dict(items)
        self._names = {str(key.base): key for key in self._items if isinstance(key, sp.Indexed)}  # n for n[i]
        self._names |= {spelled(key.name): key for key in self._items} | {key.name: key for key in self._items}

    def symbol(self, key: object) -> sp.Symbol | Any:
        """The key that goes by this name, or None. Most callers have tested with `in`, which mypy cannot follow."""
        name = name_of(key)
        return self._names.get(name, self._names.get(spelled(name)))

    def __getitem__(self, key: object) -> V:
        if isinstance(key, sp.Symbol) and key in self._items:
            return self._items[key]
        if (symbol := self.symbol(key)) is None:
            raise UnknownNameError(
                f"{name_of(key)} is not here. There are: {listing(self._items, 20) or 'no entries'}."
            )
        return self._items[symbol]

    def __contains__(self, key: object) -> bool:
        return self.symbol(key) is not None

    def __iter__(self) -> Iterator[sp.Symbol]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        style = Text(list(self))
        pairs = [f"{key}: {style(v) if isinstance(v, sp.Basic) else v}" for key, v in self._items.items()]
        return "{" + (",\n " if sum(map(len, pairs)) > 80 else ", ").join(pairs) + "}"

    def _repr_latex_(self) -> str | None:
        if not all(isinstance(value, sp.Expr) for value in self.values()):
            return None
        rows = tuple(Line(self.kind or "gives", key, sp.S(value)) for key, value in self._items.items())
        return Sheet((Section("", rows),), tuple(self)).notebook()
