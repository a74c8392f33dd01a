import math
import warnings

import pytest
import sympy as sp
from formulas import formula, same
from hypothesis import HealthCheck, given, settings, strategies as st
from support import FLOWS, MAPS, RECIPES, model

import symred as sr

SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
CLEAN = "x' = alpha*x^2*(1 - x/K1) - 2*x*y\neps*y' = x - y\nparam alpha = 0.5, K1 = 1000, eps = 0.001\n"


def rate(text, state="x"):
    return sr.parse(text).equations[state]


@pytest.mark.parametrize(
    "pasted",
    [
        "x′ = α·x²·(1 − x/K₁) − 2x y\nε y’ = x − y\nparam α = .5, K₁ = 1e3, ε = 1e-3",
        "dx/dt = alpha × x**2 × [1 - x/K1] - 2 x y;\neps*dy/dt = x - y;\nparam alpha = 5E-1, K1 = 1000., eps = 1e-3;",
        "x' = alpha x^2 (1 - x/K1)\n    - 2*x*y\nϵ ẏ = x -\n y\nparam alpha = ½,\n K1 = 1000, eps = 0.001",
        "param\talpha\u00a0=\u00a00.5, K1 = 1000; param eps = 0.001\r\nx'(t) = αx²(1 - x(t)/K1) - 2x y\r\neps y'=x-y",
        "d x/dt = alpha*x^2*{1 - x/K1} - (\n2*x*y)  # note\n\u200beps y' = x – y\nparam alpha=0.5,K1=1000,eps=0.001",
    ],
)
def test_pasted_notation_means_what_it_looks_like(pasted):
    assert sr.parse(pasted) == sr.parse(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    text = "# Müller’s model\n" + CLEAN.replace("x^2*", "x²·").replace("x'", "x’").replace(" - 2", "\u00a0– 2")
    (tmp_path / "m.sr").write_bytes(text.replace("\n", newline).encode(encoding))
    loaded = sr.load(tmp_path / "m.sr")
    assert loaded == sr.parse(CLEAN)
    assert loaded.title == "Müller’s model"


def test_every_name_is_the_users():
    names = "S I E N Q O beta gamma lambda e in fast real sum min none".split()
    assert rate(f"x' = {' + '.join(names)}\nparam e = 1") == sum(map(sp.Symbol, names))
    assert rate("limit' = -limit", "limit") == -sp.Symbol("limit")


def test_two_spellings_stay_apart_if_both_are_declared():
    assert sr.lambdify(sr.parse("x' = α - alpha\nparam α = 3, alpha = 1")).rhs(0, [0]) == [2]
    assert sr.lambdify(sr.parse("x' = α\nparam α = 3"), params={"α": 5}).rhs(0, [0]) == [5]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x' = -a^2 + 2^-b^2", "-(a^2) + 2^(-(b^2))"),
        ("x' = a/b/c*d", "a*d/(b*c)"),
        ("x' = r(1 - x/K)^2\nparam r = 1", "r*(1 - x/K)^2"),
        ("x' = r[1 - x/K] + r", "r*(1 - x/K) + r"),
        ("x' = x(1 - x)(x - a)", "x*(1 - x)*(x - a)"),
        ("x' = g(2*x)\nlet g(x) = x/(A + x), A = b^2", "2*x/(b^2 + 2*x)"),
        ("x' = x⁻¹ + √x + 3.5e-1x", "1/x + sqrt(x) + 7*x/20"),
        ("2*a*x' + x = 1", "(1 - x)/(2*a)"),
        ("(1/x) dx/dt = r", "r*x"),
        ("x' = sum(a[i]*x^i for i in 1..3 if i != 2) + prod(i for i in 1..4)", "a1*x + a3*x^3 + 24"),
        ("x' = sum(m[i, j] for i in 1..2, j in i..2)", "m1_1 + m1_2 + m2_2"),
    ],
)
def test_formulas(text, expected):
    parsed = sr.parse(text)
    assert same(parsed.written_out(parsed.equations["x"]), expected)


