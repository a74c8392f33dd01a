"""A population of two ages in two patches, given as matrices: growth rates of the full and the aggregated model.

The setting is that of Marvá, "Approximate aggregation of nonlinear dynamical systems",
PhD thesis, University of Alcalá (2011). The matrices were chosen for this recipe.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import block_diag

import symred as sr

# The states are the young in patches 1 and 2, then the adults. Each column of F says where one state's members go.
F = block_diag([[2 / 3, 0.1], [1 / 3, 0.9]], [[0.7, 0.4], [0.3, 0.6]])
GOOD = np.array([[0, 0, 3.0, 0], [0, 0, 0, 1.6], [0.6, 0, 0.5, 0], [0, 0.3, 0, 0.7]])
BAD = np.diag([0.2, 0.5, 0.8, 0.8]) @ GOOD
OPTIONS = {"states": ["j1", "j2", "a1", "a2"], "globals": ["j", "a"]}

red = sr.reduce(sr.linear_model(F, GOOD, repeat=8, **OPTIONS))
print(red, sr.growth(red), sep="\n\n")

seasons = sr.linear_model(F, [GOOD, BAD], repeat=8, **OPTIONS)
print("\nGood and bad years in turn", sr.growth(seasons), sep="\n")

chance = sr.linear_model(F, [GOOD, BAD], repeat=3, transition=[[0.6, 0.4], [0.6, 0.4]], seed=1, until=40, **OPTIONS)
print("\nFour years in ten are bad, at random", sr.growth(chance), sep="\n")

figure, (by_steps, by_eps, in_time) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
steps = np.arange(4, 25, 2)
gaps = np.abs([sr.growth(red, repeat=k).difference for k in steps])
by_steps.semilogy(steps, gaps, "o", label="measured")
by_steps.plot(
    steps, gaps[-1] * abs(red.second_eigenvalue) ** (steps - steps[-1]), color="0.5", label=r"$|\lambda_2|^k$"
)
by_steps.set(title=r"$X \leftarrow S F^k X$", xlabel="fast steps $k$", ylabel="difference of growth rates")

unit = sr.reduce(sr.linear_model(F, GOOD, eps=0.01, **OPTIONS))
small = np.geomspace(1e-4, 0.1, 7)
gaps = np.abs([sr.growth(unit, params={"eps": eps}).difference for eps in small])
by_eps.loglog(small, gaps, "o", label="measured")
by_eps.plot(small, gaps[0] * (small / small[0]) ** 2, color="0.5", label=r"$\varepsilon^2$")
by_eps.set(title=r"$X \leftarrow F X + \varepsilon (S - I) F X$", xlabel=r"$\varepsilon$")

both = sr.compare(sr.reduce(chance))
in_time.semilogy(both.full.t, both.full["a"], color="0.7", linewidth=3.2, label="full")
in_time.plot(both.reduced.t, both.reduced["a"], "--", label="aggregated")
in_time.set(title="random environment, $k = 3$", xlabel="generation", ylabel="adults")

for axis in figure.axes:
    axis.legend(frameon=False)
figure.savefig("linear_maps.png", dpi=110)
