"""Many patches and long enzyme cycles, against NumPy's linear algebra."""

import numpy as np
import pytest
import scipy.linalg
import sympy as sp
from formulas import formula, same

import symred as sr
from symred.algebra.expressions import written_size

NETWORK = """
param q = {q}
n[i]' = sum(m[j, i]*n[j] - m[i, j]*n[i] for j in 1..q if {linked}) + eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..q
"""
GRAPHS = {"chain": "abs(i - j) == 1", "complete": "i != j", "ring": "mod(i - j, q) == 1 or mod(j - i, q) == 1"}
HOSTS = """
param q = 3
let g(h) = 1/(1 + h^beta)
let hosts[i] = alpha*f*h[i] - f*h[i + 1] for i in 1..q - 1
fast h[i] <- h[i] + (hosts[i - 1] if i > 1 else 0) - (hosts[i] if i < q else 0) for i in 1..q
fast p[i] <- p[i] + sum(g(h[j])*p[j] - g(h[i])*p[i] for j in 1..q if {linked})/{share} for i in 1..q
slow h[i] <- lambda*h[i]*exp(-a*p[i]) for i in 1..q
slow p[i] <- c*h[i]*(1 - exp(-a*p[i])) for i in 1..q
assume (1 + alpha)*f < 1
param alpha = 2.3, beta = 3, f = 0.25, lambda = 1.5, a = 0.5, c = 1
init h = 1, p = 0.5
"""


def network(graph, q):
    return sr.parse(NETWORK.format(q=q, linked=GRAPHS[graph]))


def random_values(model, seed=0):
    source = np.random.default_rng(seed)
    return {p.name: round(source.uniform(0.5, 2), 3) for p in model.parameters}


@pytest.mark.parametrize(("graph", "q"), [("chain", 3), ("chain", 30), ("complete", 4), ("complete", 8), ("ring", 12)])
def test_the_stationary_fractions_are_the_null_vector(graph, q):
    model = network(graph, q)
    red, values = sr.reduce(model), random_values(model)
    assert red.verdict == "attracting"
    assert red.compact.equations["n"] == formula("(A - B*n)*n")
    rates = np.array([[values.get(f"m{j}_{i}", 0) for j in range(1, q + 1)] for i in range(1, q + 1)])
    (nu,) = scipy.linalg.null_space(rates - np.diag(rates.sum(axis=0))).T
    n = 3 * nu / nu.sum()
    r, K = (np.array([values[f"{name}{i}"] for i in range(1, q + 1)]) for name in "rK")
    f = sr.lambdify(red, params=values)
    assert f.lift(0, [3.0]) == pytest.approx(n, rel=1e-9)
    assert f.rhs(0, [3.0])[0] == pytest.approx((r * n * (1 - n / K)).sum(), rel=1e-9)


@pytest.mark.parametrize(("graph", "q"), [("chain", 14), ("complete", 5)])
def test_networks_have_corrections(graph, q):
    assert sr.verify(sr.reduce(network(graph, q), 1), points=1).order == 2


def test_size_is_polynomial_and_a_huge_closed_form_points_to_compact():
    small, large = (sr.reduce(network("complete", q)) for q in (6, 12))
    sizes = [sum(map(written_size, red.compact.definitions.values())) for red in (small, large)]
    assert 4 < sizes[1] / sizes[0] < 9
    with pytest.raises(sr.LimitError, match="compact"):
        dict(large.equations)


@pytest.mark.parametrize("length", [2, 8, 24])
@pytest.mark.parametrize(
    "free",
    ["let E = E0 - sum(C[i] for i in 1..n)", "eps*E' = v[n + 1] - v[1]\nglobal E0 = E + sum(C[i] for i in 1..n)"],
)
def test_an_enzyme_chain_gives_the_rate_of_its_linear_system(length, free):
    model = sr.parse(f"""
    param n = {length}
    {free}
    let v[1] = kf[1]*E*S - kr[1]*C[1], v[n + 1] = kcat*C[n]
    let v[i] = kf[i]*C[i - 1] - kr[i]*C[i] for i in 2..n
    S' = -v[1]
    eps*C[i]' = v[i] - v[i + 1] for i in 1..n
    """)
    red, values = sr.reduce(model), random_values(model) | {"E0": 0.7, "S": 1.3}
    assert red.verdict == "attracting"
    rates = np.zeros((length + 1, length + 1))
    for i in range(1, length + 1):
        rates[i, i - 1], rates[i - 1, i] = values[f"kf{i}"] * (1.3 if i == 1 else 1), values[f"kr{i}"]
    rates[0, length] += values["kcat"]
    (shares,) = scipy.linalg.null_space(rates - np.diag(rates.sum(axis=0))).T
    got = red.equations["S"].xreplace({sp.Symbol(k): sp.Float(v, 30) for k, v in values.items()})
    assert float(got) == pytest.approx(-values["kcat"] * 0.7 * shares[-1] / shares.sum(), rel=1e-9)


def test_an_open_chain_of_vessels():
    text = """
    let flow[0] = x, flow[15] = d[15]*c[15], flow[i] = d[i]*c[i] - u[i]*c[i + 1] for i in 1..14
    x' = -x*c[15]
    eps*c[i]' = flow[i - 1] - flow[i] for i in 1..15
    """
    red = sr.reduce(sr.parse(text))
    assert red.verdict == "attracting"
    assert same(red.equations["x"], "-x^2/d15")


def test_one_way_flow_ends_in_the_last_patch():
    red = sr.reduce(sr.parse("n1' = -a*n1\nn2' = a*n1 - b*n2\nn3' = b*n2 - eps*n3^2"))
    assert dict(red.equations) == {sp.Symbol("n"): formula("-n^2")}


def test_two_sinks_give_two_totals_with_weights_in_the_parameters():
    red = sr.reduce(sr.parse("u' = -(a + b)*u + eps*(v + w)\nv' = a*u - eps*v^2\nw' = b*u"), 1)
    assert len(red.globals) == 2
    assert sr.verify(red).order == 2


@pytest.mark.parametrize(
    ("q", "linked", "share"), [(5, "abs(i - j) == 1", 2), (20, "abs(i - j) == 1", 2), (9, "i != j", 9)]
)
def test_parasitoids_follow_the_hosts_on_any_number_of_patches(q, linked, share):
    red = sr.reduce(sr.parse(HOSTS.format(linked=linked, share=share), params={"q": q}))
    assert red.verdict == "attracting"
    hosts = 2.3 ** np.arange(q) / (2.3 ** np.arange(q)).sum() * 6
    wasps = 2 * (1 + hosts**3) / (q + (hosts**3).sum())
    assert sr.lambdify(red).lift(0, [6.0, 2.0]) == pytest.approx([*hosts, *wasps], rel=1e-12)


def test_corrections_are_finite_where_all_rates_are_equal():
    text = """
    E + S <-> C[1]: a, b
    C[i] <-> C[i + 1]: f[i], r[i] for i in 1..7
    C[8] <-> E + P: k, l
    fast C
    """
    model = sr.parse(text)
    ones = dict.fromkeys(model.parameters, 1)
    red = sr.reduce(model, 1, params=ones, initial={"E": 0.01, "S": 1, "P": 0, "C": [0] * 8})
    errors = [sr.compare(r, 3000).error for r in (sr.reduce(red.full), red)]
    assert errors[1] < errors[0] / 10 < 0.005
