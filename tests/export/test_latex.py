"""LaTeX: what it says, that it still says so when broken into lines, and that TeX sets it within the margins."""

import itertools
import random
import re
import subprocess
from xml.etree import ElementTree

import general_models
import pytest
import support
import sympy as sp
from matplotlib.mathtext import MathTextParser
from sympy.parsing.sympy_parser import convert_xor, implicit_multiplication, parse_expr, standard_transformations

import symred as sr
from symred.export.plots.figures import label
from symred.printing import mathml
from symred.printing.latex import Latex
from symred.printing.lettering import _escaped, escape
from symred.printing.widths import width as measure

a, b, c, x, y, z, eps = sp.symbols("a b c x y z eps")
IMPLICIT = "x' = a - x*y\neps*y' = x - y - y^5\nparam a = 1, eps = 0.1\ninit x = 1, y = 1\nuntil 3"
STEPS = "x <- (1 - a)*x + b*y + eps*r*x*(1 - x)\ny <- a*x + (1 - b)*y - eps*d*y\nassume a < 1, b < 1"
TITLE = r"100% {x $a_b #1 & ~^ \end{document} <b>Marvá</b> α--β “q” " + '" Привет \0 ' + "W" * 90
NAMES = ["x_{1", r"\undefined", "a$b%c#d&", "</math><b>", "é", "中", "k^2", "a b", "long_name_" * 12 + "x"]


def example(name, **params):
    return sr.load(support.ROOT / "symred" / "examples" / f"{name}.sr", params=params)


def hostile():
    slow, p, q, fast, *rest = map(sp.Symbol, NAMES)
    rates = {slow: q * fast - p * slow * sp.Function("f}$")(slow), fast: (sp.Add(*rest) * slow - fast) / eps}
    return sr.Model(rates, eps=eps, title=TITLE, params=dict.fromkeys([p, q, *rest], 1))


def flat(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("alpha1", r"\alpha_{1}"), ("n_12", "n_{12}"), ("eps", r"\varepsilon"), ("β₁", r"\beta_{1}"),
        ("lambda", r"\lambda"), ("m1_2", "m_{1,2}"), ("P2_star", "P_{2}^{*}"), ("nu_S1", r"\nu_{S_{1}}"),
        ("rbar", r"\bar{r}"), ("Vmax", r"V_{\mathrm{max}}"), ("Km", "K_{m}"), ("k1f", "k_{1f}"),
        ("betaS", r"\beta_{S}"), ("ATP", r"\mathrm{ATP}"), ("Ca", r"\mathrm{Ca}"), ("m_inf", r"m_{\infty}"),
        ("a_rather_long_name_of_a_species", r"\mathrm{a\_rather\_long\_name\_of\_a\_species}"),
    ],
)  # fmt: skip
def test_names_are_set_as_in_a_paper_and_matplotlib_sets_them_too(name, expected):
    assert sr.latex(sp.Symbol(name)) == expected
    assert label(name) == f"${expected}$"
    assert MathTextParser("path").parse(label(name)).width > 0


@pytest.mark.parametrize(
    "names",
    [
        ("n1", "n_1", "n₁"), ("alpha", "α"), ("eps", "varepsilon", "ε"), ("lambda", "lamda"), ("o", "omicron"),
        ("Km", "K_m"), ("m1_2", "m_1_2"), ("e", "é"), ("a b", "a  b"), ("ab", " ab"), ("x_star", "ｘ_star"),
    ],
)  # fmt: skip
def test_two_names_never_look_alike(names):
    for order in itertools.permutations(names):
        style = Latex()
        looks = {style.name(name).replace(r"\text", r"\mathrm") for name in order}
        assert len(looks) == len(names)


def test_a_name_has_one_setting_in_a_model_and_in_its_reduction():
    model = sr.parse("n_1' = -n1\neps*n1' = n_1 - n1")
    assert r"\frac{d\,\mathtt{n\_1}}{dt} &= -n_{1}" in sr.latex(model)
    assert r"\frac{d\,\mathtt{n\_1}}{dt} &= -\mathtt{n\_1}" in sr.latex(sr.reduce(model))
    assert sr.latex(sp.pi + sp.Symbol("pi")) in (r"\pi + \mathtt{pi}", r"\mathtt{pi} + \pi")


