"""LaTeX source as a model."""

import random
import re
import warnings
from pathlib import Path

import pytest
import sympy as sp
from tex_styles import PAPER, STYLES

import symred as sr
from symred.cli.main import main

ROOT = Path(__file__).parents[2]
FILES = sorted([*ROOT.glob("recipes/*.sr"), *ROOT.glob("symred/examples/*.sr"), *ROOT.glob("tests/models/**/*.sr")])


def meaning(model):
    steps = (model.fast, model.slow) if model.discrete else (model.equations,)
    sides = [{x: sp.expand(model.written_out(value)) for x, value in step.items()} for step in steps]
    return sides, dict(model.params), dict(model.initial), model.eps


def quietly(text, **options):
    with warnings.catch_warnings(action="ignore", category=sr.SymredWarning):
        return sr.parse(text, **options)


@pytest.mark.parametrize("style", STYLES)
def test_styles(style):
    tex, plain = STYLES[style]
    assert meaning(sr.parse(tex)) == meaning(quietly(plain))


@pytest.mark.parametrize("style", STYLES)
def test_each_style_survives_our_own(style):
    model = quietly(STYLES[style][1])
    assert quietly(sr.latex(model)) == model


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_what_latex_writes_reads_back(path):
    model = quietly(path.read_text(encoding="utf-8"))
    if hasattr(model, "with_sizes"):
        sizes = {size.name: 3 for size in model.sizes}
        assert (
            meaning(quietly(sr.latex(model), params=sizes))[0] == meaning(model.without_values().with_sizes(**sizes))[0]
        )
        return
    assert quietly(sr.latex(model)) == model == quietly(sr.latex(model, True)) == quietly(sr.latex(model, width=18))


@pytest.mark.parametrize(
    "text",
    [
        "n1' = n_1 - Km*K_m*n1; n_1' = kon*k_on - prey*n1^hill + x_star*e^2*exp(-e)*pi",
        "x' = K(x + y)*f(2*x) + U(x, y)*∂1U(x, y) + K'(y) + r*(1 - x); y' = g*(x + y)/2 - (y + 1)^x; function K, f",
        "fast E + S <-> C: k1, k2\nC -> E + P: made = k3*C\nS' = -d*S\nreal P\nassume k1 > k2\nglobal T = E + C",
        "x' = -x*z; solve z: z^5 + z = w; let w = 2*x, a = 3, unused = x^2; param r = 2*b, b = 1/3; init x = 1, z = 1",
        "x' = -mu*s(mu*t)*y; y' = (r(t) + exp(-t))*x - y; limit r(t) = rbar; small mu; param s(t) = 2 + t; until 3",
        "x <- r(t)*x/(1 + x) + (1 if x > 1 or t < 2 else mod(t, 3)); param r(t) = cycle(1, 2)",
        "a_very_long_name_for_one_state' = (_3DG + y*long_rate_constant if t > a_long_threshold + y else y^2); y' = 1",
        "H+ + OH- <-> H2O: kf, k'\nT*' = -T*^2*k*[H+] + floor(T*) - 1.5e-9*NH4+\nNH4+' = min(1, H2O)",
    ],
)
def test_so_does_all_that_a_model_can_have(text):
    model = quietly(text)
    assert quietly(sr.latex(model)) == model == quietly(sr.latex(model, True)) == quietly(sr.latex(model, width=18))


def test_a_very_long_display_and_a_word_that_is_no_unit():
    model = sr.parse("x[i]' = sum(k[j]*x[j]^i for j in 1..9) - a for i in 1..80; let a = 0.3*rate_7 + 1.5")
    assert sr.latex(model, width=18).count("begin{align*}") > 2 and sr.parse(sr.latex(model, width=18)) == model
    assert str(sr.parse(r"\[ \dot x = a, \quad a = 2\,\mathrm{ATP} \]").definitions["a"]) == "2*ATP"


def test_the_displayed_equations_are_what_is_read():
    tex = sr.latex(sr.parse("x' = -a*x; param a = 2"), True)
    edited = sr.parse(tex.replace("-a x", "-a x^{2}").replace("a &= 2", "a &= 3"))
    assert edited == sr.parse("x' = -a*x^2; param a = 3")


