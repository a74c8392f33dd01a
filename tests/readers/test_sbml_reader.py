"""What SBML's constructs mean, by libroadrunner and by closed forms."""

import pickle

import numpy as np
import pytest
import sympy as sp
from sbml_support import (
    TIMES,
    assert_close,
    assigned,
    compartment,
    function,
    initially,
    math,
    parameter,
    rate,
    reaction,
    run,
    sbml,
    species,
    tag,
)

import symred as sr

CELL = compartment()
PAIR = [CELL, species("A", 3), species("B", amount=1), parameter("k", 0.7)]


def reference(name, number=None, constant=True, **more):
    return tag("speciesReference", species=name, stoichiometry=number, constant=constant, **more)


FILES = {
    "amounts and concentrations": sbml(
        *PAIR,
        species("C", 2, hasOnlySubstanceUnits=True),
        species("D", amount=2, hasOnlySubstanceUnits=True),
        reaction("r", "A C", "B D", "k*A*C - B*D"),
    ),
    "compartments": sbml(
        *PAIR,
        compartment("nucleus", 0.2),
        species("N", amount=1, inside="nucleus"),
        reaction("carry", "A", "N", "cell*k*A - nucleus*N"),
        reaction("r", "A A", "B", "cell*k*A^2"),
    ),
    "sizes by formula": sbml(
        *PAIR,
        compartment("outer", 9),
        compartment("inner", None, constant=False),
        initially("outer", "2*cell + A"),
        assigned("inner", "k*outer"),
        species("O", amount=1, inside="outer"),
        species("I", 1, inside="inner"),
        reaction("r", "O", "I", "O*B"),
    ),
    "boundary, constant and idle species": sbml(
        *PAIR,
        species("source", amount=4, boundaryCondition=True),
        species("fixed", 2, boundaryCondition=True, constant=True),
        species("enzyme", amount=2, constant=True),
        species("driven", 1, boundaryCondition=True),
        rate("driven", "-driven"),
        reaction("r", "source fixed driven", "A", "source*fixed*enzyme*driven*B"),
        reaction("nothing", "source", "fixed", "k"),
    ),
    "both sides": sbml(*PAIR, reaction("r", "A B", [reference("B", 2.5), reference("B", -0.25)], "k*A*B")),
    "local parameters": sbml(
        *PAIR,
        parameter("one_k", 5),
        reaction("one", "A", "B", "k*A*only + one_k", {"k": 2, "only": 0.1}),
        reaction("two", "B", "", "k*B*A*cell", {"A": 0.3, "cell": 7}),
        reaction("three", "", "B", "k*A", {"k": 0.2}),
    ),
    "functions": sbml(
        *PAIR,
        function("half", "0.5"),
        function("hill", "k, A, k^2/(A^2 + k^2)"),
        function("swap", "A, k, half()*hill(k, A)"),
        function("above", "x, x > 1"),
        reaction("r", "A", "B", "piecewise(swap(k, A), above(k + 1), 0)"),
    ),
    "initial assignments": sbml(
        *PAIR,
        parameter("total"),
        parameter("twice", 1),
        parameter("sum", constant=False),
        initially("twice", "2*total"),
        initially("total", "sum + time + r"),
        initially("B", "A*k"),
        assigned("sum", "A + B + cos(time)"),
        reaction("r", "A", "B", "k*A"),
        reaction("s", "B", "", "B/twice"),
    ),
    "rules": sbml(
        *PAIR,
        species("T", 0),
        species("H", amount=1, hasOnlySubstanceUnits=True),
        parameter("v", -1, constant=False),
        parameter("w", constant=False),
        assigned("w", "T*sin(time)"),
        assigned("T", "A + B"),
        rate("v", "w - v"),
        rate("B", "-k*B"),
        rate("H", "B"),
        reaction("r", "A", "", "A*v^2"),
    ),
    "conversion factors": sbml(
        *PAIR,
        species("C", 1, conversionFactor="own"),
        parameter("own", 5),
        parameter("all", 3),
        reaction("r", "A", "B C", "k*A"),
        conversionFactor="all",
    ),
    "named stoichiometries": sbml(
        *PAIR,
        species("C", 0),
        parameter("p", 0, constant=False),
        initially("n", "2*k"),
        assigned("m", "1 + time"),
        rate("p", "plain + n + r"),
        reaction(
            "r",
            [reference("A", id="n")],
            [reference("B", id="m", constant=False), reference("C", 3, id="plain")],
            "k*A",
        ),
    ),
    "stoichiometryMath": sbml(
        *PAIR,
        reaction(
            "r",
            [tag("speciesReference", tag("stoichiometryMath", math("1.5")), species="A")],
            [tag("speciesReference", tag("stoichiometryMath", math("2*k")), species="B")],
            "c*A",
            {"c": 2},
            level=2,
        ),
        level=(2, 4),
    ),
    "defaults of Level 2": sbml(
        tag("compartment", id="cell", size=2),
        tag("species", id="A", compartment="cell", initialAmount=3),
        reaction("r", [tag("speciesReference", species="A")], "", "A", level=2),
        level=(2, 1),
    ),
    "rateOf": sbml(
        *PAIR,
        parameter("p", constant=False),
        parameter("q", 1, constant=False),
        assigned("p", "rateOf(A) + rateOf(q) + rateOf(k)"),
        rate("q", "rateOf(B)"),
        reaction("r", "A", "B", "k*A"),
    ),
    "a switch in time": sbml(*PAIR, reaction("r", "A", "B", "piecewise(0, time < 0.6, cell*A, time < 1.3, cell*k)")),
    "nothing moves": sbml(CELL, parameter("a", 2), parameter("b"), parameter("c", 1), initially("b", "a^2 + c")),
    "only compartments": sbml(CELL, compartment("other"), initially("other", "2*cell")),
    "only time moves": sbml(parameter("a", 2), parameter("b", constant=False), assigned("b", "a*time")),
    "no mathematics": sbml(*PAIR, tag("initialAssignment", symbol="k"), reaction("r", "A", "B", "k*A")),
}


