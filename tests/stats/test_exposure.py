import numpy as np
import pytest
from scipy import integrate

from napari_speckle import optics, stats

FIELDS = {"exponential": lambda t: np.exp(-t), "dws": lambda t: np.exp(-1.7 * np.sqrt(6 * t))}


@pytest.mark.parametrize("model", FIELDS)
@pytest.mark.parametrize("static", [0, 0.3])
@pytest.mark.parametrize("ratio", [1e-9, 1e-3, 1, 200])
def test_contrast_is_the_integral_and_inverts(model, static, ratio):
    def integrand(s):
        return 2 * 0.8 * ((1 - static) * FIELDS[model](s * ratio) + static) ** 2 * (1 - s)

    options = {"model": model, "coherence": 0.8, "static_fraction": static, "gamma": 1.7}
    contrast = stats.exposure_contrast(3 * ratio, 3, **options)
    expected = integrate.quad(integrand, 0, 1, points=[1e-3], epsabs=1e-12)[0]
    assert contrast**2 == pytest.approx(expected, rel=1e-7)
    assert stats.correlation_time(contrast, 3 * ratio, **options) == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("model", FIELDS)
def test_inversion_reaches_very_short_times(model):
    contrast = stats.exposure_contrast(1, 1e-11, model=model)
    assert stats.correlation_time(contrast, 1, model=model) * 1e11 == pytest.approx(1, rel=1e-4)


def test_impossible_contrasts_have_no_time():
    times = stats.correlation_time([[-0.5, 0, 0.1], [1, np.nan, 0.5]], 1, static_fraction=0.2)
    assert np.isnan(times).tolist() == [[True, True, True], [True, True, False]]


def test_a_map_of_two_known_correlation_times():
    halves = [optics.dynamic_speckle((30, 32, 32), t, grain=1, exposure=1, rng=0) for t in (0.3, 1)]
    times = stats.correlation_time(stats.spatiotemporal_contrast(np.dstack(halves), 7), 1)
    assert np.median(times[:, :28]) == pytest.approx(0.3, rel=0.05)
    assert np.median(times[:, 36:]) == pytest.approx(1, rel=0.08)


def test_several_exposures_of_a_simulated_sample():
    exposures = np.geomspace(0.2, 40, 7)
    options = {"grain": 1, "frame_time": 40, "static_fraction": 0.25}
    contrasts = [
        stats.contrast(optics.dynamic_speckle((1, 150, 150), 2, exposure=t, rng=i, **options))
        for i, t in enumerate(exposures)
    ]
    fit = stats.fit_exposures(exposures, contrasts)
    assert list(fit.params.values()) == pytest.approx([2, 1, 0.25], rel=0.08)
    np.testing.assert_allclose(fit.contrast(exposures), contrasts, rtol=0.02)


@pytest.mark.parametrize("model", FIELDS)
def test_standard_errors_match_the_scatter(model):
    rng = np.random.default_rng(1)
    exposures = np.geomspace(0.01, 100, 12)
    truth = stats.exposure_contrast(exposures, 3, model=model, coherence=0.5, static_fraction=0.2)
    fits = [
        stats.fit_exposures(exposures, truth * rng.normal(1, 0.01, 12), model=model, coherence=0.5)
        for _ in range(80)
    ]
    times = [fit.params["correlation_time"] for fit in fits]
    errors = [fit.stderr["correlation_time"] for fit in fits]
    assert np.mean(times) == pytest.approx(3, rel=0.02)
    assert np.mean(errors) == pytest.approx(np.std(times), rel=0.25)
    assert (fits[0].params["coherence"], fits[0].stderr["coherence"]) == (0.5, 0)


def test_a_contrast_that_never_falls_is_flagged():
    assert "poorly determined" in repr(stats.fit_exposures([1, 2, 4, 8], [0.5] * 4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.fit_exposures([1, 2, np.nan], [0.5, 0.4, 0.3]), "as many different"),
        (lambda: stats.fit_exposures([1, 2, 3], [0.5, 0.4]), "one length"),
        (lambda: stats.fit_exposures([0, 2, 3], [0.5, 0.4, 0.3]), "positive"),
        (lambda: stats.exposure_contrast(1, 0), "must be positive"),
        (lambda: stats.correlation_time(0.5, 1, model="gauss"), "'exponential', 'dws'"),
        (lambda: stats.correlation_time(0.5, 1, static_fraction=1), "nothing moves"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
