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

year = 2 * math.pi
numbers = {strain: sr.reproduction_number(red, [strain], period=year) for strain in ("I1", "I2")}
for strain, number in numbers.items():
    print(f"R0 of {strain}: {number:.6f}; in the full model {sr.reproduction_number(model, [strain], year):.6f}")

invasion = sr.invasion(red, ["I1"], period=year)
print(invasion)
sr.plot(sr.compare(red), "multistrain_sis.png", kind="series", variables=["S", "I1", "I2"])
