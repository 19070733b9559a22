"""Fields that a file keeps as real and imaginary parts: on a last axis of 2, or as two bands."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..results import Note
from .contents import COMPLEX_NOTE, ImageFile
from .frames import Array, as_values
from .lazy import FIRST_WINDOW, LazyFrames

SUSPECTED = Note(
    "real_imaginary",
    "It holds pairs of values about zero, as a field's real and imaginary parts are. If so, give "
    "--values real-imaginary, or pairs=True to read_image.",
)


def suspects_pairs(file: ImageFile) -> bool:
    """Whether a corner of a file looks like a field in two parts."""
    if np.dtype(file.data.dtype).kind not in "if" or _layout(file) is None:
        return False
    parts = [as_values(part) for part in _parts(file, 0, *[slice(0, FIRST_WINDOW)] * 2)]
    return all(
        np.isfinite(part).any() and abs(np.nanmean(part)) < np.nanstd(part) / 5 for part in parts
    )


def as_field(file: ImageFile) -> ImageFile:
    """The same file with complex pixels."""
    if (shape := _layout(file)) is None:
        raise ValueError(
            "It has neither a last axis of 2 nor two bands, for real and imaginary parts."
        )

    def read(index: int, rows: slice, columns: slice) -> Array:
        real, imaginary = _parts(file, index, rows, columns)
        return real.astype(float) + 1j * imaginary

    frames = LazyFrames(read, shape if shape[0] > 1 else shape[1:], np.dtype(complex))
    banded = file.data.shape[-1] != 2
    axes = {name: at[::2] for name, at in file.axes.items() if banded and name != "channel"}
    return replace(file, data=frames, notes=(*file.notes, COMPLEX_NOTE), axes=axes)


def _layout(file: ImageFile) -> tuple[int, ...] | None:
    """The frames, rows and columns of the field."""
    shape, bands = file.data.shape, file.axes.get("channel")
    if len(shape) == 3 and shape[-1] == 2 and file.axes:  # frames and rows were read as one axis
        rows = int([*file.axes.values()][-1].max()) + 1
        return shape[0] // rows, rows, shape[1]
    if len(shape) in (3, 4) and shape[-1] == 2:
        return (1, *shape[:-1])[-3:]
    if len(shape) == 3 and bands is not None and np.array_equal(bands, np.arange(len(bands)) % 2):
        return None if len(bands) % 2 else (len(bands) // 2, *shape[1:])
    return None


def _parts(file: ImageFile, index: int, *box: slice) -> Any:
    data = file.data
    if data.shape[-1] != 2:
        return data[2 * index, *box], data[2 * index + 1, *box]
    if len(data.shape) == 4:
        return np.moveaxis(data[index, *box], -1, 0)
    layout = _layout(file)
    assert layout is not None
    own = range(index * layout[1], (index + 1) * layout[1])[box[0]]
    return np.moveaxis(data[own.start : own.stop, box[1]], -1, 0)