def test_calls():
    K, x = sp.Function("K"), sp.Symbol("x")
    assert rate("x' = K(1 - x)\nfunction K") == K(1 - x)
    assert rate("x' = K(1 - x) + K(x)") == K(1 - x) + K(x)
    assert rate("x' = K(1 - x)\nparam K(p) = p") == K(1 - x)


@pytest.mark.parametrize(
    ("text", "words", "line", "column"),
    [
        ("y' = 1\nx' = a*(b))", "no '\\(' to close", 2, 11),
        ("x' = a*(b\ny' = 1", "never closed", 1, 8),
        ("x' = a * * b", "Unexpected '\\*'", 1, 10),
        ("x' = a +", "ends too early", 1, 9),
        ("x' = a $ b", "Unexpected '\\$'", 1, 8),
        ("x' = a\n  + b ? c", "Unexpected", 2, 7),
        ("x' = r(1 - x/K)", r"product r\*\(.*\) or the call r\(", 1, 6),
        ("x' = 1/2x", r"1/\(2\*x\) or \(1/2\)\*x", 1, 8),
        ("x' = a/b(1 + x)\nparam b = 1", "could be", 1, 8),
        ("x' = K(x) + K", "also a plain symbol", 1, 6),
        ("x' = -x\nparam a = 0,5", "decimal comma", 2, 12),
        ("x' = -0,5*x", "decimal comma", 1, 8),
        ("x' = x*(1 - 0,5*x)", "decimal comma", 1, 15),
        ("x' = exp(-0,5*x)", "decimal comma", 1, 6),
        ("x' = -x\nuntil 2,5", "decimal comma", 2, 9),
        ("x' = -r[1]*x\nparam r = [0,5, 1,5]", "decimal comma", 2, 14),
        ("x' = -x\nparam K = 1 000", "operator is missing", 2, 13),
        ("x' = x/0", "divides by zero", 1, 8),
        ("x' = sqrt(-1)", "not a real number", 1, 6),
        ("x' = 1\nx' = 2", "given twice", 2, 1),
        ("x' = a\nparam a = 1, a = 2", "given twice", 2, 14),
        ("x'' = -x", "two equations", 1, 1),
        ("x' = y'\ny' = 1", "derivative belongs", 1, 6),
        ("x = 3", "one derivative", 1, 1),
        ("x' = sin", "needs its argument", 1, 6),
        ("t' = 1", "taken", 1, 1),
        ("x' = g(x)\nlet g(x) = g(x)", "circular", 2, 12),
        ("n[i]' = n[i + 1] for i in 1..3", "n4, which is not one of the members", 1, 9),
        ("n[i]' = 1 for i in 1..2.5", "whole number", 1, 23),
        ("n[i]' = r[i] for i in 1..3\nparam r = [1, 2]", "r3, which is not", 1, 9),
        ("x' = 1\nfast y <- y", "one kind", 2, 6),
        ("A + B -> C", "needs its constants", 1, 11),
        ("A <-> B: k", "two constants", 1, 10),
        ("x' = -x\nassume \\frac{a}{b} > 1", "TeX command", 2, 8),
        ("x' = -k_{1 + n} x", "subscript", 1, 7),
        ("n[i]' = -k_{i} n[i] for i in 1..2", r"write k\[i\]", 1, 10),
        ("n[i]' = -k_i*n[i] for i in 1..2", r"write k\[i\]", 1, 10),
        ("dx/dτ = -x\ndy/dt = x", "also uses t", 1, 2),
        ("dx/dτ = -r(t)*x", "also uses t", 1, 2),
        ("dx/dtau = -x/tau", "tau is time", 1, 2),
        ("x' = __import__('os')", "Unexpected", 1, 17),
    ],
)
def test_an_error_shows_the_line_and_marks_the_column(text, words, line, column):
    with pytest.raises(sr.ParseError, match=words) as caught:
        sr.parse(text)
    assert (caught.value.line, caught.value.column) == (line, column)
    *_, shown, mark = str(caught.value).split("\n")
    assert shown == "  " + text.split("\n")[line - 1]
    assert mark == " " * (column + 1) + "^"


