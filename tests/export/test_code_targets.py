"""Generated files, run with the real tools, against `lambdify`, `simulate` and closed forms."""

import code_scenarios as scenarios
import code_tools as tools
import numpy as np
import pytest
import support
import sympy as sp
from code_scenarios import SCENARIOS, system
from code_tools import LANGUAGES
from scipy.integrate import solve_ivp
from sympy.codegen.cfunctions import expm1, log1p

import symred as sr

pytestmark = pytest.mark.external


def setting(target, **values):
    form = {"python": "p['{}'] = {}", "c": "p.{} = {};", "r": "p${} <- {}", "matlab": "p.{} = {};"}[target]
    return "\n".join(form.format(*pair) for pair in values.items())


@pytest.mark.parametrize("target", LANGUAGES)
@pytest.mark.parametrize("name", SCENARIOS)
def test_functions_agree_with_lambdify(name, target, tmp_path):
    tools.agrees(system(name), target, tmp_path)


@pytest.mark.parametrize("target", tools.FILES)
@pytest.mark.parametrize("name", SCENARIOS)
def test_example_agrees_with_simulate(name, target, tmp_path):
    if target == "xpp" and "environments" in name:
        with pytest.raises(sr.ExportError, match="XPPAUT cannot repeat the random draws"):
            sr.code(system(name), target)
    else:
        tools.follows(system(name), target, tmp_path)


@pytest.mark.parametrize("target", LANGUAGES)
def test_a_derived_parameter_follows_its_formula(target, tmp_path):
    reduction = support.reduced("phage", 1)  # b = a/K
    tools.agrees(reduction, target, tmp_path, setting(target, K=3), sr.lambdify(reduction, params={"K": 3}))


@pytest.mark.parametrize("target", LANGUAGES)
def test_the_number_of_fast_steps_can_be_set(target, tmp_path):
    model = support.model("source_sink")
    setup = setting(target, **{"repeat_" if target == "r" else "repeat": 2})
    tools.agrees(model, target, tmp_path, setup, sr.lambdify(model, repeat=2))


@pytest.mark.parametrize("target", LANGUAGES)
def test_an_implicit_branch_is_found_at_other_parameters(target, tmp_path):
    reduction = system("implicit")
    tools.agrees(reduction, target, tmp_path, setting(target, a=40), sr.lambdify(reduction, params={"a": 40}))


@pytest.mark.parametrize("target", LANGUAGES)
@pytest.mark.parametrize("side", [1, -1])
def test_a_root_keeps_to_its_sheet_and_ends_at_the_fold(side, target, tmp_path):
    model = sr.parse(f"eps*x' = y + 3*x - x^3\ny' = -x\nreal x, y\nparam eps = 0.01\ninit x = {2 * side}, y = 0")
    ys = side * np.array([500, -1.99, 1, -2.01, 0])  # the fold is at -2
    found = tools.evaluate(sr.reduce(model), target, tmp_path, [("lift", 0, [y], 2) for y in ys])
    outer = [side * max(x.real for x in np.roots([1, 0, -3, -side * y]) if x.imag == 0) for y in ys]
    outer[3] = np.nan
    np.testing.assert_allclose([x for x, _ in found], outer, rtol=1e-11)


@pytest.mark.parametrize("target", LANGUAGES)
def test_other_parameters_never_give_the_repelling_root(target, tmp_path):
    model = sr.parse("eps*x' = y + a*x - x^3\ny' = -x\nreal x, y\nparam a = 1, eps = 0.01\ninit x = 1, y = 0.1")
    [(x, _)] = tools.evaluate(sr.reduce(model), target, tmp_path, [("lift", 0, [0.1], 2)], setting(target, a=100))
    assert np.isnan(x)  # from x = 1.05, Newton's method alone goes to -0.001


@pytest.mark.parametrize("target", LANGUAGES)
def test_a_radical_does_not_cancel(target, tmp_path):
    total = 1e-13  # nearly linear binding: C/T = E0/(E0 + k2/k1)
    [lift] = tools.evaluate(support.reduced("rapid_binding"), target, tmp_path, [("lift", 0, [total], 2)])
    np.testing.assert_allclose(lift, [total / 3, 2 * total / 3], rtol=1e-11)


