"""The error of a reduction, estimated without deriving it, to first order about the full model's trajectory.

The fast part moves the state along a basis B and conserves the totals W. The reduced model sets the fast rates `phi`
to 0, so its difference e from the full one obeys the linear equations `phi + Dphi*e = 0` and `W*e' = W*J*e`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from symred.analysis.suggest.marking import Marking
from symred.analysis.suggest.reference import Reference
from symred.numerics.simulation import POINTS
from symred.numerics.start import ABOVE
from symred.reduction.fast.global_variables import conserved_sets, tied_species

LAYER = 0.2  # the part of the horizon that an initial layer may take
DECAYED = 6.0  # e-foldings, after which it is over
SCARCE = 0.2  # of the tolerance: the share of a conserved total that fast species may hold without being counted in it
IMPLICIT = 0.6  # the weight of an interval's end. Above a half, so that the stiff modes that are left do not ring
SPECTRA = 4  # samples to one at which the fast eigenvalues are worked out


class Estimate(NamedTuple):
    marking: Marking
    removed: int  # dimensions
    error: float = np.inf  # infinite if what is marked does not relax quickly
    strain: float = np.inf  # the norm of all errors, which also tells apart proposals that share their largest
    dosed: bool = False  # whether it counts on a corrected start, which may fall short


class Estimator:
    def __init__(self, reference: Reference, tolerance: float) -> None:
        self.reference, self.tolerance, self.laws = reference, tolerance, conserved_sets(reference.model)
        self.known: dict[Marking, Estimate] = {}

    def __call__(self, marking: Marking) -> Estimate:
        if marking not in self.known:
            with np.errstate(all="ignore"):
                self.known[marking] = self._estimate(marking)
        return self.known[marking]

    def _species(self, marking: Marking) -> list[int]:
        states = self.reference.model.states
        return [*marking.species, *map(states.index, tied_species(self.laws, {states[i] for i in marking.species}))]

    def _selector(self, marking: Marking) -> np.ndarray:
        """From the outputs to the fast part of the rates, just as `reduce` reads the marked model."""
        numbers, size = self.reference.stoichiometry, self.reference.size
        species, reactions = self._species(marking), list(marking.reactions)
        matrix = np.zeros((size, size + numbers.shape[1]))
        for i, j in marking.totals:
            matrix[:, size:] += np.outer(numbers[:, j] / numbers[i, j], numbers[i])
        matrix[:, size:][:, reactions] = numbers[:, reactions]
        matrix[species] = 0
        matrix[species, species] = 1
        return matrix

    def _estimate(self, marking: Marking) -> Estimate:
        reference, selector = self.reference, self._selector(marking)
        basis, others = reference.directions(selector)
        removed, used = basis.shape[1], np.flatnonzero(selector.any(axis=0))
        along = (basis.T / reference.scale) @ selector[:, used]
        rates, slopes = reference.outputs[:, used] @ along.T, along @ reference.gradients[:, used]
        if not removed or (folds := self._folds(slopes[::SPECTRA] @ basis)) is None:
            return Estimate(marking, removed)
        # Early in the layer the full state is far from the manifold, so its gradients are not those of the reduced one.
        near = np.maximum(np.arange(len(folds)), np.searchsorted(folds, DECAYED / 2))
        equations = reference.times, others.T, reference.jacobians[near], slopes[near], rates
        estimate = Estimate(marking, removed, *self._errors(gaps := _differences(*equations, 0), folds))
        start = reference.course[0]
        if (
            estimate.error > self.tolerance
            and (start > ABOVE * np.maximum(start + gaps[0], 0))[self._species(marking)].any()
        ):
            # A fast species hands on a dose, so the reduced run starts where it meets the full one after the layer.
            gaps = _differences(*equations, int(np.searchsorted(folds, DECAYED)))
            return Estimate(marking, removed, *self._errors(gaps, folds), dosed=True)
        return estimate

    def _folds(self, jacobians: np.ndarray) -> np.ndarray | None:
        """The e-foldings of the slowest fast mode by each time. None if they are too few, or if it later repels."""
        times = self.reference.times
        decay = np.interp(times, times[::SPECTRA], -np.linalg.eigvals(jacobians).real.max(axis=-1))
        folds = cumulative_trapezoid(np.maximum(decay, 0), times, initial=0)
        quick = np.interp(LAYER * times[-1], times, folds) >= DECAYED / 2
        return folds if quick and (decay[folds >= 1] > 0).all() else None

    def _errors(self, gaps: np.ndarray, folds: np.ndarray) -> tuple[float, float]:
        """The largest and the norm, over the variables and the laws, after the layer as `compare` would find it."""
        reference = self.reference
        largest = abs(gaps).max(axis=1)
        to_come = np.maximum.accumulate(largest[::-1])[::-1]
        over = (folds >= np.log(100 * largest[0] / to_come)) | (reference.times >= LAYER * reference.until)
        later = slice(int(np.argmax(over & (over[0] | (reference.times >= reference.until / POINTS)))), None)
        watched = (reference.watched[later] @ gaps[later, :, None])[..., 0]
        errors = abs(np.hstack([watched, gaps[later] @ reference.laws.T / SCARCE])).max(axis=0)
        return (float(errors.max()), float(np.linalg.norm(errors))) if np.isfinite(errors).all() else (np.inf, np.inf)


def _differences(
    times: np.ndarray, totals: np.ndarray, jacobians: np.ndarray, slopes: np.ndarray, rates: np.ndarray, meeting: int
) -> np.ndarray:
    """The difference e at the samples. Its totals are 0 up to the sample `meeting`."""
    lengths, drift, slow = np.diff(times, prepend=0.0)[:, None, None], totals @ jacobians, len(totals)
    lengths[: meeting + 1] = 0
    try:
        inverses = np.linalg.inv(np.concatenate([totals - IMPLICIT * lengths * drift, slopes], axis=1))
    except np.linalg.LinAlgError:
        return np.full(jacobians.shape[:2], np.nan)
    gaps = -(inverses[:, :, slow:] @ rates[:, :, None])[..., 0]
    carried = inverses[1:, :, :slow] @ (totals + (1 - IMPLICIT) * lengths[1:] * drift[:-1])
    for n, matrix in enumerate(carried):
        gaps[n + 1] += matrix @ gaps[n]
    return gaps
