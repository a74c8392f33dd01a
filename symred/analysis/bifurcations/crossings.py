"""Where eigenvalues cross the border along a curve of equilibria, and what kind of bifurcation that is."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symred.analysis.bifurcations.continuation import EDGE, Node, Path
from symred.solvers.tolerances import NEGLIGIBLE, SAME

ASIDE = 2e-3  # how far from a branch point the other curve is picked up


class Crossing(NamedTuple):
    kind: str
    x: np.ndarray
    eigenvalue: complex
    branches: list[Node]  # on the other curve through the point, heading away from it


def crossings(path: Path, nodes: list[Node]) -> Iterator[tuple[int, Crossing]]:
    """Each with the index of the node before it."""
    for i, (a, b) in enumerate(pairwise(nodes)):
        yield from ((i, crossing) for crossing in _in_step(path, a, b))


def _in_step(path: Path, a: Node, b: Node) -> list[Crossing]:
    found: list[Crossing] = []
    for k in range(*sorted((a.unstable, b.unstable))):
        crossing = _located(path, a, b, k)
        if crossing and not any(path.gap(crossing.x, other.x) < SAME for other in found):
            found.append(crossing)
    # If more have crossed than the ends show, one has crossed back, as at a fold just after a Hopf point.
    hidden = sum(2 if crossing.eigenvalue.imag else 1 for crossing in found) > abs(a.unstable - b.unstable)
    if hidden and path.gap(a.x, b.x) > SAME and (middle := path.between(a, b, 0.5)):
        return _in_step(path, a, middle) + _in_step(path, middle, b)
    return sorted(found, key=lambda crossing: path.gap(a.x, crossing.x))


def _located(path: Path, a: Node, b: Node, k: int) -> Crossing | None:
    left, right = path.bracket(a, b, lambda node: node.margins[k])
    x = left.x + (right.x - left.x) * left.margins[k] / (left.margins[k] - right.margins[k])
    jump, reach = abs(left.margins[k] - right.margins[k]), abs(a.margins[k] - b.margins[k])
    if jump > 0.1 * reach and path.gap(left.x, right.x) < 1e-3 * path.gap(a.x, b.x):
        infinite = jump > 100 * reach  # as where an implicit branch folds
        return None if infinite else Crossing("non-smooth", x, np.nan, [])
    discrete = path.dynamics.discrete
    z, before, after = (
        complex(values[np.argsort(-(abs(values) if discrete else values.real))[k]])
        for values in (path.at(x[-1]).eigenvalues(x[:-1]), a.eigenvalues, b.eigenvalues)
    )
    if abs(z.imag) > 1e-2 * max(abs(before.imag), abs(after.imag), reach):  # a pair that turns real here is no Hopf
        return Crossing("neimark-sacker" if discrete else "hopf", x, complex(z.real, abs(z.imag)), [])
    if discrete and z.real < 0:
        return Crossing("flip", x, z.real, [])
    if a.tangent[-1] * b.tangent[-1] < 0:
        return Crossing("fold", x, z.real, [])
    return _branch_point(path, x, (b.x - a.x) / path.sizes(x), z.real)


def _branch_point(path: Path, x: np.ndarray, along: np.ndarray, eigenvalue: float) -> Crossing:
    """The other curve lies on both sides of a transcritical point, and on one side of a pitchfork."""
    plane = path.kernel(x)
    first, second = plane @ along
    across = second * plane[0] - first * plane[1]
    across = np.where(abs(across) > NEGLIGIBLE * abs(across).max(), across, 0.0) / np.linalg.norm(across)
    sides = [_aside(path, x, side * across) for side in (1, -1)]
    found = [node for node in sides if node is not None]
    shifts = [node.x[-1] - x[-1] for node in found]
    moving = [node for node, shift in zip(found, shifts, strict=True) if abs(shift) > EDGE]
    if len(moving) < 2:
        return Crossing("branch point", x, eigenvalue, moving)
    return Crossing("transcritical" if shifts[0] * shifts[1] < 0 else "pitchfork", x, eigenvalue, found)


def _aside(path: Path, x: np.ndarray, across: np.ndarray) -> Node | None:
    for distance in (ASIDE, ASIDE / 30):
        if node := path.corrected(x + distance * across * path.sizes(x), across):
            return node
    return None
