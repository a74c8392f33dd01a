"""A source and a sink: how individuals move decides between an Allee effect, Beverton-Holt and Ricker.

The model is from Marvá, "Approximate aggregation of nonlinear dynamical systems", PhD thesis, University of
Alcalá (2011). The values are not the source's.
"""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
red = sr.reduce(model)
print(red)

points = sr.equilibria(red)  # the unstable one in the middle is the Allee threshold
print(points)

# Other rules of movement, with alpha = 1.5 and beta = 0.2, and with r = 0.4 and K = 3.
growth = {"Beverton-Holt": "1.5/(1 + 0.2*y)", "Ricker": "exp(0.4*(1 - y/3))"}
rules = {
    "Beverton-Holt": {
        "a(y)": "(1.5 - d1*(1 + 0.2*y))/(d2 - d1)",
        "b(y)": "(d2*(1 + 0.2*y) - 1.5)/(d2 - d1)",
    },
    "Ricker": {"a(y)": "(exp(0.4*(1 - y/3)) - d1)/(d2 - d1)", "b(y)": "(d2 - exp(0.4*(1 - y/3)))/(d2 - d1)"},
}
for name, params in rules.items():
    (settled,) = [point for point in sr.equilibria(red, params=params) if point.stable]
    print(f"{name}, y <- y*{growth[name]}, settles at y = {settled.state['y']:.6f}")

# At high density nearly all move at every step, so the fast map settles slowly and the full model departs.
sr.plot([sr.bifurcations(system, "d2", (1.1, 1.62)) for system in (model, red)], "source_sink.png", variables=["x2"])
