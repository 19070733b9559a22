"""No command replaces a file unless it is told to, and none ever replaces an input."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_speckle as ns
from napari_speckle.cli import despeckle, main

IMAGES = np.array(
    [ns.optics.pupil_speckle((64, 80), 2, looks=4, mean=50, rng=k) for k in range(6)], "f4"
)
MINE = b"sample,weight\n1,2.5\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("frames").mkdir()
    for k, image in enumerate(IMAGES):
        tifffile.imwrite(f"frames/f{k}.tif", image)
    tifffile.imwrite("skin.tif", IMAGES[0])
    tifffile.imwrite("other.tif", IMAGES[1])
    tifffile.imwrite("mask.tif", np.ones((64, 80), "u1"))
    ns.fit(IMAGES[0]).save("fit.json")


def run(command):
    return main(command.split())


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("simulate fit.json --out raw.tif", "raw.tif"),
        ("simulate fit.json", "fit-simulated.tif"),
        ("simulate fit.json --count 3 --out new.png --dtype uint8", "new-2.png"),
        ("flow frames --map flow.tif", "flow.tif"),
        ("flow frames --two-time ageing.png", "ageing.png"),
        ("flow frames --out weights.csv", "weights.csv"),
        ("demo --no-window --out demo.png", "demo.png"),
        ("despeckle skin.tif", "skin-speckle.tif"),
        ("despeckle skin.tif --method lee --table quality.csv", "quality.csv"),
        ("fit skin.tif --save-fit .", "skin.json"),
        ("fit frames --axes zyx --save-fit volume.json", "volume.json"),
        ("fit skin.tif --varying 2", "skin-rho.tif"),
        ("fit skin.tif --varying 2 --anisotropic", "skin-rho-vertical-stderr.tif"),
        ("fit skin.tif --out weights.csv", "weights.csv"),
        ("stats skin.tif --out notes.txt", "notes.txt"),
        ("compare skin.tif other.tif --out weights.csv", "weights.csv"),
    ],
)
def test_a_file_is_replaced_only_with_overwrite(command, name, capsys):
    Path(name).write_bytes(MINE)
    before = everything()
    assert run(command) == 2 and everything() == before
    printed = capsys.readouterr()
    assert name in printed.err and "--overwrite" in printed.err and not printed.out
    assert run(f"{command} --overwrite") == 0 and Path(name).read_bytes() != MINE


@pytest.mark.parametrize(
    "command",
    [
        "fit skin.tif --out link.csv",
        "fit skin.tif --mask mask.tif --out mask.tif",
        "fit skin.tif --illumination other.tif --out other.tif",
        "fit skin.tif skin-rho.tif --varying 2",
        "stats skin.tif --mask mask.tif --out mask.tif",
        "compare skin.tif other.tif --mask mask.tif --out mask.tif",
        "flow frames --map frames/f1.tif",
        "flow frames --mask mask.tif --map mask.tif",
        "despeckle skin.tif skin-speckle.tif",
        "despeckle skin.tif --reference skin-speckle.tif",
        "simulate fit.json --out fit.tif",
    ],
)
def test_an_input_is_never_replaced(command, capsys):
    for name in "skin-rho.tif", "skin-speckle.tif":
        tifffile.imwrite(name, IMAGES[2])
    os.link("skin.tif", "link.csv")
    os.link("fit.json", "fit.tif")
    before = everything()
    assert run(f"{command} --overwrite") == 2 and everything() == before
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["", "--model car --anisotropic", "--model grain"])
def test_every_map_is_checked_before_the_fit(flags):
    np.save("wide.npy", ns.optics.pupil_speckle((128, 128), 2, rng=0))
    command = f"fit wide.npy --varying 2 --maps maps {flags}"
    assert run(command) == 0
    written = list(Path("maps").iterdir())
    assert len(written) >= 4
    for path in written:
        path.unlink()
    for path in written:
        path.write_bytes(MINE)
        assert run(command) == 2 and list(Path("maps").iterdir()) == [path]
        path.unlink()


@pytest.mark.parametrize("command", ["fit --out", "flow --map", "despeckle --table"])
def test_a_wildcard_after_an_output_flag_loses_no_image(command):
    before = everything()
    assert run(f"{command} other.tif skin.tif") == 2 and everything() == before


def test_a_namesake_in_another_folder_does_not_replace_a_scene():
    tifffile.imwrite("frames/skin.tif", IMAGES[3])
    assert run("despeckle skin.tif") == 0
    before = everything()
    assert run("despeckle frames/skin.tif") == run("despeckle skin.tif --method lee") == 2
    assert run("despeckle skin.tif frames/skin.tif --overwrite") == 2 and everything() == before


def test_a_filters_scene_is_never_left_beside_the_networks_maps():
    assert run("despeckle skin.tif") == 0
    Path("skin-scene.tif").unlink()
    assert run("despeckle skin.tif --method lee") == 2
    assert run("despeckle skin.tif --method lee --overwrite") == 0
    assert [path.name for path in Path().glob("skin-*")] == ["skin-scene.tif"]
    Path("skin-speckle.tif").write_bytes(MINE)
    assert run("despeckle skin.tif --method frost --overwrite") == 0
    assert Path("skin-speckle.tif").read_bytes() == MINE


def test_a_scene_and_its_maps_are_replaced_together_or_not_at_all(monkeypatch):
    def full_disk(part, image, *_):
        if part == "contrast_map":
            raise OSError(28, "No space left on device")
        return image

    assert run("despeckle skin.tif") == 0
    tifffile.imwrite("skin.tif", IMAGES[4])
    before = everything()
    monkeypatch.setattr(despeckle, "as_given", full_disk)
    assert run("despeckle skin.tif --overwrite") == 1 and everything() == before


@pytest.mark.parametrize(
    "older", ["fit skin.tif", "stats skin.tif", "flow frames", "compare skin.tif frames/f2.tif"]
)
def test_a_table_replaces_an_older_one_once_it_has_a_result(older, capsys):
    assert run(f"{older} --out table.csv") == 0
    before = everything()
    for command in "fit typo.tif", "fit typo.tif --overwrite", "stats typo.tif", "flow typo.tif":
        assert run(f"{command} --out table.csv") == 1 and everything() == before
        assert "typo.tif," in capsys.readouterr().out
    assert run("fit typo.tif other.tif --out table.csv") == 1
    assert "other.tif" in Path("table.csv").read_text("utf-8-sig")


def test_a_table_saved_again_by_a_spreadsheet_is_still_an_older_table():
    Path("table.csv").write_text('"file";"rho";"warnings";"notes"\r\n"a.tif";0,2;;\r\n')
    assert run("fit skin.tif --out table.csv") == 0


def test_failures_are_written_where_no_table_would_be_lost():
    assert run("fit typo.tif --out table.csv") == 1
    assert "failed" in Path("table.csv").read_text("utf-8-sig")


@pytest.mark.skipif(sys.platform == "win32", reason="there is no /dev/stdout")
def test_standard_output_is_no_file_to_lose_even_when_it_leads_to_one():
    Path("log.txt").write_bytes(MINE)
    command = [sys.executable, "-m", "napari_speckle", "fit", "skin.tif", "--out", "/dev/stdout"]
    with Path("log.txt").open("ab") as log:
        subprocess.run(command, stdout=log, check=True)
    assert Path("log.txt").read_bytes().startswith(MINE + "\ufefffile,".encode())


def test_pairs_are_written_again_only_with_overwrite_and_never_mixed():
    command = "simulate fit.json --clean frames --out pairs"
    assert run(f"{command} --count 2 --seed 1") == 0
    before = everything()
    assert run(f"{command} --count 2 --seed 2") == run(f"{command} --seed 2 --overwrite") == 2
    assert run("simulate fit.json --clean pairs/clean --out pairs --overwrite") == 2
    assert everything() == before
    assert run(f"{command} --count 2 --seed 2 --overwrite") == 0
    changed = {path for path, content in everything().items() if content != before[path]}
    assert changed == {Path("pairs/pairs.csv"), *Path("pairs/speckled").iterdir()}
