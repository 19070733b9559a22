import numba
import numpy as np
import pytest
from kernels.band.cases import positive_definite, random_band, sar

from napari_speckle import kernels
from napari_speckle.kernels import jitted
from napari_speckle.kernels.band import blocked_cholesky, blocked_inverse, blocked_solves


def everything(module):
    def calls(ab, other, B):
        L = module.cholesky_banded(ab)
        return (
            L,
            module.cholesky_banded_jvp(L, other),
            module.cholesky_banded_vjp(L, other),
            module.inverse_banded(L),
            module.multiply_banded(L, other),
            module.logdet_banded(L),
            module.solve_triangular_banded(L, B),
            module.solve_triangular_banded(L, B, transpose=True),
            module.cho_solve_banded(L, B),
            module.sample_banded(L, B[:, 0]),
        )

    return calls


@pytest.fixture(scope="module")
def compiled():
    return numba.njit(everything(jitted))


@pytest.mark.parametrize("bandwidth", [3, 40])
def test_users_numba_code_gets_the_same_results(compiled, bandwidth):
    B = np.random.default_rng(0).normal(size=(90, 11))
    inputs = positive_definite(90, bandwidth), random_band(90, bandwidth, 1), B
    for result, expected in zip(compiled(*inputs), everything(kernels)(*inputs), strict=True):
        np.testing.assert_allclose(result, expected, rtol=1e-13)
    sweeps = (
        blocked_cholesky.factor,
        blocked_cholesky.tangent,
        blocked_inverse.solve,
        blocked_inverse.multiply,
        blocked_solves.solve,
    )
    assert [len(sweep.fast.signatures) for sweep in sweeps] == [1] * len(sweeps)


def test_errors(compiled):
    ab, B = positive_definite(20, 3), np.ones((20, 2))
    with pytest.raises(np.linalg.LinAlgError, match="row', 0"):
        compiled(-ab, ab, B)
    with pytest.raises(ValueError, match="same shape"):
        compiled(ab, ab[:, :10], B)
    with pytest.raises(ValueError, match="one row for each"):
        compiled(ab, ab, B[:10])
    with pytest.raises(ValueError, match="NaN"):
        compiled(ab, ab * np.nan, B)
    with pytest.raises(ValueError, match="NaN"):
        compiled(ab, ab, B * np.nan)


def test_integers_in_c_order():
    L = jitted.cholesky_banded(np.array([[4, 10], [2, 7]]))
    np.testing.assert_array_equal(L, [[2, 3], [1, 0]])


def test_lattice_precision():
    offsets = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
    band = jitted.lattice_precision((4, 5), offsets, np.full(4, 0.2), True, False)
    np.testing.assert_array_equal(band, sar((4, 5), 0.2))
