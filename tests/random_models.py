"""Seeded random models with traps for a reduction. The slow variable p, and a and b, set the thresholds of x and y."""

import random

FLOWS = [
    ("p - x - a*x^5", "x - y"),
    ("p*exp(-a*x) - x", "b*x - y"),
    ("p/4 + 2*a*x^2/(1 + x^2) - x", "x - y"),
    ("p/4 + 2*y^4/(1 + y^4) - b*x", "x - y"),
    ("2*p/(1 + y^2) - x", "3*a/(1 + x^2) - y"),
    ("p - (x - 1)^3 + a*(x - 1) - 1", "x - y"),
    ("x*(p - b - x^2)", "x - y"),
    ("x*(p - b/2 - (x - 1)^2)", "x - y"),
    ("(p - x)*(x - b)", "x - y"),
    ("(1 - x)*(x - p/2)*x", "x - y"),
    ("x*(1 - x)*(p - b - a*x)", "x - y"),
    ("x*(p - x - y)", "y*(a*x - b/2)"),
    ("x*(p - x - 2*y)", "y*(b - y - 2*x)"),
    ("p - x - a*x*y", "y*(a*x - b)"),
    ("-a*x*y", "a*x*y - b*y"),
    ("b*y - a*x*y/(x + y)*p", "a*x*y/(x + y)*p - b*y"),
    ("p - a*x/(b + x)", "x - y"),
    ("min(p, b) - x", "max(x - a, 0) - y"),
    ("(1 if p > b else 0) - x", "x*y*(1 - y) - y/4"),
    ("p - x + x^2*y - b*x", "b*x - x^2*y"),
    ("y*(1 - exp(-a*p)) - x", "2*x - y*(1 + y)"),
    ("p*(1 - exp(-a*x)) - x", "x - y"),
    ("b*y - a*(1 + sin(3*t))*x", "a*(1 + sin(3*t))*x - b*y"),
    ("x*(1 + a*sin(3*t) - x)", "p*x - y"),
    ("p*(b*y - a*x)", "p*(a*x - b*y)"),
    ("b*y^2 - a*x*p", "a*x*p - b*y^2"),
    ("sqrt(p) - x", "a*x - y^2"),
    ("eps*a - x*y", "p - y"),
    ("x*(p - b - x) + eps^2", "x - y"),
    ("p - a*x/(eps + x) - x", "x - y"),
]
MAPS = [
    ("b*y - a*x", "a*x - b*y"),
    ("b*y - a*p*x", "a*p*x - b*y"),
    ("b*y - a*x*p/(1 + p)", "a*x*p/(1 + p) - b*y"),
    ("b*y - a*x*y", "a*x*y - b*y"),
    ("b*y - x*(1 - exp(-a*y))", "x*(1 - exp(-a*y)) - b*y"),
    ("b*y - a*x*y/(x + y)", "a*x*y/(x + y) - b*y"),
    ("x*(a*p - b - x)", "x - y"),
    ("4*x*(exp(p - x) - 1)", "x - y"),
    ("4*x*(p/(1 + x) - b)/2", "x - y"),
    ("4*(y - x)", "4*(x - y)*a/2"),
    ("-a*x*y", "-a*x*y"),
    ("x*(1 - x)*(a*p - b)", "x - y"),
    ("(a - x)*(x - a*b/3)*x", "p*x - y"),
    ("p - x - x^5/9", "x - y"),
    ("p/4 + 2*a*x^2/(1 + x^2) - x", "x - y"),
    ("b*y - a*x*x", "(a*x*x - b*y)/2"),
    ("x*(a - x - p*y)", "y*(b - y - x/2)"),
]
SLOW = ["0", "0", "0", "c", "-c*{v}", "c*{v}*(1 - {v})", "-c*{v}*p", "c*sin(t)*{v}", "c*{o}"]
DRIFT = [
    "c",
    "-c*p",
    "c*(2 - p)",
    "p*(y - c)",
    "1 - x*p",
    "2*cos(2*t)*p",
    "c - y*p",
    "(2 if t < 1 else 0) - 2*p",
    "x/(eps + x) - p",
]
INPUTS = [""] * 6 + [
    " + exp(-t/eps)/eps",
    " - x*exp(-t/eps)/eps",
    " + k*(1 if t > 1 and t < 1.5 else 0)",
    " + k*(1 if t > 1 and t < 1 + eps else 0)",
    " + 1/(eps + t)*eps",
    " + k*x*exp(-k*t)",
]
GROWTH = [
    "{v}",
    "0.8*{v}",
    "1.2*{v}",
    "2*c*{v}/(1 + {v})",
    "{v}*exp(c*(1 - {v})/2)",
    "{v}/2 + c/4",
    "{v}/2 + {o}/3",
    "{v}*r(t)",
    "0",
]
FAST_REACTIONS = [
    "A + B <-> C",
    "A <-> B",
    "2 A <-> B",
    "A + B -> C",
    "C -> A",
    "C -> B + D",
    "A + B -> 2 B",
    "B -> A",
    "B + C <-> D",
    "C -> 0",
    "2 C -> D",
    "A + D <-> B + C",
    "D -> C",
    "B + D -> 0",
]
SLOW_REACTIONS = [
    "0 -> A",
    "0 -> B",
    "A -> 0",
    "B -> 0",
    "C -> B + D",
    "D -> A",
    "A + D -> 2 D",
    "A -> 2 A",
    "C -> 0",
    "A -> C",
    "2 B -> D",
    "D -> 0",
]


