"""`linear_model`: a map from a fast and a slow matrix."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import sympy as sp
from numpy.typing import ArrayLike

from symred import bounds
from symred.analysis.linear.matrices import Matrix, check_totals, formulas, groups, simplest, stochastic, table
from symred.errors import ModelError
from symred.model.inputs import Inputs, markov
from symred.model.mapping import name_of
from symred.model.maps import DiscreteModel
from symred.printing.names import fresh, listing

Name = str | sp.Symbol
Value = float | str | sp.Expr


@bounds.shallow
def linear_model(
    fast: ArrayLike,
    slow: ArrayLike,
    *,
    repeat: int | None = None,
    eps: Value | None = None,
    transition: ArrayLike | None = None,
    seed: int = 0,
    states: Iterable[Name] | None = None,
    globals: Mapping[Any, Value] | Iterable[Name] | None = None,
    params: Mapping[Any, Any] | None = None,
    initial: Mapping[Any, Value] | Iterable[Value] | None = None,
    until: float | None = None,
    title: str = "",
) -> DiscreteModel:
    """Build the map X <- S F^repeat X from matrices, or with `eps` the map X <- F X + eps (S - I) F X.

    Args:
        fast: F, whose columns add up to 1, or a list with one for each environment. Entries may be formulas.
        slow: S, or a list with one for each environment.
        repeat: The number of fast steps in each generation.
        eps: A number, a symbol or a name.
        transition: The environments' Markov chain, as in `markov`. Without it they follow each other in turn.
        seed: Fixes that chain's sequence.
        states: Their names; by default x1, x2, ...
        globals: Names for the totals that F conserves, or {name: total}; by default y1, y2, ...
        params: {name: value} for the symbols in the matrices.
        initial: A list, or a mapping in which a state left out is 0. By default every state is 1.
        until: The horizon of simulations; by default 20.
        title: The model's title.

    Returns:
        An ordinary `DiscreteModel`.

    Example:
        >>> import symred as sr
        >>> model = sr.linear_model([[0.5, 0.5], [0.5, 0.5]], [["r", 0], [0, 1]], repeat=10)
        >>> sr.reduce(model).equations["y"].factor()
        y*(r + 1)/2
    """
    if repeat is not None and eps is not None:
        raise ModelError("Give repeat for X <- S F^k X, or eps for a map in the fast time unit, not both.")
    tables = table(fast, "fast"), table(slow, "slow")
    _check_sizes(tables[0].shape, tables[1].shape, transition)
    named = _names(states)
    inputs = Inputs([*tables[0].flat, *tables[1].flat, *named, eps])
    moves, demography = (formulas(entries, inputs) for entries in tables)
    what = "The fast matrix of environment {}" if len(moves) > 1 else "The fast matrix"
    moves = [stochastic(matrix, what.format(i)) for i, matrix in enumerate(moves, 1)]
    check_totals(moves)
    x = _states(named, len(moves[0]), inputs, moves + demography)
    small, values = _small(eps, inputs)
    coefficients = _Coefficients(inputs, inputs.time if small is None else small * inputs.time, transition, seed)
    mixing, growing = coefficients.stochastic(moves), coefficients.matrix(demography, "s")
    if small is None:
        maps: dict[str, Any] = {"fast": _product(mixing, x, x), "slow": _product(growing, x, x), "repeat": repeat}
    else:
        mixed = _product(mixing, x, x)
        grown = _product(growing, list(mixed.values()), x)
        maps = {"equations": {state: mixed[state] + small * (grown[state] - mixed[state]) for state in x}, "eps": small}
    totals = globals if isinstance(globals, Mapping) else _totals(_names(globals), groups(moves), x, inputs)
    model = DiscreteModel(**maps, globals=totals, params=coefficients.values | values, title=title)
    return model.with_values(params, _initial(initial, x), 20 if until is None else until)


def _names(given: Iterable[Name] | Name | None) -> list[Name]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _check_sizes(fast: tuple[int, ...], slow: tuple[int, ...], transition: ArrayLike | None) -> None:
    if fast[1] != slow[1]:
        raise ModelError(f"The fast matrix is {fast[1]} by {fast[1]} and the slow one {slow[1]} by {slow[1]}.")
    if fast[0] != slow[0] and 1 not in (fast[0], slow[0]):
        raise ModelError(
            f"There are {fast[0]} fast matrices and {slow[0]} slow ones. Give one, or one per environment."
        )
    if transition is not None and table(transition, "transition").shape[:2] != (1, count := max(fast[0], slow[0])):
        raise ModelError(f"The matrices give {count} environment(s), so transition must be {count} by {count}.")


def _states(names: Sequence[Name], size: int, inputs: Inputs, matrices: Sequence[Matrix]) -> list[sp.Symbol]:
    x = [inputs.symbol(name) for name in names or [f"x{i + 1}" for i in range(size)]]
    if len(set(x)) != size or len(x) != size:
        raise ModelError(f"The matrices have {size} rows, so states must have {size} different names.")
    used = {symbol for matrix in matrices for row in matrix for entry in row for symbol in entry.free_symbols}
    if inside := [state for state in x if state in used]:
        raise ModelError(
            f"The matrices contain the state {listing(inside)}, so the map is not linear. Use sr.DiscreteModel, or "
            "give the states other names with states=."
        )
    return x


def _small(eps: Value | None, inputs: Inputs) -> tuple[sp.Symbol | None, dict[object, object]]:
    if eps is None or isinstance(eps, sp.Symbol) or isinstance(eps, str) and eps.isidentifier():
        return None if eps is None else inputs.symbol(eps), {}
    value = simplest(eps) if isinstance(eps, float) else inputs.formula(eps)
    if not (value.is_number and value.is_positive and value <= 1):
        raise ModelError(f"eps must be a symbol, or a number above 0 and at most 1, not {eps}.")
    return inputs.symbol("eps"), {"eps": value}


class _Coefficients:
    """An entry that differs between environments becomes a function of time, whose definition goes into `values`."""

    def __init__(self, inputs: Inputs, time: sp.Expr, transition: ArrayLike | None, seed: int) -> None:
        self.inputs, self.time, self.seed = inputs, time, seed
        self.transition = None if transition is None else formulas(table(transition, "transition"), inputs)[0]
        self.values: dict[object, object] = {}

    def entry(self, values: list[sp.Expr], name: str) -> sp.Expr:
        if len(set(values)) == 1:
            return values[0]
        function = sp.Function(fresh([name], self.inputs.known))
        self.values[function] = values if self.transition is None else markov(values, self.transition, self.seed)
        return function(self.time)

    def matrix(self, matrices: Sequence[Matrix], letter: str, skipped: Container[tuple[int, int]] = ()) -> Matrix:
        size = range(len(matrices[0]))
        rows = [[sp.S.Zero for _ in size] for _ in size]
        for i, j in product(size, size):
            if (i, j) not in skipped:
                rows[i][j] = self.entry([matrix[i][j] for matrix in matrices], f"{letter}{i + 1}_{j + 1}")
        return rows

    def stochastic(self, matrices: Sequence[Matrix]) -> Matrix:
        """One varying entry of each column, the diagonal if it can be, is what the others leave of 1."""
        size, rests = range(len(matrices[0])), set()
        for j in size:
            if varying := [i for i in size if len({matrix[i][j] for matrix in matrices}) > 1]:
                rests.add((j if j in varying else varying[-1], j))
        rows = self.matrix(matrices, "f", rests)
        for i, j in rests:
            rows[i][j] = 1 - sp.Add(*[row[j] for row in rows])
        return rows


def _product(matrix: Matrix, vector: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    rows = [sp.Add(*[entry * v for entry, v in zip(row, vector, strict=True) if entry != 0]) for row in matrix]
    return dict(zip(states, rows, strict=True))


def _totals(names: list[Name], blocks: list[list[int]], x: list[sp.Symbol], inputs: Inputs) -> dict[sp.Symbol, sp.Expr]:
    """By default y1, y2, ... by group. A state that is a group of its own keeps its name."""
    numbered = {f"y{i}" if len(blocks) > 1 else "y": block for i, block in enumerate(blocks, 1) if len(block) > 1}
    sums = [sp.Add(*[x[i] for i in block]) for block in numbered.values()]
    symbols = [inputs.symbol(name) for name in names or [fresh([name], inputs.known) for name in numbered]]
    if len(set(symbols)) != len(sums) or len(symbols) != len(sums):
        raise ModelError(f"globals must have one name for each total, and those are: {listing(sums) or 'none'}.")
    return dict(zip(symbols, sums, strict=True))


def _initial(given: Iterable[Value] | None, x: Sequence[sp.Symbol]) -> dict[str, Value]:
    if given is None or isinstance(given, Mapping):
        start = {name_of(key): value for key, value in (given or {}).items()}
        return dict.fromkeys(map(name_of, x), 0 if start else 1) | start
    values = list(given) if isinstance(given, Iterable | sp.MatrixBase) else []
    if len(values) != len(x):
        raise ModelError(f"initial must be a mapping, or a list of {len(x)} values: one for each of {listing(x)}.")
    return dict(zip(map(name_of, x), values, strict=True))
