"""Every recipe runs, draws its picture, and gives the published figures to their printed precision."""

import contextlib
import io
import math
import runpy

import numpy as np
import pytest
import support
import sympy as sp
from matplotlib.image import imread
from pytest import approx

import symred as sr

# The recipes that sweep, or build linear maps, are run by the tests of those.
NAMES = sorted({path.stem for path in support.RECIPES.glob("*.sr")} - {"gradostat_competition"})


def printed(*values):
    return approx(values[0] if len(values) == 1 else values, abs=5.1e-7, rel=0)


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    folder, done = tmp_path_factory.mktemp("recipes"), {}

    def run(name):
        if name not in done:
            with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output:
                done[name] = runpy.run_path(str(support.RECIPES / f"{name}.py"))
            done[name] |= {"output": output.getvalue(), "picture": folder / f"{name}.png"}
        return done[name]

    return run


@pytest.mark.parametrize("name", NAMES)
def test_a_recipe_derives_and_draws(recipe, name):
    found = recipe(name)
    assert "Aggregated system" in found["output"]
    pixels = imread(found["picture"])[..., :3]
    full, reduced = (abs(pixels - colour).max(axis=2) < 0.03 for colour in ([0.65] * 3, [0, 0.447, 0.698]))
    assert full.sum() > 200 and reduced.sum() > 100
    assert f"gallery/{name}.png" in (support.ROOT / "docs" / "gallery.md").read_text()
    assert (support.ROOT / "docs" / "gallery" / f"{name}.png").exists()


def test_phage_hopf_points(recipe):
    assert recipe("phage")["hopf"] == {
        "full": [printed(35.284108)],
        "order 0": [],
        "series 1": [printed(34.154643)],
        "series 2": [printed(35.310259)],
        "Fraser-Roussel 1": [printed(34.826576)],
        "Fraser-Roussel 2": [printed(35.282016)],
        "Fraser-Roussel 3": [printed(35.284152)],
    }


def test_phage_at_the_sources_capacity_only_the_first_iterate_oscillates(recipe):
    systems = recipe("phage")["systems"]
    inner = {name: sr.equilibria(systems[name])[1] for name in ("full", "order 0", "Fraser-Roussel 1")}
    assert [point.stable for point in inner.values()] == [True, True, False]
    a, alpha, sigma, b, d, m = sp.symbols("a alpha sigma b d m")
    (condition,) = inner["order 0"].conditions  # it is stable wherever it is feasible
    assert sp.expand(condition.gts - condition.lts) == a * alpha * sigma - b * d * m


def test_phage_limit_cycles(recipe):
    full, reduced = recipe("phage")["cycles"].values()
    assert full.stable and reduced.stable
    assert reduced.period == approx(full.period, rel=0.04)
    again = sr.simulate(support.model("phage"), params={"K": 45}, initial=full.state, times=[full.period])
    assert [again[x][0] for x in full.state] == approx(list(full.state.values()), rel=1e-4)


def test_refuge(recipe):
    found = recipe("refuge")
    orbit, invasions = found["orbit"], found["invasions"]
    assert orbit.stable
    assert tuple(orbit.state.values()) == printed(6.296810, 5.586238)
    assert orbit.multipliers == printed(0.081346, 0.006273)
    assert invasions["psi = 0.2*phi"].resident["n"] == printed(8.109049)
    assert 5 * invasions["psi = 0.2*phi"].exponent == printed(0.535789)
    assert 5 * invasions["psi = 0.1*phi"].exponent == printed(-2.482106)


@pytest.mark.parametrize(
    "case, proved, persists",
    [
        ("psi = 0.2*phi", "nothing", True),
        ("psi = 0.1*phi", "nothing", False),
        ("psi = 0.01*phi", "exclusion", False),
        ("mild and long-lived", "coexistence", True),
    ],
)
def test_refuge_conditions_agree_with_the_full_model(recipe, case, proved, persists):
    found = recipe("refuge")
    assert found["certain"][case] == proved
    assert found["invasions"][case].invades == persists
    assert (sr.simulate(found["model"], 100, params=found["CASES"][case], rtol=1e-6)["p"][-1] > 0.01) == persists


def test_multistrain(recipe):
    found = recipe("multistrain_sis")
    assert tuple(found["numbers"].values()) == printed(0.838095, 1.544553)
    assert found["invasion"].number == printed(0.541867)
    assert sum(found["invasion"].resident.values()) == approx(2)
    assert "I[j]' = I[j]*(B[j]*S - A[j]) for j in 1..n" in str(found["general"])


