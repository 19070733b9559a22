import numpy as np
import scenery

import napari_speckle as ns
from napari_speckle import plugin
from napari_speckle.plugin.widgets.docking import FIT, SIMULATE, open_widget

FRAMES = np.array(
    [scenery.polygons(96, k) * ns.optics.pupil_speckle((96, 96), 2, looks=4, rng=k) for k in (0, 1)]
)
NAMES = ["speckle alone", "contrast map", "scene uncertainty", "scene"]


def test_despeckle_adds_the_scene_on_top_and_in_place(viewer, press, same_place):
    source = viewer.add_image(FRAMES[0], name="radar", scale=(2, 3), translate=(5, 1))
    viewer.add_labels((np.indices((96, 96))[0] != 40).astype(int), scale=(2, 3), translate=(5, 1))
    widget = open_widget(viewer, FIT)
    widget.picker.mask_layer.value = viewer.layers[1]
    press(widget, widget.fit_button)
    press(widget, widget.results.despeckle_button)
    fit = widget.results.which.value.fit
    assert [layer.name for layer in viewer.layers[2:]] == [f"radar {name}" for name in NAMES]
    np.testing.assert_array_equal(viewer.layers[-1].data, fit.scene)
    np.testing.assert_array_equal(viewer.layers["radar contrast map"].data, fit.contrast_map)
    same_place(viewer.layers[-1], (7, 9), source, (7, 9))
    widget.results.additions["structure left"].trigger()
    press(widget)
    np.testing.assert_array_equal(viewer.layers[-1].data, fit.fidelity().structure)

    simulate = open_widget(viewer, SIMULATE)
    simulate.outline.value = True
    press(simulate, simulate.simulate_button)
    assert np.flatnonzero(np.isnan(viewer.layers[-1].data).any(axis=1)).tolist() == [40]


def test_a_loaded_fit_has_its_scene_but_no_speckle(tmp_path):
    (fit := ns.fit(FRAMES[0], "auto")).save(tmp_path / "fit.json")
    layers = plugin.scene_layers(plugin.LayerFit.load(tmp_path / "fit.json"))
    assert set(layers) == set(NAMES[1:])
    np.testing.assert_array_equal(layers["scene"].data, fit.scene)


def test_a_stack_gets_a_scene_for_each_frame(viewer, press, same_place):
    source = viewer.add_image(FRAMES, name="movie", scale=(0.5, 2, 2))
    widget = open_widget(viewer, "Fit stacks and maps")
    widget.task.value = plugin.despeckle_layer
    press(widget, widget.run_button)
    assert [layer.name for layer in viewer.layers[1:]] == [f"movie {name}" for name in NAMES]
    expected = ns.fit(FRAMES[1], illumination="auto").scene
    np.testing.assert_allclose(viewer.layers[-1].data[1], expected, 1e-5)
    same_place(viewer.layers[-1], (1, 7, 9), source, (1, 7, 9))
