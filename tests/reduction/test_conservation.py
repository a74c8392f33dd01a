"""Conservation laws eliminated exactly, and reductions of reductions."""

import pickle

import numpy as np
import pytest
import roadrunner
import sympy as sp
from pytest import approx

import symred as sr
from symred.cli.main import main

SIR = """S' = -beta*S*I + w*R; I' = beta*S*I - gamma*I; R' = gamma*I - w*R
param beta = 2, gamma = 0.5, w = 0.1; init S = 0.9, I = 0.1, R = 0; until 20"""
ENZYME = """fast E + S <-> C: k1, k2
C -> E + P: k3
P -> S: k4
param k1 = 400, k2 = 300, k3 = 1, k4 = 0.2; init E = 1, S = 2, C = 0, P = 0; until 10"""
PATCHES = """S1' = m*S2 - k*S1 - eps*(b1*S1*I - g*I)
S2' = k*S1 - m*S2 - eps*b2*S2*I
I' = eps*(b1*S1*I + b2*S2*I - g*I)
param m = 1, k = 2, b1 = 1, b2 = 3, g = 0.5, eps = 0.01; init S1 = 0.8, S2 = 0.1, I = 0.1; until 8"""
EXACT = {
    "sir": (SIR, 2),
    "enzyme": (ENZYME, 2),
    "with eps": (PATCHES, 2),
    "volumes": ("a' = (b - a)/V; b' = (a - b)/W; param V = 2, W = 5; init a = 1, b = 0; until 3", 1),
    "forced": ("x' = -r(t)*x; y' = r(t)*x; param r(t) = 1 + sin(t); init x = 1, y = 0; until 3", 1),
    "a weight in time": ("x' = -x; y' = (2 + sin(t))*x; init x = 1, y = 0; until 3", 2),
    "map": ("x <- x - a*x*y; y <- y + a*x*y; param a = 0.5; init x = 0.9, y = 0.1; until 9", 1),
    "steps": ("x <- x/2 + y/4 - eps*x*y; y <- x/2 + 3*y/4 + eps*x*y; param eps = 0.1; init x = 1, y = 0; until 2", 1),
    "abbreviations": ("let v = V*s/(K + s); s' = -v; p' = 2*v; param V = 1, K = 2; init s = 1, p = 0; until 3", 1),
    "a still state": ("x' = -x*z; z' = x*(z + 1) - x*z - x; init x = 1, z = 2; until 1", 1),
}


def left(reduction):
    return len(reduction.equations) - len(reduction.constants)


@pytest.mark.parametrize("name", EXACT)
def test_the_elimination_is_exact(name):
    model = sr.parse(EXACT[name][0])
    red = sr.reduce(model, method="conservation")
    assert left(red) == EXACT[name][1] and sr.verify(red).order == np.inf
    full, reduced = sr.simulate(model), sr.simulate(pickle.loads(pickle.dumps(red)))
    for x in model.states:
        assert reduced[x] == approx(full[x], abs=2e-6)
    assert sr.compare(red).error < 2e-6 and sr.compare(red).layer == 0


def test_verify_sees_a_wrong_law():
    red = sr.reduce(sr.parse(SIR), method="conservation")
    object.__setattr__(red.form, "model", sr.parse(SIR.replace("gamma*I - w*R", "gamma*I - 2*w*R")))
    assert not sr.verify(red)


def test_names_and_kept_states():
    red = sr.reduce(sr.parse(SIR), method="conservation")
    S, I, R, N = sp.symbols("S I R N")
    assert dict(red.globals) == {N: S + I + R} and red.manifold["R"] == N - S - I and red.constants == (N,)
    assert sr.reduce(sr.parse(SIR), method="conservation", keep=["I", "R"]).manifold["S"] == N - I - R
    assert "H" in sr.reduce(sr.parse(SIR + "; global H = S + I + R"), method="conservation").globals
    assert "pop" in sr.reduce(sr.parse(SIR), method="conservation", names={"N": "pop"}).aggregated.initial
    with pytest.raises(sr.ReductionError, match="Keep fewer"):
        sr.reduce(sr.parse(SIR), method="conservation", keep=["S", "I", "R"])
    with pytest.raises(sr.ModelError, match="exact"):
        sr.reduce(sr.parse(SIR), 1, "conservation")


