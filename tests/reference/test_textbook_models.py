"""Models from ecology, epidemiology and kinetics, against their textbook reductions and the full system."""

from pathlib import Path

import pytest
from formulas import same

import symred as sr

FOLDER = Path(__file__).parents[1] / "models"
KNOWN = {
    "dimer": ("N", "alpha/(1 + ((koff + 4*kon*N - sqrt(koff^2 + 8*koff*kon*N))/(8*kon*K))^h) - gamma*N"),
    "droop": ("B", "mu*vmax*R*B/(mu*Qmin*(K + R) + vmax*R) - D*B"),
    "hawk_dove": ("n", "n*(G/2*(1 - G/C) - mu*n)"),
    "holling": ("P", "e*a*N*P/(1 + a*h*N) - mu*P"),
    "inhibition": ("P", "k2*E_total*S/(S + (km1 + k2)/k1*(1 + I*k3/km3))"),
    "lindemann": ("a", "-k1*k2*a^2/(km1*a + k2)"),
    "oregonator": ("x", "(x*(1 - x) - f*z*(x - q)/(x + q))/delta"),
    "ross_macdonald": ("x", "m*a^2*b*c*x*(1 - x)/(a*c*x + g) - r*x"),
    "sis_demography": ("N", "(b - d - c*N)*N - alpha*(N - gamma/beta)"),
    "viral": ("L", "k*p*a*T*L/(c*delta) - a*L"),
    "volumes": ("N", "-Vm*N/(Km*(V1 + V2 + V3) + N)"),
    "waning": ("S", "w*(N - S) - beta*S*j*S/(gamma - beta*S)"),
}


@pytest.mark.parametrize("name", KNOWN)
def test_textbook_result(name):
    variable, expected = KNOWN[name]
    assert same(sr.reduce(sr.load(FOLDER / f"{name}.sr")).equations[variable], expected)


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.sr")))
def test_first_order_verifies_and_improves_on_order_zero(name):
    model = sr.load(FOLDER / f"{name}.sr")
    leading, corrected = sr.reduce(model), sr.reduce(model, 1)
    assert sr.verify(corrected, points=1).order == (float("inf") if name == "hawk_dove" else 2)
    errors = [sr.compare(red).error for red in (leading, corrected)]
    assert errors[0] < 0.08
    gain = 3 if name == "ross_macdonald" else 15  # there order 0 already starts with what the mosquitoes hand on
    assert errors[1] < max(errors[0] / gain, 1e-8)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("holling", "P' = a*e*N*P/(1 + a*h*N) - mu*P"),
        ("droop", "Q = Qmin + vmax*R/(mu*(K + R))"),
        ("volumes", "N = V1*c1 + V2*c2 + V3*c3"),
        ("two_ligands", "RA = a1*R*A_total/(d1 + a1*R)"),
        ("two_ligands", "attracting for all admissible values"),
        ("sis_demography", "beta*N > gamma"),
        ("hawk_dove", "C > G"),
        ("waning", "gamma > beta*S"),
        ("semenov", "0 = q*c*exp(T) - h*T"),
    ],
)
def test_reads_well(name, line):
    assert line in str(sr.reduce(sr.load(FOLDER / f"{name}.sr")))