@pytest.mark.parametrize("name", FILES)
def test_every_id_runs_as_in_libroadrunner(name):
    assert_close(sr.simulate(sr.parse(FILES[name]), times=TIMES), run(FILES[name]))


def computed(formulas):
    """A file in which p0, p1, ... follow these formulas, in x = 0.3 + t/5 and y = -2.5."""
    parts = [parameter("x", 0.3, constant=False), rate("x", "0.2"), parameter("y", -2.5)]
    for i, formula in enumerate(formulas):
        parts += [parameter(f"p{i}", constant=False), assigned(f"p{i}", formula)]
    return sbml(*parts)


def test_every_operator_runs_as_in_libroadrunner():
    plain = "sin cos tan sec csc cot sinh cosh tanh sech csch coth arctan arcsinh arccsch exp abs floor ceil".split()
    formulas = [f"{name}({argument})" for name in plain for argument in ("x", "y", "-0.4")]
    formulas += [f"{name}(x)" for name in "arcsin arccos arctanh arcsech arccot ln log10 sqrt".split()]
    formulas += [f"{name}(y - x)" for name in "arcsec arccsc arccoth".split()]
    formulas += """arccosh(x + 1); log(3, x); root(3, x); root(x, 2); x^y; y^3; x^0.7391852123; 12^0.7391852123;
        factorial(4); factorial(ceil(7*x)); abs(exp(x) - 2); abs(2^x); min(x, 0.52, 1); max(x, y, 0.52); min(x);
        pi*exponentiale; avogadro*x; 1.5e-7; -x; x - (y - x); x/(y/x)/2; plus(); times(); plus(x); times(x);
        piecewise(1, x < 0.42, 2, x >= 0.61, 3); piecewise(1, x <= 0.42, piecewise(2, x > 0.61, 3)); piecewise(7);
        piecewise(1, lt(0.42, x, 0.61), 0); piecewise(1, y == -2.5 && y != 1, 0); piecewise(1, !(x > 0.52) || false, 0);
        piecewise(1, xor(x > 0.42, x > 0.52, x > 0.61), 0); piecewise(1, implies(x > 0.42, x > 0.61), 0);
        piecewise(1, and(), 0); piecewise(1, or(), 0); piecewise(1, piecewise(x, x < 0.52, 0) > 0.42, 0);
        piecewise(1, piecewise(true, x < 0.52, false), 0); piecewise(1, x < INF, 0);
        2*(x > 0.52) + true; piecewise(1, y, 0); rem(7.1, x); rem(y, x + 0.01); quotient(7.1, x)""".split(";")
    formulas += ["<apply><log/><ci>x</ci></apply>", "<apply><root/><ci>x</ci></apply>"]
    formulas += [f"piecewise(1, {' + '.join(f'piecewise({i}, x > {i}.5/20, 0)' for i in range(14))} > 50, 0)"]
    formulas += ["<semantics><ci>x</ci><annotation>x</annotation></semantics>"]
    text = computed([formula.strip() for formula in formulas])
    got, expected = sr.simulate(sr.parse(text), times=TIMES), run(text)
    for i, formula in enumerate(formulas):
        np.testing.assert_allclose(got[f"p{i}"], expected[f"p{i}"], rtol=1e-7, err_msg=formula)


