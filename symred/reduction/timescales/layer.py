"""The initial layer: where the fast dynamics alone take a state, at the model's values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.expressions import substitute
from symred.errors import NumericalError
from symred.model.values import Binding, Function, routine_of
from symred.reduction.timescales.asymptotic import TAU
from symred.reduction.timescales.slowfast import AnyModel, SlowFast
from symred.solvers.integration import integrate, iterate
from symred.solvers.problem import Problem, Settings, Solution, Stop
from symred.solvers.switches import Switches
from symred.solvers.tolerances import FINE, SAME, TINY, TRACE

STEPS = 20_000
PATIENCE = 1000  # of the start's own time scale, within which a switch in fast time is looked for


class RunawayError(NumericalError):
    """The fast dynamics leave every bound, which no longer run would mend."""


class Settled(NamedTuple):
    state: np.ndarray
    duration: float  # in fast time, or in fast steps


class Layer:
    def __init__(self, form: SlowFast, model: AnyModel | None = None) -> None:
        """`model` has other definitions of functions than the form's own."""
        self.model, self.discrete = model or form.model, form.kind != "flow"
        self._now = sp.Dummy("t")  # slow time stands still
        self._fields = []
        for transient in (False, True) if form.transient else (False,):
            rates = [
                substitute(sp.Add(*form.fast(x, transient)), {self.model.time: self._now}) for x in self.model.states
            ]
            self._fields.append(routine_of(self.model, {}, rates))

    def jacobian(self, states: np.ndarray, values: Mapping[sp.Symbol, float], times: np.ndarray) -> np.ndarray:
        """Of the fast dynamics or the fast map, in all states, at each of these slow times along the last axis."""
        field = Binding(self.model, {**values, self._now: times}).function(self._fields[0], self.model.states, TAU)
        return field.jacobian(0.0, states) + (np.eye(len(states))[:, :, None] if self.discrete else 0.0)

    def settle(self, start: np.ndarray, values: Mapping[sp.Symbol, float], time: float = 0.0) -> Settled:
        """Terms in fast time act only on a layer that starts at time 0."""
        binding, routine = Binding(self.model, {**values, self._now: time}), self._fields[0 if time else -1]
        field = binding.function(routine, self.model.states, TAU)
        rate = 1.0 if self.discrete else _largest(field.entries(0.0, start)) or 1.0
        switches = Switches([routine], TAU, self.model.states).times(binding, PATIENCE / rate)
        rest = Rest(start, max([1 / rate, *switches]))
        if self.discrete:
            run = iterate(lambda tau, z: z + field(tau, z), start, 1.0, range(STEPS), stop=rest)
        else:
            run = _flow(field, start, rate, switches, rest)
        states, kind = np.array(run.points), run.failure and run.failure.kind
        if kind is Stop.ASKED:
            far = np.flatnonzero((abs(states - states[-1]) > SAME * abs(states).max(axis=0)).any(axis=1))
            return Settled(states[-1], run.times[far[-1] + 1] if len(far) else 0.0)
        if kind is Stop.SINGULAR:
            before = states[np.searchsorted(run.times, 0.999 * run.times[-1]) - 1]
            if abs(states[-1]).max() > 10 * abs(before).max():  # a steep blow-up outruns the least step
                raise RunawayError("The fast dynamics do not settle from the initial state: the solution runs away.")
            raise NumericalError("The solver cannot follow the fast dynamics from the initial state.")
        fate = (
            "runs away" if kind in (Stop.BLOW_UP, Stop.UNDEFINED) or abs(states[-1]).max() > 1e100 else "keeps moving"
        )
        error = RunawayError if fate == "runs away" else NumericalError
        raise error(f"The fast dynamics do not settle from the initial state: the solution {fate}.")


def _flow(field: Function, start: np.ndarray, rate: float, switches: np.ndarray, rest: Rest) -> Solution:
    size = abs(start).max() or 1.0
    first = 1e-9 / max(rate, _largest(field(0.0, start)) / size)  # LSODA's own is far too long for a start at rest
    settings = Settings(FINE, TRACE * FINE * size, STEPS, np.inf, first, rest)
    return integrate(Problem.of(field, switches), start, (0.0, 1e30 / rate), settings)


def _largest(values: np.ndarray) -> float:
    return float(np.nan_to_num(abs(values).max(initial=0.0), posinf=0.0))


class Rest:
    """Whether a state has stopped moving while the time doubled. Nothing is judged before `earliest`."""

    def __init__(self, start: np.ndarray, earliest: float) -> None:
        self.size, self.earliest = abs(start).max(), earliest
        self.time, self.checked, self.last = 0.0, start, start

    def __call__(self, time: float, state: np.ndarray, *_: object) -> bool:
        before, self.last = self.last, state
        if time < self.time:  # the run is being repeated in logarithms
            self.time = 0.0
        if time < max(2 * self.time, self.earliest):
            return False
        # Each state is compared with itself, so that a small one may still take off.
        moved = np.maximum(abs(state - self.checked), abs(state - before))
        still = bool(self.time) and (moved <= 1e-9 * abs(state) + 1e-13 * max(abs(state).max(), self.size, TINY)).all()
        self.time, self.checked = time, state
        return bool(still)
