"""Writing frames as TIFF, NPY or PNG, one at a time."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format
from PIL import Image

from ..export import replacing
from .frames import Array
from .tiff.writer import Geometry, write_tiff

__all__ = ["check_format", "drafted", "write_frames"]

SUFFIXES = {".tif": "TIFF", ".tiff": "TIFF", ".npy": "NPY", ".png": "PNG"}


def check_format(path: Path, dtype: np.dtype) -> str:
    """Return the format that a name asks for, if it can hold this dtype."""
    if (kind := SUFFIXES.get(path.suffix.lower())) is None:
        raise ValueError(f"{path.name} must end in one of {', '.join(SUFFIXES)}.")
    if kind == "PNG" and dtype not in (np.uint8, np.uint16):
        raise ValueError(
            f"PNG holds uint8 or uint16, not {dtype}. Set the dtype, or use TIFF or NPY."
        )
    return kind


def write_frames(
    path: Path,
    frames: Iterable[Array],
    shape: tuple[int, ...],
    dtype: np.dtype,
    geometry: Geometry | None = None,
) -> None:
    """Write the 2-D frames of an array of this shape, atomically. A PNG takes one frame.

    Only a TIFF keeps the `geometry`.
    """
    with drafted(path, frames, shape, dtype, geometry):
        pass


@contextmanager
def drafted(
    path: Path,
    frames: Iterable[Array],
    shape: tuple[int, ...],
    dtype: np.dtype,
    geometry: Geometry | None = None,
) -> Iterator[None]:
    """As `write_frames`, but the file appears only as the block ends, so several can at once."""
    kind = check_format(path, dtype)
    with replacing(path) as draft:
        with draft.open("wb") as file:
            if kind == "NPY":
                header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                npy_format.write_array_header_1_0(file, header)
                file.writelines(frame.tobytes() for frame in frames)
            elif kind == "TIFF":
                write_tiff(file, frames, shape, dtype, geometry or Geometry())
            else:
                (frame,) = frames
                Image.fromarray(frame).save(file, "PNG")
        yield