def test_the_documents_own_names_give_way_to_the_users():
    text = sr.latex(sr.reduce(sr.parse("x' = -d*y\neps*y' = tau*x - y")), document=True)
    assert r"\frac{\mathrm{d}y}{\mathrm{d}\theta} &= \tau x - y" in text
    assert r"$t = \varepsilon \theta$" in flat(text)


def unescape(tex):
    letters = {_escaped(chr(code)): chr(code) for code in range(0x2100)} | {"-{}": "-"}
    return re.sub("|".join(map(re.escape, sorted(letters, key=len, reverse=True))), lambda m: letters[m[0]], tex)


def test_text_survives_escaping():
    words = TITLE + " [x] `a' ß ç |"
    assert escape(words).isascii()
    assert unescape(escape(words)) == words


@pytest.mark.parametrize(
    ("expr", "expected"),
    [
        (sp.Symbol("mu") * sp.Symbol("I"), r"\mu I"),
        (eps**2 * c + eps * b / x + a, r"a + \varepsilon \frac{b}{x} + \varepsilon^{2} c"),
        (x - 2.5 * y, "x - 2.5 y"),
        (3 * 2**x, r"3 \cdot 2^{x}"),
        ((x**y) ** z, "(x^{y})^{z}"),
        (sp.Function("K")(x**2) ** 2, "K(x^{2})^{2}"),
        (sp.Integral(eps * x, (x, 0, 1)), r"\int\limits_{0}^{1} \varepsilon x\, dx"),
        (sp.Gt(a, b), "a > b"),
        (sp.Matrix([[a, 0], [1, b]]), r"\begin{pmatrix} a & 0 \\ 1 & b \end{pmatrix}"),
    ],
)
def test_an_expression_is_bare_mathematics(expr, expected):
    assert sr.latex(expr) == expected


def test_parameters_come_before_variables():
    assert r"- \beta S I" in sr.latex(sr.parse("S' = mu - I*S*beta\nI' = I*S*beta - I"))


def test_the_fragment_of_michaelis_menten_has_the_published_series():
    text = sr.latex(support.reduced("michaelis_menten", 1))
    assert r"c &= \frac{s}{\kappa + s} + \varepsilon \frac{\kappa \lambda s}{(\kappa + s)^{4}}." in text
    assert r"error of order $\varepsilon^{2}$" in flat(text)


def test_a_fragment_has_its_conditions_and_assumptions():
    assert r"attracts if \begin{align*} &\beta > \delta." in flat(sr.latex(support.reduced("predator_sirs")))
    assert r"assumed that \begin{align*} &f (1 + \alpha) < 1." in flat(sr.latex(support.reduced("host_parasitoid")))
    assert "$c$ may have either sign" in flat(sr.latex(sr.parse("x' = c - x\nreal c")))


@pytest.mark.parametrize("document", [False, True])
@pytest.mark.parametrize("name", ["refuge", "predator_sirs", "gradostat_competition", "multistrain_sis"])
def test_each_coefficient_is_defined_once(name, document):
    reduction = support.reduced(name, 1)
    text, compact = sr.latex(reduction, document), reduction.compact
    counts = {
        symbol: len(
            re.findall(rf"(?:^ *|& ){re.escape(Latex().name(symbol.name))}(?:\(.{{1,9}}\))? &=", text, re.MULTILINE)
        )
        for symbol in compact.definitions
    }
    formulas = [*compact.equations.values(), *compact.manifold.values(), *compact.definitions.values()]
    used = set().union(*(formula.free_symbols for formula in formulas)) & counts.keys()
    assert used and {counts[symbol] for symbol in used} == {1}


def test_the_document_has_each_step():
    text = sr.latex(support.reduced("predator_sirs", 1), document=True)
    assert re.findall(r"\\section\{(.*)\}", text) == [
        "The model", r"Slow\textendash{}fast form", "Global variables", "Fast equilibrium", "Jacobian and stability",
        "Aggregated system", "Corrections", "Equilibria and thresholds", "Other fast equilibria", "Values",
    ]  # fmt: skip
    model, _, _, _, _, aggregated, corrected, results, others, _ = text.split(r"\section")[1:]
    assert r"\frac{dS}{d\tau}" in model and r"\mathrm{e}^{-\tau}" in model  # it is written in fast time
    assert r"\varepsilon" not in aggregated.split("align*")[1] and r"\varepsilon" in corrected.split("align*")[1]
    assert r"\delta > \beta" in others and "b K > A" in results and r"\begin{tabular}" in results


