"""Thresholds in the coefficients, documents, and the command, at symbolic sizes."""

import json

import pytest
import sympy as sp
from general_models import MODELS, model, values

import symred as sr
from symred.cli.main import main

A, B, D, F = sp.symbols("A B D F")


def test_equilibria_and_invasion_are_in_the_coefficients():
    assert [point.state["n"] for point in sr.equilibria(sr.reduce(model("network")))] == [0, A / B]
    found = sr.invasion(sr.reduce(model("predation")), "y")
    assert found.number == A * F / (B * D) and "F = sum(b[i]*nu[i]^2 for i in 1..p)." in found.notes


def test_a_coefficient_of_either_sign_is_not_taken_for_positive():
    reduction = sr.reduce(sr.parse(MODELS["network"].replace("r[i]*n[i]*(1 -", "n[i]*(r[i] - d[i] -")))
    assert [row.conditions for row in sr.outcomes(reduction)] == [(A < 0,), (A > 0,)]


def test_the_reproduction_number_of_any_strain_is_that_at_fixed_sizes():
    general = sr.parse(MODELS["strains"].replace("(t)", ""))
    reduction, j = sr.reduce(general), sp.Symbol("j", integer=True)
    compact = sr.reproduction_number(reduction, "I", compact=True)
    assert compact == sp.Symbol("N") * sp.IndexedBase("B")[j] / sp.IndexedBase("A")[j]
    given = values(general, 2)
    fixed = sr.reduce(general, params=given)
    run = sr.simulate(reduction.with_values(given).with_sizes(), 1)
    formula = sr.reproduction_number(reduction, "I").subs({sp.Symbol("p"): 2, j: 2}).doit()
    numbers = {
        x: given[str(x.base)][tuple(k - 1 for k in x.indices)]
        for x in formula.atoms(sp.Indexed)
        if str(x.base) in given
    }
    numbers |= {sp.IndexedBase("nu")[k]: run[f"S{k}"][0] / run["S"][0] for k in (1, 2)}
    numbers |= {sp.IndexedBase("nu")[2, k]: run[f"I2_{k}"][0] / run["I2"][0] for k in (1, 2)}
    numbers[sp.Symbol("N")] = given["S"].sum() + given["I"].sum()
    expected = sr.next_generation(fixed, ["I2_1", "I2_2"]).value
    assert float(formula.xreplace(numbers)) == pytest.approx(expected, rel=1e-10)


def test_strains_exclude_each_other():
    table = sr.outcomes(sr.reduce(sr.parse(MODELS["strains"].replace("(t)", ""))), infected="I")
    assert len(table) == 3 and not table.complete and "R0_I_j > R0_I_l" in str(table)


def test_a_threshold_needs_only_the_first_order_of_a_sum():
    reduction = sr.reduce(model("generation"))
    assert sr.invasion(reduction, "n").conditions == (A > 1,)
    with pytest.raises(sr.MissingValueError, match="stand inside sum"):
        sr.equilibria(reduction)
    given = values(model("generation")) | {"r": 2}
    assert [point.stable for point in sr.equilibria(reduction, params=given)] == [False, True]


def test_latex_has_the_sums():
    reduction = sr.reduce(model("network"))
    assert r"B &= \sum_{i = 1}^{p} \frac{\nu_{i}^{2} r_{i}}{K_{i}}" in sr.latex(reduction)
    assert r"\sum_{i = 1}^{p} \nu_{i} r_{i}" in sr.latex(reduction.equations)


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "m.sr").write_text(MODELS["network"] + "\nparam p = 3, m = 1, r = [1, 2, 3], K = 2, eps = 0.01")

    def output(*words):
        assert not main([words[0], str(path), *words[1:]])
        return capsys.readouterr().out

    assert "nu3" in output("reduce") and "nu[i]" in output("reduce", "--general", "--verify")
    record = json.loads(output("reduce", "--general", "--format", "json"))["reductions"][0]
    assert record["definitions"]["A"] == "sum(nu[i]*r[i] for i in 1..p)" and record["ranges"]["n[i]"] == {
        "i": ["1", "p"]
    }
    assert "n = A/B" in output("analyse", "--general")
    options = ["--set", "n=0.1", "--until", "5", "--plot", str(tmp_path / "c.png")]
    assert output("compare", "--general", *options).splitlines()[-1] == output("compare", *options).splitlines()[-1]
    assert "nu3" in output("export", "--general", "--to", "c")


def test_outcomes_keep_to_the_branch():
    text = """
        S[i]' = g[i]*I[i] - b[i]*S[i]*I[i]/(S[i] + I[i]) + eps*(L[i] - mu*S[i]) for i in 1..p
        I[i]' = b[i]*S[i]*I[i]/(S[i] + I[i]) - g[i]*I[i] - eps*(mu + d[i])*I[i] for i in 1..p"""
    table = sr.outcomes(sr.reduce(sr.parse(text), branch=0))
    assert [len(row.stable) for row in table] == [1] and "where b[i] > g[i]" in " ".join(table.notes)


def test_a_matrix_may_have_zeros_where_the_model_has_no_link():
    fixed = model("network").with_sizes(p=2).with_values({"m": [[0, 1], [2, 0]]})
    assert dict(fixed.params) == {sp.Symbol("m1_2"): 1, sp.Symbol("m2_1"): 2}
