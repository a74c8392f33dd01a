"""The split into new infections and transitions, and thresholds without values."""

import math

import pytest
import support
import sympy as sp
from pytest import approx

import symred as sr
from symred.printing.text import text


def reduced(name):
    return sr.reduce(support.case(name))


def same(found, expected):
    names = {symbol.name: symbol for symbol in found.free_symbols}
    return sp.simplify(found - sp.sympify(expected.replace("^", "**"), names)) == 0


@pytest.mark.parametrize(
    "model, infected, expected",
    [
        ("I' = b*(1 - I - V)*I - g*I\nV' = p*(1 - I - V) - w*V", "I", "b*w/(g*(p + w))"),
        ("I' = (b*(1 - I - V) - g)*I\nV' = p*(1 - I - V) - w*V", "I", "b*w/(g*(p + w))"),
        ("I' = I*(1 - I - V) - g*I\nV' = p*(1 - I - V) - w*V", "I", "w/(g*(p + w))"),
        ("let S = N - I - V\nI' = b*S*I/N - g*I\nV' = p*S - w*V", "I", "b*w/(g*(p + w))"),
        ("I' = b*(1 - p - I)*I - g*I", "I", "b*(1 - p)/g"),
        ("I' = b*(1 - e*V)*S*I - g*I\nS' = 1 - S - b*(1 - e*V)*S*I\nV' = p - V", "I", "b*(1 - e*p)/g"),
        ("S' = 1 - S - b*S*I\nI' = (b*S - g)*I - m*I", "I", "b/(g + m)"),
        ("E' = b*(1 - E - I - V)*I - s*E\nI' = s*E - g*I\nV' = p - V", ["E", "I"], "b*(1 - p)/g"),
        ("I <- I + b*I*(1 - I - V) - g*I\nV <- V/2 + p", "I", "b*(1 - 2*p)/g"),
        ("I1' = b1*(1 - I1 - I2)*I1 - g*I1\nI2' = b2*(1 - I1 - I2)*I2 - g*I2", "I2", "b2/g"),
        ("J <- f*A\nA <- s*J + p*A", ["J", "A"], "f*s/(1 - p)"),
        ("A <- s*J + p*A\nJ <- f*A", ["J", "A"], "f*s/(1 - p)"),
        ("J <- q*J + f*A*exp(-A)\nA <- s*J/(1 + J) + p*A", ["J", "A"], "f*s/((1 - p)*(1 - q))"),
        ("x1 <- f1*x1 + f2*x2 + f3*x3\nx2 <- s1*x1\nx3 <- s2*x2", "x", "f1 + s1*f2 + s1*s2*f3"),
        ("x <- b*x/(1 + x) + s*x", "x", "b/(1 - s)"),
    ],
)
def test_the_users_own_terms_are_split(model, infected, expected):
    assert same(sr.reproduction_number(sr.parse(model), infected), expected)


def test_the_split_is_shown():
    found = sr.next_generation(support.case("stages"), ["J", "A"])
    f, s, p = sp.symbols("f s p")
    assert (found.F.tolist(), found.V.tolist()) == ([[0, f], [0, 0]], [[1, 0], [-s, 1 - p]])
    assert "p < 1" in repr(found) and "F = [[0, f]" in repr(found)


def test_numbers_of_reductions():
    assert sr.next_generation(support.case("vaccination"), "I").value == approx(3)
    assert sr.invasion(support.case("two_strains"), "I2").number == approx(3)
    assert sr.next_generation(reduced("awareness"), "I").value == approx(3.6)
    assert sr.next_generation(reduced("pairs"), "i").value == approx(3)
    assert text(sr.reproduction_number(reduced("pairs"), "i", compact=True)) == "beta*(1 - nu_I)/gamma"


def test_weighted_means_keep_their_names_only_on_request():
    red = reduced("patch_sis")
    assert text(sr.reproduction_number(red, "I", compact=True)) == "B/A"
    plain = sr.reproduction_number(red, "I").xreplace(red.full.numbers)
    assert float(plain) == approx(sr.next_generation(red.full, "I", params={"eps": 1e-7}).value, rel=1e-5)


