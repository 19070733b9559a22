import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle.fitting.lengths import converted, in_unit
from napari_speckle.fitting.wording import quoted
from napari_speckle.images.units import PixelSize


@pytest.mark.parametrize("steps", [(1, 2), (2, 1)])
def test_oblong_pixels_give_the_true_ellipse(steps):
    image = ns.optics.pupil_speckle((384, 384), (4, 8), angle=30, rng=0)
    whole = ns.fit(image, ns.Grain("round"))
    fit, pixel = ns.fit(image[:: steps[0], :: steps[1]], ns.Grain("round")), PixelSize(*steps, "mm")
    row, grain = converted(fit.row(), pixel), in_unit(fit, pixel).grain
    assert abs(fit.row()["angle"] - 30) > 10
    truth = {"grain_size": 32**0.5, "grain_major": 8, "grain_minor": 4, "angle": 30}
    assert {name: row[name] for name in truth} == pytest.approx(truth, rel=0.05)
    for name in ("grain_vertical", "grain_horizontal", "stretch", "shear"):
        assert abs(grain.values[name] - whole.grain.values[name]) < 3 * grain.stderr[name] < 0.2
    assert row["grain_size_stderr"] == pytest.approx(2**0.5 * fit.row()["grain_size_stderr"])
    assert np.isnan([row["angle_stderr"], row["grain_major_stderr"]]).all()


@pytest.mark.parametrize(
    ("row", "text"),
    [
        ({"x": 4.29594, "x_stderr": 0.0227}, "4.296 ± 0.023"),
        ({"x": 1234.5, "x_stderr": 1, "x_robust_stderr": 120}, "1230 ± 120"),
        ({"x": 0.25, "x_stderr": np.nan, "x_saturated": True}, "0.25, at its stationary limit"),
        ({"x": np.nan, "x_saturated": np.nan}, ""),
        ({"x": np.nan, "x_at_most": 1.5}, "at most 1.5"),
        ({"x": np.nan, "x_at_least": 2, "x_at_most": 9}, "2 to 9"),
    ],
)
def test_a_number_is_quoted_to_its_error_or_by_its_limits(row, text):
    assert quoted(row, "x") == text
