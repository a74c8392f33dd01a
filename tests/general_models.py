"""Models with symbolic sizes, and values for them."""

import random

import numpy as np

import symred as sr
from symred.numerics.general.program import Program

GROWTH = "+ eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..p"
ENZYME = "let E = E0 - sum(c[j] for j in 1..q){}\ns[i]' = -a[i]*E*s[i] + b[i]*c[i] for i in 1..q\n"
COMPLEX = "eps*c[i]' = a[i]*E*s[i] - (b[i] + k[i])*c[i] for i in 1..q\n"
MODELS = {
    "network": f"n[i]' = sum(m[j, i]*n[j] - m[i, j]*n[i] for j in 1..p if j != i) {GROWTH}",
    "source": f"n[i]' = sum(d[j]*n[j] - d[i]*n[i] for j in 1..p) {GROWTH}",
    "destination": f"n[i]' = sum(d[i]*n[j] - d[j]*n[i] for j in 1..p) {GROWTH}",
    "potential": f"n[i]' = D*sum(exp((U[j] - U[i])/2)*n[j] - exp((U[i] - U[j])/2)*n[i] for j in 1..p) {GROWTH}",
    "symmetric": f"n[i]' = sum(w[min(i, j), max(i, j)]*(n[j]/K[j] - n[i]/K[i]) for j in 1..p) {GROWTH}",
    "ring": f"n[i]' = (g[i - 1]*n[i - 1] if i > 1 else g[p]*n[p]) - g[i]*n[i] {GROWTH}",
    "chain": """
        n[1]' = d[2]*n[2] - u[1]*n[1] + eps*r[1]*n[1]
        n[i]' = u[i - 1]*n[i - 1] + d[i + 1]*n[i + 1] - (u[i] + d[i])*n[i] + eps*r[i]*n[i] for i in 2..p - 1
        n[p]' = u[p - 1]*n[p - 1] - d[p]*n[p] + eps*r[p]*n[p]""",
    "star": """
        n[1]' = sum(b[j]*n[j] - a[j]*n[1] for j in 2..p) + eps*r[1]*n[1]
        n[i]' = a[i]*n[1] - b[i]*n[i] + eps*r[i]*n[i] for i in 2..p""",
    "reactions": "fast n[i] <-> n[i + 1]: u, v for i in 1..p - 1\nn[i] -> 0: k[i] for i in 1..p",
    "volumes": "c[i]' = sum(D*(c[j] - c[i]) for j in 1..p if abs(i - j) == 1)/V[i] - eps*k[i]*c[i]^2 for i in 1..p",
    "grid": """n[i, j]' = D*sum(n[k, l] - n[i, j] for k in 1..L, l in 1..L if abs(i - k) + abs(j - l) == 1)
        + eps*r[i, j]*n[i, j]*(1 - n[i, j]/K) for i in 1..L, j in 1..L""",
    "fleeing": """
        n[i]' = sum((1 + m[j]*P)*n[j] - (1 + m[i]*P)*n[i] for j in 1..p) + eps*n[i]*(r[i] - a[i]*P) for i in 1..p
        P' = eps*P*(sum(b[i]*n[i] for i in 1..p) - d)""",
    "predation": """
        n[i]' = sum(m[j, i]*n[j] - m[i, j]*n[i] for j in 1..p)
            + eps*n[i]*(r[i]*(1 - n[i]/K[i]) - a[i]*y[i]) for i in 1..p
        y[k]' = c*sum(m[j, k]*y[j] - m[k, j]*y[k] for j in 1..p) + eps*y[k]*(b[k]*n[k] - d[k]) for k in 1..p""",
    "strains": """
        eps*S[k]' = sum(m[k, i](t)*S[i] - m[i, k](t)*S[k] for i in 1..p if i != k)
            + eps*sum((g[j, k] - b[j, k](t)*S[k])*I[j, k] for j in 1..n) for k in 1..p
        eps*I[j, k]' = sum(M[j, k, i]*I[j, i] - M[j, i, k]*I[j, k] for i in 1..p if i != k)
            + eps*(b[j, k](t)*S[k] - g[j, k])*I[j, k] for j in 1..n, k in 1..p""",
    "step": f"n[i] <- n[i] + sum(m[j, i]*n[j] - m[i, j]*n[i] for j in 1..p)/10 {GROWTH}",
    "generation": """
        fast n[i] <- n[i] + sum(m[j, i]*n[j] - m[i, j]*n[i] for j in 1..p)/10 for i in 1..p
        slow n[i] <- r[i]*n[i]/(1 + n[i]) for i in 1..p
        repeat 300""",
    "parasitoids": """
        let g(h) = 1/(1 + h^beta)
        fast h[i] <- h[i] + ((h[i + 1] - alpha*h[i] if i < q else 0)
            + (alpha*h[i - 1] - h[i] if i > 1 else 0))/4 for i in 1..q
        fast p[i] <- p[i] + sum((g(h[j])*p[j] - g(h[i])*p[i])/2 for j in 1..q if abs(i - j) == 1) for i in 1..q
        slow h[i] <- r[i]*h[i]*exp(-a[i]*p[i]) for i in 1..q
        slow p[i] <- c[i]*h[i]*(1 - exp(-a[i]*p[i])) for i in 1..q
        repeat 400""",
    "epidemics": """
        S[i]' = g[i]*I[i] - b[i]*S[i]*I[i] + eps*sum(m[j, i]*S[j] - m[i, j]*S[i] for j in 1..p)/100 for i in 1..p
        I[i]' = b[i]*S[i]*I[i] - g[i]*I[i] - eps*d[i]*I[i]/20 for i in 1..p""",
    "quintic": """
        eps*x[i]' = y[i] - x[i] - a[i]*x[i]^5 for i in 1..p
        y[i]' = sum(x[j] for j in 1..p)/(2*p) - x[i] for i in 1..p""",
    "mainland": """
        H' = sum(b[j]*x[j] - a[j]*H for j in 1..p) + eps*r*H*(1 - H/K)
        x[i]' = a[i]*H - b[i]*x[i] - eps*d[i]*x[i] for i in 1..p""",
    "substrates": ENZYME.format("") + COMPLEX,
    "inhibitor": ENZYME.format(" - z") + COMPLEX + "eps*z' = u*E - w*z",
    "two steps": """
        eps*E' = sum(b[i]*c[i] + k[i]*d[i] - a[i]*s[i]*E for i in 1..q)
        eps*c[i]' = a[i]*s[i]*E - (b[i] + f[i])*c[i] for i in 1..q
        eps*d[i]' = f[i]*c[i] - k[i]*d[i] for i in 1..q
        s[i]' = b[i]*c[i] - a[i]*s[i]*E for i in 1..q""",
    "binding": """
        let E = E0 - sum(c[j] for j in 1..q)
        s[i]' = (b[i]*c[i] - a[i]*E*s[i])/eps for i in 1..q
        c[i]' = (a[i]*E*s[i] - b[i]*c[i])/eps - k[i]*c[i] for i in 1..q""",
    "enzyme in each cell": """
        let E[k] = T[k] - sum(c[j, k] for j in 1..q) for k in 1..p
        s[i, k]' = -a[i]*E[k]*s[i, k] + b[i]*c[i, k] for i in 1..q, k in 1..p
        eps*c[i, k]' = a[i]*E[k]*s[i, k] - (b[i] + v[i])*c[i, k] for i in 1..q, k in 1..p""",
}