def test_a_paper_with_two_systems_asks_which(tmp_path, capsys):
    with pytest.raises(sr.ModelError, match=r"(?s)has 2 systems.*1: line 8, S and I \(eq:full\).*2: line 19, u and v"):
        sr.parse(PAPER)
    with pytest.warns(sr.SymredWarning) as caught:
        model = sr.parse(PAPER, system="eq:full")
    said = ["line 13, column 6: N is read as a", "line 17, column 4: gamma is read as a", "taken from other"]
    assert [words in str(warning.message) for words, warning in zip(said, caught, strict=True)] == [True] * 3
    plain = "S' = Lambda - beta*I/N*S - mu*S; I' = beta*I/N*S - (mu + gamma)*I; param beta = 0.3, mu = 1/70"
    assert meaning(model) == meaning(quietly(plain))
    assert "N" in quietly(PAPER + "% symred: let N = S + I", system=1).definitions
    assert meaning(sr.parse(PAPER, system=2)) == meaning(sr.parse("u' = 1 - u*v; v' = u*v - 2*v"))
    (path := tmp_path / "paper.tex").write_text(PAPER)
    assert not main(["export", str(path), "--system", "eq:scaled", "--full", "--to", "sr"])
    assert "u' = 1 - u*v" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (r"At the equilibrium, \[ r = aP. \]", "r is read as a parameter"),
        (r"Since \[ N + P = K \] holds", "This equation is not taken"),
        (r"The case \[ a = 0 \] is trivial.", "values of a are taken"),
    ],
)
def test_what_a_paper_derives_does_not_change_its_model(more, words):
    paper = r"\section{Model} \[ \dot N = rN - aNP, \quad \dot P = aNP - P/K \] " + more
    with pytest.warns(sr.SymredWarning, match=words):
        assert not sr.parse(paper).definitions
    with pytest.raises(sr.ModelError, match="has 2 systems"):
        sr.parse(paper + r" Rescaling gives \[ \dot u = u \]")


def test_a_size_without_a_value_stays_a_symbol():
    tex = r"\[ \dot n_i = \sum_{j=1}^p (m_{ij} n_j - m_{ji} n_i) + \varepsilon r_i n_i \]"
    assert "sum(" in str(sr.reduce(sr.parse(tex))) and len(sr.parse(tex, params={"p": 4}).states) == 4


@pytest.mark.parametrize(
    ("tex", "words", "marked"),
    [
        (r"\dot x = a/bx", r"a/\(b\*x\) or \(a/b\)\*x", "bx"),
        (r"\frac{dES}{dt} = kES, \quad \dot E = 1, \quad \dot S = 1", r"state ES or the product E\*S", "ES,"),
        (r"\dot x = \text{ReLU}(x - 1)", "or the call ReLU", "ReLU"),
        (r"\dot x = (a + x)_1", "entry of a vector", "_1"),
        (r"\dot E = 2E-1", r"2\*10\^\(-1\) or a product", "2E"),
        (r"\dot x = f(1 - x)", r"product f\*\(1 - x\) or the call", "f("),
        (r"\dot x = r x + r(x)", "product r", "r(x"),
        (r"\dot x = e x - e^{-x}", "exponential function or a power", "e^"),
        (r"\dot x = \ln x y", r"ln\(x\)\*y or ln\(x\*y\)", "x y"),
        (r"\dot x = \sin^{-1} x", "1/sin or its inverse", r"\sin"),
        (r"\dot x = 0{,}5 x", "decimals or thousands", "{,"),
        (r"\dot x = 0,5 x", "decimals with a point", ",5"),
        (r"\dot x = -x(t - \tau)", "Delays", "x(t"),
        (r"dx = -x\,dt + \sigma\,dW", "Noise", "dx"),
        (r"\dot u = D \Delta u", "Laplacian", r"\Delta"),
        (r"\partial_t u = \frac{\partial^2 u}{\partial x^2}", "second derivative|Partial", r"\frac"),
        (r"\dot u = \int_0^t u", "Integrals", r"\int"),
        (r"\ddot x = -x", "second derivative", r"\ddot"),
        (r"\dot x = \foo x", r"\\foo is not read", r"\foo"),
        (r"\dot x = x_1 + \dots + x_n", "left out", r"\dots"),
        (r"\dot x = \frac{dy}{dt}, \quad \dot y = 1", "belongs on the left", "y}{"),
        (r"\frac{d(xy)}{dt} = 1", "one name", r"\frac"),
        (r"\dot x = 1 \quad \text{if } x > 0", "with `cases`", "x > 0"),
        (r"\dot x = a \quad b x", "Write an operator", "b x"),
        (r"\dot x = y, \quad 0 = x + y^3", "add `solve", "0 ="),
        (r"\dot x_i = \sum_j a_{ij} x_j", "range of i is not given", "x_i"),
        (r"\dot x_i = \sum_{j=1}^2 a_j x_j + x_j", "j has no range here", "x_j \\]"),
        (r"\frac{dx}{dt} = 1, \quad \frac{dy}{d\tau} = 1", "one time", "y}"),
        (r"\frac{dx}{d\tau} = t x", "but this is t", "t x"),
        (r"\dot x = (a + b]", "cannot close", "] \\]"),
        (r"\dot x = \frac{a}{b - b}", "divides by zero", "b - b"),
        (r"x_{n+1} = x_n + x_{n-1}", "step of memory", "x_{n-1}"),
    ],
)
def test_errors_point_into_the_tex(tex, words, marked):
    line = rf"\[ {tex} \]"
    with pytest.raises(sr.ParseError, match=words) as caught:
        sr.parse(f"init x = 1\n\n{line}")
    assert caught.value.line == 3 and line[caught.value.column - 1 :].startswith(marked)


