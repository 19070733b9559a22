import dask.array as da
import numpy as np
import pytest
import zarr

from napari_speckle import optics, progress, stats
from napari_speckle.stats import series

FUNCTIONS = [
    stats.temporal_contrast,
    stats.spatiotemporal_contrast,
    stats.intensity_autocorrelation,
    stats.temporal_diffusion_function,
]


def numbers(result):
    return getattr(result, "values", result)


@pytest.fixture
def stack():
    return np.random.default_rng(0).integers(1, 256, (21, 6, 5), dtype=np.uint8)


def test_windows_are_consecutive_blocks(stack):
    blocks = stack[:20].reshape(4, 5, 6, 5)
    expected = blocks.std(axis=1) / blocks.mean(axis=1)
    np.testing.assert_allclose(stats.temporal_contrast(stack, window=5), expected)


def test_temporal_contrast_on_a_large_offset(stack):
    stack = 1e6 + stack / 128
    expected = stack.std(axis=0) / stack.mean(axis=0)
    np.testing.assert_allclose(stats.temporal_contrast(stack), expected, rtol=1e-8)


@pytest.mark.parametrize("normalise", ["pixel", "ensemble"])
def test_correlations_match_a_loop(stack, normalise):
    stack = np.where(stack % 7, stack, np.nan)
    mask = np.ones((6, 5), bool)
    mask[2] = False
    kept = stack[:, mask]
    scaled = kept / np.nanmean(kept, axis=0 if normalise == "pixel" else None)
    g2 = stats.intensity_autocorrelation(stack, mask=mask, normalise=normalise, frame_time=0.5)
    diffusion = stats.temporal_diffusion_function(stack, mask=mask)
    for lag in range(11):
        assert g2.lags[lag] == lag / 2
        assert g2.values[lag] == pytest.approx(np.nanmean(scaled[lag:] * scaled[: 21 - lag]))
        squares = (kept[lag:] - kept[: 21 - lag]) ** 2
        assert diffusion.values[lag] == pytest.approx(np.nanmean(squares))


def test_a_known_correlation_time():
    stack = optics.dynamic_speckle((600, 24, 24), 6, grain=1, rng=1)
    g2 = stats.intensity_autocorrelation(stack, max_lag=20, normalise="ensemble")
    np.testing.assert_allclose(g2.values, 1 + np.exp(-2 * g2.lags / 6), atol=0.03)
    fit = stats.fit_diffusion(stats.temporal_diffusion_function(stack))
    assert (fit.hurst, 2 / fit.rate) == pytest.approx((0.5, 6), rel=0.04)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_lazy_stacks_are_read_once_in_pieces(stack, function, monkeypatch):
    expected = numbers(function(stack))
    monkeypatch.setattr(series, "PIECE", 220)
    sizes = []

    class Recorded:
        shape = stack.shape

        def __getitem__(self, key):
            sizes.append(stack[key].size)
            return stack[key]

    for lazy in (Recorded(), da.from_array(stack[..., None], chunks=4), zarr.array(stack)):
        np.testing.assert_allclose(numbers(function(lazy)), expected)
    assert max(sizes) <= 220
    assert sum(sizes) == stack.size


@pytest.mark.parametrize("function", FUNCTIONS)
def test_bad_stacks_are_refused_and_work_can_be_cancelled(stack, function):
    for bad, message in (
        (stack[0], "time, rows, columns"),
        (stack[:1], "at least 2 frames"),
        (stack * np.inf, "infinite"),
        (stack * np.nan, "nothing is left"),
    ):
        with pytest.raises(ValueError, match=message):
            function(bad)

    def cancel(message, fraction):
        raise progress.Cancelled

    with progress.reporting(cancel), pytest.raises(progress.Cancelled):
        function(stack)


def test_a_window_must_fit(stack):
    with pytest.raises(ValueError, match="longer than"):
        stats.temporal_contrast(stack, window=22)
