"""The Cholesky factor of a lattice's sparse matrix."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import not_finite, right_sides
from .analysis import analyse
from .multifrontal import Multifrontal
from .pattern import Pattern, read_matrix, read_sites


class LatticeCholesky:
    """Factor a symmetric positive definite matrix that joins nearby sites of a lattice.

    The sites are ordered by nested dissection, so an image of n pixels takes time as n^1.5 and
    memory as n log n. Both grow with the stencil's reach. Periodic axes are found from the
    entries, and so are a few links between distant sites.

    Parameters
    ----------
    A : scipy.sparse matrix, shape (n, n)
        Both triangles, with the sites in C order. Stored zeros count as part of its pattern.
    shape : tuple of int, or boolean ndarray
        The lattice's sides, or an image that is true at its sites. Any rows of A after the
        sites' are a border, as for fixed effects. They may be dense, and are eliminated last.

    Raises
    ------
    numpy.linalg.LinAlgError
        If A is not positive definite, or is so only by rounding. The message names a row, from 0,
        that shows it.
    MemoryError
        If the factor would not fit in memory. Nothing of that size has been allocated.

    Examples
    --------
    >>> from scipy import sparse
    >>> factor = LatticeCholesky(sparse.csr_array([[4, 2], [2, 5]]), (1, 2))
    >>> round(factor.logdet(), 4), factor.solve([8, 12])  # ln 16
    (2.7726, array([1., 2.]))
    >>> 16 * factor.inverse().toarray()
    array([[ 5., -2.],
           [-2.,  4.]])
    """

    def __init__(self, A: Any, shape: tuple[int, ...] | np.ndarray) -> None:
        matrix = read_matrix(A)
        sites, self._pattern = read_sites(shape, matrix.shape[0]), Pattern(matrix)
        self._fronts = Multifrontal(*analyse(sites, self._pattern.indptr, self._pattern.indices))
        self._shape, self._count = sites.shape, np.count_nonzero(sites)
        self.refactor(matrix)

    def __repr__(self) -> str:
        lattice = " × ".join(map(str, self._shape))
        part = f"{self._count} of " if self._count < math.prod(self._shape) else ""
        rows = self._pattern.shape[0] - self._count
        border = f", a border of {rows}" if rows else ""
        return f"LatticeCholesky({part}{lattice} sites{border}, {self._fronts.nbytes / 1e6:.3g} MB)"

    def refactor(self, A: Any) -> None:
        """Factor another matrix in the same memory, with no new analysis.

        Its non-zero entries must lie within the pattern of the first.
        """
        values = self._pattern.triangle(A, self._fronts.taken)
        self._complete = False
        self._fronts.factor(values)
        self._fronts.refuse_singular(values)
        self._complete = True

    def logdet(self) -> float:
        """Return ln|A|."""
        return self._factored().logdet()

    def solve(self, B: ArrayLike) -> np.ndarray:
        """Solve AX = B, for B of shape (n,) or (n, r). One call for all columns is fastest."""
        return self._solve(B, "B", forward=True)

    def sample(self, noise: ArrayLike) -> np.ndarray:
        """Turn standard normal noise, of shape (n,) or (n, r), into draws with precision A."""
        return self._solve(noise, "noise", forward=False)

    def inverse(self) -> sparse.csr_array:
        """Return the entries of A⁻¹ on A's pattern. The factor is kept.

        They are the gradient of ln|A|: its derivative along a matrix D is the sum of their
        products with D's entries. If A is a precision, the diagonal holds the variances.
        """
        values = self._factored().inverse()
        if not np.isfinite(values).all():
            raise not_finite("A")
        return self._pattern.symmetric(values, self._fronts.taken)

    def _factored(self) -> Multifrontal:
        if not self._complete:
            raise np.linalg.LinAlgError(
                "There is no factor, because the last call of refactor failed. Call it again, "
                "with a positive definite matrix."
            )
        return self._fronts

    def _solve(self, B: ArrayLike, name: str, forward: bool) -> np.ndarray:
        right = right_sides(B, name, self._pattern.shape[0])
        x = self._factored().solve(right if right.ndim == 2 else right[:, None], forward)
        if not np.isfinite(x).all():
            raise not_finite(name)
        return x.reshape(right.shape)
