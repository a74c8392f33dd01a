"""The matrices of a linear map over time: their period, their product, and its long-run growth."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from symred.algebra.expressions import nodes
from symred.errors import ModelError, NumericalError
from symred.evaluation.environments import Environment
from symred.numerics.functions import NumericSystem
from symred.printing.names import listing
from symred.progress import track

LONGEST = 1000  # period that is looked for, in slow time
BATCHES = 30


class Cycle(NamedTuple):
    start: int  # a multiple of the period, from which the matrices repeat
    period: int


class Matrices:
    """The matrix of each step of a linear map. Steps are counted from 0."""

    def __init__(self, numeric: NumericSystem) -> None:
        d, self.numeric, self.size = numeric.description, numeric, len(numeric.variables)
        if d.roots:
            raise ModelError("The map has implicit unknowns, so it is not linear. Use sr.equilibria.")
        self._stages = [numeric.bound(routine) for routine in (d.fast, d.rhs) if routine]
        parts = [e for stage in self._stages for e in stage.routine.expressions]
        self.varies = any(d.model.time in stage.routine.inputs for stage in self._stages)
        self.random = any(isinstance(node, Environment) for node in nodes(parts))
        self._probe = np.random.default_rng(0).uniform(0.5, 1.5, self.size)
        self._check_linear()

    def time(self, steps: np.ndarray | int) -> np.ndarray:
        """The time of each step, rounded up so that 49 steps of 1/49 reach the next environment."""
        step = self.numeric.step
        return np.asarray(steps, dtype=float) * step * (1 if step == 1 else 1 + 5e-16)

    def _check_linear(self) -> None:
        t = self.time(np.arange(12) * max(round(1 / self.numeric.step), 1))
        y = np.random.default_rng(1).uniform(0.1, 1, (self.size, 12)) * np.logspace(-9, 13, 12)
        for stage in self._stages:
            jacobian = stage.jacobian(t, self._probe[:, None])
            self._check_finite(jacobian, t)
            gap = abs(stage(t, y) - np.einsum("ijk,jk->ik", jacobian, y))
            if (bent := ~(gap <= 1e-10 * np.einsum("ijk,jk->k", abs(jacobian), y)).all(axis=1)).any():
                names = listing(x for x, wrong in zip(self.numeric.variables, bent, strict=True) if wrong)
                raise ModelError(
                    f"The next value of {names} is not linear in the state, so the map has no one growth rate. Use "
                    "sr.equilibria for its fixed points, or sr.invasion for the growth of a rare species."
                )

    def _check_finite(self, jacobian: np.ndarray, t: np.ndarray) -> None:
        if (bad := ~np.isfinite(jacobian).all(axis=(0, 1))).any():
            raise NumericalError(f"A coefficient of the map is not a number at t = {t[bad][0]:g}. Check the values.")

    def over(self, start: int, count: int) -> Iterator[np.ndarray]:
        """Yield each step's matrix. Equal steps share one, so that the power of the fast matrix is taken once."""
        known: dict[bytes, np.ndarray] = {}
        chunk = max(1_000_000 // self.size**2, 1)
        for first in range(start, start + count, chunk):
            t = self.time(np.arange(first, min(first + chunk, start + count)))
            jacobians = [s.jacobian(t, self._probe[:, None]) for s in self._stages]
            self._check_finite(np.concatenate(jacobians), t)
            known = known if len(known) < 1000 else {}
            for stages in np.ascontiguousarray(np.moveaxis(np.array(jacobians), -1, 0)):
                if (key := stages.tobytes()) not in known:
                    power = np.linalg.matrix_power(stages[0], self.numeric.repeat) if len(stages) > 1 else None
                    known[key] = stages[-1].copy() if power is None else stages[-1] @ power
                yield known[key]

    def _images(self, start: int, count: int) -> np.ndarray:
        """Apply each step to one general vector, which tells the matrices apart at little cost."""
        t, y = self.time(start + np.arange(count)), self._probe[:, None]
        return np.concatenate([stage(t, y) for stage in self._stages]).T

    def cycle(self) -> Cycle | None:
        """Found from the numbers: the matrices repeat from some step on, and still do far later."""
        if not self.varies or self.random:
            return None if self.random else Cycle(0, 1)
        unit = max(round(1 / self.numeric.step), 1)
        longest = min(LONGEST * unit, max(30_000, 2 * unit))
        for start in (0, 10**4 * unit, 10**6 * unit, 10**9 * unit, 10**12):
            images = self._images(start, 2 * longest)
            scale = abs(images).max() * min(self.numeric.step, 1)
            close = min(1e-11 + 1e-14 * start, 1e-8) * scale + 1e-14 * abs(images).max()
            repeats = np.flatnonzero(abs(images[1 : longest + 1] - images[0]).max(axis=1) <= close) + 1
            periods = (
                p for p in repeats if abs(images[p : 2 * p + 9] - images[: p + 9][: 2 * longest - p]).max() <= close
            )
            period = next((int(p) for p in periods if abs(images[p:] - images[:-p]).max() <= close), 0)
            later = period and self._images(start + period * (max(10**6 * unit, 9 * start) // period), period)
            if period and abs(later - images[:period]).max() <= 1e-8 * scale + close:
                return Cycle(period * -(-start // period), period)
        return None


def product(matrices: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """Multiply, later ones on the left. Returns a matrix and the logarithm of a factor kept apart against overflow."""
    total, logarithm = matrices[0], 0.0
    for matrix in matrices[1:]:
        total = matrix @ total
        if not 1e-100 < (size := abs(total).max() or 1.0) < 1e100:
            total, logarithm = total / size, logarithm + math.log(size)
    return total, logarithm


class Dominant(NamedTuple):
    modulus: float
    right: np.ndarray | None  # adds up to 1
    left: np.ndarray | None  # its product with `right` is 1
    remark: str = ""


def dominant(matrix: np.ndarray) -> Dominant:
    values, left, right = scipy.linalg.eig(matrix, left=True)
    radius = float(abs(values).max())
    leading = np.flatnonzero(abs(values - radius) <= 1e-7 * radius)
    if radius <= 1e-14 * abs(matrix).max():
        return Dominant(0.0, None, None, "every population dies out in a finite time")
    if len(leading) != 1:
        cause = "repeated" if len(leading) else "negative or complex, and the rate is its modulus"
        return Dominant(radius, None, None, f"the dominant eigenvalue is {cause}, so there is no one stable structure")
    w, v = right[:, leading[0]].real, left[:, leading[0]].real
    w = w / (w.sum() if abs(w.sum()) > 1e-9 else abs(w).sum())
    rivals = (abs(values) >= radius * (1 - 1e-10)).sum() > 1
    remark = "other eigenvalues are as large in modulus, so the structure cycles and is stable only on average"
    return Dominant(radius, w + 0.0, v / (v @ w) + 0.0, remark if rivals else "")


def batch_growth(matrices: Matrices, count: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The mean logarithmic growth in each of BATCHES stretches after a run-in, and the first distinct matrices."""
    length = count // (BATCHES + 1)
    vector, logs = np.random.default_rng(0).uniform(0.5, 1.5, matrices.size), np.zeros(BATCHES + 1)
    seen: dict[int, np.ndarray] = {}
    steps = track(matrices.over(0, length * (BATCHES + 1)), "Multiplying", length * (BATCHES + 1))
    for n, matrix in enumerate(steps):
        vector = matrix @ vector
        if not (size := abs(vector).sum()):
            return np.full(BATCHES, -np.inf), list(seen.values())
        vector /= size
        logs[n // length] += math.log(size)
        if len(seen) <= 100:
            seen.setdefault(id(matrix), matrix)
    return logs[1:] / length, list(seen.values()) if len(seen) <= 100 else []


def standard_error(batches: np.ndarray) -> float:
    return float(batches.std(ddof=1) / math.sqrt(len(batches))) if np.isfinite(batches).all() else 0.0
