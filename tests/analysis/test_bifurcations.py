import math
import pickle

import numpy as np
import pytest
import support
import sympy as sp
from pytest import approx

import symred as sr

LORENZ = "x' = 10*(y - x)\ny' = x*(r - z) - y\nz' = x*y - 8/3*z\nreal x, y, z"
SIS = "S' = -r*S*I + I\nI' = r*S*I - I\ninit S = 1.9, I = 0.1"
PREDATION = "x' = x*(1 - x/r) - x*y/(1 + x)\ny' = y*(2*x/(1 + x) - 1)"
AUTOCATALYSIS = """
    u' = -u*v^2 + F*(1 - u)
    v' = u*v^2 - (F + k)*v + F*b
    param F = 0.06, k = 0.06, b = 0
    init u = 0.5, v = 0.3
"""
CIRCLE = "(0.01 - (x - 3)^2 - (r - 1)^2)"


def summary(found):
    return [(point.kind, point.value) for point in found]


@pytest.mark.parametrize(
    "text, interval, expected",
    [
        ("x' = r - x^2\nreal x", (-1, 1), [("fold", 0)]),
        ("x' = r*x - x^3\nreal x", (-1, 1), [("pitchfork", 0)]),
        ("x' = (x - 1)*(r - x)", (0.2, 3), [("transcritical", 1)]),
        ("x' = r*x", (-1, 1), [("branch point", 0)]),
        ("x' = 1 - r*x", (-1, 1), []),
        ("x' = 1 - (x - 3)^2 - r^2", (-2, 2), [("fold", -1), ("fold", 1)]),
        ("x' = r - x*exp(-x)", (0.1, 1), [("fold", 1 / math.e)]),
        ("x' = r*x - x*y\ny' = x*y - y", (0.5, 2), []),
        (LORENZ, (0, 30), [("pitchfork", 1), ("hopf", 470 / 19), ("hopf", 470 / 19)]),
        (PREDATION, (0.01, 1000), [("transcritical", 1), ("hopf", 3)]),
        (SIS, (0.1, 2), [("transcritical", 0.5)]),
        ("x <- r*x*(1 - x)", (0.5, 3.5), [("transcritical", 1), ("flip", 3)]),
        ("x <- x*exp(r*(1 - x/1e6))\ninit x = 1e5", (1, 3), [("flip", 2)]),
        ("x <- r*x*(1 - y)\ny <- x", (0.5, 3.5), [("transcritical", 1), ("neimark-sacker", 2)]),
        ("x' = (0.0004 - (r - 1)^2)*x - y\ny' = x\nreal x, y", (0, 2), [("hopf", 0.98), ("hopf", 1.02)]),
    ],
)
def test_textbook_bifurcations(text, interval, expected):
    found = sr.bifurcations(sr.parse(text), "r", interval)
    assert summary(found) == [(kind, approx(value, abs=1e-8)) for kind, value in expected]


@pytest.mark.parametrize("own, high", [(0.06, 0.4), (0.04, 0.4), (0.09, 0.4), (0.06, 1000)])
def test_an_isola_is_found_from_the_models_own_value(own, high):
    found = sr.bifurcations(sr.parse(AUTOCATALYSIS), "F", (0, high), params={"F": own})
    root = math.sqrt(0.06)  # the folds have F = 4*(F + k)^2, and the Hopf point has v^2 = k
    hopf = (root - 0.12 - math.sqrt((root - 0.12) ** 2 - 4 * 0.06**2)) / 2
    assert hopf == approx(0.04507, abs=5e-6)
    assert summary(found) == [("fold", approx(0.04)), ("hopf", approx(hopf)), ("fold", approx(0.09))]
    assert len(found.curves) == 4 and not found.notes  # the washed-out state, and three arcs


@pytest.mark.parametrize("k, b, count", [("0.06", "0.04", 2), ("0.06", "0.07", 4), ("0.02", "0.1", 4)])
def test_isolas_and_mushrooms_fold_where_the_discriminant_vanishes(k, b, count):
    F, v = sp.symbols("F v")
    cubic = F * v**2 + (F * sp.Rational(b) - (F + sp.Rational(k)) * v) * (F + v**2)
    expected = [float(x) for x in sp.real_roots(sp.discriminant(cubic, v)) if 0 < x < 0.6]
    found = sr.bifurcations(sr.parse(AUTOCATALYSIS), "F", (0, 0.6), params={"k": k, "b": b})
    assert len(expected) == count and [p.value for p in found if p.kind == "fold"] == approx(expected)


@pytest.mark.parametrize("text", [f"x' = {CIRCLE}", f"x <- x + {CIRCLE}"])
def test_a_closed_curve_is_followed_once_round(text):
    found = sr.bifurcations(sr.parse(f"{text}\nparam r = 1.05"), "r", (0, 10))
    assert summary(found) == [("fold", approx(0.9)), ("fold", approx(1.1))]
    assert sorted(curve.stable for curve in found.curves) == [False, True]
    length = sum(np.hypot(np.diff(curve.values), np.diff(curve["x"])).sum() for curve in found.curves)
    assert length == approx(0.2 * math.pi, rel=0.01)


