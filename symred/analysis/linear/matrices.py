"""Matrices as a user gives them, made exact, and the checks on a fast one."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from symred.algebra.expressions import transform
from symred.algebra.graph import components
from symred.algebra.ring import Ring
from symred.errors import ModelError
from symred.model.inputs import Inputs, exact
from symred.printing.text import text

Matrix = list[list[sp.Expr]]
ROUNDING = 1e-5  # by which a column may miss 1


def table(given: object, what: str) -> np.ndarray:
    """One matrix or several, as objects shaped (environments, rows, columns)."""

    def nested(item: Any) -> Any:
        item = item.toarray() if hasattr(item, "toarray") else item  # a sparse matrix
        if isinstance(item, np.ndarray) and item.dtype == np.float32:
            return item.astype(str).astype(float).tolist()  # the decimals that it prints as
        item = item.tolist() if hasattr(item, "tolist") else item
        return [nested(part) for part in item] if isinstance(item, list | tuple) else item

    try:
        array = np.array(nested(given), dtype=object)
    except ValueError:
        array = np.empty(0)
    array = array[None] if array.ndim == 2 else array
    square = array.ndim == 3 and array.size and array.shape[1] == array.shape[2]
    if not square or any(isinstance(entry, list) for entry in array.flat):
        raise ModelError(f"{what} must be a square matrix, or a list of them of one size, one for each environment.")
    return array


def simplest(value: float) -> sp.Expr:
    """1/3 for the float nearest to it, and 3/10 for 1 - 0.7; otherwise the decimal that the float prints as."""
    decimal = exact(float(value))
    near = Fraction(float(value)).limit_denominator(10_000)
    return exact(near) if abs(near - Fraction(float(value))) <= 1e-14 * abs(value) else decimal


def formulas(entries: np.ndarray, inputs: Inputs) -> list[Matrix]:
    rational = transform(lambda node: simplest(float(node)) if node.is_Float else node)

    def formula(entry: object) -> sp.Expr:
        if isinstance(entry, float | np.floating):
            return simplest(float(entry))
        return inputs.formula(rational(entry) if isinstance(entry, sp.Basic) else entry)

    return [[[formula(entry) for entry in row] for row in matrix] for matrix in entries]


def _excess(entries: Sequence[sp.Expr]) -> sp.Expr:
    """By how much they add up to more than 1."""
    excess = sp.Add(*entries) - 1
    if excess.is_number:
        return excess
    ring = Ring()
    value = ring.convert(excess)
    return sp.S.Zero if ring.is_zero(value) else ring.without_names(ring.write(value))


def _is_rounding(excess: sp.Expr) -> bool:
    return bool(excess.is_number and abs(excess) <= ROUNDING)


def stochastic(matrix: Matrix, what: str) -> Matrix:
    """Check that each column adds up to 1, and take any rounding error from its largest entry."""
    columns = [list(column) for column in zip(*matrix, strict=True)]
    for j, column in enumerate(columns):
        for i, entry in enumerate(column):
            if entry.is_number and (not entry.is_extended_real or entry < -1e-12):
                raise ModelError(
                    f"{what} has {_shown(entry)} in row {i + 1}, column {j + 1}. Its entries are the shares that move "
                    "in one fast step, so they lie between 0 and 1."
                )
            column[i] = sp.S.Zero if entry.is_number and entry < 0 else entry
        if not _is_rounding(excess := _excess(column)):
            remedy = "Put births and deaths into the slow matrix; if the entries are only rounded, rescale the column."
            if all(_is_rounding(_excess(row)) for row in matrix):
                remedy = "Its rows do, so transpose it: column j holds the shares of state j that go to each state."
            total = _shown(excess + 1)
            raise ModelError(f"{what} is not stochastic: column {j + 1} adds up to {total}, not to 1. {remedy}")
        largest = max(range(len(column)), key=lambda i: column[i] if column[i].is_number else 1e-300)
        column[largest] -= excess
    return [list(row) for row in zip(*columns, strict=True)]


def _shown(value: sp.Expr) -> str:
    return f"{float(value):.9g}" if value.is_Rational else text(value)


def _moves(matrices: Sequence[Matrix]) -> dict[int, set[int]]:
    size = range(len(matrices[0]))
    return {j: {i for i in size if any(matrix[i][j] != 0 for matrix in matrices)} for j in size}


def _closed(moves: dict[int, set[int]]) -> list[list[int]]:
    """The classes of states that nothing leaves. Each has one conserved total."""
    return [block for block in components(moves) if all(moves[j] <= set(block) for j in block)]


def groups(matrices: Sequence[Matrix]) -> list[list[int]]:
    """The sets of states that the fast moves connect, if the plain sum is their only total."""
    moves = _moves(matrices)
    both = {j: targets | {i for i in moves if j in moves[i]} for j, targets in moves.items()}
    ends = {block[0] for block in _closed(moves)}
    return sorted(sorted(group) for group in components(both) if len(ends.intersection(group)) == 1)


def check_totals(matrices: Sequence[Matrix]) -> None:
    """Check that every environment conserves the same totals, which are the aggregated model's variables."""
    shared = len(_closed(_moves(matrices)))
    for number, matrix in enumerate(matrices, 1):
        if (count := len(_closed(_moves([matrix])))) != shared:
            raise ModelError(
                f"The fast matrix of environment {number} conserves {count} totals, but the environments "
                f"together conserve {shared}. The fast moves must join the same groups of states in each."
            )