def rate(draw):
    return round(draw.uniform(0.3, 2), 2)


def constants(draw):
    return "let " + ", ".join(f"{name} = {rate(draw)}" for name in "abc")


def start(draw, *special):
    return draw.choice([*special, *(round(draw.uniform(0.05, 1.5), 2) for _ in special)])


def terms(draw, kinds):
    """The fast and the slow term of x, and of y."""
    return [(f, draw.choice(SLOW).format(v=v, o=o)) for f, v, o in zip(draw.choice(kinds), "xy", "yx", strict=True)]


def flow(seed):
    draw = random.Random(seed)
    x, y = (f"k*({fast}) + {slow}" for fast, slow in terms(draw, FLOWS))
    rates = f"x' = {x}{draw.choice(INPUTS)}; y' = {y}; p' = {draw.choice(DRIFT)}"
    return f"""
        {rates}
        {constants(draw)}
        {"let" if "eps" in rates else "param"} k = 1/eps
        param eps = 1e-5
        init x = {start(draw, 0, 1, "eps", 3)}, y = {start(draw, 0, 1, "eps")}, p = {start(draw, "b", "1.02*b", 0.01)}
        until 3
    """


def step(seed):
    draw = random.Random(seed)
    x, y = (f"({fast})/4 + eps*({slow.replace('sin(t)', 'sin(eps*t)')})" for fast, slow in terms(draw, MAPS))
    return f"""
        x <- x + {x}{draw.choice(["", "", "", " + exp(-t)/4"])}
        y <- y + {y}
        p <- p + eps*({draw.choice([*DRIFT[:5], "2*cos(2*eps*t)*p"])})
        {constants(draw)}
        param eps = 2e-4
        init x = {start(draw, 0, 1, "eps")}, y = {start(draw, 0, 1, "eps")}, p = {start(draw, "b/a", 0.01)}
        until 2
    """


def generation(seed):
    draw = random.Random(seed)
    x, y = draw.choice(MAPS)
    return f"""
        fast x <- x + ({x})/4
        fast y <- y + ({y})/4
        slow x <- {draw.choice(GROWTH).format(v="x", o="y")}
        slow y <- {draw.choice(GROWTH[:-1]).format(v="y", o="x")}
        slow p <- {draw.choice(["p + 0.2", "0.8*p", "p/2 + x/2", "p*r(t)", "2*p/(1 + p*y)"])}
        {constants(draw)}
        param r(t) = cycle(2, 0.4, 1.2)
        repeat 1000
        init x = {start(draw, 0, 1, 1e-3)}, y = {start(draw, 0, 1, 1e-3)}, p = {start(draw, "1.03*b/a", 0.01)}
        until 10
    """


def network(seed):
    draw = random.Random(seed)
    mark, large, scarce = ("fast ", "e5", 1e-5) if draw.random() < 0.4 else ("", "/eps", "eps")
    lines = [
        f"{mark}{reaction}: " + ", ".join(f"{rate(draw)}{large}" for _ in range(1 + ("<" in reaction)))
        for reaction in draw.sample(FAST_REACTIONS, draw.choice([1, 2, 2, 3]))
    ]
    text = "\n".join(lines + [f"{reaction}: {rate(draw)}" for reaction in draw.sample(SLOW_REACTIONS, 3)])
    initial = ", ".join(f"{x} = {start(draw, 0, 0, scarce, 1e-3)}" for x in "ABCD" if x in text)
    return f"{text}\n{'' if mark else 'param eps = 1e-5'}\ninit {initial}\nuntil 3"
