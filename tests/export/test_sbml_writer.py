"""Written files are valid, and libroadrunner runs them as symred runs the system."""

import libsbml
import numpy as np
import pytest
import sympy as sp
from sbml_support import TIMES, assert_close, run
from support import model, reduced
from test_sbml_reader import FILES

import symred as sr
from symred.export.sbml.document import write_sbml

CUBIC = """
eps*x' = y + sin(t)/4 - x - x^3
y' = 1 - x*y
param eps = 0.05
init x = 0.1, y = 2
until 2
"""
TWO_ROOTS = """
eps*u' = y - u - u^3 - exp(v)/4
eps*v' = 3*u - v - v^3
y' = 2 - u*v - y
param eps = 0.05
init u = 1, v = 1, y = 3
until 2
"""
BINDING = """
fast A + B <-> C: kon, koff
C -> A + P: kcat
let bound = C/(A + C)
param kon = 30, koff = 10, kcat = 1, A0 = 2
init A = A0, B = 3, C = 0, P = 0
"""


def checked(system, times=TIMES, tolerance=1e-7):
    text = write_sbml(system)
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    faults = [document.getError(i) for i in range(document.getNumErrors())]
    assert [fault.getMessage() for fault in faults if fault.getSeverity() >= libsbml.LIBSBML_SEV_ERROR] == []
    expected = sr.simulate(system, times=times)
    names = [*expected, *expected.model.definitions]
    assert_close(run(text, times), expected, names, tolerance)
    assert_close(sr.simulate(sr.parse(text), times=times), expected, names, tolerance)
    return text


@pytest.mark.parametrize("name", FILES)
def test_what_was_read_can_be_written(name):
    checked(sr.parse(FILES[name]))


@pytest.mark.parametrize("name", ["michaelis_menten", "phage", "refuge", "gradostat_consumer_transient"])
def test_full_and_reduced(name):
    checked(model(name), TIMES / 4, 1e-6)
    checked(reduced(name))
    checked(reduced(name).aggregated)


@pytest.mark.parametrize(("order", "method"), [(2, "series"), (2, "fraser-roussel")])
def test_corrections(order, method):
    checked(reduced("michaelis_menten", order, method))


@pytest.mark.parametrize("options", [{}, {"order": 1}, {"keep": ["B"]}])
def test_a_root_of_a_quadratic(options):
    checked(sr.reduce(sr.parse(BINDING), **options))


def test_eliminated_species_are_assignment_rules_and_totals_follow_the_values():
    text = write_sbml(sr.reduce(sr.parse(BINDING)))
    document = libsbml.readSBMLFromString(text)
    assert all(document.getModel().getSpecies(x) and document.getModel().getAssignmentRule(x) for x in "ABC")
    got = run(text.replace('id="A0" value="2"', 'id="A0" value="5"'))
    np.testing.assert_allclose(got["A"] + got["C"], 5)
    np.testing.assert_allclose(30 * got["A"] * got["B"], 10 * got["C"])


def test_reactions_stay_reactions():
    text = checked(sr.parse(BINDING + "B' = 1 - B\nz' = P\ninit z = 0"))
    document = libsbml.readSBMLFromString(text)
    assert [r.getId() for r in document.getModel().getListOfReactions()] == ["R1", "R2", "B_other"]
    assert sr.parse(text).equations["P"] == sp.Symbol("kcat") * sp.Symbol("C")
    assert "Marked as fast in symred, and written as ordinary here: R1" in text
    checked(sr.parse(BINDING, params={"eps": 0.1}))


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("text", [CUBIC, TWO_ROOTS], ids=["one", "two"])
def test_an_implicit_branch_runs(text, order):
    reduction = sr.reduce(sr.parse(text), order)
    assert reduction.constraints
    checked(reduction)
    checked(reduction.aggregated)


def test_a_root_that_jumps_is_refused():
    relaxation = sr.parse("eps*x' = x - x^3/3 - y\ny' = x\nreal x, y\nparam eps = 0.01\ninit x = 2, y = -2/3\nuntil 3")
    with pytest.raises(sr.ExportError, match="folds or ends at t = 0.8069"):  # 3/2 - log(2)
        write_sbml(sr.reduce(relaxation))
    with pytest.raises(sr.ExportError, match="have a switch"):
        write_sbml(sr.parse("y' = -x\nsolve x: x + exp(x) = y + floor(t)\ninit x = 0, y = 1"))


def test_every_function():
    formulas = """mod(-x, 0.31); sign(x - 0.52); atan2(x - 0.52, -1); atan2(x, 0); atan2(-1, x); abs(0.5 - x); sec(x);
        min(x, 0.5); max(x, 0.5, t); ceil(7*x); log10(x); asinh(x); coth(x); 1/sqrt(x); x^(-2/3); 2^-x; -1/3; 3e20*x;
        1e-30*x; 2^31 + x; pi*exp(1); (1 if x > 0.42 and x < 0.61 or t == 0 else -2); cycle(1, 5); f(x + 1)""".split(
        ";"
    )
    lines = [f"let p{i} = {formula.strip()}" for i, formula in enumerate(formulas)]
    checked(sr.parse("\n".join(["x' = 0.2", "init x = 0.3", "param f(u) = u^2", *lines])))


def test_names_that_are_no_ids():
    x, twin, rate, room = sp.Symbol("x[1]"), sp.Symbol("x_1"), sp.Symbol("β"), sp.Symbol("compartment")
    values = {"params": {rate: 2, room: 3}, "initial": {x: 1, twin: 1}, "title": 'a "<b>" & é\x00'}
    text = write_sbml(sr.Model({x: -rate * x, twin: -room * twin}, **values))
    assert_close(run(text), {"x_1_": np.exp(-2 * TIMES), "x_1": np.exp(-3 * TIMES), "beta": 2})
    assert sr.parse(text).title == 'a "<b>" & é'


def test_values_are_exact_and_missing_ones_stay_missing():
    again = sr.parse(write_sbml(sr.parse("x' = -a*b*x\nparam a = 0.30000000000000004")))
    assert dict(again.params) == {sp.Symbol("a"): sp.Rational("0.30000000000000004"), sp.Symbol("compartment"): 1}
    assert not again.initial


@pytest.mark.parametrize(
    ("text", "message"),
    [("x <- x/2", "this is a map"), ("x' = -r(t)*x", "Define r"), ("x' = erf(x)", "erf"), ("x' = 1e400*x", "1e308")],
)
def test_refusals(text, message):
    with pytest.raises(sr.ExportError, match=message):
        write_sbml(sr.parse(text))