@pytest.mark.parametrize("name, initial, centre", [("n", None, 1), ("n", {"n": 1.02, "a": 7}, 1), ("a", None, 0.5)])
def test_an_isola_is_found_from_the_own_value_of_a_total(name, initial, centre):
    model = sr.parse(f"""
        x' = {CIRCLE.replace("r", "a + b")}
        eps*a' = b - a
        eps*b' = a - b
        global n = a + b
        param eps = 0.01
        init a = 0.5, b = 0.5, x = 3
    """)
    found = sr.bifurcations(sr.reduce(model), name, (0, 10), initial=initial)
    assert summary(found) == [("fold", approx(centre - 0.1)), ("fold", approx(centre + 0.1))]


@pytest.mark.parametrize("rate, kind", [("(r - 1)*x", "branch point"), ("x*(r - 1 - x)", "transcritical")])
def test_the_own_value_may_be_a_bifurcation(rate, kind):
    found = sr.bifurcations(sr.parse(f"x' = {rate}\nparam r = 1"), "r", (0, 3))
    assert summary(found) == [(kind, approx(1))] and not found.notes


def test_periods_at_onset():
    (hopf,) = sr.bifurcations(sr.parse("x' = 2 - (r + 1)*x + x^2*y\ny' = r*x - x^2*y"), "r", (1, 8))
    assert (hopf.value, hopf.period, hopf.state["y"]) == approx((5, math.pi, 2.5))
    assert sr.bifurcations(sr.parse("x <- r*x*(1 - y)\ny <- x"), "r", (1.5, 3))[0].period == approx(6)


def test_curves_are_equilibria_and_change_stability_at_the_bifurcations():
    found = sr.bifurcations(sr.parse(PREDATION), "r", (0.5, 5))
    stable = sorted((curve.values.min(), curve.values.max()) for curve in found.curves if curve.stable)
    assert np.array(stable) == approx(np.array([[0.5, 1], [1, 3]]))
    inner = [curve for curve in found.curves if curve["y"].max() > 0.1]
    assert len(inner) == 2 and all(curve["y"] == approx(2 - 2 / curve.values, abs=1e-8) for curve in inner)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_a_centre_is_not_drawn_as_stable():
    assert not any(c.stable for c in sr.bifurcations(sr.parse("x' = r*x - x*y\ny' = x*y - y"), "r", (1, 2)).curves)


def test_an_initial_value_varies_its_total():
    assert summary(sr.bifurcations(sr.parse(SIS), "S", (0.1, 2), params={"r": 1})) == [("transcritical", approx(0.9))]


def test_the_weights_of_a_total_may_vary():
    model = sr.parse("V*S' = -S*I + I\nI' = S*I - I\ninit S = 0.5, I = 1")  # V*S + I is conserved
    assert summary(sr.bifurcations(model, "V", (1, 5))) == [("transcritical", approx(2))]


def test_an_implicit_branch_has_the_folds_of_the_full_model():
    model = sr.load(support.ROOT / "tests" / "models" / "budworm.sr")
    full, reduced = (sr.bifurcations(system, "K", (5, 40)) for system in (model, sr.reduce(model)))
    assert "stops attracting" in " ".join(reduced.notes)
    edges = {round(end, 4) for curve in reduced.curves for end in curve.values[[0, -1]]} - {5, 40}
    assert sorted(edges) == approx([point.value for point in full if point.kind == "fold"], rel=0.02)


def test_at_a_kink_a_curve_goes_on_or_says_that_it_stops():
    bent = sr.parse("x' = r - y - x + 2*max(x - 1, 0)\ny' = 5*x - y/2\nreal x, y")
    assert summary(sr.bifurcations(bent, "r", (5, 20))) == [("non-smooth", approx(11))]
    cornered = sr.bifurcations(sr.parse("x' = r - x + 2*max(x - 1, 0)\nreal x"), "r", (-1, 2))
    assert "cannot be followed past r = 1 " in cornered.notes[0]


def test_an_artefact_of_truncation_is_left_out_and_named():
    found = sr.bifurcations(support.reduced("phage", 1), "K", (20, 50))
    assert [point.kind for point in found] == ["hopf"]
    assert "Left out: the transcritical point at K = 33.164" in " ".join(found.notes)


@pytest.mark.parametrize(
    "name, interval, message",
    [("q", (0, 1), "no parameter q"), ("r", (1, 1), "two different"), ("r", 3, "two different"), ("r", "12", "two")],
)
def test_bad_arguments(name, interval, message):
    with pytest.raises(sr.ModelError, match=message):
        sr.bifurcations(sr.parse(SIS), name, interval)


def test_a_diagram_shows_stability_and_points():
    found = sr.bifurcations(sr.parse("x' = r - x^2\nreal x"), "r", (-1, 1))
    (axis,) = sr.plot(found).axes
    by_style = {line.get_linestyle(): line.get_ydata() for line in axis.lines}
    assert by_style["-"].max() == approx(1) and by_style[":"].min() == approx(-1)
    assert [line.get_marker() for line in axis.lines if len(line.get_xdata()) == 1] == ["s"]
    with pytest.raises(sr.ModelError, match="no variable q"):
        sr.plot(found, variables=["q"])
