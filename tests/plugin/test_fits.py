import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle import plugin

PAPER = {"rho": 0.111, "field_variance": 1.0, "noise_variance": 0.246}
TRANSFORMS = {
    "plain": {},
    "flipped": {"scale": (-2, 0.5), "translate": (5, -7)},
    "turned": {"scale": (2, 3), "translate": (5, -7), "rotate": 30, "shear": [0.2]},
    "lower shear": {"scale": (2, -3), "rotate": 100, "shear": [[1, 0], [0.3, 1]]},
    "affine": {"scale": (2, 3), "affine": [[1, 0.2, 4], [-0.1, 0.9, 6], [0, 0, 1]]},
}


@pytest.mark.filterwarnings("ignore:The model does not reproduce")
@pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=TRANSFORMS)
def test_binned_crops_overlay_their_source(model, field, same_place, transform):
    labels = {"units": ("um", "um"), "axis_labels": ("y", "x")}
    layer = model.add_image(field((70, 90)), colormap="magma", **transform, **labels)
    values = np.zeros((70, 90), np.uint8)
    values[4:, 7:80] = 1
    mask = model.add_labels(values, **transform, **labels)
    result = plugin.fit_layer(layer, ns.SAR(), mask=mask, binning=3)
    assert result.fit.params == pytest.approx(ns.fit(layer.data[4:, 7:80], binning=3).params)
    outputs = [plugin.simulate_layer(result, count=count) for count in (1, 2)]
    for new in (*outputs, result.predict()["signal"]):
        added = new.add_to(model)
        for i, j in ((0, 0), (5, 0), (2, 9)):
            same_place(added, (1, i, j)[-added.ndim :], layer, (5 + 3 * i, 8 + 3 * j))
        assert (added.units[-2:], added.axis_labels[-2:]) == (layer.units, ("y", "x"))
        assert (added.colormap.name, added.contrast_limits) == ("magma", layer.contrast_limits)


@pytest.mark.filterwarnings("ignore:The model does not reproduce")
@pytest.mark.parametrize("count", [1, 3])
def test_a_slice_of_a_rolled_stack_is_overlaid(model, field, same_place, count):
    data = np.moveaxis(field(count=4), 0, 1)
    layer = model.add_image(data, scale=(2, 5, 3), translate=(1, 20, -4), shear=[0, 0.3, 0])
    model.dims.order = (1, 2, 0)
    model.dims.set_point(1, 35)
    result = plugin.fit_layer(layer, ns.SAR(), binning=2)
    assert result.fit.params == pytest.approx(ns.fit(data[:, 3], binning=2).params)
    added = plugin.simulate_layer(result, count=count).add_to(model)
    assert added.data.shape[-3:] == (24, 1, 30)
    same_place(added, (0, 4, 0, 6)[-added.ndim :], layer, (8.5, 3, 12.5))
    shown = plugin.Source.of(added).read()
    assert shown.shape == (24, 30)
    assert added.get_value(model.dims.point, world=True) in shown


def test_outputs_follow_a_source_that_was_renamed_and_moved(model, field, same_place):
    layer = model.add_image(field(), name="before")
    result = plugin.fit_layer(layer, ns.SAR())
    layer.name, layer.scale = "after", (4, 4)
    added = plugin.simulate_layer(result).add_to(model)
    assert (added.name, added.metadata["source"]) == ("after simulated", "after")
    same_place(added, (3, 4), layer, (3, 4))


def test_signal_and_residual_add_up_to_the_image(model, field):
    layer = model.add_image(field())
    result = plugin.fit_layer(layer, ns.SAR())
    new, prediction = result.predict(), ns.fit(layer.data).predict()
    np.testing.assert_allclose(new["signal"].data, prediction.mean)
    np.testing.assert_allclose(new["uncertainty"].data, prediction.std)
    np.testing.assert_allclose(new["signal"].data + new["residual"].data, layer.data)


