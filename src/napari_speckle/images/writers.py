"""Writing images, each with a record of how it was made: frames one at a time, and figures."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from ..export import replacing
from ..results import Provenance
from .frames import Array
from .tiff.writer import Geometry, write_tiff

__all__ = ["check_format", "drafted", "record_of", "write_figure", "write_frames"]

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
    provenance: Provenance | None = None,
) -> None:
    """Write the 2-D frames of an array of this shape, atomically. A PNG takes one frame.

    Every format keeps the `provenance` and the units, as JSON. Only a TIFF keeps the `geometry` in
    a form that other programs read.
    """
    with drafted(path, frames, shape, dtype, geometry, provenance):
        pass


@contextmanager
def drafted(
    path: Path,
    frames: Iterable[Array],
    shape: tuple[int, ...],
    dtype: np.dtype,
    geometry: Geometry | None = None,
    provenance: Provenance | None = None,
) -> Iterator[None]:
    """As `write_frames`, but the file appears only as the block ends, so several can at once."""
    kind, geometry = check_format(path, dtype), geometry or Geometry()
    record = record_of(provenance or Provenance(), geometry)
    with replacing(path) as draft:
        with draft.open("wb") as file:
            if kind == "NPY":
                header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                npy_format.write_array_header_1_0(file, header)
                file.writelines(frame.tobytes() for frame in frames)
                file.write(
                    f"\n{record}\n".encode()
                )  # its header has no room, and NumPy stops short
            elif kind == "TIFF":
                write_tiff(file, frames, shape, dtype, geometry, record)
            else:
                (frame,), texts = frames, PngInfo()
                texts.add_text("Description", record)
                Image.fromarray(frame).save(file, "PNG", pnginfo=texts)
        yield


def write_figure(path: Path, figure: Any, record: Mapping[str, Any], dpi: int) -> None:
    """Save a Matplotlib figure atomically, as PNG, SVG or PDF, with a record of its run as JSON."""
    kind = path.suffix[1:].lower()
    metadata = {"Subject" if kind == "pdf" else "Description": json.dumps(record)}
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=dpi, metadata=metadata)


def record_of(provenance: Provenance, geometry: Geometry) -> str:
    """What an image says of how it was made, as one line of JSON in ASCII."""
    units = {
        "pixel_size": geometry.pixel and geometry.pixel[:2],
        "unit": geometry.pixel.unit if geometry.pixel else "pixels",
        "frame_time": geometry.frame_time,
        "slice_spacing": geometry.slice_spacing,
    }
    return json.dumps(vars(provenance) | {name: value for name, value in units.items() if value})
