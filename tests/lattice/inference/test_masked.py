"""A masked fit stops near the top, in few steps, with errors from the average information."""

import numpy as np
import physical
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_speckle as ns
from napari_speckle.lattice.engines.cholesky.engine import CholeskyEngine

TRUTH = {"rho": 0.2, "field_variance": 1.0, "noise_variance": 0.5}


def masks(side):
    disk = np.hypot(*(np.indices((side, side)) - (side - 1) / 2)) < side / 2
    return {"disk": disk, "scattered": np.random.default_rng(0).random((side, side)) < 0.8}


def distance(fit, exact):
    """The largest difference in any parameter, in the exact fit's standard errors."""
    errors = {name: error for name, error in exact.stderr.items() if error > 0}
    return max(abs(fit.params[name] - exact.params[name]) / errors[name] for name in errors)


@pytest.fixture
def needs(monkeypatch):
    """What the Cholesky engines have been asked to evaluate."""
    asked, evaluate = [], CholeskyEngine.evaluate

    def noted(self, psi, need):
        asked.append(need)
        return evaluate(self, psi, need)

    monkeypatch.setattr(CholeskyEngine, "evaluate", noted)
    return asked


@given(
    model=st.sampled_from([ns.SAR(), ns.SAR(anisotropic=True), ns.CAR(noise=False)]),
    rho=st.floats(0.15, 0.23),
    mask=st.sampled_from(["disk", "scattered"]),
    seed=st.integers(0, 99),
)
@settings(max_examples=8)
def test_it_agrees_with_newtons_method_where_the_model_holds(model, rho, mask, seed):
    truth = {name: TRUTH.get(name, rho) for name in model.parameter_names}
    image = ns.simulate(
        model, truth | {"rho": rho} if "rho" in truth else truth, (96, 96), rng=seed
    )
    options = {"mask": masks(96)[mask], "engine": "dissection"}
    fit = ns.fit(image, model, tolerance=None, **options)
    exact = ns.fit(image, model, optimizer="newton", **options)
    assert fit.status == exact.status == "converged" and distance(fit, exact) < 0.011
    assert fit.stderr == pytest.approx(exact.stderr, rel=0.05)


@pytest.mark.parametrize("engine", ["band", "dissection"])
def test_a_tolerance_asks_for_every_digit(engine):
    image, options = ns.simulate(ns.SAR(), TRUTH, (40, 40), rng=1), {"mask": masks(40)["disk"]}
    exact = ns.fit(image, ns.SAR(), engine=engine, optimizer="newton", **options)
    fit = ns.fit(image, ns.SAR(), engine=engine, tolerance=1e-8, **options)
    assert fit.params == pytest.approx(exact.params, rel=1e-6)


def test_the_errors_are_the_dense_average_informations():
    """That is ½ FᵀPF, with a column VᵢPy of F for each parameter."""
    seen, model = masks(18)["scattered"], ns.SAR()
    image = ns.simulate(model, TRUTH | {"rho": 0.23}, (18, 18), rng=3)
    fit = ns.fit(image, model, mask=seen, engine="band", tolerance=1e-8)
    line = np.eye(18, k=1) + np.eye(18, k=-1)
    W = np.kron(line, np.eye(18)) + np.kron(np.eye(18), line)
    rho, field, noise = fit.params.values()
    root, kept = np.linalg.inv(np.eye(324) - rho * W), np.ix_(seen.ravel(), seen.ravel())
    C, identity = (root @ root)[kept], np.eye(seen.sum())
    slopes = 2 * field * (root @ root @ root @ W)[kept], C, identity
    P = np.linalg.inv(field * C + noise * identity)
    P -= np.outer(P.sum(0), P.sum(0)) / P.sum()
    F = np.transpose([slope @ P @ image[seen] for slope in slopes])
    assert fit.status == "converged"
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(F.T @ P @ F / 2), rtol=1e-5)


@pytest.mark.parametrize("mask", ["disk", "scattered"])
@pytest.mark.parametrize(("kind", "most"), [("rough", 3), ("grains", 7)])
def test_it_takes_few_gradients_and_no_hessian(kind, most, mask, needs):
    (image,) = physical.frames(1, (128, 128))
    if kind == "rough":
        image = ns.simulate(ns.SAR(), TRUTH, (128, 128), rng=0)
    options = {"mask": masks(128)[mask], "engine": "dissection"}
    fit = ns.fit(image, ns.SAR(), tolerance=None, **options)
    assert set(needs) == {"average"} and len(needs) <= most
    exact = ns.fit(image, ns.SAR(), tolerance=1e-8, **options)
    assert fit.status == exact.status and exact.loglik - fit.loglik < 1e-4


def test_a_likelihood_that_rises_for_ever_is_not_taken_for_a_top():
    rows, columns = np.indices((14, 12))
    image, mask = np.cos(np.pi * (rows + 0.5) / 14), (rows + columns) > 2
    fit = ns.fit(image, ns.Laplacian(), mask=mask, engine="band", tolerance=None)
    assert fit.status == "no_estimate"
