"""Checking a user's sparse matrices, and moving values between them and one triangle."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import check_sparse
from ..machine.compiling import STRICT, jit
from ..machine.tasks import Tasks
from ..machine.threads import useful_threads
from .analysis import FLOPS_AN_ENTRY

_PLAIN: Any = "C", "ALIGNED", "WRITEABLE"  # one Numba type, so that each kernel compiles once
MOST_AXES = 3
ASYMMETRY = 1e-10  # allowed in an entry, as a share of the geometric mean of its two diagonals


def read_matrix(matrix: Any) -> sparse.csr_array:
    """Return a matrix as float64 CSR with 32-bit, ascending indices. The input is left alone."""
    check_sparse(matrix)
    if max(matrix.nnz, matrix.shape[0]) >= 2**31:
        raise ValueError(f"The matrix is too large: it has {matrix.nnz:,} entries, over 2³¹ − 1.")
    # Symmetry is checked, so the transpose serves, and that of CSC costs nothing.
    given = (matrix.T if matrix.format == "csc" else matrix).astype(np.float64, copy=False).tocsr()
    if not given.has_canonical_format:
        given = given.copy()
        given.sum_duplicates()
    data = np.require(given.data, np.float64, _PLAIN)
    indices, indptr = (np.require(part, np.int32, _PLAIN) for part in (given.indices, given.indptr))
    return sparse.csr_array((data, indices, indptr), shape=given.shape)


def read_sites(shape: Any, size: int) -> np.ndarray:
    """Return a boolean image of the sites, from one or from a shape. The matrix has `size` rows."""
    given = np.asarray(shape)
    is_image = given.dtype == bool and given.ndim > 0
    if not (is_image or (given.ndim == 1 and given.dtype.kind in "iu")):
        raise TypeError(
            "shape must be whole numbers, as (40, 30) is, or a boolean image of the sites, not "
            + (f"an image of {given.dtype}." if given.ndim > 1 else f"{shape!r}.")
        )
    sides = given.shape if is_image else tuple(given.tolist())
    count = np.count_nonzero(given) if is_image else math.prod(max(side, 0) for side in sides)
    if not 0 < count <= size:
        raise ValueError(
            f"The lattice has {count:,} sites in the shape {sides}, but the matrix has room for 1 "
            f"to {size:,} sites."
        )
    if sum(side > 1 for side in sides) > MOST_AXES:
        raise ValueError(f"A lattice can have up to {MOST_AXES} axes, but the shape is {sides}.")
    return given if is_image else np.ones(sides, bool)


class Pattern:
    """Where a matrix, or its transpose, stores entries."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.indptr, self.indices = matrix.indptr.copy(), matrix.indices.copy()
        self.shape = matrix.shape
        #: For each entry, the one across the diagonal.
        self.mirrors = np.empty_like(self.indices)
        if not _pair(self.indptr, self.indices, self.indptr.copy(), self.mirrors):
            marks = self.matrix(np.ones(len(self.indices)))  # a stored zero may lack its twin
            Pattern.__init__(self, read_matrix(marks + marks.T))

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        """Return the matrix that has this pattern and these data."""
        return sparse.csr_array((data, self.indices.copy(), self.indptr.copy()), shape=self.shape)

    def triangle(self, matrix: Any, taken: np.ndarray) -> np.ndarray:
        """Return some of the pattern's entries of a matrix, which must be finite and symmetric."""
        data = self._data(matrix)
        values, plain = take_triangle(data, taken, self.mirrors)
        if not plain:
            self._check(data)
        return values

    def symmetric(self, values: np.ndarray, taken: np.ndarray) -> sparse.csr_array:
        """Undo `triangle`."""
        return self.matrix(put_triangle(values, taken, self.mirrors))

    def _data(self, matrix: Any) -> np.ndarray:
        """Return a matrix's value at each of the pattern's entries."""
        check_sparse(matrix)
        if matrix.shape != self.shape:
            raise ValueError(f"The matrix must have shape {self.shape}, not {matrix.shape}.")
        if (
            matrix.format in ("csr", "csc")  # the transpose serves, since symmetry is checked
            and np.array_equal(matrix.indptr, self.indptr)
            and np.array_equal(matrix.indices, self.indices)
        ):
            return np.require(matrix.data, np.float64, _PLAIN)
        matrix, data = read_matrix(matrix), np.zeros(len(self.indices))
        row, column = _embed(
            matrix.indptr, matrix.indices, matrix.data, self.indptr, self.indices, data
        )
        if row >= 0:
            raise ValueError(
                f"The matrix has an entry at ({row}, {column}), outside the pattern that was "
                "analysed. Make a new LatticeCholesky, or store a zero there in the first matrix."
            )
        return data

    def _check(self, data: np.ndarray) -> None:
        if not np.isfinite(data).all():
            raise ValueError("The matrix holds NaN or infinite values.")
        sizes = np.sqrt(np.abs(self.matrix(data).diagonal()))
        rows = np.repeat(np.arange(len(sizes)), np.diff(self.indptr))
        wrong = np.abs(data - data[self.mirrors]) > ASYMMETRY * sizes[rows] * sizes[self.indices]
        if wrong.any():
            row, column = rows[wrong.argmax()], self.indices[wrong.argmax()]
            raise ValueError(
                f"The matrix is not symmetric: its entries ({row}, {column}) and ({column}, {row}) "
                "differ. Give both triangles."
            )


