import pickle
import re
import tomllib
from pathlib import Path

import pytest
import sympy as sp
from formulas import formula, gap, same
from support import FLOWS, MAPS, model, reduced

import symred as sr

ANSWERS = tomllib.loads((Path(__file__).parent / "answers.toml").read_text())


@pytest.mark.parametrize("name", FLOWS + MAPS)
def test_order_zero_matches_the_published_result(name):
    answer, red = ANSWERS[name], reduced(name)
    functions = [f.name for f in model(name).functions]
    assert set(map(str, red.equations)) == set(answer["equations"])
    for part, got in (("manifold", red.manifold), ("equations", red.equations)):
        for variable, text in answer[part].items():
            assert same(got[variable], formula(text, answer.get("let", {}), functions)), (part, variable)
    wanted = [re.split(" [<>] ", c)[:: 1 if ">" in c else -1] for c in answer.get("when", "").split(" and ") if c]
    gaps = {sp.expand(formula(f"{big} - ({small})", functions=functions)) for big, small in wanted}
    assert {sp.expand(gap(c)) for c in red.conditions} == gaps


@pytest.mark.parametrize("name", FLOWS)
@pytest.mark.parametrize(("order", "method"), [(0, "series"), (1, "series"), (1, "fraser-roussel")])
def test_flows_verify_at_exactly_their_order(name, order, method):
    check = sr.verify(reduced(name, order, method), points=1)
    assert check.ok
    assert check.order == (float("inf") if name == "davis_skodje" else order + 1)


@pytest.mark.parametrize("name", MAPS)
def test_maps_verify(name):
    assert sr.verify(reduced(name)).ok


def test_first_fraser_roussel_iterate_of_phage_reads_as_in_the_source():
    expected = "sigma*(1 + eps*d/m)*y/(m + eps*alpha*(1 + sigma/m)*x)"
    red = reduced("phage", 1, "fraser-roussel")
    assert red.manifold["v"] == formula(expected)
    assert f"v = {expected}" in str(red)


def test_michaelis_menten_series():
    h1 = "kappa*lambda*s/(kappa + s)^4"
    h2 = "-kappa*lambda*s*(kappa^2 - 2*kappa*lambda + kappa*s + 3*lambda*s)/(kappa + s)^7"
    assert same(reduced("michaelis_menten", 2).manifold["c"], f"s/(s + kappa) + eps*{h1} + eps^2*({h2})")


@pytest.mark.parametrize("method", ["series", "fraser-roussel"])
def test_davis_skodje_has_no_corrections(method):
    assert reduced("davis_skodje", 4, method).manifold["z"] == formula("y/(1 + y)")


def test_keeping_the_substrate_gives_the_right_rate_and_not_zero():
    red = sr.reduce(model("rapid_binding"), keep=["S"])
    assert list(map(str, red.equations)) == ["S"]
    assert same(red.equations["S"], formula("-k3*E0*S*(Kd + S)/((Kd + S)^2 + Kd*E0)", {"Kd": "k2/k1"}))


def test_refuge_reads_in_named_coefficients():
    red = reduced("refuge")
    assert "n' = (A - B*n)*n - C*n*p/(1 + p)" in str(red)
    functions = ["r1", "r2", "K1", "K2", "phi"]
    expected = {"A": "r1(t)*nu1 + r2(t)*nu2", "B": "r1(t)*nu1^2/K1(t) + r2(t)*nu2^2/K2(t)", "C": "phi(t)*nu2"}
    for name, text in expected.items():
        assert red.compact.definitions[name] == formula(text, functions=functions)


def test_fractions_that_add_up_to_one_drop_out():
    assert reduced("predator_sirs").compact.definitions["A"] == formula("mu + nu*nu_I")
    assert "h1 = nu1*(r1(t)*n*(1 - nu1*n/K1(t)) - dn)/(m1 + m2)" in str(reduced("refuge", 1))


def test_gradostat_competition_reads_as_lotka_volterra():
    text = str(reduced("gradostat_competition"))
    assert "n1' = (A - B*n1 - C*n2)*n1" in text
    assert "n2' = (F - G*n1 - H*n2)*n2" in text


def test_two_patch_migration_against_the_hand_derivation():
    red = sr.reduce(sr.load(Path(sr.__file__).parent / "examples" / "two_patch.sr"), 1)
    lets = {
        "u": "m2/(m1 + m2)",
        "s1": "r1*u*n*(1 - u*n/K1)",
        "s2": "r2*(1 - u)*n*(1 - (1 - u)*n/K2) - h*(1 - u)*n",
        "shift": "((1 - u)*s1 - u*s2)/(m1 + m2)",
    }
    assert dict(red.globals) == {sp.Symbol("n"): formula("n1 + n2")}
    assert same(red.manifold["n1"], formula("u*n + eps*shift", lets))
    gain = "r1*(1 - 2*u*n/K1) - r2*(1 - 2*(1 - u)*n/K2) + h"
    assert same(red.equations["n"], formula(f"s1 + s2 + eps*({gain})*shift", lets))
    assert red.jacobian == sp.Matrix([[formula("-m1 - m2")]])


@pytest.mark.parametrize("name", ["refuge", "gradostat_consumer_transient", "host_parasitoid"])
def test_results_pickle_and_are_immutable(name):
    red = reduced(name)
    copy = pickle.loads(pickle.dumps(red))
    assert str(copy) == str(red)
    assert copy.equations == red.equations
    assert copy.full == red.full
    with pytest.raises(AttributeError):
        red.order = 3
    with pytest.raises(TypeError):
        red.equations["x"] = 0


def test_jupyter_gets_typeset_mathematics():
    display = reduced("phage")._repr_latex_()
    assert r"\frac{\sigma y}{m}" in display
    assert display.count("{") == display.count("}")
