"""Rational functions written as a person would: factored, collected in the variables, coefficients named.

Each method builds a few equal forms and returns the shortest.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import zip_longest

import sympy as sp

from symred import bounds
from symred.algebra.abbreviation import is_wide, shapes
from symred.algebra.expressions import by_name, symbols_of, written_size
from symred.algebra.fraction import ONE, Frac, common_factor, shared_powers
from symred.algebra.partitions import completed, is_weighted_mean, rewritings
from symred.algebra.poly import Monomial, Poly
from symred.algebra.ring import Ring
from symred.algebra.writing import merged_powers, multiplied, raised, rational
from symred.errors import LimitError

COEFFICIENT = "coefficient"  # the label of the names given here
LONG = 8  # symbols, from which a coefficient in plain parameters earns a name
FEW = 40  # terms or shapes that are still worth arranging
FACTORED = 4_000  # terms times generators that are still worth factoring for show


class Forms:
    def __init__(
        self,
        ring: Ring,
        variables: Collection[sp.Symbol],
        eps: sp.Symbol | None = None,
        partitions: Sequence[Sequence[int]] = (),
        naming: bool = True,
    ) -> None:
        """Each of the `partitions` lists generators that add up to 1."""
        self.ring, self.variables, self.partitions, self.naming = (ring, frozenset(variables), partitions, naming)
        self.eps = None if eps is None else ring.index(eps)
        self._named: dict[sp.Expr, sp.Expr] = {}
        self._polys: dict[Poly, sp.Expr] = {}
        self._fractions: dict[Frac, sp.Expr] = {}

    def _varies(self, gens: Iterable[int]) -> bool:
        return any(not self.ring[g].depends.isdisjoint(self.variables) for g in gens)

    def has_names(self, expr: sp.Expr) -> bool:
        return any(s.name.startswith("#") and self.ring.generator(s).given is None for s in symbols_of(expr))

    # Sums

    def sum(
        self, terms: Sequence[Frac], written: Sequence[sp.Expr] = (), sizes: Mapping[sp.Symbol, int] | None = None
    ) -> sp.Expr:
        """`written` has each term as the user wrote it, with names in it that stand for `sizes` symbols."""
        pairs = [pair for pair in zip_longest(terms, written) if not self.ring.is_zero(pair[0])]
        terms, written = [term for term, _ in pairs], [text for _, text in pairs if text is not None]
        forms = [self.alike(terms, written, sizes)] if written else []
        shares = {g for partition in self.partitions for g in partition}
        gathered = not written or any(not shares.isdisjoint(term.gens) for term in terms)
        if not self._varies(g for term in terms for g in term.gens):
            forms.append(self.coefficient(terms))
        elif sum(len(term.num) for term in terms) > 5 * FEW and not is_wide(terms):
            forms = forms or [self.fraction(Frac.sum(terms))]
        else:
            forms.insert(0 if gathered else 1, self._collected(terms))
            forms += map(self.shortest, self._combined(terms))
        if not gathered:  # a named coefficient then hides the user's parameters, and is no gain
            sizes = {**(sizes or {}), **{name: written_size(formula) for formula, name in self._named.items()}}
        return min(forms, key=lambda form: _length(form, sizes))

    def alike(
        self,
        terms: Sequence[Frac],
        written: Sequence[sp.Expr],
        sizes: Mapping[sp.Symbol, int] | None = None,
        cancel: bool = True,
    ) -> sp.Expr:
        """The user's terms, each in closed form if that is shorter, and with those that are alike taken together."""
        groups: dict[frozenset[tuple[Poly, int]], list[tuple[Frac, sp.Expr]]] = {}
        for term, text in zip(terms, written, strict=True):
            factors = [*term.num.factor(FACTORED)[1], *((f, -power) for f, power in term.den.items())]
            if term:
                text = min(text, self.fraction(term), key=lambda form: written_size(form, sizes)) if cancel else text
                groups.setdefault(frozenset(f for f in factors if self._varies(f[0].gens)), []).append((term, text))
        parts = [self._together(group, sizes) for group in groups.values()]
        fixed = any(not f.is_Number and not self._varies(self.ring.convert(f).gens) for f in _shared_factors(parts))
        return _factored(sp.Add(*parts)) if fixed else sp.Add(*parts)

    def _together(self, group: list[tuple[Frac, sp.Expr]], sizes: Mapping[sp.Symbol, int] | None) -> sp.Expr:
        apart = sp.Add(*[text for _, text in group])
        if len(group) == 1:
            return apart
        first, text = min(group, key=lambda pair: written_size(pair[1], sizes))
        shape = sp.Mul(*[f for f in sp.Mul.make_args(text) if self._varies(self.ring.convert(f).gens)])
        scale = self.ring.convert(text / shape) / first
        parts = [term * scale for term, _ in group]
        joint = multiplied([self._name(self.coefficient(parts), parts), shape])
        return min(apart, joint, key=lambda form: written_size(form, sizes))

    def _combined(self, terms: Sequence[Frac]) -> list[Frac]:
        """The sum as one fraction, if that is small; also with lower powers of its roots."""
        if len(terms) == 1 and not any(self.ring[g].relation for g in terms[0].num.gens):
            return list(terms)
        if len(terms) > 1 and is_wide(terms):
            return []
        try:
            with bounds.limits(terms=50 * FEW):
                total = Frac.sum(terms)
                return list(dict.fromkeys([total, self.ring.reduce(total)]))
        except LimitError:
            return []

    def _collected(self, terms: Sequence[Frac]) -> sp.Expr:
        """For each denominator and each product of calls, a polynomial in the variables."""
        fixed = [pair for pair in next(common_factor(terms).num.terms())[0] if not self._varies(pair[:1])]
        if fixed and len(terms) > 1:
            factor = Frac(Poly.monomial(tuple(fixed)))
            rest = [term / factor for term in terms]
            if len(shapes(self.ring, rest, self.variables)) > 1:
                return self.ring.write(factor) * _factored(self._collected(rest))
        groups: dict[tuple[Monomial, Frac], list[tuple[Monomial, sp.Expr]]] = {}
        collected = shapes(self.ring, terms, self.variables)
        for monomial, below in sorted(collected, key=lambda shape: (len(shape[1].den), _degree(shape[0]), shape[0])):
            parts = collected[monomial, below]
            if (coefficient := self._name(self.coefficient(parts), parts)) != 0:
                calls = tuple(pair for pair in monomial if not self.ring[pair[0]].expr.is_Symbol)
                plain = tuple(pair for pair in monomial if pair not in calls)
                groups.setdefault((calls, below), []).append((plain, coefficient))
        products = []
        for (calls, below), polynomial in groups.items():
            products.append(merged_powers([*self._nested(polynomial), self._monomial(calls), self.fraction(below)]))
        return sp.Add(*products)

    def _monomial(self, monomial: Monomial) -> sp.Expr:
        return multiplied([raised(self.ring[g].expr, power) for g, power in monomial])

    def _nested(self, terms: list[tuple[Monomial, sp.Expr]]) -> list[sp.Expr]:
        """The factors of a polynomial: what all its terms share, and the rest, grouped where that is shorter."""
        common = tuple(shared_powers([dict(monomial) for monomial, _ in terms]).items())
        terms = [(_without(monomial, common), coefficient) for monomial, coefficient in terms]
        best = sp.Add(*[multiplied([coefficient, self._monomial(monomial)]) for monomial, coefficient in terms])
        if 2 < len(terms) <= 6:
            for g in sorted({g for monomial, _ in terms for g, _ in monomial}):
                inside = [term for term in terms if g in dict(term[0])]
                outside = [term for term in terms if g not in dict(term[0])]
                if len(inside) > 1 and all(monomial for monomial, _ in terms):
                    form = merged_powers(self._nested(inside)) + merged_powers(self._nested(outside))
                    best = min(best, form, key=written_size)
        if best.is_Add and all(term.could_extract_minus_sign() for term in best.args):
            return [sp.S.NegativeOne, -best, self._monomial(common)]
        return [best, self._monomial(common)]

    # Coefficients

    def coefficient(self, terms: Sequence[Frac]) -> sp.Expr:
        """A sum that is free of the variables."""
        terms = completed(terms, self.partitions)
        named = any(self.ring[g].terms for term in terms for g in term.gens)
        if named and self.ring.is_zero(terms[0] if len(terms) == 1 else self.ring.name(terms)):
            return sp.S.Zero
        forms = [sp.Add(*map(self.fraction, terms))]
        for total in self._combined(terms) if sum(len(term.num) for term in terms) <= FEW else []:
            forms.append(self.fraction(total))
            if not is_weighted_mean(total, self.partitions):  # r1*nu1 + r2*nu2 is best left as it is
                forms += map(self.fraction, self._rewritten(total))
        return min(forms, key=written_size)

    def _rewritten(self, value: Frac) -> list[Frac]:
        """The shortest value that the small partitions make equal to this one."""
        best = value
        for partition in self.partitions:
            if len(partition) <= 4 and best.gens.intersection(partition):
                options = [best, *rewritings(best, partition)]
                best = min(options, key=lambda option: written_size(self.fraction(option)))
        return [] if best is value else [best]

    def _name(self, coefficient: sp.Expr, terms: Sequence[Frac]) -> sp.Expr:
        number, rest = coefficient.as_coeff_Mul()
        size = written_size(rest)
        if not self.naming or size < (2 if self.has_names(rest) else LONG):
            return coefficient
        if rest.is_Add and 2 * sum(term.could_extract_minus_sign() for term in rest.args) > len(rest.args):
            number, rest = -number, -rest
        if rest.is_Add and -rest in self._named:
            number, rest = -number, -rest
        if rest not in self._named:
            scale = self.ring.convert(1 / number)
            self._named[rest] = self.ring.write(self.ring.spelled([term * scale for term in terms], rest, COEFFICIENT))
        return number * self._named[rest]

    # Single fractions

    def shortest(self, value: Frac) -> sp.Expr:
        return min((sp.Add(*map(self.fraction, parts)) for parts in self._splits(value)), key=written_size)

    def _splits(self, value: Frac) -> list[list[Frac]]:
        """The fraction, and each way to part its terms by a generator so that a denominator cancels."""
        found = [[value]]
        if 2 < len(value.num) <= 12 and any(len(factor) > 1 for factor in value.den):
            for g in value.num.gens:
                without = Frac(value.num.coefficients(g)[0]) * Frac(ONE.num, value.den)
                parts = [without, value - without]
                if all(parts) and any(len(f) > 1 and f not in part.den for part in parts for f in value.den):
                    found.append(parts)
        return found

    def plainly(self, terms: Sequence[Frac]) -> sp.Expr:
        """Each term with its monomial factor taken out, for formulas too long to be read in any arrangement."""
        return sp.Add(*[merged_powers([self.ring.write(term)]) for term in terms if not self.ring.is_zero(term)])

    def fraction(self, value: Frac) -> sp.Expr:
        if value not in self._fractions:
            self._fractions[value] = rational(value.num.leading) if value.is_number else self._fraction(value)
        return self._fractions[value]

    def _fraction(self, value: Frac) -> sp.Expr:
        content, above = value.num.factor(FACTORED)
        powers: dict[Poly, int] = {}
        for factor, power in [*above, *((f, -p) for f, p in value.den.items())]:
            if self._is_backwards(factor):
                factor, content = -factor, content * (-1) ** (power % 2)
            powers[factor] = powers.get(factor, 0) + power
        differences = (f for f, power in powers.items() if abs(power) == 1 and self._is_difference(f))
        if content < 0 and (flip := next(differences, None)):
            content, powers[-flip] = -content, powers.pop(flip)
        parts = self._resummed(powers) + self._absorbed(powers) + self._lowered(powers)
        moving = self._varies(value.gens)
        for factor, power in powers.items():
            written = self.poly(factor)
            fixed = not self._varies(factor.gens) and self.eps not in factor.gens
            if moving and fixed and written_size(written) > 2 * LONG:
                written = self._name(written, [Frac(factor)])
            parts.append(raised(written, power))
        return merged_powers([rational(content), *parts])

    def relation(self, positive: Poly) -> sp.Basic:
        """p > 0, with the negative terms taken to the right."""
        if len(factors := positive.factor()[1]) > 1 and all(len(factor) > 1 for factor, _ in factors):
            return sp.Gt(self.fraction(Frac(positive)), 0, evaluate=False)
        left = Frac.sum(Frac(Poly.monomial(monomial, c)) for monomial, c in positive.terms() if c > 0)
        return sp.Gt(self.fraction(left), self.fraction(left - Frac(positive)), evaluate=False)

    def _is_difference(self, factor: Poly) -> bool:
        """Whether it reads as well with the opposite sign."""
        if factor in self.ring.sums or -factor in self.ring.sums:
            return False
        plus = sum(number > 0 for number in factor.raw.coeffs())
        radical = any(self.ring[g].expr.is_Pow for g in factor.gens)
        return len(factor) <= 4 and 0 < plus <= (len(factor) - 1 if radical else len(factor) / 2)

    def _is_backwards(self, factor: Poly) -> bool:
        """Whether most of the terms of lowest degree in eps and the variables are negative, as in x - K.

        A difference that the user wrote keeps its direction.
        """
        if len(factor) > 5 * FEW or all(number > 0 for number in factor.raw.coeffs()):
            return False
        if factor in self.ring.sums:
            return self.ring.sums[factor] < 0
        moving = {g for g in factor.gens if g == self.eps or self._varies([g])}
        terms = [
            ((sum(e for g, e in m if g == self.eps), sum(e for g, e in m if g in moving)), c) for m, c in factor.terms()
        ]
        lowest = min(rank for rank, _ in terms)
        return sum(1 if c < 0 else -1 for rank, c in terms if rank == lowest) > 0

    def _absorbed(self, powers: dict[Poly, int]) -> list[sp.Expr]:
        """Take parameters below the line into a sum above it where that is shorter: (K - x)/K is 1 - x/K."""
        parts = []
        for factor in [f for f, power in powers.items() if power == 1 and 1 < len(f) <= 3]:
            terms = [dict(monomial) for monomial, _ in factor.terms()]
            below = [g for g in factor.gens if powers.get(Poly.generator(g)) == -1 and not self._varies([g])]
            taken = [g for g in below if sum(t.get(g) == 1 for t in terms) >= sum(g not in t for t in terms)]
            if taken:
                for used in (factor, *map(Poly.generator, taken)):
                    del powers[used]
                divisor = self._monomial(tuple((g, 1) for g in taken))
                parts.append(sp.Add(*[term / divisor for term in self.ring.write_poly(factor).args]))
        return parts

    def _lowered(self, powers: dict[Poly, int]) -> list[sp.Expr]:
        """Write (x + x^h)/x as 1 + x^(h - 1), which is finite at x = 0."""
        parts = []
        for factor in [f for f, power in powers.items() if power == 1 and 1 < len(f) <= FEW]:
            raised = {g: base for g in factor.gens if (base := self.ring[g].expr.as_base_exp()[0]).is_Symbol}
            for base in by_name({base for g, base in raised.items() if base != self.ring[g].expr}):
                below = self.ring.convert(base).num
                if powers.get(below, 0) < 0 and all(base in map(raised.get, dict(m)) for m, _ in factor.terms()):
                    lower = base ** powers.pop(below)
                    del powers[factor]
                    parts.append(sp.Add(*[merged_powers([term, lower]) for term in self.ring.write_poly(factor).args]))
                    break
        return parts

    def _resummed(self, powers: dict[Poly, int]) -> list[sp.Expr]:
        """Write a function of eps so that its value at eps = 0 can be read off: (1 + eps*a)*y/(m + eps*b)."""
        short = [f for f in powers if self.eps in f.gens and 1 < len(f) <= FEW]
        leading = {f: Frac(f.coefficients(self.eps or 0)[0]) for f in short}
        if not short or not all(map(self._never_vanishes, leading.values())):
            return []
        exponents = {f: powers.pop(f) for f in short}
        at_zero = Frac.product(leading[f] ** power for f, power in exponents.items())
        at_zero = Frac.product([at_zero, *(Frac(f) ** power for f, power in powers.items())])
        powers.clear()
        scales = dict.fromkeys(short, ONE)
        if below := [f for f, power in exponents.items() if power == -1]:
            scales[below[0]] = Frac(at_zero.denominator())
            at_zero = Frac(at_zero.num)
        parts = [self.fraction(at_zero)]
        for f, power in exponents.items():
            series = [self._name_if_fixed(Frac(c) * scales[f] / leading[f]) for c in f.coefficients(self.eps or 0)]
            parts.append(sp.Add(*[self.ring[self.eps or 0].expr ** k * c for k, c in enumerate(series)]) ** power)
        return parts

    def _never_vanishes(self, value: Frac) -> bool:
        """Dividing by anything else would put 0/0 where the formula is finite."""
        symbols = all(self.ring[g].expr.is_Symbol for g in value.gens)
        return symbols and value.is_uniform and any(not self._varies(dict(m)) for m, _ in value.num.terms())

    def _name_if_fixed(self, value: Frac) -> sp.Expr:
        return self.fraction(value) if self._varies(value.gens) else self._name(self.fraction(value), [value])

    def spell_as(self, factor: Poly, name: sp.Expr) -> None:
        self._polys[factor] = name
        self._fractions.clear()

    def poly(self, value: Poly) -> sp.Expr:
        if value not in self._polys:
            self._polys[value] = self._poly(value)
        return self._polys[value]

    def _poly(self, value: Poly) -> sp.Expr:
        if len(value) <= 2:
            return self._expanded(value)
        moving = [g for g in value.gens if g == self.eps or self._varies([g])]
        grouped = None
        if 0 < len(moving) < len(value.gens) and len(value) <= (2 * FEW if len(value.gens) <= 10 else 50 * FEW):
            groups = value.collect(moving)
            if len(groups) <= FEW:
                parts = sorted(groups.items(), key=lambda pair: (_degree(pair[0]), pair[0]))
                grouped = sp.Add(*[multiplied([self._part(Frac(c)), self._monomial(m)]) for m, c in parts])
        elif not moving and len(value) <= 12 and len(value.gens) <= 12:
            grouped = self._horner(value)
        if grouped is not None and len(value) > FEW:
            return grouped
        expanded = self._expanded(value)
        return grouped if grouped is not None and written_size(grouped) < written_size(expanded) - 1 else expanded

    def _expanded(self, value: Poly) -> sp.Expr:
        written = self.ring.write_poly(value)
        if len(value) > FEW or not any(self.ring[g].expr.is_Pow for g in value.gens):
            return written
        return sp.Add(*[merged_powers([term]) for term in sp.Add.make_args(written)])

    def _part(self, value: Frac) -> sp.Expr:
        return self._name(self.coefficient([value]), [value])

    def _horner(self, value: Poly) -> sp.Expr | None:
        terms = list(value.terms())
        best = max(value.gens, key=lambda g: sum(g in dict(monomial) for monomial, _ in terms))
        rest = value.coefficients(best)[0]
        if len(value) - len(rest) < 2 or not len(rest):
            return None
        return self.fraction(Frac(value) - Frac(rest)) + self.fraction(Frac(rest))


def _shared_factors(terms: Sequence[sp.Expr]) -> set[sp.Expr]:
    return set.intersection(*(set(sp.Mul.make_args(term)) for term in terms)) if terms[1:] else set()


def _factored(form: sp.Expr) -> sp.Expr:
    shared = sp.Mul(*_shared_factors(terms := sp.Add.make_args(form)))
    return shared * sp.Add(*[term / shared for term in terms])


def _length(form: sp.Expr, sizes: Mapping[sp.Symbol, int] | None) -> int:
    """A symbol in every term counts once, so that taking it out is no reason to give up the user's terms."""
    terms = sp.Add.make_args(form)
    repeated = sum(factor.is_Symbol and factor not in (sizes or ()) for factor in _shared_factors(terms))
    return written_size(form, sizes) - repeated * (len(terms) - 1)


def _degree(monomial: Monomial) -> int:
    return sum(power for _, power in monomial)


def _without(monomial: Monomial, common: Monomial) -> Monomial:
    shared = dict(common)
    return tuple((g, power - shared.get(g, 0)) for g, power in monomial if power > shared.get(g, 0))
