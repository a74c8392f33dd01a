import numpy as np
import pytest
import sympy as sp
from formulas import formula, same

import symred as sr

ENZYME = """
{}E + S <-> C: k1, k2
C -> E + P: k3
param k1 = 100, k2 = 50, k3 = 2
init E = 0.05, S = 2, C = 0, P = 0
until 20
"""


def test_mass_action_and_explicit_rates():
    model = sr.parse("2 A + B <-> 3*C: k1, k2\nC -> 0: rate = V*C/(K + C)\n-> A: s\nA' = -d*A")
    expected = {
        "A": "2*k2*C^3 - 2*k1*A^2*B + s - d*A",
        "B": "k2*C^3 - k1*A^2*B",
        "C": "3*(k1*A^2*B - k2*C^3) - V*C/(K + C)",
    }
    assert all(same(model.equations[x], rate) for x, rate in expected.items())
    assert sr.parse(str(model)) == model


def test_python_reactions_are_those_of_the_language():
    E, S, C, P, k1, k2, k3 = sp.symbols("E S C P k1 k2 k3")
    model = sr.Model(reactions=[sr.Reaction(E + S, C, (k1, k2), fast=True), sr.Reaction({C: 1}, "E + P", rate=k3 * C)])
    assert dict(model.rates) == dict(sr.parse(ENZYME.format("fast ")).rates)


@pytest.mark.parametrize("fast", [["C"], ["E", "C"]])
def test_quasi_steady_state_gives_michaelis_menten(fast):
    red = sr.reduce(sr.parse(ENZYME.format(""), fast_species=fast))
    assert same(red.equations["P"], "k3*E_total*S/(S + (k2 + k3)/k1)".replace("E_total", str(*red.globals)))
    assert red.constants == tuple(red.globals)
    assert red.equations[red.constants[0]] == 0
    assert sr.simulate(red, initial={"E": 0.2})[red.constants[0]][-1] == 0.2


def test_rapid_equilibrium_gives_the_dissociation_constant():
    red = sr.reduce(sr.parse(ENZYME.format("fast ")), keep=["S"])
    assert same(red.equations["P"], "k3*E_total*S/(S + k2/k1)")


@pytest.mark.parametrize("marks", [{"fast_species": ["C"]}, {"fast_reactions": ["R1"]}])
def test_corrections_bring_the_formal_reduction_closer_to_the_true_model(marks):
    plain, marked = sr.parse(ENZYME.format("")), sr.parse(ENZYME.format(""), **marks)
    assert sr.simulate(marked)["P"] == pytest.approx(sr.simulate(plain)["P"], rel=1e-8, abs=1e-12)
    errors = [sr.compare(sr.reduce(marked, order)).error for order in (0, 1, 2)]
    assert errors[0] > 20 * errors[1] > 400 * errors[2]


def test_a_model_in_which_everything_is_fast_reduces_to_its_equilibrium():
    red = sr.reduce(sr.parse("fast A <-> B: 3, 1\ninit A = 2, B = 2\nuntil 20"))
    assert sr.simulate(red)["B"] == pytest.approx(np.full(501, 3.0), rel=1e-14)
    assert "Everything is fast" in str(red)
    empty = sr.reduce(sr.parse("fast 0 <-> A: 3, 2\ninit A = 0\nuntil 20"))
    assert not empty.equations
    assert empty.manifold["A"] == formula("3/2")
    assert sr.compare(empty).error < 1e-8
    assert sr.verify(empty).ok


def test_marks_can_be_ignored():
    assert sr.parse(ENZYME.format("fast "), fast_reactions=[]) == sr.parse(ENZYME.format(""))
