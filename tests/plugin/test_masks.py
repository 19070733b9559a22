import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle import plugin
from napari_speckle.plugin import Mask, Source
from napari_speckle.plugin.masks import whole
from napari_speckle.progress import Cancelled, reporting


def kept(mask, layer, **options):
    source = Source.of(layer)
    return Mask.of(mask, **options).region(source).within(whole(source.shape))


def test_labels_are_matched_in_world_coordinates(model):
    layer = model.add_image(np.zeros((40, 50)), scale=(2, 1.5), translate=(7, -3), rotate=25)
    values = np.zeros((30, 30), np.uint8)
    values[5:14, 3:11] = 4
    labels = model.add_labels(values, scale=(4.1, 3.3), translate=(1.3, 2.2))
    expected = np.zeros((40, 50), bool)
    for pixel in np.ndindex(40, 50):
        i, j = np.rint(labels.world_to_data(layer.data_to_world(pixel))).astype(int)
        expected[pixel] = 5 <= i < 14 and 3 <= j < 11
    assert 100 < expected.sum() < 1000
    np.testing.assert_array_equal(kept(labels, layer), expected)
    np.testing.assert_array_equal(kept(labels, layer, invert=True), ~expected)


def test_units_are_converted(model):
    layer = model.add_image(np.zeros((40, 50)), scale=(10, 10), units="um")
    box = model.add_shapes([[[0.1, 0.2], [0.2, 0.4]]], shape_type="rectangle", units="mm")
    assert Mask.of(box).region(Source.of(layer)).box == (slice(10, 21), slice(20, 41))


def test_shapes_are_filled_in_the_images_pixels(model):
    layer = model.add_image(np.zeros((60, 60)), scale=(2, 2), translate=(10, 0))
    shapes = model.add_shapes()
    shapes.add_ellipses([[[50, 60], [20, 30]]])
    shapes.add_lines([[[10, 0], [100, 100]]])
    shapes.add_polygons([[[109, -1], [140, -1], [109, 30]]])
    i, j = np.indices((60, 60))
    ellipse = ((i - 20) / 10) ** 2 + ((j - 30) / 15) ** 2 <= 1 + 1e-9
    triangle = (i >= 50) & (i + j <= 64)
    np.testing.assert_array_equal(kept(shapes, layer), ellipse | triangle)
    assert [r.name for r in Mask.of(shapes).regions(Source.of(layer))] == ["shape 0", "shape 2"]


def test_a_stacks_mask_is_that_of_the_displayed_frame(model):
    stack, flat = model.add_image(np.zeros((3, 20, 20))), model.add_image(np.zeros((20, 20)))
    values = np.zeros((3, 20, 20), np.uint8)
    values[1, :5], values[2, :, :7] = 1, 1
    labels = model.add_labels(values)
    corners = np.array([[0, 0], [0, 6], [19, 6], [19, 0]])
    shapes = model.add_shapes([np.c_[[2] * 4, corners], np.c_[[1] * 4, corners + 9]])
    model.dims.set_point(0, 2)
    for mask in (labels, shapes):
        for layer in (stack, flat):
            np.testing.assert_array_equal(kept(mask, layer), values[2] > 0)
    model.dims.set_point(0, 0)
    with pytest.raises(ValueError, match="has no label on"):
        kept(labels, stack)
    with pytest.raises(ValueError, match="no rectangle, ellipse or polygon"):
        kept(shapes, stack)


def test_masks_that_keep_nothing_say_why(model):
    layer = model.add_image(np.zeros((20, 20)))
    ones = np.ones((20, 20), np.uint8)
    with pytest.raises(ValueError, match="does not overlap"):
        kept(model.add_labels(ones, translate=(50, 0)), layer)
    with pytest.raises(ValueError, match="nothing is left outside"):
        kept(model.add_labels(ones), layer, invert=True)
    with pytest.raises(TypeError, match="Labels or Shapes layer, not Image"):
        kept(layer, layer)


@pytest.fixture
def regions(model, field):
    image = np.c_[field((40, 40), 0, rho=0.05), field((40, 40), 1, rho=0.23)]
    values = np.zeros(image.shape, np.uint32)
    values[2:, :38], values[0, :2], values[:, 42:] = 3, 5, 70_000
    values[10:14, 50:55] = 0
    return model.add_image(image, name="surface"), model.add_labels(values)


def test_each_region_is_fitted_on_its_bounding_box(model, regions, same_place):
    layer, labels = regions
    report = plugin.fit_regions(layer, labels, ns.SAR())
    assert [row["region"] for row in report.rows] == ["label 3", "label 5", "label 70000"]
    first, tiny, last = report.rows
    assert first["rho"] == pytest.approx(ns.fit(layer.data[2:, :38]).params["rho"])
    expected = ns.fit(layer.data[:, 42:], ns.SAR(), mask=labels.data[:, 42:] > 0)
    assert last["rho"] == pytest.approx(expected.params["rho"])
    assert tiny["status"] == "failed"
    assert "too small" in tiny["warnings"]
    filled = report.fits["label 70000"].fill(seed=1).add_to(model)
    assert filled.name.startswith("surface label 70000 filled")
    np.testing.assert_allclose(filled.data, expected.fill(1))
    same_place(filled, (0, 0), layer, (0, 42))


def test_cancelling_keeps_the_regions_that_are_done(regions):
    def listener(message, fraction):
        if message.startswith("Region 3"):
            raise Cancelled

    with reporting(listener):
        report = plugin.fit_regions(*regions, ns.SAR())
    assert list(report.fits) == ["label 3"]
    assert report.notes[0] == "Cancelled after 2 of 3 regions."