def test_a_likely_typo_earns_a_warning():
    with pytest.warns(sr.SymredWarning, match="bta appears only once .* Did you mean beta"):
        sr.parse("S' = -beta*S*I\nI' = bta*S*I - beta*I")
    with pytest.warns(sr.SymredWarning, match="Did you mean k"):
        sr.parse("x' = k1 - k2*x - k4*x^2\nparam k1 = 1, k2 = 1, k3 = 1")
    with pytest.warns(sr.SymredWarning, match="exp"):
        sr.parse("x' = e^(-x)")


@pytest.mark.parametrize(
    ("text", "product"),
    [
        ("x' = x - xy\ny' = x - y", r"x\*y"),
        ("S' = -bSI/(S + I)\nI' = bSI/(S + I)", r"b\*S\*I"),
        ("N' = r - rN", r"r\*N"),
    ],
)
def test_letters_run_together_earn_a_warning(text, product):
    with pytest.warns(sr.SymredWarning, match=f"is read as one name.*{product}"):
        sr.parse(text)


def test_a_rate_named_after_its_states_is_no_product():
    rates = sr.parse("A' = k - kAB*A + muB*B\nB' = kAB*A - muB*B").parameters
    assert [p.name for p in rates] == ["k", "kAB", "muB"]


def test_subscripts_in_braces_and_fast_time_called_tau():
    pasted = "dN_{1}/dτ = k_{-1} N_{2} - m_{1, 2} N_1 + ε β_{max}\ndN_{2}/dτ = m_{1,2} N_{1} - k_{-1} N_2"
    assert sr.parse(pasted) == sr.parse("N_1' = k_m1*N_2 - m_1_2*N_1 + eps*beta_max\nN_2' = m_1_2*N_1 - k_m1*N_2")


def test_sympy_names_in_tex_are_set_as_written():
    x, back, beta = sp.Symbol("x"), sp.Symbol("k_{-1}"), sp.Symbol(r"\beta_{2}")
    assert r"\beta_{2} - k_{-1} x" in sr.latex(sr.Model({x: beta - back * x}))


def test_families_take_lists_scalars_and_another_size():
    text = "param q = 2, r = 3, K[i] = 2*i for i in 1..q\nn[i]' = r[i]*n[i]/K[i] for i in 1..q\ninit n = 1, n[2] = 4"
    assert list(sr.lambdify(sr.parse(text)).initial) == [1, 4]
    larger = sr.lambdify(sr.parse(text, params={"q": 3}), params={"r": [2, 4, 12]})
    assert list(larger.rhs(0, larger.initial)) == [1, 4, 2]


def test_a_matrix_can_say_which_patches_are_linked():
    text = "param A = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]\nn[i]' = sum(n[j] for j in 1..3 if A[i, j] > 0) for i in 1..3"
    assert list(sr.parse(text).equations.values()) == [formula("n2"), formula("n3"), 0]


def test_sympy_equations_in_either_time_give_the_users_own_symbols_back():
    t, eps = sp.Symbol("t", real=True), sp.Symbol("mu", positive=True)
    a, m = sp.symbols("a m", positive=True)
    x, v = sp.Function("x")(t), sp.Function("v")(t)
    slow = sr.Model([sp.Eq(x.diff(t), -a * v), sp.Eq(eps * v.diff(t), 0.5 * x * sp.exp(t) - m * v)], eps=eps)
    fast = sr.Model([sp.Eq(x.diff(t), -eps * a * v), sp.Eq(v.diff(t) + m * v, x * sp.exp(eps * t) / 2)], eps=eps)
    for red in (sr.reduce(slow), sr.reduce(fast)):
        assert red.manifold[v] == red.manifold["v"] == sp.Symbol("x") * sp.exp(t) / (2 * m)
        assert {id(s) for s in red.equations[x].free_symbols} >= {id(a), id(m), id(t)}
    assert sr.lambdify(sr.reduce(slow), params={a: 2, "m": 1}).rhs(1, [1]) == pytest.approx([-math.e])


