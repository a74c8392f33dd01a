"""Bacteria and phage: order 0 misses the Hopf bifurcation, and the second Fraser-Roussel iterate places it.

The reduction and the rates are from Sobolev, Shchepakina and Korobeinikov, CRM preprint 1201 (2014). The model
is Beretta and Kuang's, Math. Biosci. 149 (1998), and the iteration is Fraser's, J. Chem. Phys. 88 (1988) 4732.
"""

from pathlib import Path

import symred as sr

model = sr.load(Path(__file__).with_suffix(".sr"))
systems = {"full": model, "order 0": sr.reduce(model)}
systems |= {f"series {k}": sr.reduce(model, k) for k in (1, 2)}
systems |= {f"Fraser-Roussel {k}": sr.reduce(model, k, "fraser-roussel") for k in (1, 2, 3)}
print(systems["Fraser-Roussel 1"])  # v is a Holling type II response
print(sr.outcomes(systems["order 0"], infected="y"))

diagrams = {name: sr.bifurcations(system, "K", (20, 50)) for name, system in systems.items()}
hopf = {name: [point.value for point in diagram if point.kind == "hopf"] for name, diagram in diagrams.items()}
print("\nThe carrying capacity K at the Hopf bifurcation")
for name, values in hopf.items():
    print(f"  {name:17}", f"{values[0]:.6f}  {values[0] / hopf['full'][0] - 1:+.4%}" if values else "none")

shown = ["full", "order 0", "Fraser-Roussel 1", "Fraser-Roussel 2"]
figure = sr.plot([diagrams[name] for name in shown], variables=["y"])
figure.axes[0].set(xlim=(33, 37), ylim=(0.4845, 0.4895))  # the equilibrium with phage, about the Hopf point
figure.savefig("phage.png", dpi=110)

# Past the bifurcation. The cycle attracts only weakly, so start near it.
start = {"x": 9.7, "y": 0.48, "v": 0.77}
names = ["full", "Fraser-Roussel 2"]
cycles = {name: sr.periodic_orbit(systems[name], params={"K": 45}, initial=start) for name in names}
for name, cycle in cycles.items():
    print(f"{name} at K = 45: {cycle}")
sr.plot(list(cycles.values()), "phage_cycles.png")
