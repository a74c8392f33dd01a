import math
import pickle

import numpy as np
import pytest
import support
from pytest import approx

import symred as sr

TURN = 2 * math.pi
LOGISTIC = "x <- r*x*(1 - x)\nparam r = 3.2\ninit x = 0.3"
CIRCLE = "let g = s*(1 - x^2 - y^2)\nx' = g*x - 2*y\ny' = g*y + 2*x\nreal x, y, s\ninit x = 0.9, y = 0"


def test_a_forced_linear_equation():
    orbit = sr.periodic_orbit(sr.parse("x' = 2 + cos(t) - x\ninit x = 0"), TURN)
    assert orbit["x"] == approx(2 + (np.cos(orbit.t) + np.sin(orbit.t)) / 2, rel=1e-8)
    assert orbit.multipliers == approx((math.exp(-TURN),), rel=1e-6)
    assert repr(pickle.loads(pickle.dumps(orbit))) == repr(orbit)


def test_a_forced_orbit_that_repels():
    orbit = sr.periodic_orbit(sr.parse("x' = 0.2*x - cos(t)\nreal x\ninit x = 5"), TURN)
    assert not orbit.stable and (orbit.state["x"], *orbit.multipliers) == approx((0.2 / 1.04, math.exp(0.2 * TURN)))


def test_a_rate_that_jumps():
    orbit = sr.periodic_orbit(sr.parse("x' = (1 if mod(t, 2) < 1 else 0) - x\ninit x = 0"), 2)
    assert orbit.state["x"] == approx(1 / (1 + math.e), rel=1e-7)


@pytest.mark.parametrize("s, options", [(0.1, {}), (0.1, {"period": 6.3}), (-0.1, {"period": 3, "transient": False})])
def test_a_limit_cycle_has_its_least_period_and_no_trivial_multiplier(s, options):
    orbit = sr.periodic_orbit(sr.parse(CIRCLE), params={"s": s}, **options)
    assert (orbit.period, *orbit.multipliers) == approx((math.pi, math.exp(-2 * s * math.pi)), rel=1e-7)
    assert list(orbit.state.values()) == approx([1, 0], abs=1e-6)
    assert orbit.stable == (s > 0)


def test_van_der_pol():
    orbit = sr.periodic_orbit(sr.parse("x' = y\ny' = (1 - x^2)*y - x\nreal x, y\ninit x = 0.1, y = 0"))
    assert (orbit.period, orbit.state["x"]) == approx((6.6632868593, 2.0086198609), rel=1e-8)
    mean = sr.over_period(orbit, "1 - x^2")["1 - x^2"].mean
    assert orbit.multipliers == approx((math.exp(mean * orbit.period),), rel=1e-5)  # Liouville's formula


def test_one_of_a_family_is_not_called_stable():
    orbit = sr.periodic_orbit(sr.parse("x' = x - x*y\ny' = x*y - y\ninit x = 2, y = 1"))
    assert not orbit.stable and not orbit.hyperbolic and orbit.state["x"] == approx(2, rel=1e-4)


def test_on_the_boundary_totals_are_kept_and_the_absent_have_a_multiplier():
    red = support.reduced("multistrain_sis")
    orbit = sr.periodic_orbit(red, TURN, absent=["I2"])
    assert list(orbit.state.values()) == approx([2, 0, 0], abs=1e-9)
    growth = [sr.over_period(red, f, TURN)[f].mean for f in ("2*F - C", "2*B - A")]
    assert orbit.multipliers == approx(tuple(np.exp(TURN * np.array(growth))), rel=1e-6)
    with pytest.raises(sr.ModelError, match="S cannot stay at 0"):
        sr.periodic_orbit(red, TURN, absent=["S"])


def test_the_reduced_orbit_nears_the_full_one_with_each_order():
    full = sr.periodic_orbit(support.model("refuge"), 5)
    gaps = [abs(sr.periodic_orbit(support.reduced("refuge", k), 5)["n1"] - full["n1"]).max() for k in (0, 1)]
    assert 0.01 < gaps[0] < 0.2 and gaps[1] < gaps[0] / 10


