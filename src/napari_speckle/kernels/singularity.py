"""Telling a singular matrix from a positive definite one, once it has been factored.

A pivot that should be zero comes out as rounding error, which is positive half the time. No limit
on the pivot alone will do, because that error grows with the order of the matrix and with its null
vector. So a small pivot is only a suspect. For its row i, the vector v = L⁻ᵀeᵢ has vᵀAv = 1, so
1 / Σ Aⱼⱼvⱼ² is at least the smallest eigenvalue of A scaled to a unit diagonal. If that bound is
itself rounding error, A is singular. No matrix with a larger eigenvalue can be refused.
"""

import numpy as np

from .machine.compiling import jit

# A pivot's share of its diagonal entry. The null pivots of intrinsic fields of first to third
# order stayed under 10⁻⁷, up to a million sites. A suspect costs half a solve, so this is generous.
_SUSPECT = 1e-4
# The bound came to at most 2.4 ε on those fields, in one to three dimensions.
_ROUNDING = 8 * float(np.finfo(np.float64).eps)


@jit(_nrt=False)
def suspect_pivot(entries: np.ndarray, roots: np.ndarray) -> int:
    """Return the place of the weakest pivot if it is a suspect, or else -1.

    `entries` is the diagonal of A, and `roots` that of L.
    """
    weakest, share = -1, _SUSPECT
    for place in range(len(roots)):
        pivot = roots[place] * roots[place]
        if pivot < share * entries[place]:
            weakest, share = place, pivot / entries[place]
    return weakest


@jit(_nrt=False)
def is_null(entries: np.ndarray, vector: np.ndarray) -> bool:
    """Return whether A, whose diagonal this is, takes a column of L⁻ᵀ to zero but for rounding."""
    total = 0.0
    for place in range(len(vector)):
        total += entries[place] * vector[place] * vector[place]
    return not total * _ROUNDING < 1


def singular(row: int) -> np.linalg.LinAlgError:
    """Return the error for a pivot that is only rounding."""
    return np.linalg.LinAlgError(
        f"The matrix is not positive definite: the pivot of row {row} is zero but for rounding, so "
        "it is singular. An intrinsic field needs a constraint; see the manual's Cholesky kernels."
    )