def test_other_branches_do_not_reuse_a_name():
    text = sr.latex(support.reduced("gradostat_consumer"), document=True)
    assert text.count("P_{2}^{*} &=") == text.count("P_{2,2}^{*} &=") == 1


def test_an_implicit_root_is_not_called_by_its_states_name():
    text = sr.latex(sr.reduce(sr.parse(IMPLICIT), 1))
    assert r"y &= y^{*} + \varepsilon" in text or r"y &= y^{*} - \varepsilon" in text
    assert "0 &= x - y^{*} - (y^{*})^{5}" in text


def test_a_branch_that_does_not_attract_is_not_passed_off():
    with pytest.warns(sr.SymredWarning):
        reduction = sr.reduce(sr.parse("x' = -x\neps*y' = y - x"), branch=0)
    assert "The fast equilibrium does not attract." in flat(sr.latex(reduction))


def test_a_mapping_says_what_its_formulas_are():
    assert r"\frac{dy}{dt} &= -y" in sr.latex(support.reduced("davis_skodje").equations)
    assert r"\frac{dy}{dt} &= -y" in sr.latex(support.reduced("davis_skodje").compact)
    assert "y^{+} &=" in sr.latex(support.reduced("source_sink").equations)
    assert r"z &= \frac{y}{1 + y}" in sr.latex(support.reduced("davis_skodje").manifold)
    assert "k_{1} &= 2" in sr.latex({"k1": 2})
    assert "x &: -x" in sr.latex({x: -x})


def test_reactions_are_shown_with_their_rates():
    assert r"E + S &\rightleftharpoons C \quad\text{ at the rate } k_{1} E S - k_{2} C" in sr.latex(example("enzyme"))


def test_each_random_environment_has_its_own_name_and_matrix():
    model = sr.parse("x <- markov([2, 3], [[0.5, 0.5], [0.2, 0.8]], 1)*x + markov([1, 4], [[0, 1], [1, 0]], 1)")
    text = sr.latex(model)
    assert r"\operatorname{env}(t) = 0" in text and r"\operatorname{env}_{2}(t) = 0" in text
    assert r"0.5 & 0.5 \\ 0.2 & 0.8" in text and r"0 & 1 \\ 1 & 0" in text


def test_a_model_says_which_time_it_is_written_in():
    assert "$t$ is fast time" in sr.latex(support.model("rapid_binding"))
    assert "$t$ is slow time" in sr.latex(support.model("phage"))


@pytest.mark.parametrize("method", ["series", "fraser-roussel"])
def test_order_0_in_a_corrected_derivation_is_the_published_one(method):
    text = sr.latex(support.reduced("michaelis_menten", 2, method), document=True)
    rate = re.search(r"Aggregated system.*?&= (.*?)\.\n", text, re.DOTALL)[1]
    plain = read_latex(rate.replace(r"\kappa", "a").replace(r"\lambda", "b").replace(" s", " x").replace("{s", "{x"))
    assert abs(value(plain) - value("-b*x/(a + x)")) < 1e-12


@pytest.mark.parametrize("thing", ["x' = -x", None, {x: "1/0"}, {x: sp.eye(2)}, [x, "y"], object()])
def test_what_is_no_formula_is_refused(thing):
    with pytest.raises(sr.ModelError):
        sr.latex(thing)


@pytest.mark.parametrize("width", [0, 5, 500, "wide", float("nan")])
def test_a_width_that_no_page_has_is_refused(width):
    with pytest.raises(sr.ModelError, match="width is in em"):
        sr.latex(x, document=True, width=width)


def test_a_huge_closed_form_meets_the_limit():
    expr = x
    for i in range(40):
        expr = sp.Add(sp.Mul(a, expr, evaluate=False), sp.Mul(b, expr, i + 2, evaluate=False), evaluate=False)
    with pytest.raises(sr.LimitError, match="compact"):
        sr.latex(expr)


def drawn(source, depth):
    """A positive formula of any shape that line breaking treats in its own way."""
    if not depth:
        return source.choice([a, b, c, x, y, z, eps, sp.Integer(source.randint(2, 40)), sp.Rational(3, 10**8)])
    parts = [drawn(source, depth - 1) for _ in range(source.randint(2, 4))]
    total = sp.Add(*parts)
    shapes = [total, total, sp.Mul(*parts), total / parts[0], parts[0] / total, sp.sqrt(total), parts[1] * total**2]
    return source.choice([*shapes, (parts[0] - parts[1]) ** 2 + parts[-1]])


