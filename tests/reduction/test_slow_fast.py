"""The full model in global and fast variables."""

import pytest
import support

import symred as sr
from symred.reduction.change_of_variables import ChangeOfVariables

FURTHER = {
    "a total that holds a term in fast time": "x' = y - x + exp(-t) - eps*x\ny' = x - y\ninit x = 1, y = 0",
    "a weight that varies": "x' = (2 + sin(eps*t))*(y - x) - eps*x\ny' = x - y\ninit x = 1, y = 0",
    "a map in the fast time unit": "x <- 0.7*x + 0.2*y + eps*x*(1 - x)\ny <- 0.3*x + 0.8*y\ninit x = 1, y = 0.2",
    "a nonlinear total": "x' = x*(y - x) - eps*x\ny' = y*(x - y)\nglobal c = x*y\ninit x = 1, y = 2",
}


def assert_same_run(model, red, until):
    full, changed = sr.simulate(red.full, until), sr.simulate(model, until)
    for x in red.full.states:
        assert changed[x] == pytest.approx(full[x], abs=2e-8 * abs(full[x]).max())


@pytest.mark.parametrize("name", support.FLOWS + support.MAPS)
def test_it_runs_as_the_full_model_does(name):
    red = support.reduced(name)
    assert set(red.slow_fast.states) == {*red.equations, *red.branch.fast}
    assert_same_run(sr.parse(repr(red.slow_fast)), red, 3)
    assert_same_run(ChangeOfVariables(red.form, red.branch).in_frequencies([])[0], red, 3)


@pytest.mark.parametrize("kind", FURTHER)
def test_further_kinds_of_total(kind):
    red = sr.reduce(sr.parse(FURTHER[kind] + "\nparam eps = 0.1"))
    assert red.globals
    assert_same_run(red.slow_fast, red, 2)
    assert_same_run(ChangeOfVariables(red.form, red.branch).in_frequencies([])[0], red, 2)


def test_it_has_the_same_reduction():
    red = support.reduced("refuge")
    again = sr.reduce(red.slow_fast)
    assert not again.globals
    assert sr.simulate(again, 3)["n"] == pytest.approx(sr.simulate(red, 3)["n"], rel=1e-8)


def test_a_document_shows_migration_in_frequencies():
    assert r"\varepsilon \frac{du_{1}}{dt} &= m_{2} u_{2} - m_{1} u_{1}" in sr.latex(support.reduced("refuge"), True)
    assert "remaining states, the full model is" in " ".join(sr.latex(support.reduced("predator_sirs"), True).split())
