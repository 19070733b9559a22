"""The lattice factorisation for other Numba code to call, on the calling thread alone.

`analyse_lattice` runs once, in Python. A matrix is then its `data`: a value for each entry of the
analysis's pattern.
"""

from typing import Any, NamedTuple

import numpy as np

from ..checks import finite
from ..machine.compiling import jit
from ..machine.llvm import WIDTH
from ..machine.memory import aligned
from ..machine.tiles import HEIGHT
from ..singularity import is_null, suspect_pivot
from .analysis import analyse, room_needed
from .elimination import PANEL, UPDATE, eliminate
from .inversion import PACK, READ, SOLVE, invert
from .layout import Structure, diagonal_entries
from .pattern import ASYMMETRY, Pattern, read_matrix, read_sites
from .substitution import substitute

# NumPy scalars, because Numba would compile each kernel again for a literal argument.
_ZERO, _ELIMINATION, _INVERSION = np.array([0, PANEL | UPDATE, PACK | SOLVE | READ], np.int64)


class LatticeAnalysis(NamedTuple):
    """A symmetric pattern, and the order in which its sites are eliminated.

    Attributes
    ----------
    rows, columns : ndarray
        The two sites of each entry, in the order of a CSR matrix with sorted indices.
    """

    rows: np.ndarray
    columns: np.ndarray
    mirrors: np.ndarray
    taken: np.ndarray
    diagonal: np.ndarray  # its entries, in the order of elimination
    structure: Structure
    room: tuple[int, int, int]  # doubles: for the factor, and while it is made and inverted
    strips: int  # in the largest front


class LatticeFactor(NamedTuple):
    """What `cholesky_lattice` returns."""

    analysis: LatticeAnalysis
    lower: np.ndarray
    diagonal: np.ndarray


def analyse_lattice(A: Any, shape: tuple[int, ...] | np.ndarray) -> LatticeAnalysis:
    """Analyse a sparse matrix's pattern, for `kernels.jitted`, `kernels.jax` and `kernels.torch`.

    Parameters
    ----------
    A : scipy.sparse matrix, shape (n, n)
        As for `LatticeCholesky`, but only the places of its stored entries count.
    shape : tuple of int, or boolean ndarray
        The lattice's sides or an image of its sites, as for `LatticeCholesky`.

    Returns
    -------
    LatticeAnalysis
        A named tuple to pass to those. A matrix's data are ``A[its.rows, its.columns]``.

    Examples
    --------
    >>> from scipy import sparse
    >>> analysis = analyse_lattice(sparse.csr_array([[4, 2], [2, 5]]), (1, 2))
    >>> analysis.rows.tolist(), analysis.columns.tolist()
    ([0, 0, 1, 1], [0, 1, 0, 1])
    """
    matrix = read_matrix(A)
    sites, pattern = read_sites(shape, matrix.shape[0]), Pattern(matrix)
    structure, taken = analyse(sites, pattern.indptr, pattern.indices)
    return LatticeAnalysis(
        rows=np.arange(matrix.shape[0], dtype=np.int32).repeat(np.diff(pattern.indptr)),
        columns=pattern.indices,
        mirrors=pattern.mirrors,
        taken=taken,
        diagonal=taken[diagonal_entries(structure)],
        structure=structure,
        room=room_needed(structure.fronts),
        strips=int(structure.fronts["strips"].max()),
    )


@jit
def _check_data(analysis: LatticeAnalysis, data: np.ndarray) -> None:
    if len(data) != len(analysis.rows):
        raise ValueError("data must hold one value for each entry of the analysis's pattern.")