FORMULAS = [drawn(random.Random(seed), 3 + seed % 2) for seed in range(40)] + [x * sp.Rational(7**60, 11**9) / y]


def value(plain):
    point = dict(zip("abcxyzp", sp.sympify("1.1, 0.7, 1.3, 0.9, 1.7, 0.6, 0.8"), strict=True))
    return parse_expr(plain, point, (*standard_transformations, implicit_multiplication, convert_xor))


def read_latex(tex):
    """As a reader does, with no help from symred."""
    tex = re.sub(r"\\(begin|end)\{aligned\}|\\\\|&|\\q?quad|\\,|\\left|\\right|\\[bB]igg?[lr]?|\{\}", " ", tex)
    tex = re.sub(r"\s+", " ", re.sub(r"\\times|\\cdot", "*", tex.replace(r"\varepsilon", "p")))
    tex = re.sub(r"(?<=[\d.]) (\\ldots )?(?=[\d.])", "", tex)  # TeX too runs digits together
    while "{" in tex:
        tex = re.sub(r"\\frac\{([^{}]*)\}\{([^{}]*)\}", r"((\1)/(\2))", tex)
        tex = re.sub(r"\\sqrt\{([^{}]*)\}", r"((\1)^(1/2))", tex)
        tex = re.sub(r"\^\{([^{}]*)\}", r"^(\1)", tex)
    return tex


def read_mathml(node):
    parts = [read_mathml(child) for child in node]
    pattern = {"mfrac": "(({})/({}))", "msqrt": "(({})^(1/2))", "msup": "{}^({})"}.get(node.tag)
    own = (node.text or "").translate(str.maketrans("−×⋅ε", "-**p"))
    return pattern.format(*parts) if pattern else " ".join([own, *parts])


@pytest.mark.parametrize("index", range(len(FORMULAS)))
def test_a_formula_keeps_its_value_when_broken_and_in_mathml(index):
    formula = FORMULAS[index]
    expected = formula.xreplace({s: value("p" if s == eps else s.name) for s in formula.free_symbols}).n()
    for width in (18, 32):
        assert abs(value(read_latex(sr.latex(formula, width=width))).n() / expected - 1) < 1e-9
    tree = ElementTree.fromstring(mathml.inline(Latex(eps=eps)(formula)))
    assert abs(value(read_mathml(tree)).n() / expected - 1) < 1e-9


def test_those_formulas_are_broken_in_every_way():
    text = " ".join(sr.latex(formula, width=18) for formula in FORMULAS)
    assert all(mark in text for mark in (r"\big/", r"\bigg/", r"\Biggl(", ")^{1/2}", r"\quad \times", r"\quad -"))


