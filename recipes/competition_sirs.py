"""Two seasonal competitors, one with a fast epidemic: each invades the other, and they coexist.

The model is from Marvá, Poggiale and Bravo de la Parra, Math. Models Methods Appl. Sci. 22 (2012) 1250025.
The values are not theirs.
"""

import math
from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model)
print(red)

invasions = {species: sr.invasion(red, species, period=2 * math.pi) for species in ("v", "w")}
orbits = [sr.periodic_orbit(system, period=2 * math.pi) for system in (model, red)]
print(*invasions.values(), *orbits, sep="\n")
sr.plot(orbits, "competition_sirs.png")
