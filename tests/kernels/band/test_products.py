import naive
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernels.band.cases import assert_close, positive_definite, random_band

from napari_speckle import kernels
from napari_speckle.kernels import jitted

SIZES = [(1, 0), (5, 30), (40, 1), (30, 12)]
FOUR = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])


def slope(function, step=1e-6):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize("columns", [(), (3,)])
@pytest.mark.parametrize(("n", "bandwidth"), SIZES)
def test_a_band_times_vectors(n, bandwidth, columns):
    ab, B = random_band(n, bandwidth), np.random.default_rng(0).normal(size=(n, *columns))
    assert_close(kernels.matvec_banded(ab, B), naive.symmetric_from_band(ab) @ B)


@pytest.mark.parametrize("options", [{"transpose": False}, {"transpose": True}, {}])
@pytest.mark.parametrize(("n", "bandwidth"), SIZES)
def test_the_solves_reverse_passes_match_differences(n, bandwidth, options):
    name = "solve_triangular_banded" if options else "cho_solve_banded"
    solve, reverse = getattr(kernels, name), getattr(kernels, f"{name}_vjp")
    L, L_dot = kernels.cholesky_banded(positive_definite(n, bandwidth)), random_band(n, bandwidth)
    B, B_dot, X_bar = np.random.default_rng(1).normal(size=(3, n, 2))
    L_bar, B_bar = reverse(L, solve(L, B, **options), X_bar, **options)
    by_factor = slope(lambda h: np.vdot(X_bar, solve(L + h * L_dot, B, **options)))
    by_sides = slope(lambda h: np.vdot(X_bar, solve(L, B + h * B_dot, **options)))
    assert np.nansum(L_bar * L_dot) == pytest.approx(by_factor, rel=1e-6)
    assert np.vdot(B_bar, B_dot) == pytest.approx(by_sides, rel=1e-6)
    assert not L_bar[np.isnan(L_dot)].any()


@pytest.mark.parametrize("edges", ["zero", "reflect"])
@pytest.mark.parametrize("kind", ["sar", "car"])
@given(
    st.tuples(st.integers(1, 5), st.integers(1, 5)),
    st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=1, max_size=4),
)
def test_each_site_has_its_own_coefficients(kind, edges, shape, offsets):
    rng, options = np.random.default_rng(0), {"kind": kind, "edges": edges}
    values, change = rng.normal(size=(2, len(offsets), *shape))
    band = kernels.lattice_precision(shape, offsets, values, **options)
    dense = naive.lattice_precision(shape, offsets, values.reshape(len(offsets), -1, 1), **options)
    np.testing.assert_allclose(naive.symmetric_from_band(band), (dense + dense.T) / 2, atol=1e-12)

    bar = rng.normal(size=band.shape)
    pulled = kernels.lattice_precision_vjp(shape, offsets, values, bar, **options)
    expected = slope(
        lambda h: np.sum(
            bar * kernels.lattice_precision(shape, offsets, values + h * change, **options)
        )
    )
    assert np.vdot(pulled, change) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("shape", [(), (4,), (3, 5)])
def test_shared_coefficients_get_the_sum_of_their_gradients(shape):
    values = np.full(shape, 0.2)
    bar = np.random.default_rng(0).normal(size=(11, 15))
    pulled = kernels.lattice_precision_vjp((3, 5), FOUR, values, bar)
    change = np.random.default_rng(1).normal(size=shape)
    expected = slope(
        lambda h: np.sum(bar * kernels.lattice_precision((3, 5), FOUR, values + h * change))
    )
    assert pulled.shape == shape and np.vdot(pulled, change) == pytest.approx(expected)


def test_users_numba_code_gets_the_same_results():
    def calls(module):
        def everything(values, B, bar):
            ab = module.lattice_precision((4, 5), FOUR, values)
            L = module.cholesky_banded(ab)
            return (
                ab,
                module.matvec_banded(ab, B),
                module.matvec_banded(ab, B[:, 0]),
                *module.cho_solve_banded_vjp(L, B, bar),
                *module.solve_triangular_banded_vjp(L, B, bar),
                *module.solve_triangular_banded_vjp(L, B, bar, transpose=True),
                module.lattice_precision_vjp((4, 5), FOUR, values, L),
                module.lattice_precision_vjp((4, 5), FOUR, values[:, 0, 0], L),
            )

        return everything

    rng = np.random.default_rng(0)
    inputs = rng.uniform(0, 0.2, (4, 4, 5)), *rng.normal(size=(2, 20, 3))
    found = numba.njit(calls(jitted))(*inputs)
    for result, expected in zip(found, calls(kernels)(*inputs), strict=True):
        assert_close(result, expected)


def test_errors():
    L, X = kernels.cholesky_banded(positive_definite(20, 3)), np.ones(20)
    with pytest.raises(ValueError, match=r"shape \(20,\)"):
        kernels.matvec_banded(L, X[:5])
    with pytest.raises(ValueError, match="NaN"):
        kernels.matvec_banded(L, X * np.nan)
    with pytest.raises(ValueError, match="shape of X"):
        kernels.cho_solve_banded_vjp(L, X, X[:, None])
    with pytest.raises(ValueError, match="shape of the precision's band"):
        kernels.lattice_precision_vjp((4, 5), FOUR, 0.1, L)
    with pytest.raises(ValueError, match="4 × 5 sites"):
        kernels.lattice_precision((4, 5), FOUR, np.zeros((5, 4)))