def model(name):
    return sr.parse(MODELS[name])


def values(general, size=3, seed=0):
    """For each parameter and initial state, between 0.5 and 1.5."""
    program, source = Program(general), np.random.default_rng(seed)
    keys = program.parameters(program.full | program.initial)
    found = {name: source.uniform(0.5, 1.5, (size,) * count).round(3) for name, count in keys}
    found = {name: value if value.ndim else float(value) for name, value in found.items()}
    small = {} if general.eps is None or general.formal else {"eps": 0.01}
    return found | {str(name): size for name in general.sizes} | small | ({"eps": 1} if general.formal else {})


def random_model(seed):
    """Two families on networks of random kinds, where the second may move by the first, and a single state."""
    source = random.Random(seed)

    def transfer(x, driver):
        rate = source.choice(["{x}m[{b}, {a}]", "{x}d[{a}]", "{x}d[{b}]", "{x}d[{a}]/{x}e[{b}]", "2", "({a} + 2*{b})"])
        rate += source.choice(["", "", "*(1 + P)", "*(1 + P*{x}w[{a}])", *driver])
        links = source.choice(["", " if j != i", " if abs(i - j) == 1", " if i == 1 or j == 1", " if abs(i - j) < 3"])
        inflow, outflow = (rate.format(x=x.upper(), a=a, b=b) for a, b in ("ji", "ij"))
        return f"sum({inflow}*{x}[j] - {outflow}*{x}[i] for j in 1..p{links})"

    def slow(x, y):
        terms = [
            f"r[i]*{x}[i]", f"-{x}[i]^2/K[i]", f"-a*{x}[i]*{y}[i]", f"c[i]*{x}[i]*{y}[i]/(1 + {y}[i])",
            f"-P*{x}[i]", f"s[i]*sum({y}[k] for k in 1..p)", f"(u*{y}[i] if i == 1 else 0)", f"-{x}[i]*exp(-{y}[i])",
        ]  # fmt: skip
        return " + ".join(source.sample(terms, 2))

    return f"""
        x[i]' = {transfer("x", [])} + eps*({slow("x", "y")}) for i in 1..p
        y[i]' = {transfer("y", ["/(1 + x[{a}])"])} + eps*({slow("y", "x")}) for i in 1..p
        P' = eps*(sum(b[i]*x[i] for i in 1..p) - P)
    """
