"""Every exact engine against dense algebra: values, derivatives, information and prediction."""

import naive
import numpy as np
import pytest
from scipy import sparse

from napari_speckle.lattice.engines.cholesky import factor
from napari_speckle.lattice.engines.observations import Observations
from napari_speckle.lattice.engines.selection import ENGINES
from napari_speckle.lattice.engines.spectral import dead_pixels
from napari_speckle.lattice.models import CAR, SAR, Laplacian, Lattice, build_effects

SHAPE = (7, 10)
THREE = {"rho": [(1, 0), (-1, 0), (0, -1)]}
WIDE = [0.1, -0.02, 0.12, 0.03, 0.01, -0.03, 0.01, 0.005]


def random_graph(symmetric):
    weights = sparse.random_array((70, 70), density=0.05, rng=np.random.default_rng(1)).toarray()
    np.fill_diagonal(weights, 0)
    return weights + weights.T if symmetric else weights


CASES = [
    (SAR(), [0.2, 0.4]),
    (SAR(), [-0.15, 0.0]),
    (SAR(edges="reflect", noise=False), [0.22]),
    (SAR(anisotropic=True), [0.3, -0.1, 2.0]),
    (CAR(), [0.23, 0.3]),
    (CAR(anisotropic=True, edges="reflect"), [0.1, 0.35, 0.0]),
    (SAR(radius=2), [*WIDE, 0.2]),
    (CAR(radius=1, edges="zero"), [0.1, 0.15, 0.05, 0.5]),
    (Laplacian(weights=(1, 2.5)), [1.5]),
    (Laplacian(noise=True), [3.0, 0.2]),
    (SAR(stencil=THREE), [0.25, 0.3]),
    (SAR(stencil={"a": [(1, -2)], "b": [(0, 1)]}, edges="reflect"), [0.3, 0.4, 0.1]),
    (CAR(radius=1, oblique=True), [0.1, 0.05, 0.1, -0.1, 0.3]),
    (SAR(neighbours=random_graph(False)), [0.2, 0.3]),
    (Laplacian(neighbours=random_graph(True)), [0.8]),
]
RUNS = [
    pytest.param(model, np.array(psi), name, id=f"{name}-{k}")
    for k, (model, psi) in enumerate(CASES)
    for name in ("band", "dissection", "spectral")
    if not ENGINES[name].refusal(model, "auto", False)
]
SETTINGS = [
    ("reml", False, "constant", 0),
    ("ml", True, "plane", 1),
    ("reml", True, "rows+columns", 1),
    ("reml", False, "quadratic", 2),
]


def prepare(model, method, masked, trend, covariate_count, shape=SHAPE):
    rng = np.random.default_rng(0)
    image = 5 + rng.normal(size=shape)
    if masked:
        image[rng.random(shape) < 0.15] = image[0, 0] = np.nan
    covariates = list(rng.normal(size=(covariate_count, *shape)))
    observed = ~np.isnan(image)
    effects = build_effects(observed, trend, {f"c{k}": c for k, c in enumerate(covariates)})
    data = Observations.of(image, observed, Lattice(model, shape), effects, method == "reml")
    return image, covariates, data


def dense_terms(image, covariates, data, trend, psi):
    """Both parts of the likelihood with every derivative, from derivatives of V alone."""
    seen, lattice = data.observed.ravel(), data.lattice

    def v(shift):
        whole = naive.covariance(lattice.model, lattice.params(psi + shift, 1.0), lattice.shape)
        return whole[np.ix_(seen, seen)]

    steps = 1e-5 * np.eye(len(psi))
    firsts = [(v(step) - v(-step)) / 2e-5 for step in steps]
    seconds = [[(v(a + b) - v(a - b) - v(b - a) + v(-a - b)) / 4e-10 for a in steps] for b in steps]
    y, x = image.ravel()[seen], naive.design(lattice.shape, trend, covariates)[seen]
    p, beta_covariance = naive.projection(v(0), x)
    t, py = p if data.reml else np.linalg.inv(v(0)), p @ y
    logdet = np.linalg.slogdet(v(0))[1] - data.reml * np.linalg.slogdet(beta_covariance)[1]
    slopes = [[np.trace(t @ a) for a in firsts], [-py @ a @ py for a in firsts]]
    traces = np.array([[np.trace(t @ a @ t @ b) for a in firsts] for b in firsts])
    forms = np.array([[py @ a @ p @ b @ py for a in firsts] for b in firsts])
    hessians = [np.einsum("ab,ijba", t, seconds) - traces, 2 * forms - py @ np.array(seconds) @ py]
    return logdet, y @ py, slopes, traces, forms, hessians


