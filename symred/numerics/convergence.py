"""`convergence`: how the error falls with eps, or with the number of fast steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from symred import bounds
from symred.errors import ModelError, NoReductionError, NumericalError, warn
from symred.model.general import any_size
from symred.model.maps import DiscreteModel
from symred.numerics.comparison import Comparison, Pair
from symred.numerics.functions import Values, lambdify
from symred.numerics.integration import orbit
from symred.numerics.simulation import time_grid
from symred.numerics.validity import sample_times
from symred.progress import track
from symred.reduction.observation import number
from symred.reduction.result import Reduction
from symred.solvers.tolerances import FINEST

NOISE = 1e-9  # errors of a flow below this are the solver's
ROUNDING = 1e-12  # and of a map, rounding
FITTED = 4  # points
HALVINGS = 10


@dataclass(frozen=True, repr=False, eq=False)
class Convergence:
    """The `errors` at the `values` of eps, or of the number k of fast steps.

    `slope` is that of log error against log eps, or against k, and `expected` what the theory gives. It is
    NaN if the errors are all down to the solver, as when the reduction is exact.
    """

    reduction: Reduction
    parameter: str
    values: np.ndarray
    errors: np.ndarray
    slope: float
    expected: float
    geometric: bool  # whether the values count fast steps
    warnings: tuple[str, ...]

    @property
    def rate(self) -> float:
        """The factor by which the error falls with each further fast step, or each halving of eps."""
        return math.exp(self.slope) if self.geometric else 2**-self.slope

    @property
    def finding(self) -> str:
        if math.isnan(self.slope):
            return "No slope: the errors are no larger than the solver's own."
        if self.geometric:
            predicted = f"the fast map's second eigenvalue predicts {math.exp(self.expected):.4g}"
            return f"Each fast step multiplies the error by {self.rate:.4g}; {predicted}."
        return f"The slope in {self.parameter} is {self.slope:.2f}; the theory gives {self.expected:g}."

    def __repr__(self) -> str:
        rows = [
            f"{self.parameter:>10}  error",
            *(f"{v:10.4g}  {e:.3g}" for v, e in zip(self.values, self.errors, strict=True)),
        ]
        return "\n".join(rows + [self.finding] + [f"Warning: {message}" for message in self.warnings])


@bounds.shallow
@any_size()
def convergence(
    reduction: Reduction,
    values: Iterable[float] | None = None,
    *,
    until: float | None = None,
    params: Values = None,
    initial: Values = None,
    start: str = "given",
) -> Convergence:
    """Compare at several values of eps or, for a fast and a slow map, of `repeat`, and fit the slope of the error.

    Args:
        reduction: the result of `reduce`.
        values: of eps or of the fast steps. By default eps is halved until the slope is steady.
        until, params, initial, start: as for `compare`.

    Returns:
        The `values`, their `errors`, the fitted `slope`, and the one `expected` from the theory.

    Example:
        >>> import symred as sr
        >>> model = sr.parse("x' = -y; eps*y' = x - y; param eps = 0.01; init x = 1, y = 0")
        >>> round(sr.convergence(sr.reduce(model, 1), until=5).slope)
        2
    """
    if isinstance(reduction, Reduction) and reduction.is_exact:
        raise ModelError("The elimination of conservation laws is exact, so it has no error to converge.")
    stepped = isinstance(reduction, Reduction) and reduction.form.kind == "generation"
    given = None if values is None else list(dict.fromkeys(map(float, values)))
    if given is not None and (len(given) < 2 or min(given) <= 0):
        raise ModelError("A slope needs at least two different positive values.")
    if isinstance(reduction, Reduction) and not stepped and reduction.form.eps not in reduction.full.params:
        params = {reduction.form.eps: 0.05, **(params or {})}
    pair = Pair.of(reduction, params, initial, 1 if stepped else None, start)
    result = _in_steps(pair, given, until, start) if stepped else _in_eps(pair, given, until, start)
    for message in result.warnings:
        warn(message)
    return result


def _in_eps(pair: Pair, given: list[float] | None, until: float | None, start: str) -> Convergence:
    reduction, eps = pair.reduced.reduction, pair.full.model.eps
    assert reduction is not None and eps is not None
    noise = ROUNDING if pair.full.discrete else NOISE

    def run(value: float) -> Comparison:
        other = pair.with_params({eps: value})
        return other.compare(time_grid(other.reduced, until, None), start, FINEST)

    if given is None:
        runs = _ladder(run, pair.full.values[eps], noise)
    else:
        runs = {value: run(value) for value in track(given, "Convergence")}
    values, errors = np.array(list(runs)), _errors_in_eps(runs)
    slope = _slope(np.log(values), errors, noise)
    warnings = runs[min(runs)].warnings or _doubts(np.log(values), errors, noise, reduction.order + 1)
    return Convergence(reduction, eps.name, values, errors, slope, reduction.order + 1, False, warnings)


def _doubts(x: np.ndarray, errors: np.ndarray, noise: float, expected: float) -> tuple[str, ...]:
    """A warning if the points are far from a line, or if it is much flatter than the theory's."""
    seen = [i for i in np.argsort(x) if errors[i] > 100 * noise]
    slopes = np.diff(np.log(errors[seen])) / np.diff(x[seen]) / expected
    if len(slopes) < 2 or math.isinf(expected) or (np.ptp(slopes) < 1 and slopes.mean() > 0.5):
        return ()
    return (
        "The error does not fall steadily at the rate that the theory gives. The time scales may be too close at "
        "these values, or the orbit chaotic or spiky: try a shorter run.",
    )


