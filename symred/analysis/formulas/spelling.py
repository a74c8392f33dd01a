"""The kernel's values as formulas in the named coefficients, with a name for each root."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import chain, count

import sympy as sp

from symred.algebra.expressions import by_name, rewrite_sides, substitute, symbols_of, written_size
from symred.algebra.forms import Forms
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring
from symred.algebra.writing import multiplied
from symred.printing.names import fresh

SHORT = 8  # terms that are still worth arranging


class Speller:
    """`radicals` and `constraints` gather the roots that the formulas so far have used. Their names join `taken`."""

    def __init__(self, ring: Ring, taken: set[str], variables: Collection[sp.Symbol] = ()) -> None:
        self.ring, self._taken, self._forms = ring, taken, Forms(ring, variables, naming=False)
        self.radicals: dict[sp.Symbol, sp.Expr] = {}
        self.constraints: dict[sp.Symbol, sp.Expr] = {}
        self._spelled: dict[sp.Symbol, sp.Expr] = {}

    def formula(self, value: Frac) -> sp.Expr:
        options = dict.fromkeys([self.ring.expand(value), value])
        forms = [form for option in options for form in (*self._differences(option), self._forms.shortest(option))]
        return min(
            map(self._finished, forms), key=lambda form: written_size(form) + 2 * form.could_extract_minus_sign()
        )

    def product(self, value: Frac) -> sp.Expr:
        return self._finished(self._forms.fraction(value))

    def _differences(self, value: Frac) -> Iterator[sp.Expr]:
        """As K*(1 - m/(a*K)), which shows when it is positive."""
        mixed = [f for f, power in value.num.factor()[1] if power == 1 and not Frac(f).is_uniform]
        if len(mixed) == 1 and len(mixed[0]) <= SHORT and not self._forms.variables:
            factor = Frac(mixed[0].scaled(1 if (value / Frac(mixed[0])).num.leading > 0 else -1))
            gain = Frac.sum(Frac(Poly.monomial(*term)) for term in factor.num.terms() if term[1] > 0)
            write, share = self._forms.fraction, (gain - factor) / gain
            yield multiplied(
                [write(value / factor * gain), 1 - write(Frac(share.num)) * write(Frac(ONE.num, share.den))]
            )

    def tests(self, conditions: Iterable[Poly]) -> tuple[sp.Basic, ...]:
        found = [rewrite_sides(self._relation(condition), self._finished) for condition in conditions]
        return tuple(test.reversed if test.lhs.is_Number and not test.rhs.is_Number else test for test in found)

    def _relation(self, positive: Poly) -> sp.Basic:
        """A difference that the model has, such as 1 - p, stays together."""
        write = self._forms.fraction
        for g in positive.gens if len(positive) <= SHORT else ():
            rest, *part = map(Frac, positive.coefficients(g))
            sums = [f for f, _ in part[0].num.factor()[1] if f in self.ring.sums and not Frac(f).is_uniform]
            if len(part) == 1 and sums and rest and rest.is_uniform:
                part[0] = Frac(positive) - rest
                left, right = (rest, -part[0]) if rest.num.leading > 0 else (part[0], -rest)
                if not any(write(side).could_extract_minus_sign() for side in (left, right)):
                    return sp.Gt(write(left), write(right), evaluate=False)
        return self._forms.relation(positive)

    def _finished(self, expr: sp.Basic) -> sp.Expr:
        for symbol in by_name(symbols_of(expr)):
            if symbol.name.startswith("#") and symbol not in self._spelled and self._is_made(symbol):
                self._spell(symbol)
        return substitute(expr, self._spelled)

    def _is_made(self, symbol: sp.Symbol) -> bool:
        generator = self.ring.generator(symbol)
        return bool(generator.terms or generator.partners)

    def _spell(self, symbol: sp.Symbol) -> None:
        ring, generator = self.ring, self.ring.generator(symbol)
        if generator.is_implicit:
            names = {g: self._name(ring[g].label) for g in generator.partners}
            self._spelled |= {ring[g].expr: name for g, name in names.items()}
            collected = Forms(ring, [ring[g].expr for g in names], naming=False)
            for g, name in names.items():
                self.constraints[name] = self._finished(collected.poly((ring[g].relation or ZERO).num))
            return
        body = self._finished(sp.Add(*map(self._forms.fraction, generator.terms or [generator.radical or ZERO])))
        if generator.terms or generator.label.startswith(("#", "nu_")):
            self._spelled[symbol] = body
        else:
            self._spelled[symbol] = self._name(generator.label.rstrip("#"))
            self.radicals[self._spelled[symbol]] = body

    def _name(self, label: str) -> sp.Symbol:
        label = "w" if label.startswith("#") else label
        self._taken.add(name := fresh(chain([f"{label}_star"], (f"{label}_{i}_star" for i in count(2))), self._taken))
        return sp.Symbol(name)
