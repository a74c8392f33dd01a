"""General formulas against the published ones, the invariance equation, and the derivation at fixed sizes."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from general_models import GROWTH, MODELS, model, random_model, values

import symred as sr
from symred.algebra.indexed import Sized

i, j = sp.symbols("i j", integer=True)


def lines(name, order=0):
    return [line.strip() for line in str(sr.reduce(model(name), order)).splitlines()]


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("network", "n' = (A - B*n)*n"),
        ("network", "B = sum(nu[i]^2*r[i]/K[i] for i in 1..p)"),
        ("network", "0 = sum(m[j, i]*nu[j] - m[i, j]*nu[i] for j in 1..p if j != i) for i in 1..p"),
        ("network", "sum(nu[i] for i in 1..p) = 1"),
        ("source", "nu[i] = 1/(d[i]*sum(1/d[j] for j in 1..p)) for i in 1..p"),
        ("ring", "nu[i] = 1/(g[i]*sum(1/g[j] for j in 1..p)) for i in 1..p"),
        ("destination", "nu[i] = d[i]/sum(d[j] for j in 1..p) for i in 1..p"),
        ("potential", "nu[i] = exp(-U[i])/sum(exp(-U[j]) for j in 1..p) for i in 1..p"),
        ("symmetric", "nu[i] = K[i]/sum(K[j] for j in 1..p) for i in 1..p"),
        ("star", "nu[i] = (1 if i == 1 else a[i]/b[i])/(1 + sum(a[j]/b[j] for j in 2..p)) for i in 1..p"),
        ("chain", "A = sum(nu[i]*r[i] for i in 1..p)"),
        ("volumes", "C = sum(V[i]*c[i] for i in 1..p)"),
        ("predation", "y[i] = nu[i]*y for i in 1..p"),
        ("strains", "I[j]' = I[j]*(B[j]*S - A[j]) for j in 1..n"),
        ("strains", "B[j] = sum(nu[j, k]*nu[k]*b[j, k](t) for k in 1..p) for j in 1..n"),
        ("parasitoids", "nu[i] = alpha^(i - 1)/sum(alpha^(j - 1) for j in 1..q) for i in 1..q"),
        ("parasitoids", "mu[i] = (1 + (nu[i]*h)^beta)/sum(1 + (nu[j]*h)^beta for j in 1..q) for i in 1..q"),
        ("parasitoids", "p <- h*sum(c[i]*nu[i]*(1 - exp(-a[i]*mu[i]*p)) for i in 1..q)"),
        ("substrates", "K[i] = (b[i] + k[i])/a[i] for i in 1..q"),
        ("substrates", "E = E0/(1 + sum(s[i]/K[i] for i in 1..q))"),
        ("substrates", "s[i]' = -k[i]*s[i]*E/K[i] for i in 1..q"),
        ("epidemics", "I_star[i] = (N[i] - g[i]/b[i] if g[i] < b[i]*N[i] else 0) for i in 1..p"),
    ],
)
def test_it_reads_as_in_a_paper(name, line):
    assert line in lines(name)


def test_the_result_is_in_sympy_s_own_sums():
    reduction, (q, E0) = sr.reduce(model("substrates")), sp.symbols("q E0")
    a, b, k, s = map(sp.IndexedBase, "abks")
    found = reduction.equations["s"].subs({q: 2, i: 1}).doit()
    load = [s[m] * a[m] / (b[m] + k[m]) for m in (1, 2)]
    assert sp.simplify(found + k[1] * E0 * load[0] / (1 + sum(load))) == 0
    assert sr.reduce(model("chain")).compact.definitions["nu"].has(sp.Product)
    assert [str(test) for test in sr.reduce(model("network")).conditions] == ["Connected(n)"]


@pytest.mark.parametrize("name", MODELS)
def test_the_general_reader_agrees_with_the_ordinary_one(name):
    general = model(name)
    sized, ordinary = Sized(dict.fromkeys(general.sizes, 3)), general.with_sizes(**{str(s): 3 for s in general.sizes})
    expected = ordinary.slow if general.discrete else ordinary.equations
    found = {x: rate.subs("eps", 1) if general.formal else rate for x, rate in sized.each(general.sides).items()}
    assert set(found) == set(expected)
    assert all(sp.expand(found[x] - ordinary.written_out(expected[x])) == 0 for x in found)


@pytest.mark.parametrize("name", MODELS)
def test_the_manifold_is_invariant_from_the_smallest_size(name):
    order = int(not model(name).fast)
    check = sr.verify(sr.reduce(model(name), order), points=1)
    assert check, check
    assert len(check.sizes) == 4 and check.sizes[0].endswith("= 2" if name == "chain" else "= 1")


def test_verify_sees_a_formula_that_is_wrong_only_at_larger_sizes():
    reduction = sr.reduce(model("destination"))
    wrong = {y: rate * sp.Min(1, 2 / sp.Symbol("p")) for y, rate in reduction.rates.items()}
    assert sr.verify(replace(reduction, rates=wrong)).failure.startswith("at p = 3")


def same_at(general, order, size, seed):
    sized = general.with_values(values(general, size, seed))
    ours, theirs = (
        sr.lambdify(r) for r in (sr.reduce(general, order).with_values(sized.given), sr.reduce(sized, order))
    )
    assert set(ours.variables) == set(theirs.variables)
    point = dict(zip(ours.variables, np.random.default_rng(seed).uniform(0.5, 2, len(ours.variables)), strict=True))
    rates = [dict(zip(s.variables, s.rhs(0.3, [point[y] for y in s.variables]), strict=True)) for s in (ours, theirs)]
    assert rates[0] == pytest.approx(rates[1], rel=1e-11)
    np.testing.assert_allclose(*(s.lift(0.3, [point[y] for y in s.variables]) for s in (ours, theirs)), rtol=1e-11)


@pytest.mark.parametrize("seed", range(24))
def test_general_results_with_sizes_equal_the_derivation_at_those_sizes(seed):
    same_at(sr.parse(random_model(seed)), seed % 2, 2 + seed % 3, seed)


def test_a_local_system_has_its_branches_and_conditions():
    endemic, free = sr.branches(model("epidemics"))
    b, g, N = map(sp.IndexedBase, "bgN")
    assert (endemic.conditions, free.conditions) == ((b[i] * N[i] > g[i],), (g[i] > b[i] * N[i],))
    assert sr.reduce(model("epidemics"), branch=free).manifold["I"] == 0


@pytest.mark.parametrize("name", ["substrates", "inhibitor", "two steps", "binding", "mainland"])
def test_attraction_is_proved(name):
    assert sr.reduce(model(name)).verdict == "attracting"


def test_positive_feedback_is_not_called_attracting():
    text = "eps*x[i]' = y + a[i]*sum(x[j] for j in 1..p) - x[i] for i in 1..p\ny' = -y"
    assert sr.reduce(sr.parse(text)).verdict == "undecided"


@pytest.mark.parametrize(
    ("text", "term"),
    [
        (f"n[i]' = sum(n[j]^2 - n[i]^2 for j in 1..p) {GROWTH}", r"sum\(n\[j\]\^2 - n\[i\]\^2"),
        (f"n[i]' = 1 - 2*n[i] + (n[i - 1] if i > 1 else 0) {GROWTH}", r"n\[i - 1\]"),
        (f"n[i]' = sum(n[j] - n[i] for j in 1..p) - (n[i] if i == 9 else 0) {GROWTH}", r"sum\(n\[j\] - n\[i\]"),
        (f"n[i]' = cos(t)*sum(n[j] - n[i] for j in 1..p) {GROWTH}", "cos"),
        ("eps*x[i]' = y - (x[i] if i > 1 else 0) for i in 1..p\ny' = -y", "if i > 1"),
        ("eps*x[i]' = y - x[i]/(eps + x[i]) for i in 1..p\ny' = -y", r"eps \+ x\[i\]"),
    ],
)
def test_anything_else_names_its_term(text, term):
    with pytest.raises(sr.ReductionError, match=f"{term}.* is in the way.*param p = 3"):
        sr.reduce(sr.parse(text))


def test_sizes_may_be_given_anywhere():
    text, expected = MODELS["network"], sr.reduce(sr.parse(MODELS["network"] + "\nparam p = 3")).equations
    assert sr.reduce(sr.parse(text, params={"p": 3})).equations == expected
    assert sr.reduce(sr.parse(text), params={"p": 3}).equations == expected
    kept = sr.reduce(sr.parse(text + "\nparam p = 3", general=True))
    assert kept.equations["n"].has(sp.Sum) and len(kept.with_sizes().manifold) == 3
    assert len(kept.with_sizes(p=5).manifold) == 5
    with pytest.raises(sr.MissingValueError, match="size p"):
        sr.lambdify(sr.parse(text))
    with pytest.raises(sr.ModelError, match="positive whole number"):
        kept.with_sizes(p=0)


def test_names_may_be_changed_and_results_moved():
    reduction = sr.reduce(model("network"), 1, names={"A": "r_bar", "nu": "w"})
    assert "r_bar = sum(r[i]*w[i] for i in 1..p)" in str(reduction) and sr.verify(reduction, points=1)
    assert str(pickle.loads(pickle.dumps(reduction))) == str(reduction)
    strains = sr.reduce(model("strains"))
    assert sr.verify(pickle.loads(pickle.dumps(strains)), points=1)


@pytest.mark.parametrize(
    ("loop", "stated", "given"),
    [
        ("j in 1..p if abs(i - j) <= w", "", {"w": 2}),
        ("j in 1..p if link[i, j] + link[j, i] > 0", "param link = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]", {}),
        ("j in max(i - 1, 1)..min(i + 1, p)", "", {}),
    ],
)
def test_what_shapes_a_loop_is_a_number_at_fixed_sizes(loop, stated, given):
    general = sr.parse(f"n[i]' = sum(m[j, i]*n[j] - m[i, j]*n[i] for {loop}) {GROWTH}\n{stated}")
    plain = {"p": 3, "m": [[0, 1, 2], [3, 0, 4], [5, 6, 0]], "r": [1, 2, 3], "K": 1, "n": 0.1, "eps": 0.01} | given
    reduction = sr.reduce(general).with_values(plain, until=1)
    expected = sr.simulate(sr.reduce(general, params=plain), 1)["n2"]
    for system in (reduction, reduction.with_sizes()):
        np.testing.assert_allclose(sr.simulate(system)["n2"], expected, rtol=1e-8)
    assert sr.verify(reduction)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("n[i]' = n[i + 1] - n[i] for i in 1..p", "n5"),
        ("n[i]' = -n[i] for i in 1..p\nn[1]' = 1", "n1"),
        ("x' = sum(n[j] for j in 1..q)\nn[i]' = -n[i] for i in 1..p", "n5"),
        ("let f[i] = 2*n[i] for i in 2..p\nn[i]' = -f[i] for i in 1..p", "f1"),
        ("n[i]' = -n[i] for i in a..p", "begin at a number"),
    ],
)
def test_a_slip_in_the_indices_is_an_error_at_symbolic_sizes_too(text, words):
    with pytest.raises(sr.ModelError, match=words):
        sr.parse(text)
