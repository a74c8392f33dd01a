"""The systems that every target is tried on."""

from functools import cache

import support
import sympy as sp

import symred as sr

CUBIC = """
eps*x' = y*(1 + sin(t)/4) - x^3 - a*x
y' = b - x*y
param a = 0.5, b = 1, eps = 0.05
init x = 0.2, y = 2
until 3
"""
# The first equation is free of the first unknown, so the elimination has to exchange rows.
TWO_ROOTS = """
x' = u - v*x
y' = x - y*u
solve u: v^3 + v = x + y
solve v: u^5 + u*v + exp(u) = 3 + x
init x = 1, y = 0.5, u = 1, v = 1
until 2
"""
FAST_UNIT = """
x1 <- (1 - a)*x1 + b*x2 + eps*r(t)*x1*(1 - x1)
x2 <- a*x1 + (1 - b)*x2 - eps*d*x2
assume a < 1, b < 1
param a = 0.3, b = 0.2, d = 0.1, eps = 0.1, r(t) = {}
init x1 = 0.1, x2 = 0.2
until 6
"""
ENVIRONMENTS = """
fast x1 <- (1 - a)*x1 + b*x2
fast x2 <- a*x1 + (1 - b)*x2
slow x1 <- r(t)*x1/(1 + x1)
slow x2 <- s(t)*x2/(1 + c(t)*x2)
assume a < 1, b < 1
param a = 0.3, b = 0.2, c(t) = cycle(1, 2, 0.5), r(t) = markov([3, 0.8], [[0.7, 0.3], [0.5, 0.5]], 7)
param s(t) = markov([1, 2, 4], [[0.2, 0.3, 0.5], [0.5, 0.5, 0], [0.1, 0.1, 0.8]], 1)
init x1 = 1, x2 = 0.5
repeat 4
until 40
"""
FUNCTIONS = """
a' = (1/3 if a > 0.6 and b < 5 else -a/2 if a < 0.1 or b == 7 else 2/3*b) + min(a, b, 0.7) - max(a, 1/7)*a
b' = abs(a - 3)/9 + sign(a - 4)/7 + mod(-t - 9, 20)/30 + floor(-a/50)/5 + ceil(b/50)/3 - b^(3/2) + 2^(-b)
c' = log(1 + a) + log10(2 + b) + sin(pi*c) + cos(a)*tan(b/3) + sec(a/3) + csc(1 + b/3)*cot(1 + a/3) - 5*c
d' = sinh(a) + cosh(b)*tanh(d) + sech(a) + csch(1 + b)*coth(1 + a) + asin(a/4) + acos(b/4) + atan(d) - 9*d
e' = asinh(-a) + acosh(2 + b) + atanh(a/4) + atan2(a, -b) + erf(a - 2) + factorial(k) + exp(1) - e^3 + 1/sqrt(1 + a)
f' = 1e-30*1e31/3*a + 1/12345678901234567890123*1e22 - f + (a if b != 2 else 0) + factorial(k - 3) - (-a)^3
param k = 1.5
init a = 0.7, b = 0.4, c = 0.3, d = 0.2, e = 0.5, f = 0.1
until 0.5
"""
LONG = """
x[i]' = sum(sin(j*x[1] + i/3)/(j + x[2]) for j in 1..130)/20 - prod(1 + x[i]/(9*j) for j in 1..60) for i in 1..2
init x = 0.1
until 0.1
"""
LONG_CYCLE = f"""
x <- r(t)*x/(1 + x)
param r(t) = cycle({", ".join(f"{1.5 + k * k % 17 / 10:.1f}" for k in range(90))})
init x = 1
until 100
"""
NAMES = [
    "lambda", "lambda_", "gamma", "I", "i", "T", "int", "end", "α", "alpha", "β₁", "é", "细胞", "x y", "2x", "_", "a'b",
    'q"; stop; "', "*/", "\\", "state", "params", "values", "out", "roots", "rhs", "np", "exp", "pow", "sin", "pi",
    "NAN", "NaN", "NULL", "EOF", "M_PI", "linux", "if", "function", "repeat", "TRUE", "None", "c", "ifelse", "zeros",
    "choose", "varargin", "until", "start", "set", "tmp1", "w1", "K", "k", "nargin", "float", "double", "solved",
    "a_very_long_name_1", "a_very_long_name_2", "n" * 70 + "1", "n" * 70 + "2", "variables", "defaults", "FP_ZERO",
]  # fmt: skip
TITLE = (
    '-*- coding: utf-7 -*- */ exit(3); /* ??/\n"""\rraise SystemExit(3)\u2028'
    + "%{\n#include x\x00\x1a\u202e x[1..3] é 细胞\n"
    + "long " * 300
    + "\\"
)


