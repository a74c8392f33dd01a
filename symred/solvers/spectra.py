"""On which side of the border of stability eigenvalues lie. Arrays have the eigenvalues along their first axis."""

import numpy as np
from numpy.typing import ArrayLike

from symred.solvers.tolerances import MARGIN, ROUNDING


def excess(eigenvalues: ArrayLike, discrete: bool) -> np.ndarray:
    """How far each eigenvalue lies on the unstable side."""
    return np.abs(eigenvalues) - 1 if discrete else np.real(np.asarray(eigenvalues))


def margins(eigenvalues: ArrayLike, discrete: bool) -> np.ndarray:
    """Their `excess`, the largest first."""
    return -np.sort(-excess(eigenvalues, discrete), axis=0)


def sides(eigenvalues: ArrayLike, discrete: bool, doubt: float | np.ndarray = 0.0) -> np.ndarray:
    """-1 for each that decays, 1 for each that grows, and 0 within `doubt` and rounding of the border, or for NaN."""
    distance = excess(eigenvalues, discrete)
    border = doubt + ROUNDING * np.abs(eigenvalues).max(axis=0, initial=0.0)
    return (distance > border).astype(int) - (distance < -border)


def attracts(eigenvalues: ArrayLike, discrete: bool) -> np.ndarray:
    """Whether fast dynamics with these eigenvalues attract hyperbolically."""
    return np.asarray((sides(eigenvalues, discrete, MARGIN * np.abs(eigenvalues)) < 0).all(axis=0))


def slowest_first(eigenvalues: ArrayLike, discrete: bool) -> tuple[complex, ...]:
    """As Python numbers, real where they can be."""
    values = [np.nan if np.isnan(z) else complex(z) for z in np.asarray(eigenvalues)]  # abs of a complex NaN can raise
    ordered = sorted(values, key=lambda z: (-abs(z) if discrete else -z.real, -z.imag))
    return tuple(z if abs(z.imag) > 100 * ROUNDING * abs(z) else z.real for z in ordered)


def eigenvalues_of(matrices: np.ndarray) -> np.ndarray:
    """Of a matrix, or of a stack with the matrices in its last two axes. NaN for one that is not finite."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    values = np.linalg.eigvals(np.where(finite[..., None, None], matrices, 0.0))
    return np.moveaxis(np.where(finite[..., None], values, np.nan), -1, 0)
