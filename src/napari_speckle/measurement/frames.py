"""A movie or a volume as the frames that are measured, read a few at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..images import Array, as_mask, bin_image
from ..images.stacks import Stack
from ..progress import report

PIECE = 2**20  # pixels read at a time
FEWEST_FRAMES = 4  # in a sample, however large they are


@dataclass(frozen=True, eq=False)
class Frames:
    """Masked and binned frames, with NaN where pixels are missing. Build one with `Frames.of`.

    `even` takes whatever varies smoothly out of a piece of them, given its frames' numbers.
    """

    stack: Stack
    mask: Stack | None
    binning: int
    even: Callable[[Array, Array], Array] | None = None

    @classmethod
    def of(cls, data: Any, mask: Any, binning: int, axes: str) -> "Frames":
        """Check a stack, and a mask for all its frames or for each."""
        stack = Stack.of(data)
        if len(stack.leading) != 1:
            raise ValueError(
                f'With axes="{axes}" the data must have three axes longer than 1, but have shape '
                f"{tuple(stack.data.shape)}."
            )
        masks = None if mask is None else Stack.of(mask, name="mask")
        if masks and (masks.shape != stack.shape or masks.counts not in ((), stack.counts)):
            raise ValueError(
                f"The mask has shape {(*masks.counts, *masks.shape)}, but the stack has shape "
                f"{(len(stack), *stack.shape)}."
            )
        return cls(stack, masks, binning)

    def __len__(self) -> int:
        return len(self.stack)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of a frame, after binning."""
        rows, columns = (-(-side // self.binning) for side in self.stack.shape)
        return rows, columns

    def source(self, run: range) -> Array:
        """Some frames with their mask, before binning."""
        values = self.stack.read(run)
        if self.mask is not None:
            kept = self.mask.read(run if self.mask.leading else range(1))
            values = np.where(as_mask(kept, kept.shape), values, np.nan)
        if np.isinf(values).any():
            raise ValueError("The stack has infinite values. Mask them or set them to NaN.")
        return values

    def read(self, run: range) -> Array:
        """Some frames. They may be the user's own array, so callers must not write to them."""
        values = self.source(run)
        if self.binning > 1:
            values = np.array([bin_image(frame, self.binning) for frame in values])
        return self.even(values, np.array(run)) if self.even else values

    def frame(self, index: int) -> Array:
        """One frame."""
        return self.read(range(index, index + 1))[0]

    def pieces(self, message: str) -> Iterator[tuple[Array, Array]]:
        """Every frame in order: pieces, each with its frames' numbers."""
        for run in self.stack.runs(max(1, PIECE // (self.stack.shape[0] * self.stack.shape[1]))):
            report(message, run.start / len(self))
            yield self.read(run), np.array(run)

    def spread(self, pixels: int, most: int, margin: int = 0) -> list[int]:
        """Evenly spaced frames, short of the last `margin`, that hold about so many pixels."""
        count = np.clip(pixels // (self.shape[0] * self.shape[1]), FEWEST_FRAMES, most)
        return np.unique(np.linspace(0, len(self) - 1 - margin, count).round().astype(int)).tolist()


def centred(piece: Array) -> Array:
    """Frames less their own means, and zero where they are missing."""
    missing = np.isnan(piece)
    if not missing.any():
        return piece - piece.mean(axis=(1, 2), keepdims=True)
    values = np.where(missing, 0.0, piece)
    counts = np.maximum(np.sum(~missing, axis=(1, 2), keepdims=True), 1)
    return np.where(missing, 0.0, values - values.sum(axis=(1, 2), keepdims=True) / counts)
