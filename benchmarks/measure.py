"""One measurement, in a process of its own. Prints seconds, peak memory and a value of the answer as JSON."""

import contextlib
import json
import os
import random
import resource
import signal
import sys
import tempfile
import time
from functools import partial

import cases
import rivals
import sympy as sp

import symred as sr
from symred.algebra.expressions import symbols_of


def draw(symbol):
    return sp.Float(random.Random(symbol.name).uniform(0.5, 1.5), 60) / (100 if symbol.name == "eps" else 1)


def evaluated(expr, definitions=()):
    values = {}
    for name, formula in [*dict(definitions).items(), (None, expr)]:
        values[name] = formula.xreplace({s: values[s] if s in values else draw(s) for s in symbols_of(formula)})
    return float(values[None])


def by_symred(case):
    red = sr.reduce(sr.parse(case.text), case.order, case.method)
    if case.closed:
        return red.manifold and next(iter(red.equations.values())), {}
    return sr.code(red, "c") and next(iter(red.compact.equations.values())), red.compact.definitions


def give_up(*_):
    os.write(1, b"null")
    os._exit(0)


def derivation(family, size, how, cap=0):
    case = cases.FAMILIES[family][int(size)]
    warm = sr.reduce(sr.parse("u' = -w\neps*w' = u - w/(1 + z)"))  # loads the grammar and SymPy's lazy parts
    sr.code(warm, "c"), sp.factor(warm.equations["u"] + 1)
    if how == "symred":
        start = time.perf_counter()
        answer, definitions = by_symred(case)
    else:
        model = sr.parse(case.text)
        rates, definitions = {x: model.written_out(rate) for x, rate in model.rates.items()}, {}
        library = __import__("autoreduce") if how == "AutoReduce" else None
        signal.signal(signal.SIGALRM, give_up)
        signal.alarm(int(cap))
        start = time.perf_counter()
        if library:
            answer = rivals.autoreduce(library, rates)
        else:
            answer = rivals.corrected(how, rates, case.order, case.method) if case.order else rivals.leading(how, rates)
    seconds = time.perf_counter() - start
    signal.alarm(0)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"seconds": seconds, "megabytes": memory, "value": evaluated(answer, definitions)}


def aggregated_map(patches):
    sr.reduce(sr.parse("u' = -w\neps*w' = u - w"))
    start = time.perf_counter()
    sr.reduce(sr.parse(cases.host_parasitoid(patches)))
    return {"seconds": time.perf_counter() - start}


def recipe(name):
    """The time to reduce, and the least of five times to solve each system once it is compiled."""
    from symred.numerics.integration import orbit
    from symred.numerics.simulation import time_grid

    sr.load, sr.reduce  # noqa: B018  (imported on first use, which is not timed)
    start = time.perf_counter()
    red = sr.reduce(sr.load(cases.RECIPES / f"{name}.sr"))
    found = {"seconds": time.perf_counter() - start}
    for label, system in (("full", red.full), ("reduced", red)):
        f, times = sr.lambdify(system), []
        for _ in range(5):
            start = time.perf_counter()
            run = orbit(f, f.start, time_grid(f, None, None)[-1])
            times.append(time.perf_counter() - start)
        found[label] = min(times), run.steps or len(run.times) - 1
    return found


def exports(name):
    """Seconds for each export at order 1, or at order 0 for a fast and a slow map. A refusal is left out."""
    model = sr.load(cases.RECIPES / f"{name}.sr")
    red, found = sr.reduce(model, int(model.eps is not None)), {}
    with tempfile.TemporaryDirectory() as folder:
        calls = {
            target: partial(sr.code, red, target) for target in ("python", "c", "r", "matlab", "xpp", "sr", "sbml")
        }
        calls |= {"latex": partial(sr.latex, red, document=True), "report": partial(sr.report, red, f"{folder}/r.html")}
        for label, call in calls.items():
            start = time.perf_counter()
            with contextlib.suppress(sr.ExportError):
                call()
                found[label] = time.perf_counter() - start
    return {"order": red.order, "calls": found}


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
    with contextlib.redirect_stdout(sys.stderr):
        kinds = {"derivation": derivation, "map": aggregated_map, "recipe": recipe, "exports": exports}
        result = kinds[sys.argv[1]](*sys.argv[2:])
    print(json.dumps(result))
