"""Branches that the full model leaves late, because they are invariant in it, as I = 0 is in an epidemic.

The distance from such a branch is exp(1/eps times the integral of an eigenvalue). The change comes when that integral
has returned to 0.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from symred.algebra.expressions import symbols_in
from symred.algebra.graph import components
from symred.evaluation.routine import needed
from symred.numerics.integration import Orbit
from symred.numerics.validity import sample_times
from symred.solvers.spectra import attracts, eigenvalues_of, excess
from symred.solvers.tolerances import ROUNDING, SAME, TINY

Block = tuple[int, ...]  # of states that feed each other


class Departure(NamedTuple):
    time: float
    block: Block
    simple: bool  # whether one real eigenvalue leads the block all the way


class Delay:
    def __init__(self, run: Orbit, earlier: Delay | None) -> None:
        """`earlier` is that of the stretch of the run before this one."""
        self.run, self.system, self.earlier = run, run.system, earlier

    @cached_property
    def blocks(self) -> list[Block]:
        """Of the states that are constant on the branch, and whose whole rate is 0 while they are."""
        system, times = self.system, sample_times(self.run)[::20]
        assert system.reduction is not None
        compact, moving = system.reduction.branch.compact, {system.model.time, *system.description.unknowns}
        used = (
            symbols_in([value, *needed(compact.definitions, [value]).values()]) for value in compact.manifold.values()
        )
        still = np.array([moving.isdisjoint(symbols) for symbols in used])
        z, full = self.run.along(system.equilibrium, times), system.limit or system.full
        while still.any():
            near = z * np.where(still, 1, np.linspace(0.9, 0.99, len(z)))[:, None]
            change = full.rhs(times, near) - (near if system.discrete else 0)
            stays = (abs(change) <= 100 * ROUNDING * abs(near) / system.values.get(system.model.eps, 1)).all(axis=1)
            if stays[still].all():
                break
            still &= stays
        linked, places = abs(self._jacobians(times)).sum(axis=0), np.flatnonzero(still).tolist()
        return [tuple(sorted(block)) for block in components({i: [j for j in places if linked[i, j]] for i in places})]

    def _jacobians(self, times: np.ndarray) -> np.ndarray:
        states = self.run.along(self.system.equilibrium, times)
        return np.moveaxis(self.system.description.layer.jacobian(states, self.system.values, times), -1, 0)

    def _eigenvalues(self, block: Block, times: np.ndarray) -> np.ndarray:
        return eigenvalues_of(self._jacobians(times)[:, block][:, :, block])

    def excused(self, times: np.ndarray) -> np.ndarray:
        """How many of the blocks' eigenvalues do not attract."""
        spectra = (self._eigenvalues(block, times)[None] for block in self.blocks)
        return sum(((~attracts(values, self.system.discrete)).sum(axis=0) for values in spectra), np.zeros(len(times)))

    def integral(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times, the integral of the block's leading eigenvalue up to each, and that eigenvalue's rate."""
        system, times = self.system, np.union1d(sample_times(self.run), self.run.times[-1:])
        distance = excess(self._eigenvalues(block, times), system.discrete).max(axis=0)
        rate = np.log(np.maximum(1 + distance, TINY)) if system.discrete else distance
        pieces = np.diff(times) * (rate[:-1] if system.discrete else (rate[1:] + rate[:-1]) / 2)
        return times, self._carried(block) + np.append(0, np.cumsum(pieces)), rate

    def _carried(self, block: Block) -> float:
        if self.earlier is not None:
            return float(self.earlier.integral(block)[1][-1]) if block in self.earlier.blocks else 0.0
        level = self.run.along(self.system.equilibrium, np.array(self.run.times[:1]))[block, 0]
        start = [self.system.values.get(self.system.states[i]) for i in block]
        return -np.inf if start == level.tolist() else 0.0  # what starts on the branch never leaves it

    def is_fed(self, block: Block) -> bool:
        """By an input in fast time. Its tail may fade more slowly than the block would, and so shorten the delay."""
        system, limit = self.system, self.system.limit
        if limit is None:
            return False
        times = system.values[system.model.eps] * np.geomspace(0.1, 10, 9)
        state = self.run.along(system.equilibrium, np.array(self.run.times[:1]))
        return bool((system.full.rhs(times, state) != limit.rhs(times, state))[list(block)].any())

    def is_pending(self) -> bool:
        """Whether the run ends while a departure is building up."""
        return any(np.isfinite(total[-1]) and rate[-1] > 0 for _, total, rate in map(self.integral, self.blocks))

    def departure(self) -> Departure | None:
        found = []
        for block in self.blocks:
            times, total, rate = self.integral(block)
            if len(back := np.flatnonzero((total[1:] >= 0) & (rate[1:] > 0))):
                k = back[0] + 1
                time = times[k] if self.system.discrete else np.interp(0, total[k - 1 : k + 1], times[k - 1 : k + 1])
                distances = np.sort(excess(self._eigenvalues(block, times[: k + 1]), self.system.discrete), axis=0)
                simple = len(block) == 1 or (distances[-1] - distances[-2] > SAME * abs(distances).max()).all()
                found.append(Departure(float(time), block, bool(simple)))
        return min(found, default=None)
