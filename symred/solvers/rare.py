"""Species that become rare and return, and frequencies that come as close to 1.

A solver loses a state that falls below its absolute tolerance. That matters only if nothing else feeds the state and
it can grow again. A run in which that happens is repeated in logarithms, which follow it down to any size.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from symred.model.values import Function
from symred.solvers.problem import Piece, Problem, Settings, Solution, absolute_tolerance, sizes
from symred.solvers.roots import Anchor, Follower
from symred.solvers.tolerances import NEGLIGIBLE, RARE, ROUNDING, TRACE

SAMPLES = 200
FLOOR = np.log(1e-250)  # below this the rates are linear in a rare group, and are scaled and not evaluated
LAST_DIGITS, HALF_THE_DIGITS = 2.0**-48, 2.0**-26  # how near a ceiling a rate is evaluated


def may_grow(function: Function, times: np.ndarray, u: np.ndarray, group: np.ndarray) -> np.ndarray:
    """At each point, whether a small amount of the `group`, a mask like u, could grow. Column sums bound its growth."""
    entries, (rows, columns) = function.entries(times, u), function.places
    within = columns < len(group)
    entries, rows, columns = entries[within], rows[within], columns[within]
    weights = np.where((entries.T < 0) & (rows != columns), -entries.T, entries.T).T * (group[rows] & group[columns])
    sums, scales = np.zeros((2, len(group), *entries.shape[1:]))
    np.add.at(sums, columns, np.nan_to_num(weights))
    np.add.at(scales, columns, abs(np.nan_to_num(weights)))
    return (sums > 100 * ROUNDING * scales).any(axis=0)


def is_rare(y: np.ndarray, start: np.ndarray) -> np.ndarray:
    """`y` has times along its second axis."""
    return abs(y) < (RARE * TRACE * sizes(start))[:, None]


def _returning(function: Function, times: np.ndarray, u: np.ndarray, near: np.ndarray, edge: float) -> list[np.ndarray]:
    """The groups of states that come `near` an edge, would stay on it for a time, and can leave it again."""
    from scipy.sparse import coo_array, csgraph

    size = len(near)
    closed = near.any(axis=1) & (u[:size] != edge).any(axis=1)
    while closed.any():
        face = u.copy()
        face[:size][closed] = edge
        inputs = function(times, face)
        idle = abs(inputs) <= ROUNDING * edge * abs(function(times, face * 0.9))
        pulsed = (idle & near).any(axis=1) & (inputs >= 0).all(axis=1) & (u[:size, 0] > 0) & (edge == 0)
        fed = ~(idle.all(axis=1) | pulsed)
        if not (closed & fed).any():
            break
        closed &= ~fed
    if not closed.any():
        return []
    entries, (rows, columns) = function.entries(times, face), function.places
    linked = entries.any(axis=1) & closed[rows] & np.append(closed, np.zeros(len(u) - size, dtype=bool))[columns]
    graph = coo_array((np.ones(linked.sum()), (rows[linked], columns[linked])), shape=(size, size))
    labels, groups = csgraph.connected_components(graph, connection="strong")[1], []
    pulses = np.flatnonzero(closed & ~idle.all(axis=1))
    brought = np.isfinite(csgraph.dijkstra(graph.T, indices=pulses, min_only=True)) if len(pulses) else ~closed
    for members in (labels == label for label in np.unique(labels[closed])):
        rare = near[members].all(axis=0)
        if rare.any() and (u[:size, 0][members] != edge).any():
            came_back = not rare[rare.argmax() :].all() and not brought[members].any()
            if came_back or may_grow(function, times[rare], u[:, rare], members[:, None]).any():
                groups.append(np.flatnonzero(members))
    return groups


@dataclass(frozen=True)
class Logarithms:
    """Each group becomes a direction and the logarithm of its length, which is appended. Under a ceiling K, x becomes
    log(x/(K - x)). The solver gets the asinh of each logarithm, or its steps would be too long to see a return coming.
    """

    plain: Problem
    groups: list[np.ndarray]
    ceilings: dict[int, tuple[float, float]]  # K, and the largest logarithm at which the rate is evaluated
    unit: float  # of the lengths

    @staticmethod
    def needed(problem: Problem, solution: Solution) -> Logarithms | None:
        function, start, count = problem.function, solution.points[0], len(solution.times)
        if function is None or not len(start):
            return None
        picked = np.linspace(0, count - 1, min(count, SAMPLES)).astype(int)
        picked = np.union1d(picked, np.minimum(np.searchsorted(solution.times, problem.switches[:SAMPLES]), count - 1))
        times, u = np.array(solution.times)[picked], np.array([solution.with_roots(i) for i in picked]).T
        y, ceilings = u[: len(start)], {}
        for level, near in _approached(function, times, u, len(start)):
            for i, *others in _returning(function, times, u, near, level):
                if not others:
                    ceilings[i] = level, _last_logit(function, times[near[i]], u[:, near[i]], i, level)
        rare = is_rare(y, start)
        groups = [group for group in _returning(function, times, u, rare, 0.0) if ceilings.keys().isdisjoint(group)]
        trusted = 1 + min((rare[group, 1:].all(axis=0).argmax() for group in groups), default=0)
        return Logarithms(problem, groups, ceilings, abs(y[:, :trusted]).max()) if groups or ceilings else None

    def encode(self, y: np.ndarray) -> np.ndarray:
        lengths = np.array([abs(y[group]).max() for group in self.groups])
        w = np.append(y, np.arcsinh(np.log(lengths / self.unit)))
        for group, length in zip(self.groups, lengths, strict=True):
            w[group] /= length
        for i, (level, _) in self.ceilings.items():
            w[i] = np.arcsinh(np.log(y[i] / (level - y[i])))
        return w

    def decode(self, w: np.ndarray, bounded: bool = False) -> np.ndarray:
        y = w[: len(w) - len(self.groups)].copy()
        for group, logarithm in zip(self.groups, np.sinh(w[len(y) :]), strict=True):
            y[group] *= self.unit * np.exp(max(logarithm, FLOOR - np.log(self.unit)) if bounded else logarithm)
        for i, (level, last) in self.ceilings.items():
            y[i] = level / (1 + np.exp(-(min(max(np.sinh(w[i]), FLOOR), last) if bounded else np.sinh(w[i]))))
        return y

    def _rates(self, t: float, w: np.ndarray) -> np.ndarray:
        y = self.decode(w, bounded=True)
        rates = np.append(self.plain.rates(t, y), w[len(y) :])
        for k, group in enumerate(self.groups, len(y)):
            direction, change = w[group], rates[group] / np.exp(max(np.sinh(w[k]) + np.log(self.unit), FLOOR))
            change /= max(1.0, NEGLIGIBLE * t * change.max() / np.cosh(w[k]))  # an input would lift it in no time
            growth = direction @ change / (direction @ direction)
            rates[k], rates[group] = growth / np.cosh(w[k]), change - growth * direction if len(group) > 1 else 0.0
        for i, (level, _) in self.ceilings.items():
            rates[i] *= level / (y[i] * (level - y[i]) * np.cosh(w[i]))
        return rates

    def problem(self) -> Problem:
        follower = self.plain.follower and cast(Follower, _Decoding(self.plain.follower, self.decode))
        return Problem(self._rates, None, self.plain.switches, follower=follower)

    def settings(self, start: np.ndarray, plain: Settings) -> Settings:
        atol = absolute_tolerance(start, plain.rtol) if plain.atol is None else plain.atol + np.zeros(len(start))
        rtol = max(plain.rtol / 100, 10 * ROUNDING)  # an error in a logarithm of -500 counts 500 times
        for group in self.groups:
            atol[group] = TRACE * plain.rtol
        atol[list(self.ceilings)] = rtol
        stop = plain.stop
        decoded = stop and (lambda t, w, piece: stop(t, self.decode(w), self._piece(piece)))
        return plain._replace(rtol=rtol, atol=np.append(atol, [rtol] * len(self.groups)), stop=decoded)

    def _piece(self, piece: Piece) -> Piece:
        return lambda times: self.decode(piece(times))

    def solution(self, coded: Solution, start: np.ndarray) -> Solution:
        failure = coded.failure and coded.failure._replace(which=coded.failure.which[: len(start)])
        points = [start, *self.decode(np.array(coded.points).T).T[1:]]
        return replace(
            coded, points=points, pieces=list(map(self._piece, coded.pieces)), failure=failure, in_logarithms=True
        )


def _approached(function: Function, times: np.ndarray, u: np.ndarray, size: int) -> Iterator[tuple[float, np.ndarray]]:
    """Each level that may be a ceiling, and where the states that start below it are near it.

    One at a time, since a model of many patches has as many levels as states.
    """
    y, levels = u[:size], np.unique([1.0, *(value for value in function.values if value > 0)])
    first, highest = y[:, 0], np.fmax.reduce(y, axis=1)
    for level in levels[(first.min() < levels) & (highest.max() / levels - 1 > -RARE)]:
        near = (abs(y / level - 1) < RARE) & ((first > 0) & (first < level))[:, None]
        if (states := near.any(axis=1)).any() and _may_stay(function, times[0], u[:, 0], np.flatnonzero(states), level):
            yield level, near


def _may_stay(function: Function, time: float, u: np.ndarray, states: np.ndarray, level: float) -> bool:
    """Most levels are only passed through. One point shows that, at a small part of the cost of all of them."""
    face = u.copy()
    face[states] = level
    moving = abs(function(time, face)) > NEGLIGIBLE * level * abs(function(time, face * 0.9))
    return not moving[states].all()


def _last_logit(function: Function, times: np.ndarray, u: np.ndarray, i: int, level: float) -> float:
    """A rate that has K - x as a factor keeps its digits up to the ceiling. One that is multiplied out does not."""
    ratios = []
    for gap in (LAST_DIGITS, HALF_THE_DIGITS):
        u[i] = level * (1 - gap)
        ratios.append(function(times, u)[i] / (level - u[i]))
    exact = abs(ratios[0] - ratios[1]).max() <= 1e-6 * abs(ratios[1]).max()
    return -np.log(LAST_DIGITS if exact else HALF_THE_DIGITS)


@dataclass
class _Decoding:
    """A follower for points in logarithms."""

    follower: Follower
    decode: Callable[[np.ndarray], np.ndarray]

    def __call__(self, t: float, w: np.ndarray) -> np.ndarray:
        return self.follower(t, self.decode(w))

    @property
    def anchor(self) -> Anchor:
        return self.follower.anchor

    @anchor.setter
    def anchor(self, anchor: Anchor) -> None:
        self.follower.anchor = anchor
