"""Seasonal prey with a refuge: the periodic orbit, and when the predator persists.

The model is from Marvá, Poggiale and Bravo de la Parra, Math. Models Methods Appl. Sci. 22 (2012) 1250025.
It gives the bounds of each rate but no waveform; here they are sines in phase.
"""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model)
print(red)

orbit = sr.periodic_orbit(red, period=5)
print(orbit)
sr.plot([sr.periodic_orbit(model, period=5), orbit], "refuge.png")

# Other predators: can they invade the prey's own orbit?
threshold = sr.invasion(red, "p", period="T").compact
print(threshold)
CASES = {
    "as given": {},
    "psi = 0.2*phi": {"psi": "0.2*phi(t)", "mu": "1.1 + 0.5*season"},
    "psi = 0.1*phi": {"psi": "0.1*phi(t)", "mu": "1.1 + 0.5*season"},
    "psi = 0.01*phi": {"psi": "0.01*phi(t)", "mu": "1.1 + 0.5*season"},
    "mild and long-lived": {"phi": "0.2 + 0.1*season", "mu": "0.05 + 0.02*season"},
}
invasions, certain = {}, {}
for name, params in CASES.items():
    invasions[name] = found = sr.invasion(red, "p", period=5, params=params)
    print(f"{name}: growth over a period {5 * found.exponent:+.6f}, with n(0) = {found.resident['n']:.6f}")

    # The source's sufficient conditions need only the extremes of the coefficients.
    A, B, C, F, mu = sr.over_period(red, ["A", "B", "C", "F", "mu"], period=5, params=params).values()
    coexistence = mu.maximum / F.minimum < (A.minimum - C.maximum) / B.maximum
    exclusion = A.maximum / B.minimum < mu.minimum / F.maximum
    certain[name] = "coexistence" if coexistence else "exclusion" if exclusion else "nothing"
    print(f"  the extremes alone prove {certain[name]}")
