"""Michaelis-Menten kinetics, a textbook model: each order of the series gains a power of eps."""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
reductions = [sr.reduce(model, order) for order in (0, 1, 2)]
print(reductions[2])

comparisons = [sr.compare(red) for red in reductions]
print(*(f"order {order}: error {found.error:.1e}" for order, found in enumerate(comparisons)), sep="\n")
sr.plot(comparisons, "michaelis_menten.png")
