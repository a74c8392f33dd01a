"""Polynomials over the rationals, each in only the generators that it uses.

FLINT stores every exponent of every generator in each term. One ring for a whole model would make each
operation cost as much as the model is wide, so a polynomial carries its own list of generators.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import compress
from math import prod

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from flint.utils.flint_exceptions import DomainError

from symred import bounds

Monomial = tuple[tuple[int, int], ...]  # (generator, exponent), without zero exponents
FACTOR_SIZE = 40_000  # terms times generators; above it FLINT's factoring can take minutes
WIDE = 200  # generators, from which terms are moved one by one: FLINT takes the square of the width for each


@cache
def _context(width: int) -> fmpq_mpoly_ctx:
    return fmpq_mpoly_ctx.get(("g", max(width, 1)), "lex")


class Poly:
    __slots__ = ("gens", "raw")

    def __init__(self, gens: tuple[int, ...], raw: fmpq_mpoly) -> None:
        self.gens = gens
        self.raw = raw

    @staticmethod
    def constant(value: int | fmpq) -> Poly:
        return Poly((), _context(0).constant(value))

    @staticmethod
    @cache
    def generator(index: int) -> Poly:
        return Poly((index,), _context(1).gen(0))

    @staticmethod
    def monomial(powers: Monomial, coefficient: int | fmpq = 1) -> Poly:
        if not powers:
            return Poly.constant(coefficient)
        gens, exponents = zip(*sorted(powers), strict=True)
        return Poly(gens, _context(len(gens)).term(fmpq(coefficient), exponents))

    @staticmethod
    def sum(polys: Sequence[Poly]) -> Poly:
        gens = tuple(sorted({g for p in polys for g in p.gens}))
        return _trimmed(gens, _added([p._over(gens) for p in polys] or [_context(0).constant(0)]))

    def _over(self, gens: tuple[int, ...]) -> fmpq_mpoly:
        if len(gens) == len(self.gens):
            return self.raw
        if not self.gens:
            return _context(len(gens)).constant(self.leading)
        mapping = {i: gens.index(g) for i, g in enumerate(self.gens)}
        return _projected(self.raw, len(gens), mapping)

    def __len__(self) -> int:
        return len(self.raw)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Poly) and self.gens == other.gens and self.raw == other.raw

    def __hash__(self) -> int:
        return hash((self.gens, len(self.raw)))

    def __neg__(self) -> Poly:
        return Poly(self.gens, -self.raw)

    def __mul__(self, other: Poly) -> Poly:
        if not self.gens:
            return other.scaled(self.leading)
        if not other.gens:
            return self.scaled(other.leading)
        gens = self.gens if self.gens == other.gens else tuple(sorted({*self.gens, *other.gens}))
        _check_product(len(self) * len(other), len(gens))
        product = Poly(gens, self._over(gens) * other._over(gens))
        _check_terms(len(product))
        return product

    def __pow__(self, exponent: int) -> Poly:
        if exponent <= 1:
            return self if exponent else ONE
        if len(self) <= 1:
            return Poly(self.gens, self.raw**exponent)
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    @property
    def leading(self) -> fmpq:
        return self.raw.leading_coefficient() if len(self.raw) else fmpq(0)

    @property
    def prevailing_sign(self) -> int:
        """That of most coefficients; 1 in a tie."""
        return 1 if 2 * sum(number > 0 for number in self.raw.coeffs()) >= len(self) else -1

    def scaled(self, number: int | fmpq) -> Poly:
        if number == 1:
            return self
        return Poly(self.gens, self.raw * number) if number else ZERO

    def quotient(self, divisor: Poly) -> Poly | None:
        """The exact quotient, or None if there is a remainder."""
        if not set(divisor.gens).issubset(self.gens) or (len(self) == 1 and len(divisor) > 1):
            return None
        try:
            return _trimmed(self.gens, self.raw / divisor._over(self.gens))
        except DomainError:
            return None

    def derivative(self, gen: int) -> Poly:
        return _trimmed(self.gens, self.raw.derivative(self.gens.index(gen))) if gen in self.gens else ZERO

    def degree(self, gen: int) -> int:
        return int(self.raw.degrees()[self.gens.index(gen)]) if gen in self.gens else 0

    def terms(self) -> Iterator[tuple[Monomial, fmpq]]:
        for exponents, coefficient in zip(self.raw.monoms(), self.raw.coeffs(), strict=True):
            yield tuple([(g, int(e)) for g, e in zip(self.gens, exponents, strict=False) if e]), coefficient

    def collect(self, gens: Collection[int]) -> dict[Monomial, Poly]:
        """The coefficient of each monomial in `gens`."""
        inside = [i for i, g in enumerate(self.gens) if g in gens]
        if not inside:
            return {(): self} if len(self) else {}
        outside = [i for i, g in enumerate(self.gens) if g not in gens]
        groups: dict[Monomial, dict[tuple[int, ...], fmpq]] = {}
        for exponents, coefficient in zip(self.raw.monoms(), self.raw.coeffs(), strict=True):
            key = tuple([(self.gens[i], int(exponents[i])) for i in inside if exponents[i]])
            groups.setdefault(key, {})[tuple([exponents[i] for i in outside]) or (0,)] = coefficient
        rest = tuple(self.gens[i] for i in outside)
        return {key: _trimmed(rest, _context(len(rest)).from_dict(terms)) for key, terms in groups.items()}

    def coefficients(self, gen: int) -> list[Poly]:
        """The coefficients in one generator, from the constant one up."""
        if gen not in self.gens:
            return [self]
        found, rest, variable = [], self.raw, _context(len(self.gens)).gen(self.gens.index(gen))
        while len(rest):
            rest, remainder = divmod(rest, variable)
            found.append(_trimmed(self.gens, remainder))
        return found

    def primitive(self) -> tuple[fmpq, Poly]:
        """A number, and a polynomial with coprime integer coefficients of which the first is positive."""
        content = fmpq(0)
        for coefficient in self.raw.coeffs():
            content = content.gcd(coefficient)
        content = -content if self.leading < 0 else content
        return content, self.scaled(1 / content)

    def factor(self, size: int = FACTOR_SIZE) -> tuple[fmpq, list[tuple[Poly, int]]]:
        """Primitive factors. They are irreducible unless the polynomial is larger than `size`."""
        if not self.gens:
            return self.leading, []
        if len(self) == 1:
            return self.leading, [(Poly.generator(g), e) for g, e in next(self.terms())[0]]
        common = _trimmed(self.gens, self.raw.term_content())
        factors = [(Poly.generator(g), e) for g, e in next(common.terms())[0]]
        rest = _trimmed(self.gens, self.raw / common._over(self.gens)) if factors else self
        if not rest.gens:
            return rest.leading, factors
        if len(rest) * len(rest.gens) > size or rest._is_plainly_irreducible():
            content, rest = rest.primitive()
            return content, [*factors, (rest, 1)]
        content, raws = rest.raw.factor()
        return content, factors + [(_trimmed(rest.gens, raw), int(e)) for raw, e in raws]

    def _is_plainly_irreducible(self) -> bool:
        """Linear in a generator, with coprime coefficients. In many generators this is far cheaper than factoring."""
        if self.raw.total_degree() == 1:
            return True
        linear = next((i for i, degree in enumerate(self.raw.degrees()) if degree == 1), None)
        return len(self.gens) > 8 and linear is not None and self.raw.gcd(self.raw.derivative(linear)).is_constant()

    def __call__(self, values: Sequence[fmpq]) -> fmpq:
        return self.raw(*values) if self.gens else self.leading


def _trimmed(gens: tuple[int, ...], raw: fmpq_mpoly) -> Poly:
    if raw.is_constant():
        return Poly.constant(raw.leading_coefficient() if len(raw) else 0)
    used = [i for i, degree in enumerate(raw.degrees()) if degree]
    if len(used) == len(gens):
        return Poly(gens, raw)
    mapping = {old: new for new, old in enumerate(used)}
    return Poly(tuple(gens[i] for i in used), _projected(raw, len(used), mapping))


def _projected(raw: fmpq_mpoly, width: int, mapping: dict[int, int]) -> fmpq_mpoly:
    """With each generator at its new place. Those that have none must be unused."""
    context = _context(width)
    if len(mapping) < WIDE or not 0 < raw.total_degree() < WIDE // 10:  # a long term is as slow either way
        return raw.project_to_context(context, mapping)
    terms = []
    for exponents, coefficient in zip(raw.monoms(), raw.coeffs(), strict=True):
        powers = (context.gen(mapping[i]) ** exponents[i] for i in compress(range(len(exponents)), exponents))
        terms.append(prod(powers, start=context.constant(coefficient)))
    return _added(terms)


def _added(raws: list[fmpq_mpoly]) -> fmpq_mpoly:
    while len(raws) > 1:  # pairwise, since each addition copies both sides
        pairs = [a + b for a, b in zip(raws[::2], raws[1::2], strict=False)]
        raws = pairs + raws[2 * len(pairs) :]
    return raws[0]


def _check_terms(count: int) -> None:
    if count > bounds.current().terms:
        raise bounds.exceeded("terms", f"A polynomial would have about {count:,} terms", bounds.SMALLER)


def _check_product(pairs: int, width: int) -> None:
    """Refuse before FLINT starts: it cannot be interrupted. In many generators few terms merge."""
    _check_terms(pairs // (3000 if width <= 8 else 300 if width <= 16 else 10))


ZERO = Poly.constant(0)
ONE = Poly.constant(1)
