"""The approximate engine against the exact one, where both run."""

import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle.lattice.engines.iterative import conjugate
from napari_speckle.lattice.engines.iterative.extension import Extension
from napari_speckle.progress import reporting

ROWS, COLUMNS = np.indices((72, 60))
DISK = np.hypot(ROWS - 36, COLUMNS - 30) < 29
SCATTER = np.random.default_rng(0).random(DISK.shape) < 0.75
TRUTH = {"rho": 0.22, "field_variance": 1.0, "noise_variance": 1.0}


@pytest.mark.parametrize(
    ("mask", "options"),
    [
        (DISK, {}),
        (SCATTER, {"method": "ml"}),
        (DISK, {"model": ns.SAR(anisotropic=True, edges="reflect"), "trend": "plane"}),
        (DISK, {"trend": "rows"}),
    ],
)
def test_it_agrees_with_the_band_engine_within_its_stated_error(mask, options):
    image = ns.simulate(ns.SAR(), TRUTH, DISK.shape, mean=3, rng=1)
    exact, rough = (ns.fit(image, mask=mask, engine=e, **options) for e in ("band", "iterative"))
    assert exact.exact and not rough.exact and not exact.monte_carlo_error
    assert any("approximate" in warning for warning in rough.warnings)
    for name, stderr in exact.stderr.items():
        error = rough.monte_carlo_error[name]
        assert 0 < error < rough.stderr[name] / 3
        assert abs(rough.params[name] - exact.params[name]) < 4 * error + 0.05 * stderr
        assert rough.stderr[name] == pytest.approx(stderr, rel=0.1)
    assert rough.loglik == pytest.approx(exact.loglik, rel=2e-3)
    np.testing.assert_allclose(rough.beta, exact.beta, atol=0.1 * exact.beta_stderr.min())
    simulated = len(exact.beta) > 32  # then from 32 draws, each error good to 12%
    assert np.median(np.abs(rough.beta_stderr / exact.beta_stderr - 1)) < (
        0.15 if simulated else 0.05
    )


def test_it_predicts_and_fills():
    image = ns.simulate(ns.SAR(), TRUTH, DISK.shape, mean=3, rng=1)
    exact, rough = (
        ns.fit(image, ns.SAR(), mask=DISK, engine=e, fixed=TRUTH) for e in ("band", "iterative")
    )
    wanted, found = exact.predict(), rough.predict()
    np.testing.assert_allclose(found.mean, wanted.mean, atol=1e-5)
    assert np.sqrt(np.mean((found.std / wanted.std - 1) ** 2)) < 0.06
    np.testing.assert_allclose(rough.fill(rng=0), exact.fill(rng=0), atol=1e-5)


def test_the_extension_spares_a_smooth_field_most_of_its_steps(monkeypatch):
    smooth = {"rho": 0.249, "field_variance": 1.0, "noise_variance": 0.0}
    image = ns.simulate(ns.SAR(), smooth, DISK.shape, rng=1)
    problem = ns.fit(image, mask=SCATTER, engine="iterative", fixed=smooth).problem

    def steps():
        reports = []
        with reporting(lambda message, _: reports.append(message)):
            problem.engine().predict(np.array([0.249, 0.0]), False)
        return len(reports)

    extended = steps()
    monkeypatch.setattr(conjugate, "ROUGH_RANGE", np.inf)
    assert 0 < 5 * extended < steps()


@pytest.mark.parametrize("edges", ["zero", "reflect"])
def test_the_extension_keeps_the_image_and_has_the_stated_transpose(edges):
    extension = Extension(DISK, edges)
    fading = 0.9**extension.distances
    image, other = np.random.default_rng(0).normal(size=(2, *DISK.shape))
    extended = extension.apply(image * DISK, fading)
    np.testing.assert_array_equal(extended[DISK], image[DISK])
    assert np.vdot(extended, other) == pytest.approx(
        np.vdot(image * DISK, extension.apply(other, fading, True))
    )
