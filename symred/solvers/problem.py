"""What the integrator is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from symred.model.values import Function
from symred.solvers.roots import Anchor, Follower
from symred.solvers.tolerances import NEGLIGIBLE, RTOL, TRACE

SPARSE = 200  # variables, from which sparse factors make up for a solver that is written in Python
Rates = Callable[[float, np.ndarray], Any]  # to a list or an array
Piece = Callable[[np.ndarray], np.ndarray]  # from times within one step to the variables


@dataclass(frozen=True)
class Problem:
    """y' = rates(t, y). Without a `jacobian` the solver takes differences."""

    rates: Rates
    jacobian: Rates | None = None
    switches: np.ndarray = field(default_factory=lambda: np.empty(0))  # times at which the solver starts afresh
    band: int | None = None  # of the Jacobian, which is then in LSODA's packed form
    sparse: bool = False  # whether the Jacobian is a sparse matrix
    unsigned: np.ndarray | bool = False  # the variables that cannot be negative
    follower: Follower | None = None  # of the implicit roots that the rates use
    function: Function | None = None  # the rates on arrays, with which rare species are looked after
    marks: Function | None = None  # of the switches that depend on the state

    @staticmethod
    def of(function: Function, switches: np.ndarray) -> Problem:
        """For rates that need no roots. A large Jacobian is banded or sparse where that pays."""
        size, rates = len(function.routine.outputs), function.at_one_point
        if size < SPARSE or len(function.places[0]) > size**2 / 10:
            return Problem(rates, function.jacobian, switches, function=function)
        rows, columns = function.places
        large = Problem.large(rates, lambda t, y: (function.entries(t, y), (rows, columns)), rows - columns, size)
        return replace(large, switches=switches, function=function)

    @staticmethod
    def large(rates: Rates, entries: Rates, offsets: np.ndarray, size: int) -> Problem:
        """`entries` gives the Jacobian's values, and their rows and columns, whose differences are the `offsets`."""
        band = int(abs(offsets).max(initial=0))

        def banded(t: float, y: np.ndarray) -> np.ndarray:
            packed, (values, (rows, columns)) = np.zeros((2 * band + 1, size)), entries(t, y)
            inside = abs(rows - columns) <= band
            packed[(rows - columns + band)[inside], columns[inside]] = values[inside]
            return packed

        def sparse(t: float, y: np.ndarray) -> Any:
            from scipy.sparse import csc_array  # slow to import

            return csc_array(entries(t, y), shape=(size, size))

        return Problem(rates, banded, band=band) if band**2 <= size else Problem(rates, sparse, sparse=True)


class Settings(NamedTuple):
    rtol: float = RTOL
    atol: float | np.ndarray | None = None  # by default from the start, and loosened for what swings through 0
    steps: int | None = None  # by default the limit on steps
    longest: float | None = None  # step; by default a fiftieth of the run
    first: float | None = None  # step
    stop: Callable[[float, np.ndarray, Piece], bool] | None = None  # asked after each step


class Stop(Enum):
    BLOW_UP = auto()
    UNDEFINED = auto()  # a rate is not a number
    SINGULAR = auto()  # the steps shrink to nothing
    SLIDING = auto()
    FOLD = auto()  # the root that was followed, or the branch, ends
    STEPS = auto()
    ASKED = auto()


class Failure(NamedTuple):
    kind: Stop
    time: float
    which: np.ndarray = np.zeros(0, dtype=bool)  # the variables at fault or, for sliding, the marks


@dataclass
class Solution:
    """The points that the solver passed, and the pieces between them. Without pieces it is known only at `times`."""

    times: list[float]
    points: list[np.ndarray]
    pieces: list[Piece] = field(default_factory=list)
    anchors: list[Anchor] = field(default_factory=list)  # of the implicit roots, at each point
    failure: Failure | None = None
    steps: int = 0
    in_logarithms: bool = False  # whether a rare species called for them

    def places(self, times: np.ndarray) -> np.ndarray:
        """The step in which each time lies or, without pieces, the nearest point."""
        own = np.array(self.times)
        if not self.pieces:
            return np.searchsorted((own[1:] + own[:-1]) / 2, times)
        return np.clip(np.searchsorted(own, times) - 1, 0, len(self.pieces) - 1)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """The variables along the first axis, and the times along the second."""
        places = self.places(times)
        if not self.pieces:
            return np.array(self.points)[places].T
        values = np.empty((len(self.points[0]), len(times)))
        order = np.argsort(places, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(places[order])) + 1) if len(times) else ():
            values[:, group] = self.pieces[places[group[0]]](times[group])
        values[:, times == self.times[0]] = self.points[0][:, None]
        return values

    def with_roots(self, index: int) -> np.ndarray:
        """One of the points, followed by its roots."""
        return np.concatenate([self.points[index], self.anchors[index].root]) if self.anchors else self.points[index]


def held(y: np.ndarray) -> Piece:
    return lambda times: np.repeat(y[:, None], len(times), axis=1)


def sizes(start: np.ndarray) -> np.ndarray:
    """Each variable's own size, along the first axis. One that starts at 0 gets the least of the others."""
    own = abs(start)
    largest = np.where(own.any(axis=0), own.max(axis=0, initial=0.0), 1e-2)
    least = np.where(own > 0, own, largest).min(axis=0, initial=np.inf)
    return np.maximum(np.where(own > 0, own, least), NEGLIGIBLE * largest)


def absolute_tolerance(start: np.ndarray, rtol: float) -> np.ndarray:
    return TRACE * rtol * sizes(start)


def clipped(y: np.ndarray, start: np.ndarray, unsigned: np.ndarray | bool) -> np.ndarray:
    """With 0 for a state that the solver's error has taken just below it, where a power of it is undefined."""
    slack = NEGLIGIBLE * abs(start).max(initial=0.0) * unsigned
    return np.where((y.T < 0) & (-slack < y.T), 0.0, y.T).T
