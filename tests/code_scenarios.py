"""The systems that every target is tried on."""

from functools import cache

import numpy as np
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


def dosed(rate, decay, until, *windows):
    """The exact x(until) of x' = (rate in each window) - decay*x, from x = 0."""
    return rate / decay * sum(np.exp(decay * (end - until)) - np.exp(decay * (begin - until)) for begin, end in windows)


def heaviside():
    x, t = sp.symbols("x t")
    rate = 100 * (sp.Heaviside(t - 5) - sp.Heaviside(t - sp.Rational(501, 100))) - x / 10
    return sr.Model({x: rate}, initial={x: 0}, until=10)


def area(rate, until=10):
    return sr.parse(f"x' = {rate}\ninit x = 0\nuntil {until}")


PULSE = "x' = (100 if t > on and t < on + width else 0) - x/10\nparam on = 5, width = 0.01\ninit x = 0\nuntil 10"
DAILY_DOSE = """
x' = -k*x + (40 if mod(t, 24) > 8 and mod(t, 24) < 8.25 else 0) + 0.1
param k = 0.1
init x = 1
until 240
"""
SHORT_SEASON = """
let b = b0 + (b1 if mod(t, 365) > 100 and mod(t, 365) < 105 else 0)
S' = mu - b*S*I - mu*S
I' = b*S*I - (g + mu)*I
param mu = 0.01, g = 0.04, b0 = 0.04, b1 = 2
init S = 0.99, I = 0.01
until 3650
"""
FAST_DOSE = """
eps*y' = u(t) - y
x' = y - x/10
param u(t) = (100 if t > 5.003 and t < 5.013 else 0), eps = 1e-5
init x = 0, y = 0
until 10
"""
IMPLICIT_DOSE = """
x' = u
solve u: u^3 + u = (8 if t > 5.003 and t < 5.004 else 0) + 2
init x = 0, u = 1
until 10
"""
# Each has the exact value of x at the horizon. Without the switches, a solver steps over what is added to x.
SWITCHED = {
    "pulse": (lambda: sr.parse(PULSE), dosed(100, 0.1, 10, (5, 5.01))),
    "daily dose": (
        lambda: sr.parse(DAILY_DOSE),
        1 + dosed(40, 0.1, 240, *((24 * day + 8, 24 * day + 8.25) for day in range(10))),
    ),
    "heaviside": (heaviside, dosed(100, 0.1, 10, (5, 5.01))),
    "floor": (lambda: area("1000*(floor(t/3 + 0.001) - floor(t/3))"), 9),
    "ceil and sign": (lambda: area("500*(sign(t - 2.03) - sign(t - 2.031)) + 100*(ceil(t/7.01) - ceil(t/7.02))"), 2),
    "abs": (lambda: area("(5000 if abs(t - 5.0123) < 0.0001 else 0)"), 1),
    "max": (lambda: area("10000*max(0, 1 - abs(t - 5.0123)/0.0001)"), 1),
    "min": (lambda: area("1000*(min(1, max(0, 1000*(t - 3.01))) - min(1, max(0, 1000*(t - 3.012))))"), 2),
    "crest": (lambda: area("(1000 if sin(t) > cos(0.0005) else 0)"), 2),
    "parabola": (lambda: area("(5000 if (t - 5.0123)^2 < 1e-8 else 0)"), 1),
    "at both ends": (lambda: area("(1000 if t <= 0.001 or t >= 9.999 else 0) + (7 if t == 5 else 0)"), 2),
    "late and strong": (lambda: area("(1000 if t > 5001 and t < 5001.001 else 0)", 10000), 1),
    "a millionth": (lambda: area("(1e5 if t > 5.01 and t < 5.01001 else 0)"), 1),
    "washed out": (
        lambda: area("(1000 if mod(t, 100) > 99 and mod(t, 100) < 99.001 else 0) - x", 300),
        dosed(1000, 1, 100, (99, 99.001)),
    ),
    "undefined at first": (lambda: area("((1000 if sqrt(t - 5) < 0.1 else 0) if t > 5 else 0)"), 10),
    "stiff": (lambda: sr.parse(FAST_DOSE), dosed(100, 0.1, 10, (5.003, 5.013)) / (1 - 1e-6)),
    "reduced": (lambda: sr.reduce(sr.parse(FAST_DOSE)), dosed(100, 0.1, 10, (5.003, 5.013))),
    "implicit": (lambda: sr.parse(IMPLICIT_DOSE), 10.001),
}


def network(kind, values=""):
    """Twenty patches that are all joined, or a chain of two hundred."""
    size, joined = (20, "j != i") if kind == "complete" else (200, "")
    moves = (
        f"sum(m[i,j]*n[j] - m[j,i]*n[i] for j in 1..{size} if {joined})"
        if joined
        else f"(a[i-1]*n[i-1] - b[i-1]*n[i] if i > 1 else 0) - (a[i]*n[i] - b[i]*n[i+1] if i < {size} else 0)"
    )
    return sr.parse(f"eps*n[i]' = {moves} + eps*r[i]*n[i]*(1 - n[i]/K[i]) for i in 1..{size}\n{values}")
