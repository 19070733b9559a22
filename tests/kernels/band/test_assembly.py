import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from napari_speckle import kernels

FOUR = [(0, 1), (0, -1), (1, 0), (-1, 0)]
shapes = st.tuples(st.integers(1, 6), st.integers(1, 6))
stencils = st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), max_size=5)


@pytest.mark.parametrize("edges", ["zero", "reflect"])
@given(shapes, stencils)
def test_sar_matches_dense_twin(edges, shape, offsets):
    coefficients = np.random.default_rng(0).normal(size=len(offsets))
    band = kernels.lattice_precision(shape, offsets, coefficients, edges=edges)
    dense = naive.lattice_precision(shape, offsets, coefficients, "sar", edges)
    np.testing.assert_allclose(naive.symmetric_from_band(band), dense, atol=1e-13)
    assert band.flags.f_contiguous


@pytest.mark.parametrize("edges", ["zero", "reflect"])
@given(shapes, stencils)
def test_car_matches_dense_twin(edges, shape, quarter):
    offsets = [(p * di, q * dj) for di, dj in quarter for p in (1, -1) for q in (1, -1)]
    coefficients = np.repeat(np.random.default_rng(0).normal(size=len(quarter)), 4)
    band = kernels.lattice_precision(shape, offsets, coefficients, kind="car", edges=edges)
    dense = naive.lattice_precision(shape, offsets, coefficients, "car", edges)
    np.testing.assert_allclose(naive.symmetric_from_band(band), dense, atol=1e-13)


@pytest.mark.parametrize("rho", [0, 0.2])
def test_bandwidth_depends_on_the_offsets_alone(rho):
    assert kernels.lattice_precision((9, 5), FOUR, rho).shape == (11, 45)
    assert kernels.lattice_precision((9, 5), FOUR, rho, kind="car").shape == (6, 45)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape": (0, 3)}, "two positive"),
        ({"shape": (3,)}, "two positive"),
        ({"offsets": [(0.5, 1)]}, "pairs of integers"),
        ({"coefficients": [0.1, 0.2]}, "each of the 4"),
        ({"coefficients": np.nan}, "NaN"),
        ({"kind": "SAR"}, "kind"),
        ({"edges": "wrap"}, "edges"),
        ({"kind": "car", "offsets": FOUR[:3]}, "symmetric"),
        ({"kind": "car", "offsets": [(1, 1), (-1, -1)], "edges": "reflect"}, "symmetric"),
    ],
)
def test_bad_lattice(changes, message):
    with pytest.raises(ValueError, match=message):
        kernels.lattice_precision(
            **{"shape": (3, 3), "offsets": FOUR, "coefficients": 0.1, **changes}
        )


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.dia_array])
@pytest.mark.parametrize(("bandwidth", "expected"), [(None, 3), (3, 3), (12, 12)])
def test_band_from_sparse(form, bandwidth, expected):
    dense = np.triu(np.random.default_rng(0).normal(size=(9, 9)), -3)
    band = kernels.band_from_sparse(form(dense), bandwidth)
    np.testing.assert_array_equal(band, naive.band_from_dense(dense, expected))
    assert band.flags.f_contiguous


def test_band_from_sparse_sums_duplicates_and_skips_zeros():
    matrix = sparse.coo_array(([1, 2, 0], ([1, 1, 2], [0, 0, 0])), shape=(3, 3))
    np.testing.assert_array_equal(kernels.band_from_sparse(matrix), [[0, 0, 0], [3, 0, 0]])


@pytest.mark.parametrize(
    ("matrix", "error", "message"),
    [
        (np.eye(3), TypeError, "scipy.sparse"),
        (sparse.eye_array(3, dtype=complex), TypeError, "real"),
        (sparse.eye_array(3, 4), ValueError, "square"),
        (sparse.eye_array(3) * np.inf, ValueError, "infinite"),
        (sparse.eye_array(3, k=-2), ValueError, "at least 2"),
    ],
)
def test_bad_sparse_matrix(matrix, error, message):
    with pytest.raises(error, match=message):
        kernels.band_from_sparse(matrix, 1)
