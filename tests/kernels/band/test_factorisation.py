"""The band functions against their dense twins, finite differences and SciPy."""

import platform
import tracemalloc

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernels.band.cases import SHAPES, assert_close, positive_definite, random_band, sar
from scipy import linalg

from napari_speckle import kernels

PAIRED = ["cholesky_banded_jvp", "cholesky_banded_vjp", "multiply_banded"]
#: The number of bands that each function takes.
ARITY = {"cholesky_banded": 1, "inverse_banded": 1, **dict.fromkeys(PAIRED, 2)}
OVERWRITING = [name for name in ARITY if name != "multiply_banded"]


def arguments(name, n, bandwidth, seed=0):
    """A dominant diagonal makes the first band serve as a matrix or as a factor."""
    return [positive_definite(n, bandwidth, seed), random_band(n, bandwidth, seed + 1)][
        : ARITY[name]
    ]


@pytest.mark.parametrize("name", ARITY)
@pytest.mark.parametrize(("n", "bandwidth"), SHAPES)
def test_matches_dense_twin(name, n, bandwidth):
    bands = arguments(name, n, bandwidth)
    result = getattr(kernels, name)(*bands)
    assert_close(result, getattr(naive, name)(*bands))
    assert result.flags.f_contiguous
    assert not result[np.isnan(bands[0])].any()
    np.testing.assert_array_equal(bands, arguments(name, n, bandwidth))


@pytest.mark.parametrize("name", ARITY)
@given(n=st.integers(1, 150), bandwidth=st.integers(0, 80), seed=st.integers(0, 999))
def test_any_shape(name, n, bandwidth, seed):
    bands = arguments(name, n, bandwidth, seed)
    assert_close(getattr(kernels, name)(*bands), getattr(naive, name)(*bands))


@pytest.mark.parametrize("bandwidth", [3, 30])
def test_derivatives_match_finite_differences(bandwidth):
    ab = positive_definite(70, bandwidth)
    direction, weights = (np.nan_to_num(random_band(70, bandwidth, seed)) for seed in (1, 2))
    plus, minus = (kernels.cholesky_banded(ab + step * direction) for step in (1e-5, -1e-5))
    slope, L = (plus - minus) / 2e-5, kernels.cholesky_banded(ab)
    assert_close(kernels.cholesky_banded_jvp(L, direction), slope, 1e-8)
    gradient = kernels.cholesky_banded_vjp(L, weights)
    assert np.sum(gradient * direction) == pytest.approx(np.sum(weights * slope), rel=1e-7)


def test_trace_of_two_derivatives():
    """tr(A⁻¹ A₁ A⁻¹ A₂), which exact Hessians need, from the band kernels alone."""
    ab, first, second = sar((7, 15), 0.2), random_band(105, 30, 1), random_band(105, 30, 2)
    L = kernels.cholesky_banded(ab)
    one, two = (kernels.cholesky_banded_jvp(L, band) for band in (first, second))
    product = kernels.multiply_banded(kernels.inverse_banded(L), one)
    trace = 2 * np.sum(two * product) + 2 * np.sum(one[0] * two[0] / L[0] ** 2)
    a, a_1, a_2 = map(naive.symmetric_from_band, (ab, first, second))
    assert trace == pytest.approx(np.trace(np.linalg.solve(a, a_1) @ np.linalg.solve(a, a_2)))


@pytest.mark.parametrize("rho", [1e-4, 0.1, 0.2499])
def test_lattice_factor_matches_scipy(rho):
    ab = sar((20, 100), rho)
    assert_close(kernels.cholesky_banded(ab), linalg.cholesky_banded(ab, lower=True))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("bandwidth", [3, 30])
def test_factor_follows_the_scale(scale, bandwidth):
    ab = positive_definite(60, bandwidth)
    assert_close(kernels.cholesky_banded(ab * scale) / scale**0.5, kernels.cholesky_banded(ab))


def test_logdet():
    ab = positive_definite(50, 12)
    expected = np.linalg.slogdet(naive.symmetric_from_band(ab))[1]
    assert kernels.logdet_banded(kernels.cholesky_banded(ab)) == pytest.approx(expected)


def read_only(band):
    band.flags.writeable = False
    return band


@pytest.mark.parametrize("name", ARITY)
@pytest.mark.parametrize(
    "convert",
    [
        np.ascontiguousarray,
        np.ndarray.tolist,
        read_only,
        lambda band: band.astype(np.float32),
        lambda band: band.astype(np.int16),
        lambda band: band.astype(">f8"),
        lambda band: band.view(np.dtype(float, metadata={"equal": "but not identical"})),
        lambda band: np.repeat(band, 2, axis=1)[:, ::2],
    ],
)
def test_any_dtype_and_order(name, convert):
    bands = [np.nan_to_num(band).round() for band in arguments(name, 40, 12)]
    converted = [convert(band.copy("F")) for band in bands]
    np.testing.assert_array_equal(*(getattr(kernels, name)(*b) for b in (converted, bands)))
    np.testing.assert_array_equal(converted, bands)


