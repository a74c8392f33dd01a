"""Branches that the full model leaves late, because they are invariant in it, as I = 0 is in an epidemic.

The distance from such a branch is exp(height/eps), where the height is the integral of an eigenvalue. It is lifted to 0
by an input, and to the height of any state that feeds it. The change comes when the height has returned to 0.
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
from symred.solvers.tolerances import HUGE, INSTANT, ROUNDING, SAME, TINY

Block = tuple[int, ...]  # of states that feed each other
NEVER = -HUGE  # the height of what lies on the branch


class Departure(NamedTuple):
    time: float
    block: Block
    simple: bool  # whether one real eigenvalue leads the block all the way


class Delay:
    """Arrays have the blocks or the states along their first axis, and `times` along their last."""

    def __init__(self, run: Orbit, earlier: Delay | None) -> None:
        """`earlier` is that of the stretch of the run before this one."""
        self.run, self.system, self.earlier = run, run.system, earlier
        self.full = self.system.limit or self.system.full

    @cached_property
    def times(self) -> np.ndarray:
        """With both sides of each switch in the full model, which the reduced one need not have."""
        own = self.run.times
        if self.system.discrete:
            return np.array(own) if self.full.repeat else sample_times(self.run)
        switches = self.full.description.switches.times(self.full, own[-1])
        sides = np.outer(switches, [1 - INSTANT, 1, 1 + INSTANT])
        return np.union1d(sample_times(self.run), sides[sides > own[0]])

    @cached_property
    def _states(self) -> np.ndarray:
        return self.run.along(self.system.equilibrium, self.times)

    @cached_property
    def _resting(self) -> np.ndarray:
        """Whether a state is constant on the branch, and its whole rate is 0 while it is. A slow step is left out."""
        system, full, z = self.system, self.full, self._states
        assert system.reduction is not None
        compact, moving = system.reduction.branch.compact, {system.model.time, *system.description.unknowns}
        used = (
            symbols_in([value, *needed(compact.definitions, [value]).values()]) for value in compact.manifold.values()
        )
        still = np.array([[moving.isdisjoint(symbols)] * len(self.times) for symbols in used])
        rule = full.bound(full.description.fast, of_states=True) if full.description.fast else full.rhs
        while still.any():
            # One that is fed lies a little off 0, and may feed others in turn.
            near = np.where(still, z, z * np.linspace(0.9, 0.99, len(z))[:, None] + SAME * (z == 0))
            change = rule(self.times, near) - (near if system.discrete else 0)
            stays = abs(change) <= 100 * ROUNDING * abs(near) / system.values.get(system.model.eps, 1)
            if stays[still].all():
                break
            still &= stays
        return still

    @cached_property
    def blocks(self) -> list[Block]:
        linked, places = abs(self._jacobians(self.times)).sum(axis=0), np.flatnonzero(self._resting.any(axis=1))
        graph = {i: [j for j in places.tolist() if linked[i, j]] for i in places.tolist()}
        return [tuple(sorted(block)) for block in components(graph)]

    def _jacobians(self, times: np.ndarray) -> np.ndarray:
        states = self.run.along(self.system.equilibrium, times)
        return np.moveaxis(self.system.description.layer.jacobian(states, self.system.values, times), -1, 0)

    def _spectra(self, times: np.ndarray) -> list[np.ndarray]:
        jacobians = self._jacobians(times)
        return [eigenvalues_of(jacobians[:, block][:, :, block]) for block in self.blocks]

    def excused(self, times: np.ndarray) -> np.ndarray:
        """How many eigenvalues that do not attract belong to blocks that have been drawn in."""
        below = self._heights[:, np.maximum(np.searchsorted(self.times, times) - 1, 0)] < 0
        below |= (times == self.times[0]) | bool(self.full.repeat)  # a stretch may begin just where branches meet
        counts = [(~attracts(values[None], self.system.discrete)).sum(axis=0) for values in self._spectra(times)]
        return (counts * below).sum(axis=0)

    @cached_property
    def _rates(self) -> np.ndarray:
        distance = np.array([excess(values, self.system.discrete).max(axis=0) for values in self._spectra(self.times)])
        return np.log(np.maximum(1 + distance, TINY)) if self.system.discrete else distance

    @cached_property
    def _heights(self) -> np.ndarray:
        """For a generation, as its fast steps begin."""
        rates, (fed, links) = self._rates, self._feeding()
        pieces = np.diff(self.times) * (rates[:, :-1] if self.system.discrete else (rates[:, 1:] + rates[:, :-1]) / 2)
        heights = [np.array([self._first_height(block) for block in self.blocks])]
        for k, piece in enumerate(pieces.T):
            height = (heights[-1] + piece + links[k]).max(axis=1)
            heights.append(np.maximum(height, np.where(fed[:, k], 0.0, NEVER)))
        return np.array(heights).T

    def _feeding(self) -> tuple[np.ndarray, np.ndarray]:
        """From each time to the next: which blocks have an input, and at what height each passes into each."""
        full, z, size = self.full, self._states, len(self.blocks)
        step = full.bound(full.description.rhs)
        members = np.array([np.isin(np.arange(len(z)), block) for block in self.blocks], dtype=float)
        weights = members @ np.moveaxis(np.nan_to_num(abs(step.jacobian(self.times, z)), posinf=1), -1, 0) @ members.T
        if not full.repeat:
            return members @ ~self._resting[:, 1:] > 0, np.where(weights[1:] + np.eye(size) > 0, 0.0, NEVER)
        fed = ~self._resting | (abs(step(self.times, z) - z) > 100 * ROUNDING * abs(z))
        return members @ fed > 0, np.where(weights > 0, np.log(weights + TINY) / full.repeat, NEVER)

    def _first_height(self, block: Block) -> float:
        if (earlier := self.earlier) is not None:
            if block not in earlier.blocks:
                return 0.0
            return float(np.interp(self.times[0], earlier.times, earlier._heights[earlier.blocks.index(block)]))
        start = [self.system.values.get(self.system.states[i]) for i in block]
        return NEVER if start == self._states[block, 0].tolist() and not self.is_fed(block) else 0.0

    def is_fed(self, block: Block) -> bool:
        """By an input in fast time. Its tail may fade more slowly than the block would, and so shorten the delay."""
        system, limit = self.system, self.system.limit
        if limit is None:
            return False
        times, state = system.values[system.model.eps] * np.geomspace(0.1, 10, 9), self._states[:, :1]
        return bool((system.full.rhs(times, state) != limit.rhs(times, state))[list(block)].any())

    def is_pending(self) -> bool:
        """Whether the run ends while a departure is building up."""
        return bool(((self._heights[:, -1] > NEVER / 2) & (self._rates[:, -1] > 0)).any())

    def departure(self) -> Departure | None:
        found, times, discrete = [], self.times, self.system.discrete
        reached = self._heights + self._rates * bool(self.full.repeat)
        for block, height, rate, spectrum in zip(self.blocks, reached, self._rates, self._spectra(times), strict=True):
            if len(back := np.flatnonzero((height[1:] >= 0) & (rate[1:] > 0))):
                k = back[0] + 1
                between = not discrete and height[k - 1] < 0
                time = np.interp(0, height[k - 1 : k + 1], times[k - 1 : k + 1]) if between else times[k]
                distances = np.sort(excess(spectrum[:, : k + 1], discrete), axis=0)
                simple = len(block) == 1 or (distances[-1] - distances[-2] > SAME * abs(distances).max()).all()
                found.append(Departure(float(time), block, bool(simple)))
        return min(found, default=None)
