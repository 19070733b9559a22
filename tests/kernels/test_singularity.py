"""Every factorisation refuses a singular matrix, and accepts one that is only nearly so."""

import numpy as np
import pytest
from kernels.dissection.matrices import intrinsic
from scipy import sparse

from napari_speckle import kernels
from napari_speckle.kernels import jitted


def band(A, _):
    return kernels.logdet_banded(kernels.cholesky_banded(kernels.band_from_sparse(A)))


def compiled_band(A, _):
    return kernels.logdet_banded(jitted.cholesky_banded(kernels.band_from_sparse(A)))


def lattice(A, shape):
    return kernels.LatticeCholesky(A, shape).logdet()


def compiled_lattice(A, shape):
    analysis = kernels.analyse_lattice(A, shape)
    factor = jitted.cholesky_lattice(analysis, A[analysis.rows, analysis.columns])
    return jitted.logdet_lattice(factor)


def thin_plate(side):
    """The precision whose null vectors are the planes."""
    one = sparse.eye_array(side)
    slope, bend = (sparse.csr_array(np.diff(np.eye(side), k, 0)) for k in (1, 2))
    roots = sparse.vstack(
        [sparse.kron(bend, one), np.sqrt(2) * sparse.kron(slope, slope), sparse.kron(one, bend)]
    )
    return sparse.csr_array(roots.T @ roots)


pytestmark = pytest.mark.parametrize("logdet", [band, compiled_band, lattice, compiled_lattice])


@pytest.mark.parametrize("shape", [(3,), (900,), (40, 40), (9, 8, 10)])
def test_intrinsic_fields_are_refused_whatever_the_sign_of_the_rounding(logdet, shape):
    for seed in range(6):
        H = intrinsic(shape, seed)
        units = sparse.diags_array(10 ** np.random.default_rng(seed).uniform(-6, 6, H.shape[0]))
        for A in (H, H @ H, units @ H @ units):
            with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
                logdet(sparse.csr_array((A + A.T) / 2), shape)


def test_a_thin_plate_is_refused(logdet):
    A = thin_plate(40)
    for scale in np.linspace(1, 2, 16):
        with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
            logdet(scale * A, (40, 40))


def test_a_tiny_ridge_is_enough(logdet):
    H, ridge = intrinsic((15, 14)), 1e-12
    others = np.linalg.eigvalsh(H.toarray())[1:]
    found = logdet(sparse.csr_array(H + ridge * sparse.eye_array(210)), (15, 14))
    assert found == pytest.approx(np.log(others).sum() + np.log(ridge), abs=1e-3)
