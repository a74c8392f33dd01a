"""Hosts and parasitoids along a chain of patches: the fixed point repels, and orbits wind on to a curve.

The model is from Marvá, "Approximate aggregation of nonlinear dynamical systems", PhD thesis, University of
Alcalá (2011). The values are the source's, but for f.
"""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
print(sr.reduce(model))

# The same model on any number of patches.
chain = sr.parse("""
    let g(h) = 1/(1 + h^beta)
    fast h[i] <- h[i] + (f*(h[i + 1] - alpha*h[i]) if i < q else 0)
        + (f*(alpha*h[i - 1] - h[i]) if i > 1 else 0) for i in 1..q
    fast p[i] <- p[i] + sum((g(h[j])*p[j] - g(h[i])*p[i])/2 for j in 1..q if abs(i - j) == 1) for i in 1..q
    slow h[i] <- lambda[i]*h[i]*exp(-a[i]*p[i]) for i in 1..q
    slow p[i] <- c[i]*h[i]*(1 - exp(-a[i]*p[i])) for i in 1..q
    assume (1 + alpha)*f < 1
    param alpha = 2.3, beta = 3, f = 0.25, lambda = 1.5, a = 0.5, c = 1
    init h = 1, p = 0.4
    repeat 200
    until 500
""")
general = sr.reduce(chain)
print(general)

red = general.with_sizes(q=5)
points = sr.equilibria(red)
print(points)
print(f"The multipliers of the inner fixed point have modulus {abs(points[-1].eigenvalues[0]):.6f}")

sr.plot(sr.compare(red), "host_parasitoid.png", kind="phase", variables=["h", "p"])
