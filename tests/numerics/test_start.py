"""The one start of a reduced model."""

import numpy as np
import pytest
import support
from code_tools import example

import symred as sr

DOSE = "0 -> A: 0.1\nA -> B: 20\nB -> C: 0.2\nfast A\ninit A = 1, B = 0, C = 0\nuntil 20"
FADING = "x' = -eps*x*y + exp(-t)\ny' = x - y\nparam eps = 0.001\ninit x = 0, y = 0\nuntil 2"
LARGE = "x' = y - x\neps*y' = -y\nparam eps = 0.001\ninit x = 1, y = 1/eps\nuntil 2"
PATCHES = "eps*a' = 2*b - a + eps*a*(1 - a)\neps*b' = a - 2*b - eps*b^2\nparam eps = 0.02\ninit a = 0, b = 2\nuntil 2"
MOSQUITOES = "x' = z*(1 - x) - x/5\neps*z' = x*(1 - z) - z\nparam eps = 0.001\ninit x = 0, z = 0.3\nuntil 12"
MAP = "x <- x + eps*(1 - x*y^2)\ny <- (x + y)/2\nparam eps = 0.02\ninit x = 0.5, y = 2\nuntil 2"


@pytest.mark.parametrize(
    ("text", "name", "value", "rel"),
    [
        (DOSE, "C", 2.995 - 0.5 - 0.495 * np.exp(-4), 1e-8),
        (FADING, "x", 1 / 3, 1e-8),
        (LARGE, "x", 2 * np.exp(-2), 1e-8),
        (LARGE.replace("1/eps", "1000"), "x", 2 * np.exp(-2), 1e-8),
    ],
)
def test_what_the_layer_delivers_is_in_the_start(text, name, value, rel):
    assert sr.simulate(sr.reduce(sr.parse(text)))[name][-1] == pytest.approx(value, rel=rel)


def test_an_epidemic_that_only_the_vectors_carry_takes_off():
    assert sr.compare(sr.reduce(sr.parse(MOSQUITOES))).error < 5e-3


def test_a_dose_that_uses_up_its_partner_leaves_nothing_negative():
    model = sr.parse("A + X -> B: 500\nA -> 0: 50\nB -> 0: 0.1\nfast A\ninit A = 3, X = 1, B = 0\nuntil 5")
    result = sr.compare(sr.reduce(model))
    assert sr.lambdify(sr.reduce(model)).start.min() >= 0
    assert result.reduced["B"][-1] == pytest.approx(result.full["B"][-1], rel=1e-3)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("text", [PATCHES, FADING.replace("0.001", "0.02"), MAP])
def test_simulate_converges_at_its_order_from_off_the_manifold(text, order):
    red = sr.reduce(sr.parse(text), order)
    x = red.full.states[0]
    ends = [
        [sr.simulate(s, params={"eps": eps}, times=[1], rtol=1e-13)[x][0] for s in (red, red.full)]
        for eps in (0.004, 0.002)
    ]
    assert np.log2(np.divide(*np.diff(ends)[:, 0])) == pytest.approx(order + 1, abs=0.1)


@pytest.mark.parametrize(("text", "order"), [(DOSE, 0), (FADING, 0), (PATCHES, 1), (PATCHES, 2)])
def test_every_run_and_export_has_the_same_start(text, order, tmp_path):
    red = sr.reduce(sr.parse(text), order)
    run, y = sr.simulate(red), next(iter(red.equations))
    assert (sr.compare(red).reduced[y] == run[y]).all()
    assert sr.simulate(sr.parse(sr.code(red, "sr")))[y] == pytest.approx(run[y], rel=1e-8)
    assert example(red, "python", tmp_path)[-1, 1] == pytest.approx(run[y][-1], rel=1e-6)
    x = red.full.states[0]
    swept = sr.sweep(red, {x: [float(red.full.initial[x]), 0.5]})
    assert swept[y][0] == pytest.approx(run[y][-1], rel=1e-6)


def test_the_start_is_shown_where_it_has_a_formula():
    """At first order the layer takes eps*(1 + kappa - lambda)/(1 + kappa)^2 of the substrate."""
    red = support.reduced("michaelis_menten", 1)
    assert "s(0) = s(0)" in str(red)
    assert sr.lambdify(red, params={"kappa": 3, "lambda": 1}).start[0] == pytest.approx(1 - 0.1 * 3 / 16, rel=1e-14)
    assert red.aggregated.with_values({"kappa": 3, "lambda": 1}).numbers[red.aggregated.states[0]] * 160 == 157