def test_signs_and_values_that_are_not_finite():
    values = {
        "quotient(y, 1)": -2, "quotient(-7, 2)": -3, "rem(-7, 2)": -1, "rem(7, -2)": 1, "arccot(y)": np.arctan(-0.4),
        "arccot(0)": np.pi / 2, "1/0": np.inf, "-INF": -np.inf, "ln(0)": -np.inf, "NaN": np.nan, "0/0": np.nan,
        "piecewise(1, false)": np.nan, "piecewise(1, y > 0)": np.nan, "NaN > 1": 0, "NaN != NaN": 1, "!y": 0,
        "sqrt(-1)": np.nan, "0^0": 1, "true == (y < 0)": 1,
    }  # fmt: skip
    got = sr.simulate(sr.parse(computed(values)), 1)
    np.testing.assert_allclose([got[f"p{i}"][0] for i in range(len(values))], list(values.values()), rtol=1e-14)
    got = sr.simulate(sr.parse(sbml(*PAIR, parameter("big", "INF"), parameter("none", "NaN"))), 1)
    assert got["big"][0] == np.inf and np.isnan(got["none"][0])


@pytest.mark.parametrize("level", [(2, 4), (3, 1)])
def test_a_species_in_a_point_is_an_amount(level):
    point = compartment("cell", None, spatialDimensions=0)
    text = sbml(point, species("A", amount=3), reaction("r", "A", "", "A", level=level[0], fast=False), level=level)
    assert_close(sr.simulate(sr.parse(text), times=TIMES), {"A": 3 * np.exp(-TIMES)})


def test_a_stoichiometry_that_no_formula_uses_stays_a_number():
    model = sr.parse(sbml(*PAIR, reaction("r", [reference("A", 2, id="n")], "B", "cell*A")))
    assert model.equations["A"] == -2 * sp.Symbol("A") and sr.simulate(model, 1)["n"][-1] == 2


def test_a_rational_stoichiometry():
    """libroadrunner loses the denominator, so the closed form is the check."""
    number = tag("stoichiometryMath", math('<cn type="rational">3<sep/>2</cn>'))
    decay = reaction("r", [tag("speciesReference", number, species="A")], "", "cell*A", level=2)
    assert_close(sr.simulate(sr.parse(sbml(*PAIR, decay, level=(2, 4))), times=TIMES), {"A": 3 * np.exp(-1.5 * TIMES)})


