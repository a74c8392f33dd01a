"""XPPAUT's .ode files, against the program and against what its manual says."""

import random
import re
import warnings
from pathlib import Path

import code_scenarios
import numpy as np
import pytest
import sympy as sp
from code_tools import example, xpp_table
from support import RECIPES

import symred as sr

NEURON = Path(__file__).with_name("neuron.ode")
FINE = "@ meth=rungekutta,dt=.001,total=1,bound=1e9"


def ode(text, **options):
    """A ; stands for a new line."""
    return sr.parse(text.replace(";", "\n") + "\ndone\n", **options)


def by_xppaut(text, folder):
    (folder / "model.ode").write_text(text.replace(";", "\n") + "\ndone\n")
    return xpp_table(folder)[-1, 1:]


def ends(model, names=None):
    run = sr.simulate(model)
    return [run[name][-1] for name in names or model.states]


def test_a_neuron_runs_and_reduces():
    model = sr.load(NEURON)
    v, m, calcium = ends(model, ["v", "m", "calcium"])
    assert v == pytest.approx(-48.674, abs=5e-4)
    assert calcium == pytest.approx(4.4 * m * (v - 120), rel=1e-12)
    assert (model.title, model.until, model.real) == ("A neuron with a fast calcium gate", 50, {"v"})
    gate = sr.reduce(model).manifold["m"]
    assert float(gate.subs("v", -10)) == pytest.approx((1 + np.tanh(-8.8 / 18)) / 2, rel=1e-12)
    assert sr.parse(NEURON.read_text()) == model == sr.parse(str(model))


FILES = {
    "spellings": f"#;dX/dT = -A*x + Y;y' = \\;  b-y*Z;z'=1;p a=2  b=.5,c;i x=1 Y=-2;z(0)=3;Z(0)=-1e-1;{FINE}",
    "functions": f"f(t,x)=t*x+g(a)+q;g(a)=a*T;q=x/2;!c=d^2;!d=a+n;number n=3;par a=-2;x'=f(2,c)/9-x;{FINE}",
    "a later start": f"x'=sin(t)*f(1);f(u)=u+t;{FINE},t0=-2.5",
    "arrays": f"x0=1;x[1..3]'=x[j-1]-k[j]*x[j]+[j*2];par k[3..1]=[j];x[1..3](0)=[j]*k2;init x1=9;{FINE}",
    "blocks": f"%[1..2];u[j]'=[j-3]^2-v[j];# a [note];v[j]'=u[j];init u[j]=[j];%;% a remark;{FINE}",
    "sums": f"u[0..3]'=sum(0,n-1)of(shift(w0,i')*shift(u0,mod(i'+[j],n)))/9+q;q=sum(3,1)of(1)+sum(-1.7,m)of(i')"
    f";par w[0..3]=[j];par n=4;!m=n/1.5;init u1=1;{FINE}",
    "our words": f"in'=-for*in+and;floor'=flr(2.5)-or(floor);or(let)=let;par for=2,and=3,in_=1,a.b=2;{FINE}",
    "sets": f"x'=a;par a=1;\" {{a=2}} try this;@ xlo=0 total=5;{FINE};done;table w",
    "a map": "x(t+1)=a*x*(1-x)+t/100;y'=x;par a=3;init x=.1;@ total=7.5,dt=.1,t0=2",
    "a map by method": "x'=y+eps*t;y'=x+y;par eps=.1;init y=1;@ METHOD=Disc,total=9",
    "the default horizon": "x'=1-eps*x;y'=eps*(x-y);par EPS=.1",
}


@pytest.mark.external
@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_a_file_runs_as_in_xppaut(text, tmp_path):
    assert ends(ode(text)) == pytest.approx(by_xppaut(text, tmp_path), rel=2e-6)


ROOTS = "x'=z-y;0=y^3+y-x;0=z-2*y;solv y=.9;solve z;init x=2;@ total=1"