def close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: "-".join(map(str, setting)))
@pytest.mark.parametrize(("model", "psi", "name"), RUNS)
def test_terms_match_dense_algebra(model, psi, name, setting):
    image, covariates, data = prepare(model, *setting)
    engine = ENGINES[name](data)
    logdet, quadratic, slopes, traces, forms, hessians = dense_terms(
        image, covariates, data, setting[2], psi
    )
    for need in ("value", "observed"):
        terms = engine.evaluate(psi, need)
        assert terms.logdet == pytest.approx(logdet, rel=1e-9, abs=1e-8)
        assert terms.quadratic == pytest.approx(quadratic, rel=1e-9)
    close(terms.slopes, slopes, 1e-6)
    close(terms.curvatures, hessians, 1e-4)
    close(engine.evaluate(psi, "expected").curvatures[0], traces, 1e-5)
    close(engine.evaluate(psi, "average").curvatures[1], forms, 1e-6)


@pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: "-".join(map(str, setting)))
@pytest.mark.parametrize(("model", "psi", "name"), RUNS)
def test_prediction_is_universal_kriging(model, psi, name, setting):
    image, covariates, data = prepare(model, *setting)
    engine = ENGINES[name](data)
    params = data.lattice.params(psi, 1.0)
    beta, covariance, mean, variance = naive.predict(image, model, params, setting[2], covariates)
    terms = engine.evaluate(psi, "value")
    estimate, found = data.effects.as_given(data.trend + terms.beta, terms.beta_covariance)
    close(estimate, beta, 1e-9)
    close(found, covariance, 1e-9)
    signal, spread = engine.predict(psi, True)
    close(signal + data.effects.design.apply(data.trend), mean, 1e-9)
    np.testing.assert_allclose(spread, variance, atol=1e-9)


@pytest.mark.parametrize("psi", [[0.2, 0.0], [0.2, 0.3], [0.249, 2000.0]])
@pytest.mark.parametrize("model", [SAR(), CAR(edges="reflect")])
def test_short_kernels_and_short_stretches_change_nothing(model, psi, monkeypatch):
    """On a larger image the dead pixels' kernels are cut off, and the band is walked in parts."""
    monkeypatch.setattr(factor, "SEGMENT_BYTES", 1)
    data = prepare(model, "reml", True, "plane", 0, shape=(61, 38))[2]
    band, spectral = (ENGINES[name](data) for name in ("band", "spectral"))
    kind = dead_pixels.FarGaps if psi[1] > 1 else dead_pixels.NearGaps
    assert isinstance(spectral._find_gaps(np.array(psi), "observed"), kind)
    for need, parts in (("observed", [0, 1]), ("expected", [0]), ("average", [1])):
        one, other = (engine.evaluate(np.array(psi), need) for engine in (band, spectral))
        close([one.logdet, one.quadratic], [other.logdet, other.quadratic], 1e-9)
        close(one.slopes, other.slopes, 1e-8)
        close(one.curvatures[parts], other.curvatures[parts], 1e-5 if psi[1] == 0 else 1e-8)
    for one, other in zip(*(e.predict(np.array(psi), True) for e in (band, spectral)), strict=True):
        close(one, other, 1e-8)