def test_level_1():
    text = """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="old">
        <listOfCompartments><compartment name="cell" volume="2"/><compartment name="unit"/></listOfCompartments>
        <listOfSpecies><species name="A" compartment="cell" initialAmount="3"/>
          <species name="B" compartment="unit" initialAmount="0"/></listOfSpecies>
        <listOfParameters><parameter name="p" value="0"/><parameter name="q" value="1"/></listOfParameters>
        <listOfRules><parameterRule name="p" formula="log(A) + log10(100) + sqr(3) + pow(2, 3)"/>
          <parameterRule name="q" formula="-q" type="rate"/></listOfRules>
        <listOfReactions><reaction name="r"><listOfReactants><speciesReference species="A"/></listOfReactants>
          <listOfProducts><speciesReference species="B" stoichiometry="3" denominator="2"/></listOfProducts>
          <kineticLaw formula="cell*k*A"><listOfParameters><parameter name="k" value="1"/></listOfParameters>
          </kineticLaw></reaction></listOfReactions></model></sbml>"""
    decay = np.exp(-TIMES)
    expected = {"A": 1.5 * decay, "B": 4.5 * (1 - decay), "p": np.log(1.5 * decay) + 19, "q": decay}
    assert_close(sr.simulate(sr.parse(text), times=TIMES), expected)


def test_rate_of_as_older_files_write_it():
    mark = '<symbols xmlns="http://sbml.org/annotations/symbols" definition="http://en.wikipedia.org/wiki/Derivative"/>'
    derivative = tag("functionDefinition", tag("annotation", mark) + math("lambda(a, NaN)"), id="slope")
    parts = [parameter("x", 1, False), parameter("p", None, False), rate("x", "-x"), assigned("p", "slope(x)")]
    assert_close(sr.simulate(sr.parse(sbml(derivative, *parts, level=(2, 4))), times=TIMES), {"p": -np.exp(-TIMES)})


@pytest.mark.parametrize("name", ["t", "pi", "eps", "exp", "lambda", "E", "I", "time", "_", "N"])
@pytest.mark.parametrize("role", ["species", "parameter"])
def test_an_id_is_the_users_own(name, role):
    x, k = (name, "k") if role == "species" else ("x", name)
    clock = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    law = f"<apply><times/><ci>{x}</ci><ci>{k}</ci><pi/>{clock}</apply>"
    parts = [compartment(size=1), species(x, 2), species("y", 0), parameter(k, 0.5), reaction("r", x, "", law)]
    model = sr.parse(sbml(*parts, reaction("bind", x, "y", f"<apply><minus/><ci>{x}</ci><ci>y</ci></apply>")))
    assert model.eps is None
    share = np.exp(-np.pi * TIMES**2 / 8)
    got = sr.simulate(sr.reduce(model.with_fast(reactions=["bind"])), times=TIMES)
    assert_close(got, {x: share, "y": share, k: 0.5 + 0 * TIMES})


def test_the_volume_cancels_and_parameters_stay_symbols():
    A, B, k, cell = sp.symbols("A B k cell")
    for law in ("cell*(k*A - B)", "cell*k*A - B*cell", "cell*net(k*A*cell, B*cell)/cell"):
        model = sr.parse(sbml(*PAIR, function("net", "a, b, a - b"), reaction("r", "A", "B", law)))
        assert dict(model.equations) == {A: B - k * A, B: k * A - B}
    assert dict(model.params) == {k: sp.Rational(7, 10), cell: sp.Rational(5, 2)}
    assert model.initial["B"] == 1 / cell
    assert pickle.loads(pickle.dumps(model)) == model
    assert sr.parse(repr(model)) == model


def test_local_parameters_keep_their_ids_where_those_are_free():
    values = {str(name): float(value) for name, value in sr.parse(FILES["local parameters"]).params.items()}
    assert values == {
        "cell": 2.5, "k": 0.7, "one_k": 5, "one_k_2": 2, "only": 0.1, "two_A": 0.3, "two_cell": 7, "three_k": 0.2
    }  # fmt: skip


