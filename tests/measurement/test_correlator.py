"""The streaming correlator and the filters before it, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from napari_speckle.measurement.band import Band
from napari_speckle.measurement.correlator import correlate
from napari_speckle.measurement.decay import intensity_correlation
from napari_speckle.stats import exposure_contrast


def plainly(x, y, lag, block):
    """The correlator's value, from whole arrays."""
    count, step = len(x) // block, lag // block
    a, b = (z[: count * block].reshape(count, block, -1).mean(axis=1) for z in (x, y))
    early, late = np.s_[:-step], np.s_[step:]
    paired = np.sum(a[early] * b[late] + a[late] * b[early])
    paired /= np.sum(a[early] * b[early] + a[late] * b[late])
    return paired * np.mean(a * b) / np.mean(x * y)


@given(st.integers(2, 90), st.integers(1, 40), st.booleans(), st.integers(0, 99))
def test_any_pieces_give_the_plain_sums(length, piece, twin, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(length, 9, 14)).cumsum(axis=0)
    y = x + twin * rng.normal(size=x.shape) / 3
    pieces = ([x[k : k + piece], y[k : k + piece]][: 1 + twin] for k in range(0, length, piece))
    found = correlate(pieces, np.ones((9, 14), bool), np.array([7.0, 10.0]))
    wanted = [plainly(x, y, *each) for each in zip(found.lags, found.blocks, strict=True)]
    np.testing.assert_allclose(found.values, wanted, atol=1e-5)
    np.testing.assert_allclose(found.shares.sum(axis=(1, 2)), 0, atol=1e-9)
    assert found.variance == pytest.approx(np.mean(x * y), rel=1e-5)
    assert (np.diff(found.lags) > 0).all() and found.lags[-1] >= 0.4 * length


@pytest.mark.parametrize("widths", [(1.5, 1.5), (3, 7)])
def test_white_noise_adds_nothing_to_a_product_with_the_neighbours(widths):
    band = Band((256, 256), np.array(widths), 1.0)
    plain = band.detail(np.random.default_rng(0).normal(size=(16, 256, 256)))
    near = fft.irfft2(fft.rfft2(plain) * band.neighbours)
    assert np.mean(plain**2) == pytest.approx(band.noise[0, 0], rel=0.01)
    assert abs(np.mean(plain * near)) < 1e-3


@pytest.mark.parametrize("still", [0.0, 0.4])
def test_the_exposure_agrees_with_the_contrast_formula(still):
    """Two frames that follow without a gap add up to one of twice the exposure."""
    params = {"log_time": np.log(1.5), "hurst": 0.5, "plateau": still**2, "beats": 1, "jump": 0}
    one, two = exposure_contrast([1, 2], 1.5, static_fraction=still) ** 2
    found = intensity_correlation(np.ones((1, 1)), 1.0, params)
    assert found.item() == pytest.approx(2 * two / one - 1, rel=1e-6)
