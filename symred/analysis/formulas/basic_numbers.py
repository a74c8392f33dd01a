"""Formulas and conditions rewritten in R0, or in the R0 of each strain, wherever that is no longer."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import sympy as sp

from symred import bounds
from symred.algebra.expressions import symbols_of, written_size
from symred.algebra.fraction import Frac
from symred.algebra.ring import compose
from symred.analysis.formulas.equations import Equations, Named, region_of
from symred.analysis.formulas.next_generation import NextGeneration
from symred.analysis.formulas.residents import Face
from symred.analysis.formulas.spelling import Speller
from symred.analysis.formulas.transmission import Transmission
from symred.errors import LimitError

LONGEST = 300  # terms
TRIED = 8  # parameters that an R0 may take the place of


def basic_numbers(
    transmission: Transmission, new: Mapping[object, object] | None, totals: Mapping[sp.Symbol, sp.Expr] = {}
) -> Named:
    """{name: formula} for the infected, or for each strain among them. `totals` has names for conserved totals."""
    face = Face(transmission, transmission.infected + transmission.rivals, totals)
    found = NextGeneration(face, face.likeliest(hosts=True)).threshold(transmission.splits(new), True)
    parts = {
        x: part
        for x, part in found.parts.items()
        if not part.is_number and symbols_of(part).isdisjoint(found.constraints)
    }
    radicals = {name: value for name, value in found.definitions.items() if name not in transmission.definitions}
    names = {x: _name(transmission.equations, x if len(parts) > 1 else None) for x in parts}
    return {names[x]: part.xreplace(radicals) for x, part in parts.items()}


def _name(equations: Equations, strain: sp.Symbol | None) -> sp.Symbol:
    if strain is None:
        return equations.new_name("R0", "R_0")
    digits = re.search(r"\d+$", strain.name)
    return equations.new_name(*([f"R{digits[0]}"] if digits else []), f"R0_{strain}")


class InBasicNumbers:
    """Each number takes the place of a parameter in which it, or a power of it, is linear."""

    def __init__(self, numbers: Named, definitions: Named, real: Iterable[str], assumed: Iterable[sp.Expr]) -> None:
        self.numbers, self._real = numbers, set(real)
        self.region = region_of(definitions, self._real, assumed)
        self.ring = self.region.ring
        self._images = {name: self._replacements(name, formula) for name, formula in numbers.items()}

    def _replacements(self, name: sp.Symbol, formula: sp.Expr) -> list[dict[int, Frac]]:
        power = max((f.exp.q for f in sp.Mul.make_args(formula) if f.is_Pow and f.exp.is_Rational), default=1)
        value = self.ring.convert(formula**power)
        if self.region.sign(value) != 1:
            self._real.add(name.name)
        equation = (self.ring.convert(name) ** power - value).num
        pairs = [(g, list(map(Frac, equation.coefficients(g)))) for g in sorted(value.gens) if equation.degree(g) == 1]
        return [{g: -constant / coefficient} for g, (constant, coefficient) in pairs[:TRIED]]

    def __call__(self, formula: sp.Basic) -> sp.Basic:
        if formula in (sp.true, sp.false):
            return formula
        forms = [formula]
        with suppress(LimitError, ZeroDivisionError), bounds.limits(terms=LONGEST):
            values = [self.ring.convert(formula.gts - formula.lts if formula.is_Relational else formula)]
            for images in self._images.values():
                values += [compose(value, image) for value in values for image in images if image.keys() & value.gens]
                values = values[:1] + sorted(values[1:], key=lambda value: value.size)[: 2 * TRIED]
            forms = [*self._written(values[1:], bool(formula.is_Relational)), formula]
        return min(forms, key=written_size)

    def _written(self, values: Sequence[Frac], relation: bool) -> Sequence[sp.Basic]:
        spell = Speller(self.ring, set())
        if relation:
            return spell.tests(rest for rest in map(self.region.essence, values) if len(rest.factor()[1]) == 1)
        return list(map(spell.formula, values))
