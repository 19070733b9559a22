import naive
import numpy as np
import physical
import pytest

import napari_speckle as ns
from napari_speckle.fitting.inputs import observe
from napari_speckle.lattice.engines.whittle.engine import MAIN_LOBE, MOST_LEAK, WhittleEngine

(IMAGE,) = physical.frames(1, (18, 22), grain=(2, 3), noise=0.3)
IMAGE[np.random.default_rng(0).random(IMAGE.shape) < 0.15] = np.nan
PSI = np.array([2.2, 2.7, 0.2, 0.15])


@pytest.fixture(scope="module")
def engine():
    return WhittleEngine(observe(IMAGE, ns.Grain("gaussian"), "reml"))


def dense(engine, x):
    """The twin's log-likelihood at (ψ, ln scale)."""
    (vertical, horizontal, tilt, ratio), scale = x[:4], np.exp(x[4])

    def covariance(down, across):
        y, x = down / vertical, across / horizontal
        return scale * (16.0 ** -(y**2 + 2 * tilt * x * y + x**2) + ratio * (y**2 + x**2 == 0))

    floor = 0.003 * 2 * np.sum(engine.periodogram**2) / np.sum(engine.periodogram)
    return naive.whittle(IMAGE, covariance, engine.reach, floor, MAIN_LOBE, MOST_LEAK)


def test_the_value_and_its_derivatives_are_the_dense_ones(engine):
    terms = engine.evaluate(PSI, "average")
    scale = terms.quadratic / terms.dof
    x, steps = np.append(PSI, np.log(scale)), 1e-3 * np.eye(5)
    assert terms.loglik(scale) == pytest.approx(dense(engine, x), rel=1e-9)
    ups, downs = (np.array([dense(engine, x + way * step) for step in steps]) for way in (1, -1))
    gradient = (ups - downs) / 2e-3
    ours = -(terms.slopes[0] + terms.slopes[1] / scale) / 2
    np.testing.assert_allclose([*ours, 0], gradient, atol=5e-3)
    bends = (2 * dense(engine, x) - ups - downs) / 1e-6
    np.testing.assert_allclose(np.diagonal(engine.curvature(PSI, scale)), bends, rtol=0.01)


def test_the_pixels_scores_add_up_to_the_gradient(engine):
    x, steps = np.append(PSI, 9.0), 1e-4 * np.eye(5)
    gradient = [(dense(engine, x + step) - dense(engine, x - step)) / 2e-4 for step in steps]
    maps = engine.score_maps(PSI, np.exp(9.0))
    np.testing.assert_allclose(maps.sum(axis=(1, 2)), gradient, rtol=1e-3, atol=1e-3)
    assert not maps[:, np.isnan(IMAGE)].any()


@pytest.mark.parametrize("model", [ns.SAR(), ns.CAR(anisotropic=True), ns.SAR(radius=1)])
def test_the_papers_models_come_out_as_by_reml(model):
    (image,) = physical.frames(1, (160, 160), grain=(1.5, 1.5), looks=2)
    mask = np.ones(image.shape, bool)
    mask[60:75, 40:60] = False
    exact, rough = (ns.fit(image, model, mask=mask, engine=name) for name in ("auto", "whittle"))
    for name in model.coefficient_names:
        assert rough.params[name] == pytest.approx(exact.params[name], abs=0.004)
    assert exact.exact and not rough.exact and "Whittle" in repr(rough) and np.isnan(rough.aic)
    np.testing.assert_allclose(rough.predict().mean, exact.predict().mean, atol=5)


@pytest.mark.parametrize("grain", [2, 4, 12])
def test_scattered_gaps_leave_rho_near_the_whole_frames(grain):
    (image,) = physical.frames(1, (256, 256), grain=(grain, grain))
    mask = np.random.default_rng(0).random(image.shape) > 0.2
    whole, masked = ns.fit(image, ns.SAR()), ns.fit(image, ns.SAR(), mask=mask, engine="whittle")
    assert masked.params["rho"] == pytest.approx(whole.params["rho"], abs=0.004)
    assert masked.saturated == whole.saturated and masked.status != "not_converged"


@pytest.mark.parametrize(("grain", "seed"), [(8, 2), (30, 0), (30, 2)])
def test_a_few_masked_grains_saturate_rho(grain, seed):
    image = ns.optics.pupil_speckle((130, 130), grain, rng=seed)
    disc = np.hypot(*(np.indices(image.shape) - 65)) < 65
    for mask in (disc, np.random.default_rng(seed).random(image.shape) > 0.05):
        assert ns.fit(image, ns.SAR(), mask=mask, engine="whittle").saturated
