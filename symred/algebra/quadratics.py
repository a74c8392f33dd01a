"""The two roots of a quadratic, in the radicals that a person would write."""

from collections.abc import Collection

import sympy as sp
from flint import fmpq

from symred.algebra.expressions import symbols_of, transform, written_size
from symred.algebra.forms import Forms
from symred.algebra.fraction import ZERO, Frac
from symred.algebra.poly import Poly
from symred.algebra.ring import Ring, compose
from symred.algebra.signs import Signs
from symred.algebra.writing import rational

LONG = 60  # terms of a quadratic, past which its coefficients get names


def quadratic_roots(signs: Signs, equation: Frac, unknown: sp.Symbol) -> list[Frac]:
    ring = signs.ring
    c, b, a = map(Frac, equation.num.coefficients(ring.index(unknown)))
    leading, constant = signs.sign(a), signs.sign(c)
    if (leading or -(constant or 0)) == -1:
        a, b, c = -a, -b, -c
    if len(equation.num) > LONG:  # the discriminant would be its square
        a, b, c = (_named(ring, value) for value in (a, b, c))
    linear = _named(ring, b)  # it stands twice in the formula
    whole = _of_ratio(ring, a, c) if leading and not b else None
    radical = _square_root(signs, a, b, c, linear) if whole is None else whole * a.scaled(2)
    roots = [ring.roots([equation], [unknown])[0] for _ in range(2)]
    for root, side in zip(roots, (-1, 1), strict=True):
        # Where a may vanish and c cannot, the form with c above the line stays finite on the root that survives.
        turned = not leading and constant
        value = (
            c.scaled(2) / (radical.scaled(-side) - linear) if turned else (radical.scaled(side) - linear) / a.scaled(2)
        )
        ring[root.num.gens[0]].radical = value
    return roots


def _named(ring: Ring, value: Frac) -> Frac:
    if len(value.num) <= 3:
        return value
    side = value.num.prevailing_sign
    return ring.name([value.scaled(side)], "B").scaled(side)


def _of_ratio(ring: Ring, a: Frac, c: Frac) -> Frac | None:
    """sqrt(k1*x/k2), where the general formula would give sqrt(k1*k2*x)/k2."""
    ratio = -c / a
    simple = all(power == 1 for _, power in [*ratio.num.factor()[1], *ratio.den.items()])
    spelling = Forms(ring, (), naming=False).fraction(ratio)
    plain = ratio.den and simple and abs(ratio.num.leading) == 1 and sp.sqrt(spelling).is_Pow
    return ring.radical(ratio, 2, spelling) if plain else None


def _square_root(signs: Signs, a: Frac, b: Frac, c: Frac, linear: Frac) -> Frac:
    """A square root of the discriminant, with square factors taken outside. `linear` is b as it is written."""
    ring = signs.ring
    discriminant = b * b - (a * c).scaled(4)
    content, factors = discriminant.num.factor()
    whole = _outside_root(abs(rational(content)))
    outside = Frac.product(Frac(factor) ** (power // 2) for factor, power in factors).scaled(fmpq(whole.p, whole.q))
    inside, forms = discriminant / outside**2, Forms(ring, (), naming=False)
    spellings = [forms.fraction(inside)]
    backwards = spellings[0].could_extract_minus_sign()
    if b and not (half := linear / outside).den and (len(half.num) > 1 or linear != b or backwards):
        square = ring.write(half if half.num.leading > 0 else -half) ** 2
        spellings.insert(0, square + forms.fraction(inside - (b / outside) ** 2))
    usable = [spelling for spelling in spellings if sp.sqrt(spelling).is_Pow]
    return outside * ring.radical(inside, 2, min(usable, key=written_size, default=None))


def _outside_root(number: sp.Rational) -> sp.Rational:
    """The rational factor to take out of its square root."""
    try:
        return sp.sqrt(number).as_coeff_Mul()[0]
    except ValueError:  # SymPy 1.14 fails on a product of two large, close numbers, but not with a further square in it
        return sp.Rational(1, 65537 * number.q)


def rationalised(ring: Ring, value: Frac) -> Frac:
    """With no quadratic root below the line: a factor is multiplied by its value at the other root."""
    for factor, power in list(value.den.items()):
        for g in [g for g in factor.gens if ring[g].radical is not None][-1:]:
            _, b, a = map(Frac, (ring[g].relation or ZERO).num.coefficients(g))
            product = Frac(factor) * compose(Frac(factor), {g: -b / a - Frac(Poly.generator(g))})
            if norm := ring.reduce(product):
                value = value * (product / norm) ** power
    return ring.reduce(value)


class Radicals:
    """Writes each root of an unknown as a further unknown, with a polynomial equation. Once closed it adds no more."""

    def __init__(self, unknowns: Collection[sp.Symbol]) -> None:
        self._unknowns, self.is_closed = set(unknowns), False
        self._named: dict[tuple[sp.Expr, int], sp.Symbol] = {}

    def __call__(self, formula: sp.Expr) -> sp.Expr:
        return transform(self._rule)(formula)

    def _rule(self, node: sp.Basic) -> sp.Basic:
        if not (
            node.is_Pow and node.exp.is_Rational and 1 < node.exp.q <= 4 and symbols_of(node.base) & self._unknowns
        ):
            return node
        if (key := (node.base, node.exp.q)) not in self._named and not self.is_closed:
            self._named[key] = sp.Symbol(f"#radical{len(self._named)}")
            self._unknowns.add(self._named[key])
        return self._named[key] ** node.exp.p if key in self._named else node

    @property
    def equations(self) -> dict[sp.Symbol, sp.Expr]:
        return {name: name**degree - base for (base, degree), name in self._named.items()}
