"""Where along its orbit a reduction stops being valid."""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.expressions import symbols_in
from symred.errors import NumericalError
from symred.numerics.integration import Orbit, moved, orbit
from symred.numerics.start import FOLDS
from symred.printing.names import listing
from symred.reduction.observation import number, stray_rate
from symred.solvers.problem import Failure, Stop
from symred.solvers.spectra import attracts, excess, slowest_first
from symred.solvers.tolerances import BATCH, INFEASIBLE, MEETING, ROUNDING, TINY

SAMPLES = 400
EFFORT = 4e6  # samples times the cube of the number of fast states
LAG = 0.2  # of a state's largest size: how far it may fall behind its fast equilibrium
SLOWED = 10  # times; the fast dynamics are no longer fast only if they have slowed by this much
PATIENCE = 1000  # fast steps, at the least, in which a generation may reach its branch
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
    checks = (pending or attraction(found), feasibility(found), _range(found), _transfers(found), _basins(found))
    messages += [loss.message for check in checks if (loss := first_loss(found, check))]
    return messages or _slowing(found) or _uneven(found)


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
    return Loss(good, bad, messages[index].replace("{t}", f"{bad:.6g}"))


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


def _basins(found: Orbit) -> Check:
    """Each generation has an initial layer of its own, from where the slow step has left the state."""
    system, first = found.system, found.times[0]

    @np.errstate(invalid="ignore")  # it may run away
    def check(times: np.ndarray) -> list[str]:
        assert system.reduction is not None
        if not (rule := system.full.description.fast) or system.reduction.branch.linear:
            return [""] * len(times)
        fast, level = system.full.bound(rule, of_states=True), found.along(system.equilibrium, times)
        state, steps = found.along(system.advance, np.maximum(times - 1, first)), max(system.full.repeat, PATIENCE)
        size = np.maximum(abs(state), abs(level)).max(axis=0)
        astray, decay = times > first, _decay(found, times)
        for _ in range(steps):
            if not (astray := astray & ~(abs(state - level).max(axis=0) <= MEETING * size)).any():
                break
            state = fast(times, state)
        resting = abs(fast(times, state) - state).max(axis=0) <= ROUNDING * size
        astray &= (steps * decay > FOLDS) | (resting & (decay > 0))
        words = "By t = {t} the slow step has taken the state out of the branch's basin. "
        return [f"{words}The reduction is not valid from there." if lost else "" for lost in astray]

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


def _decay(found: Orbit, times: np.ndarray) -> np.ndarray:
    """Of the slowest fast mode, in fast time. It is negative for one that grows."""
    distance = excess(found.along(found.system.fast_eigenvalues, times), found.system.discrete).max(axis=0)
    return -np.log(np.maximum(1 + distance, TINY)) if found.system.discrete else -distance


def _folds(found: Orbit, times: np.ndarray) -> np.ndarray:
    """The e-foldings of that mode from each time to the next."""
    decay, eps = np.maximum(_decay(found, times), 0.0), found.system.values[found.system.model.eps]
    return np.nan_to_num(abs(np.diff(times)) * (decay[1:] + decay[:-1]) / 2 / eps, nan=np.inf) + TINY


def _closing(found: Orbit, times: np.ndarray) -> np.ndarray:
    """Whether the fast dynamics are far slower than at their fastest, or the slow rates may have grown instead."""
    gap = abs(excess(found.along(found.system.fast_eigenvalues, times), found.system.discrete)).min(axis=0)
    sizes = abs(found.along(found.system.with_roots, times)).max(axis=0, initial=0.0)
    return (SLOWED * gap < np.fmax.reduce(gap)) | (sizes > SLOWED**2 * max(sizes[0], 1.0))


def missed_turn(before: Orbit, after: Orbit, time: float) -> list[str]:
    """Where branches meet, the slow terms decide whether the full model turns onto the other. It is run to see."""
    system, early, late = before.system, sample_times(before), sample_times(after)
    if system.model.eps not in system.values:
        return []
    early, late = early[early <= time][::-1], late[late >= time]
    early, late = (
        times[: np.searchsorted(np.cumsum(_folds(run, times)), FOLDS) + 2]
        for run, times in ((before, early), (after, late))
    )
    start, path = before.along(system.lift, early[-1:])[:, 0], after.along(after.system.equilibrium, late)
    run = orbit(system.limit or system.full, start, late[-1], BATCH, times=late[-1:], begin=early[-1])
    if not run.failure and abs(run.points[-1] - path[:, -1]).max() <= np.ptp(path, axis=1).max() / 2:
        return []
    return [f"The full model misses the change of branch at t = {time:.6g}. The reduction is not valid from there."]


def corners(found: Orbit) -> list[float]:
    """When a fast eigenvalue touches 0 and returns. One root of a quadratic may pass from branch to branch there."""
    times = sample_times(found)
    decay = _decay(found, times)
    edges = np.flatnonzero(np.diff(SLOWED**2 * decay < np.fmax.accumulate(decay))) + 1
    return [times[i + decay[i:j].argmin()] for i, j in zip(edges[::2], edges[1::2], strict=False)]


