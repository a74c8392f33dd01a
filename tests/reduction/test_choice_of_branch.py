"""Every fast equilibrium that matters is found, and the one that the start leads to is chosen."""

import numpy as np
import pytest
import sympy as sp
from formulas import formula, same

import symred as sr
from symred.reduction.timescales.layer import Layer

BOUNDARY = """
n1' = (-n1/(1 + n1^2) + n2/(1 + n2) + 3*n3/(1 + n3))/eps - n1
n2' = (n1/(1 + n1^2) - n2/(1 + n2) - n2*n3)/eps
n3' = (n2*n3 - 3*n3/(1 + n3))/eps
param eps = 0.001
init n1 = 0.3, n2 = 0.3, n3 = 0.2
until 2
"""
TWO_ON_THE_BOUNDARY = """
a' = (b/(1 + b) - a^3 - a + 2*c + 2*e)/eps + 1 - a
b' = (a^3 + a - b/(1 + b) - b*e)/eps
c' = (b*e - 3*c)/eps
e' = (c - 2*e)/eps
param eps = 0.001
init a = 0.3, b = 0.3, c = 0.2, e = 0.1
until 2
"""
COINFECTION = """
let J1 = I1 + I11 + (I12 + I21)/2, J2 = I2 + I22 + (I12 + I21)/2
S' = m*(1 - S) - beta*S*(J1 + J2)
I1' = beta*J1*S - m*I1 - beta*I1*((k + eps*a11)*J1 + (k + eps*a12)*J2)
I2' = beta*J2*S - m*I2 - beta*I2*((k + eps*a21)*J1 + (k + eps*a22)*J2)
I11' = beta*(k + eps*a11)*I1*J1 - m*I11
I12' = beta*(k + eps*a12)*I1*J2 - m*I12
I21' = beta*(k + eps*a21)*I2*J1 - m*I21
I22' = beta*(k + eps*a22)*I2*J2 - m*I22
param beta=3, m=1, k=1, a11=0.1, a12=1, a21=0.8, a22=0.2, eps=0.02
init S=0.7, I1=0.2, I2=0.1, I11=0, I12=0, I21=0, I22=0
until 20
"""
STAGES = """
J[i]' = f*A[i] - J[i]*(1 + J[1] + J[2]) for i in 1..2
A[i]' = J[i] - A[i]*(A[1] + A[2]) - eps*i*A[i] for i in 1..2
param f = 3, eps = 0.01
init J = 0.3, A = 0.2
until 2
"""
RUNAWAY = "x' = -x*y\neps*y' = (y - 1)*(y - 2)\nparam eps = 0.001\ninit x = 1, y = 3\nuntil 2"
SIS = """
S' = (-3*S*I + I)/eps + 1 - S
I' = (3*S*I - I)/eps - I + m
param eps = 0.001, m = 0
init S = 1, I = 0
until 2
"""
FADING = """
S' = -S*I + I/2 + exp(-t)
I' = S*I - I/2
P' = eps*(I - P)
param eps = 0.001
init S = 0.1, I = 0.1, P = 0
until 2
"""


def assert_follows(red):
    """The reduction is verified, and the full model's last state nears its own in proportion to eps."""
    assert sr.verify(red, points=1)
    reduced, errors = sr.simulate(red), []
    for eps in (1e-3, 1e-4):
        full = sr.simulate(red.full, params={"eps": eps})
        errors.append(max(abs(full[x][-1] - reduced[x][-1]) for x in red.full.states))
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(("text", "zeros"), [(BOUNDARY, ["n3"]), (TWO_ON_THE_BOUNDARY, ["c", "e"])], ids=["one", "two"])
def test_a_root_on_the_boundary_is_a_branch_of_its_own(text, zeros):
    red = sr.reduce(sr.parse(text))
    assert [x.name for x, value in red.manifold.items() if value == 0] == zeros
    assert (red.verdict, red.branch.absent) == ("conditional", ())
    assert_follows(red)


def test_the_interior_branch_is_not_credited_with_the_root_on_the_boundary():
    assert [(b.manifold["n3"] == 0, b.observed.holds) for b in sr.branches(sr.parse(BOUNDARY))] == [
        (True, True),
        (False, None),
    ]


def test_neutral_strains_that_share_hosts_follow_a_replicator_equation():
    red = sr.reduce(sr.parse(COINFECTION))
    assert list(map(str, red.compact.equations)) == ["I2"]
    f = sr.lambdify(red)
    for z in (0.0, 0.1, 1 / 3, 0.5, 0.9, 1.0):
        y = [2 * (1 - z) / 9]
        _, i1, _, i11, i12, i21, _ = f.lift(0, y)
        assert (i1 + i11 + (i12 + i21) / 2) / (2 / 3) == pytest.approx(z, abs=1e-13)
        assert -9 / 2 * f.rhs(0, y)[0] == pytest.approx(z * (z - 1) * (3 * z - 1) / 8, abs=1e-13)
    assert_follows(red)


@pytest.mark.parametrize(
    ("text", "slow"),
    [(STAGES, 1), (COINFECTION.replace("m*(1 - S)", "m*(J1 + J2)"), 2)],
    ids=["with an implicit root", "with a total"],
)
def test_other_continua(text, slow):
    red = sr.reduce(sr.parse(text))
    assert len(red.compact.equations) == slow
    assert_follows(red)


