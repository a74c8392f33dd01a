"""Sparse Gaussian elimination over rational functions."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

from symred.algebra.fraction import ONE, ZERO, Frac

K = TypeVar("K", bound=Hashable)
Total = Callable[[Sequence[Frac]], Frac]


class _Step(NamedTuple, Generic[K]):
    row: int
    column: K
    inverse: Frac  # of the pivot
    rest: dict[K, Frac]  # of the pivot's row
    below: dict[int, Frac]  # the pivot's column, in the rows that remain


class Elimination(Generic[K]):
    """An LU factorisation, made once and used for any number of right-hand sides.

    An entry is kept as a list of terms until its row or column holds the pivot. So `total`, which may
    give a long sum a name, is called once for each entry of the factors.
    """

    def __init__(
        self,
        rows: Sequence[Mapping[K, Frac]],
        total: Total = Frac.sum,
        is_zero: Callable[[Frac], bool] = lambda value: not value,
        diagonal: Sequence[K] = (),
    ) -> None:
        """`diagonal` names each row's own column. In a stable matrix those pivots seldom vanish at any values."""
        self._total, self._is_zero, self._diagonal = total, is_zero, dict(enumerate(diagonal))
        self._rows = {i: {c: [v] for c, v in row.items() if v} for i, row in enumerate(rows)}
        self._columns: dict[K, set[int]] = {}
        for i, row in self._rows.items():
            for column in row:
                self._columns.setdefault(column, set()).add(i)
        self._steps: list[_Step[K]] = []
        self._idle: list[int] = []
        while self._rows:
            self._eliminate(min(self._rows, key=lambda i: len(self._rows[i])))

    @property
    def rank(self) -> int:
        return len(self._steps)

    @property
    def pivots(self) -> list[K]:
        return [step.column for step in self._steps]

    def _eliminate(self, index: int) -> None:
        for column in self._rows[index]:
            self._columns[column].discard(index)
        sums = {column: self._total(terms) for column, terms in self._rows.pop(index).items()}
        row = {column: value for column, value in sums.items() if not self._is_zero(value)}
        if not row:
            self._idle.append(index)
            return
        own = self._diagonal.get(index)
        column = min(row, key=lambda c: (c != own, not row[c].is_uniform, len(self._columns[c]), row[c].size))
        inverse = row.pop(column).inverse()
        below = {i: self._total(self._rows[i].pop(column)) for i in sorted(self._columns.pop(column))}
        for i, entry in below.items():
            multiplier = -entry * inverse
            for other, value in row.items():
                self._rows[i].setdefault(other, []).append(multiplier * value)
                self._columns[other].add(i)
        self._steps.append(_Step(index, column, inverse, row, below))

    def _forward(self, right: Sequence[Frac]) -> dict[int, Frac]:
        pending = {i: [value] for i, value in enumerate(right)}
        done = {}
        for step in self._steps:
            done[step.row] = self._total(pending[step.row])
            scaled = done[step.row] * step.inverse
            for i, entry in step.below.items():
                pending[i].append(-entry * scaled)
        return done | {i: self._total(pending[i]) for i in self._idle}

    def is_consistent(self, right: Sequence[Frac]) -> bool:
        done = self._forward(right) if self._idle else {}
        return all(self._is_zero(done[i]) for i in self._idle)

    def solve(
        self,
        right: Sequence[Frac],
        free: Mapping[K, Frac] | None = None,
        name: Callable[[K, Frac], Frac] = lambda column, value: value,
    ) -> dict[K, Frac]:
        """A solution of a consistent system, in which a column with no pivot takes its value in `free`.

        `name` may give each unknown a name, in which the others are then written.
        """
        done, solution = self._forward(right), dict(free or {})
        for step in reversed(self._steps):
            known = [-value * solution.get(column, ZERO) for column, value in step.rest.items()]
            solution[step.column] = name(step.column, self._total([done[step.row], *known]) * step.inverse)
        return solution


def characteristic(matrix: Sequence[Sequence[Frac]]) -> list[Frac]:
    """The coefficients of det(z*I - matrix), highest first, by Berkowitz's method, which never divides."""
    coefficients = [ONE]
    for k, row in enumerate(matrix):
        column, toeplitz = [matrix[i][k] for i in range(k)], [ONE, -row[k]]
        for power in range(k):
            if power:
                column = [_dot(matrix[i], column) for i in range(k)]
            toeplitz.append(-_dot(row, column))
        coefficients = [_dot(coefficients, toeplitz[i::-1]) for i in range(k + 2)]
    return coefficients


def determinant(matrix: Sequence[Sequence[Frac]]) -> Frac:
    return characteristic(matrix)[-1].scaled((-1) ** len(matrix))


def _dot(left: Sequence[Frac], right: Sequence[Frac]) -> Frac:
    return Frac.sum(a * b for a, b in zip(left, right, strict=False))
