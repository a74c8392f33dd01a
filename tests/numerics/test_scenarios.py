"""Each hard case of integration, through every entry point and back end."""

import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest
from code_tools import FILES, example
from scipy.integrate import quad

import symred as sr


class Scenario(NamedTuple):
    rate: str  # of x, with a fast copy y of a constant 1 in it
    start: float
    until: float
    end: float
    exported: bool = True  # the examples in generated code use their languages' solvers, which know only the switches
    more: str = ""


def gate(t):
    return (t / 10) / -np.expm1(-t / 10)


DOSES = 1 + 400 * np.exp(-2.4) * np.exp(0.8) * np.expm1(0.025) * -np.expm1(-4.8) / -np.expm1(-2.4)
SCENARIOS = {
    "a pulse": Scenario("y*(100 if t > 5 and t < 5.01 else 0) - x/10", 0, 10, 1000 * np.exp(-0.5) * np.expm1(0.001)),
    "daily doses": Scenario("y*(40 if mod(t, 24) > 8 and mod(t, 24) < 8.25 else 0) + (1 - x)/10", 1, 48, DOSES),
    "a narrow bell": Scenario("y*exp(-((t - 5)/0.001)^2)", 0, 100, 1e-3 * np.sqrt(np.pi), False),
    "a rare species": Scenario("-230*y*sin(t)*x", 0.5, 2 * np.pi, 0.5, False),
    "a frequency near 1": Scenario("230*y*sin(t)*x*(1 - x)", 0.3, 2 * np.pi, 0.3, False),
    "0/0 at the start": Scenario("y*(v/10)/(1 - exp(-v/10))", 0, 1, quad(gate, 0, 1)[0], False, "v' = 1\ninit v = 0"),
}


def model(case):
    values = f"param eps = 0.01, c = 1\ninit x = {case.start}, y = 1\nuntil {case.until!r}"
    return sr.parse(f"x' = {case.rate}\neps*y' = c - y\n{case.more}\n{values}")


