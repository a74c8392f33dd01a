"""Equilibria, conditions and outcomes as formulas, against the sources' results and the full models."""

import numpy as np
import pytest
import support
import sympy as sp
from pytest import approx

import symred as sr
from symred.printing.text import text

pytestmark = pytest.mark.filterwarnings("ignore::symred.SymredWarning")


def bare(name):
    return sr.reduce(support.without_values(name), branch=0)


def words(tests):
    return {text(test) for test in tests}


def table(found):
    """{conditions: which variables are present in each stable equilibrium}"""
    return {
        frozenset(words(row.compact)): {" ".join(str(x) for x, v in p.state.items() if v != 0) for p in row.stable}
        for row in found
    }


def test_competition_has_its_four_outcomes():
    first, second = ("A*H > C*F", "C*F > A*H"), ("B*F > A*G", "A*G > B*F")
    found = sr.outcomes(bare("gradostat_competition"))
    assert found.complete and "local stability" in repr(found)
    assert table(found) == {
        frozenset([first[0], second[0]]): {"n1 n2"},
        frozenset([first[0], second[1]]): {"n1"},
        frozenset([first[1], second[0]]): {"n2"},
        frozenset([first[1], second[1]]): {"n1", "n2"},
    }


def test_the_predator_persists_on_either_branch():
    red = bare("predator_sirs")
    assert table(sr.outcomes(red)) == {
        frozenset(["beta > delta", "b*K > A"]): {"n p"},
        frozenset(["beta > delta", "A > b*K"]): {"n"},
        frozenset(["delta > beta", "b*K > mu"]): {"n p"},
        frozenset(["delta > beta", "mu > b*K"]): {"n"},
    }
    (inner,) = [point for point in sr.equilibria(red) if point.state["p"] != 0]
    assert [text(value) for value in inner.compact.formulas.values()] == ["A/b", "r*(1 - A/(b*K))/a"]
    assert set().union(*(f.free_symbols for f in (*inner.formulas.values(), *inner.conditions))) <= {
        *red.full.parameters
    }
    assert "on this branch" in repr(sr.equilibria(red)) and len(sr.outcomes(red, pinned=True).equilibria) == 2


def test_the_endemic_state_is_written_in_r0():
    red = bare("phage")
    endemic = sr.equilibria(red, infected="y")[-1]
    form = endemic.compact
    assert words(form.conditions) == {"R0 > 1"} and text(form.definitions["R0"]) == "a*alpha*sigma/(b*d*m)"
    assert all(sp.Symbol("R0") in value.free_symbols for value in form.formulas.values())
    assert [sp.cancel(rate.xreplace(dict(endemic.formulas))) for rate in red.equations.values()] == [0, 0]


def test_strains_are_compared_by_their_numbers():
    assert table(sr.outcomes(support.case("two_strains"), infected=["I1", "I2"])) == {
        frozenset(["R1 < 1", "R2 < 1"]): {""},
        frozenset(["R1 > 1", "R1 > R2"]): {"I1"},
        frozenset(["R2 > 1", "R2 > R1"]): {"I2"},
    }


def test_a_total_is_seen_behind_the_names():
    model = sr.parse("let A = g + mu, C = w + mu\nS' = mu*(I + R) - b*S*I + w*R\nI' = b*S*I - A*I\nR' = g*I - C*R")
    found = sr.outcomes(model)
    assert found.complete and table(found) == {frozenset(["b*N > A"]): {"S I R"}, frozenset(["A > b*N"]): {"S"}}


def test_equilibria_on_the_other_branch_are_listed():
    red = sr.reduce(support.case("hawk_dove"))
    found = sr.equilibria(red)
    stable = [(point.branch, *point.state.values()) for point in found if point.stable]
    assert stable == [approx((0, 1.5 - 0.45**0.5, 0.7 + 0.45**0.5 / 5)), approx((1, 3.6, 0.28))]
    assert found.complete and "on a branch that attracts" in repr(found)
    assert list(found[3].refine().state.values()) == approx([3.6, 0.28, 0], abs=1e-9)
    (prey,) = [p for p in sr.equilibria(sr.reduce(red.full, branch=0)) if p.state["n"] == approx(5)]
    assert "C > a*K" in words(prey.conditions) and not prey.holds


def test_equilibria_where_the_coordinates_are_singular():
    found = sr.equilibria(sr.reduce(support.case("two_loci")))
    corners = {tuple(np.round(list(point.lifted.values()), 9)): point.stable for point in found}
    assert corners == {tuple(row): k == 0 for k, row in enumerate(np.eye(4))} and found.complete


def test_other_states_can_be_kept_on_a_continuum():
    red = sr.reduce(support.case("two_loci"), keep=["x1", "x2"])
    assert sp.cancel(red.manifold["x3"] * red.manifold["x2"] - red.manifold["x1"] * red.manifold["x4"]) == 0
    assert sp.cancel(sum(red.manifold.values())) == 1


