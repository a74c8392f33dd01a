"""Two strains in two patches with seasonal travel: reproduction and invasion numbers.

The model is from Marvá, "Approximate aggregation of nonlinear dynamical systems", PhD thesis, University of
Alcalá (2011). The rates are the source's.
"""

import math
from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model)
print(red)

print(sr.next_generation(red, "I1", period="T"))  # in means over any period

# The same for any number of strains and patches.
general = sr.reduce(
    sr.parse("""
    eps*S[k]' = sum(m[k, i](t)*S[i] - m[i, k](t)*S[k] for i in 1..p if i != k)
        + eps*sum((mu[k](t) + gamma[j, k](t) - beta[j, k](t)*S[k])*I[j, k] for j in 1..n) for k in 1..p
    eps*I[j, k]' = sum(M[j, k, i](t)*I[j, i] - M[j, i, k](t)*I[j, k] for i in 1..p if i != k)
        + eps*(beta[j, k](t)*S[k] - mu[k](t) - gamma[j, k](t))*I[j, k] for j in 1..n, k in 1..p
    """)
)
print(general)
print(sr.next_generation(general, "I", period="T"))

year = 2 * math.pi
numbers = {strain: sr.reproduction_number(red, [strain], period=year) for strain in ("I1", "I2")}
for strain, number in numbers.items():
    print(f"R0 of {strain}: {number:.6f}; in the full model {sr.reproduction_number(model, [strain], year):.6f}")

invasion = sr.invasion(red, ["I1"], period=year)
print(invasion)
sr.plot(sr.compare(red), "multistrain_sis.png", kind="series", variables=["S", "I1", "I2"])
