import naive
import numpy as np
import pytest
from scipy import optimize, stats

import napari_speckle as ns
from napari_speckle.optics import pupil_speckle

TRUTH = {"rho": 0.22, "field_variance": 1.0, "noise_variance": 1.0}
IMAGE = ns.simulate(ns.SAR(), TRUTH, (40, 36), rng=0)
QUIET = pupil_speckle((40, 36), grain=1.7, rng=0)  # its noise is estimated as zero
DROP = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.parametrize("name", [*TRUTH, "variance_ratio"])
@pytest.mark.parametrize("image", [IMAGE, QUIET], ids=["inside", "boundary"])
def test_a_profile_interval_ends_where_the_likelihood_has_dropped(image, name):
    fit = ns.fit(image, ns.SAR())
    low, high = fit.interval(name)
    estimate = fit.params.get(name, fit.variance_ratio)
    assert low <= estimate < high and (low == 0) == (estimate == 0)
    for end in filter(None, (low, high)):
        assert fit.loglik - ns.fit(image, fixed={name: end}).loglik == pytest.approx(DROP, abs=5e-3)


def test_a_profile_is_the_dense_likelihood_maximised_over_the_rest():
    image = IMAGE[:12, :11]

    def loss(logs):
        variances = dict(zip(("field_variance", "noise_variance"), np.exp(logs), strict=True))
        return -naive.loglik(image, ns.SAR(), {"rho": 0.23} | variances)

    expected = -optimize.minimize(loss, [0, 0]).fun
    assert ns.fit(image).profile("rho", [0.23]).loglik == pytest.approx([expected], abs=1e-5)


def test_the_default_profile_spans_the_interval_and_peaks_at_the_estimate():
    fit = ns.fit(IMAGE, ns.SAR(anisotropic=True))
    profile = fit.profile("rho_vertical")
    assert profile.values[profile.loglik.argmax()] == fit.params["rho_vertical"]
    assert max(profile.loglik[[0, -1]]) < fit.loglik - DROP


def test_wald_intervals():
    fit = ns.fit(IMAGE)
    expected = stats.norm.interval(0.9, fit.params["rho"], fit.stderr["rho"])
    assert fit.interval("rho", 0.9, "wald") == pytest.approx(expected)
    with pytest.raises(ValueError, match="level"):
        fit.interval("rho", 95)
    with pytest.raises(ValueError, match="fixed"):
        ns.fit(IMAGE, fixed={"rho": 0.2}).interval("rho")


def test_noise_that_is_only_just_zero_still_widens_the_error_of_rho():
    paper = {"rho": 0.111, "field_variance": 1.0, "noise_variance": 0.246}
    images = ns.simulate(ns.SAR(), paper, (63, 63), rng=0, count=40)
    image = next(image for image in images if ns.fit(image).variance_ratio == 0)
    fit, without = ns.fit(image), ns.fit(image, ns.SAR(noise=False))
    assert fit.params["rho"] == pytest.approx(without.params["rho"])
    assert fit.stderr["rho"] > 1.3 * without.stderr["rho"]


def test_likelihood_ratio_tests():
    full, noiseless = ns.fit(IMAGE), ns.fit(IMAGE, ns.SAR(noise=False))
    wider = ns.fit(IMAGE, ns.SAR(anisotropic=True))
    test = ns.likelihood_ratio(full, wider)
    assert (test.dof, test.boundary) == (1, False)
    assert test.p_value == pytest.approx(stats.chi2.sf(2 * (wider.loglik - full.loglik), 1))
    test = ns.likelihood_ratio(noiseless, full)
    assert test.boundary and test.p_value == pytest.approx(
        stats.chi2.sf(test.statistic, 1) / 2, abs=0
    )
    for pair in ((wider, full), (ns.fit(IMAGE, ns.CAR(noise=False)), full)):
        with pytest.raises(ValueError, match="special case"):
            ns.likelihood_ratio(*pair)
    table = ns.compare(noiseless, wider, full)
    assert table.best is full and table.rows[1]["delta_bic"] == pytest.approx(wider.bic - full.bic)


@pytest.mark.parametrize("compare", [ns.compare, ns.likelihood_ratio])
def test_fits_that_cannot_be_compared_are_refused(compare):
    one, other = np.random.default_rng(0).normal(size=(2, *IMAGE.shape))
    for first, second, cause in [
        ({}, {"trend": "plane"}, "different fixed effects"),
        ({"covariates": one}, {"covariates": other}, "different fixed effects"),
        ({"covariates": one}, {"covariates": 2 * one}, "different fixed effects"),
        ({}, {"method": "ml"}, "ReML and ML"),
        ({}, {"mask": one < 2}, "different data"),
        ({}, {"intensity": "empirical"}, "different data"),
    ]:
        with pytest.raises(ValueError, match=cause):
            compare(ns.fit(IMAGE, **first), ns.fit(IMAGE, **second))
    assert compare(ns.fit(IMAGE, method="ml"), ns.fit(IMAGE, method="ml", trend="plane"))


def test_correlation_length_and_share_of_a_known_field():
    """An autoregression along rows has correlation ρᵏ and variance 1 / (1 − ρ²)."""
    model, params = ns.SAR(stencil={"rho": [(0, -1)]}), TRUTH | {"rho": 0.8}
    fit = ns.fit(IMAGE, model, fixed=params)
    assert fit.correlation_length == pytest.approx((1 - 1 / np.e, -1 / np.log(0.8)), rel=0.01)
    assert fit.field_share == pytest.approx(1 / (2 - 0.8**2))
    fit = ns.fit(IMAGE[:9, :8], fixed=TRUTH)
    variance = np.diag(naive.field_covariance(ns.SAR(), TRUTH, (9, 8))).mean()
    assert fit.field_share == pytest.approx(variance / (variance + 1))
