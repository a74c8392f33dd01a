"""Proofs of sign, from the signs of the generators and a list of polynomials known to be positive.

Every rule is sound and none is complete: `None` means that nothing was proved.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import sympy as sp

from symred import bounds
from symred.algebra.expressions import as_call
from symred.algebra.fraction import ONE, Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring, compose
from symred.errors import LimitError

EFFORT = 400  # terms; larger polynomials get only the test of their coefficients
OVERDRAFT = 5000  # terms past the budget for searches, up to which conditions are still shortened
DEPTH = 4  # of nested attempts
NESTING = 10  # of searches, with those steps that simplify and so cost no depth


@dataclass
class Budget:
    """Work left for searches, in terms handled, so that the outcome does not depend on the machine."""

    left: float = math.inf
    nesting: int = 0  # searches now open; a root and its radicals can lead back to each other


class Signs:
    """Symbols and unspecified functions are positive, but for those whose names are in `real`."""

    def __init__(
        self, ring: Ring, real: Collection[str], facts: Sequence[Poly] = (), budget: Budget | None = None
    ) -> None:
        self.ring, self.real, self.facts, self.budget = ring, real, tuple(facts), budget or Budget()
        self._generators: dict[int, int | None] = {}
        self._proved: dict[Poly, int | None] = {}

    def assuming(self, positive: Iterable[Frac]) -> Self:
        facts = [rest for value in positive if (rest := self.essence(value)).gens]
        return self.with_facts([*self.facts, *facts]) if facts else self

    def with_facts(self, facts: Sequence[Poly]) -> Self:
        return type(self)(self.ring, self.real, facts, self.budget)

    def within(self, work: float) -> Signs:
        """A prover that, after this much work, keeps to the test of coefficients."""
        return Signs(self.ring, self.real, self.facts, Budget(work))

    def sign(self, value: Frac, depth: int = DEPTH) -> int | None:
        if not value:
            return 0
        result = self._sign(value.num, depth)
        for factor, power in value.den.items():
            if power % 2 and result:
                below = self._sign(factor, depth)
                result = result * below if below else None
        return result

    def is_positive(self, index: int) -> bool:
        return self._generator(index) == 1

    def essence(self, value: Frac) -> Poly:
        """A polynomial with the sign of `value` wherever that is not 0: its factors of unknown sign."""
        if known := self.sign(value):
            return Poly.constant(known)
        content, factors = value.num.factor()
        result = Poly.constant((content > 0) - (content < 0))
        for factor, power in [*factors, *value.den.items()]:
            if power % 2:
                known = self._sign(factor, DEPTH)
                result = result * (self._simplest(factor) if known is None else Poly.constant(known))
        return result

    def _simplest(self, value: Poly) -> Poly:
        """Free a condition of names and radicals, where an equivalent one without them is at hand."""
        if len(value) > EFFORT or self.budget.left < -OVERDRAFT:
            return value
        self.budget.left -= len(value)
        written = self._written_out(value)
        if written is None:
            parts = self._radical_parts(value)
            if parts is None:
                return value
            rational, irrational, norm = parts
            signs = self.sign(rational), self.sign(irrational)
            if signs[0] and signs[1]:
                return self.essence(norm.scaled(signs[0]))
            if larger := self.sign(norm):
                return self.essence(rational if larger > 0 else irrational)
            root = Frac(Poly.generator(max(g for g in value.gens if self._is_square_root(g))))
            return value if rational.den or irrational.den else (rational + irrational * root).num
        simple = self.essence(written)
        return simple if len(simple) <= 2 * len(value) + 2 else value

    def _sign(self, value: Poly, depth: int) -> int | None:
        if not value.gens:
            return (value.leading > 0) - (value.leading < 0)
        if value not in self._proved:
            result = self._evident(value)
            if result is None and depth and len(value) <= EFFORT and self.budget.left > 0:
                result = self._bounded_search(value, depth - 1)
            if result is None and depth < DEPTH:
                return None  # a deeper search may yet succeed
            self._proved[value] = result
        return self._proved[value]

    def _bounded_search(self, value: Poly, depth: int) -> int | None:
        self.budget.left -= 10 + len(value)
        self.budget.nesting += 1
        try:
            with bounds.limits(terms=min(bounds.current().terms, 20 * EFFORT)):
                return self._search(value, depth) if self.budget.nesting <= NESTING else None
        except LimitError:
            return None
        finally:
            self.budget.nesting -= 1

    def _evident(self, value: Poly) -> int | None:
        """All terms have one sign, or the polynomial is a fact."""
        for fact in self.facts:
            if fact.gens == value.gens and value.scaled(fact.leading / value.leading) == fact:
                return 1 if fact.leading * value.leading > 0 else -1
        doubtful = [g for g in value.gens if self._generator(g) != 1]
        if doubtful and any(g in doubtful and e % 2 for m, _ in value.terms() for g, e in m):
            return None
        signs = {coefficient > 0 for coefficient in value.raw.coeffs()}
        return None if len(signs) > 1 else 1 if True in signs else -1

    def _search(self, value: Poly, depth: int) -> int | None:
        content, factors = value.factor()
        if len(factors) > 1 or factors[0][1] > 1:
            signs = [self._sign(factor, depth + 1) for factor, power in factors if power % 2]
            if all(signs):
                return (1 if content > 0 else -1) * (-1) ** signs.count(-1)
        if (written := self._written_out(value)) is not None and (result := self.sign(written, depth + 1)):
            return result
        if parts := self._radical_parts(value):
            return self._with_radical(*parts, depth=depth + 1)
        return self._by_facts(value) or self._by_bounds(value, depth) or self._by_squares(value, depth)

    def _generator(self, index: int) -> int | None:
        if index not in self._generators:
            for g in self.ring.ancestry([index], lambda g: g not in self._generators):
                self._generators[g] = None  # while it is being worked out
                self._generators[g] = 1 if self._is_positive(g) else None
        return self._generators[index]

    def _is_positive(self, index: int) -> bool:
        generator = self.ring[index]
        expr = generator.expr
        if generator.positive or Poly.generator(index) in self.facts:
            return True
        if generator.terms:
            return all(self.sign(term, 1) == 1 for term in generator.terms)
        if generator.partners:
            return generator.radical is None and generator.label not in self.real
        if expr.is_Symbol:
            return expr.name not in self.real
        if call := as_call(expr):
            return not any(call.orders) and call.name not in self.real
        if isinstance(expr, sp.exp | sp.cosh | sp.Abs) or (expr.is_Pow and expr.exp == sp.S.Half):
            return True
        if expr.is_Pow or isinstance(expr, sp.tanh | sp.sinh | sp.atan):
            return self._of(expr.args[0]) == 1
        if isinstance(expr, sp.log):
            return self._of(expr.args[0] - 1) == 1
        if isinstance(expr, sp.Min | sp.Max | sp.Piecewise):
            values = [arg[0] for arg in expr.args] if isinstance(expr, sp.Piecewise) else expr.args
            return (any if isinstance(expr, sp.Max) else all)(self._of(value) == 1 for value in values)
        return bool(expr.is_number and expr.is_positive)

    def _of(self, expr: sp.Expr) -> int | None:
        return self.sign(self.ring.convert(expr), 2)

    def _written_out(self, value: Poly) -> Frac | None:
        """Without names and quadratic roots, if it has any and the result is small."""
        if not any(self.ring[g].is_open or self.ring[g].radical for g in value.gens):
            return None
        if len(self.ring.ancestry(value.gens, lambda g: not self.ring[g].sealed)) > 60:
            return None
        try:
            with bounds.limits(terms=EFFORT):
                return self.ring.reduce(self.ring.expand(Frac(value), radicals=True))
        except LimitError:
            return None

    def _is_square_root(self, index: int) -> bool:
        generator = self.ring[index]
        return bool(generator.relation and generator.expr.is_Pow and generator.expr.exp == sp.S.Half)

    def _radical_parts(self, value: Poly) -> tuple[Frac, Frac, Frac] | None:
        """u, v and u^2 - v^2*d, where the value has the sign of u + v*sqrt(d)."""
        roots = [g for g in value.gens if self._is_square_root(g)]
        if not roots:
            return None
        root = Frac(Poly.generator(roots[-1]))
        square = root * root - (self.ring[roots[-1]].relation or ONE)
        terms = [Frac(c) * square ** (k // 2) for k, c in enumerate(value.coefficients(roots[-1]))]
        u, v = Frac.sum(terms[::2]), Frac.sum(terms[1::2])
        if u and square.num.gens and not square.den and (share := u.num.quotient(square.num)) is not None:
            u, v = v, Frac(share, u.den)  # the value divided by the root, which has the same sign
        reduced = self.ring.reduce(norm := u * u - v * v * square)
        return u, v, norm if roots[-1] in reduced.gens else reduced  # an implicit root's relation can bring it back

    def _with_radical(self, u: Frac, v: Frac, norm: Frac, depth: int) -> int | None:
        first, second = self.sign(u, depth), self.sign(v, depth)
        if first == 0 or second == 0 or (first and first == second):
            return first or second
        larger = self.sign(norm, depth)
        return None if not larger else first if larger > 0 else second

    def _by_facts(self, value: Poly) -> int | None:
        """Turn each fact that is linear in a generator into a change to another positive generator."""
        near = {g for fact in self.facts if set(fact.gens) & set(value.gens) for g in fact.gens}
        facts = sorted((fact for fact in self.facts if near.intersection(fact.gens)), key=len)
        return self._reparametrise(value, facts[:6], [40])

    def _reparametrise(self, value: Poly, facts: list[Poly], tries: list[int]) -> int | None:
        plain = Signs(self.ring, self.real, budget=self.budget)
        plain._generators = {g: self._generator(g) for p in (value, *facts) for g in p.gens}
        plain._generators[slack := self.ring.index(sp.Symbol(f"#slack{len(facts)}"))] = 1
        for i, fact in enumerate(facts):
            for g in fact.gens:
                self.budget.left -= len(fact) // 10
                image = (
                    plain._solved(fact, g, Frac(Poly.generator(slack))) if min(tries[0], self.budget.left) > 0 else None
                )
                if image is None or not set(fact.gens) & set(value.gens):
                    continue
                tries[0] -= 1
                moved, *rest = (compose(Frac(p), {g: image}) for p in (value, *facts[:i], *facts[i + 1 :]))
                self.budget.left -= 20 + len(value) + len(moved.num)
                result = plain.sign(moved, 1)
                if not result and rest and all(plain._evident(f) == 1 for r in (moved, *rest) for f in r.den):
                    result = self._reparametrise(moved.num, [r.num for r in rest], tries)
                if result:
                    return result
        return None

    def _solved(self, fact: Poly, gen: int, slack: Frac) -> Frac | None:
        """All values of the generator at which the fact holds, as the slack runs over the positives."""
        if fact.degree(gen) != 1:
            return None
        constant, coefficient = map(Frac, fact.coefficients(gen))
        direction = self.sign(coefficient, 0)
        if not direction:
            return None
        bound = -constant / coefficient
        if direction < 0 and self._generator(gen) == 1 and self.sign(bound, 0) == 1:
            return bound / (ONE + slack)
        return bound + slack.scaled(direction)

    def _by_bounds(self, value: Poly, depth: int) -> int | None:
        """Linear in a sine, a cosine or another bounded call: the two ends of its range decide."""
        for g in value.gens:
            expr, ends = self.ring[g].expr, None
            if isinstance(expr, sp.sin | sp.cos | sp.tanh):
                ends = (-1, 1)
            elif isinstance(expr, sp.exp) and self._of(expr.args[0]) == -1:
                ends = (0, 1)
            elif isinstance(expr, sp.exp) and self._of(expr.args[0]) == 1 and value.degree(g) == 1:
                trend = self.sign(Frac(value.derivative(g)), depth)
                if trend and self.sign(compose(Frac(value), {g: ONE}), depth) in (0, trend):
                    return trend
            if ends and value.degree(g) == 1:
                signs = {self.sign(compose(Frac(value), {g: Frac.number(end)}), depth) for end in ends}
                if not isinstance(expr, sp.sin | sp.cos):
                    signs.discard(0)  # these ends are never reached
                if len(signs) == 1 and None not in signs:
                    return signs.pop()
        return None

    def _by_squares(self, value: Poly, depth: int) -> int | None:
        """Quadratic in a generator, with no real root."""
        for g in value.gens[:12]:
            if value.degree(g) == 2:
                c, b, a = map(Frac, value.coefficients(g))
                if (leading := self.sign(a, 0)) and self.sign(b * b - (a * c).scaled(4), min(depth, 1)) == -1:
                    return leading
        return None
