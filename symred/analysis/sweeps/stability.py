"""The equilibria at many points of a grid at once, by Newton's method from a few points that are searched in full."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.analysis.dynamics import Dynamics
from symred.analysis.equilibria.listing import Equilibria, spurious
from symred.analysis.equilibria.point import unreliable
from symred.analysis.equilibria.rest_points import converge, distance, in_order, scattered, stability
from symred.analysis.findings import by_symbol
from symred.solvers.spectra import attracts, excess
from symred.solvers.tolerances import SAME

ANCHORS = 8  # in a batch, which cover the corners of three axes
STARTS = 5  # at each point. They differ between points, and what one finds spreads to the others
MORE_STARTS = 60  # beside a point with another number of equilibria, where their basins are narrow
MOST = 24  # equilibria at a point. More are likely to be a continuum
ENTRIES = 2_000_000  # of the Jacobians that are held at one time
CAUTION = 1000  # times further from the border than a single point needs to count as hyperbolic
NOT_HYPERBOLIC = "An equilibrium is not hyperbolic, and is not counted as stable."

Columns = Mapping[sp.Symbol, np.ndarray]  # the value on each axis, at each point
Tally = tuple[dict[str, float], tuple[str, ...]]  # the quantities at a point, and its warnings


class Anchor(NamedTuple):
    dynamics: Dynamics
    found: Equilibria


def tally(stable: Sequence[bool | None], leading: Sequence[float], complete: bool) -> dict[str, float]:
    """`leading` is how far each equilibrium lies on the unstable side."""
    margin = -min(leading, default=np.nan)
    return {"stable": sum(map(bool, stable)), "equilibria": len(stable), "margin": margin, "complete": complete}


class Patch:
    """Some points of a grid, with the places that they have on its axes."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.ranks = np.array([np.unique(column, return_inverse=True)[1] for column in columns.values()]).T
        self.size, self.places = len(self.ranks), self.ranks / np.maximum(self.ranks.max(axis=0), 1)

    def gaps(self, points: Sequence[int]) -> np.ndarray:
        return np.linalg.norm(self.places[:, None] - self.places[list(points)], axis=2)

    def anchors(self) -> list[int]:
        """Each is as far as can be from those before."""
        chosen = [0]
        while len(chosen) < ANCHORS:
            chosen.append(int(self.gaps(chosen).min(axis=1).argmax()))
        return list(dict.fromkeys(chosen))

    def neighbours(self) -> np.ndarray:
        """A row for each point, with -1 beyond an edge."""
        index, unit = {tuple(rank): i for i, rank in enumerate(self.ranks.tolist())}, np.eye(len(self.columns))
        return np.array([[index.get(tuple(r), -1) for r in (self.ranks + step).tolist()] for step in (*unit, *-unit)]).T


@np.errstate(all="ignore")
def tallies(patch: Patch, anchors: Mapping[int, Anchor]) -> dict[int, Tally]:
    """For the points that leave no doubt. The caller takes the others one by one."""
    # At special values, such as a death rate of 0, more is conserved than elsewhere.
    fewest = min(len(anchor.dynamics.totals) for anchor in anchors.values())
    anchors = {i: anchor for i, anchor in anchors.items() if len(anchor.dynamics.totals) == fewest}
    base, *others = (anchor.dynamics for anchor in anchors.values())
    if not others or fewest == base.size or not all(base.has_the_space_of(other) for other in others):
        return {}
    search = _Search(base, patch)
    search.spread(*_seeds(base, patch, anchors))
    search.look_again()
    found = search.judged(_always_on_the_border(anchors))
    for i in found.keys() & anchors.keys():  # what fails where the answer is known is not trusted elsewhere
        surplus = found[i][0]["equilibria"] - len(anchors[i].found)
        if surplus < 0 or surplus > 0 and anchors[i].found.complete:
            return {}
    return found


def _seeds(base: Dynamics, patch: Patch, anchors: Mapping[int, Anchor]) -> tuple[np.ndarray, np.ndarray]:
    """Points, and a start for each: the nearest anchor's equilibria, the origin, and some at random."""
    known = [[list(e.state.values()) for e in anchor.found] + [[0.0] * base.size] for anchor in anchors.values()]
    nearest = patch.gaps(list(anchors)).argmin(axis=1)
    owners = np.repeat(np.arange(patch.size), [len(known[k]) for k in nearest])
    starts = np.vstack([[u for k in nearest for u in known[k]], scattered(base, STARTS * patch.size)])
    return np.append(owners, np.repeat(np.arange(patch.size), STARTS)), starts


