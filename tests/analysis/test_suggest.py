import json
import pickle
import shlex
from functools import cache

import numpy as np
import pytest
import support
import sympy as sp

import symred as sr
from symred.analysis.suggest import search as suggestions
from symred.analysis.suggest.budget import Budget, OutOfTime
from symred.cli.main import main

MODELS = {
    "enzyme": """
        E + S <-> C: a, b
        C -> E + P: c
        param a = 100, b = 50, c = 50
        init E = 0.01, S = 1, C = 0, P = 0
        until 10
    """,
    "patches": """
        x1' = m*(x2 - x1) + r1*x1*(1 - x1)
        x2' = m*(x1 - x2) + r2*x2*(1 - x2/3)
        param m = 200, r1 = 1, r2 = 2
        init x1 = 0.1, x2 = 0
        until 6
    """,
    "robertson": "A -> B: 0.04\n2B -> B + C: 3e7\nB + C -> A + C: 1e4\ninit A = 1, B = 0, C = 0\nuntil 40",
    "spiral": "x' = 200*y\ny' = 200*(z - x - y)\nz' = -x/2\nreal y\ninit x = 0, y = 0, z = 1\nuntil 5",
    "forced": "m' = 50/(1 + p^2) - 40*m\np' = 2*m - p + sin(t)^2\ninit m = 0, p = 0\nuntil 10",
    "chain": """
        A <-> B: 2000, 1000
        B -> C: 1
        C -> D: 60
        D -> 0: 0.5
        init A = 1, B = 0, C = 0, D = 0
        until 6
    """,
}


@cache
def suggested(name):
    return sr.suggest(sr.parse(MODELS[name]))


@pytest.mark.parametrize(
    "name, species, reactions, size",
    [
        ("enzyme", ["C"], (), 2),
        ("patches", [], ("R1", "R2"), 1),
        ("robertson", ["B"], (), 2),
        ("spiral", ["x", "y"], (), 1),
        ("forced", ["m"], (), 1),
        ("chain", ["C"], ("R1",), 2),
    ],
)
def test_the_textbook_reduction_comes_first_and_compare_confirms_each_error(name, species, reactions, size):
    found = suggested(name)
    assert (list(map(str, found[0].fast_species)), found[0].fast_reactions, found[0].size) == (species, reactions, size)
    for suggestion in found:
        assert sr.compare(sr.reduce(suggestion.model), until=found.until).error == suggestion.error <= 0.05


def test_an_enzyme_gets_the_michaelis_menten_rate():
    red = suggested("enzyme")[0].reduction
    (total,), (a, b, c, s) = red.globals, sp.symbols("a b c S")
    assert sp.cancel(red.equations["P"] - c * total * s / ((b + c) / a + s)) == 0


def test_terms_that_equations_share_are_tried_as_reactions_and_the_model_is_unchanged():
    original, marked = sr.parse(MODELS["patches"]), suggested("patches")[0].model
    assert all(sp.expand(marked.equations[x] - original.equations[x]) == 0 for x in original.states)
    (rate,) = sr.lambdify(sr.reduce(marked)).rhs(0, [2.0])
    assert rate == pytest.approx(4 / 3)


def test_larger_models_follow_with_smaller_errors_and_a_tighter_tolerance_keeps_only_those():
    found = suggested("chain")
    assert [s.size for s in found] == [2, 3] and found[1].error < 0.015 < found[0].error
    assert [s.size for s in sr.suggest(sr.parse(MODELS["chain"]), tolerance=0.015)] == [3]


def test_the_estimate_is_close_to_the_error_of_the_derived_model():
    search = suggestions._Search(sr.parse(MODELS["forced"]), 0.05, Budget(40))
    (trial,) = search.run()
    assert trial.error == pytest.approx(suggested("forced")[0].error, rel=0.1)


def test_time_scales_are_those_of_the_jacobian_without_conserved_totals():
    found = sr.suggest(sr.parse("A <-> B: 2, 1\nx' = -x/2\ninit A = 1, B = 0, x = 1"), 1)
    np.testing.assert_allclose(found.time_scales, [1 / 3, 2])


