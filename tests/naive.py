"""Slow, obvious, dense twins of the fast code."""

import numpy as np
from scipy import ndimage


def lower_from_band(ab):
    """The lower-triangular matrix that a band stores."""
    n = ab.shape[1]
    return sum(np.diag(ab[k, : n - k], -k) for k in range(min(len(ab), n)))


def symmetric_from_band(ab):
    """The symmetric matrix that a band stores."""
    lower = lower_from_band(ab)
    return lower + np.tril(lower, -1).T


def band_from_dense(matrix, bandwidth):
    """The main diagonal and the `bandwidth` below it, with a zero corner."""
    n = len(matrix)
    ab = np.zeros((bandwidth + 1, n), order="F")
    for k in range(min(bandwidth + 1, n)):
        ab[k, : n - k] = np.diag(matrix, -k)
    return ab


def cholesky_banded(ab):
    return band_from_dense(np.linalg.cholesky(symmetric_from_band(ab)), len(ab) - 1)


def _half_lower(matrix):
    """Φ: the lower triangle, with the diagonal halved."""
    return np.tril(matrix) - np.diag(np.diag(matrix)) / 2


def cholesky_banded_jvp(L, ab_dot):
    """dL = L Φ(L⁻¹ dA L⁻ᵀ)."""
    lower = lower_from_band(L)
    inverse = np.linalg.inv(lower)
    tangent = lower @ _half_lower(inverse @ symmetric_from_band(ab_dot) @ inverse.T)
    return band_from_dense(tangent, len(L) - 1)


def cholesky_banded_vjp(L, L_bar):
    """Φ(S + Sᵀ), with S = L⁻ᵀ Φ(Lᵀ L_bar) L⁻¹."""
    lower = lower_from_band(L)
    inverse = np.linalg.inv(lower)
    s = inverse.T @ _half_lower(lower.T @ lower_from_band(L_bar)) @ inverse
    return band_from_dense(_half_lower(s + s.T), len(L) - 1)


def inverse_banded(L):
    lower = lower_from_band(L)
    return band_from_dense(np.linalg.inv(lower @ lower.T), len(L) - 1)


def multiply_banded(Z, T):
    return band_from_dense(symmetric_from_band(Z) @ lower_from_band(T), len(Z) - 1)


def solve_triangular_banded(L, B, transpose=False):
    lower = lower_from_band(L)
    return np.linalg.solve(lower.T if transpose else lower, B)


def shift_matrix(shape, offset, edges="zero"):
    """The matrix S with (S x)[i, j] = x[i + di, j + dj], for pixels taken row by row."""
    n = shape[0] * shape[1]
    mode = {"zero": "constant", "reflect": "reflect"}[edges]
    source = np.arange(1.0, n + 1).reshape(shape)
    for axis, step in enumerate(offset):
        weights = np.zeros(2 * abs(step) + 1)
        weights[abs(step) + step] = 1
        source = ndimage.correlate1d(source, weights, axis=axis, mode=mode)
    return (source.reshape(n, 1) == np.arange(1, n + 1)).astype(float)


def lattice_precision(shape, offsets, coefficients, kind="sar", edges="zero"):
    """The dense AᵀA or A, with A = I - Σ c S."""
    a = np.eye(shape[0] * shape[1])
    for offset, coefficient in zip(offsets, coefficients, strict=True):
        a -= coefficient * shift_matrix(shape, offset, edges)
    return a.T @ a if kind == "sar" else a
