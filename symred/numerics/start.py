"""The one start of a reduced model: the slow variables that its initial layer leaves, through eps^order."""

from __future__ import annotations

from enum import IntEnum
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from symred.algebra.expressions import substitute, symbols_of
from symred.errors import MissingValueError, NumericalError
from symred.model.flow import Model
from symred.model.inputs import exact
from symred.numerics.integration import orbit, unsigned_variables
from symred.printing.names import listing
from symred.reduction.aggregated import initial_state
from symred.reduction.result import Reduction
from symred.solvers.newton import Rule, newton
from symred.solvers.spectra import excess
from symred.solvers.tolerances import FINEST, NEGLIGIBLE, ON_BRANCH, SAME, TINY

if TYPE_CHECKING:
    from symred.numerics.functions import NumericSystem

MATCHING = Rule(12, 100 * FINEST, 1e-8)
FOLDS = 20  # e-foldings of the fast dynamics, after which no correction sees what is left of the layer
ABOVE = 2  # times its equilibrium, from which a fast state has something to hand on
MATTERS = 0.2  # of a slow variable: a change of its start that order 0 cannot leave out


class Surplus(IntEnum):
    """How far the fast states start above their equilibrium."""

    NONE = 0
    SOME = 1  # what they hand on is of order eps
    DOSE = 2  # it is of order 1: they are of size 1/eps, or short-lived species with no small parameter


def start_of(system: NumericSystem) -> np.ndarray:
    assert system.reduction is not None
    reduction, given = system.reduction, system.given_totals
    if isinstance(before := reduction.before, Reduction) and not given:  # the elimination of laws must move nothing
        earlier = system.on(before)
        totals = [reduction.laws.get(y, y) for y in system.variables]
        return system.formulas({}, totals, earlier.variables)(0.0, earlier.start)
    whole = all(x in system.values for x in system.states) and reduction.form.kind != "generation"
    moved = whole and (len(reduction.branch.conserved) < len(system.variables) or reduction.form.transient is not None)
    arrays = {name: value for name, value in {**system.values, **given}.items() if np.ndim(value)}
    if arrays and (moved or (whole and not given and (reduction.order or _surplus(system)))):
        columns = np.broadcast_arrays(*arrays.values())
        points = (dict(zip(arrays, point, strict=True)) for point in zip(*map(np.ravel, columns), strict=True))
        return np.array([system.with_params(point).start for point in points]).T.reshape(-1, *columns[0].shape)
    y = system.projected(system.settled.state if moved else None)
    surplus = _surplus(system) if whole and not given else None
    if surplus is None or not (reduction.order or surplus):
        return y
    corrected = _corrected(system, y, surplus)
    return (
        _feasible(system, y, corrected)
        if reduction.order or surplus is Surplus.DOSE or _matters(system, y, corrected)
        else y
    )


def _surplus(system: NumericSystem) -> Surplus:
    assert system.reduction is not None
    model, branch = system.model, system.reduction.branch
    unknowns = set(branch.fast)
    fast = np.array([x in unknowns for x in system.states])
    if not all(x in system.values for x in (*system.states, model.eps)) or not (z := abs(system.initial))[fast].any():
        return Surplus.NONE
    try:
        plain = (
            branch.linear
            or z.ndim > 1
            or not (branch.compact.constraints or len(branch.conserved) < len(branch.coordinates))
        )
        level = abs(system.equilibrium(0.0, system.projected(None if plain else system.settled.state)))
    except (NumericalError, MissingValueError):  # `arrival` says why
        return Surplus.NONE
    z = z.reshape(*z.shape, *[1] * (level.ndim - z.ndim))
    above = (z > ABOVE * level).reshape(len(z), -1).any(axis=1) & fast
    if isinstance(model, Model) and model.formal:
        return Surplus.DOSE if any(x in model.fast_species for x in compress(system.states, above)) else Surplus.NONE
    large = z[above] * np.sqrt(system.values[model.eps]) > np.maximum(
        level.max(axis=0), 1.0
    )  # nearer to 1/eps than to 1
    return Surplus.DOSE if large.any() else Surplus.SOME if above.any() else Surplus.NONE


