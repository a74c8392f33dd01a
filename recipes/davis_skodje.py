"""Davis and Skodje's model, a textbook test: order 0 is exact, so every correction is zero."""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model, order=4)
print(red)

comparison = sr.compare(red)
print(f"error after the initial layer: {comparison.error:.1e}")
sr.plot(comparison, "davis_skodje.png")
