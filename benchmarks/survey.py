"""What `suggest` makes of each SBML file in a folder, checked by libroadrunner. Prints a table."""

import argparse
import time
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import roadrunner
from run import row, table

import symred as sr

NOISE = 1e-6  # by which two solvers may differ on one error
POINTS = 501
TOLERANCES = 1e-10, 1e-9, 1e-8, 1e-7, 1e-6
HORIZONS = [digit * 10.0**power for power in range(-3, 6) for digit in (1, 2, 5)]


def course_of(runner, states, until, points, rtol, atol):
    """Each state's course, in the unit that its id has in the file's formulas."""
    runner.resetAll()
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, atol
    runner.integrator.maximum_num_steps = 10**7 // points
    species = {*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()}
    columns = [f"[{x}]" if x in species and not runner.getHasOnlySubstanceUnits(x) else x for x in states]
    return np.array(runner.simulate(0, until, points, columns)).T


def horizon(runner, states):
    """The first in which three quarters of the moving states cover 90% of their range over 100 times as long."""
    for until in HORIZONS:
        try:
            course = course_of(runner, states, 100 * until, 10_001, 1e-7, 1e-11)
        except RuntimeError:  # the solver does not get that far
            break
        early, whole = np.ptp(course[:, :101], axis=1), np.ptp(course, axis=1)
        moving = whole > 0.01 * abs(course).max(axis=1)
        if moving.any() and np.mean(early[moving] >= 0.9 * whole[moving]) >= 0.75:
            return until
    return 100.0


def sizes_of(course):
    return np.maximum(abs(course).max(axis=1), 1e-12 * abs(course).max())


def finest_course(sbml, states, until, smallest):
    """At the finest tolerance at which it runs, with the `smallest` state resolved. NaN if there is none."""
    for rtol in TOLERANCES:
        with suppress(RuntimeError):
            return course_of(roadrunner.RoadRunner(sbml), states, until, POINTS, rtol, rtol * min(smallest, 1e-4))
    return np.full((len(states), POINTS), np.nan)


def exported_error(suggestion, full, states, until):
    """The largest difference after the initial layer, each state relative to its largest size."""
    try:
        reduced = finest_course(sr.code(suggestion.minimal, "sbml"), states, until, sizes_of(full).min())
    except sr.ExportError:
        return np.nan
    later = np.linspace(0, until, POINTS) >= suggestion.layer
    return (abs(reduced - full)[:, later].max(axis=1) / sizes_of(full)).max()


def survey(path):
    roadrunner.Logger.disableLogging()
    model, runner = sr.load(path), roadrunner.RoadRunner(str(path))
    states = [x.name for x in model.states]
    until, begin = horizon(runner, states), time.process_time()
    found = sr.suggest(model, until, tolerance=0.05, progress=False)
    seconds, rough = time.process_time() - begin, finest_course(str(path), states, until, 1.0)
    full = finest_course(str(path), states, until, sizes_of(rough).min())
    errors = [(suggestion.error, exported_error(suggestion, full, states, until)) for suggestion in found]
    size, roots = (found[0].size, found[0].roots) if found else (found.independent, 0)
    cells = [path.stem, f"{until:g}", len(states), found.independent, size, roots or "", f"{seconds:.0f}"]
    cells += [f"{found[0].layer:.3g}", *(f"{error:.3g}" for error in errors[0])] if found else ["", "", ""]
    return list(map(str, cells)), found.independent, size, roots, errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--processes", type=int, default=1)
    args, results = parser.parse_args(), []
    sizes = "Species", "After conservation", "After `suggest`", "Implicit"
    table("Model", "Horizon", *sizes, "Seconds", "From t", "Claimed error", "libroadrunner")
    with get_context("spawn").Pool(args.processes, maxtasksperchild=1) as pool:  # so that no model warms a cache
        for cells, *result in pool.imap(survey, sorted(args.folder.glob("*.xml"))):
            row(*cells)
            results.append([*result, cells[0]])
    summarise(results)


def summarise(results):
    print(f"\nModels: {len(results)}")
    print(f"Smaller than after conservation: {sum(size < before for before, size, *_ in results)}")
    print(f"By a quarter or more: {sum(size <= 0.75 * before for before, size, *_ in results)}")
    print(
        f"The same, counting implicit equations: {sum(n + roots <= 0.75 * before for before, n, roots, *_ in results)}"
    )
    errors = [(name, *pair) for *_, pairs, name in results for pair in pairs]
    print(f"Suggestions, with those after the first: {len(errors)}")
    for name, claimed, exported in errors:
        if not exported <= claimed + NOISE:
            print(f"Not confirmed: {name} claims {claimed:.6g}, and its export has {exported:.6g}")


if __name__ == "__main__":
    main()
