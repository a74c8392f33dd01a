"""What `suggest` makes of each SBML file in a folder, checked by libroadrunner. Prints a table."""

import numpy as np
import roadrunner

POINTS = 501
HORIZONS = [digit * 10.0**power for power in range(-3, 6) for digit in (1, 2, 5)]


def run(sbml, states, until, points=POINTS, rtol=1e-10):
    """Each state's course, in the unit that its id has in the file's formulas."""
    runner = sbml if isinstance(sbml, roadrunner.RoadRunner) else roadrunner.RoadRunner(sbml)
    runner.resetAll()
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, 1e-4 * rtol
    runner.integrator.maximum_num_steps = 10**7 // points
    species = {*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()}
    columns = [f"[{x}]" if x in species and not runner.getHasOnlySubstanceUnits(x) else x for x in states]
    return np.array(runner.simulate(0, until, points, columns)).T


def horizon(path, states):
    """The first in which three quarters of the moving states cover 90% of their range over 100 times as long."""
    runner = roadrunner.RoadRunner(str(path))
    for until in HORIZONS:
        try:
            course = run(runner, states, 100 * until, 10_001, 1e-7)
        except RuntimeError:  # the solver does not get that far
            break
        early, whole = np.ptp(course[:, :101], axis=1), np.ptp(course, axis=1)
        moving = whole > 0.01 * abs(course).max(axis=1)
        if moving.any() and np.mean(early[moving] >= 0.9 * whole[moving]) >= 0.75:
            return until
    return 100.0
