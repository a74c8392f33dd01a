"""The equilibrium or the orbit on which rare classes are introduced."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.analysis.dynamics import Dynamics
from symred.analysis.equilibria.point import Equilibrium
from symred.analysis.equilibria.rest_points import distance, equilibria_near, rest_points, run, stability
from symred.analysis.findings import by_symbol, coordinates
from symred.analysis.formulas.transmission import Transmission
from symred.analysis.periodic.cycles import check_forcing, checked_period, find_cycle
from symred.analysis.periodic.orbits import PeriodicOrbit, require_start
from symred.analysis.periodic.shooting import Cycle, return_map
from symred.analysis.systems import is_forced
from symred.analysis.thresholds.rare_growth import Resident, moving_along
from symred.errors import MissingValueError, ModelError, NumericalError, warn
from symred.model.mapping import SymbolMap, name_of
from symred.model.values import routine_of
from symred.numerics.functions import Values
from symred.printing.names import listing
from symred.solvers.spectra import sides
from symred.solvers.tolerances import NEGLIGIBLE, ROUNDING

At = Equilibrium | PeriodicOrbit | Values


class Residence(NamedTuple):
    resident: Resident
    period: float | None
    notes: tuple[str, ...] = ()


def find_resident(
    dynamics: Dynamics, transmission: Transmission, period: float | None, at: At, hosts: bool = True
) -> Residence:
    """If `hosts`, the zero population does not count. Otherwise, or given a period, a limit cycle does."""
    forced = is_forced(dynamics.description)
    period = None if period is None else checked_period(period, dynamics.step)
    if isinstance(at, PeriodicOrbit):
        return _on_orbit(dynamics, _given_orbit(dynamics, at))
    if forced:
        check_forcing(dynamics, period)
    if at is not None or not dynamics.present.any():
        u = _given_point(dynamics, transmission, {} if at is None else at)
        return _at_point(dynamics, u, period if forced else None)
    if forced:
        require_start(dynamics)
        cycle = find_cycle(dynamics, period)
        if hosts and not _has_hosts(dynamics, transmission, cycle.point):
            raise _no_hosts()
        return _on_orbit(dynamics, cycle)
    points = [u for u in rest_points(dynamics).points if not dynamics.is_off_branch(u)]
    points = [u for u in points if not hosts or _has_hosts(dynamics, transmission, u)]
    if stable := [u for u in points if not _repels(dynamics, u)]:
        return _at_point(dynamics, _reached(dynamics, stable), None)
    if not points and hosts:
        raise _no_hosts()
    if period or not hosts:
        require_start(dynamics)
        try:
            return _on_orbit(dynamics, find_cycle(dynamics, period))
        except NumericalError as problem:
            raise NumericalError(f"Without {listing(dynamics.absent)} no equilibrium is stable. {problem}") from None
    raise NumericalError(
        "No disease-free equilibrium with hosts is stable, even without the disease. "
        "Choose one with at=, or use `invasion`, which also looks for a cycle."
    )


def _no_hosts() -> NumericalError:
    return NumericalError(
        "At these values no disease-free state with hosts was found. Change them, or give the state, as in at={'S': 1}."
    )


def _has_hosts(dynamics: Dynamics, transmission: Transmission, u: np.ndarray) -> bool:
    """Where the susceptibles are no variable, as in x' = b*x*(1 - x) - r*x, any state has them."""
    places = [dynamics.variables.index(x) for x in transmission.susceptible]
    return not places or bool((abs(u) > 1e-10 * dynamics.scale)[places].any())


def _repels(dynamics: Dynamics, u: np.ndarray) -> bool:
    values = stability(dynamics, u, within=True)[0]
    return bool((sides(values, dynamics.discrete, 100 * ROUNDING * abs(values).max(initial=0.0)) > 0).any())


