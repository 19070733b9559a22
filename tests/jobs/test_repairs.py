"""Recordings with faults, and speckle of any scale, get the right numbers with nothing set."""

import dask.array as da
import numpy as np
import physical
import pytest
import tifffile
from scipy import ndimage

import napari_speckle as ns
from napari_speckle.cli import main
from napari_speckle.scenes.scale import find_scale

RNG = np.random.default_rng
LIGHT = ns.optics.pupil_speckle((256, 256), 4, mean=400, rng=0)
NOISE = RNG(1).normal(0, 3, LIGHT.shape)
RADII = np.hypot(*(np.indices(LIGHT.shape) / 256 - 0.5))
MOSAIC = np.tile([[1, 0.5], [0.6, 0.35]], (128, 128))
HOT = 4e4 * (RNG(2).random(LIGHT.shape) < 3e-4)
MOVIE = physical.movie((120, 80, 80), 4, grain=(3, 3))


def repairs(found):
    return set(filter(None, found.row().get("repaired", "").split(", ")))


def numbers(found):
    return [found.row()[name] for name in ("grain_size", "contrast")]


@pytest.mark.parametrize(
    ("image", "faults"),
    [
        (LIGHT + NOISE, set()),
        (LIGHT.clip(0, 900), {"saturation"}),
        (LIGHT.clip(0, 900) - NOISE, {"saturation"}),  # less a dark frame
        (LIGHT * MOSAIC + NOISE, {"mosaic"}),
        (LIGHT + HOT, {"outliers"}),
        (LIGHT * (RADII < 0.44) + 60 + NOISE + HOT, {"surround", "outliers"}),
        (LIGHT * np.exp(-(RADII**2) / 0.2) + 60 + NOISE, {"black_level"}),
        ((LIGHT * MOSAIC).clip(0, 700), {"mosaic", "saturation"}),
    ],
)
def test_a_frame_is_repaired(image, faults):
    kept, found = image.copy(), ns.measure(image)
    assert repairs(found) == faults and not found.warnings
    assert numbers(found) == pytest.approx(numbers(ns.measure(LIGHT)), rel=0.05)
    assert not repairs(ns.measure(image, repair=False))
    np.testing.assert_array_equal(image, kept)


def test_auto_measures_the_repaired_frame_and_imitates_the_recorded_one(tmp_path):
    fit = ns.fit(image := np.rint(LIGHT).clip(0, 900), "auto")
    assert numbers(fit) == numbers(ns.measure(image))
    assert np.mean(fit.simulate(rng=0) == 900) == pytest.approx(np.mean(image == 900), rel=0.15)
    fit.save(tmp_path / "fit.json")
    assert repairs(ns.load(tmp_path / "fit.json")) == {"saturation"}


def test_a_repair_widens_the_error():
    whole, filled = ns.measure(LIGHT), ns.measure(LIGHT.clip(0, 700))
    assert filled["grain_size"].stderr > 1.5 * whole["grain_size"].stderr


def test_a_mosaic_that_the_flat_field_has_is_divided_out_once():
    found = ns.measure(LIGHT * MOSAIC, illumination=MOSAIC)
    assert numbers(found) == pytest.approx(numbers(ns.measure(LIGHT)), rel=1e-3)


def test_a_known_dark_level_is_not_subtracted_twice():
    found = ns.measure(LIGHT * (RADII < 0.44) + 60 + NOISE, camera=ns.Camera(dark=60))
    assert found["contrast"].value == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("white", [0.1, 0.2, 0.5])
def test_dots_of_two_tones_are_not_saturated(white):
    field = ndimage.gaussian_filter(RNG(0).normal(size=(256, 256)), 3)
    dots = ndimage.gaussian_filter(30 + 190.0 * (field > np.quantile(field, 1 - white)), 0.6)
    assert "saturation" not in repairs(ns.measure(dots + NOISE))


def test_the_command_can_leave_faults_unrepaired(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", LIGHT.clip(0, 900))
    for flags, repaired in (([], True), (["--no-repair"], False)):
        assert main(["fit", "in.npy", "--model", "grain", "--out", "t.csv", *flags]) == 0
        assert (
            "repaired" in (tmp_path / "t.csv").read_text("utf-8-sig").splitlines()[0]
        ) == repaired
        assert ("Repaired" in "".join(capsys.readouterr())) == repaired


def spoiled(where, values):
    movie = MOVIE.copy()
    movie[where] = values
    return movie


def shaken(movie):
    places = RNG(3).integers(0, 9, (len(movie), 2))
    return np.array([f[i : i + 72, j : j + 72] for f, (i, j) in zip(movie, places, strict=True)])


@pytest.mark.parametrize(
    ("movie", "faults"),
    [
        (MOVIE, set()),
        (spoiled((77, 5, 9), 3e4), {"outliers"}),
        (spoiled(np.s_[31:50], MOVIE[30]), {"repeated_frames"}),
        (spoiled(np.s_[40:56], RNG(0).normal(0, 1, (16, 80, 80))), {"dark_frames"}),
        (shaken(MOVIE), {"shake"}),
        (da.from_array(shaken(spoiled((77, 30, 30), 3e4)), 16), {"shake", "outliers"}),
    ],
)
def test_a_movie_is_repaired(movie, faults):
    found = ns.measure(movie, axes="tyx")
    assert repairs(found) == faults and not found.warnings
    assert found["correlation_time"].value == pytest.approx(4, rel=0.07)
    assert found["contrast"].value == pytest.approx(1, abs=0.03)


def test_a_steady_drift_is_not_shake():
    movie = np.array([np.roll(frame, 2 * k, axis=1) for k, frame in enumerate(MOVIE)])
    assert not repairs(ns.measure(movie, axes="tyx"))


@pytest.mark.parametrize("beam", [np.inf, 0.25])
def test_wide_speckle_is_no_scene(beam):
    light = np.exp(-np.sum((np.indices((768, 768)) / 768 - 0.5) ** 2, axis=0) / beam)
    speckle = ns.optics.pupil_speckle(light.shape, 30, mean=60, rng=0)
    image = np.rint(speckle * light + RNG(0).normal(0, 1, light.shape))
    assert numbers(ns.measure(image)) == pytest.approx([30, 1], rel=0.07)
    scene = ns.despeckle(image)
    assert np.std(scene / light) < 0.2 * speckle.std()
    np.testing.assert_allclose(ns.despeckle(da.from_array(image)).compute(), scene)


def test_a_beam_is_no_speckle():
    beam = np.exp(-np.sum((np.indices((800, 800)) / 800 - 0.5) ** 2, axis=0) / 0.2)
    image = beam * (30 + ns.optics.pupil_speckle(beam.shape, 6, rng=0))
    assert numbers(ns.measure(image)) == pytest.approx([6, 1 / 31], rel=0.1)


def test_of_two_even_patterns_the_stronger_is_measured():
    wide, fine = (
        ndimage.gaussian_filter(RNG(k).normal(size=(512, 512)), sigma, mode="wrap")
        for k, sigma in enumerate((5, 1.2))
    )
    found = ns.measure(1000 + 100 * wide / wide.std() + 12 * fine / fine.std())
    assert numbers(found) == pytest.approx([5 * 4 * np.log(2) ** 0.5, 0.1], rel=0.1)


def test_vessels_under_fine_speckle_stay_a_scene(shared):
    assert find_scale(tifffile.imread(shared / "data/lsci/spatial.tif").astype(float)) == 1
