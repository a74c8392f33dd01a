"""The exact kernel against SymPy, on seeded random input."""

import random

import pytest
import sympy as sp
from formulas import same, value

from symred.algebra.expressions import Call, differentiate, substitute, written_size
from symred.algebra.forms import Forms
from symred.algebra.fraction import ONE, ZERO, Frac
from symred.algebra.graph import components
from symred.algebra.linear import Elimination, characteristic
from symred.algebra.poly import WIDE, Poly
from symred.algebra.ring import Ring
from symred.algebra.series import Expansion
from symred.algebra.signs import Signs
from symred.algebra.steps import StepExpansion, Steps
from symred.algebra.systems import Solver
from symred.algebra.writing import multiplied, raised

x, y, a, b, eps = sp.symbols("x y a b eps")
K = sp.Function("K")
SEEDS = range(25)


def polynomial(source, symbols=(x, y, a, b), terms=3):
    def number():
        return sp.Rational(source.choice([-3, -2, -1, 1, 1, 2, 5]), source.choice([1, 1, 2, 3]))

    return sp.Add(*[number() * sp.Mul(*source.choices(symbols, k=source.randint(0, 3))) for _ in range(terms)])


def fraction(source):
    return polynomial(source) / (source.choice([1 + x, a + y, b, (1 + x) ** 2]) * source.choice([1, x + b]))


def expression(source):
    inner = source.choice([x, a * x, 1 + x * y, x / (a + y)])
    call = source.choice([sp.exp(-inner), sp.log(1 + inner), inner**a, sp.sqrt(1 + inner), K(inner), sp.sin(inner)])
    return fraction(source) + call * fraction(source)


@pytest.mark.parametrize("seed", SEEDS)
def test_arithmetic_is_exact_and_in_lowest_terms(seed):
    source, ring = random.Random(seed), Ring()
    p, q, r = (fraction(source) for _ in range(3))
    expr = (p + q) * r - p / (q or 1)
    got = ring.convert(expr)
    top, bottom = ring.write_poly(got.num), ring.write_poly(got.denominator())
    expected_top, expected_bottom = sp.fraction(sp.cancel(expr))
    assert sp.expand(top * expected_bottom - bottom * expected_top) == 0
    assert sp.gcd(top, bottom).is_number


@pytest.mark.parametrize("seed", SEEDS)
def test_the_fast_writer_builds_sympys_own_canonical_form(seed):
    expr, ring = polynomial(random.Random(seed), terms=30), Ring()
    assert ring.write_poly(ring.convert(expr).num) == expr


@pytest.mark.parametrize("seed", SEEDS)
def test_fast_products_are_sympys_own(seed):
    source = random.Random(seed)
    bases = [x, y, b, x + 1, y - b, sp.exp(x), sp.sqrt(y), 2 * x * b, sp.Rational(-2, 3), sp.S.One]
    for _ in range(50):
        powers = [(source.choice(bases), source.randint(-2, 3)) for _ in range(source.randint(0, 4))]
        assert [raised(*pair) for pair in powers] == [base**n for base, n in powers]
        assert multiplied([base**n for base, n in powers]) == sp.Mul(*[base**n for base, n in powers])


@pytest.mark.parametrize("seed", SEEDS)
def test_derivative_and_substitution(seed):
    source, ring = random.Random(seed), Ring()
    expr, image = expression(source), (1 + y) / b
    assert same(ring.write(ring.derivative(ring.convert(expr), x)), expr.diff(x))
    assert same(differentiate(expr, {x: sp.S.One}), expr.diff(x))
    assert same(ring.write(ring.substitute(ring.convert(expr), {x: ring.convert(image)})), expr.subs(x, image))


@pytest.mark.parametrize("seed", SEEDS)
def test_every_written_form_keeps_the_value(seed):
    source, ring = random.Random(seed), Ring()
    terms = [expression(source) * source.choice([1, 1 + eps * a, 1 / (b + eps * x)]) for _ in range(seed % 3 + 1)]
    forms = Forms(ring, [x, y], eps)
    written = forms.sum([ring.convert(term) for term in terms])
    while names := [symbol for symbol in written.free_symbols if symbol.name.startswith("#")]:
        written = substitute(written, {name: ring.formula(name) for name in names})
    assert same(written, sp.Add(*terms))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("in_steps", [False, True])
def test_series_coefficients(seed, in_steps):
    source, ring = random.Random(seed), Ring()
    expr, path = expression(source), [a, y, b]
    inputs = {x: {(k,): ring.convert(c) for k, c in enumerate(path)}, eps: {(0,): ZERO, (1,): ONE}}
    expansion = StepExpansion(Steps(ring), inputs, {}) if in_steps else Expansion(ring, inputs, Frac.sum)
    along = expr.replace(K, sp.Lambda(x, 1 / (2 + x**2))).subs(x, a + eps * y + eps**2 * b)
    got = ring.without_names(ring.write(expansion(expr, (2,))))
    got = got.replace(K, sp.Lambda(sp.Symbol("u"), 1 / (2 + sp.Symbol("u") ** 2))).doit()
    assert same(got, along.diff(eps, 2).subs(eps, 0) / 2)


