import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_speckle.kernels.windows.screening import middle_and_spread, sample_between, stand_alone

shapes = st.tuples(st.integers(1, 24), st.integers(1, 24))


@given(shapes, st.integers(0, 99))
def test_a_large_enough_sample_holds_each_pixel_between_the_limits_once(shape, seed):
    rng = np.random.default_rng(seed)
    frame = np.where(rng.random(shape) < 0.2, np.nan, rng.integers(0, 20, shape))
    sample = sample_between(frame, 3.0, 15.0, frame.size)
    np.testing.assert_array_equal(np.sort(sample), np.sort(frame[(frame > 3) & (frame < 15)]))


def test_a_small_sample_comes_from_all_over_the_frame():
    places = sample_between(np.arange(120.0 * 90).reshape(120, 90), -1.0, np.inf, 400)
    parts = np.histogram2d(*divmod(places, 90), 3, [(0, 120), (0, 90)])[0]
    assert len(set(places)) == 400 and parts == pytest.approx(400 / 9, rel=0.25)


@given(st.integers(2, 200), st.integers(0, 99))
def test_the_middle_and_spread_are_numpys_quantiles(size, seed):
    levels = np.random.default_rng(seed).poisson(3, size - 2)
    ordered = np.sort(4.0 * np.r_[2, 3, levels])  # grey levels 4 apart
    low, middle = np.quantile(ordered, [0.1, 0.5], method="lower")
    high = -np.quantile(-ordered, 0.1, method="lower")
    expected = middle, max(high - middle, middle - low) + 2
    assert middle_and_spread(ordered, -4.0, 999.0) == expected


def test_a_constant_sample_takes_its_grey_level_from_the_nearer_limit():
    assert middle_and_spread(np.full(9, 5.0), 2.0, 99.0) == (5, 1.5)


@pytest.mark.parametrize("missing", [0, 0.5])
def test_pixels_stand_alone_as_in_scipys_windows(missing):
    rng = np.random.default_rng(0)
    frame = 10 + rng.standard_cauchy((30, 41))
    frame[rng.random(frame.shape) < missing] = np.nan

    def alone(window):
        distances = np.abs(window - 10)
        near, far = np.sum(distances <= distances[24] / 3), np.sum(distances > distances[24] / 3)
        return far <= 8 and near >= 2 * far + 8

    expected = ndimage.generic_filter(frame, alone, 7, mode="constant", cval=np.nan).ravel()
    assert 10 < expected.sum() < frame.size / 4
    np.testing.assert_array_equal(stand_alone(frame, np.arange(frame.size), 10.0, 3.0), expected)
