import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle.optics import pupil_speckle

ROWS, COLUMNS = np.indices((160, 160))
SPECKLE = pupil_speckle((160, 160), grain=3, rng=0)
BEAM = np.exp(-((ROWS - 70) ** 2 + (COLUMNS - 90) ** 2) / 5000)


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def test_an_envelope_is_divided_out_and_put_back():
    fit = ns.fit(SPECKLE * BEAM, "auto")
    assert np.median(np.abs(np.log(fit.illumination * BEAM.mean() / BEAM))) < 0.06
    lit, even = (
        fit.simulate(rng=0, count=30, illumination=on).mean(axis=0) for on in (None, False)
    )
    assert correlation(lit, BEAM) > 0.85 > 0.1 > abs(correlation(even, BEAM))
    assert (
        correlation(
            fit.simulate((80, 80), 0, count=30, illumination=True).mean(axis=0), BEAM[::2, ::2]
        )
        > 0.85
    )


def test_stripes_and_flat_fields():
    stripes = np.exp(np.random.default_rng(0).normal(0, 0.3, (160, 1))) * np.ones(160)
    image = pupil_speckle((160, 160), 2, looks=8, rng=0)
    assert correlation(ns.fit(image * stripes, "auto").illumination, stripes) > 0.97
    flat = stripes * BEAM
    divided = ns.fit(image * flat, ns.SAR(), illumination=np.where(ROWS + COLUMNS, flat, 0))
    masked = ns.fit(image, ns.SAR(), mask=ROWS + COLUMNS)
    assert divided.params["rho"] == pytest.approx(masked.params["rho"])
