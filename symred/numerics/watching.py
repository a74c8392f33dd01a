"""Where along its orbit a reduction stops being valid."""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress

import numpy as np
import sympy as sp

from symred.numerics.integration import Orbit
from symred.printing.names import listing
from symred.reduction.observation import number, stray_rate
from symred.solvers.problem import Failure, Stop
from symred.solvers.spectra import attracts, slowest_first
from symred.solvers.tolerances import INFEASIBLE, TINY

SAMPLES = 400
EFFORT = 4e6  # samples times the cube of the number of fast states


def concerns(found: Orbit) -> list[str]:
    """One message for each way in which the reduction fails, with the time at which it first does.

    An orbit that runs past the end of its branch is cut there.
    """
    _cut_at_fold(found)
    messages = []
    if found.jumps:
        later = f" It does so {len(found.jumps)} times in all." if len(found.jumps) > 1 else ""
        messages.append(
            f"The branch folds at t = {found.jumps[0]:.6g}. The reduced solution jumps to the root that the "
            f"fast dynamics lead to; near the jump the reduction does not hold.{later}"
        )
    times = sample_times(found)
    for check in (_attraction(found), _feasibility(found), _transfers(found)):
        if check is not None and (message := _first_failure(found, times, check)[0]):
            messages.append(message)
    return messages


def sample_times(found: Orbit) -> np.ndarray:
    assert found.system.reduction is not None
    most = int(np.clip(EFFORT / max(len(found.system.reduction.branch.fast), 1) ** 3, 5, SAMPLES))
    # A start that is matched to the full model's can lie just outside the admissible states.
    first = next((i for i, y in enumerate(found.points) if (y[found.unsigned] >= 0).all()), 0)
    steps = np.array(found.times[first:])
    picked = steps[np.unique(np.linspace(0, len(steps) - 1, most).astype(int))]
    return picked if found.system.discrete else np.union1d(picked, np.linspace(steps[0], steps[-1], most))


Check = Callable[[np.ndarray], list[str]]  # for each time: what is wrong then, with {t} for the time, or ""


def _cut_at_fold(found: Orbit) -> None:
    """The slow equations need not contain the radical that turns complex, so the solver may not have noticed."""

    def check(times: np.ndarray) -> list[str]:
        return ["{t}" if lost else "" for lost in np.isnan(found.along(found.system.equilibrium, times)).any(axis=0)]

    time, last = _first_failure(found, sample_times(found), check)
    if time:
        found.cut(last, Failure(Stop.FOLD, float(time)))


def _first_failure(found: Orbit, times: np.ndarray, check: Check) -> tuple[str, float]:
    """The message, and the last time before it applies."""
    messages = check(times)
    index = next((i for i, message in enumerate(messages) if message), None)
    if index is None:
        return "", times[-1]
    good, bad = times[max(index - 1, 0)], times[index]
    for _ in range(0 if found.system.discrete or not index else 25):
        middle = (good + bad) / 2
        good, bad = (good, middle) if check(np.array([middle]))[0] else (middle, bad)
    return messages[index].replace("{t}", f"{bad:.6g}"), good


def _attraction(found: Orbit) -> Check:
    system = found.system

    def check(times: np.ndarray) -> list[str]:
        eigenvalues = found.along(system.fast_eigenvalues, times)
        fine = np.isnan(eigenvalues[0]) | attracts(eigenvalues, system.discrete)
        return ["" if holds else message(column) for holds, column in zip(fine, eigenvalues.T, strict=True)]

    def message(eigenvalues: np.ndarray) -> str:
        worst = number(slowest_first(eigenvalues, system.discrete)[0])
        if system.discrete:
            cause = f"The fast map does not settle at t = {{t}}: it has the eigenvalue {worst}"
        else:
            cause = f"The branch stops attracting at t = {{t}} (just after, a fast eigenvalue is {worst})"
        return f"{cause}. The reduction is not valid from there."

    return check


def _feasibility(found: Orbit) -> Check:
    system = found.system
    scale = max(abs(point).max(initial=0.0) for point in found.points)
    unsigned = np.array(
        [x.name not in system.model.signed and x not in system.description.unknowns for x in system.states]
    )

    def check(times: np.ndarray) -> list[str]:
        negative = (-INFEASIBLE * scale - TINY > found.along(system.equilibrium, times).T) & unsigned
        names = (listing(compress(system.states, row)) for row in negative)
        return [
            name and f"The branch stops being feasible at t = {{t}}: {name} turns negative on it." for name in names
        ]

    return check


def _transfers(found: Orbit) -> Check | None:
    system, reduction = found.system, found.system.reduction
    if reduction is None or not reduction.transfers:
        return None

    def check(times: np.ndarray) -> list[str]:
        shares = found.along(system.bound(system.description.transfers), times).T
        strays = [stray_rate(list(reduction.transfers), column) for column in shares]
        return [stray and f"At t = {{t}} {stray}." for stray in strays]

    return check


def why_it_ends(found: Orbit) -> str:
    """An orbit's failure, put down to the branch if its slowest fast eigenvalue has all but vanished there."""
    system = found.system
    if (
        system.reduction is None
        or system.discrete
        or found.anchors
        or (found.failure and found.failure.kind is Stop.FOLD)
    ):
        return found.why
    rates = [abs(system.fast_eigenvalues(found.times[i], found.points[i]).real).min() for i in (0, -1)]
    if rates[1] < 1e-2 * rates[0]:
        compact = system.reduction.branch.compact
        radical = any(value.has(sp.S.Half) for value in (*compact.manifold.values(), *compact.definitions.values()))
        fate = "folds" if radical else "stops attracting"
        return f"The branch {fate} at t = {found.times[-1]:.6g}, and the reduced model ends there."
    return found.why
