import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_speckle import optics, stats


def slow_autocorrelation(image, down, across):
    centred = image - np.nanmean(image)
    padded = np.pad(centred, [(down, down), (across, across)], constant_values=np.nan)
    out = np.full((2 * down + 1, 2 * across + 1), np.nan)
    for i, j in np.ndindex(out.shape):
        products = centred * padded[i : i + image.shape[0], j : j + image.shape[1]]
        if not np.isnan(products).all():
            out[i, j] = np.nanmean(products)
    return out / np.nanvar(image)


@pytest.mark.parametrize("lags", [(0, 0), (1, 1), (2, 5), (9, 8)], ids=str)
@given(
    shape=st.tuples(st.integers(1, 12), st.integers(2, 12)),
    missing=st.sampled_from([0, 0.3, 0.9]),
    offset=st.sampled_from([0, 1e6]),
    seed=st.integers(0, 99),
)
def test_autocorrelation_matches_its_definition(lags, shape, missing, offset, seed):
    rng = np.random.default_rng(seed)
    image = offset + rng.normal(size=shape)
    mask = rng.random(shape) >= missing
    mask[-1, -2:] = True
    expected = slow_autocorrelation(np.where(mask, image, np.nan), *lags)
    np.testing.assert_allclose(stats.autocorrelation(image, lags, mask=mask), expected, atol=1e-7)


@pytest.mark.parametrize("max_lag", [1, 20])
def test_a_constant_image_is_refused(max_lag):
    with pytest.raises(ValueError, match="constant"):
        stats.autocorrelation(np.full((7, 11), 0.1), max_lag)


def test_profiles_are_cuts_through_the_map():
    image = optics.pupil_speckle((30, 40), (2, 5), rng=0)
    expected = slow_autocorrelation(image, 4, 4)
    for way, values, step in (("vertical", expected[4:, 4], 2), ("horizontal", expected[4, 4:], 3)):
        curve = stats.autocorrelation_profile(image, way, max_lag=4, spacing=(2, 3))
        np.testing.assert_allclose(curve.values, values)
        np.testing.assert_allclose(curve.lags, step * np.arange(5))
    assert curve.pairs.tolist() == [30 * (40 - lag) for lag in range(5)]


def test_rings_are_round_in_physical_units():
    noise = np.random.default_rng(1).normal(size=(500, 1000))
    image = ndimage.gaussian_filter(noise, (2, 4))
    curve = stats.autocorrelation_profile(image, max_lag=16, spacing=(1, 0.5))
    np.testing.assert_allclose(curve.values, np.exp(-(curve.lags**2) / 16), atol=0.02)
    assert curve.lags[-1] == pytest.approx(8, abs=0.25)


@pytest.mark.parametrize("grain", [(1.4, 1.7), (2.5, 3.3), (5, 11)])
def test_speckle_size_is_the_airy_width(grain):
    side = int(130 * max(*grain, 3))
    image = optics.pupil_speckle((side // 2, side), grain, rng=2)
    assert stats.speckle_size(image) == pytest.approx(grain, rel=0.03)


def test_speckle_size_of_a_gaussian_peak_in_physical_units():
    image = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(500, 500)), (0.9, 1.6))
    expected = 4 * np.sqrt(np.log(2)) * np.array([0.9 * 2, 1.6 * 5])
    assert stats.speckle_size(image, spacing=(2, 5)) == pytest.approx(expected, rel=0.025)


@pytest.mark.parametrize(("grain", "looks"), [(2, 1), (3, 12), (7, 4)])
def test_speckle_size_ignores_the_beam(grain, looks):
    image = optics.pupil_speckle((500, 500), grain, looks=looks, rng=4)
    lit = image * np.exp(-np.sum((np.mgrid[-250:250, -250:250] / 220) ** 2, axis=0))
    assert stats.speckle_size(image) == stats.speckle_size(image, flatten=False)
    assert stats.speckle_size(lit) == pytest.approx((grain, grain), rel=0.05)
    assert min(stats.speckle_size(lit, flatten=False)) > 1.15 * grain


def test_speckle_size_with_holes_and_missing_lags():
    image = optics.pupil_speckle((400, 400), 5, rng=5)
    mask = np.random.default_rng(5).random(image.shape) > 0.3
    mask[::2] = mask[:, :150] = False
    assert stats.speckle_size(image, mask=mask) == pytest.approx((5, 5), rel=0.04)


def test_stripes_have_no_size_along_them():
    size = stats.speckle_size(np.tile(optics.pupil_speckle((1, 20000), 4, rng=6), (20, 1)))
    assert np.isnan(size.vertical)
    assert size.horizontal == pytest.approx(4, rel=0.04)


def test_the_spectrum_holds_the_variance_and_ends_at_the_pupil():
    image = optics.pupil_speckle((600, 701), 4, rng=7)
    image[5, 5] = np.nan
    spectrum = stats.power_spectrum(image, spacing=0.5)
    cell = np.diff(spectrum.vertical)[0] * np.diff(spectrum.horizontal)[0]
    assert spectrum.power.sum() * cell == pytest.approx(np.nanvar(image))
    # The spectrum of speckle is the autocorrelation of the pupil.
    f = np.minimum(spectrum.radial_frequencies / (1.029 / 2), 1)
    expected = (np.arccos(f) - f * np.sqrt(1 - f**2)) * 8 / (np.pi * 1.029 / 2) ** 2
    assert np.mean(np.abs(spectrum.radial_power - expected)) < 0.03 * expected[0]
