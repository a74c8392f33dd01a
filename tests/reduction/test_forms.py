"""Results in the user's own terms, and short."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from formulas import formula, same
from support import ROOT

import symred as sr

# Symbols and numbers in the four steps of the method written plainly, with no simplification.
IN_STEPS = {
    "price": 53,
    "vector": 93,
    "interference": 112,
    "hiding": 151,
    "pairs": 179,
    "traits": 295,
    "patch_sis": 411,
}


@cache
def reduced(name, order=0, method="series"):
    folder = ROOT / "tests" / "models"
    return sr.reduce(sr.load(next(folder.glob(f"**/{name}.sr"))), order, method)


def size(red):
    compact = red.compact
    formulas = [f for part in (compact.definitions, compact.manifold, compact.equations) for f in part.values()]
    nodes = [node for f in (*formulas, *compact.constraints.values()) for node in sp.preorder_traversal(f)]
    return sum(node.is_Atom and node != -1 for node in nodes)


@pytest.mark.parametrize("name", IN_STEPS)
@pytest.mark.parametrize(("order", "method", "most"), [(1, "series", 1), (2, "series", 6), (1, "fraser-roussel", 2)])
def test_corrections_are_right_and_no_longer_than_the_plain_steps(name, order, method, most):
    red = reduced(name, order, method)
    assert sr.verify(red, points=1).order == order + 1
    assert size(red) <= most * IN_STEPS[name]


@pytest.mark.parametrize(
    ("name", "order", "line"),
    [
        ("price", 1, "p0 = A - q*n*E"),
        ("price", 1, "h1 = q*(n*dE + E*dn)/(alpha*p0)"),
        ("vector", 1, "D = nu + theta*I/N"),
        ("hiding", 0, "a*x*y/(1 + a*h*x + b*tau*y)"),
        ("traits", 0, "N = d/(e*a)"),
        ("reserve", 0, "q*(1 - s)*n*E"),
        ("patch_sis", 0, "I1 = nu_S1*I"),
        ("inhibition", 0, "ES = E_total*(S/K1)/(1 + I/K2 + S/K1)"),
        ("semenov", 1, "T = T0 + eps*"),
    ],
)
def test_it_reads_as_a_person_writes_it(name, order, line):
    assert line in str(reduced(name, order))


def test_a_step_is_never_a_new_denominator():
    """Without infection the corrections of patch_sis vanish, and a ratio of two of them would be 0/0."""
    numeric = sr.lambdify(reduced("patch_sis", 2))
    assert numeric.rhs(0, [1.0, 0.0]) == pytest.approx([0, 0], abs=1e-15)


def test_a_difference_keeps_its_direction_and_a_square_leaves_its_root():
    red = sr.reduce(sr.parse("x' = -(1 - eta)*y\neps*y' = (a + x)^2 - y^2"))
    assert red.equations["x"] == formula("-(1 - eta)*(a + x)")


@pytest.mark.parametrize("keep", [[], ["c"]])
def test_an_abbreviation_stays(keep):
    text = "let J = V*c^2/(K^2 + c^2)\nc' = I - J + (m*b - k*c*(B - b))/eps\nb' = (k*c*(B - b) - m*b)/eps"
    red = sr.reduce(sr.parse(text), 1, keep=keep)
    assert "J" in red.compact.definitions
    assert sr.verify(red, points=1).order == 2


def test_order_one_of_a_chain_grows_linearly():
    def chain(q):
        return sr.parse(f"""
            param q = {q}
            let J[i] = a[i]*n[i] - b[i]*n[i + 1] for i in 1..q - 1
            n[i]' = (J[i - 1] if i > 1 else 0) - (J[i] if i < q else 0) + eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..q
        """)

    small, middle, large = (size(sr.reduce(chain(q), 1)) for q in (20, 30, 40))
    assert large - middle == pytest.approx(middle - small, rel=0.05)


def test_the_paired_fraction_gives_the_published_epidemic():
    red = reduced("pairs")
    paired = 1 - red.compact.definitions["nu_I"]
    assert same(red.equations["i"], formula("beta*f*i*(1 - i/n) - gamma*i").subs("f", paired))


def test_rounding_creates_no_parasitoids():
    with pytest.warns(sr.SymredWarning, match="does not settle"):  # among so many hosts they would not disperse
        run = sr.simulate(reduced("no_parasitoids"))
    assert not run["p"].any()
    assert run["h"][-1] == pytest.approx(4.42e7, rel=1e-3)


@pytest.mark.parametrize("attack", ["1 - exp(-a*p)", "1 - (1 + a*p/k)^(-k)", "log(1 + a*p)"])
def test_a_rare_species_keeps_its_digits(attack):
    model = sr.parse(f"p <- {attack}\nparam a = 2, k = 0.7\ninit p = 1e-30")
    assert sr.simulate(model, 1)["p"][-1] == pytest.approx(2e-30, rel=1e-14, abs=0)
    exec(sr.code(model, "python"), module := {"__name__": "generated"})
    assert module["rhs"](0, [1e-30])[0] == pytest.approx(2e-30, rel=1e-14, abs=0)


def test_a_high_power_gives_no_false_instability():
    numeric, run = sr.lambdify(reduced("ring")), sr.simulate(reduced("ring"))
    assert numeric.fast_eigenvalues(20, [run["N"][-1]])[0] == pytest.approx(-1000 * (1 + 144 * run["S"][-1] ** 11))


@pytest.mark.parametrize("order", [0, 1])
def test_a_power_of_a_ratio_does_not_underflow(order):
    run = sr.simulate(reduced("micelle", order))
    assert run["S"][[0, -1]] == pytest.approx(np.array([1e-6, 2.512e-5]), rel=2e-4)
