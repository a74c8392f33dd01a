"""The consumer gradostat with a term that decays in fast time: its limit system has the same reduction.

The model is from Marvá, Bravo de la Parra and Poggiale, "Reduction of slow-fast asymptotically autonomous
systems with applications to gradostat models", Ecological Complexity (2013).
"""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model)
print(red)

(settled,) = [point for point in sr.equilibria(red) if point.stable]
print(settled)
sr.plot(sr.compare(red), "gradostat_consumer_transient.png", kind="series", variables=["Q", "P1", "P2"])
