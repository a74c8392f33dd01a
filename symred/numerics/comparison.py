"""`compare`: the full model beside the reduced one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symred import bounds
from symred.errors import ModelError, NumericalError, warn
from symred.model.general import any_size
from symred.model.mapping import SymbolMap
from symred.numerics.course import follow
from symred.numerics.functions import NumericSystem, Values, lambdify
from symred.numerics.simulation import Trajectory, from_the_start, on_arrays, time_grid, trajectory
from symred.numerics.stages import pace
from symred.numerics.start import arrival, e_folding, fading, matched
from symred.printing.names import listing
from symred.reduction.result import Reduction
from symred.solvers.tolerances import RTOL, SAME, TINY

STARTS = ("given", "manifold")
OWN_STATES = "The full model starts from its own states. Give those, or use start='manifold'."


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

    @cached_property
    def _largest(self) -> np.ndarray:
        return np.max(list(self.differences.values()), axis=0)

    @property
    def unseen(self) -> np.ndarray:
        """At each time, a hundredth of the largest difference that is still to come."""
        return 0.01 * np.maximum.accumulate(self._largest[::-1])[::-1] + RTOL

    def transient_over(self, e_folding: float) -> np.ndarray:
        """With room for a repeated eigenvalue."""
        return self.full.t >= 1.2 * e_folding * np.log(np.maximum(self._largest[0] / self.unseen, 1))

    def after_layer(self, over: np.ndarray, horizon: float = 0.0) -> Comparison:
        times = self.full.t
        result = replace(self, layer=0.0 if over.all() else float(times[np.argmax(over | (times >= times[-1] / 2))]))
        if result.layer >= 0.49 * (horizon or times[-1]) and result.error > 1e-3:
            unfinished = "The initial layer lasts half of the run or more, so the time scales are hardly separate here."
            return replace(result, warnings=(*self.warnings, unfinished))
        return result

    def __repr__(self) -> str:
        worst = sorted(self.errors.items(), key=lambda pair: -pair[1])
        span = f"from t = {self.layer:.3g} to {self.full.t[-1]:.6g}"
        rows = [f"Largest relative error {self.error:.3g} {span} ({listing(f'{x} {e:.2g}' for x, e in worst)})"]
        rows += [f"The reduced model {listing(self.reduced.changes)}."] if self.reduced.changes else []
        return "\n".join(rows + [f"Warning: {message}" for message in self.warnings])


@bounds.shallow
@any_size(on_arrays("compare"))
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
        start: "given" runs both as `simulate` does. "manifold" puts the full model on the manifold first.

    Returns:
        The runs `full` and `reduced`, the largest relative `error` after the initial `layer`, and `errors` by state.

    Example:
        >>> import symred as sr
        >>> model = sr.parse("x' = -y; eps*y' = x - y; param eps = 0.01; init x = 1, y = 0")
        >>> round(sr.compare(sr.reduce(model), 5).error, 2)
        0.02
    """
    pair = Pair.of(reduction, params, initial, repeat, start)
    result = pair.with_the_original(time_grid(pair.reduced, until, times), start, rtol)
    for message in result.warnings:
        warn(message)
    return result


@dataclass(frozen=True)
class Pair:
    full: NumericSystem
    reduced: NumericSystem

    @staticmethod
    def of(reduction: Reduction, params: Values, initial: Values, repeat: int | None, start: str) -> Pair:
        if not isinstance(reduction, Reduction):
            raise ModelError("Expected the result of sr.reduce. Reduce the model first.")
        if start not in STARTS:
            raise ModelError(f"start must be {' or '.join(map(repr, STARTS))}, not {start!r}.")
        reduced = lambdify(reduction, params=params, initial=initial, repeat=repeat)
        if reduced.given_totals and start == "given":
            raise ModelError(OWN_STATES)
        return Pair(reduced.full.checked(), reduced)

    def with_params(self, params: Mapping[sp.Symbol, float]) -> Pair:
        reduced = self.reduced.with_params(params)
        return Pair(reduced.full, reduced)

    def with_the_original(self, times: np.ndarray, start: str, rtol: float) -> Comparison:
        """For a reduction of a reduction the full run is that of the first model, on this one's clock."""
        result, earlier = self.compare(times, start, rtol), self.reduced.earlier
        if earlier is None:
            return result
        if start == "given" and earlier.given_totals:
            raise ModelError(OWN_STATES)
        if start != "given":
            earlier = earlier.with_params({y: result.full[y][0] for y in earlier.variables})
        rate = pace(self.reduced)
        first = Pair(earlier.full.checked(), earlier).with_the_original(result.full.t * rate, start, rtol)
        if len(first.full.t) < len(result.full.t):
            result = self.compare(times[: len(first.full.t)], start, rtol)
        earlier_ones = (f"In the earlier reduction, in its own time: {message}" for message in first.warnings)
        full, layer = replace(first.full, t=result.full.t), max(result.layer, first.layer / rate)
        return replace(result, full=full, layer=layer, warnings=(*result.warnings, *earlier_ones))

    def compare(self, times: np.ndarray, start: str = "given", rtol: float = RTOL) -> Comparison:
        system, horizon = self.reduced, times[-1]
        assert system.reduction is not None
        if start == "given":
            z, reduced = self.full.initial, from_the_start(system, times, rtol)
        else:
            z = system.lift(0.0, system.start)
            reduced = follow(system, matched(system, z, system.start) if system.limit else system.start, times, rtol)
        full, messages = follow(self.full, z, times, rtol), reduced.warnings
        for course, prefix in ((reduced, "The comparison stops early. "), (full, "The full model stops early. ")):
            messages += [prefix + course.failure] if course.failure else []
        times = times[times <= min(reduced.end, full.end) * (1 + 1e-12)]
        if len(times) < 2 and (reduced.failure or full.failure):
            raise NumericalError(" ".join(messages))
        runs = trajectory(full, times, system.reduction.globals), trajectory(reduced, times)
        result = Comparison(system.reduction, *runs, 0.0, tuple(messages))
        return result.after_layer(self._layer(result, reduced.orbits[0].points[0], start), horizon)

    def _layer(self, whole: Comparison, y: np.ndarray, start: str) -> np.ndarray:
        """The times at which the transient, as the fast dynamics predict it, is 1% of the error that follows."""
        system, times = self.reduced, whole.full.t
        settled = whole.reduction.is_exact or (start != "given" and system.limit is None)
        if system.description.after is not None or len(times) < 2 or settled:
            return times >= 0
        if start == "given" and arrival(system):
            return times >= times[1]
        fold, eps = e_folding(system, y) + TINY, system.values[system.model.eps]
        over, later = whole.transient_over(fold), whole.unseen
        if system.limit is not None:
            over &= times >= fading(system, system.lift(0.0, y)) * np.log(later) / np.log(1e-10)
        if start == "given" and not whole.reduction.branch.linear and system.settled.duration:  # it may start slowly
            over &= times >= eps * system.settled.duration + fold * np.log(SAME / later)
        return over
