import json

import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle import plugin
from napari_speckle.plugin.widgets.docking import FIT, MODULES, SIMULATE, open_widget

STATISTICS, STACKS = "Speckle statistics", "Fit stacks and maps"


def test_typed_parameters_are_simulated(viewer, press, notices, same_place):
    widget = open_widget(viewer, SIMULATE)
    widget.structure.neighbours.value = "four, anisotropic"
    widget.params.value = widget.params.value.replace("vertical = 0.1", "vertical = 0.3")
    widget.mean.value, widget.shape.value, widget.seed.value = "5", "30 x 40", "7"
    source = viewer.add_image(np.zeros((8, 8)), scale=(2, 3), translate=(1, 1))
    widget.over.value = source
    press(widget, widget.simulate_button)
    params = {
        "rho_vertical": 0.3,
        "rho_horizontal": 0.1,
        "field_variance": 1,
        "noise_variance": 0.246,
    }
    added = viewer.layers[1]
    expected = ns.simulate(ns.SAR(anisotropic=True), params, (30, 40), 5, 7)
    np.testing.assert_array_equal(added.data, expected)
    assert (added.metadata["params"], added.metadata["seed"]) == (params, 7)
    same_place(added, (3, 4), source, (3, 4))
    for control, text, message in (
        (widget.shape, "30.5", "whole numbers"),
        (widget.seed, "-1", "Seed must be"),
        (widget.params, "rho_vertical = 0.1", "rho_horizontal"),
    ):
        before, control.value = control.value, text
        press(widget, widget.simulate_button)
        assert message in notices.pop()
        control.value = before

    widget.kind.value, widget.structure.profile.value = ns.Grain, "gaussian"
    widget.params.value = widget.params.value.replace("horizontal = 4", "horizontal = 6")
    widget.shape.value = "200"
    press(widget, widget.simulate_button)
    found = ns.fit(viewer.layers[-1].data, ns.Grain("gaussian")).row()
    assert (found["grain_vertical"], found["grain_horizontal"]) == pytest.approx((4, 6), rel=0.08)
    assert "auto" in widget.misfit.label.text() and widget.misfit.tone == "plain"


@pytest.mark.parametrize("menu_first", [True, False])
def test_the_menu_and_a_script_open_the_same_dock(viewer, menu_first):
    (menu,) = (a.menu() for a in viewer.window.plugins_menu.actions() if a.text() == "Speckle")
    assert len(menu.actions()) == 6
    for count, action in enumerate(menu.actions(), 1):
        name = action.text().partition(" (")[0]
        if not menu_first:
            open_widget(viewer, name)
        action.trigger()
        widget = open_widget(viewer, name)
        assert list(viewer.window.dock_widgets.values())[count - 1 :] == [widget]
        assert not widget.parent().isHidden()


@pytest.mark.filterwarnings("ignore:The fitted model", "ignore:The model", "ignore:Gaussian")
def test_a_fit_from_a_script_is_offered_and_its_misfit_announced(viewer, press, notices):
    widget = open_widget(viewer, SIMULATE)
    image = ns.optics.pupil_speckle((64, 64), grain=5, mean=50, rng=0).astype(np.uint16)
    result = plugin.fit_layer(viewer.add_image(image, name="a"), ns.SAR())
    plugin.show_fit(viewer, result)
    assert widget.origin.value is result
    assert widget.misfit.label.text() == result.misfit
    widget.source_dtype.value, widget.count.value = True, 3
    press(widget, widget.simulate_button)
    added = viewer.layers["a simulated (misfit)"]
    assert (added.data.shape, added.data.dtype) == ((3, 64, 64), np.uint16)
    assert result.misfit in notices
    widget.clean.value, widget.frames.value = added, 0
    assert not any(map(widget.form.uses, (widget.shape, widget.count, widget.over)))
    press(widget, widget.simulate_button)
    assert viewer.layers[-1].metadata["source"] == added.name
    assert not viewer.layers[-1].data[added.data == 0].any()
    widget.origin.value = None
    assert not widget.typed.isHidden()
    assert not widget.form.uses(widget.clean)


def test_dropping_a_saved_fit_offers_a_simulation(viewer, field, press, tmp_path, notices, until):
    from napari_speckle.plugin.reader import get_reader

    path, fit = tmp_path / "fit.json", ns.fit(field())
    fit.save(path)
    viewer.window.add_plugin_dock_widget("napari-speckle", SIMULATE)
    assert viewer.open(path, plugin=None) == []
    (widget,) = viewer.window.dock_widgets.values()
    widget.seed.value = "3"
    press(widget, widget.simulate_button)
    np.testing.assert_array_equal(viewer.layers["fit simulated"].data, fit.simulate(rng=3))
    low, high = viewer.layers[0].contrast_limits
    assert 40 < low < 50 < high < 60

    text = path.read_text()
    newer = json.dumps(json.loads(text) | {"version": 99}, sort_keys=True)
    for content, message in ((text[:200], "damaged"), (newer, "Upgrade napari-speckle")):
        path.write_text(content)
        with pytest.raises(ValueError, match=message):
            viewer.open(path, plugin="napari-speckle")
        until(lambda: bool(notices))
        assert message in notices.pop()
    path.write_text('{"format": "another"}')
    assert get_reader(str(path)) is None


def test_a_complex_image_opens_as_intensity(viewer, choose_file, tmp_path, notices):
    from napari._app_model import get_app_model

    np.save(choose_file(tmp_path / "radar.npy"), np.full((4, 5), 3 + 4j, np.complex64))
    get_app_model().commands.execute_command("napari-speckle.open_complex")
    np.testing.assert_array_equal(viewer.layers["radar intensity"].data, np.full((4, 5), 25))
    choose_file(tmp_path / "text.npy").write_text("no array")
    get_app_model().commands.execute_command("napari-speckle.open_complex")
    assert "not a NumPy array" in notices.pop()


