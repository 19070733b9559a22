import numpy as np
import physical
import pytest

from napari_speckle import stats
from napari_speckle.images import bin_image
from napari_speckle.images.camera import Camera

CAMERA = Camera(gain=2.5, dark=100, read_noise=4)


def recorded(electrons, rng=0):
    rng = np.random.default_rng(rng)
    return 100 + 2.5 * rng.poisson(electrons) + rng.normal(0, 4, electrons.shape)


@pytest.mark.parametrize("binning", [1, 3])
def test_the_variance_is_that_of_a_flat_frame(binning):
    frame = bin_image(recorded(np.full((600, 600), 12.0)), binning)
    assert CAMERA.binned(binning).variance(frame.mean()) == pytest.approx(frame.var(), rel=0.03)


def test_below_the_dark_level_there_is_read_noise_alone():
    assert CAMERA.variance([0, 100, 102]).tolist() == [16, 16, 21]
    assert Camera().variance(50) == 0


@pytest.mark.parametrize("electrons", [0.5, 20])
def test_contrast_is_that_of_the_light(electrons):
    light = next(physical.frames(1, (700, 700), grain=(2, 2), looks=2)) * electrons / 100
    frame = recorded(light)
    assert stats.contrast(frame, camera=CAMERA) == pytest.approx(0.5**0.5, rel=0.05)
    assert stats.equivalent_looks(frame, camera=CAMERA) == pytest.approx(2, rel=0.1)
    assert stats.contrast(frame) < 0.3


def test_less_variance_than_the_noise_is_no_contrast():
    assert stats.contrast([[119, 121], [121, 119]], camera=CAMERA) == 0


def test_bad_arguments_are_named():
    for name, value in (("gain", -1), ("read_noise", -1), ("dark", np.nan)):
        with pytest.raises(ValueError, match=name):
            Camera(**{name: value})
    with pytest.raises(TypeError, match="gain"):
        Camera(gain="2")
    with pytest.raises(TypeError, match="camera must be"):
        stats.contrast([1, 2], camera={"gain": 2})
    with pytest.raises(ValueError, match="dark level"):
        stats.contrast([1, 2], camera=CAMERA)
