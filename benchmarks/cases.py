"""The models that are timed, as text."""

from pathlib import Path
from typing import NamedTuple

RECIPES = Path(__file__).parents[1] / "recipes"

MICHAELIS_MENTEN = """
s' = -k1*e0*s + (k1*s + k2)*c
eps*c' = k1*e0*s - (k1*s + k2 + k3)*c
"""
PHAGE = (RECIPES / "phage.sr").read_text(encoding="utf-8")


def enzyme(intermediates):
    """E + S <-> C1 <-> ... <-> Cn -> E + P, with the free enzyme written as E0 minus the rest."""
    return f"""
param n = {intermediates}
let E = E0 - sum(C[i] for i in 1..n)
let v[1] = kf[1]*E*S - kr[1]*C[1]
let v[i] = kf[i]*C[i - 1] - kr[i]*C[i] for i in 2..n
let v[n + 1] = kcat*C[n]
S' = -v[1]
eps*C[i]' = v[i] - v[i + 1] for i in 1..n
"""


def chain(patches):
    return f"""
param q = {patches}
let flux[i] = a[i]*n[i] - b[i]*n[i + 1] for i in 1..q - 1
n[i]' = (flux[i - 1] if i > 1 else 0) - (flux[i] if i < q else 0) + eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..q
"""


def neighbours(patches):
    """The chain of docs/language.md."""
    return f"""
param q = {patches}
n[i]' = sum(m[j, i]*n[j] - m[i, j]*n[i] for j in 1..q if abs(i - j) == 1) + eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..q
param m = 1, r = 1, K[i] = 2*i for i in 1..q
param eps = 1e-7
init n = 0.1, n[1] = 1
until 10
"""


def complete(patches):
    return f"""
param q = {patches}
n[i]' = sum(m[j, i]*n[j] - m[i, j]*n[i] for j in 1..q if j != i) + eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..q
"""


def host_parasitoid(patches):
    return f"""
param q = {patches}
let g(h) = 1/(1 + h^beta)
let hosts[i] = alpha*f*h[i] - f*h[i + 1] for i in 1..q - 1
let wasps[i] = (g(h[i])*p[i] - g(h[i + 1])*p[i + 1])/2 for i in 1..q - 1
fast h[i] <- h[i] + (hosts[i - 1] if i > 1 else 0) - (hosts[i] if i < q else 0) for i in 1..q
fast p[i] <- p[i] + (wasps[i - 1] if i > 1 else 0) - (wasps[i] if i < q else 0) for i in 1..q
slow h[i] <- lambda*h[i]*exp(-a*p[i]) for i in 1..q
slow p[i] <- c*h[i]*(1 - exp(-a*p[i])) for i in 1..q
global h = sum(h[i] for i in 1..q), p = sum(p[i] for i in 1..q)
assume (1 + alpha)*f < 1
param alpha = 2.3, beta = 3, f = 0.25, lambda = 1.5, a = 0.5, c = 1
init h = 1, p = 0.5
"""


class Case(NamedTuple):
    text: str
    order: int = 0
    method: str = "series"
    closed: bool = True  # time the closed forms; otherwise the compact form and generated C


FR = "fraser-roussel"
# Each family runs from small to large, so a rival that runs out of time is not tried on the rest.
FAMILIES = {
    "Michaelis-Menten, series to order": {k: Case(MICHAELIS_MENTEN, k) for k in (0, 1, 2, 4, 8, 20)},
    "Michaelis-Menten, Fraser-Roussel": {k: Case(MICHAELIS_MENTEN, k, FR) for k in (1, 2, 3, 4, 5)},
    "phage, series to order": {k: Case(PHAGE, k) for k in (0, 2, 6, 12)},
    "phage, Fraser-Roussel": {k: Case(PHAGE, k, FR) for k in (1, 2, 3, 4)},
    "enzyme, intermediates:": {n: Case(enzyme(n)) for n in (2, 4, 8, 30)},
    "chain, patches:": {q: Case(chain(q), closed=False) for q in (5, 50, 100, 200)},
    "complete graph, patches:": {q: Case(complete(q), closed=False) for q in (3, 5, 10, 20)},
}
MAPS = (5, 50)  # patches of host_parasitoid
INHIBITED = "E + I <-> D: k9, k10; "
TWELVE_PARAMETERS = {
    "predator and prey on two patches": "p' = (b1*n1 + b2*n2 - d - c*p)*p; "
    "n1' = m2*n2 - m1*n1 + r1*n1*(1 - n1/K1) - a1*n1*p; n2' = m1*n1 - m2*n2 + r2*n2*(1 - n2/K2) - a2*n2*p",
    "chain of 7 species": "X[i] <-> X[i + 1]: f[i], b[i] for i in 1..6",
    "open enzyme with two sites and an inhibitor": INHIBITED + "0 -> S: k11; P -> 0: k12; "
    "E + S <-> C1: k1, k2; C1 <-> E + P: k3, k4; C1 + S <-> C2: k5, k6; C2 <-> C1 + P: k7, k8",
    "cycle of two enzymes with an inhibitor": INHIBITED + "S <-> P: k11, k12; "
    "E + S <-> C1: k1, k2; C1 <-> E + P: k3, k4; F + P <-> C2: k5, k6; C2 <-> F + S: k7, k8",
}


ANY_NETWORK = """
n[i]' = sum(m[j, i]*n[j] - m[i, j]*n[i] for j in 1..p if j != i) + eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..p
"""
