"""Two competitors in a polluted gradostat aggregate to Lotka-Volterra competition, with its four outcomes.

The model is from Marvá, Bravo de la Parra and Poggiale, "Reduction of slow-fast asymptotically autonomous
systems with applications to gradostat models", Ecological Complexity (2013). The values are not theirs.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model)
print(red)

outcomes = sr.outcomes(red)
print(outcomes)

# a1 is the effect of species 2 on species 1, and a2 that of 1 on 2.
CASES = {
    "coexistence": {"a1(S)": 0.4, "a2(S)": 0.4},
    "species 1 wins": {"a1(S)": 0.4, "a2(S)": 1.6},
    "species 2 wins": {"a1(S)": 1.6, "a2(S)": 0.4},
    "the start decides": {"a1(S)": 1.6, "a2(S)": 1.6},
}
STARTS = [(0.05, 0.4), (0.4, 0.05), (2.6, 1.0), (1.0, 2.6)]

figure, axes = plt.subplots(2, 2, figsize=(8, 7), sharex=True, sharey=True, layout="constrained")
survivors = {}
for axis, (name, params) in zip(axes.flat, CASES.items(), strict=True):
    starts = sr.sweep(red, {"n1": [0.05, 2.6], "n2": [0.05, 2.6]}, "persistence", params=params)
    survivors[name] = set(starts.values.flat)
    print(f"{name}: from four starts, what persists is {' or '.join(sorted(survivors[name]))}")

    for n1, n2 in STARTS:  # everything starts in the first vessel
        initial = {"n11": n1, "n21": 0, "n12": n2, "n22": 0}
        both = sr.compare(red, params=params, initial=initial, times=np.linspace(0, 8, 300) ** 2)
        (full,) = axis.plot(both.full["n1"], both.full["n2"], color="0.7", linewidth=3.2)
        (reduced,) = axis.plot(both.reduced["n1"], both.reduced["n2"], "--", color="#0072B2", linewidth=1.4)
    for point in sr.equilibria(red, params=params):
        face = "black" if point.stable else "white"
        axis.plot(point.state["n1"], point.state["n2"], "o", color="black", markerfacecolor=face)
    axis.set(title=name, xlabel="$n_1$", ylabel="$n_2$")
    axis.label_outer()

figure.legend([full, reduced], ["full", "aggregated"], loc="outside upper center", ncols=2, frameon=False)
figure.savefig("gradostat_competition.png", dpi=110)