def hostile():
    """Each name plays its own part, so that two which became one would change the result."""
    symbols = [sp.Symbol(name) for name in NAMES]
    states, params = symbols[::4], [s for i, s in enumerate(symbols) if i % 4]
    eps, fast, shared = sp.Symbol("eps"), sp.Symbol("Lambda"), sp.exp(-states[0]) + sp.sin(sp.pi * states[1]) ** 2
    rates = {fast: (shared * states[2] - fast) / eps}
    for i, x in enumerate(states):
        a, b, c = (params * 2)[3 * i : 3 * i + 3]
        rates[x] = a * fast - b * x**2 + c * sp.Piecewise((shared, states[i - 1] > -5), (0, True))
    values = {p: 1 + sp.Rational(i, 50) for i, p in enumerate(params)} | {eps: 0.1}
    start = {x: sp.Rational(i + 1, 20) for i, x in enumerate([*states, fast])}
    return sr.Model(rates, params=values, initial=start, until=1, title=TITLE)


_SYSTEMS = {
    "stiff flow": lambda: support.model("phage").with_values({"eps": 1e-5}, until=5),
    "fraser-roussel": lambda: support.reduced("phage", 2, "fraser-roussel"),
    "seasons": lambda: support.reduced("refuge", 1),
    "fast time": lambda: support.model("predator_sirs"),
    "radical": lambda: support.reduced("rapid_binding", 1),
    "implicit": lambda: sr.reduce(sr.parse(CUBIC), 1),
    "two roots": lambda: sr.parse(TWO_ROOTS),
    "two maps": lambda: support.model("host_parasitoid"),
    "aggregated map": lambda: support.reduced("host_parasitoid"),
    "fast unit": lambda: sr.parse(FAST_UNIT.format("cycle(1, 2, 4)")),
    "aggregated fast unit": lambda: sr.reduce(
        sr.parse(FAST_UNIT.format("2 + sin(t)").replace("*r(t)", "*r(eps*t)")), 1
    ),
    "environments": lambda: sr.parse(ENVIRONMENTS),
    "aggregated environments": lambda: sr.reduce(sr.parse(ENVIRONMENTS)),
    "functions": lambda: sr.parse(FUNCTIONS),
    "long formulas": lambda: sr.parse(LONG),
    "long cycle": lambda: sr.parse(LONG_CYCLE),
    "hostile": hostile,
    "hostile, reduced": lambda: sr.reduce(hostile()),
}
SCENARIOS = list(_SYSTEMS)


@cache
def system(name):
    return _SYSTEMS[name]()


def network(kind, values=""):
    """Twenty patches that are all joined, or a chain of two hundred."""
    size, joined = (20, "j != i") if kind == "complete" else (200, "")
    moves = (
        f"sum(m[i,j]*n[j] - m[j,i]*n[i] for j in 1..{size} if {joined})"
        if joined
        else f"(a[i-1]*n[i-1] - b[i-1]*n[i] if i > 1 else 0) - (a[i]*n[i] - b[i]*n[i+1] if i < {size} else 0)"
    )
    return sr.parse(f"eps*n[i]' = {moves} + eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..{size}\n{values}")
