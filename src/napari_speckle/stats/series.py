"""Reading a time series of frames piece by piece, so that a lazy one is never loaded whole."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import progress
from ..images import Array, as_mask, as_values
from .lines import batches

PIECE = 2**24  # values read at a time: 128 MB as float64


class Series:
    """A checked (time, rows, columns) array, read as float64 with NaN at missing pixels."""

    def __init__(self, stack: Any, mask: Any = None) -> None:
        self.data = stack if hasattr(stack, "shape") else as_values(stack, "stack")
        shape = tuple(self.data.shape)
        if len(shape) < 3 or any(side != 1 for side in shape[3:]):
            raise ValueError(
                f"The stack must have shape (time, rows, columns), but has shape {shape}."
            )
        self.frames, self.rows, self.columns = shape[:3]
        if self.frames < 2 or 0 in shape:
            raise ValueError(f"The stack needs at least 2 frames of pixels, but has shape {shape}.")
        self.mask = None if mask is None else as_mask(mask, shape[1:3])

    def pieces(self, start: int, stop: int, message: str) -> Iterator[Array]:
        """Yield the frames from `start` to `stop`, a few at a time."""
        step = max(1, PIECE // (self.rows * self.columns))
        for first in range(start, stop, step):
            progress.report(message, first / self.frames)
            yield self._read(slice(first, min(first + step, stop)), slice(None))

    def histories(self, message: str) -> Iterator[Array]:
        """Yield blocks of shape (pixels, time) that cover every pixel the mask keeps."""
        for rows in self._rows(self.frames):
            lines = self._read(slice(None), rows).reshape(self.frames, -1).T
            yield from batches(lines, message, rows.start / self.rows, rows.stop / self.rows)

    def bands(self, message: str, step: int) -> Iterator[Array]:
        """Yield bands of rows of every `step`th frame, that cover every pixel the mask keeps."""
        for rows in self._rows(-(-self.frames // step)):
            progress.report(message, rows.start / self.rows)
            yield self._read(slice(None, None, step), rows)

    def _rows(self, frames: int) -> Iterator[slice]:
        step = max(1, PIECE // (frames * self.columns))
        for first in range(0, self.rows, step):
            rows = slice(first, min(first + step, self.rows))
            if self.mask is None or self.mask[rows].any():
                yield rows

    def _read(self, frames: slice, rows: slice) -> Array:
        values = as_values(self.data[frames, rows], "stack")
        values = values.reshape(values.shape[:3])
        if self.mask is not None:
            values = np.where(self.mask[rows], values, np.nan)
        if np.isinf(values).any():
            raise ValueError("The stack has infinite values. Mask them or set them to NaN.")
        return values
