"""Numba kernels: arrays in, arrays out.

Band matrices are in SciPy's lower storage, ``ab[k, j] = A[j + k, j]``. The forms to call from
other Numba code are in `napari_speckle.kernels.jitted`. `LatticeCholesky` takes the sparse
matrices of lattices that are too wide for a band. `kernels.jax` and `kernels.torch` have
differentiable forms, and load their framework only when they are asked for.
"""

from importlib import import_module
from types import ModuleType

from . import jitted
from .band.assembly import band_from_sparse, lattice_precision, lattice_precision_vjp
from .band.factorisation import (
    cholesky_banded_jvp,
    cholesky_banded_vjp,
    inverse_banded,
    logdet_banded,
    multiply_banded,
)
from .band.products import cho_solve_banded_vjp, matvec_banded, solve_triangular_banded_vjp
from .band.scipy_forms import cho_solve_banded, cholesky_banded, solveh_banded
from .band.solves import sample_banded, solve_triangular_banded
from .dissection.cholesky import LatticeCholesky
from .dissection.compiled import analyse_lattice
from .machine.threads import limit_threads, thread_count

__all__ = [
    "LatticeCholesky",
    "analyse_lattice",
    "band_from_sparse",
    "cho_solve_banded",
    "cho_solve_banded_vjp",
    "cholesky_banded",
    "cholesky_banded_jvp",
    "cholesky_banded_vjp",
    "inverse_banded",
    "jitted",
    "lattice_precision",
    "lattice_precision_vjp",
    "limit_threads",
    "logdet_banded",
    "matvec_banded",
    "multiply_banded",
    "sample_banded",
    "solve_triangular_banded",
    "solve_triangular_banded_vjp",
    "solveh_banded",
    "thread_count",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("jax", "torch"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
