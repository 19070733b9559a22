"""The engine of coefficients that vary, against dense algebra and finite differences."""

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_speckle as ns
from napari_speckle.fitting.inputs import observe
from napari_speckle.lattice.engines.dissection.varying import VaryingEngine, field_factor

SHAPE = (13, 12)
LABELS = np.random.default_rng(0).choice([2, 5, 9], SHAPE)
MODELS = [
    ns.SAR(varying=(2, 2)),
    ns.CAR(varying=(1, 4), edges="reflect"),
    ns.SAR(True, "reflect", varying=LABELS),
    ns.CAR(True, varying=LABELS),
    ns.SAR(noise=False, varying=LABELS),
]
everywhere = pytest.mark.parametrize("model", MODELS, ids=repr)


def problem(model, method="reml"):
    rng = np.random.default_rng(1)
    image = np.where(rng.random(SHAPE) < 0.15, np.nan, rng.normal(3, 1, SHAPE))
    data = observe(image, model, method, "plane")
    psi = np.append(rng.normal(0.1, 0.3, data.lattice.coefficient_count), [0.4] * model.noise)
    return image, data, psi


def dense_field(data, psi):
    model = data.lattice.model
    maps = model.basis.expand(model.table(data.lattice.split(psi)[0]), SHAPE)
    *rhos, variances = model.local(maps).values()
    kind = type(model.base).__name__
    return naive.varying_covariance(kind, model.edges, rhos[0], rhos[-1], variances)


@everywhere
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_the_likelihood_and_its_gradient(model, method):
    image, data, psi = problem(model, method)
    seen, engine = data.observed.ravel(), VaryingEngine(data)

    def dense(psi):
        v = 1.7 * (dense_field(data, psi) + data.lattice.split(psi)[1] * np.eye(seen.size))
        x = naive.design(SHAPE, "plane")[seen]
        return naive.gaussian_loglik(image.ravel()[seen], v[np.ix_(seen, seen)], x, method)

    terms = engine.evaluate(psi, "average")
    assert terms.loglik(1.7) == pytest.approx(dense(psi), abs=1e-9)
    slopes = [(dense(psi + h) - dense(psi - h)) / 2e-5 for h in 1e-5 * np.eye(len(psi))]
    assert_allclose(-(terms.slopes[0] + terms.slopes[1] / 1.7) / 2, slopes, atol=1e-6)


@pytest.mark.parametrize("model", MODELS[2:], ids=repr)
def test_second_derivatives_are_exact_for_classes(model):
    image, data, psi = problem(model)
    engine, steps, seen = VaryingEngine(data), 1e-5 * np.eye(len(psi)), data.observed.ravel()
    bends = [(engine.gradient(psi + h) - engine.gradient(psi - h)) / 2e-5 for h in steps]
    assert_allclose(
        engine.evaluate(psi, "observed").curvatures, np.swapaxes(bends, 0, 1), atol=5e-3
    )

    def v(psi):
        whole = dense_field(data, psi) + data.lattice.split(psi)[1] * np.eye(seen.size)
        return whole[np.ix_(seen, seen)]

    p = naive.projection(v(psi), naive.design(SHAPE, "plane")[seen])[0]
    variates = np.array([(v(psi + h) - v(psi - h)) / 2e-5 @ p @ image.ravel()[seen] for h in steps])
    found = engine.evaluate(psi, "average").curvatures[1]
    assert_allclose(found, variates @ p @ variates.T, atol=5e-3)


@everywhere
def test_prediction_and_draws(model):
    image, data, psi = problem(model)
    field, seen = dense_field(data, psi), data.observed.ravel()
    root = field_factor(data.lattice, psi).sample(np.eye(seen.size))
    assert_allclose(root @ root.T, field, atol=1e-10)

    signal, variance = VaryingEngine(data).predict(psi, True)
    *_, mean, expected = naive.krige(image, field, data.lattice.split(psi)[1], "plane")
    assert_allclose(signal + data.trend_image(), mean, atol=1e-9)
    assert_allclose(variance, expected, atol=1e-9)


@pytest.mark.parametrize("anisotropic", [False, True])
def test_every_site_is_stationary_whatever_the_coefficients(anisotropic):
    model = problem(ns.SAR(anisotropic, varying=(2, 2)))[1].lattice.model
    *rhos, _ = model.local(np.random.default_rng(0).normal(0, 30, (2 + anisotropic, 999))).values()
    assert 0.4999 < (abs(rhos[0]) + abs(rhos[-1])).max() < 0.5
