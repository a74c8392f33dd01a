import numpy as np
import pytest
import sympy as sp
from formulas import formula, gap, same
from support import model, reduced

import symred as sr

BISTABLE = "x' = -x/10\neps*y' = y*(x - y)*(y - 1)\nparam eps = 0.01\ninit x = 3\nuntil 1"


def test_gradostat_has_four_branches_two_in_radicals():
    found = sr.branches(model("gradostat_consumer"))
    assert [b.verdict for b in found] == ["conditional", "conditional", "not attracting", "infeasible"]
    assert [[gap(c) for c in b.conditions] for b in found[:2]] == [[formula("xi*S0 - D")], [formula("D - xi*S0")]]
    assert [b.manifold["S2"].has(sp.S.Half) for b in found] == [True, False, False, True]
    assert [b.observed.holds for b in found] == [True, False, False, False]


def test_values_choose_the_branch_and_conditions_stay_symbolic():
    red = sr.reduce(model("predator_sirs"), params={"beta": 0.5})
    assert red.decided_by == "the parameter values"
    assert red.manifold["I"] == 0
    assert [gap(c) for c in red.conditions] == [formula("delta - beta")]
    assert sr.lambdify(red).params["beta"] == 0.5


def test_assumptions_choose_the_branch_without_values():
    text = "S' = -b*S*I/(S + I) + g*I + eps*S\nI' = b*S*I/(S + I) - g*I\nassume "
    endemic, free = (sr.reduce(sr.parse(text + assumption)) for assumption in ("b > g", "b < g"))
    assert (endemic.decided_by, endemic.verdict, endemic.conditions) == ("the assumptions", "attracting", ())
    assert same(endemic.frequencies["I"], "1 - g/b")
    assert free.manifold["I"] == 0


def test_an_assumption_on_a_state_rules_out_a_branch():
    red = sr.reduce(sr.parse("x' = -x\neps*y' = -(y - 1)*(y - 2)*(y - 3)\nassume y < 2"))
    assert red.manifold["y"] == 1


def test_values_that_break_an_assumption_are_reported():
    with pytest.warns(sr.SymredWarning, match="break the assumption a > b"):
        sr.reduce(sr.parse("x' = -x\neps*y' = a*x - b*y\nassume a > b\nparam a = 1, b = 2"))


@pytest.mark.parametrize(("start", "expected"), [(0.9, "0"), (1.1, "x")])
def test_the_fast_flow_decides_between_two_attracting_branches(start, expected):
    red = sr.reduce(sr.parse(BISTABLE), initial={"y": start})
    assert red.decided_by == "the fast flow from the initial state"
    assert red.manifold["y"] == formula(expected)


def test_routh_hurwitz_gives_the_secant_condition():
    red = sr.reduce(sr.parse("x' = -x\neps*u' = x - k*w - u\neps*v' = u - v\neps*w' = v - w"))
    assert [gap(c) for c in red.conditions] == [formula("8 - k")]


def test_hurwitz_conditions_of_a_block_of_five_agree_with_the_eigenvalues():
    text = "x' = -x\neps*u[1]' = x - k*u[5] - u[1]\neps*u[i]' = u[i - 1] - u[i] for i in 2..5"
    (branch,) = sr.branches(sr.parse(text))
    border = np.cos(np.pi / 5) ** -5
    for k, stable in ((0.999 * border, True), (1.001 * border, False)):
        assert all(bool(c.subs("k", k)) for c in branch.conditions) == stable


def test_what_is_too_large_to_prove_is_undecided_and_says_what_the_values_show():
    text = "x' = -x\neps*u[1]' = x - k*u[12] - u[1]\neps*u[i]' = u[i - 1] - u[i] for i in 2..12\ninit x = 1\nparam k = "
    red = sr.reduce(sr.parse(text + "1.4"))
    assert red.verdict == "undecided"
    slowest = -1 + 1.4 ** (1 / 12) * np.exp(1j * np.pi / 12)
    assert red.branch.observed.eigenvalues[0] == pytest.approx(slowest, rel=1e-9)
    assert "undecided" in str(red)
    with pytest.raises(sr.NoReductionError, match="does not attract"):
        sr.reduce(sr.parse(text + "1.6"))


