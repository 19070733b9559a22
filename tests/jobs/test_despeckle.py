import multiprocessing
import os

import dask.array as da
import naive
import numpy as np
import physical
import pytest
import scenery
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import metrics

import napari_speckle as ns
from napari_speckle.batch import despeckling
from napari_speckle.progress import Cancelled, reporting
from napari_speckle.scenes import estimation, network
from napari_speckle.scenes.despeckling import recipe
from napari_speckle.scenes.despeckling.recipe import METHODS

pytestmark = pytest.mark.filterwarnings("ignore:.*(outliers|saturated|logarithmic)")


def speckle(shape=(128, 128), size=2, looks=2, rng=0):
    return next(physical.frames(1, shape, grain=(size, size), looks=looks, rng=rng)) / 100


TRUTH = scenery.photograph("coffee", 128)
IMAGE = TRUTH * speckle()


def log_error(scene, truth=TRUTH):
    return np.sqrt(np.nanmean(np.log(scene / truth) ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_each_method_takes_speckle_out_and_keeps_the_mean_the_shape_and_the_scale(method):
    scene = ns.despeckle(IMAGE, method=method)
    assert log_error(scene) < 0.75 * log_error(IMAGE)
    assert scene.mean() == pytest.approx(IMAGE.mean(), rel=0.08 if method == "gamma-map" else 0.03)
    for factor in 1e-30, 7e20:
        assert_allclose(ns.despeckle(factor * IMAGE, method=method), factor * scene, 1e-6)
    assert_allclose(ns.despeckle(IMAGE, method=method, strength=0.25), (scene + 3 * IMAGE) / 4)
    assert_array_equal(ns.despeckle(IMAGE, method=method, strength=0), IMAGE)
    lazy = ns.despeckle(da.from_array(IMAGE[None, :, :, None], 50), method=method)
    assert isinstance(lazy, da.Array) and lazy.shape == (1, 128, 128, 1)
    assert_array_equal(lazy.compute().squeeze(), scene)


@settings(max_examples=8)
@given(
    st.sampled_from(["lee", "kuan", "frost", "gamma-map"]),
    st.sampled_from([3, 7]),
    st.integers(0, 99),
)
def test_the_filters_equal_their_slow_twins(method, size, seed):
    image = (TRUTH * speckle(size=1, looks=4, rng=seed))[50:62, 40:54]
    image[np.random.default_rng(seed).random(image.shape) < 0.1] = np.nan
    found = ns.despeckle(image, method=method, looks=4, size=size)
    assert_allclose(found, naive.despeckled(image, method, 4, size), 1e-4)


@pytest.mark.parametrize("turn", [0, 1])
def test_refined_lee_smooths_right_up_to_an_edge(turn):
    rows, columns = np.indices((128, 128))
    distance = rows + turn * (columns - 64) - 63.5
    truth = np.where(distance > 0, 10, 1.0)
    image, near = truth * speckle(size=1, looks=4), abs(distance) < 3
    plain, refined = (ns.despeckle(image, method=m, looks=4)[near] for m in ("kuan", "refined Lee"))
    assert log_error(refined, truth[near]) < 0.7 * log_error(plain, truth[near])


@pytest.mark.parametrize("looks", [1, 6])
def test_the_filters_looks_are_measured_under_a_scene(looks):
    image = scenery.polygons(128) * speckle(size=1, looks=looks)
    errors = [
        np.std(
            ns.despeckle(image, method="lee") / ns.despeckle(image, method="lee", looks=looks * k)
        )
        for k in (0.7, 1, 1.4)
    ]
    assert np.argmin(errors) == 1


def test_missing_pixels_stay_missing_and_let_no_speckle_in():
    mask = np.random.default_rng(0).random(IMAGE.shape) > 0.1
    scene = ns.despeckle(IMAGE, mask=mask)
    assert_array_equal(np.isnan(scene), ~mask)
    assert log_error(scene) < 1.08 * log_error(ns.despeckle(IMAGE))
    assert_array_equal(ns.despeckle(np.ma.array(IMAGE, mask=~mask)), scene)


@pytest.mark.parametrize("value", [1e3, 1e9, -3.4e38])
def test_one_wild_pixel_is_kept_and_spoils_no_other(value):
    image = IMAGE.copy()
    image[60, 70] = value
    scene = ns.despeckle(image)
    assert scene[60, 70] == value
    scene[60, 70] = TRUTH[60, 70]
    assert log_error(scene) < 1.05 * log_error(ns.despeckle(IMAGE))
    assert ns.measure(image)["contrast"].value == pytest.approx(0.5**0.5, rel=0.08)


@pytest.mark.parametrize("size", [1, 2.5])
def test_point_targets_are_kept_to_a_decibel(size):
    image, places = speckle(size=size, looks=1), np.s_[32::64, 32::64]
    image[places] = 10 ** (np.array([[15, 20], [30, 40]]) / 10)
    scene = ns.despeckle(image)
    assert_allclose(10 * np.log10(scene[places] / image[places]), 0, atol=1)
    assert np.median(scene) == pytest.approx(1, rel=0.1)


def test_tiles_leave_no_seams_and_lazy_ones_are_the_same(monkeypatch):
    image = np.tile(TRUTH, (1, 7))[:96] * speckle((96, 896))
    whole = ns.despeckle(image)
    monkeypatch.setattr(network, "TILE", 256)
    assert len(list(network.tiles(image.shape))) == 3
    assert abs(np.log(ns.despeckle(image) / whole)).max() < 0.02  # a step of the rounding, or two
    for module in estimation, despeckling, recipe:
        monkeypatch.setattr(module, "WHOLE_PIXELS", 1000)
    for method in "learned", "lee":
        lazy = ns.despeckle(da.from_array(image, 100), method=method)
        assert lazy.numblocks == (1, 3)
        assert_array_equal(lazy.compute(), ns.despeckle(image, method=method))


def test_dates_help_each_other_and_a_change_stays_on_its_date():
    truth, changed = np.array([TRUTH] * 6), np.s_[30:54, 30:54]
    truth[2, *changed] *= 4
    dates = truth * [speckle(rng=k) for k in range(6)]
    dates[2, 100, 100] = truth[2, 100, 100] = 300 * TRUTH[100, 100]
    scenes = ns.despeckle(dates, axes="tyx")
    assert log_error(scenes, truth) < 0.8 * log_error(ns.despeckle(dates), truth)
    assert_allclose(np.log(scenes / truth)[:, 34:50, 34:50].mean(axis=(1, 2)), 0, atol=0.25)
    assert_allclose(np.log(scenes / truth)[:, 100, 100], 0, atol=0.5)
    assert_array_equal(ns.despeckle(da.from_array(dates, 1), axes="tyx").compute(), scenes)


def test_real_radar_dates_beat_quegans_filter(shared):
    dates = np.load(shared / "data/sentinel/land.npy")[0].astype(float)
    series, others = dates[:10:2], dates[1::2].mean(axis=0)
    means = (ndimage.uniform_filter(series, (1, n, n)) for n in (5, 7, 11, 15))
    best = min(
        np.log(m * (series / m).mean(axis=0) / others).std(axis=(1, 2)).mean() for m in means
    )
    assert np.log(ns.despeckle(series, axes="tyx") / others).std(axis=(1, 2)).mean() < best


def test_types_colour_and_tiny_or_constant_frames():
    grey = np.rint(80 * IMAGE).clip(0, 255).astype(np.uint8)
    scene = ns.despeckle(grey)
    assert scene.dtype == np.float32 and ns.despeckle(IMAGE).dtype == np.float64
    assert_array_equal(ns.despeckle(np.dstack([grey.T, grey, grey]))[..., 1], scene)
    assert_allclose(ns.despeckle(np.sqrt(IMAGE) * 1j), ns.despeckle(IMAGE), 1e-6)
    for method in METHODS:
        for shape in (1, 1), (2, 7), (40, 40):
            for level in 0.0, 5.0:
                assert_allclose(ns.despeckle(np.full(shape, level), method=method), level)
        assert np.isnan(ns.despeckle(np.full((9, 9), np.nan), method=method)).all()


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (IMAGE, {"method": "median"}, "method must be one of"),
        (IMAGE, {"strength": 2}, "at most 1"),
        (IMAGE, {"method": "lee", "size": 4}, "odd"),
        (IMAGE, {"looks": 2}, "named filters"),
        (IMAGE, {"axes": "tyx"}, "three axes"),
        (IMAGE, {"mask": np.ones((5, 5))}, "mask has shape"),
        ([IMAGE, IMAGE], {"axes": "tyx", "method": "lee"}, "Only the learned"),
        (np.log(IMAGE), {"method": "lee"}, "often negative"),
        (IMAGE * np.inf, {}, "infinite"),
        (IMAGE[0], {}, "rows and columns"),
    ],
)
def test_bad_input_is_refused(image, options, cause):
    with pytest.raises(ValueError, match=cause):
        ns.despeckle(image, **options)


