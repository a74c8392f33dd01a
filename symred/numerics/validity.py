"""Where along its orbit a reduction stops being valid."""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.numerics.integration import Orbit
from symred.printing.names import listing
from symred.reduction.observation import number, stray_rate
from symred.solvers.problem import Failure, Stop
from symred.solvers.spectra import attracts, excess, slowest_first
from symred.solvers.tolerances import INFEASIBLE, TINY

SAMPLES = 400
EFFORT = 4e6  # samples times the cube of the number of fast states
LAG = 0.2  # of a state's largest size: how far it may fall behind its fast equilibrium
SLOWED = 10  # times; the fast dynamics are no longer fast only if they have slowed by this much
Check = Callable[[np.ndarray], list[str]]  # for each time: what is wrong then, with {t} for the time, or ""


class Loss(NamedTuple):
    before: float  # the last time at which the reduction holds
    time: float
    message: str


def concerns(found: Orbit, pending: Check | None = None) -> list[str]:
    """One message for each way in which the reduction fails, with the time at which it first does.

    An orbit that runs past the end of its branch is cut there. `pending` takes the place of the test of attraction.
    """
    cut_at_fold(found)
    messages = []
    if found.jumps:
        later = f" It does so {len(found.jumps)} times in all." if len(found.jumps) > 1 else ""
        messages.append(
            f"The branch folds at t = {found.jumps[0]:.6g}. The reduced solution jumps to the root that the "
            f"fast dynamics lead to; near the jump the reduction does not hold.{later}"
        )
    checks = (pending or attraction(found), feasibility(found), _range(found), _transfers(found))
    messages += [loss.message for check in checks if (loss := first_loss(found, check))]
    return messages or _slowing(found)


def sample_times(found: Orbit) -> np.ndarray:
    assert found.system.reduction is not None
    most = int(np.clip(EFFORT / max(len(found.system.reduction.branch.fast), 1) ** 3, 5, SAMPLES))
    # A corrected start can lie just outside the admissible states.
    first = next((i for i, y in enumerate(found.points) if (y[found.unsigned] >= 0).all()), 0)
    steps = np.array(found.times[first:])
    picked = steps[np.unique(np.linspace(0, len(steps) - 1, most).astype(int))]
    return picked if found.system.discrete else np.union1d(picked, np.linspace(steps[0], steps[-1], most))


def cut_at_fold(found: Orbit) -> None:
    """The slow equations need not contain the radical that turns complex, so the solver may not have noticed."""

    def check(times: np.ndarray) -> list[str]:
        return ["lost" if lost else "" for lost in np.isnan(found.along(found.system.equilibrium, times)).any(axis=0)]

    if loss := first_loss(found, check):
        found.cut(loss.before, Failure(Stop.FOLD, loss.time))


def first_loss(found: Orbit, check: Check) -> Loss | None:
    times = sample_times(found)
    messages = check(times)
    if (index := next((i for i, message in enumerate(messages) if message), None)) is None:
        return None
    good, bad, step = times[max(index - 1, 0)], times[index], found.system.step
    for _ in range(25):
        middle = round((good + bad) / 2 / step) * step if found.system.discrete else (good + bad) / 2
        if not good < middle < bad:
            break
        good, bad = (good, middle) if check(np.array([middle]))[0] else (middle, bad)
    message = check(np.array([bad]))[0] if found.system.discrete else messages[index]  # a flow's says "just after"
    return Loss(good, bad, message.replace("{t}", f"{bad:.6g}"))


def attraction(found: Orbit, excused: Callable[[np.ndarray], np.ndarray] | None = None) -> Check:
    """`excused` gives, for each time, how many eigenvalues need not attract."""
    system = found.system

    def check(times: np.ndarray) -> list[str]:
        eigenvalues = found.along(system.fast_eigenvalues, times)
        stray = (~attracts(eigenvalues[None], system.discrete)).sum(axis=0) if excused else 0
        fine = stray <= excused(times) if excused else attracts(eigenvalues, system.discrete)
        return ["" if holds or np.isnan(z[0]) else message(z) for holds, z in zip(fine, eigenvalues.T, strict=True)]

    def message(eigenvalues: np.ndarray) -> str:
        worst = number(slowest_first(eigenvalues, system.discrete)[0])
        if system.discrete:
            cause = f"The fast map does not settle at t = {{t}}: it has the eigenvalue {worst}"
        else:
            cause = f"The branch stops attracting at t = {{t}} (just after, a fast eigenvalue is {worst})"
        return f"{cause}. The reduction is not valid from there."

    return check


def _negative(found: Orbit, function: Callable[..., np.ndarray], names: list[sp.Symbol | None], words: str) -> Check:
    """`names` has one entry for each value of the function, and None for those that may be negative."""
    scale, watched = (
        abs(np.array(found.points)).max(initial=0.0),
        np.array([name is not None for name in names], dtype=bool),
    )

    def check(times: np.ndarray) -> list[str]:
        negative = (-INFEASIBLE * scale - TINY > found.along(function, times).T) & watched
        return [words.replace("{x}", listing(compress(names, row))) if row.any() else "" for row in negative]

    return check


def feasibility(found: Orbit) -> Check:
    system = found.system
    names = [None if x.name in system.model.signed or x in system.variables else x for x in system.states]
    return _negative(
        found, system.equilibrium, names, "The branch stops being feasible at t = {t}: {x} turns negative on it."
    )


