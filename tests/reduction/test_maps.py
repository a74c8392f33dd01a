import numpy as np
import pytest
import sympy as sp
from formulas import formula, gap, same
from support import RECIPES, model, reduced

import symred as sr

PATCHES = """
fast x1 <- (1 - a)*x1 + b*x2
fast x2 <- a*x1 + (1 - b)*x2
slow x1 <- {r}*x1/(1 + x1)
slow x2 <- s*x2
param a = 0.3, b = 0.2, s = 0.7
init x1 = 1, x2 = 2
repeat 50
until 12
"""
FAST_UNIT = """
x1 <- (1 - a)*x1 + b*x2 + eps*x1*(r(eps*t) - x1)
x2 <- a*x1 + (1 - b)*x2 - eps*d*x2
param a = 0.3, b = 0.4, d = 0.5, r(t) = 2 + sin(t), eps = 0.04
init x1 = 1, x2 = 0
until 4
"""


@pytest.mark.parametrize(
    ("w", "expected"), [("alpha/(1 + beta*y)", "alpha*y/(1 + beta*y)"), ("exp(r*(1 - y/K))", "y*exp(r*(1 - y/K))")]
)
def test_beverton_holt_and_ricker_are_recovered_exactly(w, expected):
    scale = "(1 + beta*y)" if "alpha" in w else "1"
    text = f"""
    global y = x1 + x2
    let a = {scale}*({w} - d1)/(d2 - d1), b = {scale}*(d2 - {w})/(d2 - d1)
    fast x1 <- (1 - a)*x1 + b*x2
    fast x2 <- a*x1 + (1 - b)*x2
    slow x1 <- d1*x1
    slow x2 <- d2*x2
    """
    if scale == "1":
        assert sr.reduce(sr.parse(text)).equations["y"].equals(formula(expected))
    else:
        assert sr.reduce(sr.parse(text)).equations["y"] == formula(expected)


def test_a_weighted_sum_is_found_without_a_global_line():
    text = (RECIPES / "age_structured.sr").read_text().replace("global y1", "let y1")
    red = sr.reduce(sr.parse(text))
    assert list(red.globals.values()) == [formula("j1 + u1/s1"), formula("j2 + u2/s2")]
    names = dict(zip(red.globals, sp.symbols("y1 y2"), strict=True))
    for new, old in names.items():
        assert same(red.equations[new].xreplace(names), reduced("age_structured").equations[old])


def test_a_generation_is_the_slow_step_after_the_fast_ones():
    text = PATCHES.format(r=3)
    x = np.array([1.0, 2.0])
    for _ in range(12):
        x = np.linalg.matrix_power([[0.7, 0.2], [0.3, 0.8]], 4) @ x
        x = np.array([3 * x[0] / (1 + x[0]), 0.7 * x[1]])
    result = sr.simulate(sr.parse(text), repeat=4)
    assert [result["x1"][-1], result["x2"][-1]] == pytest.approx(x, rel=1e-13)
    assert sr.compare(sr.reduce(sr.parse(text))).error < 1e-13


@pytest.mark.parametrize("name", ["source_sink", "age_structured", "host_parasitoid"])
def test_the_error_falls_geometrically_at_the_predicted_rate(name):
    result = sr.convergence(reduced(name))
    assert result.slope == pytest.approx(result.expected, rel=0.06)
    assert result.parameter == "k"


def test_the_second_eigenvalue_gives_the_steps_needed():
    red = sr.reduce(sr.parse(PATCHES.format(r=3)))
    assert red.second_eigenvalue == pytest.approx(0.5, rel=1e-14)
    assert red.steps_needed(1e-6) == 20
    assert sr.convergence(red).rate == pytest.approx(0.5, rel=1e-3)
    assert [gap(c) for c in red.conditions] == [formula("2 - a - b")]


def test_a_fast_map_that_does_not_settle_names_its_eigenvalue():
    eigenvalue = f"{-100 * 0.3 / (1 + 3 + 1 / 0.3):.6g}"
    with pytest.warns(sr.SymredWarning) as caught:
        red = sr.reduce(model("age_structured"), params={"alpha1": 100, "alpha2": 45})
    assert f"does not settle: the fast map has the eigenvalue {eigenvalue}" in str(caught[0].message)
    assert sr.lambdify(red).rhs(0, [31 / 9, 11 / 7]) == pytest.approx([31 / 9, 11 / 7], rel=1e-14)
    with pytest.raises(sr.NoReductionError, match=eigenvalue):
        red.steps_needed()
    with pytest.warns(sr.SymredWarning) as caught:
        sr.compare(reduced("age_structured"), params={"alpha1": 100, "alpha2": 45})
    assert any(eigenvalue in str(warning.message) for warning in caught)


def test_rates_outside_the_unit_interval_are_reported():
    with pytest.warns(sr.SymredWarning, match=r"is -0\.2, outside \[0, 1\]|is 1\.2, outside \[0, 1\]"):
        sr.reduce(sr.parse(PATCHES.format(r=3)), params={"a": 1.2})
    with pytest.warns(sr.SymredWarning, match=r"At t = 2 the share .* outside"):
        sr.compare(reduced("source_sink"), 2, params={"a(y)": "y/4", "b(y)": 0.1, "d1": 1.5})


