import dask.array as da
import numpy as np
import physical
import pytest
import xarray
import zarr
from dask.callbacks import Callback

import napari_speckle as ns
from napari_speckle import plugin
from napari_speckle.plugin import Source
from napari_speckle.plugin import source as sources

COUNTS = np.random.default_rng(0).integers(1, 100, (5, 36, 40))


class Watched:
    """An array that counts the values that are read from it."""

    def __init__(self, values):
        self.values, self.shape, self.dtype = values, values.shape, values.dtype
        self.ndim, self.size, self.loaded = values.ndim, values.size, 0

    def __getitem__(self, key):
        self.loaded += np.size(self.values[key])
        return self.values[key]


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "i8", "f2", ">f4", "f8"])
def test_every_dtype_gives_the_same_fit_and_simulates_as_itself(model, dtype):
    result = plugin.fit_layer(model.add_image(COUNTS[0].astype(dtype)), ns.SAR(noise=False))
    assert result.fit.params == pytest.approx(ns.fit(COUNTS[0], ns.SAR(noise=False)).params)
    assert result.fit.simulator.forward.display.dtype == np.dtype(dtype).name


@pytest.mark.parametrize(
    "wrap", [np.array, da.from_array, zarr.array, xarray.DataArray, np.ma.array]
)
def test_the_displayed_frame_is_read_from_any_array(model, wrap):
    layer = model.add_image(wrap(COUNTS), scale=(2, 1, 1), translate=(10, 0, 0))
    model.dims.set_point(0, 16)
    source = Source.of(layer)
    np.testing.assert_array_equal(source.read(), COUNTS[3])
    np.testing.assert_array_equal(source.view(0)[1:4, 5:9], COUNTS[1:4, 5:9])
    np.testing.assert_array_equal(Source.of(layer, frame=1).read(), COUNTS[1])


@pytest.mark.parametrize("wrap", [np.ma.array, da.from_array])
def test_masked_pixels_are_missing(model, wrap):
    data = np.ma.masked_less(COUNTS[0], 5)
    result = plugin.fit_layer(model.add_image(wrap(data)), ns.SAR(noise=False))
    assert result.fit.n_observed == data.count() < data.size


def test_only_the_pixels_that_are_needed_are_loaded(model):
    layer = model.add_image(watched := Watched(COUNTS), contrast_limits=(0, 100))
    box = model.add_shapes([[[4, 6], [23, 30]]], shape_type="rectangle")
    watched.loaded = 0
    source, mask = Source.of(layer), plugin.Mask.of(box)
    assert watched.loaded == 0
    plugin.fit_layer(source, ns.SAR(), mask=mask)
    assert watched.loaded == 20 * 25


def test_colour_is_a_channel_or_luminance_and_never_a_stack(model):
    colour = np.moveaxis(COUNTS[:4], 0, -1).astype(np.uint8)
    layer = model.add_image(colour, rgb=True)
    np.testing.assert_array_equal(Source.of(layer, channel="green").read(), COUNTS[1])
    np.testing.assert_allclose(Source.of(layer).read(), ns.to_grey(colour))
    with pytest.raises(ValueError, match="only one frame"):
        plugin.fit_layer_frames(layer)
    grey = Source.of(model.add_image(colour[..., [0, 0, 0]], rgb=True)).read()
    assert grey.dtype == np.uint8
    np.testing.assert_array_equal(grey, COUNTS[0])


def test_axes_of_length_one_are_passed_over(model, same_place):
    layer = model.add_image(COUNTS[..., None])
    model.dims.set_point(0, 4)
    np.testing.assert_array_equal(Source.of(layer).read(), COUNTS[4])
    (contrast,) = plugin.map_contrast(layer).add_to(model)
    assert contrast.data.shape == (1, 36, 40, 1)
    same_place(contrast, (0, 3, 5, 0), layer, (4, 3, 5, 0))


@pytest.mark.parametrize(
    ("order", "frame"),
    [((0, 2, 1), COUNTS[2]), ((1, 0, 2), COUNTS[:, 2]), ((2, 1, 0), COUNTS[:, :, 2])],
)
def test_rolled_and_transposed_dimensions(model, order, frame):
    layer = model.add_image(COUNTS)
    model.dims.order = order
    model.dims.set_point(order[0], 2)
    source = Source.of(layer)
    np.testing.assert_array_equal(source.read(), frame)
    np.testing.assert_array_equal(source.view(order[0])[2], frame)


def test_multiscale_is_read_at_full_resolution_unless_a_level_is_chosen(model, same_place):
    layer = model.add_image([COUNTS, COUNTS[:, ::2, ::2]], multiscale=True, scale=(1, 3, 3))
    model.dims.set_point(0, 3)
    np.testing.assert_array_equal(Source.of(layer).read(), COUNTS[3])
    coarse = Source.of(layer, level=1)
    np.testing.assert_array_equal(coarse.read(), COUNTS[3, ::2, ::2])
    (contrast,) = plugin.map_contrast(coarse).add_to(model)
    same_place(contrast, (0, 1, 2), layer, (3, 2.5, 4.5))


def test_a_frame_that_is_not_on_display_is_refused(model):
    layer = model.add_image(COUNTS)
    model.add_image(np.zeros((9, 4, 4)), rgb=False)
    model.dims.set_point(0, 8)
    with pytest.raises(ValueError, match="No single frame"):
        Source.of(layer).read()
    model.dims.set_point(0, 1)
    model.dims.ndisplay = 3
    with pytest.raises(ValueError, match="2-D view"):
        Source.of(layer).read()
    np.testing.assert_array_equal(Source.of(layer).view(0)[:], COUNTS)