def _matters(system: NumericSystem, y: np.ndarray, corrected: np.ndarray) -> bool:
    """Whether a slow variable is itself of the size of what it is handed, as the first few infected hosts are."""
    unit = np.eye(len(y)) if system.discrete else np.zeros((len(y), len(y)))
    rates, own = abs(system.rhs(0.0, y) - unit @ y), abs(np.diag(system.jacobian(0.0, y) - unit))
    return bool((abs(corrected - y) > MATTERS * np.maximum(abs(y), rates / (own + TINY))).any())


def _has_formula(system: NumericSystem, surplus: Surplus) -> bool:
    """It is of first order, and holds for a dose only if the layer is linear in the slow variables too."""
    assert system.reduction is not None
    shift = system.reduction.shift
    return shift is not None and system.reduction.order <= 1 and (shift.at_any_size or surplus is not Surplus.DOSE)


def _corrected(system: NumericSystem, y: np.ndarray, surplus: Surplus) -> np.ndarray:
    if _has_formula(system, surplus) and system.description.shift:
        shifted = y + system.bound(system.description.shift, of_states=True)(0.0, system.initial)
        if np.isfinite(shifted).all():
            return shifted
    return y if arrival(system) else matched(system, system.initial, y)


def initial_values(system: NumericSystem) -> dict[sp.Symbol, sp.Expr]:
    """The start as a model declares it: formulas where there are some, and otherwise numbers."""
    reduction = system.reduction
    assert reduction is not None
    values, given = dict(reduction.equations_only.initial), initial_state(system.model)
    surplus = _surplus(system)
    if (reduction.order or surplus is Surplus.DOSE) and reduction.shift and _has_formula(system, surplus):
        shifts = {y: substitute(shift, given) for y, shift in reduction.shift.amounts.items() if y in values}
        values |= {y: values[y] + shift for y, shift in shifts.items() if symbols_of(shift).isdisjoint(system.states)}
    if reduction.order or surplus or reduction.form.transient is not None:
        try:
            start = dict(zip(system.variables, system.start.tolist(), strict=True))
            declared = dict(zip(values, system.formulas({}, values.values())(0.0, ()).tolist(), strict=True))
        except MissingValueError:
            return values
        values |= {y: exact(v) for y, v in start.items() if not np.isclose(declared.get(y, np.nan), v, FINEST, 0)}
    return values


def arrival(system: NumericSystem) -> str:
    """Why the fast dynamics do not take the initial state to the branch, if they do not."""
    assert system.reduction is not None
    if system.given_totals or system.reduction.branch.linear or not all(x in system.values for x in system.states):
        return ""
    try:
        state = system.settled.state
        gap = abs(system.equilibrium(0.0, system.project(0.0, state)) - state)
    except NumericalError as problem:
        return str(problem)
    if (gap <= ON_BRANCH * max(abs(state).max(), abs(system.initial).max())).all():
        return ""
    elsewhere = listing(f"{x} = {v:.4g}" for x, v in zip(system.states, state.round(12), strict=True))
    return (
        f"The initial state is drawn to another branch: the fast dynamics take it to {elsewhere}. "
        "Change the initial state, or reduce on that branch."
    )


def e_folding(system: NumericSystem, y: np.ndarray) -> float:
    """The slow time in which a small departure from the manifold shrinks by a factor e; 0 if it does not."""
    distance = excess(system.fast_eigenvalues(0.0, y), system.discrete).max()
    decay = -np.log(max(1 + distance, 1e-3)) if system.discrete else -distance
    return system.values[system.model.eps] / decay if decay > 0 else 0.0


def fading(system: NumericSystem, state: np.ndarray) -> float:
    """The slow time by which the terms in fast time have reached their limits."""
    if system.limit is None:
        return 0.0
    times = system.values[system.model.eps] * np.geomspace(1e-3, 1e4, 300)
    gaps = abs(system.full.rhs(times, state[:, None]) - system.limit.rhs(times, state[:, None])).max(axis=0)
    return float(times[np.flatnonzero(gaps >= 1e-10 * gaps.max())[-1]]) if gaps.max() > 0 else 0.0


