"""Outputs keep their source's grid, axes and scale, and record their run."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.rpc import RPC
from rasterio.transform import RPCTransformer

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


SIZE = {"width": 80, "height": 64, "dtype": "float32"}


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_band_names_and_a_projection_that_are_not_ascii_are_kept():
    crs = rasterio.CRS.from_proj4("+proj=tmerc +lon_0=6 +ellps=GRS80").to_wkt()
    crs, names = crs.replace("unknown", "Zürich 地图", 1), ("σ⁰ <VV> & more", "VH")
    grid = rasterio.Affine(8, 6, 5e5, 6, -8, 4e6)
    with rasterio.open("a.tif", "w", count=2, crs=crs, transform=grid, **SIZE) as file:
        file.write(IMAGES[:2])
        file.descriptions = names
    assert read_image("a.tif").bands == names
    assert run("despeckle a.tif --method lee") == 0
    with rasterio.open("a.tif") as source, rasterio.open("a-scene.tif") as scene:
        assert "Zürich 地图" in scene.crs.to_wkt() and scene.crs.to_wkt() == source.crs.to_wkt()
        assert (scene.transform, scene.descriptions) == (grid, names)
    assert run("despeckle a.tif --method lee --channel 1 --overwrite") == 0
    with rasterio.open("a-scene.tif") as scene:
        assert scene.descriptions == ("VH",)


def test_rational_polynomials_still_find_the_same_ground_after_binning():
    one, by_latitude, by_longitude = ([float(k == n) for k in range(20)] for n in (0, 2, 1))
    ground = {"lat_off": 47, "lat_scale": 0.1, "long_off": 8, "long_scale": 0.1}
    ground |= {"height_off": 0, "height_scale": 100}
    lines = {"line_off": 32, "line_scale": 32, "line_num_coeff": by_latitude, "line_den_coeff": one}
    samples = {
        "samp_off": 40,
        "samp_scale": 40,
        "samp_num_coeff": by_longitude,
        "samp_den_coeff": one,
    }
    with rasterio.open(
        "a.tif", "w", count=1, rpcs=RPC(**ground, **lines, **samples), **SIZE
    ) as file:
        file.write(IMAGES[:1])
    assert run("despeckle a.tif --binning 2") == 0
    places = []
    for name in "a.tif", "a-scene.tif":
        with rasterio.open(name) as file, RPCTransformer(file.rpcs) as transformer:
            places.append(np.array(transformer.rowcol(8.03, 47.02, 0, op=float)))
    assert places[1] == pytest.approx(places[0] / 2)


@pytest.mark.parametrize("anchor", ["corner", "center"])
def test_an_esri_grid_keeps_its_position_and_projection(anchor):
    header = f"ncols 80\nnrows 64\nxll{anchor} 5e5\nyll{anchor} 4e6\ncellsize 30\nNODATA_value -1"
    np.savetxt("a.asc", np.where(IMAGES[0] > 120, -1, IMAGES[0]), header=header, comments="")
    Path("a.prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt(version="WKT1_ESRI"))
    assert run("despeckle a.asc --method lee") == 0
    with rasterio.open("a.asc") as source, rasterio.open("a-scene.tif") as scene:
        assert (scene.bounds, scene.crs.to_epsg()) == (source.bounds, 32633)
        assert np.array_equal(scene.read_masks(), source.read_masks())


def test_a_volumes_slice_spacing_is_kept_and_gives_the_depth_its_unit():
    header = {"axes": "ZYX", "unit": "um", "spacing": 2.5}
    volume = ns.optics.dynamic_speckle((24, 48, 48), 2.0, grain=2, rng=0).astype("f4")
    tifffile.imwrite("a.tif", volume, imagej=True, resolution=(2, 2), metadata=header)
    assert run("despeckle a.tif --method lee --workers 1") == 0
    with tifffile.TiffFile("a-scene.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["spacing"]) == ("ZYX", 2.5)
        assert json.loads(file.imagej_metadata["provenance"])["slice_spacing"] == 2.5
    assert run("fit a.tif --axes zyx --model grain --out a.csv") == 0
    (row,) = rows_of("a.csv")
    assert float(row["physical_grain_depth"]) == pytest.approx(2.5 * float(row["grain_depth"]))
    assert row["step_unit"] == "µm"


def test_everything_that_is_written_records_its_run_and_no_folder(tmp_path):
    (private := tmp_path / "private").mkdir()
    for name, data in (
        ("a", IMAGES[0]),
        ("b", IMAGES[1]),
        ("movie", IMAGES),
        ("m", IMAGES[0] * 0 + 1),
    ):
        header = {"unit": "um", "axes": "TYX"[-data.ndim :]}
        tifffile.imwrite(
            private / f"{name}.tif", data, imagej=True, resolution=(2, 2), metadata=header
        )
    (clean := private / "clean").mkdir()
    tifffile.imwrite(clean / "c.tif", IMAGES[0])
    for command in (
        "fit {0}/a.tif --model grain --mask {0}/m.tif --illumination {0}/m.tif "
        "--out out/fit.csv --save-fit out/fit.json",
        "fit {0}/a.tif --varying 2 --maps out",
        "stats {0}/a.tif {0}/absent.tif --out out/stats.csv",
        "compare {0}/a.tif {0}/b.tif --out out/compare.csv",
        "despeckle {0}/a.tif --method lee --out out --table out/quality.csv",
        "flow {0}/movie.tif --map out/flow.npy --two-time out/two.svg --out out/flow.csv",
        "simulate out/fit.json --seed 7 --dtype uint8 --out out/new.png",
        "simulate out/fit.json --seed 7 --out out/new.tif",
        "simulate out/fit.json --clean {0}/clean --out out/pairs",
    ):
        Path("out").mkdir(exist_ok=True)
        assert main([word.format(private) for word in command.split()]) == ("absent" in command)
    written = [path for path in Path("out").rglob("*") if path.is_file()]
    assert len(written) > 15
    for path in written:
        content = path.read_bytes()
        assert ns.__version__.encode() in content and b"settings" in content, path
        assert b"private" not in content, path
        if path.suffix == ".csv":
            assert {row["version"] for row in rows_of(path)} == {ns.__version__}
    (row,), fit = rows_of("out/fit.csv"), ns.load("out/fit.json")
    assert (row["source"], row["region"], row["unit"]) == ("a.tif", "mask m.tif", "µm")
    assert json.loads(row["settings"]) == fit.provenance.settings
    assert fit.provenance.settings["illumination"] == "m.tif" and fit.pixel == (0.5, 0.5, "µm")
    record = json.loads(Image.open("out/new.png").text["Description"])
    assert (record["settings"]["seed"], record["settings"]["fit"]["source"]) == (7, "a.tif")
    assert read_image("out/new.tif").spacing == (0.5, 0.5)
    assert np.load("out/flow.npy").shape == read_image("out/flow.npy").data.shape == (64, 80)


def test_files_of_one_name_are_told_apart_by_as_few_folders_as_it_takes():
    for folder in "study/one", "study/two":
        Path(folder).mkdir(parents=True)
        np.save(f"{folder}/a.npy", IMAGES[0])
    np.save("study/b.npy", IMAGES[0])
    assert run("fit study/one/a.npy study/two/a.npy study/b.npy --model sar --out t.csv") == 0
    assert [row["file"] for row in rows_of("t.csv")] == ["one/a.npy", "two/a.npy", "b.npy"]


def test_a_saved_fit_is_compared_with_a_new_image_of_other_pixels():
    for name, grain, size in ("a", 3, 2.0), ("b", 6, 1.0):
        image = ns.optics.pupil_speckle((128, 128), grain, rng=grain).astype("f4")
        options = {"resolution": (1 / size,) * 2, "metadata": {"unit": "um"}}
        tifffile.imwrite(f"{name}.tif", image, imagej=True, **options)
    ns.fit(read_image("a.tif"), ns.Grain()).save("a.json")
    assert run("compare a.json b.tif --out t.csv") == 0
    size = next(row for row in rows_of("t.csv") if row["name"] == "grain_size")
    assert [float(size["a"]), float(size["b"])] == pytest.approx([6, 6], rel=0.05)
    change = ns.difference(ns.load("a.json"), ns.fit(read_image("b.tif"), ns.Grain())).changes
    assert change["grain_size"].b == pytest.approx(float(size["b"]) / 2)