def test_births_and_deaths_inside_one_coefficient_are_told_apart():
    model = sr.parse("x1' = (v*x2 - u*x1)/eps + (b1 - d1 - x1)*x1\nx2' = (u*x1 - v*x2)/eps + (b2 - d2 - x2)*x2")
    assert same(sr.reproduction_number(sr.reduce(model), "x"), "(v*b1 + u*b2)/(v*d1 + u*d2)")


def test_each_competitor_invades_under_its_condition():
    red = sr.reduce(support.without_values("gradostat_competition"))
    found = [sr.invasion(red, x) for x in ("n1", "n2")]
    assert [text(*each.compact.conditions) for each in found] == ["A*H > C*F", "B*F > A*G"]
    assert found[0].invades is None and text(found[0].compact.number) == "A*H/(C*F)"
    assert found[0].number.free_symbols <= set(red.full.parameters)


def test_strains_in_constant_surroundings():
    source = (support.RECIPES / "multistrain_sis.sr").read_text().split("param")[0]
    found = sr.invasion(sr.reduce(sr.parse(source.replace("let c = cos(t)", "").replace("(t)", ""))), "I1").compact
    assert text(found.in_basic) == "R1/R2" and text(found.definitions["R1"]) == "B*N/A"


def test_seasonal_strains_in_means():
    red = sr.reduce(support.without_values("multistrain_sis"))
    assert text(sr.reproduction_number(red, "I1", "T", compact=True)) == "N*mean(B)/mean(A)"
    values = support.model("multistrain_sis")
    formula = sr.reproduction_number(red, "I1", "T").xreplace({sp.Symbol("N"): 2, sp.Symbol("T"): 2 * sp.pi})
    for name, function in reversed(list(values.functions.items())):
        formula = formula.replace(sp.Function(name.name), function)
    numeric = sr.reproduction_number(support.reduced("multistrain_sis"), "I1", 2 * math.pi)
    assert float(formula.evalf(10)) == approx(numeric, rel=1e-8)


def test_the_periodic_resident_is_named_and_defined():
    found = sr.invasion(sr.reduce(support.without_values("refuge")), "p", period="T")
    own = found.compact
    assert text(own.exponent) == "mean(F*n0) - mean(mu(t))"
    assert same(own.periodic["n0"], "(A - B*n0)*n0") and found.resident["n"] == sp.Function("n0")(sp.Symbol("t"))
    assert found.exponent.has(sp.Integral)


def test_means_of_waves_are_worked_out():
    model = sr.parse("I' = b*(1 + a*cos(2*pi*t/T))^2*(1 - I)*I - g*(1 + c*sin(4*pi*t/T + 1))*I")
    assert same(sr.reproduction_number(model, "I", "T"), "b*(1 + a^2/2)/g")


def test_a_seasonal_map_has_a_geometric_mean():
    found = sr.invasion(sr.parse("x <- r(t)*x/(1 + x)"), "x", "T")
    r, t = sp.Function("r"), sp.Symbol("t")
    assert sp.simplify(found.exponent.subs("T", 2).doit() - (sp.log(r(0)) + sp.log(r(1))) / 2) == 0
    assert found.compact.number == sp.exp(sp.Function("mean")(sp.log(r(t))))


def test_a_resident_without_a_closed_form_is_named():
    with pytest.warns(sr.SymredWarning, match="S_star is the positive root"):
        assert same(sr.reproduction_number(sr.parse("S' = a*exp(-S) - S - b*S*I\nI' = b*S*I - g*I"), "I"), "b*S_star/g")


def test_a_choice_among_residents_is_stated():
    model = sr.parse("S' = S*(K - S - P) - b*S*I\nI' = b*S*I - g*I\nP' = P*(c*S - m)")
    with pytest.warns(sr.SymredWarning, match=r"stable if c\*K > m"):
        assert same(sr.reproduction_number(model, "I"), "b*m/(c*g)")
