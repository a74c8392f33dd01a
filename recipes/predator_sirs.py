"""Predators with a fast epidemic: the disease only adds to their death rate.

The model is from Marvá, "Approximate aggregation of nonlinear dynamical systems", PhD thesis, University of
Alcalá (2011). The values are not the source's.
"""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model)
print(red)

print(sr.outcomes(red))  # with the disease, and without it
points = sr.equilibria(red)
print(points)
print("The predators persist if this exceeds 1:", sr.reproduction_number(red, ["p"], compact=True))
print(sr.bifurcations(red, "K", (0.5, 5)))
sr.plot(sr.compare(red), "predator_sirs.png", variables=["n", "p"])
