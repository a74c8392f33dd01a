"""The user's `let` names, SBML rules and kinetic laws, opened only as far as the fast solve needs."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping

import sympy as sp

from symred.algebra.expressions import substitute, symbols_in, symbols_of
from symred.algebra.ring import Ring
from symred.evaluation.routine import needed


class Abbreviations:
    def __init__(self, ring: Ring, definitions: Mapping[sp.Symbol, sp.Expr], fast: Collection[sp.Symbol]) -> None:
        """Those that depend on none of the `fast` states become names of the kernel's. The others are `moving`."""
        self.ring = ring
        self.moving: dict[sp.Symbol, sp.Expr] = {}
        self._names: dict[sp.Symbol, sp.Expr] = {}
        self._opened: dict[sp.Symbol, sp.Expr] = {}
        for name, value in definitions.items():
            value = self.named(value)
            if any(symbol in fast or symbol in self.moving for symbol in symbols_of(value)):
                self.moving[name], self._opened[name] = value, substitute(value, self._opened)
            else:
                self._names[name] = ring.write(ring.name([ring.convert(value)]))
                generator = ring.generator(self._names[name])
                if generator.given is None:
                    generator.given, generator.spelling = name, value

    def named(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, self._names)

    def opened(self, expr: sp.Expr) -> sp.Expr:
        """In the fast states themselves."""
        return substitute(expr, self._opened)

    def used_by(self, exprs: Iterable[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        return needed(self.moving, exprs)

    def for_solving(self, field: Mapping[sp.Symbol, sp.Expr], beside: list[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        """The fast field, with just those names closed that the solver may take for free parameters."""
        ring, field = self.ring, {x: self.opened(self.named(rate)) for x, rate in field.items()}
        names = set(self._names.values())
        while tied := self._tied(symbols_in(field.values()) & names, [*field.values(), *beside]):
            field = {x: substitute(rate, {name: ring.formula(name) for name in tied}) for x, rate in field.items()}
        return field

    def _tied(self, names: Collection[sp.Symbol], exprs: list[sp.Expr]) -> set[sp.Symbol]:
        """A name is free if it has a generator to itself. Behind the others there may be a hidden relation."""
        ring = self.ring
        if not names:
            return set()
        inside = {
            name: {g for g in ring.ancestry(ring.convert(name).gens, lambda g: ring[g].terms) for g in ring.parents(g)}
            for name in names
        }
        outside = {g for expr in exprs for term in sp.Add.make_args(expr) for g in ring.convert(term).gens}
        while True:
            counts = Counter(g for gens in inside.values() for g in gens if g not in outside and not ring[g].terms)
            free = [name for name, gens in inside.items() if any(counts[g] == 1 for g in gens)]
            if not free:
                return set(inside)
            for name in free:
                del inside[name]
