"""One measurement of the numerics, in a process of its own. Prints it as JSON."""

import json
import resource
import sys
import time
import warnings

import cases
import numpy as np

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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({"biomodel": biomodel, "sweep": sweep, "chain": chain}[sys.argv[1]](*sys.argv[2:])))
