import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_speckle import optics, stats
from napari_speckle.kernels.machine.threads import limit_threads


def slow_contrast(stack, height, width):
    out = np.full(stack.shape[1:], np.nan)
    for i, j in np.ndindex(out.shape):
        window = stack[
            :,
            max(i - height // 2, 0) : i + height // 2 + 1,
            max(j - width // 2, 0) : j + width // 2 + 1,
        ]
        values = window[~np.isnan(window)]
        if values.size > 1 and values.mean() > 0:
            out[i, j] = values.std() / values.mean()
    return out


@pytest.mark.parametrize("looks", [1, 4])
def test_contrast_of_developed_speckle(looks):
    image = optics.pupil_speckle((300, 300), 2, looks=looks, rng=0)
    assert stats.contrast(image) == pytest.approx(looks**-0.5, rel=0.02)
    assert stats.equivalent_looks(image) == pytest.approx(looks, rel=0.04)


def test_contrast_skips_missing_pixels_and_reads_samples():
    assert stats.contrast([[1, 3, 99], [np.nan, 1, 3]], mask=[[1, 1, 0], [1, 1, 1]]) == 0.5
    assert stats.contrast(np.array([1e6 - 1, 1e6 + 1])) == pytest.approx(1e-6, rel=1e-12)
    assert stats.equivalent_looks(np.full((7, 9), 0.1)) == np.inf


@given(
    shape=st.tuples(st.integers(1, 14), st.integers(1, 14)),
    reach=st.tuples(st.integers(0, 9), st.integers(1, 9)),
    missing=st.sampled_from([0, 0.2, 0.8]),
    seed=st.integers(0, 99),
)
def test_windows_match_a_loop(shape, reach, missing, seed):
    rng = np.random.default_rng(seed)
    stack = rng.exponential(size=(3, *shape))
    stack[rng.random(stack.shape) < missing] = np.nan
    stack[0, 0, 0] = 1
    size = (2 * reach[0] + 1, 2 * reach[1] + 1)
    np.testing.assert_allclose(
        stats.local_contrast(stack[0], size), slow_contrast(stack[:1], *size)
    )
    np.testing.assert_allclose(
        stats.spatiotemporal_contrast(stack, size), slow_contrast(stack, *size)
    )
    np.testing.assert_allclose(stats.temporal_contrast(stack), slow_contrast(stack, 1, 1))


def test_an_offset_a_step_and_a_hot_pixel_cost_no_accuracy():
    image = np.random.default_rng(0).normal(size=(30, 40)) + 5
    image[:, 20:] += 1e6
    image[4, 4] = 1e15
    expected = slow_contrast(image[None], 5, 5)
    np.testing.assert_allclose(stats.local_contrast(image, 5), expected, rtol=1e-8)


def test_flat_regions_have_no_contrast_and_dark_ones_none_defined():
    image = np.full((9, 20), 1e6 + 0.1)
    image[:, :8] = 0
    result = stats.local_contrast(image, 3)
    assert np.isnan(result[:, :7]).all()
    assert (result[:, 9:] == 0).all()


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.uint32])
def test_integers_do_not_wrap(dtype):
    image = np.random.default_rng(1).integers(0, np.iinfo(dtype).max, (9, 9), dtype)
    expected = slow_contrast(image[None].astype(float), 3, 3)
    np.testing.assert_allclose(stats.local_contrast(image, 3), expected)


def test_threads_do_not_change_the_result():
    image = np.random.default_rng(2).random((901, 900))
    with limit_threads(1):
        expected = stats.local_contrast(image, 9)
    with limit_threads(3):
        np.testing.assert_array_equal(stats.local_contrast(image, 9), expected)


@pytest.mark.parametrize(
    ("size", "error", "message"),
    [(4, ValueError, "odd"), (1, ValueError, "one pixel"), (3.0, TypeError, "whole number")],
)
def test_bad_windows_are_refused(size, error, message):
    with pytest.raises(error, match=message):
        stats.local_contrast(np.ones((5, 5)), size)


def test_contrast_needs_a_positive_mean():
    with pytest.raises(ValueError, match="positive mean"):
        stats.contrast([[-1, 1]])
