"""eps wherever the user put it: in values, as a power, and as the size of a state."""

import pickle
from dataclasses import replace

import pytest
import sympy as sp

import symred as sr
from symred.cli.main import main

x, s, eps = sp.symbols("x s eps")
VALUES = "; param eps = 0.002; until 2"
IN_VALUE = "x' = k*(y - x) - x; eps*y' = x - y; param k = 1/eps, eps = 0.001; init x = 1, y = 0; until 2"
SQUARED = "x' = -x*y; eps^2*y' = x - y; param eps = 0.01; init x = 1, y = 0; until 2"
SMALL_STATE = "x' = x*(2*s/(eps + s) - 1); eps*s' = eps*(3 - x) - s; param eps = 0.001; init x = 1, s = 0; until 2"
EPIDEMIC = "x' = I/(eps + I) - x; eps*I' = b*I*(1 - I) - I + eps*x"
EFFICACY = """
dT/dt = s - d T - (1 - η) β V T
dI/dt = (1 - η) β V T - δ I
dV/dt = (1 - ε) p I - c V
param s=1, d=0.1, η=0.2, β=0.5, δ=0.5, ε=0.5, p=100, c=50
init T=10, I=0.1, V=0.2
until 30
"""
FED = "; eps*s' = eps*x - s; init x = 1, s = 0"
PAIR = "; eps*a' = eps - a; eps*b' = eps*x - b; init x = 1, a = eps, b = eps"

# A model, and the rate of its slow variable at order 0, or that variable's next value.
MODELS = [
    ("x' = k*(y - x) - x; y' = k*(x - y); param k = 2*j, j = 1/eps; init x = 1, y = 0", "-x/2"),
    ("A <-> B: k, 2*k; B -> : 1; param k = 1/eps; init A = 1, B = 0", "-x/3"),
    ("x' = -g(y); eps*y' = x - y; param g(u) = h(u)*u, h(u) = 1 + a*u, a = 5*eps; init x = 1, y = a", "-x"),
    ("x' = -x*y; eps*y' = r(t)*x - y; param r(t) = 2 + exp(-w*t), w = 1/eps; init x = 1, y = 0", "-2*x^2"),
    ("x <- x - eps*x*y; y <- (x + y)/2 + g(x); param g(u) = eps*u^2; init x = 1, y = 0", "x - eps*x^2"),
    ("x' = -x + a/(a + b)" + PAIR, "1/(1 + x) - x"),
    ("let N = a + b; x' = y - x; eps*y' = a/N - y; init y = 0" + PAIR, "1/(1 + x) - x"),
    ("x' = y - x; eps*y' = s/(eps + s) - y; init y = 0" + FED, "x/(1 + x) - x"),
    ("x' = y - 2*x; eps*y' = s/eps - y; init y = 0" + FED, "-x"),
    ("x' = f(s) - x; param f(u) = u/(K + u), K = 3*eps" + FED, "x/(3 + x) - x"),
    ("x' = s^n/(eps^n + s^n) - x; param n = 2.5" + FED, "x^n/(1 + x^n) - x"),
    ("x' = exp(-s/eps) - x" + FED, "exp(-x) - x"),
    ("x' = sqrt(s/eps) - 2*x" + FED, "sqrt(x) - 2*x"),
    ("x' = min(s, 2*eps)/eps - 2*x" + FED, "Min(2, x) - 2*x"),
    ("x' = c/(eps + c) - x; eps*c' = 2*s - c; init c = 0" + FED, "2*x/(1 + 2*x) - x"),
    ("x' = s/(eps^2 + s) - x; eps*s' = eps^2*x - s; init x = 1, s = 0", "x/(1 + x) - x"),
    ("x' = s/(eps + s) - x; eps*s' = eps*x*(1 + exp(-t/eps)) - s; init x = 1, s = 1", "x/(1 + x) - x"),
    ("x' = s/(eps + s) - x; eps*s' = eps*x - s - s^5/eps^4; init x = 1, s = 0", "s/(eps + s) - x"),
    ("x' = (y - x)/eps + x*s/(eps + s); y' = (x - y)/eps - y; init y = 0" + FED, "-x/(x + 2)"),
    (EPIDEMIC + "; param b = 0.5; init x = 1, I = 0.1", "x/(1 - b + x) - x"),
    (EPIDEMIC + "; param b = 2; init x = 1, I = 0.1", "1 - x"),
    ("x <- x + eps*(s/(eps + s) - x); s <- s/2 + eps*x; init x = 1, s = 0", "x + eps*(2*x/(1 + 2*x) - x)"),
    (
        "x <- x + eps*(a/(a + b) - x); a <- a/2 + eps; b <- b/2 + eps*x; init x = 1, a = eps, b = eps",
        "x + eps*(1/(1 + x) - x)",
    ),
]


