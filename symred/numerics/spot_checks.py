"""Where a reduced run shows nothing amiss and may still be wrong, the full model is asked."""

from __future__ import annotations

import numpy as np

from symred.algebra.expressions import symbols_in
from symred.errors import NumericalError
from symred.model.flow import Model
from symred.numerics.integration import Orbit, moved, orbit
from symred.numerics.start import FOLDS
from symred.numerics.validity import LAG, SLOWED, Check, e_foldings, fast_decay, first_loss, sample_times
from symred.solvers.tolerances import BATCH, INFEASIBLE, MEETING, ROUNDING

PATIENCE = 1000  # fast steps, at the least, in which a generation may reach its branch


def doubts(found: Orbit) -> list[str]:
    """The first that the full model confirms, for one stretch on one branch."""
    if loss := first_loss(found, _basins(found)):
        return [loss.message]
    turns = (missed_turn(found, found, time) for time in _corners(found))
    return _lasting_layer(found) or _thrown(found) or _uneven(found) or next(filter(None, turns), [])


def missed_turn(before: Orbit, after: Orbit, time: float) -> list[str]:
    """Where branches meet, the slow terms decide whether the full model turns onto the other. It is run to see."""
    system, early, late = before.system, sample_times(before), sample_times(after)
    if not _has_real_eps(before):
        return []
    early, late = early[early <= time][::-1], late[late >= time]
    early, late = (
        times[: np.searchsorted(np.cumsum(e_foldings(run, times)), FOLDS) + 2]
        for run, times in ((before, early), (after, late))
    )
    start, path = before.along(system.lift, early[-1:])[:, 0], after.along(after.system.equilibrium, late)
    run = orbit(system.limit or system.full, start, late[-1], BATCH, times=late[-1:], begin=early[-1])
    if not run.failure and abs(run.points[-1] - path[:, -1]).max() <= np.ptp(path, axis=1).max() / 2:
        return []
    return [f"The full model misses the change of branch at t = {time:.6g}. The reduction is not valid from there."]


def _has_real_eps(found: Orbit) -> bool:
    """What is marked `fast` is taken to be so, whatever its rate."""
    model = found.system.model
    return model.eps in found.system.values and not (isinstance(model, Model) and model.formal)


def _corners(found: Orbit) -> list[float]:
    """When a fast eigenvalue touches 0 and returns. One root of a quadratic may pass from branch to branch there."""
    times = sample_times(found)
    decay = fast_decay(found, times)
    edges = np.flatnonzero(np.diff(SLOWED**2 * decay < np.fmax.accumulate(decay))) + 1
    return [times[i + decay[i:j].argmin()] for i, j in zip(edges[::2], edges[1::2], strict=False)]


def _thrown(found: Orbit) -> list[str]:
    """A switch that moves the fast equilibrium starts a new layer, which need not lead back to the branch."""
    system, full = found.system, found.system.limit or found.system.full
    assert system.reduction is not None
    if system.reduction.branch.linear or full.repeat or not (marks := full.description.switches.marks(full)):
        return []
    times = sample_times(found)
    level, y = found.along(system.equilibrium, times), found(times)
    tolerance = MEETING * abs(level).max()
    jumps = np.diff(marks(times, level)).any(axis=0) & (abs(np.diff(level)).max(axis=0) > SLOWED * tolerance)
    for k in np.flatnonzero(jumps & (fast_decay(found, times)[1:] > 0)) + 1:
        state = moved(system, times[k], level[:, k - 1], y[:, k] - system.project(times[k], level[:, k - 1]))
        try:
            end = system.description.layer.settle(state, system.values, times[k]).state
        except NumericalError as problem:
            return [f"After the switch near t = {times[k]:.3g} a new layer begins. {problem}"]
        if abs(end - level[:, k]).max() > tolerance:
            where = f"After the switch near t = {times[k]:.3g} the fast dynamics take the state elsewhere."
            return [f"{where} The reduction is not valid from there."]
    return []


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
        astray, decay = times > first, fast_decay(found, times)
        for _ in range(steps):
            if not (astray := astray & ~(abs(state - level).max(axis=0) <= MEETING * size)).any():
                break
            state = fast(times, state)
        resting = abs(fast(times, state) - state).max(axis=0) <= ROUNDING * size
        astray &= (steps * decay > FOLDS) | (resting & (decay > 0))
        words = "By t = {t} the slow step has taken the state out of the branch's basin. "
        return [f"{words}The reduction is not valid from there." if lost else "" for lost in astray]

    return check


def _lasting_layer(found: Orbit) -> list[str]:
    """The fast dynamics may never have been fast, as when their catalyst is as scarce as eps."""
    system, times = found.system, sample_times(found)
    early = times[times <= times[-1] / (2 * SLOWED)]
    if not _has_real_eps(found):
        return []
    if found.times[0] or system.given_totals or len(early) < 2 or not all(x in system.values for x in system.states):
        return []
    is_fast = e_foldings(found, early).sum() > min(SLOWED, LAG / system.values[system.model.eps]) * early[-1]
    if is_fast and not (system.reduction and system.reduction.form.scaling):  # whose layer knows only small states
        return []
    run = orbit(system.full, system.initial, early[-1], BATCH, times=early[-1:])
    level = found.along(system.lift, early[-1:])[:, 0]
    if abs(run.points[-1] - level).max() <= LAG * max(abs(system.initial).max(), abs(level).max()):
        return []
    if is_fast:
        return ["The full model does not reach this branch from the initial state."]
    return [f"The fast dynamics are not fast at these values: the initial layer lasts beyond t = {early[-1]:.3g}."]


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
