"""A sparse positive definite matrix, factorised in its band: solves, log-determinant, traces."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .... import kernels
from ....images import Array
from ....progress import report

SEGMENT_BYTES = 2**27  # for the factor and all its tangents over one stretch of columns


class Factor:
    """The Cholesky factor of M, until the first trace turns it, in place, into M⁻¹ in the band.

    That inverse is the reverse pass of ln|M|, so tr(M⁻¹Mᵢ) is the derivative along any Mᵢ.
    Solve first: there is memory for only one band.
    """

    def __init__(self, matrix: sparse.csr_array, bandwidth: int) -> None:
        self.matrix, self.bandwidth = matrix, bandwidth
        band = kernels.band_from_sparse(matrix, bandwidth)
        self._lower: Any = kernels.cholesky_banded(band, overwrite=True)
        self.logdet = kernels.logdet_banded(self._lower)

    def solve(self, right: Array) -> Array:
        """M⁻¹ times some columns."""
        assert self._lower is not None, "the factor has been inverted"
        return kernels.cho_solve_banded(self._lower, right)

    def sample(self, noise: Array) -> Array:
        """Columns of precision M, from columns of white noise."""
        assert self._lower is not None, "the factor has been inverted"
        return kernels.sample_banded(self._lower, noise)

    def inverse_diagonal(self) -> Array:
        """The diagonal of M⁻¹."""
        return self._inverse[0]

    @cached_property
    def _inverse(self) -> Array:
        lower, self._lower = self._lower, None
        return kernels.inverse_banded(lower, overwrite=True)

    def trace(self, direction: sparse.sparray) -> float:
        """tr(M⁻¹Mᵢ)."""
        entries = direction.tocoo()
        rows, columns = entries.row, entries.col
        return float(entries.data @ self._inverse[abs(rows - columns), np.minimum(rows, columns)])

    def trace_products(self, directions: Sequence[sparse.csr_array]) -> Array:
        """tr(M⁻¹MᵢM⁻¹Mⱼ), by differentiating the factorisation forwards.

        With Tᵢ = ∂L/∂ψᵢ it is 2 tr(TⱼᵀM⁻¹Tᵢ) + 2 Σ diag Tᵢ · diag Tⱼ / (diag L)², which needs M⁻¹
        only in the band. L and the Tᵢ are made afresh, one stretch of columns at a time; each
        stretch starts from the Schur complement that the last one left.
        """
        width, size = self.bandwidth, self.matrix.shape[0]
        length = max(2 * width, SEGMENT_BYTES // (8 * (width + 1) * (len(directions) + 2)))
        products, start = np.zeros((len(directions), len(directions))), 0
        carried: list[Array] = []
        while start < size:
            report("Second derivatives", start / size)
            stop = min(start + length + width, size)
            kept = stop - start - (width if stop < size else 0)
            part, carried = self._stretch(directions, slice(start, stop), kept, carried)
            products, start = products + part, start + kept
        return products

    def _stretch(
        self, directions: Sequence[sparse.csr_array], span: slice, kept: int, carried: list[Array]
    ) -> tuple[Array, list[Array]]:
        """The share of a stretch's first `kept` columns, and the Schur complements it leaves."""
        width = self.bandwidth
        bands = [kernels.band_from_sparse(m[span, span], width) for m in (self.matrix, *directions)]
        for band, block in zip(bands, carried, strict=False):
            band[_triangle(width)] = block[np.tril_indices(width)]
        lower = kernels.cholesky_banded(bands[0], overwrite=True)
        tangents = [kernels.cholesky_banded_jvp(lower, band, overwrite=True) for band in bands[1:]]

        def pairings(tangent: Array) -> list[float]:
            spread = kernels.multiply_banded(self._inverse[:, span], tangent)[:, :kept]
            return [float(np.vdot(other[:, :kept].T, spread.T)) for other in tangents]

        diagonals = np.array([tangent[0, :kept] / lower[0, :kept] for tangent in tangents])
        crossed = np.array([pairings(tangent) for tangent in tangents])
        part = crossed + crossed.T + 2 * diagonals @ diagonals.T
        if kept == lower.shape[1]:
            return part, []
        corner = _corner(lower[:, kept:], width)
        halves = (_corner(tangent[:, kept:], width) @ corner.T for tangent in tangents)
        return part, [corner @ corner.T, *(half + half.T for half in halves)]


def _triangle(width: int) -> tuple[Array, Array]:
    """Where the lower triangle of a leading `width` × `width` block lies in band storage."""
    rows, columns = np.tril_indices(width)
    return rows - columns, columns


def _corner(band: Array, width: int) -> Array:
    block = np.zeros((width, width))
    block[np.tril_indices(width)] = band[_triangle(width)]
    return block
