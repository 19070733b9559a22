"""Files opened by our reader, and layers that come back on their source's scale."""

import dask.array as da
import npe2
import numpy as np
import pytest
import tifffile

import napari_speckle as ns
from napari_speckle.plugin import LayerFit, Source, despeckle_layer, fit_layer, simulate_layer

IMAGES = np.array(
    [ns.optics.pupil_speckle((64, 80), 2, looks=4, mean=50, rng=k) for k in range(6)], "f4"
)


@pytest.fixture(autouse=True)
def plugins():
    npe2.PluginManager.instance().discover()


def test_a_hyperstack_opens_lazily_with_its_axes_and_units(model, tmp_path):
    stack, header = IMAGES.reshape(3, 2, 64, 80), {"axes": "TCYX", "unit": "um", "finterval": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(2, 4), metadata=header)
    (layer,) = model.open(tmp_path / "a.tif", plugin="napari-speckle")
    assert isinstance(layer.data, da.Array) and np.array_equal(layer.data, stack)
    assert layer.axis_labels == ("time", "channel", "y", "x")
    assert layer.scale.tolist() == [0.5, 1, 0.25, 0.5]
    assert [*map(str, layer.units)] == ["second", "pixel", "micrometer", "micrometer"]


def test_missing_pixels_complex_values_and_notes_reach_the_layer(model, tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif",
        np.where(IMAGES[0] > 99, -1, IMAGES[0]),
        extratags=[(42113, "s", 0, "-1")],
    )
    np.save(tmp_path / "b.npy", 1j * np.sqrt(IMAGES))
    (a,), (b,) = (
        model.open(tmp_path / name, plugin="napari-speckle") for name in ("a.tif", "b.npy")
    )
    assert np.array_equal(np.isnan(a.data), IMAGES[0] > 99)
    np.testing.assert_allclose(b.data, IMAGES, 1e-5)
    assert any("no-data value" in note for note in fit_layer(a, ns.Grain()).notes)


def test_decibels_come_back_as_decibels(model, tmp_path):
    given = 10 * np.log10(IMAGES[0])
    source = Source.of(model.add_image(given), values="decibels")
    assert despeckle_layer(source).layers[-1].data.mean() == pytest.approx(17, abs=0.3)
    result = fit_layer(source, ns.Grain(), intensity="gamma")
    result.fit.save(tmp_path / "fit.json")
    for each, count in (result, 1), (LayerFit.load(tmp_path / "fit.json"), 2):
        drawn = simulate_layer(each, count=count, seed=0).data
        assert [drawn.mean(), drawn.std()] == pytest.approx([given.mean(), given.std()], rel=0.1)
