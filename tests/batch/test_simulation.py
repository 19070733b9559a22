import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_speckle as ns
from napari_speckle import batch


@pytest.fixture(scope="module")
def fit(frames):
    return batch.fit_pooled(frames, ns.SAR())


def test_a_frame_depends_only_on_the_seed_and_its_number(fit):
    few = batch.simulate_stack(fit, 300, rng=5).compute()
    many = batch.simulate_stack(fit, 10**7, rng=5)
    assert many.shape == (10**7, 24, 20)
    assert_array_equal(many[299:100:-70, 3:9], few[299:100:-70, 3:9])
    assert_array_equal(many[150], few[150])
    assert len(np.unique(few[:, 0, 0])) == 300
    assert (batch.simulate_stack(fit, 1, rng=6)[0] != few[0]).all()


def test_an_unseeded_stack_is_the_same_each_time_it_is_computed(fit):
    stack = batch.simulate_stack(fit, 2)
    assert_array_equal(stack.compute(), stack.compute())


def test_the_frames_follow_the_model(fit):
    again = batch.fit_pooled(batch.simulate_stack(fit, 8, (64, 64), 0))
    for name, value in fit.params.items():
        assert abs(again.params[name] - value) < 4 * again.stderr[name]


def test_clean_images_are_multiplied_by_speckle_of_unit_mean(fit):
    clean = np.random.default_rng(0).uniform(100, 250, (3, 60, 50))
    factors = batch.simulate_stack(fit, 3, rng=0, clean=np.ones((60, 50))).compute()
    assert factors.mean() == pytest.approx(1, abs=0.02) and (factors[0] != factors[1]).all()
    assert_allclose(
        batch.simulate_stack(fit, None, rng=0, clean=da.from_array(clean, 25)), clean * factors
    )
    rounded = batch.simulate_stack(fit, 3, rng=0, clean=clean, dtype="uint8").compute()
    assert rounded.dtype == np.uint8
    assert_array_equal(rounded, (clean * factors).round().clip(0, 255))


@pytest.mark.parametrize("clean", [None, np.ones((32, 32))])
def test_a_misfit_is_warned_of_once(clean):
    poor = ns.fit(ns.optics.pupil_speckle((64, 64), 6, rng=0), ns.SAR())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        batch.simulate_stack(poor, 5, rng=0, clean=clean).compute()
    assert sum("will not look like" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"count": 0}, ValueError, "count"),
        ({"dtype": bool}, TypeError, "dtype"),
        ({"shape": (10**5, 10**5)}, ValueError, "limit"),
        ({"clean": np.ones((5, 9, 9))}, ValueError, "does not give 2 frame"),
        ({"fit": "fit.json"}, TypeError, "load"),
    ],
)
def test_bad_input_is_refused_at_once(fit, options, error, cause):
    with pytest.raises(error, match=cause):
        batch.simulate_stack(**{"fit": fit, "count": 2} | options)


def test_the_factors_are_the_speckle_on_a_flat_scene(fit):
    level = fit.simulator.response.mean
    flat, clean = np.full((2, 30, 40), level), np.linspace(-1, 1, 40) * np.ones((2, 30, 1))
    assert_allclose(fit.speckle(clean, 3), clean * fit.simulate(scene=flat, rng=3) / level)
    even = batch.simulate_stack(fit, 2, rng=3, scene=flat)
    assert_allclose(batch.simulate_stack(fit, 2, rng=3, clean=clean), clean * even / level)
