"""Outputs keep their source's grid, axes and scale."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_speckle as ns
from napari_speckle.cli import main
from napari_speckle.images.files import read_image

IMAGES = np.array(
    [ns.optics.pupil_speckle((64, 80), 2, looks=4, mean=50, rng=k) for k in range(6)], "f4"
)
GRID = {
    33550: ("d", (10.0, 20.0, 0.0)),
    33922: ("d", (0.0, 0.0, 0.0, 5e5, 6e6, 0.0)),
    34735: ("H", (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32633)),
    42113: ("s", "-9999.0"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    return main(command.split())


def test_the_working_folder_gives_its_name(monkeypatch):
    Path("frames").mkdir()
    monkeypatch.chdir("frames")
    for k, image in enumerate(IMAGES):
        tifffile.imwrite(f"f{k}.tif", image)
    assert run("despeckle . --method lee --out ..") == 0
    assert Path("../frames-scene.tif").is_file()


def test_a_geotiff_in_decibels_comes_back_as_one():
    bands = 10 * np.log10(IMAGES[:2] * [[[1]], [[0.1]]]).astype("f4")
    bands[:, :4] = -9999
    tags = [(code, kind, len(value), value, True) for code, (kind, value) in GRID.items()]
    tifffile.imwrite(
        "a.tif", bands, photometric="minisblack", planarconfig="separate", extratags=tags
    )
    assert run("despeckle a.tif --values decibels") == 0
    with tifffile.TiffFile("a-scene.tif") as file:
        (page,), scene = file.pages, file.asarray()
        assert all(page.tags[code].value == value for code, (_, value) in GRID.items())
    assert (scene[:, :4] == -9999).all()
    assert scene[:, 4:].mean(axis=(1, 2)) == pytest.approx([17, 7], abs=0.3)
    assert run("despeckle a.tif --values decibels --binning 2 --out binned") == 0
    with read_image("binned/a-scene.tif") as file:
        assert file.spacing == (40, 20)


def test_a_hyperstack_keeps_its_axes_and_pixel_size():
    header = {"axes": "TCYX", "unit": "um"}
    stack = IMAGES.reshape(3, 2, 64, 80) * np.float32([1, 10])[:, None, None]
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(2, 4), metadata=header)
    assert run("despeckle a.tif --method lee") == 0
    with tifffile.TiffFile("a-scene.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["unit"]) == ("TCYX", "um")
        assert file.pages[0].resolution == (2, 4)
        np.testing.assert_allclose(file.asarray().mean((2, 3)), stack.mean((2, 3)), 0.03)


@pytest.mark.parametrize(
    ("values", "scale"), [("amplitude", np.sqrt), ("decibels", lambda x: 10 * np.log10(x))]
)
def test_simulations_come_back_on_the_scale_that_was_given(values, scale):
    np.save("a.npy", given := scale(IMAGES[0]))
    assert (
        run(f"fit a.npy --values {values} --model grain --intensity gamma --save-fit f.json") == 0
    )
    assert run("simulate f.json --out b.npy --seed 0") == 0
    drawn = np.load("b.npy")
    assert [drawn.mean(), drawn.std()] == pytest.approx([given.mean(), given.std()], rel=0.1)
