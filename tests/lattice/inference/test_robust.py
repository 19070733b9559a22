import numpy as np
import physical
import pytest
from scipy import ndimage

import napari_speckle as ns
from napari_speckle.lattice.inference.robust import long_run_covariance
from napari_speckle.optics import pupil_speckle


def test_the_long_run_covariance_of_moving_averages():
    """Averaging keeps a map's sum, whose variance is the number of pixels."""
    white = np.random.default_rng(0).normal(size=(2, 100, 90, 90))
    maps = ndimage.uniform_filter([white[0], white[0] + white[1]], (1, 1, 3, 3), mode="wrap")
    found = long_run_covariance(maps, np.ones((90, 90), bool), np.array([2, 2])).mean(axis=0)
    np.testing.assert_allclose(found / 90**2, [[1, 1], [1, 2]], rtol=0.06)


@pytest.mark.parametrize(
    ("model", "grain", "noise"),
    [(ns.SAR(), 1.5, 0), (ns.SAR(), 4, 0.5), (ns.CAR(), 1.2, 0), (ns.Laplacian(), 1.2, 0)],
)
def test_robust_errors_match_the_scatter_of_physical_frames(model, grain, noise):
    images = physical.frames(80, (128, 128), grain=(grain, grain), noise=noise)
    fits = [ns.fit(image, model) for image in images]
    for name in model.parameter_names[:2]:
        values, errors = np.transpose([(fit.params[name], fit.robust_stderr[name]) for fit in fits])
        assert 1 / 1.4 < values.std() / errors.mean() < 1.4


@pytest.mark.parametrize("engine", ["spectral", "band"])
def test_on_the_models_own_draws_they_are_the_plain_errors(engine):
    truth = {"rho": 0.2, "field_variance": 1.0, "noise_variance": 0.5}
    image = ns.simulate(ns.SAR(), truth, (60, 200), rng=0)
    fit = ns.fit(image, mask=np.random.default_rng(0).random(image.shape) > 0.02, engine=engine)
    assert fit.robust_stderr == pytest.approx(fit.stderr, rel=0.3)
    assert (
        fit.row()["rho_robust_stderr"]
        == fit.estimates()[0].robust_stderr
        == fit.robust_stderr["rho"]
    )


@pytest.mark.parametrize(("grain", "saturated"), [(1.5, False), (3, True), (10, True)])
def test_rho_near_its_limit_is_called_saturated(grain, saturated):
    image = pupil_speckle((128, 128), grain, rng=0)
    fit = ns.fit(image, ns.SAR())
    assert (
        fit.saturated
        == fit.row()["rho_saturated"]
        == ("stationary limit" in repr(fit))
        == saturated
    )
    assert (
        "stationary limit" in ns.batch.fit_frames(image[None], ns.SAR())["warnings"][0]
    ) == saturated
    assert ns.binning_study(image, [1])[0]["rho_saturated"] == saturated
    assert not ns.fit(image).saturated


def test_the_variance_ratio_has_a_robust_error_too():
    truth = {"rho": 0.2, "field_variance": 1.0, "noise_variance": 0.5}
    images = ns.simulate(ns.SAR(), truth, (96, 96), rng=0, count=150) ** 3  # far from Gaussian
    fits = [ns.fit(image, fixed={"rho": 0.2}) for image in images]
    ratios, errors = np.transpose(
        [(f.variance_ratio, f.variance_ratio_robust_stderr) for f in fits]
    )
    assert np.mean(abs(ratios - np.median(ratios)) < 1.96 * errors) == pytest.approx(0.95, abs=0.04)
    assert fits[0].row()["variance_ratio_robust_stderr"] == errors[0]


def test_robust_intervals_cover_on_small_tiles():
    (image,) = physical.frames(1, (1024, 1024), grain=(1.6, 1.6))
    table, truth = (
        ns.batch.fit_tiles(image, 32, model=ns.SAR()).table,
        ns.fit(image, ns.SAR()).params["rho"],
    )
    assert 0.92 < np.mean(abs(table["rho"] - truth) < 1.96 * table["rho_robust_stderr"]) < 0.97