@pytest.mark.parametrize("options", [{}, {"axes": "tyx"}, {"method": "lee"}])
def test_progress_and_cancelling(options):
    def cancel(_, fraction):
        if fraction:
            raise Cancelled

    with reporting(cancel), pytest.raises(Cancelled):
        ns.despeckle([IMAGE, IMAGE], **options)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_makes_its_own_session():
    scene = ns.despeckle(IMAGE)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(ns.despeckle, (IMAGE,)).get(120), scene)


def test_the_quality_figures_are_the_usual_ones():
    labels = np.zeros((128, 128), int)
    labels[:, :60], labels[:, 68:] = 1, 2
    truth = np.where(np.indices(labels.shape)[1] < 64, 1, 3.0)
    image = truth * speckle(size=1, looks=1)
    scene = ndimage.uniform_filter(image, 5)
    row = ns.despeckle_quality(image, scene, regions=labels, reference=truth).row()
    assert (row["enl_before"], row["enl_after"]) == pytest.approx((1, 25), rel=0.25)
    assert row["ratio_mean"] == pytest.approx((image / scene).mean())
    assert row["cnr_before"] == pytest.approx(2 / 10**0.5, rel=0.05)
    assert row["gcnr_before"] == pytest.approx(3**-0.5 - 3**-1.5, abs=0.02)  # of two exponentials
    assert row["gcnr_after"] > 0.95
    assert row["psnr_after"] == pytest.approx(
        metrics.peak_signal_noise_ratio(truth, scene, data_range=2)
    )
    assert row["ssim_after"] == pytest.approx(
        metrics.structural_similarity(truth, scene, data_range=2)
    )
    assert ns.despeckle_quality(image, 0 * truth + 2)["enl_before"].value == row["enl_before"]
    with pytest.raises(ValueError, match="two labelled regions"):
        ns.despeckle_quality(image, scene, regions=labels > 0)


