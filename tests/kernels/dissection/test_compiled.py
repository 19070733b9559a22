import numba
import numpy as np
import pytest
from kernels.band.cases import assert_close
from kernels.dissection.matrices import cross, on_lattice

from napari_speckle import kernels
from napari_speckle.kernels import jitted


@numba.njit
def everything(analysis, data, B):
    factor = jitted.cholesky_lattice(analysis, data)
    X = jitted.cho_solve_lattice(factor, B)
    return (
        jitted.logdet_lattice(factor),
        jitted.inverse_lattice(factor),
        X,
        jitted.sample_lattice(factor, np.eye(len(B))),
        jitted.matvec_lattice(analysis, data, B[:, 0]),
        jitted.cho_solve_lattice_vjp(factor, X, B**2),
    )


@pytest.mark.parametrize("shape", [(1, 1), (23, 17), (6, 7, 5)])
def test_numba_code_gets_what_dense_algebra_gives(shape):
    matrix = on_lattice(shape, cross(len(shape), 2))
    analysis, dense = kernels.analyse_lattice(matrix, shape), matrix.toarray()
    places, inverse = (analysis.rows, analysis.columns), np.linalg.inv(dense)
    B = np.random.default_rng(0).normal(size=(len(dense), 11))
    logdet, selected, X, draws, product, (data_bar, B_bar) = everything(analysis, matrix.data, B)
    assert logdet == pytest.approx(np.linalg.slogdet(dense)[1])
    assert_close(selected, inverse[places])
    assert_close(X, inverse @ B)
    assert_close(draws @ draws.T, inverse)
    assert_close(product, dense @ B[:, 0])
    assert_close(B_bar, inverse @ B**2)
    change = on_lattice(shape, cross(len(shape), 2), seed=1).toarray()
    ahead, behind = (np.linalg.solve(dense + h * change, B) for h in (1e-6, -1e-6))
    assert data_bar @ change[places] == pytest.approx(np.vdot(B**2, ahead - behind) / 2e-6)


def test_errors():
    matrix = on_lattice((6, 6), cross(2, 1))
    analysis, data, B = kernels.analyse_lattice(matrix, (6, 6)), matrix.data, np.ones((36, 2))
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        everything(analysis, -data, B)
    for values, sides, message in (
        (data[1:], B, "one value for each entry"),
        (data * np.nan, B, "NaN"),
        (data + 0.01 * (analysis.rows < analysis.columns), B, "not symmetric"),
        (data, B[1:], "one row for each site"),
    ):
        with pytest.raises(ValueError, match=message):
            everything(analysis, values, sides)