def pdflatex(folder, source):
    """The log of a run that had no error, no line or page that overran, and no font beyond Computer Modern."""
    (folder / "paper.tex").write_text(source, encoding="ascii")
    command = [support.need("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    log = (folder / "paper.log").read_text(encoding="latin-1")
    assert run.returncode == 0, run.stdout[-1500:]
    assert not re.findall(r"Overfull.*|Missing character.*|LaTeX Font Warning.*|\d+pk>", log)
    return log


def article(*fragments, size="10pt", preamble=""):
    body = "\n\n".join(fragments)
    return (
        rf"\documentclass[{size}]{{article}}\usepackage{{amsmath}}{preamble}\begin{{document}}"
        + f"\n{body}\n"
        + r"\end{document}"
    )


def check(folder, reduction):
    pdflatex(folder, sr.latex(reduction, document=True))
    things = (reduction, reduction.full, reduction.aggregated, reduction.compact, reduction.branch)
    pdflatex(folder, article(*map(sr.latex, things), size="12pt"))  # which has the fewest em to a line


@pytest.mark.external
@pytest.mark.parametrize(
    ("name", "order"), [(name, 0) for name in support.MAPS] + [(name, k) for name in support.FLOWS for k in (0, 1)]
)
def test_every_reference_model_compiles_within_the_margins(tmp_path, name, order):
    check(tmp_path, support.reduced(name, order))


HARDER = {
    "series 2": lambda: support.reduced("phage", 2),
    "radicals at order 2": lambda: support.reduced("rapid_binding", 2),
    "seasons at order 2": lambda: support.reduced("refuge", 2),
    "Fraser-Roussel 1": lambda: support.reduced("michaelis_menten", 1, "fraser-roussel"),
    "Fraser-Roussel 3": lambda: support.reduced("phage", 3, "fraser-roussel"),
    "a kept state": lambda: sr.reduce(support.model("rapid_binding"), 1, keep=["S"]),
    "12 patches": lambda: sr.reduce(example("patches", q=12), 1),
    "60 patches": lambda: sr.reduce(example("patches", q=60)),
    "implicit": lambda: sr.reduce(sr.parse(IMPLICIT), 2),
    "reactions": lambda: sr.reduce(example("enzyme"), 2),
    "a map in fast time": lambda: sr.reduce(sr.parse(STEPS), 1),
    "hostile": lambda: sr.reduce(hostile(), 1),
}


@pytest.mark.external
@pytest.mark.parametrize("name", HARDER)
def test_harder_reductions_compile_within_the_margins(tmp_path, name):
    check(tmp_path, HARDER[name]())


@pytest.mark.external
def test_a_title_and_names_reach_the_page_as_text(tmp_path):
    pdflatex(tmp_path, sr.latex(hostile(), document=True))
    page = subprocess.check_output([support.need("pdftotext"), "paper.pdf", "-"], cwd=tmp_path, text=True)
    for words in ("100%", r"\end{document}", r"\undefined", "a$b%c#d&", "</math><b>", "(U+4E2D)"):
        assert words in page.replace(" ", "")


@pytest.mark.external
def test_everything_else_compiles_as_a_document(tmp_path):
    reduction = support.reduced("gradostat_consumer")
    for thing in (
        reduction.full,
        sr.branches(reduction.full),
        reduction.compact,
        reduction.manifold,
        reduction.jacobian,
    ):
        assert "Output written" in pdflatex(tmp_path, sr.latex(thing, document=True))


@pytest.mark.external
@pytest.mark.parametrize("width", [18, 23, 32])
def test_any_formula_fits_the_width_that_is_asked_for(tmp_path, width):
    long, other = (sum(k * v**i for i, k in enumerate(sp.symbols("a1:20"))) for v in (x, y))
    odd = [
        x**long, sp.exp(-long / y), sp.Function("f")(long, other), sp.Abs(long), sp.floor(long), sp.Max(long, other),
        sp.Piecewise((long, x > other), (y, True)), sp.Piecewise(*[(k, x < k) for k in range(1, 70)]),
        x * sp.Integer(7) ** 150 / y, sp.And(long > other, sp.Or(x > 1, y < 2)), sp.Matrix([[long, 0], [x / y, 1]]),
        sp.eye(11), sp.Mul(*sp.symbols("k1:60")) / z,
    ]  # fmt: skip
    displays = [rf"\[{sr.latex(formula, width=width)}\]" for formula in FORMULAS + odd]
    fragments = [sr.latex(support.reduced(name, 1), width=width) for name in ("competition_sirs", "refuge")]
    pdflatex(tmp_path, article(*displays, *fragments, preamble=rf"\textwidth={10 * width}pt \textheight=5000pt"))


@pytest.mark.external
def test_measured_widths_are_those_of_tex_or_a_little_more(tmp_path):
    compact = support.reduced("gradostat_competition", 1).compact
    formulas = [Latex(eps=eps)(f) for f in (*compact.definitions.values(), *FORMULAS[::2])]
    boxes = [rf"\setbox0\hbox{{$\displaystyle {tex}$}}\typeout{{width \the\wd0}}" for tex in formulas]
    widths = re.findall(r"^width ([\d.]+)pt", pdflatex(tmp_path, article(*boxes)), re.MULTILINE)
    ratios = [10 * measure(tex) / float(points) for tex, points in zip(formulas, widths, strict=True)]
    assert min(ratios) > 0.99 and max(ratios) < 1.2


@pytest.mark.external
def test_an_unbroken_formula_would_be_caught(tmp_path):
    with pytest.raises(AssertionError, match="Overfull"):
        pdflatex(tmp_path, article(sr.latex(support.reduced("competition_sirs", 1), width=1000)))


@pytest.mark.external
def test_general_results_compile(tmp_path):
    names = "parasitoids", "substrates", "epidemics", "chain", "binding"
    pdflatex(tmp_path, sr.latex(sr.reduce(general_models.model("strains"), 1), document=True))
    pdflatex(tmp_path, article(*(sr.latex(sr.reduce(general_models.model(name))) for name in names)))