@pytest.mark.parametrize("grain", [2, 14])
def test_a_large_even_frame_is_flat_lazily_as_in_memory(monkeypatch, grain):
    image = ns.optics.pupil_speckle((320, 900), grain, rng=0)
    monkeypatch.setattr(network, "TILE", 384)
    for module in estimation, despeckling, recipe:
        monkeypatch.setattr(module, "WHOLE_PIXELS", 1000)
    lazy = ns.despeckle(da.from_array(image, 200))
    scene = lazy.compute()
    assert lazy.numblocks == (1, 2) and len(np.unique(scene)) == 2
    assert_array_equal(scene, ns.despeckle(image))


@pytest.mark.filterwarnings("error::UserWarning")
def test_saturation_and_a_mosaic_are_mended_first():
    light = 100 * ns.optics.pupil_speckle((192, 192), 4, rng=0)
    for image in light.clip(0, 200), light * np.tile([[1.5, 1], [1, 0.5]], (96, 96)):
        assert_allclose(ns.despeckle(image), light.mean(), rtol=0.04)


def test_real_oct_has_no_false_layer_and_scans_together_are_best(shared):
    *scans, unseen = np.load(shared / "data/oct/phantom.npy")[:, :, :400].astype(float)
    alone, together = (ns.despeckle(np.array(scans), axes=axes) for axes in ("yx", "tyx"))
    errors = [np.mean((scene - unseen) ** 2) for scene in (together, alone, np.mean(scans, axis=0))]
    assert errors[0] < min(errors[1:])
    for scene in alone[0], together[0]:
        assert scene[250:300].std() < 0.35 * scans[0][250:300].std()