def test_a_fast_epidemic_has_jury_conditions():
    text = """
    fast S <- S - beta*S*I/(S + I) + gamma*I
    fast I <- I + beta*S*I/(S + I) - gamma*I
    slow S <- s*S + b*(S + I)/(1 + S + I)
    slow I <- s*I/2
    param beta = 0.9, gamma = 0.3, s = 0.8, b = 2
    init S = 1, I = 0.5
    repeat 40
    until 10
    """
    endemic, free = sr.branches(sr.parse(text))
    assert {gap(c) for c in endemic.conditions} == {formula("beta - gamma"), formula("2 + gamma - beta")}
    assert {gap(c) for c in free.conditions} == {formula("gamma - beta"), formula("2 + beta - gamma")}
    assert sr.convergence(sr.reduce(sr.parse(text))).rate == pytest.approx(0.4, rel=0.01)


def test_jury_conditions_of_a_block_of_two_agree_with_the_eigenvalues():
    (branch,) = sr.branches(sr.parse("fast u <- 1 + a*u - b*v\nfast v <- u\nslow y <- y*u\nreal a, b, u, v"))
    for a, b in np.random.default_rng(0).uniform(-2, 2, (60, 2)):
        stable = abs(np.linalg.eigvals([[a, -b], [1, 0]])).max() < 1
        assert all(bool(c.subs({"a": a, "b": b})) for c in branch.conditions) == stable


def test_an_implicit_fixed_point():
    text = "fast u <- y*exp(-u)/2\nslow y <- 1 + u\ninit u = 0, y = 1\nrepeat 60\nuntil 5"
    red = sr.reduce(sr.parse(text))
    assert len(red.constraints) == 1
    assert sr.verify(red).ok
    assert sr.compare(red).error < 1e-12


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("keep", [(), ("x1",)])
def test_the_fast_unit_form_has_series_corrections(order, keep):
    red = sr.reduce(sr.parse(FAST_UNIT), order, keep=keep)
    assert sr.verify(red, points=1).order == order + 1
    assert sr.convergence(red).slope == pytest.approx(order + 1, abs=0.15)


def test_the_fast_unit_aggregated_model_counts_its_own_steps():
    red = sr.reduce(sr.parse(FAST_UNIT), 1)
    assert sr.simulate(red.aggregated)["x"] == pytest.approx(sr.simulate(red)["x"], rel=1e-12)


@pytest.mark.parametrize("order", [0, 1])
def test_the_fast_unit_growth_rate_is_right_to_the_next_order(order):
    fast, slow = np.array([[0.7, 0.4], [0.3, 0.6]]), np.diag([2.0, 0.5])
    text = "let u = 0.7*x1 + 0.4*x2, v = 0.3*x1 + 0.6*x2\nx1 <- u + eps*u\nx2 <- v - eps*v/2"
    rate = sr.reduce(sr.parse(text), order).equations["x"].subs("x", 1)
    errors = [
        abs(float(rate.subs("eps", e)) - max(np.linalg.eigvals(fast + e * (slow - np.eye(2)) @ fast)))
        for e in (2e-3, 1e-3)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 2, abs=0.01)


@pytest.mark.parametrize(
    "definition", ["2 + cos(pi*t)", "3 - 2^(-t)", "cycle(3, 1, 2)", "markov([3, 1], [[0.7, 0.3], [0.4, 0.6]], 5)"]
)
def test_coefficients_may_depend_on_the_generation(definition):
    full = sr.parse(
        PATCHES.format(r="r(t)")
        .replace("a*x1", "a(t)*x1")
        .replace("- a)", "- a(t))")
        .replace("a = 0.3", f"r(t) = {definition}, a(t) = r(t)/5")
    )
    red = sr.reduce(full)
    assert sr.verify(red).ok
    assert sr.compare(red, repeat=80).error < 1e-13
    assert sr.parse(str(full)) == full


def test_a_markov_chain_is_seeded_and_has_its_transition_matrix():
    def path(seed):
        chain = sr.markov([0, 1], [[0.9, 0.1], [0.3, 0.7]], seed=seed)
        x, r = sp.Symbol("x"), sp.Function("r")
        full = sr.DiscreteModel({x: r(sp.Symbol("t"))}, params={"r": chain}, initial={x: 0})
        return sr.simulate(full, 20000)["x"]

    first = path(1)
    assert (first == path(1)).all()
    assert (first != path(2)).any()
    assert first[1:][first[:-1] == 0].mean() == pytest.approx(0.1, abs=0.01)
    assert first[1:][first[:-1] == 1].mean() == pytest.approx(0.7, abs=0.02)


def test_weights_of_the_next_generation_are_used():
    text = """
    fast u <- u/2 + w(t)*v/4
    fast v <- u/(2*w(t)) + 3*v/4
    slow u <- 2*u
    param w(t) = 2 + cos(t)
    init u = 1, v = 1; repeat 40; until 6
    """
    red = sr.reduce(sr.parse(text))
    assert "w(1 + t)" in str(red)
    assert sr.compare(red).error < 1e-13


def test_a_fast_unit_map_counts_its_steps_exactly():
    f = sr.lambdify(sr.parse("x <- x + eps*r(t)\nparam r(t) = cycle(1, 2, 3), eps = 0.09"))
    assert [f.rhs(k * 0.09, [0.0])[0] / 0.09 for k in range(30)] == pytest.approx([k % 3 + 1 for k in range(30)])
