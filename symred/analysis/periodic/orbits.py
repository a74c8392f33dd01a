"""`periodic_orbit`: orbits of forced systems, limit cycles and cycles of maps, with their Floquet multipliers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq

from symred import bounds
from symred.analysis.dynamics import Dynamics, dynamics_of
from symred.analysis.findings import by_symbol, coordinates, paragraph, spectrum
from symred.analysis.periodic.cycles import find_cycle, is_free_running, multipliers
from symred.analysis.periodic.shooting import Cycle
from symred.analysis.systems import Name, Names
from symred.errors import NumericalError, warn
from symred.model.general import any_size
from symred.model.mapping import SymbolMap
from symred.numerics.course import Course
from symred.numerics.description import System
from symred.numerics.functions import Values
from symred.numerics.integration import Orbit, orbit
from symred.numerics.simulation import Trajectory, trajectory
from symred.numerics.validity import concerns
from symred.solvers.spectra import sides, slowest_first
from symred.solvers.tolerances import BORDER, FINE

POINTS = 2001  # enough for the spike of a relaxation oscillation


@dataclass(frozen=True, repr=False, eq=False)
class PeriodicOrbit:
    """Index it by any state, global variable or abbreviation, for its values at the times `t` of one period."""

    state: SymbolMap[float]  # at t = 0
    period: float
    multipliers: tuple[complex, ...]  # the largest first; none stands for a total, or for a shift in time
    stable: bool
    hyperbolic: bool
    lifted: SymbolMap[float]  # every state of the full model, at t = 0
    notes: tuple[str, ...]
    trajectory: Trajectory
    system: System
    _values: dict[str, Any] = field(default_factory=dict)  # the arguments that went with the system
    _point: tuple[float, ...] = ()  # with the implicit roots

    @property
    def t(self) -> np.ndarray:
        return self.trajectory.t

    def __getitem__(self, key: Name) -> np.ndarray:
        return self.trajectory[key]

    def __repr__(self) -> str:
        verdict = "stable" if self.stable else "unstable" if self.hyperbolic else "not hyperbolic"
        remarks = [f"at t = 0: {coordinates(self.state)}", f"Floquet multipliers: {spectrum(self.multipliers)}"]
        return paragraph(f"Orbit of period {self.period:.7g}: {verdict}", [*remarks, *self.notes])


@bounds.shallow
@any_size()
def periodic_orbit(
    system: System,
    period: float | None = None,
    *,
    params: Values = None,
    initial: Values = None,
    repeat: int | None = None,
    absent: Names = (),
    transient: bool = True,
) -> PeriodicOrbit:
    """The periodic orbit that the initial state leads to.

    Args:
        system: a model or a reduction.
        period: of the forcing, or of a map's cycle. For an autonomous flow it is at most a guess.
        params, initial, repeat: as in `simulate`.
        absent: variables to hold at 0, for an orbit on the boundary.
        transient: if False, Newton's method starts at the initial state, which is the way to an unstable orbit.

    Returns:
        The orbit, with `state`, `period`, `multipliers` and `stable`. Index it by a name for values at the times `t`.

    Example:
        >>> import symred as sr
        >>> sr.periodic_orbit(sr.parse("x <- 3.2*x*(1 - x)"), initial={"x": 0.4}).period
        2.0
    """
    dynamics = dynamics_of(system, params, initial, repeat, absent)
    require_start(dynamics)
    cycle = find_cycle(dynamics, period, transient)
    values = multipliers(dynamics, cycle)
    cycle = _from_its_peak(dynamics, cycle) if is_free_running(dynamics) else cycle
    found, numeric = along(dynamics, cycle), dynamics.numeric
    side = sides(values, True, BORDER)
    hyperbolic = bool(side.all())
    problems = concerns(found) if dynamics.reduction else []
    for problem in problems:
        warn(problem)
    border = "A multiplier lies on the unit circle, so the orbit may not be isolated, and its stability is undecided."
    steps = round(cycle.period / numeric.step)
    times = np.arange(steps + 1) * numeric.step if dynamics.discrete else np.linspace(0, cycle.period, POINTS)
    path = trajectory(Course([found]), times)
    if numeric.description.after is not None:  # a generation's full state comes from the one before
        series = {x: np.append(v[-1], v[1:]) for x, v in path.series.items()}
        path = Trajectory(path.t, path.variables, SymbolMap(series), path.model, path.params, path.totals)
    return PeriodicOrbit(
        by_symbol(dynamics.variables, cycle.point),
        float(cycle.period),
        slowest_first(values, True),
        bool((side < 0).all()),
        hyperbolic,
        by_symbol(numeric.states, [path[x][0] for x in numeric.states]),
        (*problems,) if hyperbolic else (*problems, border),
        path,
        system,
        {"params": dict(params or {}), "initial": dict(initial or {}), "repeat": repeat},
        tuple(cycle.point.tolist()),
    )


def _from_its_peak(dynamics: Dynamics, cycle: Cycle) -> Cycle:
    """A limit cycle starts where the first variable that moves is largest, so that two can be compared."""
    found = orbit(dynamics.numeric, cycle.point, 1.5 * cycle.period, FINE)
    points, times = np.array(found.points), np.array(found.times)
    moving = int(np.argmax(np.ptp(points, axis=0) > 1e-6 * abs(points).max(axis=0)))
    inner = np.flatnonzero((times >= 0.2 * cycle.period) & (times <= 1.3 * cycle.period))
    k = inner[points[inner, moving].argmax()]

    def rate(t: float) -> float:
        return float(found.along(dynamics.numeric.rhs, np.array([t]))[moving, 0])

    peak = brentq(rate, times[k - 1], times[k + 1]) if rate(times[k - 1]) > 0 > rate(times[k + 1]) else times[k]
    return cycle._replace(point=found.along(dynamics.numeric.with_roots, np.array([peak]))[:, 0] * dynamics.present)


def require_start(dynamics: Dynamics) -> None:
    """Which orbit is found depends on the initial state, so none is made up."""
    if dynamics.reduction is None:
        dynamics.numeric.require(x for x in dynamics.variables if x not in dynamics.absent)
    else:
        dynamics.numeric.start  # noqa: B018


def along(dynamics: Dynamics, cycle: Cycle) -> Orbit:
    found = orbit(dynamics.numeric, cycle.point, cycle.period, FINE)
    if found.failure:
        raise NumericalError(found.why)
    return found
