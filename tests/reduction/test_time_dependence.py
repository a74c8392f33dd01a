import numpy as np
import pytest
import sympy as sp
from formulas import formula, same
from support import reduced

import symred as sr


def test_corrections_have_the_time_derivative_of_the_manifold():
    red = sr.reduce(sr.parse("x' = y - x\neps*y' = r(t) - y"), 2)
    assert red.manifold["y"] == formula("r(t) - eps*r'(t) + eps^2*r''(t)", functions=["r"])
    assert "y = r(t) - eps*r'(t) + eps^2*r''(t)" in str(red)


def test_fast_and_slow_time_give_one_result_and_one_solution():
    values = "\nparam r(t) = 2 + sin(t), eps = 0.05\ninit x = 1, y = 0\nuntil 3"
    slow = sr.parse("x' = y*cos(2*t) - x\neps*y' = r(t)*x - y" + values)
    fast = sr.parse("x' = eps*(y*cos(2*eps*t) - x)\ny' = r(eps*t)*x - y" + values)
    assert sr.reduce(fast, 1).equations == sr.reduce(slow, 1).equations
    assert sr.simulate(fast)["y"] == pytest.approx(sr.simulate(slow)["y"], rel=1e-8, abs=1e-12)
    assert "t is slow time" in str(sr.reduce(fast))


@pytest.mark.parametrize(
    ("term", "limit"),
    [
        ("a + exp(-b*t)", "a"),
        ("a + t*exp(-t)*sin(t)", "a"),
        ("a*t/(1 + t)", "a"),
        ("(1 + a*t)/(b + 2*t)", "a/2"),
        ("a*tanh(t)", "a"),
        ("a/(1 + b*exp(-t))", "a"),
        ("(2 if t < 5 else a)", "a"),
        ("a*(2 + sin(eps*t)) + exp(-t)", "a*(2 + sin(t))"),
        ("(1 - exp(-t))*(2 + sin(eps*(t + 1)))", "2 + sin(t)"),
        ("a + eps*t", "a"),
    ],
)
def test_terms_in_fast_time_are_replaced_by_their_limits(term, limit):
    red = sr.reduce(sr.parse(f"x' = -eps*y\ny' = x*({term}) - y"))
    expected = "a + t" if term == "a + eps*t" else limit
    assert same(red.manifold["y"], f"x*({expected})")
    assert (red.limit is None) == (term == "a + eps*t")


def test_a_slow_term_with_a_limit_keeps_its_order():
    assert sr.reduce(sr.parse("x' = -eps*y*t/(1 + t)\ny' = x - y")).equations["x"] == formula("-x")


def test_a_declared_limit_and_a_slow_coefficient_in_one_model():
    text = """
    x' = -eps*s(eps*t)*y
    y' = r(t)*x - y
    limit r(t) = rbar
    param r(t) = 2 + 3*exp(-t/2), s(t) = 1 + sin(t)/2, eps = 0.04
    init x = 1, y = 0
    until 3
    """
    red = sr.reduce(sr.parse(text), 1)
    assert same(red.branch.manifold["y"], "rbar*x")
    assert "Limit system" in str(red)
    assert sr.lambdify(red).params["rbar"] == 2
    assert sr.convergence(red).slope == pytest.approx(2, abs=0.1)
    with pytest.warns(sr.SymredWarning, match="declared as rbar"):
        sr.reduce(sr.parse(text), params={"rbar": 3})


def test_a_limit_that_is_reached_slowly_is_labelled():
    assert any("not proved" in note for note in sr.reduce(sr.parse("x' = -eps*y\ny' = x + 1/(1 + t) - y")).notes)
    assert not reduced("predator_sirs").notes


def test_weights_that_vary_in_time_enter_the_total():
    red = sr.reduce(sr.parse("eps*u' = v - u\neps*v' = (u - v)/w(t) - eps*v"), 1)
    assert list(red.globals.values()) == [formula("u + w(t)*v", functions=["w"])]
    assert sr.verify(red).order == 2


def test_derivatives_of_unspecified_functions_print_and_run():
    text = """
    x' = -U(x, y)
    eps*y' = K(x^2) - y
    param K(p) = exp(-p), U(a, b) = a*b^2, eps = 0.05
    init x = 1, y = 0
    until 2
    """
    red = sr.reduce(sr.parse(text), 1)
    assert "K'(x^2)" in str(red)
    assert "∂₂U(x, K(x^2))" in str(red)
    x, a, b = sp.symbols("x a b")
    rate = red.equations["x"].replace(sp.Function("K"), sp.Lambda(a, sp.exp(-a)))
    rate = rate.replace(sp.Function("U"), sp.Lambda((a, b), a * b**2)).doit()
    assert sr.lambdify(red).rhs(0, [0.7])[0] == pytest.approx(float(rate.subs({x: 0.7, "eps": 0.05})), rel=1e-13)
    assert sr.convergence(red).slope == pytest.approx(2, abs=0.1)


def test_a_hill_function_is_finite_at_zero():
    red = sr.reduce(sr.parse("x' = 1 - y\neps*y' = x^h/(K^h + x^h) - y\nparam h = 2.5, K = 1, eps = 0.1"), 1)
    assert np.isfinite(sr.lambdify(red).lift(0, [0.0])).all()
    assert sr.verify(red).order == 2