@pytest.mark.parametrize("seed", range(8))
def test_linear_algebra(seed):
    source, ring = random.Random(seed), Ring()
    matrix = sp.Matrix(3, 3, lambda i, j: polynomial(source, (a, b), 2) + 7 * (i == j))
    right = sp.Matrix([1, a, b])
    entries = [[ring.convert(e) for e in row] for row in matrix.tolist()]
    solution = Elimination([dict(enumerate(row)) for row in entries]).solve([ring.convert(e) for e in right])
    product = matrix * sp.Matrix([ring.write(solution[j]) for j in range(3)])
    assert all(same(got, wanted) for got, wanted in zip(product, right, strict=True))
    assert [sp.expand(ring.write(c)) for c in characteristic(entries)] == [
        sp.expand(c) for c in matrix.charpoly().all_coeffs()
    ]


@pytest.mark.parametrize("seed", range(60))
def test_a_proved_sign_holds_at_every_sampled_point(seed):
    source, ring = random.Random(seed), Ring()
    fact = source.choice([a - b, 1 - a, a * x - b, 1 - a - b])
    weight = source.choice([1, x, y + a, sp.sqrt(1 + x)])
    true = sp.expand(weight * fact + source.choice([0, a * y, (x - y) ** 2 + x * y]))
    signs = Signs(ring, ()).assuming([ring.convert(fact)])
    points = [k for k in range(400) if value(fact.subs({a: a / 2, b: b / 3}), k).real > 0][:12]
    assert points
    for expr in (true, -true, true + polynomial(source, terms=1)):
        sign = signs.sign(ring.convert(expr))
        assert sign is None or all(sign * value(expr.subs({a: a / 2, b: b / 3}), k).real >= 0 for k in points)


@pytest.mark.parametrize(
    ("expr", "facts", "sign"),
    [
        (a * x - b * x + 1, [a - b], 1),
        (2 - a - b, [1 - a, 1 - b], 1),
        (x**2 - x * y + y**2, [], 1),
        (a + b - sp.sqrt((a + b) ** 2 + x), [], -1),
        (2 + sp.sin(x), [], 1),
        (1 - sp.exp(-x), [], 1),
        (1 + sp.sin(x), [], None),
        (a - b, [], None),
        (a - 2 * b, [a - b], None),
        (K(x).diff(x), [], None),
    ],
)
def test_what_is_and_is_not_proved(expr, facts, sign):
    ring = Ring()
    assert Signs(ring, ()).assuming(map(ring.convert, facts)).sign(ring.convert(expr)) == sign


def test_systems_agree_with_sympy_and_drop_roots_at_poles():
    ring = Ring()
    equations = [x * (a - x - y), y * (x - b) / (x + y)]
    found = Solver(Signs(ring, ())).solve([ring.convert(e) for e in equations], [x, y])
    assert {(ring.write(s[x]), ring.write(s[y])) for s in found} == {(a, 0), (b, a - b)}


def test_a_zero_behind_names_is_found():
    ring = Ring()
    shares = [ring.name([ring.convert(share)]) for share in (a / (a + b), b / (a + b))]
    assert ring.is_zero(shares[0] + shares[1] - ring.convert(sp.S.One))
    assert not ring.is_zero(shares[0] - shares[1])


def test_derivatives_of_functions_can_be_moved():
    U = sp.Function("U")
    moved = substitute(Call(U, (1, 1), (x, y)).expr(), {x: y, y: y})
    assert moved.replace(U, sp.Lambda((a, b), a**2 * b**3)).doit() == 6 * y**3


def test_components_come_in_order_of_need():
    assert components({1: [2], 2: [3, 4], 3: [2], 4: [], 5: [5, 1]}) == [[4], [2, 3], [1], [5]]
    assert len(components({i: [i + 1] for i in range(5000)})) == 5000


def test_written_size():
    assert written_size(a * x**2 - 3 * y / (1 + x)) == 6
    assert written_size(a * x + a, {a: 10}) == 21


def test_powers_of_numbers():
    ring = Ring()
    for expr in (sp.exp(sp.Rational(-7, 9)) + sp.E, sp.sqrt(8) * 3**a, (2 * x) ** sp.Rational(2, 3), sp.pi**2):
        assert same(ring.write(ring.convert(expr)), expr)


@pytest.mark.parametrize("extra", [0, 1])
def test_a_long_multiple_of_a_root_s_relation_is_zero_and_nothing_near_it_is(extra):
    a, b, c, x = sp.symbols("a b c x")
    ring, relation = Ring(), a * x**3 + b * x - c
    (root,) = ring.roots([ring.convert(relation)], [x])
    value = ring.substitute(ring.convert(relation * (a + b + c + x) ** 4 + extra * a * x), {x: root})
    assert len(value.num) > 50
    assert ring.is_zero(value) == (not extra)


def test_a_wide_polynomial_gains_and_loses_generators():
    terms = {((g, 1 + g % 3), (g + 2, 1)): g - 7 for g in range(0, 2 * WIDE + 2, 2)} | {(): 5}
    wide, other = Poly.sum([Poly.monomial(*term) for term in terms.items()]), Poly.generator(11)
    both = Poly.sum([wide, other])
    assert dict(both.terms()) == terms | {((11, 1),): 1}
    assert Poly.sum([both, -other]) == wide
