"""netCDF, NeXus and MATLAB, against the libraries that write them."""

import pickle
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from napari_speckle.images.files import read_image

FRAMES = np.random.default_rng(0).integers(-100, 100, (5, 12, 16))
SCIPY = Path(scipy.io.__file__).parent
FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"]


def contents(path, **options):
    with read_image(path, **options) as file:
        return np.array(file.data)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("f4", {}),
        ("i2", {"scale_factor": 0.5, "add_offset": 3.0}),
        ("i2", {"valid_range": np.int16([-50, 60])}),
        ("f8", {"valid_min": 0.0, "missing_value": [7.0, 8.0]}),
        ("i1", {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_max": np.int8(-20)}),
        ("i2", {"_Unsigned": "true", "_FillValue": np.int16(-1), "scale_factor": 2.0}),
    ],
)
def test_netcdf_is_read_as_its_own_library_reads_it(tmp_path, kind, dtype, attributes):
    attributes = dict(attributes)
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=kind) as file:
        for name, side in zip("tyx", (None, 12, 16), strict=True):
            file.createDimension(name, side)
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable("light", dtype, ("t", "y", "x"), fill_value=fill)
        variable[:, :9] = FRAMES[:, :9].astype(dtype)  # the last rows are never written
        variable.setncatts(attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["light"][:].astype(float).filled(np.nan)
    assert np.isnan(expected[:, 9:]).all() and np.isfinite(expected).any()
    assert_array_equal(contents(path), expected)


@pytest.mark.parametrize("kind", FORMATS)
def test_netcdf_coordinates_give_the_axes_and_the_steps(tmp_path, kind):
    steps = {"y": (12, -2, "um"), "x": (4, 0.004, "mm"), "time": (5, 20, "ms since 2020-01-01")}
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=kind) as file:
        for name, (side, step, unit) in steps.items():
            file.createDimension(name, side)
            scale = file.createVariable(name, "f8", (name,))
            scale[:], scale.units = step * np.arange(side), unit
        file.createVariable("light", "i2", tuple(steps))[:] = np.moveaxis(FRAMES[..., :4], 0, -1)
    with read_image(path) as file:
        assert_array_equal(pickle.loads(pickle.dumps(file)).data, FRAMES[..., :4])
        assert (file.spacing, file.unit, file.frame_time) == ((0.002, 0.004), "mm", 0.02)
    path.with_stem("cut").write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ValueError, match="damaged"):
        read_image(path.with_stem("cut"))


def test_plain_hdf5_has_no_default_fill_value(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["saturated"] = frames = np.where(FRAMES > 50, 65535, 1).astype("u2")
    assert_array_equal(contents(tmp_path / "a.h5"), frames, strict=True)


@pytest.mark.parametrize(
    "marks",
    [
        {"/": ("default", "b"), "b": ("default", "data"), "b/data": ("signal", "counts")}
        | {"a/data": ("signal", "counts")},
        {"/": ("default", b"b"), "b/data/counts": ("signal", 1), "a/data/counts": ("signal", 1)},
        {"b/data": ("signal", np.array([b"counts"]))},
        {"b/data/counts": ("signal", "1"), "b/data/dark": ("signal", "2")},
        {"b/data/counts": ("signal", np.array([1]))},
    ],
)
def test_nexus_names_its_signal_in_several_ways(tmp_path, marks):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        for k, name in enumerate(["b/data/counts", "b/data/dark", "a/data/counts"]):
            file[name] = FRAMES + k
        for name, (key, value) in marks.items():
            file[name].attrs[key] = value
    assert_array_equal(contents(tmp_path / "a.nxs"), FRAMES)


def test_links_lead_to_groups_in_the_folder_and_nowhere_else(tmp_path):
    (folder := tmp_path / "run").mkdir()
    for path in tmp_path / "outside.h5", folder / "inside.h5":
        with h5py.File(path, "w") as file:
            file["entry/data"] = FRAMES
    with h5py.File(folder / "a.h5", "w") as file:
        file["scan"] = h5py.ExternalLink("inside.h5", "/entry")
        file["again"] = h5py.ExternalLink("a.h5", "/")
        file["alias"] = h5py.SoftLink("/scan")
    for name in None, "alias/data":
        assert_array_equal(contents(folder / "a.h5", dataset=name), FRAMES)
    with h5py.File(folder / "b.h5", "w") as file:
        file["scan"] = h5py.ExternalLink("../outside.h5", "/entry")
        file["alias"] = h5py.SoftLink("/scan/data")
    for name in None, "alias", "scan/data":
        with pytest.raises(ValueError, match=r"not in its folder|holds no array"):
            read_image(folder / "b.h5", dataset=name)


@pytest.mark.parametrize("axis", [2, 3])
def test_matlab_keeps_real_and_imaginary_parts_on_an_axis_of_two(tmp_path, axis):
    field = FRAMES + 1j * FRAMES[::-1, ::-1]
    saved = np.moveaxis(field, 0, -1)
    scipy.io.savemat(tmp_path / "movie.mat", {"iq": np.stack([saved.real, saved.imag], axis)})
    scipy.io.savemat(tmp_path / "frame.mat", {"iq": np.dstack([field[0].real, field[0].imag])})
    for name, expected in ("movie.mat", field), ("frame.mat", field[0]):
        assert "real_imaginary" in {note.kind for note in read_image(tmp_path / name).notes}
        assert_array_equal(contents(tmp_path / name, pairs=True), expected)


@pytest.mark.filterwarnings("ignore")
def test_scipys_own_files_are_read_as_it_reads_them():
    compared = 0
    for path in sorted((SCIPY / "matlab/tests/data").glob("*.mat")):
        try:
            variables = scipy.io.loadmat(path)
        except Exception:  # it is damaged on purpose, or is HDF5
            continue
        for name, value in variables.items():
            value = value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)
            if value.dtype.kind in "biufc" and sum(side > 1 for side in value.shape) > 1:
                value = np.moveaxis(value, -1, 0) if value.ndim == 3 else value
                assert_array_equal(contents(path, dataset=name), value, path.name)
                compared += 1
    for path in (SCIPY / "tests/data").glob("*.nc"):
        with scipy.io.netcdf_file(path, mmap=False, maskandscale=True) as file:
            for name, variable in file.variables.items():
                if len(variable.shape) > 1:
                    expected = np.ma.filled(np.squeeze(variable[:]).astype(float), np.nan)
                    expected[expected > 1e36] = np.nan  # the default fill value, which SciPy keeps
                    assert_allclose(contents(path, dataset=name), expected, err_msg=name)
                    compared += 1
    assert compared >= 25