def take_triangle(
    data: np.ndarray, taken: np.ndarray, mirrors: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return some entries of a matrix's symmetric part.

    Also return whether the matrix is plainly finite and symmetric.
    """
    data, values, plain = np.require(data, np.float64, _PLAIN), np.empty(len(taken)), []
    _in_parts(
        lambda part: plain.append(_take(data, taken[part], mirrors, values[part])), len(taken)
    )
    return values, all(plain)


def put_triangle(values: np.ndarray, taken: np.ndarray, mirrors: np.ndarray) -> np.ndarray:
    """Undo `take_triangle`."""
    data = np.empty(len(mirrors))
    _in_parts(lambda part: _put(data, taken[part], mirrors, values[part]), len(taken))
    return data


def _in_parts(work: Callable[[slice], object], count: int) -> None:
    """Share some entries out among threads."""
    threads, tasks = useful_threads(FLOPS_AN_ENTRY * count, count), Tasks()
    for k in range(threads):
        tasks.add(partial(work, slice(k * count // threads, (k + 1) * count // threads)))
    tasks.run(threads)


@jit(_nrt=False)
def _pair(
    indptr: np.ndarray, indices: np.ndarray, cursors: np.ndarray, mirrors: np.ndarray
) -> bool:
    """Find each entry's mirror image, and return whether all have one."""
    for row in range(len(indptr) - 1):
        for entry in range(np.uint32(indptr[row]), np.uint32(indptr[row + 1])):
            column = np.uint32(indices[entry])
            mirror = np.uint32(cursors[column])
            if mirror == indptr[column + 1] or indices[mirror] != row:
                return False
            mirrors[entry], cursors[column] = mirror, mirror + 1
    return True


@jit(_nrt=False, fastmath=STRICT)
def _take(data: np.ndarray, taken: np.ndarray, mirrors: np.ndarray, values: np.ndarray) -> bool:
    """Gather the values, and return whether they are plainly finite and symmetric."""
    plain = True
    for index in range(len(taken)):
        entry = np.uint32(taken[index])
        value = data[entry]
        excess = data[np.uint32(mirrors[entry])] - value
        values[index] = value + excess / 2
        plain &= abs(excess) <= ASYMMETRY * abs(value) < np.inf
    return plain


@jit(_nrt=False)
def _put(data: np.ndarray, taken: np.ndarray, mirrors: np.ndarray, values: np.ndarray) -> None:
    for index in range(len(taken)):
        entry = np.uint32(taken[index])
        data[entry] = data[np.uint32(mirrors[entry])] = values[index]


@jit(_nrt=False)
def _embed(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    wider_indptr: np.ndarray,
    wider_indices: np.ndarray,
    wider_data: np.ndarray,
) -> tuple[int, int]:
    """Copy a matrix into a pattern. Return where a non-zero entry has no place, or (-1, -1)."""
    for row in range(len(indptr) - 1):
        place, stop = wider_indptr[row], wider_indptr[row + 1]
        for entry in range(indptr[row], indptr[row + 1]):
            while place < stop and wider_indices[place] < indices[entry]:
                place += 1
            if place < stop and wider_indices[place] == indices[entry]:
                wider_data[place] = data[entry]
            elif data[entry] != 0:
                return row, int(indices[entry])
    return -1, -1
