"""A model's names as identifiers of another language."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count

from symred.printing.names import spelled, unmarked


def is_ascii_name(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII))


@dataclass(frozen=True)
class Rules:
    reserved: frozenset[str]
    longest: int = 63
    ignore_case: bool = False
    prefixes: tuple[str, ...] = ()  # of whole families of reserved names
    allows: Callable[[str], bool] = is_ascii_name


class Names:
    """Gives out identifiers: each key gets its own name if the language allows it, or else the nearest free one."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.given: dict[Hashable, str] = {}
        self._taken = set(map(self._folded, rules.reserved))
        self._searches: dict[str, Iterator[int]] = {}

    def __getitem__(self, key: Hashable) -> str:
        return self.given[key]

    def scope(self) -> Names:
        """Copy the table, for the names inside one function."""
        inner = Names(self.rules)
        inner.given, inner._taken = dict(self.given), set(self._taken)
        return inner

    def claim(self, wishes: Mapping[Hashable, str]) -> dict[str, str]:
        """Name the keys that have no name yet, and return {new name: wish} for those that had to change."""
        for key, wish in wishes.items():  # first, so that `lambda` does not take the name of a `lambda_`
            if key not in self.given and wish == self._plain(wish) and self._is_free(wish):
                self._give(key, wish)
        changed = {}
        for key, wish in wishes.items():
            if key not in self.given:
                self._give(key, next(filter(self._is_free, self._variants(self._plain(wish)))))
                changed[self.given[key]] = wish
        return changed

    def _give(self, key: Hashable, name: str) -> None:
        self.given[key] = name
        self._taken.add(self._folded(name))

    def _folded(self, name: str) -> str:
        return name.lower() if self.rules.ignore_case else name

    def _is_free(self, name: str) -> bool:
        return self._folded(name) not in self._taken

    def _plain(self, wish: str) -> str:
        name = wish
        if not self.rules.allows(wish):
            letters = [
                c for c in unicodedata.normalize("NFKD", unmarked(spelled(wish))) if not unicodedata.combining(c)
            ]
            name = re.sub(r"\W+", "_", spelled("".join(letters)), flags=re.ASCII).strip("_")
        if not self.rules.allows(name) or name.startswith(self.rules.prefixes):
            name = f"v{name}"
        return name[: self.rules.longest]

    def _variants(self, name: str) -> Iterable[str]:
        yield name
        yield name[: self.rules.longest - 1] + "_"
        for number in self._searches.setdefault(name, count(2)):
            yield f"{name[: self.rules.longest - 1 - len(str(number))]}_{number}"
