"""A stencil's matrices on a large lattice, as short tables.

Away from the edges every row of K is the same. So a miniature lattice, with the same edges and
one site in the middle, holds every value, and the mask only sorts its entries by how many of their
two sites are observed. A *table* has a row for each entry of the miniature and those three columns.
"""

import numpy as np
from scipy import sparse

from ....images import Array
from ....kernels.dissection.multifrontal import Multifrontal
from ...models import Lattice
from ...models.precision import StencilPrecision
from ..cholesky.prior import Prior

TERMS_A_SUM = 2**13  # a longer run of nearly equal terms would round the same way each time


def miniature(lattice: Lattice) -> Lattice:
    """The least lattice that has every kind of row."""
    reach = lattice.precision.power * np.array(lattice.precision.stencil.reach)
    return Lattice(lattice.model, tuple(np.minimum(lattice.shape, 2 * reach + 1).tolist()))


def pattern(precision: StencilPrecision) -> sparse.csr_array:
    """Where K can be other than zero."""
    root = sum(map(abs, precision.operators), sparse.eye_array(len(precision.order), format="csr"))
    whole = sparse.csr_array(root.T @ root if precision.power == 2 else root)
    whole.sort_indices()
    return whole


class Repeats:
    """The analysis of one lattice and mask, and the memory for one factor at a time."""

    def __init__(self, lattice: Lattice, observed: Array) -> None:
        self.lattice, self._small = lattice, miniature(lattice)
        self.precision = lattice.precision.row_by_row()
        self._small_precision = self._small.precision.row_by_row()
        small = pattern(self._small_precision)
        self._places = rows, columns = small.tocoo().coords
        self.on_diagonal = rows == columns

        width, (down, across) = self._small.shape[1], map(_kinds, lattice.shape, self._small.shape)
        steps = np.subtract(np.divmod(columns, width), np.divmod(rows, width))
        shifts = (steps[0] * lattice.shape[1] + steps[1]).astype(np.int32)
        kinds = (down[:, None] * width + across).ravel()
        counts = np.diff(small.indptr)[kinds]
        indptr = np.append(0, np.cumsum(counts)).astype(np.int32)
        sites = np.repeat(np.arange(lattice.size, dtype=np.int32), counts)
        entries = np.repeat((small.indptr[kinds] - indptr[:-1]).astype(np.int32), counts)
        entries += np.arange(len(entries), dtype=np.int32)
        indices = sites + shifts[entries]

        self._fronts = Multifrontal(lattice.shape, indptr, indices)
        taken, seen = self._fronts.taken, observed.ravel().view(np.uint8)
        sites, indices = sites[taken], indices[taken]
        self._cells = 3 * entries[taken].astype(np.intp) + (seen[sites] + seen[indices])
        self._diagonal = np.empty(lattice.size, np.intp)
        own = np.flatnonzero(sites == indices)
        self._diagonal[sites[own]] = own
        self._held: Array | None = None

    def prior(self, theta: Array) -> Prior:
        """K and its derivatives on the miniature."""
        return Prior(self._small, theta, self._small_precision)

    def table(self, matrix: sparse.sparray, factors: Array) -> Array:
        """The entries of a matrix on the miniature, times a factor for each column."""
        return np.outer(sparse.csr_array(matrix)[self._places], factors)

    def factor(self, table: Array) -> Multifrontal:
        """The factor of a table's matrix. It lasts until that of another is asked for."""
        if self._held is not table:
            self._held = None
            self._fronts.factor(table.take(self._cells))
            self._held = table
        return self._fronts

    def inverse_sums(self, table: Array) -> Array:
        """The table that sums the inverse over the entries of each cell, in both triangles."""
        values, step = self.factor(table).inverse(), max(TERMS_A_SUM, table.size)
        sums = sum(
            np.bincount(self._cells[k : k + step], values[k : k + step], table.size)
            for k in range(0, len(values), step)
        )
        return np.reshape(sums, table.shape) * (2 - self.on_diagonal)[:, None]

    def inverse_diagonal(self, table: Array) -> Array:
        """The inverse's diagonal."""
        return self.factor(table).inverse()[self._diagonal]


def _kinds(side: int, small: int) -> Array:
    """The place on a miniature's axis that stands for each on the lattice's."""
    places = np.arange(side)
    return np.maximum(np.minimum(places, small // 2), places - (side - small))