def test_algebraic_conditions():
    """XPPAUT's own solve is too coarse to compare with. Here t = 3*(y^2 - 1)/2 + ln(y)."""
    (y,) = ends(ode(ROOTS), ["y"])
    assert 1.5 * (y**2 - 1) + np.log(y) == pytest.approx(1, rel=1e-6)


def random_formula(source, names, depth):
    """Unbracketed operators of every level, on values that stay real and small."""

    def inner():
        return random_formula(source, names, depth - 1)

    def operand():
        forms = [
            lambda: f"({inner()})",
            lambda: f"{source.choice(['sin', 'COS', 'tanh', 'atan', 'erf', 'erfc', 'abs', 'heav', 'sign'])}({inner()})",
            lambda: f"{source.choice(['min', 'max'])}({inner()},{inner()})",
            lambda: f"mod({inner()},{source.choice(['.7137', '-.7137', 'a', 'b'])})",
            lambda: f"flr(.013+{source.choice(names)})*lgamma(b)",
            lambda: f"if({inner()})then({inner()})else({inner()})",
            lambda: f"sum(1,2)of(i'*({inner()}))",
            lambda: f"(not({inner()}))",
        ]
        return source.choice(forms)() if depth and source.random() < 0.5 else source.choice([*names, ".31", "17e-1"])

    operators = ["+", "-", "*", "+", "-", "*", "&", "|", "<", ">=", "/a*", "^2-", "**2^2+"]
    rest = "".join(source.choice(operators) + operand() for _ in range(source.randrange(3)))
    return source.choice(["", "", "-"]) + operand() + rest


def random_file(seed):
    source, names = random.Random(seed), ["a", "B", "x", "Y"]
    lines = [f"f(x,u)={random_formula(source, [*names, 'U'], 1)}", f"q={random_formula(source, names, 1)}"]
    lines += [f"z{i}(t+1)={random_formula(source, [*names, 'Q', 'f(y,x)'], 2)}" for i in range(3)]
    return ";".join([*lines, "x(t+1)=x;y(t+1)=y;par A=1.37,b=-.59;init x=.83,y=-1.21;@ total=1,bound=1e30"])


@pytest.mark.external
@pytest.mark.filterwarnings("ignore:.*read as in XPPAUT")
@pytest.mark.parametrize("seed", range(15))
def test_random_formulas_agree_with_xppaut(seed, tmp_path):
    text = random_file(seed)
    assert ends(ode(text)) == pytest.approx(by_xppaut(text, tmp_path), rel=2e-7, abs=1e-12)


@pytest.mark.parametrize(
    "formula, value", [("2^3^2", 64), ("1+2<2", 1), ("2*3<4", 2), ("-1<0", 0), ("3<2^2", 0)], ids=str
)
def test_a_grouping_that_surprises_is_followed_with_a_warning(formula, value):
    with pytest.warns(sr.SymredWarning, match="line 1, column .*as in XPPAUT"):
        assert ode(f"x'={formula}").equations["x"] == value


PULSE = "x' = (5 if 1 < t < 1.5 else 0) - x\ninit x = 1\nuntil 3"
RENAMED = "S' = -s*S + T\nT' = -a_very_long_name*T\nparam s = 1, a_very_long_name = 2\ninit S = 1, T = 2\nuntil 2"
EXPORTS = {
    "flow": lambda: sr.load(RECIPES / "phage.sr"),
    "reduction": lambda: sr.reduce(sr.load(RECIPES / "phage.sr"), 1),
    "implicit root": lambda: sr.reduce(sr.parse(code_scenarios.CUBIC)),
    "map": lambda: sr.parse(code_scenarios.FAST_UNIT.format("cycle(1, 2)")),
    "fast steps": lambda: sr.parse(re.sub(r"markov\(.*\)", "2", code_scenarios.ENVIRONMENTS)),
    "functions": lambda: sr.parse(code_scenarios.FUNCTIONS),
    "switch": lambda: sr.parse(PULSE),
    "renamed": lambda: sr.parse(RENAMED),
}