def test_it_is_analysed_and_written_like_any_reduction(tmp_path):
    red = sr.reduce(sr.parse(SIR), method="conservation")
    (endemic,) = [point for point in sr.equilibria(red) if point.stable]
    assert endemic.lifted["S"] == approx(0.25) and endemic.lifted["R"] == approx(0.625)
    assert str(sr.reproduction_number(red, ["I"])) in ("beta/gamma", "N*beta/gamma")
    assert "N &= S + I + R" in sr.latex(red, True) and sr.report(red, tmp_path / "r.html", until=5).exists()
    assert sr.simulate(sr.parse(sr.code(red, "sr")))["R"] == approx(sr.simulate(red)["R"], abs=1e-7)
    assert sr.simulate(red, initial={"N": 2})["R"][0] == approx(1)


@pytest.mark.parametrize(
    ("text", "options", "size"),
    [(ENZYME, {}, 1), (PATCHES, {}, 1), (PATCHES, {"order": 1}, 1), (PATCHES, {"keep": ["S1"]}, 1)],
)
def test_laws_of_a_reduction(text, options, size):
    first = sr.reduce(sr.parse(text), **options)
    red = sr.reduce(first, method="conservation")
    assert left(red) == size < left(first) and red.full == first.full and sr.verify(red)
    ours, theirs = sr.simulate(red), sr.simulate(first)
    for x in [*first.full.states, *first.globals]:
        assert ours[x] == approx(theirs[x], abs=1e-6)
    assert sr.compare(red).error == approx(sr.compare(first).error, rel=0.02)
    exported = roadrunner.RoadRunner(sr.code(red, "sbml"))
    exported.simulate(0, first.full.until, 11)
    assert [exported[x.name] for x in first.full.states] == approx([theirs[x][-1] for x in first.full.states], abs=1e-4)
    assert "Aggregated system" in sr.latex(red, True)


def test_the_elimination_keeps_the_start_after_a_dose():
    text = "A -> B: 100; B -> C: 1; C -> D: 2; D -> B: 3; B -> A: 0.1; fast A; init A = 1, B = 0, C = 0, D = 0"
    first = sr.reduce(sr.parse(f"{text}; until 2"))
    red = sr.reduce(first, method="conservation")
    ours, theirs, saved = sr.simulate(red), sr.simulate(first), sr.simulate(sr.parse(sr.code(red, "sr")))
    for x in "ABCD":
        assert ours[x] == approx(theirs[x], abs=1e-7) and saved[x] == approx(theirs[x], abs=1e-7)


def test_a_law_that_only_the_reduction_has():
    model = sr.parse(ENZYME.replace("fast ", ""), fast_species=["C"])
    red = sr.reduce(sr.reduce(model), method="conservation")
    assert sp.sympify("P + S", {"S": sp.Symbol("S")}) in red.globals.values() and left(red) == 1


def test_a_law_that_holds_only_at_an_implicit_root():
    model = sr.parse("eps*x' = y - x - x^5; y' = -y; z' = x + x^5; param eps = 0.01; init x = 1, y = 2, z = 0; until 1")
    red = sr.reduce(sr.reduce(model), method="conservation")
    assert left(red) == 1 and sr.simulate(red)["z"][-1] == approx(2 - 2 / np.e)


def test_time_scales_after_laws():
    exact = sr.reduce(sr.parse(ENZYME), method="conservation")
    red = sr.reduce(exact)
    assert left(red) == 1 and 1e-4 < sr.compare(red).error < 5e-3


def test_branches_still_change():
    text = "eps*x' = x*(y - 1 - x); y' = z/2; z' = -z/2; param eps = 0.001; init x = 0.1, y = 0, z = 3; until 3"
    first = sr.reduce(sr.parse(text))
    ours, theirs = sr.simulate(sr.reduce(first, method="conservation")), sr.simulate(first)
    assert ours.changes[0].time == approx(theirs.changes[0].time, 1e-5) and ours["x"] == approx(theirs["x"], abs=1e-5)


