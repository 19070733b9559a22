"""What every reader returns, and the rules that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arguments import MAX_PIXELS
from .frames import CHANNELS, Array, to_grey

LOSSY_NOTE = "Lossy compression such as JPEG alters the correlation between pixels, and so the fit."


@dataclass(frozen=True, eq=False, repr=False)
class ImageFile:
    """The grey values of a file. Use it in a ``with`` block, or call `close`.

    Attributes
    ----------
    data : array, shape (rows, columns) or (..., rows, columns)
        A stack is read only as it is indexed.
    notes : tuple of str
        What the user should know of how the file was read.
    """

    data: Any
    notes: tuple[str, ...] = ()
    close: Callable[[], None] = lambda: None

    def __enter__(self) -> "ImageFile":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        head = f"Image file of shape {self.data.shape}, {self.data.dtype}"
        return "\n  ".join([head, *self.notes])


@dataclass(frozen=True, eq=False)
class LazyFrames:
    """A (frames, rows, columns) array that calls ``read(index)`` for each frame asked of it."""

    read: Callable[[int], Array]
    shape: tuple[int, int, int]
    dtype: np.dtype
    ndim = 3

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        first, *rest = index if isinstance(index, tuple) else (index,)
        numbers = range(len(self))[first]
        if isinstance(numbers, int):
            return self.read(numbers)[tuple(rest)]
        frames = np.array([self.read(k) for k in numbers], None if numbers else self.dtype)
        return frames.reshape(len(numbers), *self.shape[1:])[:, *rest]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:], dtype)


def check_size(rows: int, columns: int) -> None:
    """Refuse a frame whose header promises too many pixels, or none."""
    if rows * columns > MAX_PIXELS:
        raise ValueError(
            f"Its frames are {rows} × {columns}, over the limit of {MAX_PIXELS:,} pixels. "
            "Crop or bin the image."
        )
    if min(rows, columns) < 1:
        raise ValueError(f"It is empty: its frames are {rows} × {columns}.")


def reduce_colour(colour: Array, channel: str) -> tuple[Array, tuple[str, ...]]:
    """Return one value for each RGB or RGBA pixel, in the stored dtype if it can be, and a note."""
    if all(np.array_equal(colour[..., 0], colour[..., k], equal_nan=True) for k in (1, 2)):
        return colour[..., 0], ()
    if channel in CHANNELS:
        return colour[..., CHANNELS.index(channel)], (f"In colour: the {channel} channel is used.",)
    return to_grey(colour), ("In colour: the luminance is used, unless you choose a channel.",)


def apply_palette(indices: Array, palette: Array, channel: str) -> tuple[Array, tuple[str, ...]]:
    """Look up pixels in a (colours, 3) palette. Only the colours in use decide if it is grey."""
    indices = indices.view(np.uint8) if indices.dtype == bool else indices
    used = np.zeros(max(len(palette), int(indices.max()) + 1), bool)
    used[indices] = True
    if len(used) > len(palette):
        raise ValueError("It is damaged: a pixel points past the end of its palette.")
    values, notes = reduce_colour(palette[None, used], channel)
    table = np.zeros(len(palette), values.dtype)
    table[used] = values[0]
    return table[indices], notes


def damaged(kind: str, error: object) -> ValueError:
    """The error for a file that a decoder gave up on."""
    return ValueError(f"It is a damaged or truncated {kind} file ({str(error) or repr(error)}).")