@pytest.mark.external
@pytest.mark.parametrize("system", EXPORTS.values(), ids=EXPORTS)
def test_our_exports_read_back(system, tmp_path):
    table = example(system(), "xpp", tmp_path)
    model = sr.load(tmp_path / "model.ode")
    states = [x for x in model.states if x.name != "sentinel"]
    assert ends(model, states) == pytest.approx(table[-1, 1 : len(states) + 1], rel=1e-5)


def test_what_an_export_left_open_stays_open():
    model = sr.parse(sr.code(sr.parse("x' = K(x) - a*x"), "xpp"))
    assert model.equations == sr.parse("x' = K(x) - a*x").equations
    assert not model.params and not model.initial


@pytest.mark.parametrize(
    "text, real",
    [
        ("s'=-b*s*i;i'=b*s*i-g*i;par b=1,g=2;init s=1", ""),
        ("s'=-b*s*i;i'=b*s*i-g*i;par b=1,g=2;init s=-1", "s"),
        ("x'=y;y'=z;z'=-a;w'=w*x;par a=1", "x y z"),
        ("x'=a-x;par a=0", "a x"),
        ("x'=d-x;!d=a-b;par a=2,b=1", "x"),
        ("x'=heav(v)+max(v,0)-x;v'=-1", "v"),
        ("x'=-1/x;init x=1", "x"),
        ("x'=y;0=y^3+y-1;solv y", "x y"),
        ("x(t+1)=a*x*(1-x);y(t+1)=y*exp(a-y);par a=5;init x=.5", "x"),
    ],
)
def test_only_what_cannot_turn_negative_is_taken_so(text, real):
    assert ode(text).real == set(real.split())


def test_a_negative_equilibrium_is_found():
    reduction = sr.reduce(ode("x'=-x*v;v'=(-a-x-v)/eps;par a=1,eps=.01;init x=1"))
    assert reduction.manifold["v"] == -sp.Symbol("a") - sp.Symbol("x")


def test_overrides_ignore_case_and_reach_signs_and_sums():
    model = ode("X'=Iapp*sum(1,n)of(i')-x;par Iapp=1,n=2", params={"iapp": -1, "x": 2, "N": 4})
    assert model.equations["X"] == 10 * sp.Symbol("Iapp") - sp.Symbol("X")
    assert (model.real, model.initial["X"]) == ({"Iapp", "X"}, 2)
    with pytest.raises(sr.ModelError, match="n is not a parameter"):
        model.with_values({"n": 3})


def test_a_list_overrides_an_array():
    assert ode("x[1..2]'=k[j];par k[1..2]=1", params={"k": [1, -1]}).real == {"k2", "x2"}


def test_aux_may_repeat_a_name():
    model = ode("x'=q;q=2;aux q=q;aux x=3*x;aux P.E.=q*x;@ total=1")
    assert ends(model, ["q", "x_aux", "P_E_"]) == pytest.approx([2, 6, 4])


@pytest.mark.parametrize("line, eps", [("par Eps=.1", "Eps"), ("!eps=1/8", "eps"), ("eps=.1", "eps"), ("p eps", None)])
def test_the_small_parameter(line, eps):
    assert ode(f"x'=eps*y;y'=x-y;{line}").eps == (eps and sp.Symbol(eps))


