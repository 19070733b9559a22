"""The public band functions."""

import numpy as np
from numpy.typing import ArrayLike

from . import columns


def _band(ab: ArrayLike, copy: bool | None) -> np.ndarray:
    band = np.array(ab, dtype=np.float64, order="F", copy=copy)
    if band.ndim != 2 or band.size == 0:
        raise ValueError(f"A band must have shape (bandwidth + 1, n), not {band.shape}.")
    return band.T


def _writable(ab: ArrayLike, overwrite: bool) -> np.ndarray:
    a = _band(ab, None if overwrite else True)
    n, w = a.shape
    for j in range(max(0, n - w), n):
        a[j, n - j :] = 0
    if not np.isfinite(a.sum()):
        raise ValueError("The band holds NaN or infinite values.")
    return a


def cholesky_banded(ab: ArrayLike, *, overwrite: bool = False) -> np.ndarray:
    """Return L with A = LLᵀ."""
    a = _writable(ab, overwrite)
    if (row := columns.cholesky(a)) >= 0:
        raise np.linalg.LinAlgError(f"The matrix is not positive definite at row {row}.")
    return a.T


def cholesky_banded_vjp(L: ArrayLike, L_bar: ArrayLike, *, overwrite: bool = False) -> np.ndarray:
    """Return the gradient with respect to the stored entries of A."""
    a = _writable(L_bar, overwrite)
    columns.adjoint(_band(L, None), a)
    return a.T


def cholesky_banded_jvp(L: ArrayLike, ab_dot: ArrayLike, *, overwrite: bool = False) -> np.ndarray:
    """Return the derivative of L along `ab_dot`."""
    a = _writable(ab_dot, overwrite)
    columns.tangent(_band(L, None), a)
    return a.T


def inverse_banded(L: ArrayLike, *, overwrite: bool = False) -> np.ndarray:
    """Return the entries of A⁻¹ inside the band."""
    a = _writable(L, overwrite)
    columns.inverse(a)
    return a.T


def multiply_banded(Z: ArrayLike, T: ArrayLike) -> np.ndarray:
    """Return the lower band of symmetric Z times lower-triangular T."""
    z = _band(Z, None)
    out = np.empty_like(z)
    columns.multiply(z, _band(T, None), out)
    return out.T


def solve_triangular_banded(
    L: ArrayLike, B: ArrayLike, *, transpose: bool = False, overwrite: bool = False
) -> np.ndarray:
    """Solve LX = B, or LᵀX = B."""
    x = np.array(B, dtype=np.float64, order="F", copy=None if overwrite else True)
    columns.solve(_band(L, None), np.atleast_2d(x.T), transpose)
    return x


def cho_solve_banded(L: ArrayLike, B: ArrayLike, *, overwrite: bool = False) -> np.ndarray:
    """Solve LLᵀX = B."""
    half = solve_triangular_banded(L, B, overwrite=overwrite)
    return solve_triangular_banded(L, half, transpose=True, overwrite=True)


def logdet_banded(L: ArrayLike) -> float:
    """Return ln|A|."""
    return 2 * float(np.log(np.asarray(L)[0], dtype=np.float64).sum())


def sample_banded(L: ArrayLike, noise: ArrayLike) -> np.ndarray:
    """Turn standard normal noise into draws with precision A."""
    return solve_triangular_banded(L, noise, transpose=True)