def test_competing_strains_have_one_branch_each():
    text = """
    S' = sum((g[j] - b[j]*S)*I[j] for j in 1..3) + eps*S
    I[j]' = (b[j]*S - g[j])*I[j] for j in 1..3
    param b = [1, 3, 2], g = [1, 1, 1]
    init S = 1, I = 0.1
    """
    assert len(sr.branches(sr.parse(text))) == 4
    red = sr.reduce(sr.parse(text))
    assert red.manifold["S"] == formula("g2/b2")
    assert {sp.expand(gap(c)) for c in red.conditions} == set(
        map(formula, ["b2*N - g2", "b2*g1 - b1*g2", "b2*g3 - b3*g2"])
    )


@pytest.mark.parametrize("total", [1e-14, 1e-7, 0.5, 0.99, 2.0, 1e9])
@pytest.mark.parametrize("off", [1e-13, 1.0, 1e11])
def test_radicals_are_evaluated_without_cancellation(total, off):
    red = reduced("rapid_binding")
    exact = {"k1": 2, "E0": 1, "k2": sp.Rational(str(off)), "T": sp.Rational(str(total))}
    expected = [float(red.manifold[x].subs(exact).evalf(80, maxn=400)) for x in ("S", "C")]
    assert sr.lambdify(red, params={"k2": off}).lift(0, [total]) == pytest.approx(expected, rel=1e-13, abs=0)


def test_a_root_stays_finite_where_its_leading_coefficient_vanishes():
    text = "eps*W' = v*(1 - W)/(J + 1 - W) - u*W/(J + W)\nv' = -v\nparam u = 1, J = 0.1\ninit W = 0.2, v = 0.5"
    assert sr.lambdify(sr.reduce(sr.parse(text))).lift(0, [1.0])[0] == pytest.approx(0.5, rel=1e-14)


def test_nested_radicals():
    red = sr.reduce(sr.parse("x' = -v\neps*u' = x - u - u^2\neps*v' = u - v - v^2"), 1)
    assert red.verdict == "attracting"
    assert same(red.branch.manifold["v"], "(sqrt(1 + 2*(sqrt(1 + 4*x) - 1)) - 1)/2")
    assert sr.verify(red).order == 2


@pytest.mark.parametrize("fast", ["x - y - y^3", "x - y - y^5", "x*exp(-y) - y", "x - y - y^h", "x - y*K(y)"])
@pytest.mark.parametrize("method", ["series", "fraser-roussel"])
def test_implicit_branches_have_corrections_and_no_cardano(fast, method):
    red = sr.reduce(sr.parse(f"x' = -x*y\neps*y' = {fast}"), 2, method)
    (constraint,) = red.constraints
    assert sp.cancel(constraint / formula(fast)) in (1, -1)
    assert "sqrt" not in str(red)
    assert sr.verify(red, points=1).order == 3


def test_an_implicit_root_is_followed_from_the_initial_state():
    text = "x' = -y/10\neps*y' = x + 3*y - y^3\nreal x, y\nparam eps = 0.01\ninit x = 0, y = {}\nuntil 2"
    for start in (0.3, -0.3):
        result = sr.simulate(sr.reduce(sr.parse(text.format(start))))
        assert result["y"][0] == pytest.approx(np.sign(start) * 3**0.5, rel=1e-12)
        assert abs(result["x"] + 3 * result["y"] - result["y"] ** 3).max() < 1e-11


def test_an_implicit_branch_evaluates_without_an_initial_state_and_has_an_exact_jacobian():
    f = sr.lambdify(sr.reduce(sr.parse("x' = -x*y\neps*y' = x - y - y^3")))
    assert f.lift(0, [10.0]) == pytest.approx([10, 2], rel=1e-13)
    assert f.jacobian(0, [10.0])[0, 0] == pytest.approx(-2 - 10 / 13, rel=1e-12)
    assert f.lift(0, [[2.0, 30.0]])[1] == pytest.approx([1, 3], rel=1e-13)


