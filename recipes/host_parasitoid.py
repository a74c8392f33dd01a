"""Hosts and parasitoids along a chain of patches: the fixed point repels, and orbits wind on to a curve.

The model is from Marvá, "Approximate aggregation of nonlinear dynamical systems", PhD thesis, University of
Alcalá (2011). The values are the source's, but for f.
"""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
print(sr.reduce(model))


def chain(patches):
    """The same model with any number of patches."""
    sites = range(1, patches + 1)
    lines = ["let g(h) = 1/(1 + h^beta)", "assume (1 + alpha)*f < 1", "repeat 200", "until 500"]
    lines += ["param alpha = 2.3, beta = 3, f = 0.25, lambda = 1.5, a = 0.5, c = 1"]
    lines += [f"global {x} = " + " + ".join(f"{x}{i}" for i in sites) for x in "hp"]
    for i in sites:
        hosts, parasitoids = f"h{i}", f"p{i}"
        for j in (j for j in (i - 1, i + 1) if j in sites):
            hosts += f" + f*(h{j} - alpha*h{i})" if j > i else f" + f*(alpha*h{j} - h{i})"
            parasitoids += f" + (g(h{j})*p{j} - g(h{i})*p{i})/2"
        lines += [f"fast h{i} <- {hosts}", f"fast p{i} <- {parasitoids}", f"init h{i} = 1, p{i} = 0.4"]
        lines += [f"slow h{i} <- lambda*h{i}*exp(-a*p{i})", f"slow p{i} <- c*h{i}*(1 - exp(-a*p{i}))"]
    return sr.parse("\n".join(lines))


red = sr.reduce(chain(5))
points = sr.equilibria(red)
print(points)
print(f"The multipliers of the inner fixed point have modulus {abs(points[-1].eigenvalues[0]):.6f}")

both = sr.compare(red)
figure = sr.plot(both, kind="phase", variables=["h", "p"])
for line, size in zip(figure.axes[0].lines, (5, 2), strict=True):  # a map's orbit reads better as points
    line.set(linestyle="", marker="o", markersize=size)
figure.savefig("host_parasitoid.png", dpi=110)
