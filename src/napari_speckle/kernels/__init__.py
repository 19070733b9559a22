"""Numba kernels: arrays in, arrays out.

Band matrices are in SciPy's lower storage, ``ab[k, j] = A[j + k, j]``. The forms to call from
other Numba code are in `napari_speckle.kernels.jitted`. `LatticeCholesky` takes the sparse
matrices of lattices that are too wide for a band.
"""

from . import jitted
from .band.assembly import band_from_sparse, lattice_precision
from .band.factorisation import (
    cholesky_banded,
    cholesky_banded_jvp,
    cholesky_banded_vjp,
    inverse_banded,
    logdet_banded,
    multiply_banded,
)
from .band.solves import cho_solve_banded, sample_banded, solve_triangular_banded
from .dissection.cholesky import LatticeCholesky
from .machine.threads import limit_threads, thread_count

__all__ = [
    "LatticeCholesky",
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