def test_the_fast_map_must_settle():
    assert words(sr.equilibria(bare("beverton_holt"))[-1].conditions) == {"alpha > 1", "alpha < 2"}


def test_roots_in_a_square():
    red, values = bare("allee"), {"beta": 1, "delta": 12, "d1": 0.5, "d2": 1.4}
    found = sr.equilibria(red)
    exact = {sp.Symbol(name): value for name, value in values.items()}
    roots = sorted(float(point.formulas["y"].xreplace(exact)) for point in found)
    assert found.complete and roots == approx([0, *np.sort(np.sqrt(np.roots([-0.1, 3.8, -0.5])))])


def test_close_equilibria_are_two():
    found = sr.equilibria(sr.parse("x' = (x - 1)*(x - 1.000001)*(2 - x)"))
    assert [point.state["x"] for point in found] == approx([1, 1.000001, 2], rel=1e-12)
    assert [point.stable for point in found] == [True, False, True]


@pytest.mark.parametrize("second", ["r2*n2", "r2*n2 - a2*n2*p"])
def test_order_one_decides_a_centre_as_the_full_model_does(second):
    model = sr.parse(
        f"n1' = m2*n2 - m1*n1 + eps*n1*(r1 - a*p)\nn2' = m1*n1 - m2*n2 + eps*({second})\np' = eps*p*(b*n1 - d)"
    )
    (centre,) = [point for point in sr.equilibria(sr.reduce(model)) if point.centre]
    assert centre.conditions is None and "a centre" in repr(centre)
    source, seen = np.random.default_rng(0), set()
    for _ in range(12):
        values = {p: source.uniform(0.3, 3) for p in model.parameters} | {model.eps: 1e-4}
        named = dict(values)
        for name, value in centre.compact.definitions.items():
            named[name] = value.xreplace(named)
        predicted = all(test.xreplace(named) for test in centre.compact.at_order_one)
        assert sr.equilibria(model, params=values)[-1].stable == predicted
        seen.add(predicted)
    assert seen == ({True, False} if "a2" in second else {True})


def test_a_centre_at_values_says_what_order_one_does():
    centre = sr.equilibria(sr.reduce(support.case("centre")))[-1]
    assert centre.centre and not centre.stable and "At order 1 it is stable." in centre.notes


@pytest.mark.parametrize(
    "model, existence, verdict",
    [
        ("x' = exp(-x) - a*x", set(), "stable"),
        ("x' = a - b*x - c*x^3", set(), "stable"),
        ("x' = x*(a - b - x - x^3)", {"a > b"}, "conditional"),
        ("x' = a/(1 + y^n) - x\ny' = x - d*y", set(), "stable"),
    ],
)
def test_a_root_is_given_by_its_equation(model, existence, verdict):
    root = sr.equilibria(sr.parse(model))[-1]
    assert root.formulas is None and len(root.compact.constraints) == 1 and root.compact.certain
    assert (words(root.compact.existence), root.compact.verdict) == (existence, verdict)


def test_a_root_that_may_be_several_is_only_perhaps_stable():
    (row,) = sr.outcomes(sr.parse("x' = r*x*(1 - x/K) - x^2/(1 + x^2)"))
    assert not row.stable and row.undecided[0].compact.sufficient == ()


@pytest.mark.parametrize(
    "model, last",
    [
        ("h <- l*h*exp(-a*p)\np <- c*h*(1 - exp(-a*p))", "log(l)/a"),
        ("x <- l*x/(1 + a*x)^b", "(l^(1/b) - 1)/a"),
        ("x' = a - b*sqrt(1 + x)", "a^2/b^2 - 1"),
    ],
)
def test_exponentials_powers_and_radicals_are_inverted(model, last):
    found = list(sr.equilibria(sr.parse(model))[-1].formulas.values())[-1]
    assert sp.simplify(found - sp.sympify(last.replace("^", "**"))) == 0


def test_an_implicit_branch_has_formulas_too():
    red = sr.reduce(sr.parse("eps*z' = a*x - z - z^5\nx' = s - k*z"))
    (point,) = sr.equilibria(red)
    a, s, k = sp.symbols("a s k")
    assert point.stable and sp.expand(point.formulas["x"] - (s / k + (s / k) ** 5) / a) == 0


def test_what_has_no_table_says_why():
    with pytest.raises(sr.ModelError, match='depend on t.*period such as "T"'):
        sr.outcomes(support.model("refuge"))
    with pytest.raises(sr.ModelError, match="at most 6 variables"):
        sr.outcomes(sr.parse("x[i]' = a - x[i]^3 + x[8 - i] for i in 1..7"))
