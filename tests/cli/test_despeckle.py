import csv
from pathlib import Path

import numpy as np
import pytest
import scenery
import tifffile

import napari_speckle as ns
from napari_speckle.cli import main

IMAGE = 5 + 50 * scenery.polygons(96) * ns.optics.pupil_speckle((96, 96), 2, looks=4, rng=0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("one.npy", IMAGE)


def run(command):
    return main(command.split())


def test_the_files_hold_what_the_fit_has():
    assert run("despeckle one.npy --camera 0,5,1 --out scenes") == 0
    fit = ns.fit(IMAGE, ns.Grain(), illumination="auto", camera=ns.Camera(0, 5, 1))
    images = fit.scene, fit.scene_stderr, fit.contrast_map, fit.speckle_only
    for ending, image in zip(("scene", "scene-stderr", "contrast", "speckle"), images, strict=True):
        np.testing.assert_allclose(tifffile.imread(f"scenes/one-{ending}.tif"), image, 1e-5)


def test_the_strength_changes_the_scene_and_its_error_but_not_the_files():
    assert run("despeckle one.npy --out full") == 0
    assert run("despeckle one.npy --strength 0.5 --out half") == 0
    full, half = (
        {path.stem: tifffile.imread(path) for path in Path(folder).iterdir()}
        for folder in ("full", "half")
    )
    assert half.keys() == full.keys() and len(half) == 4
    np.testing.assert_allclose(half["one-scene"], ns.despeckle(IMAGE, strength=0.5), 1e-6)
    actual = half["one-scene"] - (5 + 50 * scenery.polygons(96))
    stated = half["one-scene-stderr"]
    assert np.sqrt(np.mean(stated**2)) == pytest.approx(np.sqrt(np.mean(actual**2)), rel=0.15)


def test_a_filter_takes_binned_frames():
    assert run("despeckle one.npy --method lee --binning 2") == 0
    wanted = ns.despeckle(IMAGE.reshape(48, 2, 48, 2).mean(axis=(1, 3)), method="lee")
    np.testing.assert_allclose(tifffile.imread("one-scene.tif"), wanted, 1e-6)
    assert run("despeckle one.npy --method lee --camera 0,5,1 --overwrite") == 2


@pytest.mark.filterwarnings("always")
def test_bad_files_and_frames_are_named_and_the_rest_is_written(capsys):
    np.save("stack.npy", [IMAGE, 0 * IMAGE])
    Path("junk.tif").write_text("junk")
    assert run("despeckle junk.tif stack.npy --format npy") == 1
    said, scenes = capsys.readouterr().err, np.load("stack-scene.npy")
    assert "junk.tif" in said and "Frame 1 has no scene" in said
    assert np.isfinite(scenes[0]).all() and np.isnan(scenes[1]).all()
    assert not list(Path().glob("junk-*"))


def test_no_input_is_overwritten(capsys):
    np.save("one-scene.npy", IMAGE)
    assert run("despeckle one.npy one-scene.npy --format npy") == 2
    assert "would be overwritten" in capsys.readouterr().err


def test_simulations_keep_the_masks_outline_if_asked():
    np.save("mask.npy", mask := np.indices(IMAGE.shape)[0] > 20)
    assert run("fit one.npy --model auto --mask mask.npy --save-fit fit.json --save-scene") == 0
    assert run("simulate fit.json --keep-outline --out new.npy") == 0
    np.testing.assert_array_equal(np.isnan(np.load("new.npy")), ~mask)


def test_a_reference_is_on_the_images_own_scale():
    clean = 5 + 50 * scenery.polygons(96)
    for name, image in {
        "db": 10 * np.log10(IMAGE),
        "clean": clean,
        "clean-db": 10 * np.log10(clean),
    }.items():
        np.save(f"{name}.npy", image)
    assert run("despeckle one.npy --reference clean.npy --table plain.csv") == 0
    assert run("despeckle db.npy --values decibels --reference clean-db.npy --table db.csv") == 0
    plain, converted = (
        next(csv.DictReader(Path(f"{name}.csv").read_text("utf-8-sig").splitlines()))
        for name in ("plain", "db")
    )
    assert float(converted["psnr_after"]) == pytest.approx(float(plain["psnr_after"]), abs=0.01)
    assert plain["method"] == "learned"
