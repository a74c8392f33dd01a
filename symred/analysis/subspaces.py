"""Linear maps on the subspace that the conserved totals leave free."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.linalg


def independent(rows: np.ndarray, order: Iterable[int]) -> list[int]:
    """Those of the rows, taken in order, that are independent of the ones before."""
    kept: list[int] = []
    basis = np.zeros((0, rows.shape[1]))
    for i in order:
        rest = rows[i] - basis.T @ (basis @ rows[i])
        if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(rows[i]):
            kept.append(i)
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return kept


def pivots(rows: np.ndarray) -> list[int]:
    return list(scipy.linalg.qr(rows, mode="r", pivoting=True)[1][: len(rows)]) if len(rows) else []


def tangents(normals: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """A basis of the directions across the normals, and the rows in which it is the identity."""
    normals = normals[independent(normals, range(len(normals)))]
    tied, size = pivots(normals), normals.shape[1]
    free = [i for i in range(size) if i not in tied]
    basis = np.eye(size)[:, free]
    if tied:
        basis[tied] = -np.linalg.solve(normals[:, tied], normals[:, free])
    return basis, free


def restricted(matrix: np.ndarray, normals: np.ndarray) -> np.ndarray:
    basis, free = tangents(normals)
    return (matrix @ basis)[..., free, :]