@pytest.mark.parametrize("target", LANGUAGES)
def test_outside_the_domain_is_not_a_number(target, tmp_path):
    model = sr.parse("x' = (sqrt(x) if x > 0 else 2) + (1 if x > 0 else sqrt(-x))\ny' = (y^0.3 if x < 5 else 0)")
    setup = 'import warnings; warnings.simplefilter("error")' if target == "python" else ""
    [rates] = tools.evaluate(model, target, tmp_path, [("rhs", 0, [-4, -1], 2)], setup)
    np.testing.assert_array_equal(rates, [4, np.nan])


PARTIAL = {
    "sqrt(x)*sqrt(y)": 0.4, "x^(3/2)*y^(5/2)": 0.064 * 0.2, "x^k*y^k": 0.4, "1/(sqrt(x)*sqrt(y))": 2.5,
    "log(x) - log(y)": np.log(4), "abs(asin(x))": np.arcsin(0.8), "abs(acos(y))": np.arccos(0.2),
    "abs(acosh(1 + x))": np.arccosh(1.8), "atanh(x) - atanh(y)": np.arctanh(0.8) - np.arctanh(0.2),
    "max(sqrt(x), 5)": 5, "min(log(y), -5)": -5, "sign(log(x))": -1,
}  # fmt: skip


@pytest.mark.parametrize("target", LANGUAGES)
def test_no_later_operation_hides_a_value_outside_the_domain(target, tmp_path):
    lines = [f"z{i}' = {formula}" for i, formula in enumerate(PARTIAL)]
    model, rest = sr.parse("\n".join(["x' = 0", "y' = 0", *lines, "param k = 0.5"])), [0] * len(PARTIAL)
    setup = "np.seterr(all='ignore')" if target == "python" else ""
    calls = [("rhs", 0, [*point, *rest], 2 + len(rest)) for point in ((0.8, 0.2), (-4, -9))]
    inside, outside = tools.evaluate(model, target, tmp_path, calls, setup)
    np.testing.assert_allclose(inside[2:], list(PARTIAL.values()), rtol=1e-14)
    np.testing.assert_array_equal(outside[2:], np.nan)


@pytest.mark.parametrize("target", LANGUAGES)
def test_expm1_and_log1p_do_not_cancel(target, tmp_path):
    x, y, a, b = sp.symbols("x y expm1 log1p")
    model = sr.Model({x: -expm1(-a * x), y: log1p(b * y)}, params={a: 2, b: 3})
    calls = [("rhs", 0, [1e-20, 1e-20], 2), ("jacobian", 0, [1, 1], 4), ("rhs", 0, [1, -1], 2)]
    setup = "np.seterr(all='ignore')" if target == "python" else ""
    small, slopes, outside = tools.evaluate(model, target, tmp_path, calls, setup)
    np.testing.assert_allclose(small, [2e-20, 3e-20], rtol=1e-14)
    np.testing.assert_allclose(slopes, [2 * np.exp(-2), 0, 0, 0.75], rtol=1e-14)
    np.testing.assert_allclose(outside, [1 - np.exp(-2), np.nan], rtol=1e-14)


def test_xppaut_writes_expm1_and_log1p_with_exp_and_ln(tmp_path):
    x, y, a = sp.symbols("x y a")
    rates = {x: -3 * expm1(-a) ** 3, y: 1 / log1p(a - 1)}
    table = tools.example(sr.Model(rates, params={a: 2}, initial={x: 0, y: 0}, until=1), "xpp", tmp_path)
    np.testing.assert_allclose(table[-1], [1, 3 * (1 - np.exp(-2)) ** 3, 1 / np.log(2)], rtol=2e-7)


@pytest.mark.parametrize("target", LANGUAGES[1:])
def test_a_markov_table_ends_in_not_a_number(target, tmp_path):
    model = system("environments")
    last, beyond = tools.evaluate(model, target, tmp_path, [("rhs", t, [1, 1], 2) for t in (999, 1000)])
    np.testing.assert_allclose(last, sr.lambdify(model).rhs(999, [1, 1]), rtol=1e-12)
    assert np.isnan(beyond).all()


