"""`compare`: the full model beside the reduced one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from symred import bounds
from symred.errors import ModelError, NumericalError, warn
from symred.model.mapping import SymbolMap
from symred.numerics.description import describe
from symred.numerics.functions import NumericSystem, Values, lambdify
from symred.numerics.integration import Orbit, orbit
from symred.numerics.simulation import Trajectory, time_grid, trajectory
from symred.numerics.watching import concerns, why_it_ends
from symred.printing.names import listing
from symred.reduction.result import Reduction
from symred.solvers.tolerances import ON_BRANCH, RTOL

STARTS = ("given", "manifold")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """`errors` has each state's largest difference after the time `layer`, relative to its largest size."""

    reduction: Reduction
    full: Trajectory
    reduced: Trajectory
    layer: float
    warnings: tuple[str, ...]

    @property
    def differences(self) -> SymbolMap[np.ndarray]:
        """Each state's relative difference at each time."""
        sizes = {x: abs(self.full[x]).max() for x in self.full.states}
        floor = 1e-12 * max(sizes.values()) or 1.0  # a state that stays at 0 has no size of its own
        return SymbolMap({x: abs(self.full[x] - self.reduced[x]) / max(size, floor) for x, size in sizes.items()})

    def errors_after(self, time: float) -> SymbolMap[float]:
        later = self.full.t >= min(time, self.full.t[-1])
        return SymbolMap({x: float(values[later].max()) for x, values in self.differences.items()})

    @property
    def errors(self) -> SymbolMap[float]:
        return self.errors_after(self.layer)

    @property
    def error(self) -> float:
        return float(np.max(list(self.errors.values())))

    def __repr__(self) -> str:
        worst = sorted(self.errors.items(), key=lambda pair: -pair[1])
        span = f"from t = {self.layer:.3g} to {self.full.t[-1]:.6g}"
        rows = [f"Largest relative error {self.error:.3g} {span} ({listing(f'{x} {e:.2g}' for x, e in worst)})"]
        return "\n".join(rows + [f"Warning: {message}" for message in self.warnings])


@bounds.shallow
def compare(
    reduction: Reduction,
    until: float | None = None,
    *,
    params: Values = None,
    initial: Values = None,
    start: str = "given",
    times: Any = None,
    repeat: int | None = None,
    rtol: float = RTOL,
) -> Comparison:
    """Run both models, and measure how far the lifted reduced solution is from the full one.

    Args:
        reduction: the result of `reduce`.
        until, params, initial, times, repeat, rtol: as for `simulate`.
        start: "given" starts the full model at the initial state, and the reduced one at the point whose orbit it
            approaches. "manifold" starts both on the manifold.

    Returns:
        The runs `full` and `reduced`, the largest relative `error` after the initial `layer`, and `errors` by state.

    Example:
        >>> import symred as sr
        >>> model = sr.parse("x' = -y; eps*y' = x - y; param eps = 0.01; init x = 1, y = 0")
        >>> round(sr.compare(sr.reduce(model), 5).error, 2)
        0.01
    """
    pair = Pair.of(reduction, params, initial, repeat, start)
    result = pair.compare(time_grid(pair.reduced, until, times), start, rtol)
    for message in result.warnings:
        warn(message)
    return result


