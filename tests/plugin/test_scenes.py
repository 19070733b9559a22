import numpy as np
import scenery

import napari_speckle as ns
from napari_speckle import plugin
from napari_speckle.plugin.widgets.docking import DESPECKLE, FIT, SIMULATE

FRAMES = np.array(
    [scenery.polygons(96, k) * ns.optics.pupil_speckle((96, 96), 2, looks=4, rng=k) for k in (0, 1)]
)
NAMES = ["speckle alone", "contrast map", "scene uncertainty", "scene"]


def test_despeckle_adds_the_scene_on_top_and_in_place(model, dock, press, same_place):
    source = model.add_image(FRAMES[0], name="radar", scale=(2, 3), translate=(5, 1))
    model.add_labels((np.indices((96, 96))[0] != 40).astype(int), scale=(2, 3), translate=(5, 1))
    widget = dock(FIT)
    widget.picker.mask_layer.value = model.layers[1]
    press(widget, widget.fit_button)
    press(widget, widget.results.scene_button)
    fit = widget.results.which.value.fit
    assert [layer.name for layer in model.layers[2:]] == ["radar scene"]
    np.testing.assert_array_equal(model.layers[-1].data, fit.scene)
    same_place(model.layers[-1], (7, 9), source, (7, 9))
    widget.results.additions["contrast map"].trigger()
    press(widget)
    np.testing.assert_array_equal(model.layers["radar contrast map"].data, fit.contrast_map)
    widget.results.additions["structure left"].trigger()
    press(widget)
    np.testing.assert_array_equal(model.layers[-1].data, fit.fidelity().structure)

    simulate = dock(SIMULATE)
    simulate.outline.value = True
    press(simulate, simulate.simulate_button)
    assert np.flatnonzero(np.isnan(model.layers[-1].data).any(axis=1)).tolist() == [40]


def test_a_fit_saved_with_its_scene_has_that_but_no_speckle(tmp_path):
    (fit := ns.fit(FRAMES[0], "auto")).save(tmp_path / "fit.json", scene=True)
    layers = plugin.scene_layers(plugin.LayerFit.load(tmp_path / "fit.json"))
    assert set(layers) == set(NAMES[1:])
    np.testing.assert_array_equal(layers["scene"].data, fit.scene)


def test_a_stack_gets_a_scene_for_each_frame(model, dock, press, same_place):
    source = model.add_image(FRAMES, name="movie", scale=(0.5, 2, 2))
    widget = dock(DESPECKLE)
    widget.frames.value, widget.maps.value, widget.strength.value = "each on its own", True, 99
    press(widget, widget.run_button)
    assert [layer.name for layer in model.layers[1:]] == [f"movie {name}" for name in NAMES]
    expected = ns.despeckle(FRAMES[1], strength=0.99)
    np.testing.assert_allclose(model.layers[-1].data[1], expected, 1e-5)
    same_place(model.layers[-1], (1, 7, 9), source, (1, 7, 9))


def test_the_despeckle_widget(model, dock, press, notices):
    model.add_image(scenery.polygons(96, 0), name="truth")
    model.add_labels(1 + (np.indices((96, 96))[0] > 48), name="halves")
    model.add_image(FRAMES, name="dates")
    model.dims.set_current_step(0, 0)
    widget = dock(DESPECKLE)
    press(widget, widget.run_button)
    assert [layer.name for layer in model.layers[3:]] == ["dates scene"]
    np.testing.assert_allclose(model.layers[-1].data[0], ns.despeckle(FRAMES[0]), 1e-6)

    widget.frames.value = "dates that help each other"
    press(widget, widget.run_button)
    np.testing.assert_allclose(model.layers[-1].data, ns.despeckle(FRAMES, axes="tyx"), 1e-6)

    widget.method.value, widget.strength.value, widget.looks.value = "frost", 50, "4"
    widget.regions.value, widget.reference.value = model.layers["halves"], model.layers["truth"]
    press(widget, widget.run_button)
    wanted = ns.despeckle(FRAMES[0], method="frost", strength=0.5, looks=4)
    np.testing.assert_allclose(model.layers[-1].data[0], wanted, 1e-6)
    assert [row["figure"] for row in widget.view.report.rows][-2:] == [
        "PSNR (dB)",
        "SSIM",
    ] and not notices


def test_a_dark_frame_on_display_does_not_stop_the_others(model):
    layer = model.add_image(np.array([0 * FRAMES[0], FRAMES[1]]))
    (scene,) = plugin.despeckle_layer(plugin.Source.of(layer, frame=0), maps=False).layers
    np.testing.assert_allclose(scene.data, [0 * FRAMES[0], ns.despeckle(FRAMES[1])], 1e-6)
