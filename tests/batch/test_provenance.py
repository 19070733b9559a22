"""A batch run's table says what it is of."""

import json

import numpy as np
import tifffile

import napari_speckle as ns
from napari_speckle.images.files import read_image


def test_a_table_records_its_source_region_units_and_settings(tmp_path):
    frames = np.array([ns.optics.pupil_speckle((32, 40), 1, rng=k) for k in range(2)], "f4")
    header = {"axes": "TYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", frames, imagej=True, resolution=(2, 2), metadata=header)
    mask = np.pad(np.ones((20, 30), bool), [(2, 10), (4, 6)])
    with read_image(tmp_path / "a.tif") as file:
        row = ns.batch.fit_frames(file, ns.SAR(), mask=mask, trend="plane").rows[1]
    assert (row["source"], row["version"], row["unit"]) == ("a.tif", ns.__version__, "µm")
    assert row["region"] == "600 pixels in rows 2:22, columns 4:34"
    assert json.loads(row["settings"]).items() >= {"model": "SAR()", "trend": "plane"}.items()


def test_windows_and_a_pooled_fit_record_theirs(tmp_path):
    movie = ns.optics.dynamic_speckle((24, 32, 32), 2.0, grain=2, rng=0).astype("f4")
    header = {"axes": "TYX", "unit": "um", "finterval": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", movie, imagej=True, resolution=(2, 2), metadata=header)
    with read_image(tmp_path / "a.tif") as file:
        (row,), pooled = ns.batch.fit_windows(file, 24).rows, ns.batch.fit_pooled(file, ns.SAR())
    assert (row["source"], json.loads(row["settings"])["frame_time"]) == ("a.tif", 0.5)
    assert (pooled.provenance.source, pooled.pixel) == ("a.tif", (0.5, 0.5, "µm"))