class _Start(NamedTuple):
    full: np.ndarray
    reduced: np.ndarray
    shadow: Orbit | None = None  # of the full model from the manifold, through the initial layer
    longest: float = 0.0  # time that the layer can last
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Pair:
    full: NumericSystem
    reduced: NumericSystem
    limit: NumericSystem | None  # the full model without its terms in fast time

    @staticmethod
    def of(reduction: Reduction, params: Values, initial: Values, repeat: int | None, start: str) -> Pair:
        if not isinstance(reduction, Reduction):
            raise ModelError("Expected the result of sr.reduce. Reduce the model first.")
        if start not in STARTS:
            raise ModelError(f"start must be {' or '.join(map(repr, STARTS))}, not {start!r}.")
        reduced = lambdify(reduction, params=params, initial=initial, repeat=repeat)
        if reduced.given_totals and start == "given":
            raise ModelError("The full model starts from its own states. Give those, or use start='manifold'.")
        model, limit = reduced.model, reduction.limit
        full = NumericSystem(describe(reduction.full, model), model, reduced.values, {}).checked()
        values = {name: getattr(model, name) for name in ("params", "functions", "initial")}
        return Pair(full, reduced, lambdify(limit._replace(**values)) if limit else None)

    def with_params(self, params: dict[Any, float]) -> Pair:
        totals = self.reduced.reduction.globals if self.reduced.reduction else ()
        plain = {name: value for name, value in params.items() if name not in totals}
        return Pair(
            self.full.with_params(plain), self.reduced.with_params(params), self.limit and self.limit.with_params(plain)
        )

    def compare(self, times: np.ndarray, start: str = "given", rtol: float = RTOL) -> Comparison:
        reduction = self.reduced.reduction
        assert reduction is not None
        horizon = times[-1]
        begin = self._start(start, times, rtol)
        reduced = orbit(self.reduced, begin.reduced, horizon, rtol)
        full = orbit(self.full, begin.full, horizon, rtol, times=times)
        messages = [*begin.warnings, *concerns(reduced)]
        for found, prefix in ((reduced, "The comparison stops early. "), (full, "The full model stops early. ")):
            messages += [prefix + why_it_ends(found)] if found.failure else []
        times = times[times <= min(reduced.times[-1], full.times[-1]) * (1 + 1e-12)]
        if len(times) < 2 and (reduced.failure or full.failure):
            raise NumericalError(" ".join(messages))
        runs = trajectory(full, times, reduction.globals), trajectory(reduced, times)
        layer = self._layer(begin, full, Comparison(reduction, *runs, 0.0, ()))
        result = Comparison(reduction, *runs, layer, tuple(messages))
        if begin.shadow and layer >= 0.49 * horizon and result.error > 1e-3:
            unfinished = "The initial layer lasts half of the run or more, so the time scales are hardly separate here."
            return replace(result, warnings=(*messages, unfinished))
        return result

    def _start(self, start: str, times: np.ndarray, rtol: float) -> _Start:
        reduced, horizon = self.reduced, times[-1]
        if start == "manifold":
            y = reduced.start
            z = reduced.lift(0.0, y)
            return _Start(z, y) if self.limit is None else self._matched(z, y, self._transient(z, horizon), times, rtol)
        z = self.full.initial
        try:
            settled, y = reduced.settled, reduced.start
        except NumericalError as problem:
            return _Start(z, reduced.project(0.0, z), warnings=(str(problem),))
        if not self._is_on_branch(settled.state):
            elsewhere = listing(f"{x} = {v:.4g}" for x, v in zip(reduced.states, settled.state.round(12), strict=True))
            return _Start(
                z,
                y,
                warnings=(
                    f"The initial state is drawn to another branch: the fast dynamics take it to {elsewhere}. "
                    "Change the initial state, or reduce on that branch.",
                ),
            )
        if reduced.description.after is not None:
            return _Start(z, y)
        fold = self._e_folding(y)  # even a start at the fast equilibrium is O(eps) off the manifold
        duration = reduced.values[reduced.model.eps] * max(settled.duration + 10 * fold, 20 * fold)
        return self._matched(z, y, max(duration, self._transient(settled.state, horizon)), times, rtol)

    def _e_folding(self, y: np.ndarray) -> float:
        """The fast time in which a small departure from the manifold shrinks by a factor e."""
        eigenvalues = self.reduced.fast_eigenvalues(0.0, y)
        decay = -np.log(max(abs(eigenvalues).max(), 1e-3)) if self.full.discrete else -eigenvalues.real.max()
        return 1 / decay if decay > 0 else 0.0

    def _is_on_branch(self, state: np.ndarray) -> bool:
        gap = abs(self.reduced.equilibrium(0.0, self.reduced.project(0.0, state)) - state)
        return bool((gap <= ON_BRANCH * max(abs(state).max(), abs(self.full.initial).max())).all())

    def _transient(self, state: np.ndarray, horizon: float) -> float:
        """The time by which the terms in fast time have reached their limits."""
        if self.limit is None:
            return 0.0
        times = np.geomspace(1e-3 * self.full.values[self.full.model.eps], horizon, 200)
        gaps = abs(self.full.rhs(times, state[:, None]) - self.limit.rhs(times, state[:, None])).max(axis=0)
        return float(times[np.flatnonzero(gaps >= 1e-10 * gaps.max())[-1]]) if gaps.max() > 0 else 0.0

    def _matched(self, z: np.ndarray, y: np.ndarray, duration: float, times: np.ndarray, rtol: float) -> _Start:
        """Find the point of the manifold whose full orbit meets that of z once the layer is over."""
        full, reduced = self.full, self.reduced
        end = min(duration, times[-1] / 2)
        end = round(end / full.step) * full.step if full.discrete else end
        if not end > 0:
            return _Start(z, y)
        given = orbit(full, z, end, rtol, times=times)
        target = reduced.project(end, given.points[-1])
        scale = np.maximum(np.maximum(abs(y), abs(target)), 1e-9 * abs(z).max() + 1e-300)

        def shoot(point: np.ndarray) -> tuple[Orbit | None, np.ndarray]:
            try:
                shadow = orbit(self.limit or full, reduced.lift(0.0, point), end, rtol, times=times)
            except NumericalError:
                return None, np.full(len(point), np.inf)
            return shadow, (reduced.project(end, shadow.points[-1]) - target) / scale + (
                np.inf if shadow.failure else 0
            )

        shadow, miss = shoot(y)
        jacobian = self._propagator(y, end) * scale / scale[:, None]
        for _ in range(12):  # Broyden's method; directions that the flow has all but erased are left alone
            if given.failure or not 10 * rtol < abs(miss).max(initial=0.0) < np.inf:
                break
            step = -np.linalg.lstsq(jacobian, miss, rcond=1e-3)[0]
            trial, new = shoot(y + step * scale)
            if not np.isfinite(new).all() or not step.any():
                break
            jacobian = jacobian + np.outer(new - miss - jacobian @ step, step) / (step @ step)
            if np.linalg.norm(new) < np.linalg.norm(miss):
                y, shadow, miss = y + step * scale, trial, new
        return _Start(z, y, shadow, end)

    def _propagator(self, y: np.ndarray, end: float) -> np.ndarray:
        jacobian = np.nan_to_num(self.reduced.jacobian(0.0, y), posinf=0.0, neginf=0.0)
        rates = (jacobian - np.eye(len(y))) / self.reduced.step if self.reduced.discrete else jacobian
        growth = np.linalg.eigvals(rates).real.max(initial=0.0) * end
        return scipy.linalg.expm(rates * end * min(1.0, 5 / max(growth, 1e-300))) if len(y) else jacobian

    def _layer(self, begin: _Start, full: Orbit, whole: Comparison) -> float:
        """The first time at which what is left of the transient is small beside the error that follows."""
        times = whole.full.t
        if begin.shadow is None or begin.shadow.failure:
            return float(times[min(1, len(times) - 1)]) if begin.warnings or begin.longest else 0.0
        early = times[times <= min(begin.longest, full.times[-1])]
        sizes = np.array([abs(whole.full[x]).max() for x in whole.full.states])
        transient = (
            abs(full(early) - begin.shadow(early)) / np.maximum(sizes, 1e-12 * sizes.max() + 1e-300)[:, None]
        ).max(axis=0)
        later = np.maximum.accumulate(np.max(list(whole.differences.values()), axis=0)[::-1])[::-1]
        # With eps far from small the two orbits never quite meet, and the transient ends at that floor.
        floor = 2 * transient[-1] if len(transient) else 0.0
        over = np.flatnonzero(
            transient <= np.maximum(0.01 * later[: len(early)], np.minimum(floor, 0.5 * later[: len(early)]))
        )
        return float(times[over[0] if len(over) else min(len(early), len(times) - 1)])