def _errors(runs: Sequence[Comparison]) -> np.ndarray:
    """Each state's, over one span of time for all, since a span that shrinks with eps would bend the line."""
    layer = max(run.layer for run in runs)
    return np.array([list(run.errors_after(layer).values()) for run in runs])


def _errors_in_eps(runs: Mapping[float, Comparison]) -> np.ndarray:
    """A state that vanishes with eps is measured against its largest size in any run, or it would lose an order."""
    first = next(iter(runs.values()))
    states, leading = first.full.states, first.reduction.branch.compact.manifold
    sizes = np.array([[abs(run.full[x]).max() + 1e-300 for x in states] for run in runs.values()])
    powers = np.diff(np.log(sizes), axis=0) / np.diff(np.log(list(runs)))[:, None]
    vanishing = np.array([leading.get(x) == 0 for x in states]) | ((powers > 0.7) & (powers < 3.3)).all(axis=0)
    if scaling := first.reduction.form.scaling:  # the order of a rescaled state counts from its own size
        vanishing &= np.array([x not in scaling.sizes for x in states])
    return (_errors(list(runs.values())) * np.where(vanishing, sizes / sizes.max(axis=0), 1)).max(axis=1)


def _ladder(run: Callable[[float], Comparison], top: float, noise: float) -> dict[float, Comparison]:
    runs: dict[float, Comparison] = {}
    for value in track([top / 2**j for j in range(HALVINGS + 1)], "Convergence"):
        try:
            result = run(value)
        except NumericalError:
            if value <= top / 2**HALVINGS:
                raise
            continue  # eps is still too large for the reduced model to run
        stalled = runs and result.error < 100 * noise and result.error > 0.7 * list(runs.values())[-1].error
        if len(runs) >= 2 and (result.error < noise or stalled):
            break
        runs = dict([*runs.items(), (value, result)][-FITTED:])
        errors = _errors_in_eps(runs)
        if (
            len(runs) == FITTED
            and 0 < errors.max() < 0.1
            and np.ptp(np.diff(np.log2(np.maximum(errors, 1e-300)))) < 0.1
        ):
            break
    while 0 < sum(result.error > noise for result in runs.values()) < 3 and max(runs) <= min(0.25, 4 * top):
        runs = {2 * max(runs): run(2 * max(runs)), **runs}
    return runs


def _slope(x: np.ndarray, errors: np.ndarray, noise: float) -> float:
    seen = errors > noise
    return float(np.polyfit(x[seen], np.log(errors[seen]), 1)[0]) if seen.sum() >= 2 else math.nan


def _in_steps(pair: Pair, given: list[float] | None, until: float | None, start: str) -> Convergence:
    reduced, model = pair.reduced, pair.full.model
    assert reduced.reduction is not None and isinstance(model, DiscreteModel)
    times = time_grid(reduced, until, None)
    path = orbit(reduced, reduced.start, times[-1] - 1)
    eigenvalues = path.along(reduced.fast_eigenvalues, sample_times(path)).ravel()
    rate = float(abs(eigenvalues).max())
    if not rate < 1:
        worst = number(eigenvalues[abs(eigenvalues).argmax()])
        raise NoReductionError(f"The fast map does not settle along this orbit: it has the eigenvalue {worst}.")
    if given is None:  # steps of one parity, since a negative eigenvalue alternates
        decade = -math.log(10) / math.log(max(rate, 1e-3))
        given = [2.0 * math.ceil(2 * decade) + 2 * j * math.ceil(0.6 * decade) for j in range(6)]
    runs = [Pair(lambdify(model.with_repeat(k)), reduced).compare(times, start) for k in track(given, "Convergence")]
    values, errors = np.array(given), _errors(runs).max(axis=1)
    expected = math.log(rate) if rate else -math.inf
    return Convergence(
        reduced.reduction,
        "k",
        values,
        errors,
        _slope(values, errors, ROUNDING),
        expected,
        True,
        runs[-1].warnings or _doubts(values, errors, ROUNDING, expected),
    )