def test_statistics_are_shown_in_the_viewers_theme(viewer, press, notices):
    from matplotlib.colors import to_hex
    from napari.utils.theme import get_theme

    (layer,) = viewer.open_sample("napari-speckle", "dynamic")
    viewer.dims.set_point(0, 7)
    widget = open_widget(viewer, STATISTICS)

    def measure(what):
        widget.measure.value = what
        press(widget, widget.run_button)
        assert not notices
        return widget.view.report.rows

    widget.other.value = viewer.add_image(2 * layer.data, name="twice")
    mean = layer.data[7].mean()
    assert list(measure("summary and plots")[1].values())[1:] == pytest.approx([mean, 2 * mean])
    widget.view.which.value = "Autocorrelation"
    figure = widget.view.plot.canvas.figure
    for viewer.theme in ("light", "dark"):
        assert to_hex(figure.get_facecolor()) == to_hex(get_theme(viewer.theme).background.as_hex())
        assert figure.axes[0].get_ylabel() == "Autocorrelation"
    assert (
        measure("time series")[1]["g2"] == ns.stats.intensity_autocorrelation(layer.data).values[1]
    )
    assert measure("binning study") == [
        pytest.approx(row, nan_ok=True) for row in ns.binning_study(layer.data[7])
    ]
    widget.all_frames.value, widget.size_box.value = False, 5
    measure("contrast map")
    np.testing.assert_allclose(viewer.layers[-1].data[0], ns.stats.local_contrast(layer.data[7], 5))
    widget.all_frames.value, widget.exposure.value, widget.coherence.value = True, "3", "0.9"
    measure("correlation-time map")
    contrast = ns.stats.spatiotemporal_contrast(layer.data, 5)
    expected = ns.stats.correlation_time(contrast, 3, coherence=0.9)
    np.testing.assert_allclose(viewer.layers[-1].data[0], expected)


def test_stacks_are_fitted_pooled_and_mapped(viewer, field, press, notices, same_place):
    stack = field(count=3)
    layer = viewer.add_image(np.stack([0 * stack, stack, 0 * stack], -1), rgb=True, scale=(1, 2, 2))
    widget = open_widget(viewer, STACKS)
    widget.picker.channel.value, widget.options.method.value = "green", "ml"
    press(widget, widget.run_button)
    expected = [ns.fit(frame, method="ml").loglik for frame in stack]
    assert [row["loglik"] for row in widget.view.report.rows] == pytest.approx(expected)

    widget.task.value = plugin.pool_layer_frames
    assert "auto" not in widget.options.kind.choices
    press(widget, widget.run_button)
    pooled = open_widget(viewer, FIT).results.which.value
    assert pooled.fit.params == pytest.approx(ns.batch.fit_pooled(stack, method="ml").params)
    widget.options.iterations.value, widget.options.kind.value = 1, ns.Grain
    press(widget, widget.run_button)
    assert widget.view.report.fits["pooled"].fit.status == "not_converged"
    assert "did not converge" in widget.view.warnings.label.text()
    widget.options.iterations.value, widget.options.kind.value = 500, ns.SAR

    widget.task.value, widget.tile.value, widget.step.value = plugin.map_parameters, 24, "12"
    viewer.dims.set_point(0, 2)
    press(widget, widget.run_button)
    rho = ns.fit(stack[2, 12:36, 24:48], method="ml").params["rho"]
    assert viewer.layers[-1].data[0, 1, 2] == pytest.approx(rho, rel=1e-5)
    same_place(viewer.layers[-1], (0, 1, 2), layer, (2, 23.5, 35.5))
    assert not notices


def test_the_widgets_share_a_laptops_dock_and_explain_every_control(viewer, field, press, until):
    from qtpy import QtWidgets as Qt

    viewer.add_image(field(), name="W" * 200)
    widgets = [open_widget(viewer, name) for name in MODULES]
    widgets[0].options.kind.value = ns.SAR
    widgets[0].options.more.unfold()
    press(widgets[0], widgets[0].fit_button)
    press(widgets[2], widgets[2].run_button)
    window = widgets[0].window()
    until(lambda: len(window.tabifiedDockWidgets(widgets[0].parent())) == len(MODULES) - 1)
    kinds = Qt.QComboBox, Qt.QAbstractSpinBox, Qt.QPushButton, Qt.QCheckBox, Qt.QLineEdit
    kinds += Qt.QTextEdit, Qt.QListWidget, Qt.QTableView
    for widget in widgets:
        assert widget.scroller.widget().minimumSizeHint().width() <= 385
        assert widget.minimumSizeHint().height() <= 300
        for control in (child for kind in kinds for child in widget.findChildren(kind)):
            assert control.toolTip() or control.parent().toolTip(), control


def test_the_picker_offers_the_remedies_and_shows_which_are_on(viewer, press):
    power = ns.optics.pupil_speckle((64, 64), 2, rng=0)
    viewer.add_image(np.sqrt(power), name="raw")
    widget = open_widget(viewer, STATISTICS)
    pixels = widget.picker.pixels
    assert pixels.content.isHidden() and not widget.picker.source().remedies
    pixels.values.value, pixels.mosaic.value, pixels.site_column.value = "amplitude", 4, 3
    np.testing.assert_allclose(widget.picker.source().read(), power[::4, 3::4])
    pixels.mosaic.value, pixels.outliers.value = 2, True
    assert pixels.toggle.text == "▸ Pixel values: sites 0,1, outliers masked, from amplitude"
    press(widget, widget.run_button)
    assert "from amplitude" in widget.view.report.title