def _reached(dynamics: Dynamics, stable: list[np.ndarray]) -> np.ndarray:
    if len(stable) == 1:
        return stable[0]
    require_start(dynamics)
    with np.errstate(all="ignore"):
        ends = run(dynamics, dynamics.start)
    for end in equilibria_near(dynamics, ends[-1:]) if ends else ():
        for u in stable:
            if distance(dynamics, u, end) < 1e-4:
                return u
    raise NumericalError(
        f"There are {len(stable)} stable resident equilibria, and the initial state leads to none. Choose one with at=."
    )


def _at_point(dynamics: Dynamics, u: np.ndarray, period: float | None) -> Residence:
    return Residence(lambda t: u, period, _caveats(dynamics, u))


def _on_orbit(dynamics: Dynamics, cycle: Cycle) -> Residence:
    return Residence(moving_along(dynamics, cycle), float(cycle.period), _caveats(dynamics, cycle.point))


def _caveats(dynamics: Dynamics, u: np.ndarray) -> tuple[str, ...]:
    if not (objection := dynamics.objection(u)):
        return ()
    message = f"The reduction does not hold at {coordinates(by_symbol(dynamics.variables, u))}: {objection}."
    warn(message)
    return (message,)


def given_state(transmission: Transmission, at: At) -> dict[sp.Symbol, sp.Expr]:
    known = SymbolMap(dict.fromkeys(transmission.variables))
    if not isinstance(at, Mapping):
        raise ModelError(f"at= takes an equilibrium, a periodic orbit or a mapping such as {{'S': 1}}, not {at!r}.")
    if unknown := [name_of(key) for key in at if key not in known and key not in transmission.model.constraints]:
        raise ModelError(f"{listing(unknown)} in at= is not among the variables {listing(known, 30)}.")
    state = {known.symbol(key): transmission.formula(value) for key, value in at.items() if key in known}
    if present := [x for x in transmission.infected if state.get(x, 0) != 0]:
        raise ModelError(f"{listing(present)} is not 0 in the state that at= gives.")
    return state


def _given_point(dynamics: Dynamics, transmission: Transmission, at: At) -> np.ndarray:
    state = given_state(transmission, at.state if isinstance(at, Equilibrium) else at)
    values = [state.get(x, sp.S.Zero) for x in dynamics.variables]
    routine = routine_of(dynamics.numeric.model, transmission.definitions, values)
    if not routine.inputs.isdisjoint(dynamics.unknowns):
        raise MissingValueError("The state that at= gives must be in numbers and parameters.")
    u = dynamics.numeric.with_roots(0.0, dynamics.numeric.evaluate(routine, 0.0, dynamics.scale))
    if isinstance(at, Equilibrium):
        jacobian = dynamics.numeric.jacobian(0.0, u) - (np.eye(dynamics.size) if dynamics.discrete else 0)
        nearby = abs(jacobian) @ dynamics.scale[: dynamics.size]
        if (abs(dynamics.change(0.0, u)) > 1e-6 * nearby + 1e-12).any():
            raise _stale("equilibrium")
    return u


def _given_orbit(dynamics: Dynamics, orbit: PeriodicOrbit) -> Cycle:
    u = np.array(orbit._point)
    if tuple(orbit.state) != dynamics.variables or len(u) != len(dynamics.unknowns):
        raise _stale("orbit")
    if (abs(u) > NEGLIGIBLE * dynamics.scale)[~dynamics.present].any():
        raise ModelError(f"{listing(dynamics.absent)} is not 0 on the orbit that at= gives. Find one with absent=.")
    end, cycle = return_map(dynamics, u * dynamics.present, orbit.period)
    if (abs(end - u[: dynamics.size]) > 1e-5 * (abs(u) + dynamics.scale)[: dynamics.size]).any():
        raise _stale("orbit")
    return cycle


def _stale(what: str) -> ModelError:
    return ModelError(f"The {what} that at= gives is not one of this system at these values. Pass the same params=.")
