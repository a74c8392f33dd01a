"""Sets of small parameters, against published reductions, the full model, and a search without the screen."""

import json
import pickle

import numpy as np
import pytest
import sympy as sp

import symred as sr
from symred.analysis.small_parameters import search
from symred.analysis.small_parameters.screen import Screen
from symred.analysis.suggest.budget import Budget, OutOfTime
from symred.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*appears only once")

TWO_EQUATIONS = "s' = -k1*(e0 - c)*s + km1*c\nc' = k1*(e0 - c)*s - (km1 + k2)*c"
REACTIONS = "E + S <-> C: k1, km1\nC -> E + P: k2"
THREE_CLASSES = """
B' = rho*B*(1 - B) - alpha*B*H
S' = -eta*S + gamma*B*H
H' = beta*S - delta*H + eta*S - gamma*B*H
"""
PREDATION = "x' = r*x*(1 - x/K) - a*x*y\ny' = b*x*y - m*y"
SIR = "S' = mu*(N - S) - b*S*I/N\nI' = b*S*I/N - (g + mu)*I\nR' = g*I - mu*R\nglobal N = S + I + R"


def by_names(text):
    found = sr.small_parameters(sr.parse(text))
    assert found.complete
    return {" ".join(map(str, item.parameters)): item for item in found}


def equal(formula, text):
    return sp.simplify(formula - sp.parse_expr(text, {s.name: s for s in formula.free_symbols})) == 0


def test_michaelis_menten_in_two_equations():
    sets = by_names(TWO_EQUATIONS)
    assert list(sets) == ["e0", "k1", "k2"]
    assert {(item.size, item.verdict, item.conditions) for item in sets.values()} == {(1, "attracting", ())}
    assert all(sr.verify(sr.reduce(item.model, order=1)).ok for item in sets.values())
    assert equal(sr.reduce(sets["e0"].model).equations["s"], "-k1*k2*e0*s/(k1*s + km1 + k2)")
    assert equal(sr.reduce(sets["k1"].model, keep=["s"]).equations["s"], "-k1*k2*e0*s/(km1 + k2)")


def test_a_conserved_total_can_be_small_and_is_no_reduction():
    sets = by_names(REACTIONS)
    assert {name: item.size for name, item in sets.items()} == {"k1": 1, "k2": 1, "E_total": 1}
    assert list(map(str, sets["E_total"].rescaled)) == ["E", "C"]
    assert equal(sr.reduce(sets["E_total"].model).equations["P"], "k1*k2*E_total*S/(k1*S + km1 + k2)")
    assert list(by_names(f"{REACTIONS}\nglobal enzyme = E + C")) == ["k1", "k2", "enzyme"]
    assert list(by_names("A <-> B: f, b")) == []


def test_a_total_is_not_small_together_with_its_weights():
    found = sr.small_parameters(sr.parse("A -> C: k2; C -> 0: k3; A -> B + A: k4; C -> D: rate = k5*C/(K + C)"))
    assert "k2" in str(found.totals["N"]) and found.complete


def test_the_laws_may_be_eliminated_first():
    found = sr.small_parameters(sr.reduce(sr.parse(REACTIONS), method="conservation", keep=["S", "C"]))
    assert [str(item.parameters) for item in found] == ["(k1,)", "(k2,)", "(E_total,)"]
    assert all(sr.verify(item.reduction).ok for item in found)


def test_reversible_michaelis_menten():
    """A line of equilibria needs no enzyme, or one step cut, or the complex cut off from one direction."""
    sets = by_names(f"{TWO_EQUATIONS} + km2*(e0 - c)*(s0 - s - c)")
    assert list(sets) == ["e0", "k1 km1", "k1 km2", "k2 km1", "k2 km2"]
    rate = "-e0*(k1*k2*s + km1*km2*(s - s0))/(k1*s + km1 + k2 + km2*(s0 - s))"
    assert equal(sr.reduce(sets["e0"].model).equations["s"], rate)


