import numpy as np
import physical
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, special

import napari_speckle as ns
from napari_speckle.lattice.models.grain import PROFILES

LAGS = np.arange(-9, 10)


def correlation(model, theta, down, across):
    return model.covariance(np.array(theta), (), np.atleast_1d(down), np.atleast_1d(across))


@given(
    st.sampled_from(list(PROFILES)),
    st.floats(1, 30),
    st.floats(1, 30),
    st.floats(-0.9, 0.9),
    st.floats(0, 1),
)
def test_the_widths_are_at_half_height(profile, vertical, horizontal, tilt, share):
    model = ns.Grain(profile)
    own = [np.interp(share, (0, 1), model.kind.bounds)] * len(model.kind.shape)
    values = correlation(
        model, [vertical, horizontal, tilt, *own], [0, vertical / 2], [0, horizontal / 2]
    )
    np.testing.assert_allclose([values[0, 0], values[0, 1], values[1, 0]], [1, 0.5, 0.5], atol=1e-4)


@pytest.mark.parametrize("aperture", ["round", "square", "gaussian"])
def test_a_profile_is_its_apertures_squared_transform(aperture):
    field = fft.fft2(physical.transmission(aperture, (256, 256), (5, 8), 0))
    theta = [5, 8, 0] + [0] * (aperture == "square")
    expected = abs(field[np.ix_(LAGS, LAGS)]) ** 2
    np.testing.assert_allclose(
        correlation(ns.Grain(aperture), theta, LAGS, LAGS), expected, atol=4e-3
    )


def test_the_coherent_profile_has_the_pupil_and_its_field_at_its_ends():
    plain, beating = (
        correlation(ns.Grain("coherent"), [4, 4, 0, b], 0, LAGS[10:])[0] for b in (0, 1)
    )
    np.testing.assert_allclose(
        plain, correlation(ns.Grain(), [4, 4, 0], 0, LAGS[10:])[0], atol=1e-6
    )
    x = 2.2150894 * LAGS[10:] / 2
    np.testing.assert_allclose(beating, 2 * special.j1(x) / x, atol=1e-6)


def test_binning_averages_over_both_blocks():
    theta, block = [5, 7, 0.4], np.arange(3)
    lags = np.subtract.outer(block, block).ravel()
    expected = correlation(ns.Grain(), theta, 3 + lags, -6 + lags).mean()
    assert correlation(ns.Grain(binning=3), theta, 1, -2).item() == pytest.approx(expected)


def test_draws_have_the_models_covariance():
    params = {"width_vertical": 3, "width_horizontal": 5, "tilt": 0.5}
    variances = {"field_variance": 4, "noise_variance": 1}
    image = ns.simulate(ns.Grain("gaussian"), params | variances, (600, 600), rng=0)
    expected = 4 * correlation(ns.Grain("gaussian"), list(params.values()), LAGS, LAGS)
    expected[9, 9] += 1
    np.testing.assert_allclose(ns.stats.autocorrelation(image, 9) * image.var(), expected, atol=0.1)


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="profile must be one of"):
        ns.Grain("airy")
    params = {"width_vertical": 3, "width_horizontal": 3, "field_variance": 1, "tilt": 1}
    with pytest.raises(ValueError, match="tilt must lie between"):
        ns.simulate(ns.Grain(noise=False), params, (9, 9))