def rate(reduction):
    ((y, value),) = reduction.equations.items()
    return value.subs(y, x)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize(("source", "expected"), MODELS)
def test_the_result_follows_the_full_model(source, expected, order):
    reduction = sr.reduce(sr.parse(source + VALUES), order)
    assert order or sp.simplify(rate(reduction) - sp.sympify(expected)) == 0
    assert sr.verify(reduction, points=1)
    runs = [sr.compare(reduction, params={"eps": e}, start="manifold") for e in (0.008, 0.004)]
    errors = [max(run.errors_after(0.5).values()) for run in runs]
    assert errors[0] / errors[1] == pytest.approx(2 ** (order + 1), rel=0.1) or errors[0] < 1e-6


@pytest.mark.parametrize(("source", "end"), [(IN_VALUE, 0.18394), (SQUARED, 1 / 3), (SMALL_STATE, 1.63723)])
def test_every_tool_takes_the_result(source, end):
    model = sr.parse(source)
    assert sr.simulate(sr.reduce(model))["x"][-1] == pytest.approx(end, rel=1e-5)
    assert sr.simulate(model)["x"][-1] == pytest.approx(end, rel=1e-3)
    reduction = pickle.loads(pickle.dumps(sr.reduce(model, 1)))
    assert sr.convergence(sr.reduce(model), [0.004, 0.002, 0.001]).slope == pytest.approx(1, abs=0.05)
    assert sr.verify(sr.reduce(model, 1, "fraser-roussel"))
    assert "unit" not in sr.code(reduction, "python").partition("def ")[2]
    assert r"\varepsilon" in sr.latex(reduction)


def test_a_value_that_holds_eps_may_come_as_an_argument():
    model = sr.parse(IN_VALUE).with_values({"k": 1})
    assert rate(sr.reduce(model, params={"k": "1/eps"})) == -x / 2
    assert rate(sr.reduce(model)) == -x
    with pytest.raises(sr.ModelError, match="Pass that value to `reduce`"):
        sr.simulate(sr.reduce(model), params={"k": "1/eps"})


def test_a_value_that_the_result_rests_on_cannot_change():
    with pytest.raises(sr.ModelError, match="k is not a parameter"):
        sr.simulate(sr.reduce(sr.parse(IN_VALUE)), params={"k": 1})


@pytest.mark.parametrize("forcing", ["sin(w*t); param w = 1/eps", "f(t); param f(t) = sin(w*t), w = 2*v, v = 1/eps"])
def test_fast_forcing_in_a_value_is_refused(forcing):
    with pytest.raises(sr.NoReductionError, match="varies in fast time"):
        sr.reduce(sr.parse(f"x' = -x*y^2; eps*y' = 2 - y + {forcing}"))


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("x' = -x*y; eps^3*y' = x - y; param eps = 0.1; until 2", "eps^3"),
        ("x' = -x*y; sqrt(eps)*y' = x - y; param eps = 1e-6; until 2", "sqrt(eps)"),
        ("let d = eps; x' = -x*y; d^2*y' = x - y; param eps = 0.03; until 2", "eps^2"),
        ("x' = -x*y; m*y' = x - y; param m = eps^2, eps = 0.03; until 2", "eps^2"),
        ("x' = -eps^2*x*y; y' = x - y; param eps = 0.025; until 80", "eps^2"),
        ("x <- x - eps^2*x*y; y <- (x + y)/2; param eps = 0.025; until 80", "eps^2"),
        ("x' = -d*x*y; y' = x - y; param d = eps, eps = 0.001; until 2000", "eps"),
        ("x <- x - d*x*y; y <- (x + y)/2; param d = eps, eps = 0.001; until 2000", "eps"),
    ],
)
def test_the_small_parameter_is_the_power_that_appears_and_the_run_keeps_its_length(source, value):
    model = sr.parse(source + "; init x = 1, y = 1")
    reduction = sr.reduce(model, 1)
    small = reduction.full.eps
    assert (small if small == eps else reduction.full.params[small]) == sp.sympify(value)
    assert sr.verify(reduction).order == 2
    assert sr.simulate(reduction).t[-1] == pytest.approx(2)
    assert sr.simulate(reduction)["x"][-1] == pytest.approx(sr.simulate(model)["x"][-1], rel=1e-3)