def test_competitive_inhibition():
    sets = by_names(f"{REACTIONS}\nE + I <-> D: k3, km3")
    assert [name for name, item in sets.items() if item.size == 1] == ["k1", "k2", "km3", "E_total", "k3 km3"]
    assert equal(sr.reduce(sets["E_total"].model).equations["P"], "k2*E_total*S/(S + (km1 + k2)/k1*(1 + k3*I/km3))")


def test_rosenzweig_macarthur_is_found_though_its_subsets_give_one_slow_variable():
    sets = by_names(THREE_CLASSES)
    assert (sets["eta"].size, sets["beta eta rho"].size) == (1, 2)
    equations = sr.reduce(sets["beta eta rho"].model, keep=["B", "S"]).equations
    assert equal(equations["B"], "rho*B*(1 - B) - alpha*(eta + beta)*S*B/(delta + gamma*B)")
    assert equal(equations["S"], "-eta*S + gamma*(eta + beta)*S*B/(delta + gamma*B)")


def test_a_larger_set_counts_if_it_keeps_a_state_alive():
    sets = by_names(PREDATION)
    assert {name: list(map(str, item.conditions)) for name, item in sets.items()} == {
        "m": ["a*y > r"],
        "r": ["m > b*x"],
        "b m": ["r > a*y"],
    }
    assert [sr.reduce(sets[name].model).manifold["x"] == 0 for name in ("m", "b m")] == [True, False]


def test_the_model_selects_the_attracting_root_of_a_quadratic():
    item = by_names("x' = r*x*(1 - x/K) - a*x*y/(h + x)\ny' = b*x*y/(h + x) - m*y")["b m"]
    prey = sr.reduce(item.model).manifold["x"]
    values = {"r": 1, "K": 5, "a": 1, "h": 1, "y": sp.Rational(8, 5)}  # the roots are 1 and 3
    assert prey.subs({s: values[s.name] for s in prey.free_symbols}) == 3


def test_slow_demography():
    item = by_names(SIR)["mu"]
    assert (item.size, item.verdict, item.reduction.manifold["I"]) == (1, "conditional", 0)
    assert equal(sr.reduce(item.model, keep=["S"]).equations["S"], "mu*(N - S)")


def test_manifolds_that_repel_or_stand_still_do_not_count():
    assert list(by_names("x' = a*(x - y)\ny' = -b*y")) == ["a"]
    assert list(by_names("S' = -b*S*I\nI' = b*S*I - g*I")) == ["g"]


def test_what_is_not_proved_is_labelled_and_comes_last():
    found = sr.small_parameters(sr.parse("x' = b*(max(y - 1, 0) - x)\ny' = -a*y"))
    assert [(str(item.parameters), item.verdict) for item in found] == [("(b,)", "attracting"), ("(a,)", "undecided")]
    assert "a small: 1 slow variable, not proved to attract" in repr(found)


def test_an_undecided_manifold_hides_larger_sets_only_if_it_is_seen_to_attract(monkeypatch):
    text = "x' = b*max(y - 1, 0) - d*x\ny' = -a*y\nreal y"
    assert "a" in by_names(text) and "a b" not in by_names(text)
    monkeypatch.setattr(search, "is_seen_to_attract", lambda _: False)
    assert {"a", "a b"} <= set(by_names(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s' = -s + (s + kappa - lambda)*c\nmu*c' = s - (s + kappa)*c", ["lambda", "mu"]),
        ("x' = a*(g(y) - x)\ny' = b*x - c*y*U(x)", ["a", "b c"]),
        ("x' = a*(y - x)\ny' = -b*y", ["a", "b"]),
        ("x' = a*(y - x)\ny' = -b*y\nassume a > b", ["b"]),
        ("x' = eps*(y - x)\ny' = -b*y\nsmall none", ["b", "eps"]),
        ("fast A -> B: f\nB -> 0: d", ["d", "f"]),
    ],
)
def test_kinds_of_model(text, expected):
    sets = by_names(text)
    assert list(sets) == expected
    for item in sets.values():
        assert sr.parse(repr(item.model)) == item.model
        assert sr.verify(sr.reduce(item.model)).ok


