import numpy as np
import pytest
from scipy import optimize
from scipy import stats as laws

from napari_speckle import optics, stats

FITS = [
    stats.fit_rician,
    stats.fit_gamma,
    stats.fit_exponential,
    stats.fit_lognormal,
    stats.fit_gaussian,
]


def rician(diffuse_mean, ratio, shape=(200, 200), seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape)) / np.sqrt(2)
    return diffuse_mean * ((real + np.sqrt(ratio)) ** 2 + imaginary**2)


def assert_recovers(fit, *truth):
    for (name, value), expected in zip(fit.params.items(), truth, strict=True):
        assert abs(value - expected) < 3.5 * fit.stderr[name] < 0.15 * expected, fit


@pytest.mark.parametrize("shape", [(20, 30), (150, 150)])
def test_estimates_match_scipy(shape):
    image = rician(9.471, 7.738, shape)
    sample = image.ravel()
    looks, _, scale = laws.gamma.fit(sample, floc=0)
    b, _, sigma = laws.rice.fit(np.sqrt(sample), 4, floc=0, scale=2)
    expected = [
        (2 * sigma**2, b**2 / 2),
        (looks * scale, looks),
        (sample.mean(),),
        (np.exp(np.log(sample).mean()), np.log(sample).std()),
        (sample.mean(), sample.std()),
    ]
    for function, values in zip(FITS, expected, strict=True):
        fit = function(image)
        assert list(fit.params.values()) == pytest.approx(values, rel=1e-4)
        assert fit.loglik == pytest.approx(fit.distribution.logpdf(sample).sum(), abs=0.05)
        distance = laws.kstest(sample, fit.distribution.cdf).statistic
        assert fit.ks_distance == pytest.approx(distance, abs=5e-4)


def test_counts_are_fitted_by_the_chance_of_each_grey_level():
    image = np.rint(np.random.default_rng(1).gamma(0.8, 3, (100, 100))).astype(np.uint8)
    levels, counts = np.unique(image, return_counts=True)

    def cost(point):
        law = laws.gamma(point[1], scale=point[0] / point[1])
        return -counts @ np.log(law.sf(levels - 0.5) - law.sf(levels + 0.5))

    expected = optimize.minimize(cost, (2, 1), method="Nelder-Mead").x
    assert list(stats.fit_gamma(image).params.values()) == pytest.approx(expected, rel=1e-3)
    scaled = stats.fit_gamma((image / 255).astype(np.float32))
    assert scaled.params["looks"] == pytest.approx(expected[1], rel=1e-3)


@pytest.mark.parametrize("ratio", [1.867, 100, 5e3, 1e6, 1e12])
def test_any_coherent_ratio(ratio):
    image = rician(3, ratio)
    fit = stats.fit_rician(image)
    assert_recovers(fit, 3, ratio)
    assert (fit.diffuse_mean, fit.ratio) == tuple(fit.params.values())
    assert fit.ks_distance < 0.01
    assert fit.distribution.ppf(0.9) == pytest.approx(np.quantile(image, 0.9), abs=image.std() / 20)
    assert not fit.warnings


def test_ratio_zero_is_reported_as_a_boundary():
    image = np.random.default_rng(2).gamma(0.9, size=(100, 100))
    fit = stats.fit_rician(image)
    assert fit.ratio == 0
    assert np.isnan(fit.stderr["ratio"])
    assert fit.diffuse_mean == pytest.approx(image.mean(), rel=1e-5)
    assert "limit of 0" in fit.warnings[0]


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (np.rint, None),
        (lambda image: np.minimum(image, 5), "saturated at 5"),
        (lambda image: np.minimum(np.rint(image), 7).astype(np.uint8), "saturated at 7"),
        (lambda image: np.where(image < 0.4, 0, image), "are zero"),
        (lambda image: np.where(image < 0.2, -image, image), "negative"),
    ],
)
def test_a_camera_does_not_bias_the_fit(spoil, warning):
    gamma = np.random.default_rng(3).gamma(2, 1.5, (200, 200))
    for fit, truth in (
        (stats.fit_rician(spoil(rician(1, 2))), (1, 2)),
        (stats.fit_gamma(spoil(gamma)), (3, 2)),
    ):
        assert_recovers(fit, *truth)
        assert fit.ks_distance < 0.01
        assert [warning in text for text in fit.warnings] == ([True] if warning else [])


def test_a_large_offset():
    image = 1e6 + np.random.default_rng(4).normal(size=(100, 100))
    for function in set(FITS) - {stats.fit_exponential}:
        assert function(image).ks_distance < 0.015
    assert stats.fit_gamma(image).params["looks"] == pytest.approx(1e12 / image.var(), rel=1e-4)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_units_do_not_matter(scale):
    image = rician(1, 2, (40, 40))
    fit, scaled = stats.fit_rician(image), stats.fit_rician(scale * image)
    assert scaled.ratio == pytest.approx(fit.ratio, rel=1e-4)
    assert scaled.stderr["diffuse_mean"] / scale == pytest.approx(fit.stderr["diffuse_mean"], 1e-3)


def test_errors_and_p_values_allow_for_correlated_pixels():
    images = (optics.pupil_speckle((96, 96), 4, looks=2, rng=seed) for seed in range(80))
    fits = [stats.fit_gamma(image) for image in images]
    for name in ("mean", "looks"):
        scatter = np.std([fit.params[name] for fit in fits])
        assert np.mean([fit.stderr[name] for fit in fits]) == pytest.approx(scatter, rel=0.25)
    assert 0.35 < np.median([fit.p_value for fit in fits]) < 0.65
    assert np.median([fit.effective_pixels for fit in fits]) < 96**2 / 12


def test_the_wrong_law_is_rejected():
    fit = stats.fit_gaussian(optics.pupil_speckle((128, 128), 3, rng=5))
    assert fit.p_value < 0.01
    assert "fits poorly" in repr(fit)


def test_masked_pixels_are_as_good_as_absent():
    image = rician(1, 3, (60, 60))
    mask = np.hypot(*np.mgrid[-30:30, -30:30]) > 25
    fit = stats.fit_rician(np.where(mask, image, 1e9), mask=mask)
    assert fit.params == stats.fit_rician(image[mask]).params
    assert fit.pixels == mask.sum()


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.ones((9, 9)), "constant"),
        (np.eye(2), "at least 10 pixels"),
        (np.arange(-50, 50), "not an intensity"),
        (np.ones((5, 5, 5)), "must be 2-D"),
    ],
)
def test_unusable_images_are_refused(image, message):
    with pytest.raises(ValueError, match=message):
        stats.fit_rician(image)
