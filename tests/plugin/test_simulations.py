import pytest
from dask.callbacks import Callback

import napari_speckle as ns
from napari_speckle import plugin

PAPER = {"rho": 0.111, "field_variance": 1.0, "noise_variance": 0.246}


@pytest.mark.parametrize("count", [1, 3, 8000], ids=["image", "stack", "lazy"])
def test_simulating_keeps_clear_of_global_callbacks(model, field, count):
    layer, started = model.add_image(field()), []
    result = plugin.fit_layer(layer, ns.SAR())
    with Callback(start=started.append):
        layers = [
            plugin.simulate_layer(result, count=count),
            plugin.simulate_model(ns.SAR(), PAPER, (48, 60), count=count),
            plugin.speckle_layer(result, layer, count=count),
        ]
    assert [new.data.size for new in layers] == [count * 48 * 60] * 3 and not started
