"""Any array as numbered frames, read a block at a time."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arguments import check_choice
from .frames import COLOURS, Array, as_values, computed, to_grey

WHOLE = slice(None)


@dataclass(frozen=True, eq=False)
class Stack:
    """An array, still unread, and the meaning of its axes. Build one with `Stack.of`."""

    data: Any
    leading: tuple[int, ...]  # the axes that count frames, the fastest last
    plane: tuple[int, int]  # the axes of rows and columns
    colour: int | None  # the axis of RGB or RGBA
    channel: str

    @classmethod
    def of(cls, data: Any, channel: str = "luminance", name: str = "stack") -> "Stack":
        """Interpret an array. Axes of length 1 are ignored; a last axis of 3 or 4 is colour."""
        check_choice(channel, "channel", COLOURS)
        if isinstance(data, Stack):
            return data
        if hasattr(data, "dims") and getattr(data, "chunks", None):  # xarray over dask
            data = data.data
        if not hasattr(data, "shape") or not hasattr(data, "dtype"):
            masked = isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data))
            data = as_values([as_values(part, name) for part in data] if masked else data, name)
        if np.dtype(data.dtype).kind not in "biufc":
            raise TypeError(f"The {name} must hold numbers, not values of dtype {data.dtype}.")
        shape = tuple(data.shape)
        if not all(side > 0 for side in shape):  # NaN too, for dask's unknown sizes
            raise ValueError(f"The {name} is empty or of unknown size: its shape is {shape}.")
        axes = list(range(len(shape)))
        for axis in range(len(shape)):
            if shape[axis] == 1 and len(axes) > 2:
                axes.remove(axis)
        if len(axes) < 2:
            raise ValueError(f"The {name} must have rows and columns, but has shape {shape}.")
        colour = axes.pop() if len(axes) > 2 and shape[axes[-1]] in (3, 4) else None
        return cls(data, tuple(axes[:-2]), (axes[-2], axes[-1]), colour, channel)

    @property
    def counts(self) -> tuple[int, ...]:
        """The lengths of the axes that count frames."""
        return tuple(self.data.shape[axis] for axis in self.leading)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of a frame."""
        return self.data.shape[self.plane[0]], self.data.shape[self.plane[1]]

    def __len__(self) -> int:
        return math.prod(self.counts)

    def runs(self, length: int) -> Iterator[range]:
        """Cover the frames with ranges of at most `length`, each of which `block` can take."""
        last = self.counts[-1] if self.leading else 1
        for base in range(0, len(self), last):
            for start in range(base, base + last, length):
                yield range(start, min(start + length, base + last))

    def block(self, frames: range, rows: slice = WHOLE, columns: slice = WHOLE) -> Any:
        """Return (frames, rows, columns[, colour]) as stored: lazily if dask, or else read."""
        index: list[Any] = [0] * len(self.data.shape)
        index[self.plane[0]], index[self.plane[1]] = rows, columns
        if self.colour is not None:
            index[self.colour] = WHOLE
        if self.leading:
            position = [int(k) for k in np.unravel_index(frames.start, self.counts)]
            for axis, k in zip(self.leading, position, strict=True):
                index[axis] = k
            index[self.leading[-1]] = slice(position[-1], position[-1] + len(frames))
        block = self.data[tuple(index)]
        block = block if is_dask(block) else np.asanyarray(block)
        return block if self.leading else block[None]

    def read(self, frames: range, rows: slice = WHOLE, columns: slice = WHOLE) -> Array:
        """Return (frames, rows, columns) as grey float64, with NaN where masked."""
        block = self.block(frames, rows, columns)
        if is_dask(block):  # callers share out the work, so start no more threads
            block = computed(block, scheduler=client_of(block) or "synchronous")
        return as_values(block) if self.colour is None else to_grey(block, self.channel)

    def frame(self, index: int) -> Array:
        """Read one frame."""
        return self.read(range(index, index + 1))[0]


def is_dask(data: Any) -> bool:
    """Whether this is a dask array, without importing dask to find out."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(data, module.Array)


def client_of(data: Any) -> Any:
    """Return the distributed client that holds a persisted dask array, or None."""
    if not is_dask(data) or (module := sys.modules.get("distributed")) is None:
        return None
    return next((future.client for future in module.futures_of(data)), None)
