import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernels.band.cases import SHAPES, assert_close, positive_definite, sar

from napari_speckle import kernels


def check_all_solves(L, B):
    original = B.copy()
    for transpose in (False, True):
        expected = naive.solve_triangular_banded(L, B, transpose)
        assert_close(kernels.solve_triangular_banded(L, B, transpose=transpose), expected)
    lower = naive.lower_from_band(L)
    assert_close(kernels.cho_solve_banded(L, B), np.linalg.solve(lower @ lower.T, B))
    np.testing.assert_array_equal(B, original)


@pytest.mark.parametrize(("n", "bandwidth"), SHAPES)
@pytest.mark.parametrize("columns", [(), (1,), (2,), (8,), (9,), (101,)])
def test_matches_dense_twin(n, bandwidth, columns):
    B = np.random.default_rng(1).normal(size=(n, *columns))
    check_all_solves(positive_definite(n, bandwidth), B)


@pytest.mark.parametrize("count", [3, 30])
@pytest.mark.parametrize("bandwidth", [0, 7, 70])
def test_many_segments_match_dense_twin(bandwidth, count):
    B = np.random.default_rng(1).normal(size=(901, count))
    L = positive_definite(901, bandwidth)
    for transpose in (False, True):
        expected = naive.solve_triangular_banded(L, B, transpose)
        assert_close(kernels.solve_triangular_banded(L, B, transpose=transpose), expected)


@given(st.integers(1, 90), st.integers(0, 50), st.integers(1, 220), st.sampled_from("CF"))
def test_any_shape(n, bandwidth, count, order):
    B = np.random.default_rng(1).normal(size=(n, count)).copy(order)
    check_all_solves(positive_definite(n, bandwidth), B)


def test_strided_integer_and_empty_right_hand_sides():
    L, B = positive_definite(30, 10), np.arange(360).reshape(60, 6)
    check_all_solves(L, B[::-2, ::2])
    check_all_solves(L, np.broadcast_to(1.0, (30, 3)))
    assert kernels.cho_solve_banded(L, np.empty((30, 0))).shape == (30, 0)


@pytest.mark.parametrize("function", [kernels.solve_triangular_banded, kernels.cho_solve_banded])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("columns", [(), (5,)])
def test_overwrite(function, order, columns):
    L, B = positive_definite(30, 10), np.random.default_rng(1).random((30, *columns)).copy(order)
    expected = function(L, B)
    assert function(L, B, overwrite=True) is B
    np.testing.assert_array_equal(B, expected)


def test_samples_have_the_precision():
    ab = sar((6, 7), 0.22)
    draws = kernels.sample_banded(kernels.cholesky_banded(ab), np.eye(42))
    assert_close(draws @ draws.T, np.linalg.inv(naive.symmetric_from_band(ab)))


@pytest.mark.parametrize("shape", [(), (4,), (4, 5), (5, 2, 2)])
def test_wrong_shape(shape):
    with pytest.raises(ValueError, match=r"noise must have shape \(5,\) or \(5, r\)"):
        kernels.sample_banded(np.ones((2, 5)), np.ones(shape))


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_non_finite_input(transpose, count, value):
    L, B = positive_definite(40, 20), np.zeros((40, count))
    for entry in [(0, 7), (1, 38), (12, 3), (20, 0)]:
        spoilt = L.copy()
        spoilt[entry] = value
        with pytest.raises(ValueError, match="L holds NaN or infinite"):
            kernels.solve_triangular_banded(spoilt, B, transpose=transpose)
    B[17, -1] = value
    with pytest.raises(ValueError, match="NaN or infinite values in B"):
        kernels.solve_triangular_banded(L, B, transpose=transpose)


def test_singular_factor():
    with pytest.raises(np.linalg.LinAlgError, match="row 1"):
        kernels.cho_solve_banded([[1, 0, 1]], np.ones(3))
