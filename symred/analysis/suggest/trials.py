"""The error of a reduction, estimated without deriving it: what is marked fast is sped up, and the model is run."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.sparse import csr_array

from symred.algebra.expressions import symbols_in
from symred.errors import NumericalError
from symred.model.flow import Model
from symred.model.values import Binding
from symred.numerics.functions import lambdify
from symred.numerics.integration import orbit
from symred.numerics.simulation import time_grid
from symred.numerics.start import ABOVE
from symred.numerics.validity import why_it_ends
from symred.reduction.fast.global_variables import with_dependent_species
from symred.solvers.integration import integrate
from symred.solvers.problem import Piece, Problem, Settings, Solution, Stop

SPEED = 1e3  # the run then differs from the reduced one by a thousandth of the latter's error
LAYER = 0.2  # the part of the horizon that an initial layer may take
DECAYED = 6.0  # e-foldings, after which it is over
SAMPLES = 60


class Marking(NamedTuple):
    """What is fast, by position in the model."""

    species: frozenset[int] = frozenset()
    reactions: frozenset[int] = frozenset()

    def plus(self, other: Marking) -> Marking:
        return Marking(self.species | other.species, self.reactions | other.reactions)

    def applied(self, model: Model) -> Model:
        return model.with_fast(
            [model.states[i] for i in self.species], [model.reactions[j].name for j in self.reactions]
        )


class Trial(NamedTuple):
    marking: Marking
    removed: int  # dimensions
    error: float  # infinite if what is marked does not relax quickly; a lower bound if the run was cut short


class Reference:
    """The full model's trajectory. Rates and Jacobians at `times` are in units of each state's largest size."""

    def __init__(self, model: Model, tolerance: float) -> None:
        self.model, self.tolerance, self.size = model, tolerance, len(model.states)
        self.rtol = float(np.clip(1e-6 * tolerance, 1e-10, 1e-7))
        numeric = lambdify(model)
        self.grid = time_grid(numeric, None, None)
        self.orbit = orbit(numeric, numeric.start, self.grid[-1], self.rtol / 10)
        if self.orbit.failure:
            raise NumericalError(f"The full model stops early. {why_it_ends(self.orbit)} Lower until.")
        self.course = self.orbit(self.grid)
        sizes = abs(self.course).max(axis=1)
        self.scale = np.maximum(sizes, 1e-12 * sizes.max() or 1.0)
        horizon = self.grid[-1]
        early, late = np.geomspace(1e-9, 1 / SAMPLES, 15), np.linspace(0, 1, SAMPLES + 1)
        self.times = horizon * np.union1d(early[:-1], late)
        self._compile(numeric)
        self._switches = numeric.description.switches.times(numeric, horizon)
        points = self.orbit(self.times)
        self.outputs = np.nan_to_num(self._outputs(self.times, points)).T
        gradients = np.nan_to_num(self._outputs.jacobian(self.times, points), posinf=0.0, neginf=0.0)
        self.gradients = np.moveaxis(gradients, -1, 0) * self.scale
        near = points[:, :: len(self.times) // 8, None] + np.zeros(self.size // 4 + 2)
        near = (near + 0.1 * self.scale[:, None, None] * np.random.default_rng(0).random(near.shape)).reshape(
            self.size, -1
        )
        self._nearby = np.nan_to_num(self._outputs(np.linspace(0, horizon, near.shape[1]), near))
        self._closures: dict[frozenset[int], list[int]] = {}

    def _compile(self, binding: Binding) -> None:
        """The outputs are the rates of the states, and then those of the reactions."""
        model, place = self.model, {x: i for i, x in enumerate(self.model.states)}
        outputs = [*model.equations.values(), *(reaction.rate for reaction in model.reactions)]
        self._outputs = binding.formulas(model.definitions, outputs, model.states)
        entries = {(place[x], j): n for j, r in enumerate(model.reactions) for x, n in r.changes.items()}
        self.stoichiometry = np.zeros((self.size, len(model.reactions)))
        found = binding.formulas(model.definitions, entries.values(), model.states)(0.0, self.course[:, 0])
        for position, number in zip(entries, found, strict=True):
            self.stoichiometry[position] = number
        for j, reaction in enumerate(model.reactions):  # one whose stoichiometry varies is never proposed
            if symbols_in(map(model.written_out, reaction.changes.values())) & {model.time, *place}:
                self.stoichiometry[:, j] = 0

    @property
    def jacobians(self) -> np.ndarray:
        return self.gradients[:, : self.size] / self.scale[:, None]

    def selector(self, marking: Marking) -> np.ndarray:
        """From the outputs to the fast part of the rates, just as `reduce` reads the marking."""
        if marking.species not in self._closures:
            closed = with_dependent_species(Marking(marking.species).applied(self.model))[0]
            self._closures[marking.species] = [self.model.states.index(x) for x in closed.fast_species]
        species, reactions = self._closures[marking.species], sorted(marking.reactions)
        matrix = np.zeros((self.size, self.outputs.shape[1]))
        matrix[:, [self.size + j for j in reactions]] = self.stoichiometry[:, reactions]
        matrix[species] = 0
        matrix[species, species] = 1
        return matrix

    def directions(self, selector: np.ndarray) -> np.ndarray:
        """An orthonormal basis of the directions in which the fast part moves the scaled state."""
        samples = selector @ self._nearby
        rows = abs(samples).max(axis=1, keepdims=True) + 1e-300
        basis, values, _ = np.linalg.svd(samples / rows, full_matrices=False)
        rank = int((values > 1e-11 * values[0]).sum())
        return np.linalg.qr(basis[:, :rank] * rows / self.scale[:, None])[0]

    def _decay(self, selector: np.ndarray, basis: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """The slowest rate at which the fast part relaxes."""
        used = np.flatnonzero(selector.any(axis=0))
        restricted = (basis.T / self.scale) @ selector[:, used] @ gradients[..., used, :] @ basis
        return -np.linalg.eigvals(restricted).real.max(axis=-1)

    def layer(self, selector: np.ndarray, basis: np.ndarray) -> float:
        """When the fast part has relaxed. Infinite if that takes long, or if it later repels."""
        decay = self._decay(selector, basis, self.gradients)
        decayed = cumulative_trapezoid(decay, self.times, initial=0)
        over = np.flatnonzero(decayed >= DECAYED)
        if not len(over) or (decay[over[0] :] <= 0).any():
            return np.inf
        end = float(np.interp(DECAYED, decayed[over[0] - 1 : over[0] + 1], self.times[over[0] - 1 : over[0] + 1]))
        return end if end <= LAYER * self.grid[-1] else np.inf

    def trial(self, marking: Marking, beyond: int = 0) -> Trial | None:
        """None if it removes no more dimensions than `beyond`."""
        selector = self.selector(marking)
        basis = self.directions(selector)
        if basis.shape[1] <= beyond:
            return None
        start = self.layer(selector, basis)
        with np.errstate(all="ignore"):
            settled = self._settled(selector, basis, start) if start < np.inf else None
            if settled is None:
                return Trial(marking, basis.shape[1], np.inf)
            exchanged = np.count_nonzero(self.stoichiometry[:, sorted(marking.reactions)], 1)  # a total has their load
            species = [i for i in self._closures[marking.species] if not exchanged[i]]
            handed_on = (self.course[species, 0] > ABOVE * settled[species]).any()
            return Trial(marking, basis.shape[1], self._error(selector, start if handed_on else 0.0, start))

    def _sped_up(
        self, selector: np.ndarray, span: tuple[float, float], stop: Callable[[float, np.ndarray, Piece], bool]
    ) -> Solution:
        """The model with its fast part faster still, from the full state at the start of the span."""
        mix, outputs = np.eye(*selector.shape) + (SPEED - 1) * selector, self._outputs
        mix = csr_array(mix) if self.size > 30 else mix
        problem = Problem(
            lambda t, z: mix @ outputs(t, z),
            lambda t, z: mix @ np.nan_to_num(outputs.jacobian(t, z), posinf=0.0, neginf=0.0),
            self._switches,
        )
        steps = 3 * len(self.orbit.times) + 2000
        settings = Settings(self.rtol, 1e-3 * self.rtol * self.scale, steps, self.grid[-1] / 50, stop=stop)
        return integrate(problem, self.orbit(np.array(span[:1]))[:, 0], span, settings)

    def _settled(self, selector: np.ndarray, basis: np.ndarray, layer: float) -> np.ndarray | None:
        """The reduced model runs from t = 0, so the fast part must settle there too, before anything else has moved."""
        run = self._sped_up(selector, (0.0, 10 * layer / SPEED), lambda *_: False)
        if run.failure:
            return None
        jacobian = np.nan_to_num(self._outputs.jacobian(0.0, run.points[-1]), posinf=0.0, neginf=0.0)
        return run.points[-1] if self._decay(selector, basis, jacobian * self.scale) * layer > DECAYED / 10 else None

    def _error(self, selector: np.ndarray, start: float, layer: float) -> float:
        """After the layer, of a run from the full state at `start`. A sped-up species would not hand its load on."""
        error, done = 0.0, int(np.searchsorted(self.grid, 1.01 * layer, side="right"))

        def is_far_off(t: float, _: np.ndarray, piece: Piece) -> bool:
            nonlocal error, done
            if (reached := int(np.searchsorted(self.grid, t, side="right"))) > done:
                gaps = abs(piece(self.grid[done:reached]) - self.course[:, done:reached])
                error, done = max(error, float((gaps.T / self.scale).max())), reached
            return error > 3 * self.tolerance

        run = self._sped_up(selector, (start, self.grid[-1]), is_far_off)
        return np.inf if run.failure and run.failure.kind is not Stop.ASKED else error
