import math

import numpy as np
import pytest
import support
import sympy as sp
from pytest import approx
from scipy.integrate import solve_ivp

import symred as sr

a, b, c, d, e, g, k, m, p, q, r, s, v, K, L, N, S, mu, delta = sp.symbols("a b c d e g k m p q r s v K L N S mu delta")
SIR = "S' = -b*S*I\nI' = b*S*I - g*I\nR' = g*I\n"
SEIR = "let f = b*(1 + a*cos(2*pi*t))*S*I\nS' = 0.1 - 0.1*S - f\nE' = f - 3*E\nI' = 2.9*E - 2*I\n"
SEIR += "init S = 0.5, E = 0, I = 0.1"
LOGISTIC = "S' = r*S*(1 - (S + I)/K) - b*S*I\nI' = b*S*I - d*I\n"


@pytest.mark.parametrize(
    "text, infected, expected",
    [
        (SIR, "I", b * N / g),
        (SIR + "init S = K - 1, I = 1, R = 0", "I", b * K / g),
        (SIR + "param b = 1, g = 1\ninit S = 7, I = 1, R = 2", "I", 8 * b / g),
        (SIR + "global K = S + I + R\nparam b = 1, g = 1\ninit S = 9, I = 1, R = 0", "I", b * K / g),
        ("S' = -b*S*I\nI' = b*S*I - g*I", "I", b * S / g),
        (LOGISTIC, "I", b * K / d),
        (LOGISTIC + "param r = 1, K = 5, b = 1, d = 2\ninit S = 0, I = 0", "I", b * K / d),
        ("S' = S*(1 - S/K)*(S - 1) - b*S*I\nI' = b*S*I - d*I\nparam K = 5, b = 1, d = 2", "I", b * K / d),
        ("I' = b*I*(N - I) - g*I", "I", b * N / g),
        ("I <- I + b*I*(N - I) - g*I", "I", b * N / g),
        ("S <- S*exp(-b*I) + g*I\nI <- S*(1 - exp(-b*I)) + (1 - g)*I", "I", b * N / g),
        (
            "let f = b*S*I/(S + E + I + R)\nS' = L - f - mu*S\nE' = f - (s + mu)*E\nI' = s*E - (g + mu)*I\n"
            "R' = g*I - mu*R",
            ["E", "I"],
            b * s / ((s + mu) * (g + mu)),
        ),
        (
            "let f = b*S*(I + q*A)\nS' = L - f - (mu + v)*S\nE' = f - (s + mu)*E\nI' = p*s*E - g*I\n"
            "A' = (1 - p)*s*E - d*A\nR' = v*S - mu*R",
            ["E", "I", "A"],
            b * L / (mu + v) * s / (s + mu) * (p / g + q * (1 - p) / d),
        ),
        ("T' = s - d*T - k*T*V\nI' = k*T*V - a*I\neps*V' = p*I - c*V", ["I", "V"], k * s * p / (d * a * c)),
        ("x' = a*z*(1 - x) - r*x\nz' = c*x*(1 - z) - g*z", ["x", "z"], sp.sqrt(a * c / (r * g))),
        ("J' = b*A - (m + d)*J\nA' = m*J - mu*A - c*A^2", ["J", "A"], b * m / ((m + d) * mu)),
        ("S' = L - mu*S - b*S*I - c*S*J\nI' = b*S*I - g*I\nJ' = c*S*J - d*J", "I", b * L / (mu * g)),
        ("S + I -> 2 I: b\nI -> S: g", "I", b * N / g),
    ],
)
def test_textbook_formulas(text, infected, expected):
    assert sp.simplify(sr.reproduction_number(sr.parse(text), infected) - expected) == 0


def test_two_strains_give_the_larger():
    model = sr.parse("S' = 1 - S - b*S*I - c*S*J\nI' = b*S*I - g*I\nJ' = c*S*J - d*J")
    assert set(sr.reproduction_number(model, ["I", "J"]).args) == {b / g, c / d}


def test_two_patches_against_the_matrix():
    text = "S1' = 2 - S1 - b*S1*I1\nS2' = 1 - S2 - c*S2*I2\nI1' = b*S1*I1 - g*I1 + m*(I2 - I1)\n"
    formula = sr.reproduction_number(sr.parse(text + "I2' = c*S2*I2 - g*I2 + m*(I1 - I2)"), ["I1", "I2"])
    expected = np.linalg.eigvals(np.diag([6, 5]) @ np.linalg.inv([[9, -7], [-7, 9]])).max()
    assert float(formula.subs({b: 3, c: 5, g: 2, m: 7})) == approx(expected)


def test_a_reduction_takes_the_full_models_names():
    model = sr.load(support.ROOT / "tests" / "models" / "viral.sr")
    for system in (model, sr.reduce(model)):
        assert sp.cancel(sr.reproduction_number(system, ["L", "I", "V"]) - k * s * p / (d * delta * c)) == 0


def test_the_splitting_and_the_state_can_be_given():
    model = sr.parse("T' = s - d*T - k*T*V\nI' = k*T*V - a*I\nV' = p*I - c*V")
    found = sr.reproduction_number(model, ["I", "V"], new={"I": "k*T*V", "V": "p*I"}, at={"T": "K"})
    assert sp.cancel(found**2 - k * K * p / (a * c)) == 0


