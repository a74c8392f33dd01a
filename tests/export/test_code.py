"""`code` and `symred export`, as far as they need no other program."""

import doctest
import json
import re

import code_scenarios as scenarios
import numpy as np
import pytest
import support
import sympy as sp
from code_tools import FILES, module

import symred as sr
from symred.cli.main import main

PHAGE = str(support.RECIPES / "phage.sr")


@pytest.mark.parametrize("name", support.FLOWS + support.MAPS)
def test_python_works_on_arrays_for_every_reference_model(name):
    for system in (support.model(name), support.reduced(name, int(name in support.FLOWS))):
        generated, numeric = module(system), sr.lambdify(system)
        assert generated["variables"] == [y.name for y in numeric.variables]
        np.testing.assert_allclose(generated["start"], numeric.start, rtol=1e-10)
        t, y = np.arange(3.0), np.multiply.outer(numeric.start + 0.01, np.linspace(1, 1.1, 6).reshape(2, 3))
        for function in ("rhs", "jacobian", "lift"):
            expected = getattr(numeric, function)(t, y)
            np.testing.assert_allclose(generated[function](t, y), expected, rtol=1e-9, atol=1e-12, strict=True)


def test_python_broadcasts_implicit_roots_and_parameters():
    reduction, y = scenarios.system("implicit"), np.array([[0.5, 1, 30]])
    t = np.array([[0.0], [2.0]])
    found, numeric = module(reduction)["jacobian"](t, y), sr.lambdify(reduction)
    np.testing.assert_allclose(found[0, 0], [[numeric.jacobian(s, [v])[0, 0] for v in y[0]] for s in t[:, 0]], 1e-10)
    rhs = module(support.reduced("michaelis_menten"))["rhs"]
    np.testing.assert_allclose(rhs(0, [1.0], {"lambda": np.array([2, 4])}), [[-1, -2]])  # -lambda*s/(kappa + s)


def test_python_names_what_is_wrong_with_the_parameters():
    rhs = module(support.reduced("phage"))["rhs"]
    with pytest.raises(ValueError, match="There is no parameter kappa"):
        rhs(0, [1, 1], {"kappa": 2})


def test_python_draws_a_markov_chain_without_end():
    model = scenarios.system("environments")
    t = np.arange(4000.0, 4050.0)
    np.testing.assert_allclose(module(model)["rhs"](t, [1, 1]), sr.lambdify(model).rhs(t, [1, 1]), rtol=1e-12)


def test_a_fast_unit_map_counts_its_steps_exactly():
    model = sr.parse("x <- x + eps*r(t)*x\nparam r(t) = cycle(1, 2, 3), eps = 0.09")
    steps = np.arange(200)
    np.testing.assert_allclose(module(model)["rhs"](steps * 0.09, [1])[0], 1 + 0.09 * (steps % 3 + 1), rtol=1e-13)


def test_a_model_with_nothing_slow_has_only_its_lift():
    reduction = sr.reduce(sr.parse("eps*x' = a - x\nparam a = 3, eps = 0.1\ninit x = 1"))
    assert module(reduction)["lift"](0, []).tolist() == [3]
    with pytest.raises(sr.ExportError, match="no equation to write in C"):
        sr.code(reduction, "c")


@pytest.mark.parametrize("target", FILES)
def test_coefficients_keep_their_names_and_subexpressions_are_shared(target):
    reduction = support.reduced("refuge")
    text = sr.code(reduction, target)
    for name in [*reduction.compact.definitions, "r1", "K2"]:
        assert re.search(rf"^\s*(const double )?{name} ?(=|<-)", text, re.MULTILINE), name
    assert text.count("sin(") == (1 if target == "xpp" else 2)  # in rhs, and in jacobian


@pytest.mark.parametrize("target", FILES)
def test_sums_are_written_as_they_stand(target):
    p, q, a = sp.symbols("p q a")
    model = sr.Model({p: q * (2 - sp.exp(-a * p)), q: sp.Mul(3, q - sp.exp(-a * p), evaluate=False)})
    text = sr.code(model, target).replace(" ", "").replace(".0", "")
    assert re.search(r"q\*\(2-(tmp|w)1\)|\(2-(tmp|w)1\)\*q", text)
    assert re.search(r"3\*\(q-(tmp|w)1\)", text)


@pytest.mark.parametrize("target", FILES)
def test_expm1_and_log1p_are_reserved(target):
    text = sr.code(sr.parse("x' = expm1 - log1p*x"), target)
    assert "Renamed: expm1 is expm1_, log1p is log1p_." in text