@pytest.mark.parametrize(
    "text",
    [
        "x' = x*(1 - y)\ny' = y*(x - 1)\ninit x = 2, y = 1\nuntil 20",
        "x' = 300*(y - x^3/3 + x)\ny' = -x\nreal x, y\ninit x = 2, y = 0\nuntil 3",  # fast, but it keeps jumping
        "x' = 0\ninit x = 1\nuntil 1",
    ],
)
def test_where_nothing_is_within_the_tolerance_it_says_so(text):
    found = sr.suggest(sr.parse(text))
    assert not found and not found.exhausted and repr(found).startswith("No reduction was found within 5%")


def test_a_near_miss_is_reported_with_its_error():
    found = sr.suggest(sr.parse(MODELS["enzyme"]), tolerance=1e-3)
    assert not found and "fast species: C" in found.notes[0]


def test_marks_are_ignored_and_values_go_with_the_suggestion():
    marked = sr.parse(MODELS["enzyme"]).with_fast(reactions=["R2"])
    (best,) = sr.suggest(marked, 50, params={"c": 10}, initial={"S": 2})
    assert not best.fast_reactions and (best.model.until, best.model.params["c"], best.model.initial["S"]) == (
        50,
        10,
        2,
    )


def test_a_budget_that_runs_out_is_stated():
    found = sr.suggest(sr.parse(MODELS["enzyme"]), budget=1e-9)
    assert not found and found.exhausted and found.trials == 0 and "cut some work short" in repr(found)


def test_endless_work_is_stopped():
    with pytest.raises(OutOfTime), Budget(0.01).at_most(1):
        for _ in range(10**10):
            pass


def test_formulas_past_the_limits_are_derived_with_numbers(monkeypatch):
    def reduce(model):
        if "a" in model.params:
            raise sr.LimitError("too large")
        return sr.reduce(model)

    monkeypatch.setattr(suggestions, "reduce", reduce)
    (best,) = sr.suggest(sr.parse(MODELS["enzyme"]))
    assert best.numbers and "a" not in best.model.names and "values put in" in repr(best)
    assert best.error == pytest.approx(suggested("enzyme")[0].error, rel=1e-3)


@pytest.mark.parametrize(
    "model, options, error, message",
    [
        (lambda: support.model("phage"), {}, sr.ModelError, "small parameter eps"),
        (lambda: support.model("source_sink"), {}, sr.ModelError, "differential equations"),
        (lambda: support.reduced("phage"), {}, sr.ModelError, "aggregated"),
        (lambda: sr.parse("x' = -x\ninit x = 1"), {}, sr.MissingValueError, "horizon"),
        (lambda: sr.parse("x' = -a*x\ninit x = 1"), {"until": 1}, sr.MissingValueError, "no value for a"),
        (lambda: sr.parse("x' = x^2\ninit x = 1"), {"until": 2}, sr.NumericalError, "blows up"),
        (lambda: sr.parse(MODELS["enzyme"]), {"tolerance": 5}, sr.ModelError, "give 0.05"),
        (lambda: sr.parse(MODELS["enzyme"]), {"budget": 0}, sr.ModelError, "positive"),
    ],
)
def test_refusals(model, options, error, message):
    with pytest.raises(error, match=message):
        sr.suggest(model(), **options)


def test_the_result_pickles():
    assert repr(pickle.loads(pickle.dumps(suggested("enzyme")))) == repr(suggested("enzyme"))


def test_the_command_prints_a_command_that_works(tmp_path, capsys):
    (file := tmp_path / "my chain.sr").write_text(MODELS["chain"])
    assert main(["suggest", str(file), "--set", "A=2"]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert words[-4:] == ["--fast-species", "C", "--fast-reactions", "R1"] and main(words[1:]) == 0


def test_the_command_gives_json_and_writes_the_model(tmp_path, capsys):
    (file := tmp_path / "patches.sr").write_text(MODELS["patches"])
    assert main(["suggest", str(file), "--format", "json", "-o", str(out := tmp_path / "marked.sr")]) == 0
    record = json.loads(capsys.readouterr().out)
    (best,) = record["suggestions"]
    assert (record["kind"], record["states"], best["size"]) == ("suggest", ["x1", "x2"], 1)
    assert sr.parse(best["model"]) == sr.load(out)
    assert sr.compare(sr.reduce(sr.load(out))).error == pytest.approx(best["error"], rel=1e-3)
    assert main(["suggest", str(file), "--tolerance", "1e-6", "-o", str(none := tmp_path / "none.sr")]) == 1
    assert "No reduction" in capsys.readouterr().out and not none.exists()