def test_the_parameters_of_a_hill_function_are_named_as_not_tried():
    found = sr.small_parameters(sr.parse("m' = a/(1 + (p/K)^h) - d*m\np' = b*m - g*p"))
    assert list(map(str, found.candidates)) == ["a", "b", "d", "g"]
    assert "K and h" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (f"{REACTIONS}\nparam k1 = 2, km1 = 1, k2 = k1\ninit E = 0.02, S = 1, C = 0, P = 0\nuntil 200", "E_total"),
        (f"{REACTIONS}\nparam k1 = 2, km1 = 50*k2, k2 = 0.02\ninit E = 1, S = 1, C = 0, P = 0\nuntil 200", "k2"),
        (f"{PREDATION}\nparam r = 1, K = 2, a = 1, b = 0.01, m = b\ninit x = 1, y = 0.1\nuntil 500", "b m"),
    ],
)
def test_the_model_runs_as_the_original_and_the_error_shrinks_with_eps(text, name):
    item = by_names(text)[name]
    original, scaled = sr.simulate(sr.parse(text)), sr.simulate(item.model)
    for x in item.model.states:
        unit = 0.01 if x in item.rescaled else 1
        assert unit * scaled[x][-1] == pytest.approx(original[x][-1], rel=1e-4, abs=1e-9)
    np.testing.assert_allclose(scaled.t[-1], 0.01 * original.t[-1])
    assert sr.convergence(sr.reduce(item.model)).slope == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "text",
    [
        f"{REACTIONS}\n0 -> S: v",
        SIR,
        "x' = v - V*x/(K + x) - a*x*y\ny' = a*x*y - d*y",
        "x' = a*(y - x^2) - c*x\ny' = b*(1 - y)\nreal x",
    ],
)
def test_the_screen_loses_nothing(text, monkeypatch):
    screened = [(name, item.size) for name, item in by_names(text).items()]
    monkeypatch.setattr(Screen, "allows", lambda *_: True)
    assert [(name, item.size) for name, item in by_names(text).items()] == screened != []


def test_an_unfinished_search_says_so(monkeypatch):
    model = sr.parse(TWO_EQUATIONS)
    with monkeypatch.context() as patch:
        patch.setattr(Budget, "spent", 50.0)
        found = sr.small_parameters(model)
    assert not found.complete
    assert "unfinished" in repr(found) and "ran out after 0 of 15 sets" in repr(found)

    def too_slow(_):
        raise OutOfTime

    monkeypatch.setattr(search, "fast_equilibria", too_slow)
    found = sr.small_parameters(model)
    assert not found.complete and found.notes[0].startswith("Passed over e0.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x <- a*x", "not a DiscreteModel"),
        ("x' = y - x\ny' = -eps*y", "small none"),
        ("x' = a*sin(t) - x", "phase' = omega"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(sr.ModelError, match=message):
        sr.small_parameters(sr.parse(text))


def test_the_result_pickles():
    found = sr.small_parameters(sr.parse(REACTIONS))
    copy = pickle.loads(pickle.dumps(found))
    assert repr(copy) == repr(found) == repr(pickle.loads(pickle.dumps(found)))
    assert [item.model for item in copy] == [item.model for item in found]


def test_suggest_lists_them_for_a_model_without_values(tmp_path, capsys):
    (file := tmp_path / "enzyme.sr").write_text(REACTIONS)
    assert main(["suggest", str(file), "--set", "k1=1"]) == 0
    out, err = capsys.readouterr()
    assert "3. E_total small: 1 slow variable, attracting" in out and "no value for k2 and km1" in err
    assert main(["suggest", str(file), "--format", "json", "-o", str(first := tmp_path / "first.sr")]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["kind"], record["complete"], record["totals"]["E_total"]) == ("small_parameters", True, "C + E")
    assert [item["parameters"] for item in record["sets"]] == [["k1"], ["k2"], ["E_total"]]
    assert sr.load(first) == sr.parse(record["sets"][0]["model"])
    assert main(["reduce", str(first), "--verify"]) == 0
