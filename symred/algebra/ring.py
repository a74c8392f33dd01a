"""The generators of the exact kernel, and the way between SymPy expressions and rational functions.

Whatever is not a sum, a product or an integer power is a generator: a symbol, a call such as `exp(x)`,
`x^h` or `K(P)`, a name for a sum of fractions, or a root of equations.
"""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp
from flint import fmpq

from symred.algebra import poly
from symred.algebra.expressions import (
    as_call,
    by_name,
    children,
    differentiate,
    rebuild,
    substitute,
    symbols_of,
    written_size,
)
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.linear import Elimination
from symred.algebra.poly import Poly
from symred.algebra.remainders import leaves_remainder, remainder
from symred.algebra.residues import PRIME, Residues
from symred.algebra.writing import multiplied, raised, rational, write_poly

FINEST_ROOT = 12  # x^2.371 is x^2 times a generator, and not the 2371st power of one
NARROW = 10  # generators, up to which products of sums merge and stay manageable
LONG_FACTOR = 12  # terms
MULTIPLE = 10**6  # the largest whole ratio of two exponents that is recognised
LONG_SUM = 1000  # terms, in many generators
LONG_ARGUMENT = 200  # symbols; a longer argument gets a name, or nested calls would multiply their lengths
MANY_DENOMINATORS = 6  # a common denominator of n sums has 2^n terms


@dataclass
class Generator:
    expr: sp.Expr
    depends: frozenset[sp.Symbol]
    label: str = ""  # what a name or a root would like to be called
    terms: tuple[Frac, ...] = ()  # a name stands for their sum
    relation: Frac | None = None  # vanishes, for a root or a radical
    partners: tuple[int, ...] = ()  # the roots that are defined together with this one
    radical: Frac | None = None  # a quadratic root, written with a square root
    positive: bool = False  # known from its construction
    spelling: sp.Expr | None = None  # how a name's formula is written, if that is settled
    given: sp.Symbol | None = None  # the user's own symbol for a name
    optional: bool = False  # a name that is shown only if it shortens the result
    sealed: bool = False  # a name that results are wanted in, so that `expand` leaves it
    derivatives: dict[sp.Symbol, Frac] = field(default_factory=dict)

    @property
    def is_implicit(self) -> bool:
        return bool(self.partners) and self.radical is None

    @property
    def is_open(self) -> bool:
        return bool(self.terms) and not self.sealed


