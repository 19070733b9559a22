import pytest

import napari_speckle as ns


@pytest.fixture(scope="session")
def frames():
    truth = {"rho": 0.2, "field_variance": 100.0, "noise_variance": 30.0}
    stack = ns.simulate(ns.SAR(), truth, (24, 20), mean=120, count=12, rng=0).round()
    stack.flags.writeable = False
    return stack


@pytest.fixture(scope="session")
def rhos(frames):
    return [ns.fit(frame).params["rho"] for frame in frames]
