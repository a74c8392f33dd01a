"""Juveniles and adults in two patches: at the source's fertilities the aggregation is not valid.

The model is from Marvá, "Approximate aggregation of nonlinear dynamical systems", PhD thesis, University of
Alcalá (2011).
"""

import warnings
from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model)
print(red)
sr.plot(sr.compare(red), "age_structured.png", kind="series", variables=["y1", "y2", "j1"])

# With the source's values the aggregated map is bistable, but the fast map does not settle at its fixed points.
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    points = sr.equilibria(red, params={"alpha1": 100, "alpha2": 45})
print(points)
print(*(f"warning: {warning.message}" for warning in caught), sep="\n")
