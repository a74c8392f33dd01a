"""Consumers in the second of two chemostats: one attracting fast equilibrium out of four.

The model is from Marvá, Bravo de la Parra and Poggiale, "Reduction of slow-fast asymptotically autonomous
systems with applications to gradostat models", Ecological Complexity (2013). The values are theirs.
"""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model)
print(red)

(settled,) = [point for point in sr.equilibria(red) if point.stable]
print(settled)
print("In the full model:", settled.refine())
sr.plot(sr.compare(red), "gradostat_consumer.png", kind="series", variables=["Q", "S2", "P2"])