def thrown(found: Orbit) -> list[str]:
    """A switch that moves the fast equilibrium starts a new layer, which need not lead back to the branch."""
    system, full = found.system, found.system.limit or found.system.full
    assert system.reduction is not None
    if system.reduction.branch.linear or full.repeat or not (marks := full.description.switches.marks(full)):
        return []
    times = sample_times(found)
    level, y = found.along(system.equilibrium, times), found(times)
    tolerance = MEETING * abs(level).max()
    jumps = np.diff(marks(times, level)).any(axis=0) & (abs(np.diff(level)).max(axis=0) > SLOWED * tolerance)
    for k in np.flatnonzero(jumps & (_decay(found, times)[1:] > 0)) + 1:
        state = moved(system, times[k], level[:, k - 1], y[:, k] - system.project(times[k], level[:, k - 1]))
        try:
            end = system.description.layer.settle(state, system.values, times[k]).state
        except NumericalError as problem:
            return [f"After the switch near t = {times[k]:.3g} a new layer begins. {problem}"]
        if abs(end - level[:, k]).max() > tolerance:
            where = f"After the switch near t = {times[k]:.3g} the fast dynamics take the state elsewhere."
            return [f"{where} The reduction is not valid from there."]
    return []


def _lasting_layer(found: Orbit, times: np.ndarray) -> list[str]:
    """The fast dynamics may never have been fast, as when their catalyst is as scarce as eps."""
    system, early = found.system, times[times <= times[-1] / (2 * SLOWED)]
    if found.times[0] or system.given_totals or len(early) < 2 or not all(x in system.values for x in system.states):
        return []
    if _folds(found, early).sum() > SLOWED * early[-1]:
        return []
    run = orbit(system.full, system.initial, early[-1], BATCH, times=early[-1:])
    level = found.along(system.lift, early[-1:])[:, 0]
    if abs(run.points[-1] - level).max() <= LAG * max(abs(system.initial).max(), abs(level).max()):
        return []
    return [f"The fast dynamics are not fast at these values: the initial layer lasts beyond t = {early[-1]:.3g}."]


def _slowing(found: Orbit) -> list[str]:
    """The fast states lag behind their equilibrium by what it moves in the time that they take to relax.

    Unless the time scales have closed, a lag counts only if it lasts, and is far more than eps accounts for.
    """
    system, times = found.system, sample_times(found)
    if system.model.eps not in system.values or len(times) < 2:
        return []
    eps, settling = system.values[system.model.eps], _decay(found, times) > 0
    slowed, allowed = _closing(found, times) & settling, max(LAG, SLOWED * eps)
    if not slowed.any() and allowed >= 1:
        return _lasting_layer(found, times)
    (moves, shares), folds = _moves(found, times), _folds(found, times)
    lags = np.zeros((len(times), len(moves)))
    for k, fold in enumerate(folds):
        lags[k + 1] = lags[k] * np.exp(-fold) - moves[:, k] * np.expm1(-fold) / fold
    lag, large = abs(lags).max(axis=1, initial=0.0), (abs(lags) * shares > allowed).any(axis=1) & settling
    lost = (slowed & (lag > LAG)) | (large & (np.diff(times) @ large[1:] > times[-1] / SLOWED**2))
    if not lost.any():
        return _lasting_layer(found, times)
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


def _uneven(found: Orbit) -> list[str]:
    """A term such as s/(eps + s) leaves its series once s is as small as eps. The full model's rates then differ."""
    system, reduction, times = found.system, found.system.reduction, sample_times(found)
    assert reduction is not None
    form, coordinates = reduction.form, reduction.branch.coordinates
    if form.eps not in symbols_in(body for terms in form.terms.values() for _, body in terms) or len(times) < 2:
        return []
    z, y, unit = found.along(system.lift, times), found(times), system.step if system.discrete else 1.0
    gradients = system.bound(system.description.project, of_states=True).jacobian(times, z)
    true = np.einsum("ijk,jk->ik", gradients, (system.limit or system.full).rhs(times, z) - z * system.discrete)
    rates = found.along(system.rhs, times) - y * system.discrete
    own = np.einsum("iik->ik", found.along(system.jacobian, times)) - system.discrete
    defect = (true - rates) * (abs(true - rates) > LAG * np.maximum(abs(rates), abs(own * y)))
    drift = abs(np.cumsum(defect[:, 1:] * np.diff(times) / unit, axis=1))
    for x, gap, size in zip(system.variables, drift, abs(y).max(axis=1), strict=True):
        plain = x in reduction.branch.conserved and system.model.time not in symbols_in([coordinates[x]])
        if plain and gap.max() > max(LAG * size, INFEASIBLE * abs(z).max()):
            return [
                f"By about t = {times[1:][(gap > gap.max() / SLOWED**2).argmax()]:.3g} what stands beside {form.eps} "
                f"in the rate of {x} is as small as it. The reduction is not valid from there."
            ]
    return []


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
