"""Families as arrays: members by their indices, sums over the links of a network, and sparse derivatives.

Generated Python holds a copy of this file, so it imports nothing of symred's.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

Ranges = Sequence[tuple[int, int]]  # the first and the last value of each index
_PAIRS = 2_000_000  # that a condition is tried on at once
_PARTIALS: dict[Any, Callable[..., Any]] = {
    np.add: lambda a, b: (1.0, 1.0),
    np.subtract: lambda a, b: (1.0, -1.0),
    np.multiply: lambda a, b: (b, a),
    np.divide: lambda a, b: (1 / b, -a / b**2),
    np.negative: lambda a: (-1.0,),
    np.exp: lambda a: (np.exp(a),),
    np.log: lambda a: (1 / a,),
    np.power: lambda a, b: (b * a ** (b - 1.0), a**b * np.log(a)),
}


def _runs(starts: Any, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs of consecutive numbers, end to end: the run that each belongs to, and the number."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners]


class Dual(np.lib.mixins.NDArrayOperatorsMixin):
    """A vector, with the entries of its Jacobian. Entries at the same place add up."""

    def __init__(self, value: np.ndarray, rows: np.ndarray, columns: np.ndarray, entries: np.ndarray) -> None:
        self.value, self.rows, self.columns, self.entries = value, rows, columns, entries

    def __getitem__(self, places: np.ndarray) -> Dual:
        counts = np.bincount(self.rows, minlength=len(self.value))
        rows, picked = _runs((np.cumsum(counts) - counts)[places], counts[places])
        picked = np.argsort(self.rows, kind="stable")[picked]
        return Dual(self.value[places], rows, self.columns[picked], self.entries[picked])

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        values = [plain(x) for x in inputs]
        result = ufunc(*values)
        if result.dtype == bool:
            return result
        partials = _PARTIALS[ufunc](*values) if ufunc in _PARTIALS else _differences(ufunc, values)
        return _chained(result, inputs, partials)


def _differences(ufunc: Any, values: list[Any]) -> list[Any]:
    found = []
    for k, value in enumerate(values):
        step = 1e-6 * (abs(value) + 1e-6)
        ahead, behind = (ufunc(*values[:k], value + h, *values[k + 1 :]) for h in (step, -step))
        found.append((ahead - behind) / (2 * step))
    return found


def _chained(result: np.ndarray, inputs: Sequence[Any], partials: Sequence[Any]) -> Dual:
    parts = []
    for x, partial in zip(inputs, partials, strict=True):
        if isinstance(x, Dual):
            x = _spread(x, len(result))
            factors = np.broadcast_to(partial, result.shape)[x.rows]
            kept = factors != 0
            parts.append((x.rows[kept], x.columns[kept], (x.entries * factors)[kept]))
    return Dual(result, *map(np.concatenate, zip(*parts, strict=True)))


def plain(x: Any) -> Any:
    return x.value if isinstance(x, Dual) else x


def _spread(x: Any, size: int) -> Any:
    if isinstance(x, Dual):
        return x if len(x.value) == size else x[np.zeros(size, dtype=int)]
    return x if np.shape(x) == (size,) else np.full(size, x, dtype=float)


def where(test: Any, a: Any, b: Any) -> Any:
    result = np.where(test, plain(a), plain(b))
    if isinstance(a, Dual) or isinstance(b, Dual):
        return _chained(result, (a, b), (np.asarray(test) * 1.0, 1.0 - test))
    return result


def _places(ranges: Ranges, indices: Sequence[Any]) -> tuple[Any, Any]:
    """In a flat array, and whether the indices lie within the ranges."""
    place: Any = 0
    inside: Any = True
    for (first, last), k in zip(ranges, indices, strict=True):
        place = place * (last - first + 1) + (np.asarray(k, dtype=int) - first)
        inside = inside & (first <= k) & (k <= last)
    return np.atleast_1d(place * inside), inside


class Table:
    """Called with arrays of indices, it gives those members. One that it lacks is NaN."""

    def __init__(self, ranges: Ranges, values: Any) -> None:
        self.ranges, self.values = ranges, values

    def __call__(self, *indices: Any) -> Any:
        places, inside = _places(self.ranges, indices)
        return self.values[places] if np.all(inside) else where(inside, self.values[places], np.nan)


class Links:
    """A sparse matrix, as a family with two indices."""

    def __init__(self, matrix: Any) -> None:
        self.sides = sparse.csc_matrix(matrix).T, sparse.csr_matrix(matrix)  # by the index that is known

    def __call__(self, i: Any, j: Any) -> np.ndarray:
        matrix = self.sides[1]
        places, inside = _places([(1, size) for size in matrix.shape], (i, j))
        found = matrix[np.divmod(places.ravel(), matrix.shape[1])] if places.size else np.empty(0)
        return np.where(inside, np.asarray(found).reshape(places.shape), np.nan)


def family(value: Any) -> Any:
    """From one number, from a list or an array counted from 1, from a sparse matrix, or from a function."""
    if callable(value) or sparse.issparse(value):
        return value if callable(value) else Links(value)
    values = np.array(value, dtype=float)
    return Table([(1, size) for size in values.shape], values.ravel()) if values.ndim else lambda *indices: values[()]


def grid(ranges: Ranges) -> list[np.ndarray]:
    places = np.indices([max(last - first + 1, 0) for first, last in ranges])
    return [axis.ravel() + first for axis, (first, _) in zip(places, ranges, strict=True)]


def _size(ranges: Ranges) -> int:
    return int(np.prod([max(last - first + 1, 0) for first, last in ranges]))


def table(ranges: Ranges, formula: Callable[..., Any]) -> Any:
    return Table(ranges, _spread(formula(*grid(ranges)), _size(ranges)))


def pack(parts: Sequence[Any]) -> Any:
    """Families and single values, end to end."""
    values = [part.values if isinstance(part, Table) else _spread(part, 1) for part in parts]
    whole = np.concatenate([np.empty(0), *map(plain, values)])
    starts = np.cumsum([0, *(len(plain(x)) for x in values)])
    duals = [(x.rows + k, x.columns, x.entries) for x, k in zip(values, starts, strict=False) if isinstance(x, Dual)]
    return Dual(whole, *map(np.concatenate, zip(*duals, strict=True))) if duals else whole


def unpack(vector: Any, shapes: Sequence[Ranges]) -> list[Any]:
    ends = np.cumsum([0, *map(_size, shapes)])
    parts = [vector[np.arange(start, end)] for start, end in zip(ends, ends[1:], strict=False)]
    return [Table(ranges, part) if ranges else part for ranges, part in zip(shapes, parts, strict=True)]


def linearised(function: Callable[[Any], Any], point: np.ndarray) -> tuple[np.ndarray, Any]:
    """Its value, and its Jacobian as a sparse matrix."""
    places = np.arange(len(point))
    found = function(Dual(point, places, places, np.ones(len(point))))
    if not isinstance(found, Dual):
        return found, sparse.csc_matrix((len(found), len(point)))
    return found.value, sparse.csc_matrix((found.entries, (found.rows, found.columns)), (len(found.value), len(point)))


class Sums:
    """Sums over indices. It remembers which terms are there, so a sparse network costs only its links."""

    def __init__(self) -> None:
        self._plans: dict[Any, Any] = {}

    def __call__(
        self, key: int, term: Callable[..., Any], outer: list[Any], ranges: Ranges, test: Any = None, links: Any = None
    ) -> Any:
        """`term` and `test` take the `outer` indices and then the sum's own. Sums with one `key` have the same terms.

        `links` is a family that is a factor of the term, the place of the sum's index in it, and its other index.
        """
        shape = np.broadcast_shapes(*map(np.shape, outer))
        outer = [np.broadcast_to(k, shape).ravel() for k in outer]
        signature = key, *(k.tobytes() for k in outer)
        if signature not in self._plans:
            self._plans[signature] = _plan(outer, shape, ranges, test, links)
        owners, indices, count, back = self._plans[signature]
        terms = _spread(term(*indices), len(owners))
        total: Any = np.bincount(owners, plain(terms), count).astype(float)
        total = Dual(total, owners[terms.rows], terms.columns, terms.entries) if isinstance(terms, Dual) else total
        return total if back is None else total[back]


def _plan(outer: list[np.ndarray], shape: tuple[int, ...], ranges: Ranges, test: Any, links: Any) -> tuple[Any, ...]:
    """The terms for each distinct set of outer indices."""
    firsts, back = np.zeros(1, dtype=int), None
    if outer:
        _, firsts, back = np.unique(outer, axis=1, return_index=True, return_inverse=True)
        back = None if np.array_equal(back.reshape(shape), np.arange(len(firsts))) else back.reshape(shape)

    def distinct(values: Any) -> np.ndarray:
        return np.broadcast_to(values, shape or 1).ravel()[firsts].astype(int)

    known, (first, last) = [k[firsts] for k in outer], map(distinct, ranges[0])
    if links and isinstance(links[0], Links) and links[0].sides[links[1]].shape[0] >= np.max(links[2]):
        found = links[0].sides[links[1]][distinct(links[2]) - 1].tocoo()
        owners, own = found.row, [found.col + 1]
        kept = (first[owners] <= own[0]) & (own[0] <= last[owners]) & test(*(k[owners] for k in known), *own)
    else:
        every = grid([(first.min(initial=1), last.max(initial=0)), *ranges[1:]])
        owners, places = _scanned(known, every, len(firsts), test)
        own = [k[places] for k in every]
        kept = (first[owners] <= own[0]) & (own[0] <= last[owners])
    return owners[kept], [*(k[owners][kept] for k in known), *(k[kept] for k in own)], len(firsts), back


def _scanned(known: list[np.ndarray], every: list[np.ndarray], count: int, test: Any) -> tuple[np.ndarray, np.ndarray]:
    found, width = [np.empty((2, 0), dtype=int)], len(every[0])
    for start in range(0, count, step := max(_PAIRS // (width or 1), 1)):
        rows = np.arange(start, min(start + step, count))
        passed = test(*(k[rows, None] for k in known), *every) if test else True
        owners, places = np.nonzero(np.broadcast_to(passed, (len(rows), width)))
        found.append(np.array([owners + start, places]))
    return tuple(np.concatenate(found, axis=1))


class System:
    """Equations for some families, solved by Newton's method from the last solution. Without one, they are linear.

    Further equations may pin the totals that the first leave free. The result is NaN where there is no solution.
    """

    def __init__(self, shapes: Sequence[Ranges], root: Any = None) -> None:
        self.shapes, self.root = shapes, None if root is None else np.array(root, dtype=float)
        self._matrix, self._factors = b"", None

    def __call__(self, equations: Callable[..., Sequence[Any]]) -> list[Any]:
        point = np.zeros(sum(map(_size, self.shapes))) if self.root is None else self.root
        for _ in range(50):
            step = self.step(*linearised(lambda x: pack(equations(*unpack(x, self.shapes))), point))
            if self.root is None:
                return unpack(step, self.shapes)
            crossing = (point > 0) & (point + step < 0)  # a root seldom changes its sign, so that is done slowly
            point = point + step * min(1.0, (0.9 * point[crossing] / -step[crossing]).min(initial=1.0) + 1e-3)
            if np.all(abs(step) <= 1e-11 * abs(point) + 1e-15 * abs(point).max(initial=0.0)):
                self.root = point
                return unpack(point, self.shapes)
        return unpack(np.full(len(point), np.nan), self.shapes)

    def step(self, residual: np.ndarray, matrix: Any) -> np.ndarray:
        size = matrix.shape[1]
        small = 1e-9 * abs(matrix[:size]).max() or 1.0  # so that a total, whose row is full, is the last pivot
        if (entries := matrix.data.tobytes() + matrix.indices.tobytes()) != self._matrix:
            totals = small * matrix[size:]
            bordered = sparse.bmat([[matrix[:size], totals.T], [totals, None]], "csc") if totals.shape[0] else matrix
            try:
                self._matrix, self._factors = entries, splu(bordered)
            except RuntimeError:  # it is singular
                self._matrix, self._factors = entries, None
        if self._factors is None:
            return np.full(size, np.nan)
        return self._factors.solve(-np.append(residual[:size], small * residual[size:]))[:size]