def test_without_a_closed_form_it_warns():
    model = sr.parse("S' = exp(-S) - S - b*S*I\nI' = b*S*I - I\nparam b = 2")
    with pytest.warns(sr.SymredWarning, match="no closed form"):
        assert float(sr.reproduction_number(model, "I") / b) == approx(0.5671432904097838)


def test_with_a_latent_class_the_averages_are_not_enough():
    model = sr.parse(SEIR + "\nparam b = 4, a = 0.9")
    number = sr.reproduction_number(model, ["E", "I"], period=1)

    def rates(t, x):
        return (np.array([[-3, 4 * (1 + 0.9 * np.cos(2 * np.pi * t)) / number], [2.9, -2]]) @ x.reshape(2, 2)).ravel()

    end = solve_ivp(rates, (0, 1), np.eye(2).ravel(), rtol=1e-11, atol=1e-13).y[:, -1].reshape(2, 2)
    assert abs(np.linalg.eigvals(end)).max() == approx(1, abs=1e-8)
    averaged = 4 * 2.9 / 6
    assert number < 0.97 * averaged
    assert sr.reproduction_number(model, ["E", "I"], period=1, params={"a": 0}) == approx(averaged, rel=1e-8)


def test_a_periodic_map():
    model = sr.parse("I <- (2 + cos(pi*t))*I*(1 - I) + 0.5*I\ninit I = 0.1")
    number = sr.reproduction_number(model, "I", period=2)
    assert (3 / number + 0.5) * (1 / number + 0.5) == approx(1, abs=1e-9)
    assert sr.invasion(model, "I", 2).exponent == approx(math.log(3.5 * 1.5) / 2)


def test_invasion_of_an_equilibrium():
    model = sr.parse("x' = x*(1 - x/3 - y)\ny' = 2*y*(1 - a*x - y)\nparam a = 0.25\ninit x = 1, y = 1")
    found = sr.invasion(model, "y")
    assert found.invades and (found.exponent, found.number, found.resident["x"]) == approx((0.5, 4 / 3, 3))
    resident = sr.equilibria(model)[-1]
    assert sr.invasion(model, "y", at=resident, params={"a": 1}).exponent == approx(-4)
    with pytest.raises(sr.ModelError, match="not one of this system"):
        sr.invasion(sr.parse("x' = x*(1 - x)\ny' = y*(x - 1)"), "y", at=resident)


def test_invasion_of_a_limit_cycle_against_a_simulation():
    text = "x' = x*(1 - x/4) - x*y/(1 + x) - x*z\ny' = y*(2*x/(1 + x) - 1)\nz' = z*(x - 1.2)\ninit x = 1, y = 1, z = 1"
    model = sr.parse(text)
    found = sr.invasion(model, "z")
    run = sr.simulate(model, initial={**found.resident, "z": 1e-12}, times=[found.period], atol=1e-24)
    assert found.exponent == approx(math.log(run["z"][0] / 1e-12) / found.period, rel=1e-6)
    assert sr.invasion(model, "z", at=sr.periodic_orbit(model, absent="z")).number == approx(found.number, rel=1e-7)


def test_the_full_model_nears_the_aggregated_one():
    numbers = [
        sr.reproduction_number(support.model("multistrain_sis"), "I2", 2 * math.pi, params={"eps": eps})
        for eps in (0.02, 0.01)
    ]
    assert 2 * numbers[1] - numbers[0] == approx(1.544553, abs=1e-4)


def test_a_fast_and_a_slow_map():
    model = support.model("host_parasitoid")
    shares = 2.3 ** np.arange(3) / (2.3 ** np.arange(3)).sum()
    weights = 1 + (4 * shares) ** 3
    expected = 0.5 * (4 * shares * weights).sum() / weights.sum()
    full = sr.invasion(model, "p", at={f"h{i + 1}": 4 * share for i, share in enumerate(shares)}, repeat=400)
    assert full.number == approx(expected, rel=1e-8)
    assert sr.invasion(sr.reduce(model), "p", at={"h": 4}).exponent == approx(math.log(expected))


def test_an_implicit_branch():
    model = sr.parse("eps*z' = 2*x - z - z^5\nx' = 3*z - x\nparam eps = 0.01\ninit x = 1, z = 0")
    found = sr.invasion(sr.reduce(model), "x")
    assert (found.exponent, found.number) == approx((5, 6))


@pytest.mark.parametrize(
    "text, infected, error, message",
    [
        (SEIR, "I", sr.MissingValueError, "Give their period"),
        ("S' = 1 - S - S*I\nE' = S*I - E\nI' = E - I", "I", sr.ModelError, "I cannot stay at 0"),
        ("S' = 1 - S - b*S*I\nE' = b*S*I - E\nI' = E - I", "E", sr.ModelError, "E cannot stay at 0"),
        (SIR, "Q", sr.ModelError, "no variable Q"),
        (SIR, [], sr.ModelError, "at least one"),
        (SIR, ["I", "R"], sr.ModelError, "would not die out"),
        ("S' = -S - S*I\nI' = S*I - I", "I", sr.NumericalError, "no disease-free state with hosts"),
    ],
)
def test_what_has_no_number_says_why(text, infected, error, message):
    with pytest.raises(error, match=message):
        sr.reproduction_number(sr.parse(text), infected)


def test_a_family_name_stands_for_its_members():
    patches = sr.parse("I[i]' = b*I[i]*(1 - I[i]) - g*I[i] + m*(I[3 - i] - I[i]) for i in 1..2")
    assert sr.reproduction_number(patches, "I") == sr.reproduction_number(patches, ["I1", "I2"])