def test_a_symbol_that_sympy_calls_real_may_be_negative():
    x, y, eps, c = *sp.symbols("x y eps"), sp.Symbol("c", real=True)
    assert sr.reduce(sr.Model({x: -x, y: (x - c * y) / eps})).conditions == (sp.Gt(c, 0),)
    assert sr.reduce(sr.Model({x: -x, y: (x + sp.Symbol("c", negative=True) * y) / eps})).verdict == "attracting"


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ("x' = 1", "sr.parse"),
        ([sp.Eq(sp.Symbol("x"), 1)], "first derivative"),
        ([sp.Eq(sp.Function("x")(sp.Symbol("t")).diff("t", 2), 1)], "first derivative"),
        ({sp.Symbol("x"): sp.Symbol("a") - sp.Symbol("a", positive=True)}, "Two different things"),
        ({sp.Function("x")(sp.Symbol("t")): sp.Function("x")(sp.Symbol("t") - 1)}, "Delays"),
        ({}, "no equations"),
        ({sp.Symbol("x"): sp.I * sp.Symbol("x")}, "imaginary unit"),
    ],
)
def test_bad_python_input(equations, words):
    with pytest.raises(sr.ModelError, match=words):
        sr.Model(equations)


@pytest.mark.parametrize("name", FLOWS + MAPS)
def test_reference_models_read_back(name):
    assert sr.parse(str(model(name))) == model(name)


ATOMS = st.sampled_from("x y a b K1 lambda t eps 2 3 0.5 1e-3 0.125 (2/3) pi r(t) U(x,y) r'(t) ∂2U(a,x)".split())


def _extend(inner):
    pairs = st.tuples(inner, st.sampled_from("+-*/"), inner).map(lambda p: "({}{}{})".format(*p))
    powers = st.tuples(inner, st.sampled_from(["2", "(-1)", "0.5", "a", "(-3/2)"])).map(lambda p: "({}^{})".format(*p))
    calls = st.tuples(st.sampled_from(["exp", "log", "sin", "abs", "-", "r"]), inner).map(
        lambda p: "({}({}))".format(*p)
    )
    choices = st.tuples(inner, inner).map(lambda p: "({} if x > a else {})".format(*p))
    return pairs | pairs | powers | calls | choices


FORMULAS = st.recursive(ATOMS, _extend, max_leaves=8)


def parsed_or_none(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.SymredWarning)
        try:
            return sr.parse(text)
        except sr.SymredError:
            return None


@settings(SEEDED, max_examples=300)
@given(FORMULAS, FORMULAS, st.sampled_from(["x' = {}\ny' = {}", "x' = {}\neps*y' = {}", "fast x <- {}\nslow y <- {}"]))
def test_printing_a_model_and_reading_it_back_gives_the_same_model(first, second, shape):
    if (original := parsed_or_none(shape.format(first, second) + "\nfunction r, U\nparam a = 0.3")) is not None:
        assert parsed_or_none(str(original)) == original


WORDS = (
    "x y n[i] n[1] a t eps r(t) ' = <- -> <-> + - * / ^ ( ) [ ] , : ; . .. 0 1 2.5 1e3 ² √ α < > == if else for in "
    "and i "
    "sum exp max cycle markov param init let global fast slow until repeat assume real limit function small "
    "solve dx/dt"
).split() + ["\n", "\n", "\nx' = ", "\nparam a = ", " for i in 1..2"]


@settings(SEEDED, max_examples=600)
@given(st.one_of(st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join), st.text(max_size=30)))
def test_any_text_gives_a_model_or_a_symred_error(text):
    assert isinstance(parsed_or_none(text), sr.Model | sr.DiscreteModel | None)


@settings(SEEDED, max_examples=400)
@given(st.sampled_from(FLOWS + MAPS), st.floats(0, 1), st.integers(0, 4), st.sampled_from(["", *WORDS]))
def test_a_damaged_model_gives_a_model_or_a_symred_error(name, place, dropped, inserted):
    text = (RECIPES / f"{name}.sr").read_text().partition("\n")[2]
    cut = int(place * len(text))
    assert isinstance(parsed_or_none(text[:cut] + inserted + text[cut + dropped :]), sr.Model | sr.DiscreteModel | None)