def test_a_nonlinear_first_integral_leaves_a_state_as_slow_variable():
    model = sr.parse("x' = -x*y + eps*(1 - x)\ny' = -y + x*y/2 + eps*x\nparam eps = 0.02\ninit x = 1, y = 0.5\nuntil 3")
    for order in (0, 1):
        red = sr.reduce(model, order)
        assert list(map(str, red.equations)) == ["x"]
        assert sr.convergence(red).slope == pytest.approx(order + 1, abs=0.1)
    assert same(sr.reduce(model).equations["x"], "1 - x - x^2/(1 - x/2)")


def test_a_declared_nonlinear_integral_becomes_the_slow_variable():
    red = sr.reduce(sr.parse("x' = x*(y - x) - eps*x\ny' = y*(x - y)\nglobal H = x*y"), 1)
    assert list(map(str, red.equations)) == ["H"]
    assert same(red.equations["H"], "-H")
    assert sr.verify(red).order == 2


@pytest.mark.parametrize(("name", "keep"), [("rapid_binding", ["C"]), ("refuge", ["n2"]), ("phage", ["v"])])
@pytest.mark.parametrize("method", ["series", "fraser-roussel"])
def test_any_state_that_parametrises_the_manifold_can_be_kept(name, keep, method):
    red = sr.reduce(model(name), 1, method, keep=keep)
    assert keep[0] in red.equations
    assert len(red.equations) == len(reduced(name).equations)
    assert sr.verify(red, points=1).order == 2


def test_frequencies_add_up_to_one():
    red = reduced("predator_sirs")
    assert same(sum(red.frequencies.values()), 1)
    assert same(red.frequencies["S"], "gamma*delta/(gamma*beta + (beta - delta)*delta)")
    assert "S/p = nu_S" in red.sheet(frequencies=True).text()


def test_a_reduced_model_with_a_second_small_parameter_is_reduced_again():
    text = """
    x' = -x*z
    mu*y' = x - y*z
    eps*mu*z' = 1 + y - z - y*z + z*y
    param eps = 0.01, mu = 0.02
    init x = 2, y = 1, z = 2
    until 1
    """
    first = sr.reduce(sr.parse(text))
    again = sr.reduce(first.aggregated, 1, eps="mu")
    assert same(again.branch.manifold["y"], "(sqrt(1 + 4*x) - 1)/2")
    assert sr.convergence(again).slope == pytest.approx(2, abs=0.1)
    assert sr.reduce(sr.Model(first.equations, eps="mu"), 1).equations == again.equations
    other = sr.reduce(sr.parse("x' = -x*z\neps*y' = x - y*z\ndelta*z' = 2 - z\nsmall delta"))
    assert same(sr.reduce(other.aggregated).equations["x"], "-2*x")


def test_coexistence_has_the_classical_conditions():
    text = "u' = u*(r - a*u - b*v)\nv' = v*(s - c*u - d*v)\nr' = eps*(1 - u)"
    both = sr.branches(sr.parse(text))[0]
    assert {gap(c) for c in both.conditions} >= {formula("d*r - b*s"), formula("a*s - c*r")}
    assert {gap(c) for c in both.conditions} <= {formula("d*r - b*s"), formula("a*s - c*r"), formula("a*d - b*c")}


@pytest.mark.parametrize("growth", ["y*log(x/y)", "r*y*(1 - (y/x)^theta)", "y*(exp(x - y) - 1)"])
def test_gompertz_and_theta_logistic_growth_settle_at_the_capacity(growth):
    red = sr.reduce(sr.parse(f"x' = -y\neps*y' = {growth}"))
    assert (red.manifold["y"], red.verdict) == (formula("x"), "attracting")


@pytest.mark.parametrize(("rates", "endemic"), [([2, 2], True), ([2, 1], True), ([0.2, 0.1], False)])
def test_an_epidemic_on_two_patches_also_when_they_are_alike(rates, endemic):
    text = """
    S[i]' = -b[i]*S[i]*I[i] + I[i] + d*(S[3 - i] - S[i]) + eps*S[i]/i for i in 1..2
    I[i]' = b[i]*S[i]*I[i] - I[i] + d*(I[3 - i] - I[i]) for i in 1..2
    param d = 0.5, eps = 0.01
    init S = 1, I = 0.2
    until 1
    """
    red = sr.reduce(sr.parse(text), 1, params={"b": rates})
    assert bool(red.constraints) == endemic
    assert sr.compare(red).errors["S1"] < 1e-3