UNDEFINED = "eps*x' = U(x0, y) + r(t) - x\ny' = x - K(y)*y\nparam eps = 0.1, x0 = 2\ninit x = 1, y = 0.5\nuntil 1"
DEFINITIONS = {"U(a, b)": "a*b*b*b", "r(t)": "2 + t*t", "K(b)": "1 + b*b"}
SUPPLIED = {
    "U": ("a, b", "a*b*b*b"), "U_d2": ("a, b", "3*a*b*b"), "U_d2d2": ("a, b", "6*a*b"),
    "r": ("b", "2 + b*b"), "r_d1": ("b", "2*b"), "K": ("b", "1 + b*b"), "K_d1": ("b", "2*b"),
}  # fmt: skip


@pytest.mark.parametrize("target", LANGUAGES)
def test_undefined_functions_and_their_derivatives_are_arguments(target, tmp_path):
    reduction = sr.reduce(sr.parse(UNDEFINED), 1)
    form = {"python": "lambda {}: {}", "r": "function({}) {}", "matlab": "@({}) {}", "c": "{name}"}[target]
    setup = setting(target, **{name: form.format(*parts, name=name) for name, parts in SUPPLIED.items()})
    heads = {name: "double " + formals.replace(", ", ", double ") for name, (formals, _) in SUPPLIED.items()}
    before = "\n".join(f"static double {n}({heads[n]}) {{ return {body}; }}" for n, (_, body) in SUPPLIED.items())
    numeric = sr.lambdify(reduction, params=DEFINITIONS)
    tools.agrees(reduction, target, tmp_path, setup, numeric, before if target == "c" else "")
    assert sr.code(reduction, target).count("MISSING: the ") == len(SUPPLIED)


def test_xppaut_takes_definitions_in_place_of_the_marked_ones(tmp_path):
    reduction = sr.reduce(sr.parse(UNDEFINED), 1)
    text = sr.code(reduction, "xpp")
    for head, body in {
        "U(x1,x2)": "x1*x2^3",
        "U_d2(x1,x2)": "3*x1*x2^2",
        "r(x1)": "2+x1^2",
        "r_d1(x1)": "2*x1",
    }.items():
        text = text.replace(f"\n{head}=sqrt(-1)", f"\n{head}={body}")
    (tmp_path / "model.ode").write_text(text.replace("K(x1)=sqrt(-1)", "K(x1)=9+x1^2"))
    t, y, x = tools.xpp_table(tmp_path).T
    assert "The start of y is right only at order 0" in text
    at_rest = {"x": 2 * 0.5**3 + 2}  # where the start needs no correction
    solution = sr.simulate(reduction, params=DEFINITIONS | {"K(b)": "9 + b*b"}, initial=at_rest, times=t)
    np.testing.assert_allclose([x, y], [solution["x"], solution["y"]], rtol=1e-5)


@pytest.mark.parametrize("target", LANGUAGES)
@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("x' = -rate*x\ninit x = 1", "params: rate"),
        ("x' = -f(x)\ninit x = 1", "params: f"),
        ("x' = -x", "start"),
        ("fast x <- x/2\nslow x <- 3*x\ninit x = 1", "params: repeat"),
        ("x' = -u\nsolve u: u^3 - u = a*x\ninit x = 0.1\nparam a = 1\nreal u", "anchor"),
    ],
)
def test_an_example_stops_at_a_missing_value(text, named, target, tmp_path):
    assert "MISSING" in sr.code(sr.parse(text), path=tmp_path / tools.FILES[target])
    done = tools.execute(target, tmp_path, tools.FILES[target], check=False)
    assert done.returncode == 1
    assert ("MISSING" if target == "c" else f"Missing in {named}") in done.stderr


@pytest.mark.parametrize("target", LANGUAGES)
def test_an_example_says_when_the_solution_ends(target, tmp_path):
    sr.code(sr.parse("x' = x^2\ninit x = 1\nuntil 2"), path=tmp_path / tools.FILES[target])
    assert tools.execute(target, tmp_path, tools.FILES[target], check=False).returncode == 1


