"""Band storage from a sparse matrix, or from a stencil on a lattice."""

import operator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_sparse
from ..machine.compiling import jit


def band_from_sparse(matrix: Any, bandwidth: int | None = None) -> np.ndarray:
    """Put the lower triangle of a sparse matrix into band storage.

    Parameters
    ----------
    matrix : scipy.sparse array or matrix
        Square and real. Entries above the diagonal are ignored, and duplicates are summed.
    bandwidth : int, optional
        The number of diagonals below the main one. By default, the fewest that hold every
        non-zero entry.

    Returns
    -------
    ndarray, shape (bandwidth + 1, n)
        ``ab[k, j] = matrix[j + k, j]``, in Fortran order.

    Examples
    --------
    >>> from scipy import sparse
    >>> band_from_sparse(sparse.csr_array([[2, -1], [-1, 3]]))
    array([[ 2.,  3.],
           [-1.,  0.]])
    """
    check_sparse(matrix)
    entries = matrix.tocoo()
    keep = (entries.row >= entries.col) & (entries.data != 0)
    columns, values = entries.col[keep].astype(np.intp), entries.data[keep].astype(np.float64)
    diagonals = entries.row[keep] - columns
    if not np.isfinite(values).all():
        raise ValueError("The matrix holds NaN or infinite values.")
    needed = int(diagonals.max(initial=0))
    if bandwidth is None:
        bandwidth = needed
    elif operator.index(bandwidth) < needed:
        raise ValueError(f"The matrix needs a bandwidth of at least {needed}, not {bandwidth}.")
    flat = np.zeros(matrix.shape[0] * (bandwidth + 1))
    np.add.at(flat, columns * (bandwidth + 1) + diagonals, values)
    return flat.reshape(-1, bandwidth + 1).T


def lattice_precision(
    shape: tuple[int, int],
    offsets: ArrayLike,
    coefficients: ArrayLike,
    *,
    kind: Literal["sar", "car"] = "sar",
    edges: Literal["zero", "reflect"] = "zero",
) -> np.ndarray:
    """Assemble the precision of an autoregression on a rectangle, in band storage.

    With pixels taken row by row, ``(A x)[i, j] = x[i, j] - Σ c x[i + di, j + dj]``.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns. The bandwidth grows with the columns, so make them the shorter side.
    offsets : array_like of int, shape (k, 2)
        The neighbours, as (di, dj).
    coefficients : float or array_like, shape (k,)
        One for each offset, or one for all.
    kind : {"sar", "car"}
        The precision is AᵀA for ``"sar"``, and A for ``"car"``, where A must be symmetric.
    edges : {"zero", "reflect"}
        Drop the neighbours outside the rectangle, or mirror them as `scipy.ndimage` does.

    Returns
    -------
    ndarray, shape (bandwidth + 1, rows * columns)
        In Fortran order. The bandwidth depends on the offsets, never on the coefficients.

    Examples
    --------
    >>> lattice_precision((1, 3), [(0, -1), (0, 1)], 0.25, kind="car")
    array([[ 1.  ,  1.  ,  1.  ],
           [-0.25, -0.25,  0.  ]])
    """
    if kind not in ("sar", "car"):
        raise ValueError(f"kind must be 'sar' or 'car', not {kind!r}.")
    if edges not in ("zero", "reflect"):
        raise ValueError(f"edges must be 'zero' or 'reflect', not {edges!r}.")
    if np.shape(shape) != (2,) or min(shape) < 1:
        raise ValueError(f"shape must be two positive integers, not {shape!r}.")
    rows, columns = map(operator.index, shape)
    steps, weights = _checked_stencil(offsets, coefficients)
    if kind == "car":
        _require_symmetry(steps, weights, edges == "reflect")
    return assemble(rows, columns, steps, weights, kind == "sar", edges == "reflect")


def _checked_stencil(offsets: ArrayLike, coefficients: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    steps = np.asarray(offsets)
    if steps.size == 0:
        steps = np.empty((0, 2), np.int64)
    if steps.ndim != 2 or steps.shape[1] != 2 or steps.dtype.kind not in "iu":
        raise ValueError("offsets must be pairs of integers, (di, dj).")
    weights = np.asarray(coefficients, dtype=np.float64)
    if weights.shape not in ((), (len(steps),)):
        raise ValueError(
            f"Give one coefficient, or one for each of the {len(steps)} offsets, "
            f"not an array of shape {weights.shape}."
        )
    if not np.isfinite(weights).all():
        raise ValueError("The coefficients hold NaN or infinite values.")
    return np.array(steps, dtype=np.int64, order="C"), np.full(len(steps), weights)


def _require_symmetry(steps: np.ndarray, weights: np.ndarray, reflect: bool) -> None:
    # Mirroring at an edge flips one axis alone, so symmetry through the centre is not enough.
    for flip in [(-1, 1), (1, -1)] if reflect else [(-1, -1)]:
        for step in steps:
            here, there = (weights[(steps == s).all(axis=1)].sum() for s in (step, step * flip))
            if not np.isclose(here, there, rtol=1e-12, atol=0):
                raise ValueError(
                    f"A CAR stencil must be symmetric, but {tuple(step.tolist())} and "
                    f"{tuple((step * flip).tolist())} have different coefficients. "
                    "Make them equal, or use kind='sar'."
                )


@jit
def _neighbour(index: int, size: int, reflect: bool) -> int:
    """Bring an index into range(size) by mirroring, or return -1 for one that is dropped."""
    if 0 <= index < size:
        return index
    if not reflect:
        return -1
    index %= 2 * size
    return min(index, 2 * size - 1 - index)


@jit
def assemble(
    rows: int, columns: int, offsets: np.ndarray, coefficients: np.ndarray, sar: bool, reflect: bool
) -> np.ndarray:
    """Return the band of AᵀA if `sar`, or else of A; see `lattice_precision`."""
    sites = np.empty(len(offsets) + 1, np.int64)
    values = np.empty(len(offsets) + 1)
    band = np.zeros((0, 0))
    bandwidth = 0
    for filling in range(2):  # the first sweep only measures the bandwidth
        for i in range(rows):
            for j in range(columns):
                # One row of A: its sites and values.
                site = first = last = i * columns + j
                sites[0], values[0], count = site, 1.0, 1
                for k in range(len(offsets)):
                    p = _neighbour(i + offsets[k, 0], rows, reflect)
                    q = _neighbour(j + offsets[k, 1], columns, reflect)
                    if p >= 0 and q >= 0:
                        sites[count], values[count] = p * columns + q, -coefficients[k]
                        first, last = min(first, sites[count]), max(last, sites[count])
                        count += 1
                if not filling:
                    bandwidth = max(bandwidth, (last if sar else site) - first)
                    continue
                # AᵀA is the sum of the outer products of the rows of A.
                for s in range(count if sar else 1):
                    for t in range(count):
                        if sites[s] >= sites[t]:
                            band[sites[t], sites[s] - sites[t]] += values[s] * values[t]
        if not filling:
            band = np.zeros((rows * columns, bandwidth + 1))
    return band.T