@pytest.mark.parametrize(
    "line, column, message",
    [
        ("y'=x*delay(x,1)", 6, "A delay"),
        ("wiener w", 1, "Noise"),
        ("aux y=1+ran(1)", 9, "Noise"),
        ("table w w.tab", 1, "Tables"),
        ("global 1 x-1 {x=0}", 1, "Events"),
        ("markov z 2", 1, "Markov"),
        ("u(t)=1+int{exp(-t)#u}", 8, "Integral"),
        ("u(t)=int[.5]{1#u}", 6, "Integral"),
        ("special k=conv(even,9,2,w,x)", 1, "special"),
        ("#include other.ode", 1, "no other file"),
        ("y'=besselj(0,x)", 4, "Bessel"),
        ("@ dt=-.1", 6, "backwards"),
        ("par a=2*3", 7, r"could be 2\*3 or, as XPPAUT reads it, 2\."),
        ("x(0)=pi", 6, "could be pi or, as XPPAUT reads it, 0"),
        ("par a=0,5", 9, "with a point"),
        ("a=2*f(1);f(u)=b;b=x", 5, "present b or"),
        ("!a=2*x", 6, "could follow x or"),
        ("@ meth=dopri", 8, "an integrator or"),
        ("@ total = 5", 11, "could hold or"),
        ("@ dt=1 # total=5", 16, "a comment or"),
        (r"# \alpha;y'=1", 3, "a statement or"),
        ("par X=1", 5, "x and X for one name"),
        ("y[1..2]'=x+k[j]", 12, "k1 is not declared"),
        ("y[1..n]'=1", 2, "range of whole numbers"),
        ("y[1..2]'=[2*j]", 10, "not an index"),
        ("x[2..1](0)=1", 2, "falling range"),
        ("%[1..2]", 1, "never closed"),
        ("y'=shift(x,y)", 12, "constant"),
        ("y'=shift(x,2)", 4, "2 places from x"),
        ("y'=x*-1", 6, "needs brackets"),
        ("y'=x(1-x)", 4, "not a function"),
        ("y'=1/(1-1)", 4, "divides by zero"),
        ("y'=z;aux z=x", 4, "declared with aux"),
        ("init y=1", 6, "no equation"),
        ("0=x-1", 3, "one for each"),
        ("d y/dt=1", 1, "not a statement"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_place(line, column, message):
    with pytest.raises(sr.ParseError, match=message) as caught:
        ode(f"x'=-x;{line}")
    assert (caught.value.line, caught.value.column) == (2, column)


def test_an_error_after_a_continuation_has_its_own_line():
    with pytest.raises(sr.ParseError, match="line 3, column 4: k is not declared"):
        ode("#;x[1..2]'=x[j]\\;  +k")


@pytest.mark.parametrize("line, message", [("bdry x-x'", "boundary condition"), ("@ fold=x", "not folded")])
def test_what_leaves_the_equations_alone_is_a_warning(line, message):
    with pytest.warns(sr.SymredWarning, match=f"line 2.*{message}"):
        assert ode(f"x'=1;{line}") == ode("x'=1")


@pytest.mark.parametrize(
    "text, limit",
    [
        ("x[1..999999999]'=1", "family"),
        ("x'=sum(1,1e12)of(x)", "family"),
        ("x[1..90000]'=x" + "+x" * 500, "file_size"),
        ("x'=" + "(" * 5000 + "x" + ")" * 5000, "nesting"),
        ("x'=x" + "&x" * 5000, "nesting"),
        ("x'=9^(9^(9^9))", "exponent"),
        ("x'=sum(1,c)of(x);par a=99;!b=a^a;!c=b^b", "exponent"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(text, limit):
    with pytest.raises(sr.LimitError, match=f"limit {limit}"):
        ode(text)


def damaged(source, text, scraps):
    for _ in range(source.randint(1, 3)):
        at = source.randrange(len(text))
        text = text[:at] + source.choice(scraps) + text[at + source.choice([0, 0, 1, 3]) :]
    return text


SCRAPS = [*"()[]=,'\\\n#%@!-*/^&<0 .é", "", "[j]", "[1..2]", "nan", "sqrt(-1)", "1e999", "t", "i'", "eps", "not", "_"]


def test_damaged_files_load_or_get_an_error_of_ours(tmp_path):
    source, loaded = random.Random(1), 0
    for _ in range(400):
        text = damaged(source, source.choice([*FILES.values(), ROOTS]).replace(";", "\n"), SCRAPS)
        (tmp_path / "m.ode").write_text(text, encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sr.SymredWarning)
            try:
                loaded += bool(sr.load(tmp_path / "m.ode").states)
            except sr.SymredError as problem:
                assert getattr(problem, "line", 0) <= text.count("\n") + 1
    assert 40 < loaded < 300