@jit
def _columns(analysis: LatticeAnalysis, B: np.ndarray) -> np.ndarray:
    """A float64 copy, with two axes."""
    if len(B) != len(analysis.structure.order):
        raise ValueError("The vectors must have one row for each site of the lattice.")
    return np.ascontiguousarray(B).astype(np.float64).reshape(len(B), B.size // len(B))


@jit
def cholesky_lattice(analysis: LatticeAnalysis, data: np.ndarray) -> LatticeFactor:
    """Factor a symmetric matrix, or raise `LinAlgError` if it is not positive definite."""
    _check_data(analysis, data)
    values, size = np.empty(len(analysis.taken)), len(analysis.structure.order)
    scales = np.zeros(size)
    for entry in range(len(finite(data))):
        if analysis.rows[entry] == analysis.columns[entry]:
            scales[analysis.rows[entry]] = np.sqrt(abs(data[entry]))
    for index, entry in enumerate(analysis.taken):
        values[index] = data[entry]
        limit = ASYMMETRY * scales[analysis.rows[entry]] * scales[analysis.columns[entry]]
        if abs(values[index] - data[analysis.mirrors[entry]]) > limit:
            raise ValueError("The matrix is not symmetric. Give both triangles.")
    lower, room, diagonal = aligned(analysis.room[0]), aligned(analysis.room[1]), np.empty(size)
    structure, root = analysis.structure, len(analysis.structure.fronts) - 1
    rooms, strips = (room, room, room), analysis.strips
    across = _ZERO, strips
    row = eliminate(
        structure, values, lower, diagonal, rooms, _ZERO, root, _ELIMINATION, _ZERO, strips, across
    )
    factor = LatticeFactor(analysis, lower, diagonal)
    if row < 0:
        row = _null_row(factor, data)
    if row >= 0:
        raise np.linalg.LinAlgError("The matrix is not positive definite, at row", row)
    return factor


@jit
def _null_row(factor: LatticeFactor, data: np.ndarray) -> int:
    """Return a row whose pivot is only rounding, or -1."""
    analysis, order = factor.analysis, factor.analysis.structure.order
    entries = np.empty(len(order))
    for turn in range(len(order)):
        entries[turn] = data[analysis.diagonal[turn]]
    turn = suspect_pivot(entries, factor.diagonal)
    if turn < 0:
        return -1
    vector, work = np.zeros((len(order), 1)), aligned(analysis.strips * HEIGHT * WIDTH)
    vector[order[turn], 0] = 1
    substitute(analysis.structure, factor.lower, vector, work, np.True_)
    in_turn = np.empty(len(order))
    for place in range(len(order)):
        in_turn[place] = vector[order[place], 0]
    return order[turn] if is_null(entries, in_turn) else -1


@jit
def logdet_lattice(factor: LatticeFactor) -> float:
    """Return ln|A|."""
    return 2 * np.log(factor.diagonal).sum()


@jit
def inverse_lattice(factor: LatticeFactor) -> np.ndarray:
    """Return the data of A⁻¹ on the pattern. They are the gradient of ln|A| by A's."""
    analysis, room = factor.analysis, aligned(factor.analysis.room[2])
    values, data = np.empty(len(analysis.taken)), np.empty(len(analysis.rows))
    structure, root, strips = (
        analysis.structure,
        len(analysis.structure.fronts) - 1,
        analysis.strips,
    )
    invert(structure, values, factor.lower, (room, room), _ZERO, root, _INVERSION, _ZERO, strips)
    for index, entry in enumerate(analysis.taken):
        data[entry] = data[analysis.mirrors[entry]] = values[index]
    return finite(data)


@jit
def _solve(factor: LatticeFactor, B: np.ndarray, first_sweep: int) -> np.ndarray:
    x, analysis = _columns(factor.analysis, B), factor.analysis
    work = aligned(analysis.strips * HEIGHT * WIDTH)
    for first in range(0, x.shape[1], WIDTH):
        block = x[:, first : first + WIDTH].copy()
        for sweep in range(first_sweep, 2):
            substitute(analysis.structure, factor.lower, block, work, sweep == 1)
        for site in range(len(x)):
            for lane in range(block.shape[1]):
                x[site, first + lane] = block[site, lane]
    return finite(x).reshape(B.shape)


@jit
def cho_solve_lattice(factor: LatticeFactor, B: np.ndarray) -> np.ndarray:
    """Solve AX = B, for B of shape (n,) or (n, r)."""
    return _solve(factor, B, _ZERO)


@jit
def sample_lattice(factor: LatticeFactor, noise: np.ndarray) -> np.ndarray:
    """Turn standard normal noise, of shape (n,) or (n, r), into draws with precision A."""
    return _solve(factor, noise, _ZERO + 1)


@jit
def matvec_lattice(analysis: LatticeAnalysis, data: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return AB, for B of shape (n,) or (n, r)."""
    _check_data(analysis, data)
    x = _columns(analysis, B)
    out = np.zeros(x.shape)
    for entry in range(len(data)):
        for lane in range(x.shape[1]):
            out[analysis.rows[entry], lane] += data[entry] * x[analysis.columns[entry], lane]
    return finite(out).reshape(B.shape)


@jit
def cho_solve_lattice_vjp(
    factor: LatticeFactor, X: np.ndarray, X_bar: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradients by A's data and by B, given the solution and the gradient by it."""
    if X.shape != X_bar.shape:
        raise ValueError("X_bar must have the shape of X.")
    analysis, B_bar = factor.analysis, cho_solve_lattice(factor, X_bar)
    left, right = _columns(analysis, B_bar), _columns(analysis, X)
    data = np.empty(len(analysis.rows))
    pull_back_solve(analysis.rows, analysis.columns, left, right, data)
    return finite(data), B_bar


@jit(_nrt=False)
def pull_back_solve(
    rows: np.ndarray, columns: np.ndarray, B_bar: np.ndarray, X: np.ndarray, data: np.ndarray
) -> None:
    """Set `data` to the gradient by A of a solve: minus the symmetric part of B_bar Xᵀ."""
    for entry in range(len(data)):
        i, j, total = rows[entry], columns[entry], 0.0
        for lane in range(X.shape[1]):
            total += B_bar[i, lane] * X[j, lane] + B_bar[j, lane] * X[i, lane]
        data[entry] = -total / 2
