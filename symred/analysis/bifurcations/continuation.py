"""Pseudo-arclength continuation of equilibria in one parameter.

A point `x` is that of `Dynamics`, followed by the place in the interval, from 0 to 1. Lengths are relative to
each coordinate's own size, so that one step length serves all scales.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from symred.analysis.dynamics import Dynamics
from symred.solvers.newton import Rule, newton
from symred.solvers.spectra import margins, sides
from symred.solvers.tolerances import ROUNDING, TINY

LONGEST, SHORTEST = 0.1, 1e-7  # steps
PLACE = 0.25  # the length of the whole interval is its inverse
EDGE = 1e-12  # of the interval: places this close are one
MOST_STEPS = 1500
CORRECTOR = Rule(12, 1e-11, 1e-8, 0.9)
DOUBT = 10 * ROUNDING  # of the eigenvalues, relative to the largest


@dataclass(frozen=True)
class Node:
    x: np.ndarray
    tangent: np.ndarray  # of length 1, in the units of `Path.sizes`
    eigenvalues: np.ndarray
    margins: np.ndarray  # less the rounding error, so that a centre is not taken for a string of bifurcations
    stable: bool

    @property
    def unstable(self) -> int:
        return int((self.margins > 0).sum())


class Path:
    def __init__(self, dynamics: Dynamics, low: float, high: float) -> None:
        self.dynamics, self.low, self.high = dynamics, low, high
        self.logarithmic = low > 0 and high > 100 * low
        self.floor = dynamics.scale
        self.at = lru_cache(maxsize=8)(lambda place: dynamics.at(self.value(place)))

    def value(self, place: float) -> float:
        if self.logarithmic:
            return float(self.low * np.exp(place * np.log(self.high / self.low)))
        return float(self.low + place * (self.high - self.low))

    def place(self, value: float) -> float:
        if self.logarithmic:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    def sizes(self, x: np.ndarray) -> np.ndarray:
        return np.append(abs(x[:-1]) + self.floor, PLACE)

    def gap(self, x: np.ndarray, y: np.ndarray) -> float:
        return float(np.linalg.norm((x - y) / self.sizes(x)))

    def _linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual and its derivative in the scaled x, with rows of about length 1."""
        u, here = x[:-1], self.at(x[-1])
        residual, shift = here.residual(u), 1e-7 if x[-1] < 0.5 else -1e-7
        drift = (self.at(x[-1] + shift).residual(u) - residual) / shift
        jacobian = np.column_stack([here.residual_jacobian(u), drift]) * self.sizes(x)
        rows = abs(jacobian).max(axis=1)
        rows[rows == 0] = 1
        return residual / rows, jacobian / rows[:, None]

    def kernel(self, x: np.ndarray) -> np.ndarray:
        """The plane of the two curves at a branch point. A whole row may vanish there, so it is scaled as close by."""
        near, jacobian = x + 0.05 * self.sizes(x), []
        for u in (x[:-1], near[:-1]):
            drift = (self.at(x[-1] + 1e-6).residual(u) - self.at(x[-1] - 1e-6).residual(u)) / 2e-6
            jacobian.append(np.column_stack([self.at(x[-1]).residual_jacobian(u), drift]) * self.sizes(x))
        rows = abs(np.nan_to_num(np.hstack(jacobian))).max(axis=1, keepdims=True) + TINY
        return np.linalg.svd(np.nan_to_num(jacobian[0]) / rows)[2][-2:]

    def corrected(self, guess: np.ndarray, normal: np.ndarray, heading: np.ndarray | None = None) -> Node | None:
        """The equilibrium in the plane through `guess` across `normal`. A variable that is 0 and stays so is held."""
        tangent = np.zeros(len(guess))

        def step(x: np.ndarray, _: object) -> tuple[np.ndarray, float]:
            residual, jacobian = self._linearised(x)
            free = np.append((x[:-1] != 0) | (residual != 0), True)
            while (fed := ~free[:-1] & jacobian[:, free].any(axis=1)).any():
                free[:-1] |= fed
            matrix = np.vstack([jacobian[free[:-1]], normal])[:, free]
            right = np.column_stack([np.append(residual[free[:-1]], 0.0), np.eye(len(matrix))[-1]])
            change, tangent[:] = np.zeros(len(x)), 0.0
            change[free], tangent[free] = np.linalg.solve(matrix, right).T
            length = abs(change).max()
            return x - change * self.sizes(x), length if length <= 0.5 and np.isfinite(jacobian).all() else np.nan

        try:
            x, converged = newton(step, guess, CORRECTOR)
        except np.linalg.LinAlgError:
            return None
        forwards = tangent @ (normal if heading is None else heading) > 0
        return self._node(x, tangent if forwards else -tangent) if converged else None

    def _node(self, x: np.ndarray, tangent: np.ndarray) -> Node | None:
        values, discrete = self.at(x[-1]).eigenvalues(x[:-1]), self.dynamics.discrete
        if not np.isfinite(values).all():
            return None
        doubt = DOUBT * abs(values).max(initial=0.0)
        stable = bool((sides(values, discrete, doubt) < 0).all())
        return Node(x, tangent / np.linalg.norm(tangent), values, margins(values, discrete) - doubt, stable)

    def is_inside(self, node: Node) -> bool:
        here, u = self.at(node.x[-1]), node.x[:-1]
        return bool(-EDGE <= node.x[-1] <= 1 + EDGE and here.is_feasible(u)) and not here.is_off_branch(u)

    def between(self, a: Node, b: Node, share: float) -> Node | None:
        chord = (b.x - a.x) / self.sizes(a.x)
        found = self.corrected(a.x + share * (b.x - a.x), chord / np.linalg.norm(chord))
        return found if found and self.gap(found.x, a.x + share * (b.x - a.x)) <= 0.2 * self.gap(a.x, b.x) else None

    def bracket(self, a: Node, b: Node, measure: Callable[[Node], float]) -> tuple[Node, Node]:
        """Close in on where `measure` turns positive or stops being so, by false position and bisection in turn."""
        left, right = measure(a), measure(b)
        for count in range(90):
            if self.gap(a.x, b.x) < 1e-10:
                break
            share = left / (left - right)
            share = np.clip(share + (0.01 if share < 0.5 else -0.01), 0.01, 0.99) if count % 3 < 2 else 0.5
            middle = self.between(a, b, share) or self.between(a, b, 0.37)
            if middle is None:  # at a branch point the equations are singular
                break
            if ((value := measure(middle)) > 0) == (left > 0):
                a, left = middle, value
            else:
                b, right = middle, value
        return a, b

    def follow(self, first: Node) -> tuple[list[Node], bool]:
        """The nodes up to the edge of the interval or of what is feasible, and whether it had to stop short.

        The last node lies just outside if the curve leaves the feasible region, as it does at a transcritical point.
        """
        nodes, step = [first], LONGEST / 8
        while len(nodes) < MOST_STEPS and step > SHORTEST:
            last = nodes[-1]
            node = self._stepped(last, step)
            if node is None:
                step /= 2.3
                continue
            nodes.append(node)
            if not self.is_inside(node) or not EDGE < node.x[-1] < 1 - EDGE or self._has_escaped(node):
                return nodes, False
            if len(nodes) > 8 and self.passes(last, node, first.x):
                return [*nodes[:-1], first], False
            step = min(1.6 * step, LONGEST, max(_room(last, node) * step, LONGEST / 20))
        return nodes, bool(1e-3 < nodes[-1].x[-1] < 1 - 1e-3)

    def _has_escaped(self, node: Node) -> bool:
        return bool((abs(node.x[:-1]) > 1e5 * self.floor).any() and abs(node.tangent[-1]) < 1e-4)

    def _stepped(self, last: Node, step: float) -> Node | None:
        guess, normal = last.x + step * last.tangent * self.sizes(last.x), last.tangent
        if not 0 <= guess[-1] <= 1:
            edge, normal = float(guess[-1] > 1), np.eye(len(guess))[-1]
            guess = last.x + (guess - last.x) * (edge - last.x[-1]) / (guess[-1] - last.x[-1])
            guess[-1] = edge
        node = self.corrected(guess, normal, last.tangent)
        smooth = node and node.tangent @ last.tangent > 0.99 and self.gap(node.x, guess) < 0.1 * step
        kink = node and step < 1e-5 and self.gap(node.x, guess) < 20 * step  # of min, max or abs in a rate
        return node if smooth or kink else None

    def passes(self, a: Node, b: Node, x: np.ndarray) -> bool:
        """Whether the equilibrium x lies on the curve between two nodes."""
        chord, offset = (b.x - a.x) / self.sizes(a.x), (x - a.x) / self.sizes(a.x)
        length = np.linalg.norm(chord)
        share = offset @ chord / (length**2 or 1.0)
        if not length or not -0.05 <= share <= 1.05 or np.linalg.norm(offset - share * chord) > 0.1 * length + 1e-9:
            return False
        found = self.between(a, b, share)
        return found is not None and self.gap(found.x, x) < 1e-2 * length**2 + 1e-6


def _room(a: Node, b: Node) -> float:
    """How many steps like the last can be taken before an eigenvalue may reach the border."""
    closing = (abs(b.margins) < abs(a.margins)) & (a.margins * b.margins > 0) & (abs(a.margins - b.margins) > 1e-9)
    return float((abs(b.margins[closing] / (a.margins - b.margins)[closing])).min(initial=np.inf))