def test_an_implicit_branch():
    model = sr.parse("eps*z' = x - z - z^5\nx' = 2 + sin(t) - z - x\nparam eps = 0.001\ninit x = 1, z = 0")
    full, reduced = (sr.periodic_orbit(system, TURN) for system in (model, sr.reduce(model)))
    assert reduced["z"] == approx(full["z"], rel=2e-3)
    assert reduced.multipliers[0] == approx(full.multipliers[0], rel=1e-2)


def test_cycles_of_a_map():
    orbit = sr.periodic_orbit(sr.parse(LOGISTIC))
    assert (orbit.period, *orbit.multipliers) == approx((2, 4 + 2 * 3.2 - 3.2**2))
    assert sorted(orbit["x"][:2]) == approx([(4.2 + side * math.sqrt(0.2 * 4.2)) / 6.4 for side in (-1, 1)])
    chaotic = sr.periodic_orbit(sr.parse(LOGISTIC), 3, params={"r": 4})
    assert abs(chaotic.multipliers[0]) == approx(8) and not chaotic.stable


def test_a_seasonal_fast_and_slow_map():
    text = "fast a <- 0.6*a + 0.4*b\nfast b <- 0.4*a + 0.6*b\nslow a <- r(t)*a/(1 + a)\nslow b <- 0.9*b\n"
    model = sr.parse(text + "param r(t) = 3 + cos(pi*t)\ninit a = 1, b = 1\nrepeat 20")
    full, reduced = (sr.periodic_orbit(system, 2) for system in (model, sr.reduce(model)))
    assert reduced["a"] == approx(full["a"], rel=1e-9) and full["a"][0] != approx(full["a"][1], rel=0.1)


@pytest.mark.parametrize(
    "text, period, error, message",
    [
        ("x' = 1 + sin(t)\ninit x = 1", TURN, sr.NumericalError, "does not converge"),
        ("x' = 1 - x\ninit x = 3", None, sr.NumericalError, "settles at an equilibrium"),
        ("x' = -y - 0.01*x\ny' = x\nreal x, y\ninit x = 1, y = 0", None, sr.NumericalError, "spirals in"),
        (LOGISTIC, 4, sr.NumericalError, "shorter period"),
        (LOGISTIC, 2.5, sr.ModelError, "whole number"),
        ("x' = 2 + sin(t) - x\ninit x = 1", 6, sr.ModelError, "do not repeat after 6"),
        ("x' = 2 + sin(t) - x\ninit x = 1", None, sr.MissingValueError, "Give their period"),
        ("x' = 2 + sin(t) - x\ninit x = 1", -1, sr.ModelError, "positive"),
        ("x' = 2 + sin(t) - x", TURN, sr.MissingValueError, "initial value for x"),
    ],
)
def test_a_search_that_fails_says_why(text, period, error, message):
    with pytest.raises(error, match=message):
        sr.periodic_orbit(sr.parse(text), period)


def test_means_and_extremes():
    model = sr.parse(
        "let w = 1/r(t), pulse = (4 if mod(t, 2*pi) < 1 else 0)\nx' = pulse - w*x\nparam r(t) = 2 + sin(t + 1)"
    )
    found = sr.over_period(model, period=TURN)
    assert found["w"] == approx((1 / math.sqrt(3), 1 / 3, 1), rel=1e-10)
    assert found["r"] == approx((2, 1, 3), rel=1e-10)
    assert found["pulse"] == approx((4 / TURN, 0, 4), rel=1e-8)
    for names, period, message in [("w", 6, "do not repeat"), ("w*x", TURN, "depends on x"), ("q", TURN, "no q")]:
        with pytest.raises(sr.ModelError, match=message):
            sr.over_period(model, names, period)


def test_means_over_the_steps_of_a_map():
    model = sr.parse("x <- r(t)*x\nparam r(t) = 1").with_values({"r": [1, 2, 6]})
    assert sr.over_period(model, "r", 3)["r"] == (3, 1, 6)