def test_orders_count_the_power():
    reduction = sr.reduce(sr.parse(SQUARED), 1)
    assert rate(reduction) == -(x**2) - sp.Symbol("eps2") * x**3
    assert reduction.notes == ("The small parameter is eps2 = eps^2. Order k is right through eps2^k.",)
    assert sr.lambdify(reduction, params={"eps": 0.5}).params["eps2"] == 0.25


def test_a_small_state_keeps_the_users_unit():
    model = sr.parse(SMALL_STATE)
    assert sr.reduce(model).manifold[s] == sr.branches(model)[0].manifold[s] == eps * (3 - x)


@pytest.mark.parametrize(
    "source", [SMALL_STATE, "x' = x*(2*c/(eps + c) - 1); eps*c' = s - c; eps*s' = eps*(3 - x) - s"]
)
def test_verify_fails_if_a_small_state_is_taken_as_zero(source):
    naive = sr.reduce(sr.parse(source.replace("2*s/(eps + s)", "0").replace("2*c/(eps + c)", "0")))
    assert rate(naive) == -x
    result = sr.verify(replace(naive, form=replace(naive.form, model=sr.parse(source))))
    assert not result and "the flow on the manifold fails at eps^0" in result.failure


def test_a_slow_state_is_not_rescaled():
    model = sr.parse("s' = 0.5 - s*y/(eps + s); eps*y' = 1 - y; init s = 1, y = 1" + VALUES)
    assert rate(sr.reduce(model)) == sp.Rational(-1, 2)


def test_the_small_branch_is_not_chosen_without_a_reason():
    with pytest.raises(sr.ReductionError, match="Several fast equilibria"):
        sr.reduce(sr.parse(EPIDEMIC))
    with pytest.raises(sr.NoReductionError, match="is of size eps"):
        sr.reduce(sr.parse(EPIDEMIC), branch=1)
    assert sr.verify(sr.reduce(sr.parse(EPIDEMIC + "; assume b < 1")))


@pytest.mark.parametrize(
    "source", ["x' = a/(a + b) - x; eps*a' = -a; eps*b' = -b", "x' = (1 - c)/(eps + 1 - c); eps*c' = 1 - eps*x - c"]
)
def test_a_term_without_a_limit_is_refused(source):
    with pytest.raises(sr.NoReductionError, match="denominator"):
        sr.reduce(sr.parse(source))


def test_a_large_start_that_the_rescaling_would_lose_is_reported():
    with pytest.warns(sr.SymredWarning, match="s starts far above its size"):
        sr.reduce(sr.parse("x' = s/eps - 2*x + s/(eps + s)" + FED + VALUES), initial={"s": 1})


def test_an_epsilon_that_is_not_small_may_be_an_ordinary_parameter(tmp_path, capsys):
    with pytest.warns(sr.SymredWarning, match="0.5 is not small.*`small none`"):
        sr.reduce(sr.parse(EFFICACY))
    assert not sr.reduce(sr.parse(EFFICACY), params={"eps": 0.3}).warnings
    (path := tmp_path / "efficacy.sr").write_text(EFFICACY, encoding="utf-8")
    assert main(["analyse", str(path)]) == 0
    assert "`small none`" in capsys.readouterr().err
