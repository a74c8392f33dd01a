"""Runs on arrays, against the ordinary model at the same sizes, and generated Python against those runs."""

import runpy
import warnings

import numpy as np
import pytest
from general_models import GROWTH, MODELS, model, values
from scipy import sparse

import symred as sr
from symred.evaluation.arrays import linearised
from symred.numerics.general.runs import full_system

PLAIN = {"r": 1, "K": 1, "eps": 0.01}


def exported(system, tmp_path):
    sr.code(system, path=tmp_path / "exported.py")
    return runpy.run_path(str(tmp_path / "exported.py"))


@pytest.mark.parametrize("name", MODELS)
def test_both_runs_are_those_of_the_ordinary_model(name, tmp_path):
    general = model(name)
    reduction = sr.reduce(general).with_values(values(general), until=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if name == "reactions" else "error", sr.SymredWarning)
        ours, theirs = sr.compare(reduction), sr.compare(sr.reduce(reduction.full.with_sizes()))
    for x in theirs.full.states:
        np.testing.assert_allclose(ours.full[x], theirs.full[x], rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(ours.reduced[x], theirs.reduced[x], rtol=1e-6, atol=1e-9)
    for system, run in ((reduction, ours.reduced), (reduction.full, ours.full)):
        _, path = exported(system, tmp_path)["simulate"]()
        np.testing.assert_allclose(path[:, -1], [run[y][-1] for y in run.variables], rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("name", ["network", "substrates", "step", "fleeing"])
def test_order_one_converges_from_a_start_off_the_manifold(name, tmp_path):
    reduction = sr.reduce(model(name), 1).with_values(values(model(name)), until=2)
    coarse, fine = (sr.compare(reduction, params={"eps": eps}, rtol=1e-11) for eps in (0.016, 0.004))
    ratio = max(coarse.errors_after(1).values()) / max(fine.errors_after(1).values())
    assert np.log(ratio) / np.log(4) == pytest.approx(2, abs=0.06)
    run = sr.simulate(reduction)
    np.testing.assert_allclose(exported(reduction, tmp_path)["initial"](), [run[y][0] for y in run.variables], 1e-13)


@pytest.mark.parametrize("name", ["network", "grid", "fleeing", "binding", "chain", "quintic"])
def test_the_sparse_jacobian_is_the_ordinary_one(name):
    general = model(name).with_values(values(model(name)))
    numeric, ordinary = full_system(general), sr.lambdify(general)
    point, order = np.linspace(1, 2, len(numeric.names)), [numeric.names.index(x) for x in ordinary.variables]
    found = linearised(lambda y: numeric.rhs(0.0, y), point)[1].toarray()
    np.testing.assert_allclose(found[np.ix_(order, order)], ordinary.jacobian(0.0, point[order]), 1e-12, 1e-12)


def test_a_sparse_network_is_the_dense_one(tmp_path):
    links = sparse.random(250, 250, 0.02, random_state=1) + sparse.eye(250, k=1) + sparse.eye(250, k=-249)
    reduction = sr.reduce(model("network")).with_values(PLAIN | {"p": 250, "n": 0.1, "eps": 1e-4}, until=1)
    thin, dense = (sr.compare(reduction, params={"m": m}) for m in (links, links.toarray()))
    np.testing.assert_allclose(thin.full["n[i]"], dense.full["n[i]"], rtol=1e-7)
    assert thin.full["n[i]"].shape == (250, 501) and 1e-5 < thin.error < 1e-3
    _, path = exported(reduction.with_values({"m": links}), tmp_path)["simulate"]()
    assert path[0, -1] == pytest.approx(thin.reduced["n"][-1], rel=1e-6)


def test_the_code_takes_any_size(tmp_path):
    code = exported(sr.reduce(model("destination")), tmp_path)
    given = {"p": 4000, "d": np.ones(4000), "r": 2, "K": 0.5}
    assert code["rhs"](0, [1000], given) == pytest.approx([2 * 1000 * (1 - 1000 / 2000)], rel=1e-12)
    with pytest.raises(ValueError, match="Missing in params: K, d, p, r"):
        code["rhs"](0, [1])


def test_a_long_biased_chain_stays_within_floats():
    run = sr.simulate(sr.reduce(model("reactions")), 1, params={"p": 3000, "u": 2, "v": 1, "k": 1, "n": 1})
    assert run["n3000"][-1] == pytest.approx(1500 / np.e, rel=1e-8)


def test_values_in_the_file_may_be_formulas_lists_and_functions():
    text = (
        MODELS["strains"]
        + """
        param p = 3, n = 2, eps = 0.01, M = 1, g = [[1, 2, 1], [0.5, 1, 0.5]]
        param m[k, i](t) = k + cos(t)/2 for k in 1..p, i in 1..p
        param b(t) = 2 + sin(t)
        init S = [1, 2, 3], I = 0.1
        init I[1, 2] = 0.5
        until 2"""
    )
    general = sr.parse(text, general=True)
    fixed = sr.reduce(general.with_sizes(), 1)
    ours, theirs = sr.simulate(sr.reduce(general, 1)), sr.simulate(fixed)
    np.testing.assert_allclose(ours["I1_2"], theirs["I1_2"], atol=1e-3)
    manifold = {x: ours[x][-1] for x in ("S", "I1", "I2")}
    lifted = sr.lambdify(fixed).lift(2.0, list(manifold.values()))
    np.testing.assert_allclose([ours[x][-1] for x in theirs.states], lifted, rtol=1e-10)


def test_a_short_pulse_in_each_patch_is_not_missed(tmp_path):
    text = "n[i]' = sum(n[j] - n[i] for j in 1..p)/eps + (1000 if t > i and t < i + 0.001 else 0) for i in 1..p"
    general = sr.parse(text).with_values({"p": 4, "eps": 0.01, "n": 1}, until=50)
    assert sr.simulate(general)["n1"][-1] == pytest.approx(2, rel=1e-8)
    assert exported(general, tmp_path)["simulate"]()[1][0, -1] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    ("links", "words"),
    [
        (np.kron(np.eye(2), np.ones((2, 2))), "not connected"),
        (1 - 2 * np.eye(4, k=1), "negative"),
        (np.ones((3, 3)), "lack"),
    ],
)
def test_a_network_that_breaks_the_condition_is_refused(links, words):
    with pytest.raises(sr.NoReductionError, match=words):
        sr.simulate(sr.reduce(model("network")), 1, params=PLAIN | {"p": 4, "m": links, "n": 1})


def test_a_chain_that_is_too_long_to_mix_gives_a_warning():
    text = f"n[i]' = sum(n[j] - n[i] for j in 1..p if abs(i - j) == 1) {GROWTH}"
    given = PLAIN | {"n": 0.1, "p": 300, "r": np.linspace(0, 2, 300)}
    with pytest.warns(sr.SymredWarning, match="not fast"):
        sr.simulate(sr.reduce(sr.parse(text)), 5, params=given)
    sr.simulate(sr.reduce(sr.parse(text)), 5, params=given | {"eps": 1e-6})


@pytest.mark.parametrize(
    ("branch", "given", "words"),
    [
        (None, {"I": [1, 0], "g": 0.5}, "elsewhere"),
        (0, {"g": [1, 5]}, "fails"),
        (None, {"m": 100, "b": [2, 1], "S": [0.1, 3], "I": [0.1, 1]}, "changes at some index"),
    ],
)
def test_a_patch_off_its_branch_gives_a_warning(branch, given, words):
    plain = {"p": 2, "b": 1, "g": 1, "m": 1, "d": 1, "eps": 0.01, "S": 1, "I": 1}
    with pytest.warns(sr.SymredWarning) as caught:
        sr.simulate(sr.reduce(model("epidemics"), branch=branch), 5, params=plain | given)
    assert any(words in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({}, sr.MissingValueError, "no value for m"),
        ({"m": [1, 2]}, sr.ModelError, "2 indices"),
        ({"m": [[1], [1, 2]]}, sr.ModelError, "equal length"),
        ({"m": 1, "n": [1]}, sr.NumericalError, "n2 is missing"),
    ],
)
def test_bad_values_are_named(given, error, words):
    with pytest.raises(error, match=words):
        sr.simulate(model("network"), 1, params=PLAIN | {"p": 2, "n": 1} | given)