def test_a_huge_frame_is_refused_unread_but_a_part_of_it_can_be_taken(model):
    levels = [da.random.default_rng(0).random((side, side), chunks=500) for side in (40_000, 100)]
    layer = model.add_image(levels, multiscale=True, contrast_limits=(0, 1))
    with pytest.raises(ValueError, match="over the limit"):
        plugin.fit_layer(layer)
    box = model.add_shapes([[[30_000, 100], [30_031, 131]]], shape_type="rectangle")
    fit = plugin.fit_layer(layer, ns.SAR(noise=False), mask=box).fit
    assert fit.mean == pytest.approx(levels[0][30_000:30_032, 100:132].mean().compute(), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frame": 5}, "frame must be at most 4"),
        ({"frame": (1, 2)}, "1 stack axes"),
        ({"level": 1}, "level must be at most 0"),
        ({"channel": "red"}, "not a colour image"),
    ],
)
def test_bad_choices_name_their_cause(model, options, message):
    with pytest.raises(ValueError, match=message):
        Source.of(model.add_image(COUNTS), **options)


def test_an_array_is_not_a_layer():
    with pytest.raises(TypeError, match="Image layer, not ndarray"):
        plugin.fit_layer(COUNTS[0])


def test_remedies_apply_to_frames_series_and_masks_and_are_said(model, same_place):
    power = np.array([ns.optics.pupil_speckle((64, 80), 2, rng=k) for k in range(3)])
    stored = 10 * np.log10(power)
    stored[1, 21, 30] = 40
    layer = model.add_image(da.from_array(stored), name="scene", scale=(1, 5, 5))
    model.dims.set_point(0, 1)
    assert any("logarithmic" in note for note in plugin.describe_layer(layer).notes)
    assert any("logarithmic" in note for note in plugin.map_contrast(layer).notes)

    source = Source.of(layer, values="decibels", mask_outliers=True, sites=(1, 0))
    expected = power[:, 1::2, ::2].copy()
    expected[1, 10, 15] = np.nan
    np.testing.assert_allclose(source.read(), expected[1])
    report = plugin.map_contrast(source)
    assert report.title == "Maps of scene [1] (sites 1,0, outliers masked, from decibels)"
    assert len(report.notes) == 3 and report.notes[2].startswith("1 outlying pixel")
    same_place(report.add_to(model)[0], (0, 2, 3), layer, (1, 5, 6))
    np.testing.assert_allclose(source.view(0)[:, 8:12], expected[:, 8:12])

    labels = np.zeros((64, 80), int)
    labels[10:50, 20:60] = 1
    mask = model.add_labels(labels, scale=(5, 5))
    result = plugin.fit_layer(source, ns.SAR(noise=False), mask=mask)
    assert "from decibels" in result.name and result.fit.n_observed == 399
    assert result.fit.mean == pytest.approx(
        ns.fit(expected[1, 5:25, 10:30], ns.SAR(noise=False)).mean
    )
    signal = result.predict()["signal"].add_to(model)  # in decibels, like its source
    np.testing.assert_allclose(10 ** (signal.data[0] / 10), result.fit.predict().mean)


def test_reading_runs_none_of_dasks_global_callbacks(model):
    source, started = Source.of(model.add_image(da.from_array(COUNTS)), frame=2), []
    with Callback(start=started.append):
        np.testing.assert_array_equal(source.read(), COUNTS[2])
    assert not started


class Renamed:
    """A layer of a napari whose private slice has another name."""

    def __init__(self, layer):
        self.layer = layer

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.layer, name)

    def __eq__(self, other):
        return other is self.layer


@pytest.mark.parametrize("ndisplay", [2, 3])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 0, 3, 1)])
def test_the_public_interface_gives_the_same_frame(model, monkeypatch, order, ndisplay):
    layer = model.add_image(COUNTS, scale=(2, 1, 1), translate=(10, 0, 0), units=("mm",) * 3)
    model.add_image(np.zeros((2, 3, 9, 9)), rgb=False, units=("um",) * 4)
    model.dims.order, model.dims.ndisplay = order, ndisplay
    model.dims.point = 0, 14_000, 7_000, 9_000
    private = sources._sliders(layer)
    assert ndisplay == 3 or private[1][private[0][0]] > 0
    monkeypatch.setattr(sources.napari, "current_viewer", lambda: model)
    np.testing.assert_allclose(sources._sliders(Renamed(layer)), private)
    monkeypatch.setattr(sources.napari, "current_viewer", lambda: None)
    assert np.isnan(sources.displayed_position(Renamed(layer))).all()


def test_a_pyramid_that_halves_z_keeps_the_speckles_depth(model, same_place):
    volume = physical.volume((96, 64, 64), 8, (5, 5))
    layer = model.add_image([volume, volume[::2, ::2, ::2]], multiscale=True, scale=(3, 1, 1))
    depths = []
    for level in 0, 1:
        report = plugin.fit_layer_stack(Source.of(layer, level=level), ns.Grain(), along="depth")
        depths.append(report.rows[0]["value"])
    assert depths == pytest.approx([24, 24], rel=0.15)
    new = plugin.simulate_layer(report.fits["stack"], seed=0).add_to(model)
    same_place(new, (47, 0, 0), layer, (94.5, 0.5, 0.5))


def test_a_narrow_mask_leaves_a_stack_grey(model):
    layer, labels = model.add_image(COUNTS, rgb=False), np.zeros(COUNTS.shape[1:], int)
    labels[:, 2:5] = 1
    assert len(plugin.fit_layer_frames(layer, mask=model.add_labels(labels)).rows) == len(COUNTS)
