import naive
import numpy as np
import pytest
from scipy import sparse

import napari_speckle as ns
from napari_speckle.lattice.engines import sampling

PAPER = {"rho": 0.111, "field_variance": 1.0, "noise_variance": 0.246}
STRONG = {"rho": 0.22, "field_variance": 2.0, "noise_variance": 0.7}
THREE = ns.SAR(stencil={"rho": [(1, 0), (-1, 0), (0, -1)]})
RING = sparse.csr_array(np.roll(np.eye(20), 1, 0) + np.roll(np.eye(20), -1, 0))


def assert_covariance(draws, expected):
    """Whitened by the expected covariance, the draws must be independent standard normals."""
    white = np.linalg.solve(np.linalg.cholesky(expected), draws.reshape(len(draws), -1).T)
    errors = (white @ white.T / len(draws) - np.eye(len(white))) * np.sqrt(len(draws))
    assert np.abs(errors / np.sqrt(1 + np.eye(len(white)))).max() < 4.5


@pytest.mark.parametrize(
    ("model", "params", "engine"),
    [
        *[
            (m, STRONG, e)
            for m in (ns.SAR(), ns.CAR(edges="reflect"))
            for e in ("band", "spectral")
        ],
        (ns.Laplacian(weights=(1, 3)), {"phi": 2.0, "field_variance": 4.0}, "auto"),
        (THREE, STRONG, "auto"),
        (ns.SAR(neighbours=RING), STRONG, "auto"),
    ],
)
def test_draws_have_the_models_covariance(model, params, engine):
    draws = ns.simulate(model, params, (4, 5), mean=3, rng=0, count=20_000, engine=engine)
    assert_covariance(draws - 3, naive.covariance(model, params, (4, 5)))


def test_past_the_bands_limit_the_stationary_field_is_cropped(monkeypatch):
    monkeypatch.setattr(sampling, "LARGEST_AUTOMATIC_BAND", 0)
    inner = np.arange(25 * 25).reshape(25, 25)[11:14, 11:14].ravel()
    expected = naive.covariance(THREE, STRONG, (25, 25))[np.ix_(inner, inner)]
    assert_covariance(ns.simulate(THREE, STRONG, (3, 3), rng=0, count=4000), expected)


def test_a_seed_gives_the_same_image_and_global_state_is_left_alone():
    before = repr(np.random.get_state())  # noqa: NPY002
    fit = ns.fit(ns.simulate(ns.SAR(), STRONG, (40, 30), rng=0))
    first = fit.simulate((7, 1), rng=5)
    assert first.shape == (7, 1) and not np.array_equal(first, fit.simulate((7, 1), rng=6))
    np.testing.assert_array_equal(first, fit.simulate((7, 1), np.random.default_rng(5)))
    np.testing.assert_array_equal(first, fit.simulate((7, 1), 5, count=3)[0])
    assert repr(np.random.get_state()) == before  # noqa: NPY002


def test_the_trend_is_simulated_at_the_fitted_shape_only():
    ramp = np.linspace(0, 100, 30)
    fit = ns.fit(ns.simulate(ns.SAR(), STRONG, (40, 30), rng=0) + ramp, trend="plane")
    np.testing.assert_allclose(fit.simulate(rng=0, count=50).mean(axis=(0, 1)), ramp, atol=2)
    np.testing.assert_allclose(fit.simulate((900, 20), rng=0).mean(axis=0), 50, atol=2)


def test_the_papers_experiment():
    """Simulate at its estimates and refit. Its own refit gave 0.119 and 0.177."""
    images = ns.simulate(ns.SAR(), PAPER, (63, 63), mean=82.5, rng=0, count=200)
    fits = [ns.fit(image) for image in images]
    rho, ratio = np.array([(fit.params["rho"], fit.variance_ratio) for fit in fits]).T
    assert np.median(rho) == pytest.approx(0.111, abs=0.005)
    assert np.median(ratio) == pytest.approx(0.246, abs=0.08)
    assert np.quantile(rho, 0.05) < 0.119 < np.quantile(rho, 0.95)
    assert np.quantile(ratio, 0.05) < 0.177 < np.quantile(ratio, 0.95)
    assert np.median([fit.stderr["rho"] for fit in fits]) == pytest.approx(rho.std(), rel=0.25)


@pytest.mark.parametrize("engine", ["band", "spectral"])
def test_filled_pixels_have_the_conditional_distribution(engine):
    image = ns.simulate(ns.SAR(), STRONG, (6, 5), mean=4, rng=0)
    image[2:4, 1:3] = image[0, 0] = np.nan
    gaps = np.isnan(image)
    fit, rng = ns.fit(image, fixed=STRONG, engine=engine), np.random.default_rng(0)
    draws = np.array([fit.fill(rng) for _ in range(500)])
    assert (draws[:, ~gaps] == image[~gaps]).all()
    # With a flat prior on the mean, the precision of all the pixels is P.
    p = naive.projection(naive.covariance(ns.SAR(), STRONG, (6, 5)), np.ones((30, 1)))[0]
    covariance = np.linalg.inv(p[gaps.ravel()][:, gaps.ravel()])
    mean = -covariance @ p[gaps.ravel()][:, ~gaps.ravel()] @ image[~gaps]
    assert_covariance(draws[:, gaps] - mean, covariance)
    np.testing.assert_allclose(fit.predict().mean[gaps], mean)
    np.testing.assert_allclose(fit.predict().std[gaps] ** 2, np.diag(covariance) - 0.7)


def test_a_graph_fit_simulates_its_number_of_sites():
    model = ns.CAR(neighbours=sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(100, 100)))
    truth = {"rho": 0.4, "field_variance": 1.0, "noise_variance": 0.1}
    fit = ns.fit(ns.simulate(model, truth, 100, mean=20, rng=0), model)
    np.testing.assert_array_equal(fit.simulate(100, 1), fit.simulate(rng=1)[0], strict=True)
    assert fit.simulate((100,), count=3).shape == (3, 100) == (3, *fit.speckle(np.ones(100)).shape)
    with pytest.raises(ValueError, match="100 sites"):
        fit.simulate(99)