class Ring:
    def __init__(self) -> None:
        self.generators: list[Generator] = []
        self._index: dict[sp.Expr, int] = {}
        self._converted: dict[sp.Expr, Frac] = {}
        self._names: dict[tuple[Frac, ...], Frac] = {}
        self._calls: dict[Hashable, Frac] = {}
        self._powers: dict[int, list[tuple[int, Frac]]] = {}
        self.sums: dict[Poly, int] = {}  # primitive polynomials, with the sign in which they were first written
        self.is_positive: Callable[[Poly], bool] = lambda factor: False  # for whoever knows the signs to set
        self._systems: dict[tuple[int, ...], Elimination[sp.Symbol]] = {}
        self._residues = Residues(lambda g: self[g].terms, self.ancestry)

    def __getitem__(self, index: int) -> Generator:
        return self.generators[index]

    def index(self, symbol: sp.Symbol) -> int:
        return self.convert(symbol).num.gens[0]

    def generator(self, symbol: sp.Symbol) -> Generator:
        return self[self.index(symbol)]

    def formula(self, symbol: sp.Symbol) -> sp.Expr:
        """What a name stands for."""
        name = self.generator(symbol)
        assert name.terms, "only a name has a formula"
        return sp.Add(*map(self.write, name.terms)) if name.spelling is None else name.spelling

    def residue(self, value: Frac) -> int:
        """A fingerprint: values that are equal once their names are written out have the same."""
        return self._residues.of_fraction(value)

    def depends(self, value: Frac) -> frozenset[sp.Symbol]:
        return frozenset().union(*(self[g].depends for g in value.gens))

    def involving(self, value: Frac, symbols: Collection[sp.Symbol]) -> set[int]:
        """The generators of `value` that depend on any of the symbols."""
        return {g for g in value.gens if not self[g].depends.isdisjoint(symbols)}

    def _add(self, generator: Generator) -> Frac:
        if generator.expr not in self._index:
            self._index[generator.expr] = len(self.generators)
            self.generators.append(generator)
        return Frac(Poly.generator(self._index[generator.expr]))

    def _placeholder(self) -> sp.Symbol:
        return sp.Symbol(f"#{len(self.generators)}")

    def name(self, terms: Sequence[Frac], label: str = "", positive: bool = False, unique: bool = False) -> Frac:
        """A generator that stands for the sum of the terms. Equal sums share one, unless it is `unique`."""
        key = tuple(terms)
        name = None if unique else self._names.get(key)
        if name is None:
            name = self._add(Generator(self._placeholder(), frozenset().union(*map(self.depends, key)), terms=key))
            if not unique:
                self._names[key] = name
        generator = self[name.num.gens[0]]
        generator.label = generator.label or label
        generator.positive |= positive
        return name

    def spelled(self, terms: Sequence[Frac], spelling: sp.Expr | None, label: str = "", optional: bool = False) -> Frac:
        """A new name for a sum, with the way to write it if that is known."""
        name = self.name(terms, label, unique=True)
        generator = self[name.num.gens[0]]
        generator.spelling, generator.optional = spelling, optional
        return name

    def define(self, symbol: sp.Symbol, formula: sp.Expr) -> None:
        """Make a symbol that is not yet in use a sealed name."""
        if terms := tuple(filter(None, map(self.convert, sp.Add.make_args(formula)))):
            self._add(Generator(symbol, frozenset().union(*map(self.depends, terms)), terms=terms, sealed=True))
        else:
            self._converted[symbol] = ZERO

    def roots(self, equations: Sequence[Frac], unknowns: Sequence[sp.Symbol]) -> list[Frac]:
        """Generators that stand for a simple root of the equations."""
        depends = frozenset().union(*map(self.depends, equations)) - set(unknowns)
        partners = tuple(range(len(self.generators), len(self.generators) + len(unknowns)))
        depends |= {sp.Symbol(f"#{index}") for index in partners}
        roots = [self._add(Generator(self._placeholder(), depends, u.name, partners=partners)) for u in unknowns]
        for index, equation in zip(partners, equations, strict=True):
            self[index].relation = self.substitute(equation, dict(zip(unknowns, roots, strict=True)))
        return roots

    # From and to SymPy

    def convert(self, expr: sp.Expr) -> Frac:
        if expr not in self._converted:
            self._converted[expr] = self._convert(expr)
        return self._converted[expr]

    def _convert(self, expr: sp.Expr) -> Frac:
        if expr.is_Rational:
            return Frac.number(fmpq(expr.p, expr.q))
        if expr.is_Symbol:
            return self._add(Generator(expr, frozenset((expr,))))
        if expr in (sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise ZeroDivisionError
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul:
            return Frac.product(map(self.convert, expr.args))
        if expr.is_Pow and expr.exp.is_Integer:
            return self.convert(expr.base) ** int(expr.exp)
        if expr.is_Pow or isinstance(expr, sp.exp):
            return self._power(*expr.as_base_exp())
        plain = rebuild(expr, [self._argument(arg) for arg in children(expr)])
        return self._call(plain) if plain.func == expr.func else self.convert(plain)

    def _sum(self, expr: sp.Add) -> Frac:
        value = self.add([self.convert(arg) for arg in expr.args])
        if len(value.num) == 2:
            content, primitive = value.num.primitive()
            self.sums.setdefault(primitive, 1 if content > 0 else -1)
        return value

    def _argument(self, arg: sp.Basic) -> sp.Basic:
        """As it is written or as the kernel writes it, whichever is shorter."""
        if not isinstance(arg, sp.Expr) or arg.is_Atom:
            return arg
        value = self.convert(arg)
        if len(value.num) <= written_size(arg):
            arg = min(arg, self.write(value), key=written_size)
        return arg if written_size(arg) <= LONG_ARGUMENT else self.write(self.name([value]))

    def _call(self, expr: sp.Expr) -> Frac:
        """Calls with equal arguments share a generator, which keeps the spelling that came first."""
        key = self._fingerprint(expr)
        if key not in self._calls:
            depends = frozenset().union(*(self.generator(s).depends for s in by_name(symbols_of(expr))))
            self._calls[key] = self._add(Generator(expr, depends))
        return self._calls[key]

    def _fingerprint(self, node: sp.Basic) -> Hashable:
        parts = [
            self.residue(self.convert(arg)) if isinstance(arg, sp.Expr) else self._fingerprint(arg)
            for arg in children(node)
        ]
        call = as_call(node)
        return (call[:2] if call else node.func, *parts) if parts else node

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Frac:
        """Powers of one base share a generator where their exponents allow, so that they can cancel."""
        base, exponent = self._argument(base), self._argument(exponent)
        value, power = self.convert(base), self.convert(exponent)
        if not self.residue(value):
            if exponent.could_extract_minus_sign() or exponent.as_coeff_Add()[0] < 0:
                raise ZeroDivisionError
            return ZERO
        if power.is_number and base != sp.E:
            return self._numeric_power(base, power.num.leading)
        whole, rest = exponent.as_coeff_Add()
        if whole.is_Integer and whole != 0 and base != sp.E:
            return value ** int(whole) * self._power(base, rest)
        residue, known = self.residue(power), self._powers.setdefault(self.residue(value), [])
        if not residue:
            return ONE
        for reciprocal, generator in known:
            if abs(ratio := (residue * reciprocal + MULTIPLE) % PRIME - MULTIPLE) <= MULTIPLE:
                return generator**ratio
        written = base**exponent
        if not (written.is_Pow or isinstance(written, sp.exp)):
            return self.convert(written)
        known.append((pow(residue, -1, PRIME), self._call(written)))
        return known[-1][1]

    def _numeric_power(self, base: sp.Expr, exponent: fmpq) -> Frac:
        value, degree = self.convert(base), int(exponent.q)
        if degree > FINEST_ROOT:
            whole = int(exponent.floor())
            factors = sp.Mul.make_args(sp.Pow(base, rational(exponent) - whole))
            return value**whole * Frac.product(
                self._call(f) if f.is_Pow and not f.exp.is_Integer else self.convert(f) for f in factors
            )
        factors = [*value.num.factor()[1], *((factor, -power) for factor, power in value.den.items())]
        outside = Frac.product(
            Frac(factor) ** int(power / degree)
            for factor, power in factors
            if abs(power) >= degree and self.is_positive(factor)
        )
        root = self.radical(value / outside**degree, degree, base if outside == ONE else None)
        return (outside * root) ** int(exponent.p)

    def radical(self, value: Frac, degree: int = 2, spelling: sp.Expr | None = None) -> Frac:
        if degree == 1:
            return value
        written = (self.write(value) if spelling is None else spelling) ** sp.Rational(1, degree)
        if not (written.is_Pow and written.exp == sp.Rational(1, degree)):
            return self._call(written) if written.is_Pow else self.convert(written)
        root = self._call(written)
        generator = self[root.num.gens[0]]
        generator.relation = generator.relation or root**degree - value
        return root

    def write(self, value: Frac) -> sp.Expr:
        """A plain SymPy form. Equal fractions give equal expressions."""
        if not value.den and len(value.num) > 1:
            return self.write_poly(value.num)
        content, factors = value.num.factor(size=0)
        powers = [*factors, *((factor, -power) for factor, power in value.den.items())]
        return multiplied([rational(content), *[raised(self.write_poly(factor), power) for factor, power in powers]])

    def without_names(self, expr: sp.Expr) -> sp.Expr:
        """With every name written out in place, also inside calls. Nothing is cancelled."""
        named = {s: self[self._index[s]] for s in symbols_of(expr) if s in self._index}
        bodies = {s: sp.Add(*map(self.write, name.terms)) for s, name in named.items() if name.is_open}
        return substitute(expr, {s: self.without_names(body) for s, body in bodies.items()}) if bodies else expr

    def write_poly(self, value: Poly) -> sp.Expr:
        if len(value.gens) == 1 and value == Poly.generator(value.gens[0]):
            return self[value.gens[0]].expr
        return write_poly(value, lambda g: self[g].expr)

    # Arithmetic that needs to know the generators

    def add(self, terms: Sequence[Frac]) -> Frac:
        """The sum. If the denominators are many or long, their reciprocals get names and are not multiplied out."""
        if not _has_long_denominator(terms):
            return Frac.sum(terms)
        return Frac.sum(
            Frac.product([Frac(term.num), *(self._reciprocal(f) ** p for f, p in term.den.items())]) for term in terms
        )

    def _abbreviated(self, value: Frac) -> Frac:
        """Name the numerator if it is long and in many generators, since products would multiply it."""
        if len(value.num) <= LONG_FACTOR or len(value.gens) <= NARROW:
            return value
        return self.name([Frac(value.num)]) * Frac(poly.ONE, value.den)

    def _reciprocal(self, factor: Poly) -> Frac:
        inverse = Frac(poly.ONE, {factor: 1})
        return inverse if len(factor) == 1 else self.name([inverse])

    def derivative(self, value: Frac, symbol: sp.Symbol) -> Frac:
        moving = sorted(g for g in value.gens if symbol in self[g].depends)
        return Frac.sum(value.partial(g) * self._rate(g, symbol) for g in moving)

    def _rate(self, index: int, symbol: sp.Symbol) -> Frac:
        generator = self[index]
        if generator.expr == symbol:
            return ONE

        def pending(g: int) -> bool:  # a root's relation can hold names that hold the root, so the search stops there
            return symbol in self[g].depends and symbol not in self[g].derivatives and not self[g].partners

        for g in self.ancestry([index], pending):
            if self[g].terms:  # in order of creation, so that long chains of names need no recursion
                self[g].derivatives[symbol] = self._short([self.derivative(term, symbol) for term in self[g].terms])
        if symbol not in generator.derivatives:
            if generator.partners:
                self._differentiate_roots(generator.partners, symbol)
            else:
                generator.derivatives[symbol] = self._differentiate_call(generator.expr, symbol)
        return generator.derivatives[symbol]

    def _differentiate_call(self, expr: sp.Expr, symbol: sp.Symbol) -> Frac:
        moving = [s for s in by_name(symbols_of(expr)) if symbol in self.generator(s).depends]
        partials = [self.convert(differentiate(expr, {s: sp.S.One})) for s in moving]
        return Frac.sum(p * self._rate(self.index(s), symbol) for p, s in zip(partials, moving, strict=True))

    def _differentiate_roots(self, partners: tuple[int, ...], symbol: sp.Symbol) -> None:
        """Implicit differentiation, on a copy of the relations in which the roots are plain symbols."""
        free = {self[g].expr: self.convert(sp.Symbol(f"{self[g].expr}?")) for g in partners}
        back = {self[x.num.gens[0]].expr: self.convert(root) for root, x in free.items()}
        relations = [self.substitute(self[g].relation or ZERO, free) for g in partners]

        def partial(relation: Frac, x: sp.Symbol) -> Frac:
            return self._abbreviated(self.substitute(self.derivative(relation, x), back))

        if partners not in self._systems:
            rows = [{x: partial(r, x) for x in back} for r in relations]
            total = self.add if len(partners) <= 2 else self._short
            self._systems[partners] = Elimination(rows, total, self.is_zero, list(back))
        if self._systems[partners].rank < len(partners):
            raise ZeroDivisionError
        solution = self._systems[partners].solve([-partial(r, symbol) for r in relations])
        for g, x in zip(partners, back, strict=True):
            self[g].derivatives[symbol] = self._abbreviated(solution[x])

    def _short(self, terms: Sequence[Frac]) -> Frac:
        """The sum if it is one short term, and otherwise a name for it."""
        terms = [term for term in terms if term]
        return Frac.sum(terms) if len(terms) <= 1 and all(term.size <= 4 for term in terms) else self.name(terms)

    def ancestry(self, gens: Iterable[int], wanted: Callable[[int], object] | None = None) -> list[int]:
        """The generators and all that they are defined by, oldest first, as far as `wanted` accepts them."""
        found: set[int] = set()
        stack = list(gens)
        while stack:
            g = stack.pop()
            if g not in found and (wanted is None or wanted(g)):
                found.add(g)
                stack.extend(self.parents(g))
        return sorted(found)

    def parents(self, index: int) -> set[int]:
        generator = self[index]
        if not generator.expr.is_Symbol:
            return {self.index(s) for s in symbols_of(generator.expr)}
        parts = [*generator.terms, generator.radical or generator.relation or ZERO]
        return set(generator.partners).union(*(part.gens for part in parts))

    def substitute(self, value: Frac, values: Mapping[sp.Symbol, Frac]) -> Frac:
        """Replace symbols, also inside calls and names. Raises ZeroDivisionError at a pole."""
        images: dict[int, Frac] = {}

        def moves(g: int) -> bool:
            return self[g].expr in values if self[g].partners else any(s in values for s in self[g].depends)

        for g in self.ancestry(value.gens, moves):
            generator = self[g]
            if generator.expr in values:
                images[g] = values[generator.expr]
            elif images and not self.parents(g).isdisjoint(images):
                images[g] = self._moved(generator, images)
        return compose(value, images)

    def _moved(self, generator: Generator, images: Mapping[int, Frac]) -> Frac:
        if generator.terms:
            terms = [image for term in generator.terms if (image := compose(term, images))]
            return self.name(terms, generator.label, generator.positive) if terms else ZERO
        moved = [s for s in symbols_of(generator.expr) if self.index(s) in images]
        return self.convert(substitute(generator.expr, {s: self.write(images[self.index(s)]) for s in moved}))

    def expand(self, value: Frac, radicals: bool = False) -> Frac:
        """Write out the names that are not inside a call, and on request the quadratic roots too."""
        images: dict[int, Frac] = {}
        wanted = self.ancestry(value.gens, lambda g: self[g].is_open or (radicals and self[g].radical))
        for g in wanted:
            parts = self[g].terms or (self[g].radical or ZERO,)
            images[g] = Frac.sum(compose(part, images) for part in parts)
        return compose(value, images)

    def reduce(self, value: Frac) -> Frac:
        """The same value, with the numerator's degree in each root below that of the root's relation.

        Roots that are defined together are left alone: their relations are no basis to reduce by.
        """
        top, ceiling = Frac(value.num), len(self.generators)
        while related := [g for g in top.num.gens if g < ceiling and self[g].relation and not self[g].partners[1:]]:
            ceiling = max(related)
            relation = (self[ceiling].relation or ZERO).num
            hidden = any(self[g].terms and g > ceiling for g in relation.gens)  # the root is in its coefficients too
            if not hidden or top.num.quotient(relation) is not None:
                top = Frac(poly.ONE, top.den) * remainder(top.num, relation, ceiling)
        return top * Frac(poly.ONE, value.den)

    def is_zero(self, value: Frac) -> bool:
        """Test for 0. This is exact but for names, which are evaluated modulo a 127-bit prime and not written out."""
        names = [self[g] for g in value.num.gens if self[g].terms]
        if len(value.num) <= 1 and all(len(name.terms) == 1 and self._is_plain(name.terms[0]) for name in names):
            return not value
        if len(value.num) > 50 and self._is_plainly_not_zero(value.num):
            return False
        forms = [value.num, *([self.reduce(value).num] if any(self[g].relation for g in value.num.gens) else [])]
        return not len(forms[-1]) or any(any(self[g].terms for g in f.gens) and not self._residues(f) for f in forms)

    def _is_plainly_not_zero(self, value: Poly) -> bool:
        """With one root and no names, numbers for the other generators spare a long division."""
        root = max((g for g in value.gens if self[g].relation), default=None)
        if root is None or self[root].partners[1:]:
            return False
        relation = (self[root].relation or ZERO).num
        others = {*value.gens, *relation.gens} - {root}
        return not any(self[g].relation or self[g].terms for g in others) and leaves_remainder(value, relation, root)

    def _is_plain(self, value: Frac) -> bool:
        return bool(value) and not any(self[g].terms for g in value.num.gens)


def compose(value: Frac, images: Mapping[int, Frac]) -> Frac:
    """Replace generators by fractions, all at once."""
    if not any(g in images for g in value.gens):
        return value
    kept = {f: p for f, p in value.den.items() if not any(g in images for g in f.gens)}
    below = [_compose(f, images) ** -p for f, p in value.den.items() if f not in kept]
    return Frac.product([_compose(value.num, images), Frac(poly.ONE, kept), *below])


def _compose(value: Poly, images: Mapping[int, Frac]) -> Frac:
    groups = value.collect(images)
    powers = {pair: images[pair[0]] ** pair[1] for pair in {p for monomial in groups for p in monomial}}
    return Frac.sum(Frac.product([Frac(rest), *(powers[p] for p in key)]) for key, rest in groups.items())


def _has_long_denominator(terms: Sequence[Frac]) -> bool:
    """Whether the common denominator has too many factors, or too long ones, to be multiplied out."""
    factors = {f for term in terms for f in term.den if len(f) > 1}
    if len(factors) > MANY_DENOMINATORS:
        return True
    if len(factors) <= 1 or len({g for f in factors for g in f.gens}) <= NARROW:
        return False
    return sum(math.prod(len(f) for f in factors if f not in term.den) * len(term.num) for term in terms) > LONG_SUM