def test_covariates_and_flat_fields_are_layers(model, field):
    ramp = np.linspace(1, 2, 60) * np.ones((48, 1))
    light = model.add_image(np.pad(ramp, ((3, 0), (0, 0))), name="light", translate=(-3, 0))
    layer = model.add_image(field() * ramp)
    fit = plugin.fit_layer(layer, ns.SAR(), illumination=light).fit
    assert fit.params == pytest.approx(ns.fit(layer.data, illumination=ramp).params)
    fit = plugin.fit_layer(layer, ns.SAR(), covariates=[light]).fit
    assert fit.beta_names == ("mean", "light")
    np.testing.assert_allclose(fit.beta, ns.fit(layer.data, covariates=ramp).beta)
    light.translate = (21, 0)
    with pytest.raises(ValueError, match="light covers only 56%"):
        plugin.fit_layer(layer, ns.SAR(), illumination=light)


@pytest.mark.parametrize("count", [1, 3])
def test_a_drawn_seed_is_recorded_and_repeats_the_simulation(model, field, count):
    result = plugin.fit_layer(model.add_image(field()), ns.SAR())
    added = plugin.simulate_layer(result, count=count).add_to(model)
    assert added.metadata["params"] == result.fit.params
    again = plugin.simulate_layer(result, count=count, seed=added.metadata["seed"])
    np.testing.assert_array_equal(again.data, added.data)
    assert not np.array_equal(plugin.simulate_layer(result, count=count).data, added.data)


def test_a_misfit_is_announced_even_after_saving(model, field, tmp_path):
    skewed = np.random.default_rng(0).exponential(size=(64, 64))
    assert not ns.fit(skewed, ns.SAR(noise=False)).warnings  # only the fidelity report sees it
    plugin.fit_layer(model.add_image(skewed), ns.SAR(noise=False)).fit.save(tmp_path / "a.json")
    with pytest.warns(UserWarning, match="does not reproduce"):
        added = plugin.simulate_layer(plugin.LayerFit.load(tmp_path / "a.json")).add_to(model)
    assert added.name == "a simulated (misfit)"
    assert "does not reproduce" in added.metadata["warning"]


def test_a_loaded_binned_fit_covers_the_layer_it_is_put_over(model, field, tmp_path, same_place):
    ns.fit(field((96, 96)), binning=2).save(tmp_path / "a.json")
    layer = model.add_image(np.zeros((31, 40)), scale=(3, 3))
    loaded = plugin.LayerFit.load(tmp_path / "a.json")
    added = plugin.simulate_layer(loaded, over=layer, seed=4).add_to(model)
    np.testing.assert_array_equal(added.data, loaded.fit.simulate((16, 20), 4))
    same_place(added, (1, 2), layer, (2.5, 4.5))
    with pytest.raises(ValueError, match="needs the fitted image"):
        loaded.predict()


def test_large_stacks_are_lazy_and_begin_as_small_ones_do(model, field):
    result = plugin.fit_layer(model.add_image(field()), ns.SAR())
    for simulate in (
        lambda count: plugin.simulate_layer(result, (128, 128), count=count, seed=1),
        lambda count: plugin.simulate_model(ns.SAR(), PAPER, (128, 128), count=count, seed=1),
    ):
        small, large = simulate(3).data, simulate(20_000).add_to(model).data
        assert isinstance(small, np.ndarray)
        assert not np.array_equal(small[0], small[1])
        np.testing.assert_array_equal(large[:3].compute(), small)


def test_a_clean_layer_is_multiplied_by_speckle_of_unit_mean(model, field, same_place):
    result = plugin.fit_layer(model.add_image(field()), ns.SAR())
    levels = np.array([10.0, 20.0, 40.0])
    clean = model.add_image(np.ones((50, 3, 60)) * levels[:, None], name="clean", scale=(2, 7, 2))
    model.dims.order = (1, 0, 2)
    model.dims.set_point(1, 14)
    one = plugin.speckle_layer(result, clean, seed=0).add_to(model)
    assert one.name == "clean speckled"
    assert one.data.mean() == pytest.approx(40, rel=0.01)
    assert ns.stats.contrast(one.data) == pytest.approx(ns.stats.contrast(field()), rel=0.15)
    same_place(one, (4, 0, 5), clean, (4, 2, 5))
    every = plugin.speckle_layer(result, clean, axis=1, seed=0).add_to(model)
    np.testing.assert_allclose(every.data.mean(axis=(0, 2)), levels, rtol=0.01)
    same_place(every, (4, 1, 5), clean, (4, 1, 5))