ENTRY_POINTS = {
    "simulate": lambda m: sr.simulate(m)["x"][-1],
    "simulate at one time": lambda m: sr.simulate(m, times=[m.until])["x"][0],
    "simulate a reduction": lambda m: sr.simulate(sr.reduce(m))["x"][-1],
    "compare": lambda m: sr.compare(sr.reduce(m, 1)).full["x"][-1],
    "sweep": lambda m: sr.sweep(m, {"c": [1, 0.5]})["x"][0],
    "sweep a reduction": lambda m: sr.sweep(sr.reduce(m), {"c": [1, 0.5]})["x"][0],
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("name", SCENARIOS)
def test_every_entry_point(name, entry):
    assert ENTRY_POINTS[entry](model(SCENARIOS[name])) == pytest.approx(SCENARIOS[name].end, rel=1e-6)


@pytest.mark.external
@pytest.mark.parametrize("target", FILES)
@pytest.mark.parametrize("name", [name for name, case in SCENARIOS.items() if case.exported])
def test_every_back_end(name, target, tmp_path):
    table = example(sr.reduce(model(SCENARIOS[name])), target, tmp_path)
    assert table[-1, 1] == pytest.approx(SCENARIOS[name].end, rel=1e-5)


def test_periodic_orbits_and_thresholds_see_a_pulse():
    doses = model(SCENARIOS["daily doses"])
    assert sr.periodic_orbit(doses, 24).state["x"] == pytest.approx(1 + (DOSES - 1) / -np.expm1(-4.8), rel=1e-7)
    season = sr.parse("""
        let b = 0.04 + (2 if mod(t, 365) > 100 and mod(t, 365) < 105 else 0)
        S' = 0.01 - b*S*I - 0.01*S
        I' = b*S*I - 0.05*I
        init S = 0.99, I = 0.01
    """)
    mean = 0.04 + 10 / 365
    assert sr.over_period(season, "b", 365)["b"] == pytest.approx((mean, 0.04, 2.04), rel=1e-9)
    assert sr.reproduction_number(season, "I", 365) == pytest.approx(mean / 0.05, rel=1e-8)
    assert sr.invasion(season, "I", 365).exponent == pytest.approx(mean - 0.05, rel=1e-8)


def test_a_periodic_orbit_through_a_trough_of_1e_200():
    orbit = sr.periodic_orbit(sr.parse("x' = x*(1 + 230*sin(t) - x)\ninit x = 1"), 2 * np.pi)
    growth = quad(lambda t: np.exp(t - 230 * np.cos(t) - 230), 0, 2 * np.pi, points=[np.pi])[0]
    assert orbit.state["x"] == pytest.approx(np.expm1(2 * np.pi) * np.exp(-460) / growth, rel=1e-5, abs=0)
    assert orbit.multipliers == pytest.approx([np.exp(-2 * np.pi)], abs=1e-4)


def test_two_patches_fall_rare_together():
    run = sr.simulate(sr.parse("x' = -230*sin(t)*x + y - x\ny' = -230*sin(t)*y + x - y\ninit x = 2, y = 0"), 2 * np.pi)
    assert run["x"] == pytest.approx(np.exp(230 * (np.cos(run.t) - 1)) * (1 + np.exp(-2 * run.t)), rel=1e-6, abs=0)


def test_many_ceilings_take_little_memory():
    patches = sr.parse("n[i]' = n[i]*(1 - n[i]/K[i]) for i in 1..300\nparam K[i] = 2*i for i in 1..300\ninit n = 1")
    sr.simulate(patches, 5)  # compiles
    tracemalloc.start()
    sr.simulate(patches, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # each state against each level at each time is 144 MB


def test_a_fold_is_crossed_once():
    crowded = sr.parse("""
        n1' = (-1.881*n1/(n1^2 + 1) + 1.205*n3*(n1 + 1))/eps + 2.046*n1*(1 - n1/2.796)
        n2' = (1.881*n1/(n1^2 + 1) - 0.653*n2 + 0.932*n2*n3)/eps + 2.369 - n1*n2
        n3' = (0.653*n2 - 1.205*n3*(n1 + 1) - 0.932*n2*n3)/eps + 2.928*n3*(1 - n3/2.419)
        param eps = 1e-5
        init n1 = 0.21, n2 = 1.45, n3 = 1.87
    """)
    with pytest.warns(sr.SymredWarning, match="folds at t = 0.509"):
        result = sr.compare(sr.reduce(crowded), 2)
    assert len(result.reduced.changes) == 1
    assert result.reduced["n1"][-1] == pytest.approx(result.full["n1"][-1], rel=1e-3)


def test_no_call_of_a_numeric_system_affects_another():
    text = "x' = -y\neps*y' = x + y - y^3/3\nreal x, y\nparam eps = 0.01\ninit x = 2/3, y = 2"
    numeric = sr.lambdify(sr.reduce(sr.parse(text)))
    first = numeric.rhs(0, [0.0])
    assert numeric.rhs(0, [0.0, -np.sqrt(3)]) == pytest.approx([np.sqrt(3)])
    assert numeric.rhs(0, [0.0]) == first == pytest.approx(-np.sqrt(3))


@pytest.mark.parametrize("ring", [False, True])
def test_many_patches_with_a_banded_or_a_sparse_jacobian(ring):
    ends = " or abs(i - j) == q - 1" if ring else ""
    model = sr.parse(f"""
        param q = 300
        n[i]' = 1000*sum(n[j] - n[i] for j in 1..q if abs(i - j) == 1{ends}) - n[i] for i in 1..q
        init n[i] = 2 + cos(2*pi*(i - 1/2)/q) for i in 1..q
    """)
    mode = np.cos(np.pi / 300) * np.exp(-4000 * np.sin(np.pi / 300) ** 2)
    assert sr.simulate(model, 1)["n1"][-1] == pytest.approx((2 + mode) / np.e, rel=1e-8)
