import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_speckle import optics, stats


def slow_diffusion(lines, max_lag):
    squares = [
        (lines[:, lag:] - lines[:, : lines.shape[1] - lag]) ** 2 for lag in range(max_lag + 1)
    ]
    pairs = np.array([np.sum(~np.isnan(each)) for each in squares])
    return np.array([np.nansum(each) for each in squares]) / np.where(pairs, pairs, np.nan), pairs


def fractional_brownian(hurst, paths, length):
    t = np.arange(1.0, length + 1)
    covariance = t ** (2 * hurst) + t[:, None] ** (2 * hurst) - abs(t - t[:, None]) ** (2 * hurst)
    noise = np.random.default_rng(0).normal(size=(paths, length))
    return noise @ np.linalg.cholesky(covariance / 2).T


@given(
    shape=st.tuples(st.integers(1, 12), st.integers(1, 12)),
    missing=st.sampled_from([0, 0.3, 0.9]),
    seed=st.integers(0, 99),
)
def test_values_match_a_loop_on_a_large_offset(shape, missing, seed):
    rng = np.random.default_rng(seed)
    image = 1e6 + rng.normal(size=shape)
    image.ravel()[1:][rng.random(image.size - 1) < missing] = np.nan
    for way, lines in {
        "horizontal": image,
        "vertical": image.T,
        "raster": image.reshape(1, -1),
    }.items():
        curve = stats.diffusion_function(image, way, max_lag=1000)
        values, pairs = slow_diffusion(lines, lines.shape[1] - 1)
        np.testing.assert_allclose(curve.values, values, atol=1e-11)
        np.testing.assert_array_equal(curve.pairs, pairs)


def test_one_nan_among_many_rows_of_integers():
    image = np.random.default_rng(1).integers(0, 256, (700, 200), dtype=np.uint8)
    mask = np.ones(image.shape, bool)
    mask[500, 7] = False
    curve = stats.diffusion_function(image, mask=mask, max_lag=9, spacing=(5, 0.5))
    np.testing.assert_allclose(curve.values, slow_diffusion(np.where(mask, image, np.nan), 9)[0])
    assert curve.lags[-1] == 4.5


@pytest.mark.parametrize("hurst", [0.15, 0.5, 0.85])
def test_hurst_exponent_of_fractional_brownian_motion(hurst):
    paths = fractional_brownian(hurst, 400, 256)
    in_space = stats.fit_diffusion(stats.diffusion_function(paths))
    in_time = stats.fit_diffusion(stats.temporal_diffusion_function(paths.T.reshape(256, 20, 20)))
    assert [in_space.hurst, in_time.hurst] == pytest.approx([hurst, hurst], abs=0.02)
    assert "does not level off" in repr(in_space)


@pytest.mark.parametrize(("rate", "hurst", "step"), [(0.05, 0.9, 1), (300, 0.4, 1e-4), (1, 1, 1)])
def test_the_fit_recovers_its_own_form(rate, hurst, step):
    lags = step * np.arange(2000)
    values = 70 * -np.expm1(-rate * lags ** (2 * hurst))
    for up_to in (None, lags[-1]):
        fit = stats.fit_diffusion(stats.Curve("", lags, values, np.ones(2000)), up_to=up_to)
        assert (fit.plateau, fit.rate, fit.hurst) == pytest.approx((70, rate, hurst), rel=1e-4)
        assert not fit.warnings


def test_speckle_is_smooth_and_levels_off_at_twice_its_variance_under_any_beam():
    image = optics.pupil_speckle((300, 400), 4, looks=4, rng=2)
    for ramp in (0, np.linspace(0, 6, 400)):
        fit = stats.fit_diffusion(stats.diffusion_function(image + ramp))
        assert fit.hurst > 0.95
        assert fit.plateau == pytest.approx(2 * image.var(), rel=0.08)


def test_white_noise_has_no_exponent():
    fit = stats.fit_diffusion(stats.diffusion_function(np.random.default_rng(3).random((200, 200))))
    assert np.isnan(fit.hurst)
    assert fit.plateau == pytest.approx(1 / 6, rel=0.02)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="'horizontal', 'vertical', 'raster'"):
        stats.diffusion_function(np.eye(9), "x")
    with pytest.raises(TypeError, match="Curve"):
        stats.fit_diffusion(np.eye(9))
    with pytest.raises(ValueError, match="at least 4 lags"):
        stats.fit_diffusion(stats.diffusion_function(np.full((9, 9), 0.1)))