THREE = {
    "slow time": "x' = -y*z; mu*y' = x - y; eps*z' = y + 1 - z",
    "fast time": "x' = -eps*mu*y*z; y' = eps*(x - y); z' = y + 1 - z",
    "totals": "x' = -mu*y*z; y' = x - y - (y - z)/eps; z' = (y - z)/eps",
    "map": "x <- x - eps*mu*y*z; y <- y + eps*(x - y); z <- z + (y + 1 - z)/2",
    "generations": "fast y <- (y + z)/2; fast z <- (y + z)/2; slow y <- x; slow x <- x - mu*x*z; repeat 5",
}


@pytest.mark.parametrize("name", THREE)
def test_a_reduction_of_a_reduction_follows_the_original(name):
    def error(mu):
        eps = "" if name == "generations" else f", eps = {0.2 if name == 'map' else mu / 20}"
        model = sr.parse(f"{THREE[name]}; param mu = {mu}{eps}; init x = 1, y = 0.3, z = 0.2")
        red = sr.reduce(sr.reduce(model), eps="mu")
        result = sr.compare(red, 1)
        assert set(result.errors) == set(model.states) <= set(red.manifold) and sr.verify(red)
        assert sr.simulate(red, 1)["z"] == approx(result.reduced["z"])
        assert result.error < 0.1
        return result.differences["z"][-1]

    assert error(0.004) / error(0.002) == approx(2, rel=0.15)


def test_its_formulas_values_and_code_are_in_the_original_states():
    model = sr.parse(THREE["totals"] + "; param mu = 0.01, eps = 0.0005; init x = 1, y = 0.3, z = 0.2")
    red = sr.reduce(sr.reduce(model), eps="mu")
    assert red.manifold["z"] == sp.Symbol("x") and red.equations["x"] == -(sp.Symbol("x") ** 2)
    assert sr.simulate(red, 1, initial={"x": 2, "z": 1})["z"][-1] == approx(2 / 3)
    assert sr.compare(red, 1, initial={"z": 1}).full["z"][0] == 1
    assert sr.compare(red, 1, start="manifold").full["z"][0] == approx(1)
    scope = {"__name__": "exported"}
    exec(sr.code(red, "python"), scope)
    assert dict(zip(scope["states"], scope["lift"](0, [0.5], scope["params"]), strict=True))["z"] == 0.5
    exported = roadrunner.RoadRunner(sr.code(red, "sbml"))
    exported.simulate(0, 1, 11)
    assert exported["z"] == approx(0.5, rel=1e-4)
    assert sr.equilibria(red)[0].lifted["z"] == approx(0, abs=1e-6) and "z &= " in sr.latex(red, True)


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "enzyme.sr").write_text(ENZYME)
    for more, heading in (([], "Reduced system, exact"), (["--fast-reactions", "R1"], "Aggregated system")):
        assert not main(["reduce", str(path), "--method", "conservation", "--verify", *more])
        out = capsys.readouterr().out
        assert heading in out and out.count("' = ") == 2 - bool(more)
    for command in (["compare"], ["analyse"], ["export", "--to", "c"], ["reduce", "--format", "json"]):
        assert not main([command[0], str(path), "--method", "conservation", *command[1:]])


def test_a_law_that_holds_through_the_square_root_of_a_fast_species_is_found():
    text = "A -> B: 0.04\n2B -> B + C: 3e7\nB + C -> A + C: 1e4\nfast B\ninit A = 1, B = 0, C = 0\nuntil 40"
    first = sr.reduce(sr.parse(text))
    second = sr.reduce(first, method="conservation")
    assert list(second.laws.values()) == [sp.Symbol("A") + sp.Symbol("C")]
    np.testing.assert_allclose(sr.simulate(second)["C"], sr.simulate(first)["C"], atol=1e-8)