def test_doubts():
    with pytest.raises(sr.ParseError, match=r"the name Ca or the product C\*a"):
        sr.parse("\\dot x = -Ca x\nparam Ca = 2")
    with pytest.warns(sr.SymredWarning, match="pi is read as the number"):
        sr.parse(r"\dot S = \pi - \mu S")
    with pytest.warns(sr.SymredWarning, match="I is read as a power"):
        sr.parse(r"\dot I = \beta^I I")
    with pytest.warns(sr.SymredWarning, match=r"mort is read as the product m\*o\*r\*t"):
        sr.parse(r"\dot P = -mort P")
    assert "pi" in sr.parse("\\dot S = \\pi - \\mu S\nparam pi = 2").params
    with pytest.raises(sr.ParseError, match="line 2"):
        sr.parse("\\dot x = -x\nuntl 40")


@pytest.mark.parametrize(
    "tex",
    [
        r"\def\a{\a\a} \[ \dot x = \a \]",
        r"\[ \dot x = " + "{" * 500 + "x" + "}" * 500 + r"\]",
        r"\[ \dot x = " + r"\left(" * 500 + "x" + r"\right)" * 500 + r"\]",
        r"\[ \dot x = " + r"\sin " * 5000 + r"x \]",
        r"\[ \dot x = \sum_{j=1}^{999999999} x \]",
        r"\[ \dot x = 9^{9^{9^{9}}} \]",
    ],
    ids=range(6),
)
def test_the_limits_hold(tex):
    with pytest.raises(sr.LimitError):
        sr.parse(tex)


def formula(source, depth):
    """A random formula in TeX, and the same in the model language."""
    if not depth:
        return source.choice([("x", "x"), ("y", "y"), (r"\beta ", "beta"), ("k_{1}", "k_1"), (r"\bar{a}", "abar")])
    (a, b), (c, d) = formula(source, depth - 1), formula(source, source.randrange(depth))
    left, right = source.choice([("(", ")"), (r"\left[", r"\right]"), (r"\bigl\{", r"\bigr\}"), (r"\Big(", r"\Big)")])
    times = source.choice([" ", r"\,", r"\cdot ", r"\times "])
    return source.choice(
        [
            (f"{a} + {c}", f"({b} + {d})"),
            (f"{a} - {left}{c}{right}", f"({b} - {d})"),
            (f"2{left}{a}{right}{times}{left}{c}{right}", f"(2*{b}*{d})"),
            (rf"\frac{{{a}}}{{1 + {c}}}", f"({b}/(1 + {d}))"),
            (rf"{{{a} \over 3}}", f"({b}/3)"),
            (f"{left}{a}{right}^2", f"({b}^2)"),
            (f"e^{{-{left}{a}{right}/9}}", f"exp(-{b}/9)"),
            (rf"\cos{left}{a}{right}{times}y", f"(cos({b})*y)"),
            (rf"\left|{a}\right|", f"abs({b})"),
        ]
    )


@pytest.mark.parametrize("seed", range(30))
def test_random_formulas_mean_the_same(seed):
    tex, plain = formula(random.Random(seed), 4)
    ours, theirs = quietly(rf"\[ \dot x = {tex}, \quad \dot y = 0 \]"), quietly(f"x' = {plain}; y' = 0")
    point = dict(zip(sp.symbols("x y beta k_1 abar"), (0.3, 0.71, 0.2, 0.47, 0.13), strict=True))
    assert float(ours.equations["x"].subs(point)) == pytest.approx(float(theirs.equations["x"].subs(point)), rel=1e-12)
    assert float(quietly(sr.latex(theirs, width=20)).equations["x"].subs(point)) == pytest.approx(
        float(theirs.equations["x"].subs(point)), rel=1e-12
    )


def damaged(source):
    texts = [tex for tex, _ in STYLES.values()] + [PAPER]
    parts, others = (re.findall(r"\\[A-Za-z]+|\\.|\s+|.", source.choice(texts)) for _ in range(2))
    for _ in range(source.randint(1, 3)):
        place = source.randrange(len(parts))
        parts[place : place + source.choice([0, 1, 1, 3])] = [source.choice(["", "{}", *parts, *others])]
    return "".join(parts)


@pytest.mark.parametrize("seed", range(4))
def test_damaged_texts_give_a_model_or_a_message(seed):
    source, outcomes = random.Random(seed), set()
    for _ in range(150):
        text = damaged(source)
        try:
            outcomes.add(bool(quietly(text, system=1 if "document" in text else None).states))
        except sr.ParseError as error:
            assert 1 <= error.line <= text.count("\n") + 1
            outcomes.add("message")
        except sr.SymredError:
            pass
    assert outcomes >= {True, "message"}