@pytest.mark.parametrize("target", FILES)
def test_the_opening_comment_says_which_pulses_can_be_missed(target):
    def words(text):
        return " ".join(re.findall(r"\w+", sr.code(sr.parse(text), target)))

    assert "at each switch in time" in words(scenarios.PULSE)
    assert "A switch that depends on a variable is left" in words(scenarios.PULSE)
    assert "short pulse inside the definition of dose" in words("x' = dose(t) - x")
    assert "switch" not in words("x' = (sin(t) if x > 1 and a > 2 else 0)")


def test_a_switch_on_an_undefined_function_does_not_ask_for_its_derivative():
    generated = module(sr.parse("x' = (100 if r(t) > 5.01 and r(t) < 5.02 else 0)\ninit x = 0\nuntil 10"))
    assert list(generated["params"]) == ["r"]
    assert generated["simulate"](params={"r": lambda t: 2 * t})[1][0, -1] == pytest.approx(0.5, rel=1e-9)


def test_xppaut_gets_a_row_for_each_of_many_switches():
    text = sr.code(scenarios.area("(3 if mod(t, 1) < 1/3 else 0)", 6000), "xpp")
    assert "dt=0.5,maxstor=12010" in text


def test_xppaut_shows_the_sentinel_where_hiding_it_would_lose_columns():
    rate = "(1 if t > 5 else 0)"
    texts = [sr.code(sr.parse(f"x[i]' = {rate} for i in 1..{size}"), "xpp") for size in (999, 1000)]
    assert ["\nonly " in text for text in texts] == [True, False]


def test_the_example_in_the_docstring_runs():
    [example] = doctest.DocTestFinder().find(sr.code, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("target", [*FILES, "sr"])
def test_the_conditions_go_with_the_code(target):
    assert "beta > delta" in sr.code(support.reduced("predator_sirs"), target)


@pytest.mark.parametrize("kind", ["complete", "chain"])
def test_a_large_network_without_values(kind):
    reduction = sr.reduce(scenarios.network(kind))
    missing = [p.name for p in reduction.full.parameters if p.name != "eps"]
    assert re.findall(r"\.(\w+) = NAN,  /\* MISSING", sr.code(reduction, "c")) == missing
    size = len(reduction.full.states)  # with every rate 1, the patches fill evenly
    rates = module(reduction)["rhs"](0, [2.0], dict.fromkeys(missing, 1))
    np.testing.assert_allclose(rates, [2 * (1 - 2 / size)], rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("fast x <- x/2\nslow x <- 3*x", "Give `repeat`"),
        ("fast x <- x/2\nslow x <- 3*x\nrepeat 5000", "5,000 quantities"),
        ("x' = sum(f[i](x) for i in 1..60)", "60 functions"),
        ("x' = sum(a[i]*x for i in 1..2300)", "XPPAUT holds 1,940"),
    ],
)
def test_xppaut_says_what_it_cannot_hold(text, reason):
    with pytest.raises(sr.ExportError, match=reason):
        sr.code(sr.parse(text), "xpp")


