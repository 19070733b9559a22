"""Volumes: three widths on propagated speckle, and the papers' models against a dense twin."""

import numpy as np
import physical
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize

import napari_speckle as ns
from napari_speckle.lattice.engines.solid import SolidEngine
from napari_speckle.lattice.models.solid import Solid


def fitted(volume, model=None, **options):
    return ns.fit(volume, model or ns.Grain(), axes="zyx", **options)


@pytest.mark.parametrize(("aperture", "depth"), [("round", 6), ("gaussian", 4), ("round", 2.5)])
def test_three_widths(aperture, depth):
    light = physical.volume((48, 160, 160), depth, (3, 4), aperture)
    row = fitted(physical.recorded(light, 5)).row()
    found = [row[f"grain_{way}"] for way in ("depth", "vertical", "horizontal")]
    np.testing.assert_allclose(found, [depth, 3, 4], rtol=0.03)
    assert 0.003 < row["grain_depth_stderr"] / depth < 0.025


def test_fading_with_depth_is_divided_out_and_simulated():
    fade = np.exp(-np.linspace(0, 2, 40))[:, None, None]
    fit = fitted(physical.volume((40, 96, 96), 4, (3, 3)) * fade, "auto")
    assert fit.row()["grain_depth"] == pytest.approx(4, rel=0.05)
    assert fit.row()["contrast"] == pytest.approx(1, rel=0.05)
    drawn = fit.simulate(rng=0)
    assert drawn[:4].mean() / drawn[-4:].mean() == pytest.approx(fade[0] / fade[-4], rel=0.15)
    assert fitted(drawn).row()["grain_depth"] == pytest.approx(4, rel=0.08)


@pytest.mark.parametrize(("depth", "words"), [(20, "too thin"), (0.6, "unresolved in depth")])
def test_limits(depth, words):
    fit = fitted(physical.recorded(physical.volume((12, 64, 64), depth), 20))
    low, high = fit.interval("grain_depth")
    assert np.isnan(fit.row()["grain_depth"]) and low < depth < high
    assert words in fit.row()["warnings"]


def dense(volume, model, theta, field, noise, reml):
    """The log-likelihood, from the covariance matrix of all the voxels."""
    mode, size = {"zero": "constant", "reflect": "reflect"}[model.edges], volume.size
    units = np.eye(size).reshape(size, *volume.shape)
    operator = np.eye(size)
    for axis, rho in enumerate(np.broadcast_to(theta, 3), 1):
        operator -= rho * ndimage.correlate1d(units, [1, 0, 1], axis, mode=mode).reshape(size, size)
    precision = operator.T @ operator if model.base == "SAR" else operator
    covariance = field * np.linalg.inv(precision) + noise * np.eye(size)
    inverse, y = np.linalg.inv(covariance), volume.ravel()
    residual = y - inverse.sum(axis=0) @ y / inverse.sum()
    total = (size - reml) * np.log(2 * np.pi) + np.linalg.slogdet(covariance)[1]
    return -(total + reml * np.log(inverse.sum()) + residual @ inverse @ residual) / 2


@given(
    st.tuples(*[st.integers(3, 5)] * 3),
    st.builds(
        Solid,
        st.sampled_from(["SAR", "CAR"]),
        st.booleans(),
        st.sampled_from(["zero", "reflect"]),
        st.booleans(),
    ),
    st.booleans(),
    st.integers(0, 99),
)
def test_the_likelihood_and_its_derivatives(shape, model, reml, seed):
    rng = np.random.default_rng(seed)
    volume, theta = rng.normal(size=shape), rng.uniform(-0.16, 0.16, len(model.coefficient_names))
    psi, engine = np.append(theta, [0.7] * model.noise), SolidEngine(model, volume, reml)
    terms = engine.evaluate(psi, "observed")
    assert terms.loglik(2.0) == pytest.approx(
        dense(volume, model, theta, 2, 1.4 * model.noise, reml)
    )
    for k, step in enumerate(1e-6 * np.eye(len(psi))):
        up, down = (engine.evaluate(psi + way * step, "observed") for way in (1, -1))
        slopes = np.array([up.logdet - down.logdet, up.quadratic - down.quadratic]) / 2e-6
        np.testing.assert_allclose(terms.slopes[:, k], slopes, rtol=1e-4, atol=1e-5)
        bends = (up.slopes - down.slopes) / 2e-6
        np.testing.assert_allclose(terms.curvatures[:, k], bends, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "model", [ns.SAR(), ns.CAR(), ns.SAR(True, "reflect", noise=False)], ids=repr
)
def test_the_fit_is_the_dense_maximum(model):
    rng = np.random.default_rng(1)
    volume = 9 + ndimage.gaussian_filter(rng.normal(size=(5, 6, 6)), 0.42)
    fit, count = fitted(volume, model), 3 if model.anisotropic else 1

    def loss(x):
        return -dense(volume, fit.model, x[:count], x[count], x[count + 1 :].sum(), True)

    start = np.array(list(fit.params.values()))
    assert fit.exact and fit.n_observed == volume.size and fit.loglik == pytest.approx(-loss(start))
    bounds = [(-0.1666, 0.1666)] * count + [(1e-3, 9), (0, 9)][: 1 + model.noise]
    assert optimize.minimize(loss, start, bounds=bounds).fun > -fit.loglik - 1e-6


def test_a_volume_is_simulated_saved_and_fitted_again(tmp_path):
    truth = {"rho_depth": 0.05, "rho_vertical": 0.15, "rho_horizontal": 0.2, "field_variance": 2}
    model = ns.SAR(anisotropic=True, noise=False)
    fit = fitted(np.random.default_rng(0).normal(size=(20, 24, 28)), model, fixed=truth)
    fit.save(tmp_path / "fit.json")
    drawn = ns.load(tmp_path / "fit.json").simulate(rng=0)
    assert np.array_equal(drawn, fit.simulate(rng=0)) and drawn.shape == (20, 24, 28)
    again = fitted(drawn, model)
    for name, value in truth.items():
        assert abs(again.params[name] - value) < 3 * again.stderr[name]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mask": np.eye(6) == 0}, "needs every voxel"),
        ({"model": ns.SAR(radius=2)}, "does not take a volume"),
        ({"model": ns.Laplacian()}, "does not take a volume"),
        ({"trend": "plane"}, "does not take this trend"),
        ({"fixed": {"rho": 0.2}}, "stationary"),
        ({"memory_limit": 100}, "memory"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        fitted(np.random.default_rng(0).random((5, 6, 6)), **{"model": ns.SAR()} | options)
