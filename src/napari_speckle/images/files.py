"""Opening an image file of any supported format, known by its content and not its name."""

import os
from dataclasses import replace
from functools import lru_cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

from ..results import Provenance
from .arguments import check_choice
from .contents import ImageFile, Unsupported
from .frames import COLOURS
from .lazy import LazyFrames
from .movies.dicom import read_dicom
from .movies.folders import read_folder
from .movies.hdf5 import has_user_block, read_hdf5
from .movies.matlab import read_matlab
from .movies.netcdf import read_classic
from .movies.video import is_video, read_video
from .npy import read_npy
from .pairs import SUSPECTED, as_field, suspects_pairs
from .pictures import read_picture
from .text.reader import read_text
from .tiff.reader import read_tiff

__all__ = ["ImageFile", "read_image"]

FORMATS = "TIFF, PNG, BMP, JPEG, NPY, video, HDF5, netCDF, MATLAB, DICOM or a text grid"
SIGNATURES = {
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "PNG": (b"\x89PNG",),
    "JPEG": (b"\xff\xd8\xff",),
    "NPY": (b"\x93NUMPY",),
    "HDF5": (b"\x89HDF",),
    "netCDF": (b"CDF\x01", b"CDF\x02"),
    "video": (b"\x1a\x45\xdf\xa3", b"YUV4MPEG2"),  # Matroska, and raw frames
    "MATLAB 7.3": (b"MATLAB 7.3 MAT-file", b"MATLAB 7.0 MAT-file"),
    "MATLAB": (b"MATLAB 5.0 MAT-file",),
}
UNSUPPORTED = {
    "a zip archive (NPZ, XLSX or the like)": (b"PK\x03\x04",),
    "an Excel or Word file": (b"\xd0\xcf\x11\xe0",),
    "a gzip archive": (b"\x1f\x8b",),
    "a GIF": (b"GIF87a", b"GIF89a"),
    "netCDF in the 64-bit data format, CDF-5": (b"CDF\x05",),
    "a PDF": (b"%PDF",),
    "a pickle, which could run code": tuple(bytes([0x80, protocol]) for protocol in range(2, 6)),
}


class Unreadable(ValueError):
    """A file that cannot be read as an image. Like an `OSError`, it has a `filename`."""

    def __init__(self, filename: Path, cause: str) -> None:
        super().__init__(filename, cause)
        self.filename, self.cause = filename, cause

    def __str__(self) -> str:
        return f"Cannot read {self.filename.name or self.filename}. {self.cause}"


def read_image(
    path: str | PathLike[str],
    *,
    channel: str = "luminance",
    decimal: str | None = None,
    dataset: str | None = None,
    pairs: bool = False,
) -> ImageFile:
    """Read an image, a stack, a video, an array, a grid of numbers in text, or a folder of frames.

    What the file says of its pixels is followed: their calibration, no-data value, axes and size.

    Parameters
    ----------
    path : path
        TIFF, PNG, BMP, JPEG, NPY, MATLAB, netCDF-3 or text; with the "movies" extra also video,
        HDF5, netCDF-4, DICOM and MATLAB 7.3. A folder must hold one series, of numbered images or
        of DICOM slices.
    channel : {"luminance", "red", "green", "blue"}
        What to take of true colour. Alpha is ignored.
    decimal : {"point", "comma"}, optional
        The decimal mark of a text grid; needed only where its numbers do not show it.
    dataset : str, optional
        The array to take from an HDF5, netCDF or MATLAB file; needed only where it holds several.
    pairs : bool
        It holds a field's real and imaginary parts, on an axis of 2 or as two bands.

    Raises
    ------
    ValueError
        If the file is damaged, too large, ambiguous or of another format.
    OSError
        If it cannot be opened.
    """
    check_choice(channel, "channel", COLOURS)
    if decimal is not None:
        check_choice(decimal, "decimal", ("point", "comma"))
    file = _open(path := Path(path), channel, decimal, dataset, pairs)
    colour = None if channel == "luminance" else channel
    options = {"channel": colour, "decimal": decimal, "dataset": dataset, "pairs": pairs or None}
    name = path.resolve().name if path.name in ("", "..") else path.name
    file = replace(file, provenance=Provenance(name).using(**options))
    if not isinstance(file.data, LazyFrames):
        return file
    identity = path.stat().st_mtime_ns, path.resolve(), channel, decimal, dataset, pairs
    return replace(file, data=replace(file.data, read_elsewhere=partial(_read_again, identity)))


def _read_again(identity: tuple[Any, ...], *where: Any) -> Any:
    return _reopened(os.getpid(), *identity).data.read(*where)


@lru_cache(4)
def _reopened(process: int, modified: int, *arguments: Any) -> ImageFile:
    """An open file cannot be pickled, so a worker opens its own, once."""
    return _open(*arguments)


def _open(
    path: Path, channel: str, decimal: str | None, dataset: str | None, pairs: bool
) -> ImageFile:
    file = _read(path, channel, decimal, dataset)
    try:
        if pairs:
            return as_field(file)
        return file.noting(SUSPECTED) if suspects_pairs(file) else file
    except ValueError as error:
        if not pairs:  # a damaged frame fails alone, when it is read
            return file
        file.close()
        raise Unreadable(path, str(error)) from error


def _read(path: Path, channel: str, decimal: str | None, dataset: str | None) -> ImageFile:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise Unreadable(path, "It is not a regular file.")
    try:
        if path.is_dir():
            return read_folder(path, partial(read_image, channel=channel, decimal=decimal), channel)
        with path.open("rb") as file:
            head = file.read(132)
        match kind := _format(head):
            case "TIFF":
                return read_tiff(path, channel)
            case "NPY":
                return read_npy(path, channel)
            case "PNG" | "BMP" | "JPEG":
                return read_picture(path, kind, channel)
            case "AVI" | "MP4" | "video":
                return read_video(path, kind, channel)
            case "HDF5" | "MATLAB 7.3":
                return read_hdf5(path, kind != "HDF5", channel, dataset)
            case "netCDF":
                return read_classic(path, channel, dataset)
            case "DICOM":
                return read_dicom(path, channel)
            case "MATLAB":
                return read_matlab(path, channel, dataset)
        if has_user_block(path):
            return read_hdf5(path, False, channel, dataset)
        if b"\0" in head and path.suffix.lower() == ".mat":  # version 4 has no signature
            return read_matlab(path, channel, dataset)
        if min(head) < ord("\t") and is_video(path):  # plain text is spared PyAV's import
            return read_video(path, "video", channel)
        if (grid := read_text(path, decimal)) is not None:
            return grid
        raise Unsupported(f"Its format is not recognised: it must be {FORMATS}.")
    except UnicodeError as error:
        raise Unreadable(path, "It is damaged text, or its format is not recognised.") from error
    except ValueError as error:
        raise Unreadable(path, str(error)) from error


def _format(head: bytes) -> str | None:
    if not head:
        raise ValueError("It is empty.")
    if head[128:] == b"DICM":  # after a preamble, which may be a TIFF's header
        return "DICOM"
    for what, starts in UNSUPPORTED.items():
        if head.startswith(starts):
            raise Unsupported(f"It is {what}. Save the image as {FORMATS}.")
    if head.startswith(b"BM") and head[15:18] == bytes(3):  # a title may start with "BM" too
        return "BMP"
    if head.startswith(b"RIFF") and head[8:12] == b"AVI ":
        return "AVI"
    if head[0] == 0 and head[4:8] == b"ftyp":  # QuickTime too
        return "MP4"
    return next((kind for kind, starts in SIGNATURES.items() if head.startswith(starts)), None)