def test_overrides_reach_the_initial_assignments():
    text = FILES["initial assignments"]
    edited = text.replace('initialConcentration="3"', 'initialConcentration="5"').replace('"0.7"', '"0.2"')
    assert_close(sr.simulate(sr.parse(text, params={"A": 5, "k": 0.2}), times=TIMES), run(edited))
    assert_close(sr.simulate(sr.parse(text), params={"A_0": 5, "k": 0.2}, times=TIMES), run(edited))


def test_a_missing_value_is_asked_for():
    model = sr.parse(sbml(compartment(size=None), species("A"), parameter("k"), reaction("r", "A", "", "k*A")))
    with pytest.raises(sr.MissingValueError, match="cell and k"):
        sr.simulate(model, 1)
    with pytest.raises(sr.MissingValueError, match="initial value for A"):
        sr.simulate(model, 1, params={"cell": 2, "k": 2})
    assert_close(sr.simulate(model, params={"cell": 2, "k": 2}, initial={"A": 1}, times=TIMES), {"A": np.exp(-TIMES)})


def test_only_a_parameter_with_a_rate_rule_may_be_negative():
    assert sr.parse(FILES["rules"]).real == {"v"}


def test_long_sums_and_chains_are_not_nesting():
    pairs, cases = "<ci>x</ci>", "<cn>0</cn>"
    for i in range(300):
        pairs = f"<apply><{'plus' if i % 3 else 'minus'}/>{pairs}<ci>y</ci></apply>"
    for i in range(80):
        test = f"<apply><gt/><ci>y</ci><cn>{i - 10}</cn></apply>"
        cases = f"<piecewise><piece><cn>{i}</cn>{test}</piece><otherwise>{cases}</otherwise></piecewise>"
    got = sr.simulate(sr.parse(computed([pairs, cases, f"<apply><plus/>{'<ci>y</ci>' * 1000}</apply>"])), 1)
    assert [got[f"p{i}"][0] for i in range(3)] == pytest.approx([0.3 - 250, 7, -2500])


def test_a_constraint_does_not_enter_the_dynamics():
    parts = [*PAIR, reaction("r", "A", "B", "cell*k*A")]
    model = sr.parse(sbml(*parts, tag("constraint", math("A > 2"))))
    assert model == sr.parse(sbml(*parts))
    assert_close(sr.simulate(model, times=TIMES), {"A": 3 * np.exp(-0.7 * TIMES)})


def test_a_stoichiometry_that_a_formula_uses_and_nothing_sets_is_named():
    text = sbml(*PAIR, reaction("r", [reference("A", id="n")], "", "cell*k*A*n/4"))
    with pytest.warns(sr.SymredWarning, match="<speciesReference> n: It has no stoichiometry"):
        model = sr.parse(text, params={"n": 2})
    assert_close(sr.simulate(model, times=TIMES), {"A": 3 * np.exp(-0.7 * TIMES)})


FLAGGED = sbml(*PAIR, reaction("r", "A", "B", "cell*k*A", fast=True), level=(3, 1))


def test_a_run_of_a_file_with_a_fast_reaction_says_that_the_file_means_the_reduction():
    model = sr.parse(FLAGGED)
    for same in (model, model.with_values({"k": 0.7}).with_numbers(), pickle.loads(pickle.dumps(model))):
        with pytest.warns(sr.SymredWarning, match='fast="true" on r.*sr.reduce'):
            assert_close(sr.simulate(same, times=TIMES), {"A": 3 * np.exp(-0.7 * TIMES)})


@pytest.mark.filterwarnings("error")
def test_nothing_else_warns_of_a_fast_reaction():
    model = sr.parse(FLAGGED)
    own = [sr.parse(FLAGGED, fast_reactions=names) for names in ([], ["r"])]
    for marked in (*own, model.with_fast(), model.with_fast(reactions=["r"])):
        assert_close(sr.simulate(marked, times=TIMES), {"A": 3 * np.exp(-0.7 * TIMES)})
    assert own[1] == model
    assert sr.simulate(sr.reduce(model), 1)["A"].max() == 0
    assert sr.compare(sr.reduce(model), 100).error < 1e-6
