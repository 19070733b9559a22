"""The band functions that have SciPy's names, and so take SciPy's calls.

They add upper storage, leading batch axes and empty arrays to the functions beneath them. The one
difference is the default: a band is in lower storage unless ``lower=False`` says otherwise.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from ..checks import real_array
from .factorisation import factor_band
from .solves import solve_factored


def cholesky_banded(
    ab: ArrayLike,
    overwrite_ab: bool = False,
    lower: bool = True,
    check_finite: bool = True,
    *,
    overwrite: bool = False,
) -> np.ndarray:
    """Factor a symmetric positive definite band matrix as A = LLᵀ.

    Parameters
    ----------
    ab : array_like, shape (..., bandwidth + 1, n)
        The lower band of A: ``ab[k, j] = A[j + k, j]``. Leading axes are a batch of matrices.
    overwrite, overwrite_ab : bool
        Work in place, if `ab` is one lower band, writable, of float64 and in Fortran order.
    lower : bool
        If false, `ab` is in SciPy's upper storage and the result is Lᵀ in it. That costs two
        copies. It is SciPy's default, but not ours.
    check_finite : bool
        Has no effect: NaN and infinity are always refused, at no cost.

    Returns
    -------
    ndarray, shape (..., bandwidth + 1, n)
        L, in the same storage.

    Raises
    ------
    numpy.linalg.LinAlgError
        If A is not positive definite, or is so only by rounding. The message names a row, from 0,
        that shows it.

    Examples
    --------
    >>> cholesky_banded([[4, 10], [2, 0]])
    array([[2., 3.],
           [1., 0.]])
    >>> cholesky_banded([[0, 2], [4, 10]], lower=False)
    array([[0., 1.],
           [2., 3.]])
    """
    bands = _bands(ab, "ab")
    if not bands.size:
        return np.empty(bands.shape)
    if bands.ndim > 2:
        factors = np.empty(bands.mT.shape).mT  # each in Fortran order, as the kernels read it
        for index in np.ndindex(bands.shape[:-2]):
            factors[index] = cholesky_banded(bands[index], lower=lower)
        return factors
    if lower:
        return factor_band(bands, overwrite or overwrite_ab)
    return _to_upper(factor_band(_to_lower(bands), True))


def cho_solve_banded(
    L: ArrayLike | tuple[ArrayLike, bool],
    B: ArrayLike,
    overwrite_b: bool = False,
    check_finite: bool = True,
    *,
    overwrite: bool = False,
) -> np.ndarray:
    """Solve AX = B, given the factor of A = LLᵀ.

    Parameters
    ----------
    L : array_like, shape (..., bandwidth + 1, n), or a pair
        The result of `cholesky_banded`; or that and its `lower`, as SciPy takes them. As in
        SciPy, a pair whose factor is singular raises no error. It gives NaN, with a warning.
    B : array_like, shape (n,) or (..., n, r)
        The right-hand sides. Leading axes broadcast against those of `L`.
    overwrite, overwrite_b : bool
        Reuse `B`, if it is a writable, contiguous float64 array and there is no batch.
    check_finite : bool
        Has no effect: NaN and infinity are always refused.

    Returns
    -------
    ndarray
        X. Without a batch, it has the shape and memory order of `B`.

    Examples
    --------
    >>> cho_solve_banded([[2, 2], [1, 0]], [8, 12])  # A = [[4, 2], [2, 5]]
    array([1., 2.])
    >>> cho_solve_banded(([[0, 1], [2, 2]], False), [8, 12])
    array([1., 2.])
    """
    given: Any = L
    paired = isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[1]) == 0
    factors, lower = given if paired else (given, True)

    def solve(factor: np.ndarray, right: np.ndarray, reuse: bool) -> np.ndarray:
        try:
            return solve_factored(factor if lower else _to_lower(factor), right, reuse)
        except np.linalg.LinAlgError as error:
            if not paired:
                raise
            warnings.warn(f"{error} The solution is NaN.", RuntimeWarning, stacklevel=4)
            return np.full(right.shape, np.nan)

    return _solve_each(solve, _bands(factors, "L"), real_array(B, "B"), overwrite or overwrite_b)


def solveh_banded(
    ab: ArrayLike,
    b: ArrayLike,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    lower: bool = True,
    check_finite: bool = True,
) -> np.ndarray:
    """Solve Ax = b for a symmetric positive definite band matrix A.

    Parameters
    ----------
    ab : array_like, shape (..., bandwidth + 1, n)
        As for `cholesky_banded`.
    b : array_like, shape (n,) or (..., n, r)
        The right-hand sides. Leading axes broadcast against those of `ab`.
    overwrite_ab, overwrite_b : bool
        Allow that array to be reused.
    lower : bool
        If false, `ab` is in SciPy's upper storage. That is SciPy's default, but not ours.
    check_finite : bool
        Has no effect: NaN and infinity are always refused.

    Returns
    -------
    ndarray
        x. It is computed in float64, and rounded to float32 if both arguments are of that type.

    Examples
    --------
    >>> solveh_banded([[4, 5], [2, 0]], [8, 12], lower=True)
    array([1., 2.])
    """
    bands, right = _bands(ab, "ab"), real_array(b, "b")
    factors = cholesky_banded(bands, overwrite_ab and not np.may_share_memory(bands, right), lower)
    x = cho_solve_banded((factors, lower), right, overwrite_b)
    return x.astype(np.float32) if bands.dtype == right.dtype == np.float32 else x


def _bands(values: ArrayLike, name: str) -> np.ndarray:
    bands = real_array(values, name)
    if bands.ndim < 2 or (bands.shape[-1] and not bands.shape[-2]):
        raise ValueError(
            f"{name} must be in band storage, of shape (..., bandwidth + 1, n), not {bands.shape}."
        )
    return bands


def _solve_each(
    solve: Callable[[np.ndarray, np.ndarray, bool], np.ndarray],
    factors: np.ndarray,
    right: np.ndarray,
    overwrite: bool,
) -> np.ndarray:
    """Call ``solve(factor, right, overwrite)`` on each system of a batch that is not empty."""
    size, core = factors.shape[-1], right.shape[-2:]
    if core[:1] != (size,):
        raise ValueError(
            f"The right sides must have shape ({size},) or (..., {size}, r), not {right.shape}."
        )
    batch = np.broadcast_shapes(factors.shape[:-2], right.shape[:-2])
    if size and not batch:
        return solve(factors, right, overwrite)
    factors = np.broadcast_to(factors, batch + factors.shape[-2:])
    right, x = np.broadcast_to(right, batch + core), np.empty(batch + core)
    for index in np.ndindex(batch) if size else ():
        x[index] = solve(factors[index], right[index], False)
    return x


def _upper_room(diagonals: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return zeros for a band in upper storage, and a view of the same entries in lower storage.

    Entry (k, j) of the lower is entry (bandwidth − k, j + k) of the upper. The lower's corner
    falls in some padding.
    """
    bandwidth = diagonals - 1
    padded = np.zeros((size + bandwidth, diagonals))
    steps = bandwidth * padded.itemsize, diagonals * padded.itemsize
    return padded[:size].T, as_strided(padded.ravel()[bandwidth:], (diagonals, size), steps)


def _to_lower(band: np.ndarray) -> np.ndarray:
    upper, lower = _upper_room(*band.shape)
    upper[...] = band
    return lower.copy("F")


def _to_upper(band: np.ndarray) -> np.ndarray:
    upper, lower = _upper_room(*band.shape)
    lower[...] = band
    return upper
