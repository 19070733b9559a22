"""Numba kernels: arrays in, arrays out.

Band matrices are in SciPy's lower storage, ``ab[k, j] = A[j + k, j]``. The forms to call from
other Numba code are in `napari_speckle.kernels.jitted`.
"""

from . import jitted
from .assembly import band_from_sparse, lattice_precision
from .banded import (
    cholesky_banded,
    cholesky_banded_jvp,
    cholesky_banded_vjp,
    inverse_banded,
    logdet_banded,
    multiply_banded,
)
from .solves import cho_solve_banded, sample_banded, solve_triangular_banded
from .threads import limit_threads, thread_count

__all__ = [
    "band_from_sparse",
    "cho_solve_banded",
    "cholesky_banded",
    "cholesky_banded_jvp",
    "cholesky_banded_vjp",
    "inverse_banded",
    "jitted",
    "lattice_precision",
    "limit_threads",
    "logdet_banded",
    "multiply_banded",
    "sample_banded",
    "solve_triangular_banded",
    "thread_count",
]