@pytest.mark.parametrize("target", tools.FILES)
@pytest.mark.parametrize("kind", ["complete", "chain"])
def test_large_networks(kind, target, tmp_path):
    model = scenarios.network(kind)
    values = {p: 1 + (i * i % 7) / 100 for i, p in enumerate(model.parameters)} | {"eps": 0.1}
    model = model.with_values(values, dict.fromkeys(model.states, 0.5), until=0.5)
    for each in (model, sr.reduce(model)):
        (tools.follows if target == "xpp" else tools.agrees)(each, target, tmp_path)


@pytest.mark.filterwarnings("ignore:From about t")  # rates of 1e-18 are not fast
def test_xppaut_follows_a_root_of_any_size(tmp_path):
    text = "eps*x' = y*s^2 - x^3 - s^2*x\ny' = -x\nparam s = 1e-9, eps = 0.01\ninit x = 1e-9, y = 9e-9\nuntil 8"
    tools.follows(sr.reduce(sr.parse(text)), "xpp", tmp_path)


# Switches in time


@pytest.mark.parametrize("target", tools.FILES)
@pytest.mark.parametrize("name", scenarios.SWITCHED)
def test_an_example_does_not_step_over_a_pulse(name, target, tmp_path):
    build, exact = scenarios.SWITCHED[name]
    switched = build()
    column = 1 + [y.name for y in sr.lambdify(switched).variables].index("x")
    assert tools.example(switched, target, tmp_path)[-1, column] == pytest.approx(exact, rel=3e-7)


@pytest.mark.parametrize("target", tools.FILES)
def test_every_row_is_right_between_the_switches(target, tmp_path):
    times, found = tools.example(sr.parse(scenarios.DAILY_DOSE), target, tmp_path).T
    times = np.linspace(0, 240, len(times))  # XPPAUT prints single precision
    doses = [[(begin, min(begin + 0.25, t)) for begin in np.arange(8, t, 24)] for t in times]
    exact = [1 + scenarios.dosed(40, 0.1, t, *windows) for t, windows in zip(times, doses, strict=True)]
    np.testing.assert_allclose(found, exact, rtol=3e-7)


@pytest.mark.parametrize("target", tools.FILES)
def test_a_short_season_comes_every_year(target, tmp_path):
    def rates(t, state, b):
        S, I = state
        return [0.01 - b * S * I - 0.01 * S, b * S * I - 0.05 * I]

    state = [0.99, 0.01]
    for length, b in [(100, 0.04), (5, 2.04), (260, 0.04)] * 10:
        state = solve_ivp(rates, (0, length), state, "DOP853", args=(b,), rtol=1e-12, atol=1e-16).y[:, -1]
    table = tools.example(sr.parse(scenarios.SHORT_SEASON), target, tmp_path)
    np.testing.assert_allclose(table[-1], [3650, *state], rtol=1e-6)


MOVED = {
    "python": ("simulate()", "simulate(params={'on': 7.123, 'width': 0.002})"),
    "c": ("const Params params = defaults;", "const Params params = {.on = 7.123, .width = 0.002};"),
    "r": ("run()", "run(params = c(on = 7.123, width = 0.002))"),
    "matlab": ("simulate(m.horizon, m.start)", "simulate(m.horizon, m.start, struct('on', 7.123, 'width', 0.002))"),
    "xpp": ("par on=5\npar width=0.01", "par on=7.123\npar width=0.002"),
}


@pytest.mark.parametrize("target", tools.FILES)
def test_the_switches_move_with_the_parameters(target, tmp_path):
    text = sr.code(sr.parse(scenarios.PULSE), target).replace(*MOVED[target])
    (tmp_path / tools.FILES[target]).write_text(text)
    found = tools.table(target, tmp_path)[-1, 1]
    assert found == pytest.approx(scenarios.dosed(100, 0.1, 10, (7.123, 7.125)), rel=3e-7)


@pytest.mark.parametrize("target", LANGUAGES)
def test_an_example_takes_a_random_environment_in_a_flow(target, tmp_path):
    model = scenarios.area("r(t)\nparam r(t) = markov([3, 0.8], [[0.7, 0.3], [0.5, 0.5]], 7)", 30)
    exact = sr.lambdify(model).rhs(np.arange(30.0), [0]).sum()
    assert tools.example(model, target, tmp_path)[-1, 1] == pytest.approx(exact, rel=1e-8)
