"""Fits of the Mercer and Hall wheat yields by independent programs."""

import json
import re

import numpy as np
import pytest

import napari_speckle as ns

ROWS, COLUMNS = np.indices((20, 25))
MISSING = ((7 * ROWS + 3 * COLUMNS) % 11 == 0) | (
    (ROWS >= 5) & (ROWS < 9) & (COLUMNS >= 10) & (COLUMNS < 16)
)
LATTICE_CASES = {
    "sar_reml": {},
    "sar_ml": {},
    "sar_anisotropic": {"model": ns.SAR(anisotropic=True)},
    "sar_masked": {"mask": ~MISSING},
    "sar_column_effects": {"trend": "columns"},
    "sar_no_noise": {"model": ns.SAR(noise=False)},
    "car_no_noise": {"model": ns.CAR(noise=False)},
}


@pytest.fixture(scope="module")
def wheat(shared):
    return np.loadtxt(shared / "data/wheat/grain.csv", delimiter=",")


ESTIMATES = r"rho(_vertical|_horizontal)?|\w+_variance|mean"


@pytest.fixture(scope="module")
def cases(shared):
    return {c["name"]: c for c in json.loads((shared / "reference.json").read_text())["cases"]}


def check(fit, case, errors=0.01):
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(case["loglik"], abs=case.get("loglik_tolerance", 1e-6))
    known = {name: value for name, value in case.items() if re.fullmatch(ESTIMATES, name)}
    found = fit.params | {"mean": fit.mean}
    assert len(known) >= 2
    assert {name: found[name] for name in known} == pytest.approx(known, rel=1e-4)
    if "rho_stderr" in case:
        assert fit.stderr["rho"] == pytest.approx(case["rho_stderr"], rel=errors)


def test_every_case_is_covered(cases):
    assert set(cases) == {*LATTICE_CASES, "sar_graph", "crossed_variance_components"}


@pytest.mark.parametrize("optimizer", ["auto", "newton", "fisher", "ai", "em", "simplex"])
@pytest.mark.parametrize("engine", ["band", "spectral"])
@pytest.mark.parametrize("name", LATTICE_CASES)
def test_lattice_case(wheat, cases, name, engine, optimizer):
    options = {"model": ns.SAR()} | LATTICE_CASES[name] | {"engine": engine, "optimizer": optimizer}
    fit = ns.fit(wheat, method=cases[name]["method"], tolerance=1e-8, **options)
    by_average_information = (name, engine, optimizer) == ("sar_masked", "band", "auto")
    check(fit, cases[name], 0.05 if by_average_information else 0.01)
    assert (fit.engine, fit.exact) == (engine, True)


def test_neighbour_matrix(wheat, cases):
    i, j = ROWS.ravel(), COLUMNS.ravel()
    weights = np.isin(abs(i[:, None] - i) + abs(j[:, None] - j), (1, 2))
    model = ns.SAR(neighbours=weights / weights.sum(axis=1, keepdims=True), noise=False)
    response = wheat - np.median(wheat, axis=0)
    check(ns.fit(response, model, method="ml"), cases["sar_graph"])
    check(ns.fit(response.ravel(), model, method="ml"), cases["sar_graph"])


@pytest.mark.parametrize("optimizer", ["auto", "newton", "fisher", "ai", "em", "simplex"])
def test_crossed_variance_components(wheat, cases, optimizer):
    case = cases["crossed_variance_components"]
    random = {"row": ROWS.ravel(), "column": COLUMNS.ravel()}
    result = ns.variance_components(wheat.ravel(), random, optimizer=optimizer)
    assert result.status == "converged"
    assert result.loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert result.beta[0] == pytest.approx(case["mean"], rel=1e-4)
    for name in ("row", "column", "residual"):
        assert result.variances[name] == pytest.approx(case[f"{name}_variance"], rel=1e-4)