def test_multistrain_formula_in_three_patches():
    t = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    leaving = {"S": [1 + 0.5 * np.cos(t), 2 + 0 * t, 3 + 0 * t], "I": [2 + 0 * t, 1 + 0.3 * np.sin(t), 1 + 0 * t]}
    u, v = (1 / np.array(rates) / (1 / np.array(rates)).sum(axis=0) for rates in leaving.values())  # around a ring
    b, g = np.outer([1, 2, 3], 1 + 0.4 * np.cos(t)), np.array([[0.5], [1], [2]])
    rates = {"S": ["(1 + 0.5*cos(t))", 2, 3], "I": [2, "(1 + 0.3*sin(t))", 1]}
    lines = ["global S = S0 + S1 + S2, I = I0 + I1 + I2", "param eps = 0.1"]
    for k in range(3):
        disease = f"({k + 1}*(1 + 0.4*cos(t))*S{k} - 0.1 - {g[k, 0]})*I{k}"
        for x, sign in ("S-", "I+"):
            moves = f"{rates[x][k - 1]}*{x}{(k - 1) % 3} - {rates[x][k]}*{x}{k}"
            lines += [f"eps*{x}{k}' = {moves} {sign} eps*{disease}", f"init {x}{k} = 0.5"]
    expected = 3 * (b * u * v).sum(axis=0).mean() / ((0.1 + g) * v).sum(axis=0).mean()
    number = sr.reproduction_number(sr.reduce(sr.parse("\n".join(lines))), ["I"], period=2 * math.pi)
    assert number == approx(expected, rel=1e-8)


@pytest.mark.parametrize("name", ["gradostat_consumer", "gradostat_consumer_transient"])
def test_gradostat_consumer(recipe, name):
    lifted = recipe(name)["settled"].lifted
    assert (lifted["S2"], lifted["P2"], lifted["Q"]) == printed(0.487689, 0.512311, 0.768466)


def test_predator_sirs(recipe):
    r, K, a, b, mu, nu, beta, delta, gamma = sp.symbols("r K a b mu nu beta delta gamma")
    m = mu + nu * gamma * (beta - delta) / (gamma * beta + (beta - delta) * delta)
    (point,) = [point for point in recipe("predator_sirs")["points"] if point.stable]
    assert sp.cancel(point.formulas["n"] - m / b) == 0
    assert sp.cancel(point.formulas["p"] - r / a * (1 - m / (b * K))) == 0
    branch, condition = point.conditions
    assert branch.gts - branch.lts == beta - delta and sp.cancel(condition.gts - condition.lts - (b * K - m)) == 0


def test_source_sink(recipe):
    found = recipe("source_sink")
    assert [point.stable for point in found["points"]] == [True, False, True]
    y = np.linspace(0.1, 5, 9)
    for name, expected in {"Beverton-Holt": 1.5 * y / (1 + 0.2 * y), "Ricker": y * np.exp(0.4 * (1 - y / 3))}.items():
        assert sr.lambdify(found["red"], params=found["rules"][name]).rhs(0, [y])[0] == approx(expected, rel=1e-12)


def test_age_structured(recipe):
    found = recipe("age_structured")
    points = found["points"]
    assert points.complete
    expected = [(0, 0), (31 / 9, 11 / 7), (59 / 11, 59 / 22)]
    assert [tuple(point.state.values()) for point in points] == [approx(pair, rel=1e-13) for pair in expected]
    assert [point.stable for point in points] == [True, False, True]
    assert points[1].eigenvalues[0] == printed(1.001207)
    assert not any(point.holds for point in points)
    assert f"does not settle here (eigenvalue {-100 * 0.3 / (1 + 59 / 11):.6g})" in str(found["caught"][-1].message)


def test_host_parasitoid(recipe):
    found = recipe("host_parasitoid")
    point = found["points"][-1]
    assert tuple(point.state.values()) == printed(5.576522, 1.858841)
    assert point.eigenvalues[0].imag > 0 and abs(point.eigenvalues[0]) == printed(1.014200)
    settled = sr.lambdify(found["red"]).lift(0, [5.0, 2.0])
    hosts = 5 * 2.3 ** np.arange(5) / (2.3 ** np.arange(5)).sum()
    assert settled[:5] == approx(hosts, rel=1e-12)
    assert settled[5:] == approx(2 * (1 + hosts**3) / (5 + (hosts**3).sum()), rel=1e-12)
    late = sr.simulate(found["red"], 3000)["h"][1000:].reshape(-1)[:2000].reshape(2, -1)
    assert np.ptp(late[0]) == approx(np.ptp(late[1]), rel=1e-2) and np.ptp(late[1]) > 5  # a curve, not a spiral


def test_competitors_that_invade_each_other_coexist(recipe):
    found = recipe("competition_sirs")
    assert found["invasions"]["v"].exponent == approx(1 - 0.2, abs=1e-8)  # the mean of w alone is 1
    full, reduced = found["orbits"]
    assert found["invasions"]["w"].invades and reduced.stable
    assert reduced["v"] == approx(full["v"], rel=5e-3)