def _range(found: Orbit) -> Check:
    system = found.system
    names = [y if unsigned else None for y, unsigned in zip(system.variables, found.unsigned, strict=True)]
    words = "{x} runs out at t = {t}, and turns negative. The reduction is not valid from there, unless it is `real`."
    return _negative(found, lambda t, u: u[: len(names)], names, words)


def _transfers(found: Orbit) -> Check:
    system, reduction = found.system, found.system.reduction

    def check(times: np.ndarray) -> list[str]:
        if reduction is None or not reduction.transfers:
            return [""] * len(times)
        shares = found.along(system.bound(system.description.transfers), times).T
        strays = [stray_rate(list(reduction.transfers), column) for column in shares]
        return [stray and f"At t = {{t}} {stray}." for stray in strays]

    return check


def singular(found: Orbit) -> float | None:
    """When the time scales have closed, and the corrections outgrow the states or the linear range of the fast terms.

    The run itself may look calm there: large corrections can bring it to a rest that the full model does not have.
    """
    system, times = found.system, sample_times(found)
    if not len(times := times[_closing(found, times)]):
        return None
    level, layer = found.along(system.equilibrium, times), system.description.layer
    correction, first = found.along(system.lift, times) - level, found.along(system.equilibrium, np.array(found.times))
    sizes = np.maximum(np.nan_to_num(abs(first)).max(axis=1), abs(first[:, 0]).max())
    linear, bent = (
        np.einsum("ijk,jk->ik", layer.jacobian(z, system.values, times), correction) - correction * system.discrete
        for z in (level, level + correction)
    )
    large = (LAG * sizes < abs(correction).T).any(axis=1) | (abs(bent - linear).max(axis=0) > abs(linear).max(axis=0))
    return next(iter(times[large].tolist()), None)


def fast_decay(found: Orbit, times: np.ndarray) -> np.ndarray:
    """Of the slowest fast mode, in fast time. It is negative for one that grows."""
    distance = excess(found.along(found.system.fast_eigenvalues, times), found.system.discrete).max(axis=0)
    return -np.log(np.maximum(1 + distance, TINY)) if found.system.discrete else -distance


def e_foldings(found: Orbit, times: np.ndarray) -> np.ndarray:
    """The e-foldings of that mode from each time to the next."""
    decay, eps = np.maximum(fast_decay(found, times), 0.0), found.system.values[found.system.model.eps]
    return np.nan_to_num(abs(np.diff(times)) * (decay[1:] + decay[:-1]) / 2 / eps, nan=np.inf) + TINY


def _closing(found: Orbit, times: np.ndarray) -> np.ndarray:
    """Whether the fast dynamics are far slower than at their fastest, or the slow rates may have grown instead."""
    gap = abs(excess(found.along(found.system.fast_eigenvalues, times), found.system.discrete)).min(axis=0)
    sizes = abs(found.along(found.system.with_roots, times)).max(axis=0, initial=0.0)
    return (SLOWED * gap < np.fmax.reduce(gap)) | (sizes > SLOWED**2 * max(sizes[0], 1.0))


def _slowing(found: Orbit) -> list[str]:
    """The fast states lag behind their equilibrium by what it moves in the time that they take to relax.

    Unless the time scales have closed, a lag counts only if it lasts, and is far more than eps accounts for.
    """
    system, times = found.system, sample_times(found)
    if system.model.eps not in system.values or len(times) < 2:
        return []
    eps, settling = system.values[system.model.eps], fast_decay(found, times) > 0
    slowed, allowed = _closing(found, times) & settling, max(LAG, SLOWED * eps)
    if not slowed.any() and allowed >= 1:
        return []
    (moves, shares), folds = _moves(found, times), e_foldings(found, times)
    lags = np.zeros((len(times), len(moves)))
    for k, fold in enumerate(folds):
        lags[k + 1] = lags[k] * np.exp(-fold) - moves[:, k] * np.expm1(-fold) / fold
    lag, large = abs(lags).max(axis=1, initial=0.0), (abs(lags) * shares > allowed).any(axis=1) & settling
    lost = (slowed & (lag > LAG)) | (large & (np.diff(times) @ large[1:] > times[-1] / SLOWED**2))
    if not lost.any():
        return []
    return [
        f"From about t = {times[np.flatnonzero(lag[: lost.argmax()] < LAG / 4)[-1]]:.3g} the fast dynamics are no "
        "longer fast, and the fast states lag behind their equilibrium. The reduction is not valid from there."
    ]


def _moves(found: Orbit, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the fast equilibrium between the times, beyond what the slow rates do, as shares of each state's size.

    Those sizes follow, as shares of the largest.
    """
    system = found.system
    states = found.along(system.equilibrium, times)
    rates = 0 * states if system.discrete else (system.limit or system.full).rhs(times, states)
    sizes = abs(states).max(axis=1, keepdims=True) + TINY
    moves = np.diff(states) / sizes
    moves[abs(moves) > 2 * LAG] = 0.0  # a jump at a switch is part of the reduction
    moves -= np.diff(times) * (rates[:, 1:] + rates[:, :-1]) / 2 / sizes
    fast = [x not in system.variables for x in system.states] & (sizes[:, 0] > INFEASIBLE * sizes.max())
    return moves[fast], sizes[fast, 0] / sizes.max()


def why_it_ends(found: Orbit) -> str:
    """An orbit's failure, put down to the branch if its slowest fast eigenvalue has all but vanished there."""
    system = found.system
    if (
        system.reduction is None
        or system.reduction.is_exact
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