@pytest.mark.parametrize(
    ("text", "fate"),
    [
        (RUNAWAY, "runs away"),
        (RUNAWAY.replace("y = 3", "y = 2"), "end at y = 2"),
        (RUNAWAY.replace("(y - 1)*(y - 2)", "x/10 - y + y^5"), "runs away"),
        (RUNAWAY.replace("(y - 1)*(y - 2)", "(1 - y)*(y - 2)*(y - 5)\nassume y < 4"), "end at y = 5"),
        ("fast y <- y + (y - 1)*(y - 2)/2\nslow x <- x*y\nrepeat 9\ninit x = 1, y = 3", "runs away"),
    ],
    ids=["explicit", "on the border", "implicit", "ruled out", "map"],
)
def test_a_start_outside_the_basin(text, fate):
    with pytest.raises(sr.NoReductionError, match=f"outside the basin of branch 0.*{fate}"):
        sr.reduce(sr.parse(text))
    with pytest.warns(sr.SymredWarning, match="outside the basin of branch 0"):
        sr.reduce(sr.parse(text), branch=0)


def test_a_start_inside_the_basin():
    red = sr.reduce(sr.parse(RUNAWAY), initial={"y": 1.99})
    assert (red.manifold["y"], red.branch.linear) == (1, False)


def test_a_run_that_is_too_short_to_tell_gives_a_warning():
    text = "x' = u - x\neps*u' = v\neps*v' = -u - u^3 - v/1000\nreal u, v\ninit x = 1, u = 1, v = 0"
    with pytest.warns(sr.SymredWarning, match="not known whether the start leads to branch 0"):
        sr.reduce(sr.parse(text))


def test_linear_fast_dynamics_need_no_run(monkeypatch):
    monkeypatch.delattr(Layer, "settle")
    text = "a' = b - 2*a + eps*a\nb' = 2*a - 2*b + c\nc' = b - c\ninit a = 1, b = 0, c = 0"
    assert sr.reduce(sr.parse(text)).branch.linear


@pytest.mark.parametrize("name", ["I", "Z"])  # either may be the state that the total is solved for
def test_without_infection_the_branch_is_the_one_without(name):
    red = sr.reduce(sr.parse(SIS.replace("I", name)))
    assert (red.manifold[name], red.conditions, red.warnings) == (0, (), ())
    assert red.branch.absent == red.branch.fast == (sp.Symbol(name),)
    assert red.decided_by == f"the initial state, within the invariant set {name} = 0"
    assert f"{name} = 0" in red.notes[0]
    assert sr.verify(red)


@pytest.mark.parametrize("values", [{"params": {"m": 0.1}}, {"initial": {"I": 1e-9}}])
def test_immigration_or_a_trace_of_infection_leads_to_the_endemic_branch(values):
    red = sr.reduce(sr.parse(SIS), **values)
    assert (red.manifold["S"], red.branch.absent) == (formula("1/3"), ())


def test_the_best_strain_that_is_present_wins():
    text = """
    S' = sum((1 - b[j]*S)*I[j] for j in 1..3) + eps*S
    I[j]' = (b[j]*S - 1)*I[j] for j in 1..3
    param b = [1, 3, 2], eps = 1e-5
    init S = 1, I1 = 0.1, I2 = 0, I3 = 0.1
    until 1
    """
    red = sr.reduce(sr.parse(text))
    assert same(red.manifold["S"], "1/b3")
    assert red.branch.observed.eigenvalues == pytest.approx([-0.5, -1.4], rel=1e-12)
    assert sr.simulate(red.full)["S"][-1] == pytest.approx(0.5, abs=1e-5)


def test_a_branch_that_repels_is_taken_within_its_set_also_without_values():
    red = sr.reduce(sr.parse("eps*x' = r*x*(y - x)\ny' = 1 - x - y\ninit x = 0"))
    assert same(red.equations["y"], "1 - y")
    assert "Stability within the set x = 0: attracting" in str(red)


@pytest.mark.parametrize(("step", "absent"), [("I/2", ["I"]), ("I/2 + S/9", [])])
def test_the_slow_step_of_a_map_must_keep_the_set_too(step, absent):
    text = f"fast S <- S - S*I/2 + I/4\nfast I <- I + S*I/2 - I/4\nslow I <- {step}\nrepeat 50\ninit S = 1, I = 0"
    assert list(map(str, sr.reduce(sr.parse(text)).branch.absent)) == absent


@pytest.mark.parametrize(
    ("text", "infected"),
    [
        (FADING, 0.7),
        (FADING.replace(" + exp(-t)", "").replace("I - I/2", "I - I/2 + exp(-t)").replace("I = 0.1", "I = 0"), 0.6),
        (FADING.replace("+ exp(-t)", "- 3*S*exp(-t)").replace("S = 0.1", "S = 1"), 0.0),
    ],
    ids=["lifted", "seeded", "drained"],
)
def test_the_branch_is_chosen_after_an_input_in_fast_time(text, infected):
    red = sr.reduce(sr.parse(text))
    assert same(red.manifold["I"], "N - 1/2" if infected else "0")
    full = sr.simulate(red.full)
    assert full["I"][-1] == pytest.approx(infected, abs=1e-8)
    assert red.branch.observed.eigenvalues == pytest.approx([-np.abs(full["S"][-1] + infected - 0.5)], rel=1e-7)
