"""Starts and scales at which the numerics around a correct reduction could mislead."""

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import symred as sr
from symred.numerics.integration import orbit

ROBERTSON = """
y1' = -0.04*y1 + 1e4*y2*y3
y2' = 0.04*y1 - 1e4*y2*y3 - 3e7*y2^2
y3' = 3e7*y2^2
fast y2
init y1 = 1, y2 = 0, y3 = 0
until 40
"""
SPRING = """
x' = 1 - x*u
eps*u' = v
eps*v' = 25*(x - u) - v/2
real u, v
param eps = 0.01
init x = 2, u = 0, v = 0
until 5
"""


def test_a_radical_that_starts_at_zero_has_a_short_layer():
    """Its Jacobian is 0 at the start, and says nothing of how fast the layer is."""
    red = sr.reduce(sr.parse(ROBERTSON), 1)
    assert sr.compare(red).layer == pytest.approx(0.08)  # the first time after 0
    assert sr.convergence(red).slope == pytest.approx(2, abs=0.05)


def test_a_start_at_the_fast_equilibrium_to_within_rounding():
    acid = sr.parse("""
    fast HA <-> H + A: ka, kb
    fast 0 <-> H + OH: kw, kr
    S -> HA: k
    param ka = 1e3, kb = 1e6, kw = 1e-2, kr = 1e8, k = 0.1
    init HA = 0, H = 1e-5, A = 0, OH = 1e-5, S = 0.01
    """)
    total = 0.01 * (1 - np.exp(-3))
    balance = brentq(lambda h: h - 1e-10 / h - total * 1e-3 / (1e-3 + h), 1e-6, 1, xtol=1e-15)
    assert sr.simulate(sr.reduce(acid), 30)["H"][-1] == pytest.approx(balance, rel=1e-7)


@pytest.mark.parametrize("order", [0, 1])
def test_a_state_of_the_size_of_eps_does_not_bend_the_slope(order):
    model = sr.parse("x' = -x + y\neps*y' = eps*x^2 - y\nparam eps = 0.02\ninit x = 1, y = 0\nuntil 3")
    assert sr.convergence(sr.reduce(model, order)).slope == pytest.approx(order + 1, abs=0.1)


def test_a_fast_oscillation_that_has_died_out_costs_no_steps():
    f = sr.lambdify(sr.parse(SPRING), params={"eps": 1e-5})
    run = orbit(f, f.start, 5, 1e-12)
    assert len(run.times) < 30_000
    assert run.points[-1][0] == pytest.approx(1 / np.tanh(5 + np.arctanh(0.5)), abs=1e-8)


def test_a_slow_state_of_the_size_of_eps_does_not_either():
    model = sr.parse("x' = -x\nz' = y - z\neps*y' = eps*x - y\nparam eps = 0.02\ninit x = 1, y = 0, z = 0\nuntil 3")
    assert sr.convergence(sr.reduce(model)).slope == pytest.approx(1, abs=0.1)


def test_a_chaotic_orbit_is_no_evidence_of_a_rate():
    ricker = sr.parse("""
    fast x1 <- 0.7*x1 + 0.2*x2
    fast x2 <- 0.3*x1 + 0.8*x2
    slow x[i] <- x[i]*exp(3*(1 - x[i])) for i in 1..2
    init x1 = 0.5, x2 = 0.2
    """)
    with pytest.warns(sr.SymredWarning, match="does not fall steadily"):
        sr.convergence(sr.reduce(ricker), until=100)
    assert sr.convergence(sr.reduce(ricker), until=4).rate == pytest.approx(0.5, abs=0.01)


def test_an_equilibrium_without_a_derivative():
    pairs = sr.parse("""
    let pairing = (rho*M*F/(M + F) - s*C)/eps
    M' = b*C - mu*M - pairing
    F' = b*C - nu*F - pairing
    C' = pairing - d*C
    param b = 1, mu = 0.3, nu = 0.2, s = 1, rho = 3, d = 0.4, eps = 0.02
    init M = 1, F = 2, C = 0
    """)
    (origin,) = sr.equilibria(sr.reduce(pairs))
    assert list(origin.state.values()) == [0, 0]
    assert not origin.hyperbolic


def test_a_continuum_without_a_derivative_is_listed_once():
    photolysis = sr.parse("""
    A -> 2 R: j
    2 R -> B: k
    R + C -> R + D: kp
    fast R
    param j = 0.01, k = 1e6, kp = 100
    init A = 1, R = 0, B = 0, C = 1, D = 0
    """)
    found = sr.equilibria(sr.reduce(photolysis))
    assert len(found) == 1
    assert "not isolated" in found.notes[0]


def test_bodenstein_s_rate_law_comes_in_its_textbook_form():
    red = sr.reduce(
        sr.parse("""
        Br2 <-> 2 Br: k1, k5
        Br + H2 <-> HBr + H: k2, k4
        H + Br2 -> HBr + Br: k3
        fast Br, H
        """)
    )
    k1, k2, k3, k4, k5, Br2, H2, HBr = sp.symbols("k1:6 Br2 H2 HBr")
    assert red.manifold["Br"] == sp.sqrt(k1 * Br2 / k5)
    assert red.equations["HBr"] == 2 * k2 * k3 * Br2 * H2 * sp.sqrt(k1 * Br2 / k5) / (k3 * Br2 + k4 * HBr)


def test_a_discriminant_that_sympy_cannot_factor():
    number = 12499999700000009 * 12500000300000009
    red = sr.reduce(sr.parse(f"x' = -y\neps*y' = {number}*x^2 - y^2"))
    assert float(red.manifold["y"].subs("x", 1)) == pytest.approx(number**0.5, rel=1e-14)
