"""The full model's trajectory, with the rates and their gradients along it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from symred.algebra.expressions import symbols_in
from symred.errors import NumericalError
from symred.model.flow import Model
from symred.model.values import Binding, Function
from symred.numerics.functions import lambdify
from symred.numerics.integration import orbit
from symred.numerics.simulation import time_grid
from symred.numerics.validity import why_it_ends
from symred.solvers.tolerances import NEGLIGIBLE, TINY

RTOL = 1e-8  # a fast rate is a small difference of large terms
EVEN = 60  # samples at even times
STEPS = 60, 400  # the fewest and the most samples that follow the solver's steps, and so the layer and any spikes
STRIDE = 8  # of the solver's steps to a sample
ENTRIES = 640_000  # in the Jacobians of those samples, so that a model of over 40 states gets fewer than the most


class Reference:
    """Arrays have `times` along the first axis, and states are in units of their largest size.

    The outputs are the rates of the states, and then those of the reactions.
    """

    def __init__(self, model: Model, variables: Sequence[sp.Symbol], laws: Sequence[sp.Expr]) -> None:
        self.model, self.size = model, len(model.states)
        numeric = lambdify(model)
        self.until = float(time_grid(numeric, None, None)[-1])
        run = orbit(numeric, numeric.start, self.until, RTOL)
        if run.failure:
            raise NumericalError(f"The full model stops early. {why_it_ends(run)} Lower until.")
        count = np.clip(min(len(run.times) // STRIDE, ENTRIES // self.size**2), *STEPS)
        steps = np.linspace(0, len(run.times) - 1, count).astype(int)
        self.times = np.union1d(np.array(run.times)[steps[:-1]], np.linspace(0, self.until, EVEN + 1))
        points = run(self.times)
        self.scale = _sizes(points)
        self.course = points.T / self.scale
        rates = [*model.equations.values(), *(reaction.rate for reaction in model.reactions)]
        outputs, watched, totals = (self._function(numeric, formulas) for formulas in (rates, variables, laws))
        self.outputs, self.gradients = np.nan_to_num(outputs(self.times, points)).T, self._gradients(outputs, points)
        self.jacobians = self.gradients[:, : self.size] / self.scale[:, None]
        # From a difference in the states to the relative one in each variable that matters, and in each law.
        self.watched = self._gradients(watched, points) / _sizes(watched(self.times, points))[:, None]
        weights = totals.jacobian(0.0, points[:, 0]) * self.scale
        self.laws = weights / _sizes(abs(weights) @ abs(self.course.T))[:, None]
        self.stoichiometry = self._stoichiometry(numeric, points[:, 0])
        self._nearby = self._around(outputs, points)

    def _function(self, binding: Binding, formulas: Sequence[sp.Expr]) -> Function:
        return binding.formulas(self.model.definitions, formulas, self.model.states)

    def _gradients(self, function: Function, points: np.ndarray) -> np.ndarray:
        gradients = np.nan_to_num(function.jacobian(self.times, points), posinf=0.0, neginf=0.0)
        return np.moveaxis(gradients, -1, 0) * self.scale

    def _stoichiometry(self, binding: Binding, start: np.ndarray) -> np.ndarray:
        """With zeros for a reaction whose numbers vary, so that it is never proposed."""
        model, place = self.model, {x: i for i, x in enumerate(self.model.states)}
        entries = {(place[x], j): n for j, r in enumerate(model.reactions) for x, n in r.changes.items()}
        matrix = np.zeros((self.size, len(model.reactions)))
        for position, number in zip(entries, self._function(binding, list(entries.values()))(0.0, start), strict=True):
            matrix[position] = number
        for j, reaction in enumerate(model.reactions):
            if symbols_in(map(model.written_out, reaction.changes.values())) & {model.time, *place}:
                matrix[:, j] = 0
        return matrix

    def _around(self, outputs: Function, points: np.ndarray) -> np.ndarray:
        """The outputs at random states near the trajectory, where only their identities tie them."""
        near = points[:, :: len(self.times) // 8, None] + np.zeros(self.size // 4 + 2)
        near = near + 0.1 * self.scale[:, None, None] * np.random.default_rng(0).random(near.shape)
        return np.nan_to_num(outputs(np.linspace(0, self.until, near[0].size), near.reshape(self.size, -1)))

    def directions(self, selector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal bases of the directions in which these sums of outputs move the state, and of the others."""
        samples = selector @ self._nearby
        rows = abs(samples).max(axis=1, keepdims=True) + TINY
        basis, values, _ = np.linalg.svd(samples / rows, full_matrices=False)
        rank = int((values > 1e-11 * values[0]).sum())
        whole = np.linalg.qr(basis[:, :rank] * rows / self.scale[:, None], mode="complete")[0]
        return whole[:, :rank], whole[:, rank:]

    def time_scales(self) -> tuple[float, ...]:
        """1/|eigenvalue| of the Jacobian half way through the run, the shortest first, without conserved totals."""
        middle = int(np.argmin(abs(self.times - self.until / 2)))
        basis, _ = self.directions(np.eye(self.size, self.outputs.shape[1]))
        rates = np.sort(abs(np.linalg.eigvals(basis.T @ self.jacobians[middle] @ basis)))[::-1]
        return tuple(float(1 / rate) for rate in rates if rate > 1e-13 * rates[0])


def _sizes(courses: np.ndarray) -> np.ndarray:
    """Of each row. One that stays at 0 has none of its own, and takes a typical one."""
    sizes = abs(courses).max(axis=1, initial=0.0)
    own = sizes > NEGLIGIBLE**2 * sizes.max(initial=0.0)
    return np.where(own, np.maximum(sizes, 1e-12 * sizes.max(initial=0.0)), np.median(sizes[own]) if own.any() else 1.0)
