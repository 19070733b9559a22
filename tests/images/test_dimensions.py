"""An xarray's dimensions and coordinates give the axes and the units."""

import numpy as np
import physical
import pytest
import xarray as xr

import napari_speckle as ns
from napari_speckle.images.stacks import Stack

MOVIE = physical.movie((40, 32, 48), 3, grain=(3, 3))


def labelled(name="time", steps=None):
    if steps is None:
        steps = np.datetime64("2020-01-01") + np.arange(40) * np.timedelta64(20, "ms")
    sides = {"y": -2.0 * np.arange(32), "x": 2.0 * np.arange(48)}
    coordinates = {axis: (axis, values, {"units": "um"}) for axis, values in sides.items()}
    return xr.DataArray(MOVIE, dims=(name, "y", "x"), coords=coordinates | {name: steps})


def test_a_movie_is_measured_in_its_units_whatever_the_order_of_its_dimensions():
    plain = ns.measure(MOVIE, axes="tyx").row()
    row = ns.measure(labelled().transpose("y", "x", "time"), axes="tyx").row()
    assert row["physical_correlation_time"] == pytest.approx(0.02 * plain["correlation_time"])
    assert (row["physical_grain_size"], row["unit"]) == (
        pytest.approx(2 * plain["grain_size"]),
        "µm",
    )


def test_a_frame_and_a_volume_have_their_steps_and_uneven_coordinates_give_none():
    assert Stack.image(labelled()[0]).pixel == (2, 2, "µm")
    volume = labelled("z", ("z", 0.005 * np.arange(40), {"units": "mm"})).transpose("y", "z", "x")
    stack = Stack.series(volume.chunk())
    assert stack.slice_spacing == pytest.approx(5) and np.array_equal(stack.frame(7), MOVIE[7])
    uneven = labelled(steps=("time", np.arange(40) ** 2, {"units": "s"}))
    assert Stack.series(uneven).frame_time is None
    assert Stack.of(xr.DataArray(MOVIE)).pixel is None


def test_despeckling_keeps_the_order_of_the_dimensions_and_a_volume_has_its_depths_unit():
    scenes = ns.despeckle(labelled().transpose("y", "x", "time"), method="lee")
    expected = np.moveaxis(ns.despeckle(MOVIE, method="lee"), 0, -1)
    np.testing.assert_allclose(np.asarray(scenes), expected)
    row = ns.measure(labelled("z", ("z", 5 * np.arange(40), {"units": "um"})), axes="zyx").row()
    assert row["physical_grain_depth"] == pytest.approx(5 * row["grain_depth"])