def test_a_failed_export_leaves_the_file_as_it_was(tmp_path):
    x, path = sp.Symbol("x"), tmp_path / "model.c"
    path.write_text("before")
    with pytest.raises(sr.ExportError, match="cannot write the function besselj in C"):
        sr.code(sr.Model({x: sp.besselj(0, x)}), path=path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["before"]


def test_targets_by_name_and_by_suffix(tmp_path):
    model = support.model("phage")
    for alias, target in {"octave": "matlab", "XPPAUT": "xpp", "symred": "sr"}.items():
        assert sr.code(model, alias) == sr.code(model, target)
    assert sr.code(model, path=tmp_path / "a.R") == (tmp_path / "a.R").read_text() == sr.code(model, "r")
    assert sr.code(model, path=tmp_path / "phage.m").startswith("function m = phage()")
    with pytest.warns(sr.SymredWarning, match="Rename it"):
        sr.code(model, path=tmp_path / "my-phage.m")
    for arguments, message in [
        ({"target": "cobol"}, "no target 'cobol'"),
        ({"path": "a.txt"}, "suffix"),
        ({}, "missing"),
    ]:
        with pytest.raises(sr.ExportError, match=message):
            sr.code(model, **arguments)
    with pytest.raises(sr.ModelError, match="Expected a model"):
        sr.code("x' = 1", "c")


# The model language


@pytest.mark.parametrize("name", support.FLOWS + support.MAPS)
def test_a_saved_model_is_the_same(name):
    assert sr.parse(sr.code(support.model(name), "sr")) == support.model(name)


def test_words_stay_the_users_own_where_they_can():
    model = sr.parse("é' = pi - rate*é + min*floor(é)\nparam pi = 0.3, rate = 2, min = 1")
    assert sr.parse(sr.code(model, "sr")) == model


@pytest.mark.parametrize(
    "name", ["fraser-roussel", "seasons", "radical", "implicit", "aggregated fast unit", "aggregated environments"]
)
def test_a_saved_reduction_runs_and_lifts(name):
    reduction = scenarios.system(name)
    text, numeric = sr.code(reduction, "sr"), sr.lambdify(reduction)
    assert f"from a model in {reduction.full.states[0]}" in text
    saved = sr.simulate(sr.parse(text), until=3)
    t = saved.t[:: 1 if numeric.discrete else 50] * numeric.step
    original = sr.simulate(reduction, times=t)
    lifted = numeric.lift(t, [original[y] for y in numeric.variables])
    for x, values in zip(numeric.states, lifted, strict=True):
        np.testing.assert_allclose(saved[x][:: 1 if numeric.discrete else 50], values, rtol=1e-6)


def test_a_saved_root_that_only_the_lift_needs_keeps_its_sheet():
    reduction = sr.reduce(sr.parse("eps*x' = y + 3*x - x^3\ny' = -y\nreal x\nparam eps = 0.1\ninit x = -2, y = 1"))
    np.testing.assert_allclose(sr.simulate(sr.parse(sr.code(reduction, "sr")), 30)["x"][-1], -np.sqrt(3), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*Did you mean")
@pytest.mark.parametrize("name", ["hostile", "hostile, reduced"])
def test_any_names_are_saved_safely(name):
    system = scenarios.system(name)
    saved, numeric = sr.lambdify(sr.parse(sr.code(system, "sr"))), sr.lambdify(system)
    np.testing.assert_allclose(saved.rhs(0, saved.start), numeric.rhs(0, numeric.start), rtol=1e-12)
    assert saved.model.title.startswith("-*- coding: utf-7 -*- */ exit(3);")


def test_reactions_functions_time_and_signs_are_saved():
    let, b, t, tau = sp.symbols("let b* t tau")
    c, f = sp.Symbol("c", real=True), sp.Function("exp")
    reaction = sr.Reaction(let, b, rate=t * let, name="the first")
    x = sp.Function("x")(tau)
    flows = [
        sr.Model(reactions=[reaction.replace(rate=c * let)], params={c: 2}),
        sr.Model([sp.Eq(x.diff(tau), t * f(tau) - c * x)], params={t: 3, c: 2, f: sp.Lambda(tau, tau**2)}),
    ]
    for model, state, rates in zip(flows, ([1, 5], [1]), ([-2, 2], [10]), strict=True):
        saved = sr.parse(sr.code(model, "sr"))
        assert (sr.lambdify(saved).rhs(2, state).tolist(), saved.real) == (rates, {"c"})


# The command


def test_the_command_writes_what_code_gives(tmp_path, capsys):
    assert main(["export", PHAGE, "--order", "1", "--method", "fraser-roussel", "-o", str(tmp_path / "a.c")]) == 0
    assert (tmp_path / "a.c").read_text() == sr.code(support.reduced("phage", 1, "fraser-roussel"), "c")
    assert main(["export", PHAGE, "--full", "--set", "K=45", "--to", "xppaut"]) == 0
    assert capsys.readouterr().out == sr.code(support.model("phage").with_values({"K": 45}), "xpp")


def test_the_command_writes_json_latex_and_sbml(tmp_path):
    pytest.importorskip("libsbml")
    for name, *flags in (["a.json"], ["a.tex"], ["b.tex", "--document"], ["a.xml", "--full"]):
        assert main(["export", PHAGE, "-o", str(tmp_path / name), *flags]) == 0
    record, reduction = json.loads((tmp_path / "a.json").read_text()), support.reduced("phage")
    assert (record["version"], record["model"]["params"]["b"]) == (1, "a/K")
    assert record["reduction"]["manifold"]["v"] == "sigma*y/m"
    assert (tmp_path / "a.tex").read_text().strip() == sr.latex(reduction).strip()
    assert r"\documentclass" in (tmp_path / "b.tex").read_text()
    assert [x.name for x in sr.load(tmp_path / "a.xml").states] == ["x", "y", "v"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "The target is missing"),
        (["--to", "c", "--document"], "--to latex"),
        (["--to", "c", "--full", "--order", "1"], "Leave out --order"),
        (["--to", "c"], "add --full"),
        (["--full", "-o", "plain.sr"], "the model's own file"),
        (["--full", "-o", "nowhere/a.c"], "Cannot write"),
    ],
)
def test_the_command_says_what_is_wrong(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.sr").write_text("x' = -x")
    assert main(["export", "plain.sr", *flags]) == 1
    assert message in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["x' = -x"]
