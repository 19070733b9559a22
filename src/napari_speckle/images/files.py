"""Opening an image file of any supported format, known by its content and not its name."""

from os import PathLike
from pathlib import Path

from .arguments import check_choice
from .contents import ImageFile
from .frames import CHANNELS
from .npy import read_npy
from .pictures import read_picture
from .text.reader import read_text
from .tiff.reader import read_tiff

__all__ = ["ImageFile", "read_image"]

FORMATS = "TIFF, PNG, BMP, JPEG, NPY or a text grid"
SIGNATURES = {
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "PNG": (b"\x89PNG",),
    "JPEG": (b"\xff\xd8\xff",),
    "NPY": (b"\x93NUMPY",),
}
UNSUPPORTED = {
    "a zip archive (NPZ, XLSX or the like)": (b"PK\x03\x04",),
    "an Excel or Word file": (b"\xd0\xcf\x11\xe0",),
    "a gzip archive": (b"\x1f\x8b",),
    "a GIF": (b"GIF87a", b"GIF89a"),
    "an HDF5 file": (b"\x89HDF",),
    "a PDF": (b"%PDF",),
    "a pickle, which could run code": tuple(bytes([0x80, protocol]) for protocol in range(2, 6)),
}


def read_image(
    path: str | PathLike[str], *, channel: str = "luminance", decimal: str | None = None
) -> ImageFile:
    """Read a TIFF, PNG, BMP, JPEG or NPY file, or a grid of numbers in text.

    What the file says of its pixels is followed: their calibration, no-data value, axes and size.

    Parameters
    ----------
    path : path
    channel : {"luminance", "red", "green", "blue"}
        What to take of true colour. Alpha is ignored.
    decimal : {"point", "comma"}, optional
        The decimal mark of a text grid; needed only where its numbers do not show it.

    Raises
    ------
    ValueError
        If the file is damaged, too large, ambiguous or of another format.
    OSError
        If it cannot be opened.
    """
    check_choice(channel, "channel", ("luminance", *CHANNELS))
    if decimal is not None:
        check_choice(decimal, "decimal", ("point", "comma"))
    path = Path(path)
    if path.exists() and not path.is_file():
        what = "a folder. Name the files in it" if path.is_dir() else "not a regular file"
        raise ValueError(f"Cannot read {path.name or path}. It is {what}.")
    with path.open("rb") as file:
        head = file.read(32)
    try:
        match kind := _format(head):
            case "TIFF":
                return read_tiff(path, channel)
            case "NPY":
                return read_npy(path, channel)
            case "PNG" | "BMP" | "JPEG":
                return read_picture(path, kind, channel)
        if (grid := read_text(path, decimal)) is None:
            raise ValueError(f"Its format is not recognised: it must be {FORMATS}.")
    except ValueError as error:
        raise ValueError(f"Cannot read {path.name}. {error}") from error
    return grid


def _format(head: bytes) -> str | None:
    if not head:
        raise ValueError("It is empty.")
    for what, starts in UNSUPPORTED.items():
        if head.startswith(starts):
            raise ValueError(f"It is {what}. Save the image as {FORMATS}.")
    if head.startswith(b"BM") and head[15:18] == bytes(3):  # a title may start with "BM" too
        return "BMP"
    return next((kind for kind, starts in SIGNATURES.items() if head.startswith(starts)), None)