def matched(system: NumericSystem, z: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The point of the manifold whose orbit meets that of z as the layer ends, by Broyden's method from y."""
    assert system.reduction is not None
    jacobian = np.nan_to_num(system.jacobian(0.0, y), posinf=0.0, neginf=0.0)
    rates = (jacobian - np.eye(len(y))) / system.step if system.discrete else jacobian
    end = _length(system, z, y, abs(np.linalg.eigvals(rates)).max(initial=0.0))
    if not (end > 0 and len(y)) or (given := _after(system, system.full, z, end)) is None:
        return y
    from scipy.linalg import expm  # slow to import

    scale = np.maximum(np.maximum(abs(y), abs(given)), NEGLIGIBLE * abs(z).max() + TINY)
    moving = np.array([v not in system.reduction.constants for v in system.variables])
    moving |= abs(given - y) > NEGLIGIBLE * scale  # what is constant on the manifold may still move in the layer
    propagator = expm(rates * end) * scale / scale[:, None]

    def miss(point: np.ndarray) -> np.ndarray:
        reached = _after(system, system.limit or system.full, system.lift(0.0, point), end)
        return np.full(len(y), np.nan) if reached is None else (reached - given) / scale * moving

    def step(best: tuple[np.ndarray, np.ndarray], _: object) -> tuple[tuple[np.ndarray, np.ndarray], float]:
        point, old = best
        change = -np.linalg.lstsq(propagator, old, rcond=1e-3)[0] * moving  # what the flow has erased is left alone
        if not change.any() or not np.isfinite(new := miss(point + change * scale)).all():
            return best, np.nan
        propagator[:] += np.outer(new - old - propagator @ change, change) / (change @ change)
        return (point + change * scale, new) if np.linalg.norm(new) < np.linalg.norm(old) else best, abs(new).max()

    first = miss(y)
    found = newton(step, (y, first), MATCHING)[0][0] if np.isfinite(first).all() else y
    return np.where(abs(found - y) > FINEST * abs(z).max(), found, y)


def _length(system: NumericSystem, z: np.ndarray, y: np.ndarray, slow_rate: float) -> float:
    """Of the layer in slow time. Where the scales are hardly separate it ends before the slow variables go far."""
    assert system.reduction is not None
    fold, state = e_folding(system, y), z
    duration = -np.log(SAME) * fold
    if not system.reduction.branch.linear:
        state, taken = system.description.layer.settle(z, system.values)
        duration = system.values[system.model.eps] * taken
    end = max(duration + FOLDS / 2 * fold, FOLDS * fold, fading(system, state))
    end = min(end, max(duration / 2, 2 / (slow_rate + TINY)))
    return round(end / system.step) * system.step if system.discrete else end


def _after(system: NumericSystem, full: NumericSystem, z: np.ndarray, end: float) -> np.ndarray | None:
    if not np.isfinite(z).all() or (run := orbit(full, z, end, FINEST, times=np.array([end]))).failure:
        return None
    return system.project(end, run.points[-1])


def _feasible(system: NumericSystem, leading: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Moved along its orbit, or else towards the leading order, until nothing is negative. Both keep the totals.

    A correction is left as it is where the flow makes it positive: a product's lag is a negative start.
    """
    assert system.reduction is not None
    unsigned = unsigned_variables(system)
    if (negative := unsigned & (y < 0)).any():
        rates = (system.rhs(0.0, y) - y) / system.step if system.discrete else system.rhs(0.0, y)
        if (rates[negative] > 0).all():
            later = y + (-y / np.where(negative, rates, np.inf)).max() * rates
            if system.reduction.order or (later[unsigned & ~negative] >= 0).all():
                return y if system.reduction.order else np.where(unsigned, np.maximum(later, 0), later)
        lasting = negative & (leading > 0)
        y = y + (y / np.where(lasting, y - leading, np.inf)).max() * (leading - y)
    return np.where(unsigned, np.maximum(y, 0), y)
