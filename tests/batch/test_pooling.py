import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle import batch
from napari_speckle.progress import Cancelled, reporting


@pytest.mark.parametrize("mask", [None, np.random.default_rng(0).random((24, 20)) > 0.2])
def test_the_estimate_maximises_the_sum_of_the_likelihoods(frames, mask):
    def total(params):
        return sum(ns.loglik(frame, ns.SAR(), params, mask=mask) for frame in frames[:3])

    fit = batch.fit_pooled(frames[:3], mask=mask)
    assert fit.loglik == pytest.approx(total(fit.params), rel=1e-10)
    for name, value in fit.params.items():
        for factor in (0.99, 1.01):
            assert total(fit.params | {name: factor * value}) < fit.loglik


def test_copies_keep_the_estimate_and_narrow_its_error(frames):
    single = ns.fit(frames[0])
    fit = batch.fit_pooled(frames[0] + 50 * np.arange(4)[:, None, None])
    assert fit.params == pytest.approx(single.params, rel=1e-5)
    assert fit.stderr["rho"] == pytest.approx(single.stderr["rho"] / 2, rel=1e-4)
    assert fit.mean == pytest.approx(single.mean + 75) and fit.n_observed == 4 * 480


def test_bad_frames_are_left_out_with_a_warning(frames):
    fit = batch.fit_pooled(np.concatenate([np.ones((1, 24, 20)), frames[:3]]))
    assert fit.params == pytest.approx(batch.fit_pooled(frames[:3]).params)
    assert "Frame 0: The image is constant" in fit.warnings[-1]


def test_refusals_and_cancel(frames):
    def cancel(*_):
        raise Cancelled

    with pytest.raises(ValueError, match="given model"):
        batch.fit_pooled(frames, "auto")
    with pytest.raises(ValueError, match="does not take intensity"):
        batch.fit_pooled(frames, intensity="gamma")
    with pytest.raises(ValueError, match="No frame can be fitted"):
        batch.fit_pooled(frames * 0)
    with pytest.raises(Cancelled), reporting(cancel):
        batch.fit_pooled(frames)
