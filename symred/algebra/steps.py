"""Arithmetic in named steps: every sum gets a name, so nothing is ever multiplied out.

Each value is then a product of symbols and names, in which equal factors cancel. The kernel only decides which
sums vanish and which are equal. The names are optional: those that shorten nothing are written in place at the end.
"""

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp
from flint import fmpq

from symred import bounds
from symred.algebra.expressions import children, rebuild
from symred.algebra.fraction import ONE, ZERO, Frac, common_factor
from symred.algebra.poly import Poly
from symred.algebra.residues import PRIME
from symred.algebra.ring import Ring, compose
from symred.algebra.series import Coefficients, Expansion, Order
from symred.errors import LimitError

FEW = 8  # terms of a denominator that is opened to see whether a difference cancels against it
EFFORT = 300  # terms, in writing out a value to see whether the equation of a root makes it vanish


class Steps:
    def __init__(self, ring: Ring, known: Iterable[sp.Symbol] = ()) -> None:
        """A sum that equals one of the `known` symbols or names is written as that."""
        self.ring = ring
        self._values: dict[int, Frac] = {0: ZERO}  # by their residues
        self._ratios: dict[int, tuple[Frac, Frac]] = {}  # each sum and term by their ratio, which multiples share
        self._record(ONE)
        for symbol in known:
            name = self._record(ring.convert(symbol))
            spelling = ring.generator(symbol).spelling
            for call in (f for f in sp.Mul.make_args(spelling or sp.S.One) if isinstance(f, sp.exp)):
                self._record(name / ring.convert(spelling / call))  # so that a = a0*exp(u) has the derivative a*du

    def _record(self, value: Frac) -> Frac:
        residue = self.ring.residue(value)
        self._values.setdefault(-residue % PRIME, -value)
        return self._values.setdefault(residue, value)

    def total(self, terms: Sequence[Frac], as_written: bool = False) -> Frac:
        """The factors that the terms share, times a name for the sum of what is left."""
        terms = self._merged([term for term in terms if term])
        if len(terms) <= 1:
            return terms[0] if terms else ZERO
        if (known := self._known(terms)) is not None or (known := self._cancelled(terms)) is not None:
            return known
        if as_written:
            return self._sum(terms)
        signs = [1 if term.num.leading > 0 else -1 for term in terms]
        numbers = {abs(term.num.leading) for term in terms}
        number = numbers.pop() if len(numbers) == 1 else 1
        shared = common_factor(terms).scaled(number if (sum(signs) or signs[0]) > 0 else -number)
        inverse = shared.inverse()
        return shared * self._sum([term * inverse for term in terms])

    def _sum(self, terms: Sequence[Frac]) -> Frac:
        if (known := self._known(terms)) is not None:
            return known
        residues = [self.ring.residue(term) for term in terms]
        ratios = [sum(residues) * pow(residue, -1, PRIME) % PRIME for residue in residues]
        if ratios[0] in self._ratios:
            name, term = self._ratios[ratios[0]]
            multiple = terms[0] * name / term
            if all(factor in name.den or any(factor in t.den for t in terms) for factor in multiple.den):
                return multiple  # a new denominator might vanish
        name = self._record(self.ring.spelled(terms, None, optional=True))
        self._ratios |= {ratio: (name, term) for ratio, term in zip(ratios, terms, strict=True)}
        return name

    def _cancelled(self, terms: Sequence[Frac]) -> Frac | None:
        """1 - s/D as kappa/D, where D = kappa + s."""
        ring = self.ring
        below = {g for term in terms for factor in term.den for g in factor.gens if 1 < len(ring[g].terms) <= FEW}
        if len(terms) > 2 or not below:
            return None
        whole = Frac.sum(terms)
        above = compose(Frac(whole.num), {g: Frac.sum(ring[g].terms) for g in below if whole.num.degree(g) == 1})
        return above * Frac(ONE.num, whole.den) if len(above.num) == 1 else None

    def _merged(self, terms: list[Frac]) -> list[Frac]:
        """With the terms that differ only by a number added up."""
        if len(terms) <= 1:
            return terms
        like: dict[int, tuple[Frac, fmpq]] = {}
        for term in terms:
            unit = term.scaled(1 / term.num.leading)
            unit, number = like.get(key := self.ring.residue(unit), (unit, fmpq(0)))
            like[key] = unit, number + term.num.leading
        return [unit.scaled(number) for key, (unit, number) in like.items() if key and number]

    def _known(self, terms: Sequence[Frac]) -> Frac | None:
        return self._values.get(sum(map(self.ring.residue, terms)) % PRIME)

    def call(self, call: sp.Expr) -> Frac:
        """It keeps its spelling: the kernel's x^h/x for x^(h - 1) would be 0/0 at x = 0."""
        value = self.ring.convert(call)
        known = value if value.is_number else self._known([value])
        return self._record(self.ring.spelled([value], call, optional=True)) if known is None else known

    def named(self, value: Frac, label: str) -> Frac:
        """A step of the method, which is called by its label unless it has a name already or is too short for one."""
        known = self._known([value])
        value = known if known is not None and known.size <= 2 else value
        unnamed = [g for g in value.gens if self.ring[g].optional and not self.ring[g].label]
        if not unnamed and len(value.gens) <= 2 and len(value.num) <= 1:
            return value
        if len(unnamed) == 1 and value == Frac(Poly.generator(unnamed[0])):
            self.ring[unnamed[0]].label = label
            return value
        name = self.ring.spelled([self._with_sign_inside(value, unnamed)], None, label, optional=True)
        residue = self.ring.residue(name)
        self._values |= {residue: name, -residue % PRIME: -name}
        return name

    def _with_sign_inside(self, value: Frac, unnamed: list[int]) -> Frac:
        """(b - a)/c for -(a - b)/c, if the difference has just been made."""
        newest = len(self.ring.generators) - 1
        terms = self.ring[newest].terms
        if value.num.leading > 0 or newest not in unnamed or value.num.degree(newest) != 1:
            return value
        if all(term.num.leading > 0 for term in terms) or len(terms) == 1:
            return value
        return compose(value, {newest: -self.ring.spelled([-term for term in terms], None, optional=True)})

    def is_zero(self, value: Frac) -> bool:
        """Also by the equations of roots, which residues do not know, as far as that is cheap to see."""
        ring = self.ring
        if not ring.residue(value):
            return True
        return any(self._vanishes(g) for g in value.num.gens if ring[g].terms) if len(value.num) == 1 else False

    def _vanishes(self, name: int) -> bool:
        ring = self.ring
        if not any(symbol.name.startswith("#") for symbol in ring[name].depends):
            return False
        try:
            with bounds.limits(terms=EFFORT):
                value = ring.expand(Frac(Poly.generator(name)))
                relations = [relation.num for g in value.num.gens if (relation := ring[g].relation)]
                return ring.is_zero(value) or any(value.num.quotient(r) is not None for r in relations)
        except LimitError:
            return False


class StepExpansion(Expansion):
    """Taylor arithmetic in named steps."""

    def __init__(
        self, steps: Steps, inputs: Mapping[sp.Symbol, Coefficients], definitions: Mapping[sp.Symbol, sp.Expr]
    ) -> None:
        super().__init__(steps.ring, inputs, steps.total, definitions)
        self.steps = steps

    def _coefficient(self, expr: sp.Expr, order: Order) -> Frac:
        if any(order) or not expr.is_Add:
            return super()._coefficient(expr, order)
        value = self.steps.total([self(term, order) for term in expr.args], as_written=True)
        return ZERO if self.steps.is_zero(value) else value

    def _call(self, expr: sp.Expr, zero: Order) -> Frac:
        if isinstance(expr, sp.Piecewise):
            return self._switched(expr, zero)
        args = [self.ring.write(self(arg, zero)) if isinstance(arg, sp.Expr) else arg for arg in children(expr)]
        return self._opaque(rebuild(expr, args))

    def _opaque(self, call: sp.Expr) -> Frac:
        return self.steps.call(call)
