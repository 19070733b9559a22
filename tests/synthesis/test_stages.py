"""Each stage of the forward model, against theory or a slow twin."""

import io

import naive
import numpy as np
import physical
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import fft, stats

import napari_speckle as ns
from napari_speckle.images.camera import Camera
from napari_speckle.synthesis.curves import ToneCurve
from napari_speckle.synthesis.forward import ForwardModel
from napari_speckle.synthesis.interference import noise, spectra
from napari_speckle.synthesis.interference.aperture import Aperture
from napari_speckle.synthesis.interference.coding import find_coding
from napari_speckle.synthesis.interference.sensor import Sensor
from napari_speckle.synthesis.interference.waves import Waves


@pytest.mark.parametrize("mean", [0.3, 5.9, 6, 25, 3e6])
def test_counts_are_poisson(mean):
    drawn = noise.counts(np.full((500, 400), float(mean)), np.random.default_rng(0))
    levels = np.unique(stats.poisson.ppf(np.linspace(0.001, 0.999, 50), mean))
    below = np.searchsorted(np.sort(drawn, None), levels, "right") / drawn.size
    assert np.abs(below - stats.poisson.cdf(levels, mean)).max() < 0.004
    assert np.array_equal(drawn, np.rint(drawn))


def test_a_noisy_model_draws_the_same_at_any_scale_of_grey():
    model = ForwardModel(Waves(Aperture(3, 3)), Sensor(50.0, Camera(2, 10, 3)))
    plain = model.draw((40, 40), np.random.default_rng(0))
    for unit in (2.0**-300, 2.0**300):
        drawn = model.scaled(unit).draw((40, 40), np.random.default_rng(0))
        np.testing.assert_allclose(drawn / unit, plain)


def test_noise_is_normal_and_white():
    drawn = noise.normal((301, 333), np.random.default_rng(0)).astype(float)
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.01
    for values in drawn, drawn**2:
        assert np.sort(np.abs(naive.autocorrelation(values)), None)[-2] < 0.015


@given(
    grains=st.tuples(st.floats(0.7, 6), st.floats(0.7, 6)),
    softness=st.sampled_from([0, 0.5, 1]),
    share=st.floats(0, 0.95),
    looks=st.floats(1, 4),
    blur=st.sampled_from([0, 0.5]),
)
def test_draws_have_the_spectrum_that_is_fitted(grains, softness, share, looks, blur):
    waves = Waves(Aperture(*grains, 0.3, softness), share, looks, (blur, 0.0))
    drawn = waves.draw((400, 360), np.random.default_rng(0)).astype(float)
    expected = waves.covariance((400, 360)) / looks
    found = fft.irfft2(abs(fft.rfft2(drawn - drawn.mean())) ** 2, drawn.shape) / drawn.size
    assert drawn.mean() == pytest.approx(1, abs=0.05)
    assert np.abs(found - expected)[:4, :4].max() < 0.12 * expected[0, 0]


def test_less_than_a_look_has_more_contrast():
    drawn = Waves(Aperture(1, 1), looks=0.7).draw((500, 500), np.random.default_rng(0))
    assert (drawn.mean(), drawn.var()) == pytest.approx((1, 1 / 0.7), rel=0.02) and drawn.min() >= 0


def test_a_gaussian_aperture_has_the_grains_that_it_is_given():
    covariance = Waves(Aperture(4, 6, softness=1)).covariance((128, 128))
    assert (covariance[2, 0], covariance[0, 3]) == pytest.approx((0.5, 0.5), abs=0.005)


def test_noise_is_that_of_the_lit_scene():
    steady = Waves(Aperture(1, 1), coherent_share=1)
    light, camera = np.repeat([[0.1, 3]], 200, 1).repeat(200, 0), Camera(2, 50, 3)
    for level in 40, 40_000:
        forward = ForwardModel(steady, Sensor(level, camera))
        even = forward.draw(light.shape, np.random.default_rng(0), light)
        pixels = 50 + (even - 50) * light
        for part, lit in zip(np.hsplit(pixels, 2), (0.1, 3), strict=True):
            assert part.mean() == pytest.approx(50 + level * lit, rel=0.005)
            assert part.var() == pytest.approx(2 * level * lit + 9, rel=0.03)


@given(rows=st.integers(8, 40), columns=st.integers(8, 40), cells=st.integers(1, 8))
def test_half_a_periodogram_smooths_as_the_whole(rows, columns, cells):
    image = np.random.default_rng(0).normal(size=(rows, columns))
    whole = spectra.smooth(abs(fft.fft2(image)) ** 2, (cells, 6))
    half = spectra.smooth_half(abs(fft.rfft2(image)) ** 2, image.shape, (cells, 6))
    np.testing.assert_allclose(half, whole, rtol=1e-4)


@given(seed=st.integers(0, 99), offset=st.sampled_from([0, -3, 1e6]))
def test_a_curve_interpolates_its_knots(seed, offset):
    rng = np.random.default_rng(seed)
    inputs, outputs = offset + rng.uniform(0.2, 1, (2, 30)).cumsum(axis=1)
    points = offset + rng.uniform(-1, 25, 500)
    expected = np.interp(points, inputs, outputs)
    np.testing.assert_allclose(ToneCurve(inputs, outputs)(points), expected, atol=0.01, rtol=0)


def test_the_steps_of_a_jpeg_are_read_and_reapplied():
    speckle = next(physical.frames(1, (300, 300), "gaussian", (2, 3)))
    grey = np.rint(150 + 18 * np.log(speckle / 100)).clip(0, 255)
    Image.fromarray(grey.astype("u1")).save(file := io.BytesIO(), "jpeg", quality=70)
    with Image.open(file) as image:
        table, coded = np.reshape(image.quantization[0], (8, 8)), np.array(image, float)[3:, 6:]
    coding = find_coding(coded)
    assert coding.corner == (5, 2) and find_coding(grey) is None
    np.testing.assert_array_equal(coding.steps[:4, 1:4], table[:4, 1:4])
    assert np.std(coding(grey[3:, 6:]) - coded) < 0.4 * np.std(grey[3:, 6:] - coded)


def test_a_dark_jpeg_keeps_its_histogram_although_its_coding_rings_below_black():
    amplitudes = np.sqrt(next(physical.frames(1, (160, 160), "gaussian", (1.5, 2))))
    Image.fromarray(np.rint(2.2 * amplitudes).astype("u1")).save(file := io.BytesIO(), "jpeg")
    with Image.open(file) as image:
        coded = np.array(image)
    fit = ns.fit(coded, "auto")
    assert stats.ks_2samp(coded.ravel(), fit.simulate(rng=0).ravel()).statistic < 0.02
    assert fit.verdict == "reproduced"


def test_repeated_samples_are_found_under_a_mask_and_repeated_again():
    rng = np.random.default_rng(0)
    enlarged = np.kron(rng.random((30, 40)), np.ones((3, 2)))[2:, 1:]
    repeats = find_coding(np.where(rng.random(enlarged.shape) < 0.2, np.nan, enlarged))
    assert (repeats.sides, repeats.corner) == ((3, 2), (1, 1))
    np.testing.assert_array_equal(repeats(enlarged), enlarged)
    assert len(np.unique(repeats(rng.random(enlarged.shape)))) == 30 * 40
    assert find_coding(np.kron(rng.random((5, 5)), np.ones((4, 4)))) is None
