"""The initial layer: where the fast dynamics alone take a state, at the model's values."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.expressions import substitute
from symred.errors import NumericalError
from symred.model.values import Evaluator, require, routine_of
from symred.reduction.timescales.asymptotic import TAU
from symred.reduction.timescales.slowfast import AnyModel, SlowFast

STEPS = 20_000
CLOSE = 1e-6  # relative distance, from which on the slowest eigenvalue tells how the layer ends


class Settled(NamedTuple):
    state: np.ndarray
    duration: float  # in fast time, or in fast steps


class Layer:
    def __init__(self, form: SlowFast, model: AnyModel | None = None) -> None:
        """`model` has other values or definitions of functions than the form's own."""
        self.model, self.discrete = model or form.model, form.kind != "flow"
        self._now = now = sp.Dummy("t")  # slow time stands still
        self._fields: list[Evaluator] = []
        for transient in (False, True):
            rates = [substitute(sp.Add(*form.fast(x, transient)), {self.model.time: now}) for x in self.model.states]
            same = transient and form.transient is None
            self._fields.append(
                self._fields[0] if same else Evaluator(routine_of(self.model, {}, rates), TAU, self.model.states)
            )

    def settle(self, start: np.ndarray, values: Mapping[sp.Symbol, float], time: float = 0.0) -> Settled:
        """Terms in fast time act only on a layer that starts at time 0."""
        field = self._fields[0 if time else 1]
        p = require(self.model, field.parameters, {**values, self._now: time})
        times, states = [0.0], [np.array(start, dtype=float)]
        mark, checked, state = 0.0, states[0], states[0]
        # Nothing is judged before the start's own time scale, though a nonlinear layer may be over long before.
        rate = 1.0 if self.discrete else _rate(field, p, state)
        for tau, state in self._steps(field, p, states[0], rate):
            if not np.isfinite(state).all() or len(times) > STEPS:
                break
            times.append(tau)
            states.append(state)
            if tau >= max(2 * mark, 1 / rate):
                # Each state is compared with itself, so that a small one may still take off.
                moved = np.maximum(abs(state - checked), abs(state - states[-2]))
                if mark and (moved <= 1e-9 * abs(state) + 1e-13 * max(abs(state).max(), abs(states[0]).max())).all():
                    scale = np.maximum(abs(np.array(states)).max(axis=0), 1e-300)
                    far = np.flatnonzero((abs(np.array(states) - state) / scale).max(axis=1) > CLOSE)
                    return Settled(state, times[far[-1] + 1] if len(far) else 0.0)
                mark, checked = tau, state
        fate = "runs away" if not np.isfinite(state).all() or abs(state).max() > 1e100 else "keeps moving"
        raise NumericalError(f"The fast dynamics do not settle from the initial state: the solution {fate}.")

    def _steps(
        self, field: Evaluator, p: list[float], state: np.ndarray, rate: float
    ) -> Iterator[tuple[float, np.ndarray]]:
        if self.discrete:
            for step in range(STEPS + 1):
                with np.errstate(all="ignore"):
                    state = state + field(step, state, p)
                yield step + 1, state
            return
        from scipy.integrate import LSODA  # slow to import, and most reductions need no numerics

        size = abs(state).max() or 1.0
        speed = np.nan_to_num(abs(field(0.0, state, p)).max(), posinf=0.0) / size
        solver = LSODA(
            lambda tau, z: field(tau, z, p),
            0.0,
            state,
            1e30 / rate,
            first_step=1e-9 / max(rate, speed),  # LSODA's own choice is far too long for a start at rest
            rtol=1e-11,
            atol=1e-15 * size,
            jac=lambda tau, z: field.jacobian(tau, z, p),
        )
        while solver.status == "running":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "lsoda")
                solver.step()
            if solver.status == "failed" and abs(solver.y).max() < 1e6 * size:
                raise NumericalError("The solver cannot follow the fast dynamics from the initial state.")
            yield solver.t, np.full_like(state, np.inf) if solver.status == "failed" else solver.y.copy()


def _rate(field: Evaluator, p: list[float], state: np.ndarray) -> float:
    return float(np.nan_to_num(abs(field.jacobian(0.0, state, p)).max(initial=0.0), posinf=0.0)) or 1.0
