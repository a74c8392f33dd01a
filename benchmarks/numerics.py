"""One measurement of the numerics, in a process of its own. Prints it as JSON."""

import json
import resource
import sys
import time
import warnings

import cases
import numpy as np
from scipy import sparse

import symred as sr

RTOL, UNTIL = 1e-10, 100


def least(work, repeats=7):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def by_cvode(numeric, times, atol):
    """SUNDIALS on the same compiled rates and Jacobian, with nothing else around it."""
    from sksundae.cvode import CVODE

    rates = numeric.bound(numeric.description.rhs)
    at = rates.at_one_point

    def rhs(t, y, out):
        out[:] = at(t, y)

    def jacobian(t, y, _, out):
        out[:] = rates.jacobian(t, y)

    return CVODE(rhs, jacfn=jacobian, rtol=RTOL, atol=atol, max_num_steps=10**6).solve(times, numeric.start)


def biomodel(path):
    import roadrunner

    model, runner = sr.load(path), roadrunner.RoadRunner(path)
    numeric, times = sr.lambdify(model), np.linspace(0, UNTIL, 501)
    atol = 1e-14 * abs(numeric.start).max()
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = RTOL, atol
    runner.integrator.maximum_num_steps = 10**6
    return {
        "states": len(model.states),
        "symred": least(lambda: sr.simulate(model, UNTIL, rtol=RTOL, atol=atol)),
        "libroadrunner": least(lambda: (runner.reset(), runner.simulate(0, UNTIL, 501))),
        "CVODE": least(lambda: by_cvode(numeric, times, atol)),
    }


def sweep(outcome):
    red, source = sr.reduce(sr.load(cases.RECIPES / "age_structured.sr")), {"alpha1": 100, "alpha2": 45}
    if outcome == "stability":
        grid, options = dict.fromkeys(["b1", "b2"], np.linspace(0.01, 0.99, 200)), {}
    else:
        grid, options = {"y1": np.linspace(0.1, 10, 40), "y2": np.linspace(0.1, 5, 40)}, {"until": 8000}
    return {"seconds": least(lambda: sr.sweep(red, grid, outcome, params=source, **options), 1)}


def chain(patches):
    text = cases.neighbours(patches)
    seconds = least(lambda: sr.compare(sr.reduce(sr.parse(text))), 1)
    return {"seconds": seconds, "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def general(network):
    """10,000 logistic patches, from the model's text to its exported Python."""

    def line(size):
        return sparse.diags([1.0, 1.0], [-1, 1], shape=(size, size))

    links, eps = (line(10_000), 1e-8) if network == "chain" else (sparse.kronsum(line(100), line(100)), 1e-4)
    source = np.random.default_rng(0)
    values = {"p": 10_000, "m": links, "eps": eps} | {name: source.uniform(0.5, 1.5, 10_000) for name in "rK"}

    def work():
        red = sr.reduce(sr.parse(cases.ANY_NETWORK)).with_values(values, {"n": source.uniform(0.05, 0.15, 10_000)}, 10)
        return sr.compare(red), sr.code(red, "python")

    return {"seconds": least(work, 1), "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def small(name):
    start = time.process_time()
    found = sr.small_parameters(sr.parse(cases.TWELVE_PARAMETERS[name]))
    return [len(found.candidates), len(found), round(time.process_time() - start), "yes" if found.complete else "no"]


def derivation(path):
    return {"seconds": least(lambda: str(sr.reduce(sr.load(path, general=True))), 1)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (biomodel, sweep, chain, general, small, derivation)}
    print(json.dumps(parts[sys.argv[1]](*sys.argv[2:])))
