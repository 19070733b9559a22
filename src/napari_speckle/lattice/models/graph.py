"""Neighbour matrices of irregular lattices: checks, spectrum and ordering."""

from typing import Any

import numpy as np
from scipy import sparse

from ...images import Array

DENSE_SITES = 600


def as_weight_matrix(neighbours: Any) -> sparse.csr_array:
    """Return a checked copy of a user's neighbour matrix."""
    try:
        matrix = sparse.csr_array(neighbours, dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise TypeError(f"neighbours must be a sparse or dense matrix: {error}") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"The neighbour matrix must be square, but has shape {matrix.shape}.")
    matrix.check_format(full_check=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise ValueError("The neighbour matrix has NaN or infinite weights.")
    if matrix.diagonal().any():
        raise ValueError("A site cannot be its own neighbour: set the matrix's diagonal to zero.")
    if not matrix.nnz:
        raise ValueError("The neighbour matrix is all zeros: no site has a neighbour.")
    return matrix


def is_symmetric(matrix: sparse.csr_array) -> bool:
    """Whether a matrix equals its transpose, to rounding."""
    return bool(abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max())


def eigenvalue_range(matrix: sparse.csr_array) -> tuple[float, float]:
    """The least and greatest real parts of the eigenvalues, which bound ρ by their inverses."""
    from scipy.sparse.linalg import ArpackError, eigs

    magnitudes = abs(matrix)
    norm = min(magnitudes.sum(axis=0).max(), magnitudes.sum(axis=1).max())
    if matrix.shape[0] <= DENSE_SITES:
        values = np.linalg.eigvals(matrix.toarray()).real
        low, high = values.min(), values.max()
    else:
        # Shift and invert: on a lattice the extreme eigenvalues are tightly clustered.
        start = np.random.default_rng(0).normal(size=matrix.shape[0])
        try:
            low, high = (
                eigs(matrix.tocsc(), 1, sigma=shift, v0=start, tol=1e-10, maxiter=300)[0][0].real
                for shift in (-1.000001 * norm, 1.000001 * norm)
            )
        except ArpackError:
            low, high = -norm, norm
    # A one-way graph has only zero eigenvalues; its norm is then the natural bound.
    return float(low if low < -1e-3 * norm else -norm), float(high if high > 1e-3 * norm else norm)


def narrow_order(pattern: sparse.csr_array) -> tuple[Array, int]:
    """An order of the sites that keeps a symmetric pattern near its diagonal, and its bandwidth."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    rows, columns = pattern.nonzero()

    def bandwidth(order: Array) -> int:
        position = np.argsort(order)
        return int(np.abs(position[rows] - position[columns]).max())

    orders = np.arange(pattern.shape[0]), reverse_cuthill_mckee(pattern, symmetric_mode=True)
    best = min(orders, key=bandwidth)
    return best, bandwidth(best)
