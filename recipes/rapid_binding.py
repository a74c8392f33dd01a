"""Rapid binding, a textbook model: the slow variable is the total, and keeping S needs care."""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
total = sr.reduce(model)
print(total)

# Putting the fast equilibrium into the equation for S would give S' = 0.
substrate = sr.reduce(model, keep=["S"])
print(substrate)
sr.plot([sr.compare(total), sr.compare(sr.reduce(model, 1))], "rapid_binding.png", variables=["S", "C"])