def _always_on_the_border(anchors: Mapping[int, Anchor]) -> set[tuple[float, ...]]:
    """States that are not hyperbolic at any anchor, and so are no sign of a bifurcation."""
    return set.intersection(*({tuple(e.state.values()) for e in a.found if not e.hyperbolic} for a in anchors.values()))


class _Search:
    def __init__(self, base: Dynamics, patch: Patch) -> None:
        self.base, self.patch, self.neighbours = base, patch, patch.neighbours()
        self.known = np.full((patch.size, MOST, base.size), np.nan)
        self.counts = np.zeros(patch.size, dtype=int)
        somewhere = np.tile(base.somewhere(), (patch.size, 1)).T
        self.doubtful = ~np.isfinite(self.at(np.arange(patch.size)).residual(somewhere)).all(axis=0)

    def at(self, points: np.ndarray) -> Dynamics:
        return self.base.with_params({name: column[points] for name, column in self.patch.columns.items()})

    def spread(self, owners: np.ndarray, starts: np.ndarray) -> None:
        """Each new equilibrium is a start at the neighbouring points, until there is none."""
        neighbours, most = self.neighbours, ENTRIES // self.base.size**2
        while len(owners):
            points, u = self._new(*self._solved(owners[:most], starts[:most]))
            owners = np.append(owners[most:], neighbours[points])
            starts = np.vstack([starts[most:], np.repeat(u, neighbours.shape[1], axis=0)])
            wanted = (owners >= 0) & ~self.doubtful[owners]
            owners, starts = owners[wanted], starts[wanted]

    def look_again(self) -> None:
        """Halfway between two equilibria, where a saddle may lie, and wherever their number changes."""
        first, second = np.triu_indices(self.counts.max(), 1)
        owners, pairs = np.nonzero(second < self.counts[:, None])
        self.spread(owners, (self.known[owners, first[pairs]] + self.known[owners, second[pairs]]) / 2)
        differs = (self.counts[self.neighbours] != self.counts[:, None]) & (self.neighbours >= 0)
        owners = np.repeat(np.flatnonzero(differs.any(axis=1)), MORE_STARTS)
        self.spread(owners, scattered(self.base, len(owners)))

    def _solved(self, owners: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u, reached, creeping = converge(lambda which: self.at(owners[which]), starts)
        self.doubtful[owners[creeping]] = True
        return owners[reached], u[reached]

    def _new(self, owners: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Keep those that are not known yet, and return them."""
        kept, left = np.zeros(len(u), dtype=bool), np.arange(len(u))
        while len(left):
            gaps = distance(self.base, self.known[owners[left], : self.counts.max()], u[left, None])
            left = left[~(gaps <= SAME).any(axis=1) & ~self.doubtful[owners[left]]]
            points, first = np.unique(owners[left], return_index=True)
            self.known[points, self.counts[points]], kept[left[first]] = u[left[first]], True
            self.counts[points] += 1
            self.doubtful |= self.counts == MOST
        return owners[kept], u[kept]

    def judged(self, excused: set[tuple[float, ...]]) -> dict[int, Tally]:
        owners, slots = np.nonzero(np.arange(MOST) < self.counts[:, None])
        u = self.known[owners, slots]
        feasible = self.at(owners).is_feasible(u)
        owners, u = owners[feasible], u[feasible]
        values, stable, hyperbolic = stability(self.at(owners), u)
        for k in np.flatnonzero(~stability(self.at(owners), u, caution=CAUTION)[2]):
            self.doubtful[owners[k]] |= tuple(u[k]) not in excused
        leading = excess(values, self.base.discrete).max(axis=0, initial=-np.inf)
        messages, found = self._warnings(owners, u, stable), {}
        for i, rows in enumerate(np.split(np.arange(len(u)), np.searchsorted(owners, range(1, self.patch.size)))):
            if not self.doubtful[i]:
                ordered = sorted(rows, key=lambda k: in_order(u[k]))
                warnings = [messages[k] for k in ordered if k in messages]
                if not hyperbolic[rows].all():
                    warnings.append(NOT_HYPERBOLIC)
                found[i] = tally(list(stable[ordered]), list(leading[ordered]), False), tuple(warnings)
        return found

    def _warnings(self, owners: np.ndarray, u: np.ndarray, stable: np.ndarray) -> dict[int, str]:
        """For the stable equilibria at which a reduction's fast dynamics do not attract."""
        base = self.base
        if base.reduction is None:
            return {}
        fast = self.at(owners).numeric.fast_eigenvalues(0.0, u.T)
        repelled = np.flatnonzero(stable & np.isfinite(fast).all(axis=0) & ~attracts(fast, base.discrete))
        reasons = {k: unreliable(base.why_repelled(fast[:, k])) for k in repelled.tolist()}
        return {k: spurious(by_symbol(base.variables, u[k]), why) for k, why in reasons.items()}
