import json
import pickle
import shlex
from functools import cache

import numpy as np
import pytest
import support
import sympy as sp

import symred as sr
from symred.analysis.suggest import judge
from symred.analysis.suggest.budget import Budget, OutOfTime
from symred.analysis.suggest.results import rounded_up
from symred.analysis.suggest.search import Search
from symred.cli.main import main

MODELS = {
    "enzyme": """
        E + S <-> C: a, b
        C -> E + P: c
        param a = 100, b = 50, c = 50
        init E = 0.01, S = 1, C = 0, P = 0
        until 10
    """,
    "abundant": """
        E + S <-> C: a, b
        C -> E + P: c
        param a = 100, b = 5, c = 5
        init E = 1, S = 4, C = 0, P = 0
        until 1.5
    """,
    "trace": """
        0 -> M: rate = 20*D
        M -> 0: 20
        0 -> P: rate = M
        P -> 0: 0.2
        D -> 0: 0.2
        0 -> T: rate = exp(-400*(M - D)^2)*(M - D)^2
        T -> 0: 0.01
        let output = 2*P + D
        init D = 1, M = 0.99, P = 0, T = 0
        until 20
    """,
    "dose": "g' = -80*g\nc' = 80*g/V - c\nparam V = 2\ninit g = 1, c = 0\nuntil 3",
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
        ("enzyme", ["C"], (), 1),
        ("patches", [], ("R1", "R2"), 1),
        ("robertson", ["B"], (), 1),
        ("spiral", ["x", "y"], (), 1),
        ("forced", ["m"], (), 1),
        ("dose", ["g"], (), 1),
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


@pytest.mark.parametrize("name", ["forced", "chain", "enzyme", "abundant"])
def test_the_estimate_is_close_to_the_error_of_the_derived_model(name):
    model = sr.parse(MODELS[name])
    search = Search(model, model.states, 0.05, Budget(40))
    list(search.run())
    assert search.accepted
    for marking, found in search.accepted.items():
        assert search.estimator(marking).error == pytest.approx(max(found.error, 5 * found.drift), rel=0.25)


def test_equations_are_counted_without_conservation_laws():
    found = suggested("enzyme")
    assert (found.independent, found[0].size) == (2, 1)
    assert len(found[0].minimal.compact.equations) - len(found[0].minimal.constants) == 1
    assert "Conservation laws alone leave 2 of 4 equations" in repr(found) and "1 of 2 equations left" in repr(found)


def test_what_conservation_laws_alone_achieve_is_not_offered():
    found = sr.suggest(sr.parse("E + S <-> C: 1, 1\nC -> E + P: 1\ninit E = 1, S = 1, C = 0, P = 0\nuntil 3"))
    assert not found and found.independent == 2


def test_an_implicit_equation_for_a_differential_one_is_offered_only_if_there_is_nothing_else():
    text = "x' = 100*(y - x - x^5)\ny' = -x\ninit x = 1, y = 2\nuntil 3"
    (only,) = sr.suggest(sr.parse(text))
    assert (only.size, only.roots) == (1, 1) and "1 of 2 equations left, and 1 implicit" in repr(only)
    found = sr.suggest(sr.parse(f"{text}\nz' = 50*(y - z)\ninit z = 2"))
    assert [(s.size, s.roots) for s in found] == [(1, 1), (2, 0)]


def test_an_abundant_enzyme_gets_the_total_quasi_steady_state():
    """Borghans, de Boer and Segel's complex: the smaller root of C^2 - (E_T + Km + S_T)*C + E_T*S_T."""
    best = suggested("abundant")[0]
    assert (best.size, dict(best.fast_in_totals), best.fast_species) == (1, {sp.Symbol("C"): "R1"}, ())
    assert best.model.equations == sr.parse(MODELS["abundant"]).equations
    run = sr.simulate(best.minimal)
    total = run["S"] + run["C"]
    middle = (1 + 0.1 + total) / 2
    np.testing.assert_allclose(run["C"], middle - np.sqrt(middle**2 - total), atol=1e-9)
    np.testing.assert_allclose([total + run["P"] - 4, run["E"] + run["C"] - 1], 0, atol=1e-9)
    assert best.drift < 1e-9


def test_a_scarce_enzyme_says_what_its_complex_takes_from_the_total():
    best = suggested("enzyme")[0]
    run = sr.simulate(best.reduction)
    assert best.drift == pytest.approx((run["S"] + run["C"] + run["P"] - 1)[run.t >= best.layer].max())
    assert "conserved totals are off by up to 0.005" in repr(best)


@pytest.mark.parametrize("name", ["enzyme", "abundant", "robertson", "chain", "dose"])
def test_the_error_is_that_of_the_export_as_libroadrunner_runs_it(name):
    roadrunner = pytest.importorskip("roadrunner")
    model, best = sr.parse(MODELS[name]), suggested(name)[0]

    def run(system):
        runner = roadrunner.RoadRunner(sr.code(system, "sbml"))
        runner.integrator.relative_tolerance = 1e-10
        return np.array(runner.simulate(0, model.until, 501, ["time", *(f"[{x}]" for x in model.states)]))

    full, reduced = run(model), run(best.minimal)
    errors = abs(reduced - full)[full[:, 0] >= best.layer * (1 - 1e-9)].max(axis=0) / abs(full).max(axis=0)
    np.testing.assert_allclose(errors[1:], list(best.errors.values()), atol=1e-5)


def test_an_error_is_not_rounded_down():
    assert [rounded_up(x) for x in (0.02201, 0.05, 0.0991, 0.0)] == ["0.023", "0.05", "0.1", "0"]


@pytest.mark.parametrize("variables", [["P"], "output", sp.symbols("P D")])
def test_a_trace_species_does_not_veto_a_reduction_of_the_named_variables(variables):
    assert all("M" not in map(str, found.fast_species) for found in suggested("trace"))
    found = sr.suggest(sr.parse(MODELS["trace"]), variables=variables)
    best = next(s for s in found if "M" in map(str, s.fast_species))
    full, reduced = sr.simulate(sr.parse(MODELS["trace"])), sr.simulate(sr.reduce(best.model))
    assert tuple(best.errors) == found.variables and abs(full["T"] - reduced["T"]).max() > 0.5 * full["T"].max()
    for x in found.variables:
        assert best.errors[x] == pytest.approx(abs(full[x] - reduced[x])[full.t >= best.layer].max() / full[x].max())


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
    found = sr.suggest(sr.parse(MODELS["chain"]), tolerance=1e-3)
    assert not found and [near.size for near in found.closest][:2] == [3, 2]
    for near, note in zip(found.closest, found.notes, strict=False):
        assert sr.compare(sr.reduce(near.model)).errors_after(near.layer) == near.errors
        assert note.startswith(f"Closest: {near.size} of 4 equations left, error {rounded_up(near.error)}")
    assert not suggested("chain").closest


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
    def reduce(model, **options):
        if not options and "a" in model.params:
            raise sr.LimitError("too large")
        return sr.reduce(model, **options)

    monkeypatch.setattr(judge, "reduce", reduce)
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
        (lambda: sr.parse(MODELS["enzyme"]), {"variables": ["P", "a"]}, sr.ModelError, "a is not a state"),
        (lambda: sr.parse(MODELS["enzyme"]), {"variables": []}, sr.ModelError, "empty"),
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


@pytest.mark.parametrize("name", ["enzyme", "abundant"])
@pytest.mark.parametrize("written", [False, True])
def test_the_printed_command_gives_the_size_and_the_error_that_are_claimed(name, written, tmp_path, capsys):
    (file := tmp_path / "model.sr").write_text(MODELS[name])
    assert main(["suggest", str(file), *(["-o", str(tmp_path / "marked.sr")] if written else [])]) == 0
    words, best = shlex.split(capsys.readouterr().out.splitlines()[-1]), suggested(name)[0]
    assert main([*words[1:], "--format", "json"]) == 0
    record = json.loads(capsys.readouterr().out)["reductions"][0]
    assert len(record["equations"]) - len(record["constants"]) == best.size
    assert main(["compare", *words[2:]]) == 0
    assert f"{best.error:.2g} (in" in capsys.readouterr().out


def test_the_command_takes_variables_and_its_json_has_the_closest(tmp_path, capsys):
    (file := tmp_path / "chain.sr").write_text(MODELS["chain"])
    assert main(["suggest", str(file), "--variables", "C,D", "--tolerance", "1e-4", "--format", "json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["variables"], record["independent"], record["suggestions"]) == (["C", "D"], 4, [])
    assert record["closest"] and all(list(near["errors"]) == ["C", "D"] for near in record["closest"])


def test_a_trace_variable_below_zero_is_measured_as_an_export_runs_it():
    text = "x' = -1e-6\ny' = 100*(x - y)\nbulk' = -bulk\nfast y\ninit x = 0, y = 0, bulk = 1e6\nuntil 1"
    run = judge._unclipped(sr.compare(sr.reduce(sr.parse(text)))).reduced
    np.testing.assert_allclose(run["y"], -1e-6 * run.t, atol=1e-15)
    assert judge._unclipped(sr.compare(suggested("enzyme")[0].reduction)) is None