@pytest.mark.parametrize("name", OVERWRITING)
@pytest.mark.parametrize("bandwidth", [4, 40])
def test_overwrite(name, bandwidth):
    function, bands = getattr(kernels, name), arguments(name, 100, bandwidth)
    expected = function(*bands)
    protected = read_only(bands[-1].copy("F"))
    np.testing.assert_array_equal(function(*bands[:-1], protected, overwrite=True), expected)
    np.testing.assert_array_equal(protected, bands[-1])
    assert np.shares_memory(function(*bands, overwrite=True), bands[-1])
    np.testing.assert_array_equal(bands[-1], expected)


@pytest.mark.parametrize("name", ["cholesky_banded_jvp", "cholesky_banded_vjp"])
def test_overwrite_with_one_array_for_both_arguments(name):
    L = positive_definite(30, 4)
    expected = getattr(naive, name)(L, L)
    assert_close(getattr(kernels, name)(L, L, overwrite=True), expected)


@pytest.mark.parametrize("name", ["cholesky_banded", "inverse_banded"])
def test_overwrite_needs_little_memory(name):
    function, band = getattr(kernels, name), sar((300, 40), 0.1)
    function(band)
    tracemalloc.start()
    function(band, overwrite=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < band.nbytes / 10


@pytest.mark.parametrize("name", ARITY)
@pytest.mark.parametrize("bandwidth", [4, 40])
def test_column_slices_keep_to_themselves(name, bandwidth):
    """A slice has live data in its corner, and on both sides."""
    whole = arguments(name, 200, bandwidth)
    slices = [band[:, 31:120] for band in whole]
    expected = getattr(naive, name)(*slices)
    options = {"overwrite": True} if name in OVERWRITING else {}
    assert_close(getattr(kernels, name)(*slices, **options), expected)
    for band, original in zip(whole, arguments(name, 200, bandwidth), strict=True):
        np.testing.assert_array_equal(band[:, :31], original[:, :31])
        np.testing.assert_array_equal(band[:, 120:], original[:, 120:])


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("bandwidth", [0, 4, 40])
@pytest.mark.parametrize("row", [0, 23, 24, 61, 99])
def test_not_positive_definite_names_the_row(row, bandwidth, overwrite):
    ab = positive_definite(100, bandwidth)
    ab[0, row] = 0
    with pytest.raises(np.linalg.LinAlgError, match=f"row {row} "):
        kernels.cholesky_banded(ab, overwrite=overwrite)


@pytest.mark.parametrize("name", ARITY)
@pytest.mark.parametrize("bandwidth", [2, 26])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_every_non_finite_entry_is_noticed(name, bandwidth, value):
    """The rest is diagonal, so the bad entry meets only zeros."""
    n, options = 30, {"overwrite": True} if name in OVERWRITING else {}
    clean = naive.band_from_dense(np.eye(n), bandwidth)
    for which in range(ARITY[name]):
        for k, j in np.argwhere(np.add.outer(range(bandwidth + 1), range(n)) < n):
            bands = [clean.copy("F") for _ in range(ARITY[name])]
            bands[which][k, j] = value
            with pytest.raises(ValueError, match="NaN or infinite"):
                getattr(kernels, name)(*bands, **options)


@pytest.mark.parametrize("name", ARITY)
def test_wrong_shapes_and_types(name):
    function = getattr(kernels, name)
    scipys_too = [] if name == "cholesky_banded" else [(3, 0), (2, 3, 4)]
    for shape in [(), (3,), (0, 3), *scipys_too]:
        with pytest.raises(ValueError, match="band storage"):
            function(*[np.ones(shape)] * ARITY[name])
    with pytest.raises(TypeError, match="real numbers"):
        function(*[np.ones((1, 3), complex)] * ARITY[name])


@pytest.mark.parametrize("name", PAIRED)
def test_bands_must_match(name):
    with pytest.raises(ValueError, match=r"\(2, 5\), not \(3, 5\)"):
        getattr(kernels, name)(np.ones((2, 5)), np.ones((3, 5)))


@pytest.mark.parametrize("function", [kernels.inverse_banded, kernels.logdet_banded])
def test_singular_factor(function):
    with pytest.raises(np.linalg.LinAlgError, match="row 2"):
        function([[1, 1, 0, 1]])


def test_denormals_work_again_afterwards():
    tiny = np.array([1e-310])
    L = kernels.cholesky_banded(positive_definite(50, 20))
    for name in PAIRED:
        getattr(kernels, name)(L, L)
    for count in (1, 5):
        kernels.cho_solve_banded(L, np.ones((50, count)))
    with pytest.raises(np.linalg.LinAlgError):
        kernels.cholesky_banded(-L)
    assert (tiny * 0.5).view(np.int64) > 0


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="x86 alone")
def test_decaying_fill_skips_the_denormals():
    magnitudes = np.abs(kernels.cholesky_banded(sar((4, 100), 1e-4)))
    assert np.finfo(float).tiny <= magnitudes[magnitudes > 0].min() < 1e-290
