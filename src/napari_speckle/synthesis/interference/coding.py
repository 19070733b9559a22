"""Lossy coding in blocks, as JPEG's, which many scanners apply to what they export.

Each block's cosine transform is rounded, so the finest detail is absent from most blocks and
strong in a few. No stationary field has that, but the steps can be read from the image.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from ...images import Array
from ...images.windows import best_window

BLOCK = 8
BASIS = fft.dct(np.eye(BLOCK), axis=0, norm="ortho")
SEARCHED_SIDE, MEASURED_SIDE, FEWEST_BLOCKS = 136, 520, 36
ROUNDING = 1.5  # grey levels: whole-number pixels leave a coefficient this near its step
LEAST_EXCESS = 0.2  # of the share of absent coefficients, on the grid of blocks over off it
STEPS = np.arange(3.0, 256.0)


@dataclass(frozen=True, eq=False)
class Coding:
    """The step of each of a block's coefficients, 0 for none, and the first block's corner."""

    steps: Array = field(repr=False)
    corner: tuple[int, int] = (0, 0)

    def __call__(self, image: Array) -> Array:
        before = [-start % BLOCK for start in self.corner]
        margins = [(n, -(n + side) % BLOCK) for n, side in zip(before, image.shape, strict=True)]
        coefficients = _transformed(np.pad(image, margins, mode="edge"), BASIS)
        steps = np.maximum(self.steps, 1e-3).astype(image.dtype)[:, None, :]
        coded = _transformed(_joined(np.rint(coefficients / steps) * steps), BASIS.T)
        return _joined(coded)[before[0] :, before[1] :][: len(image), : image.shape[1]]


def find_coding(frame: Array) -> Coding | None:
    """The coding, if any, that a frame has been through. It has NaN where it is missing."""
    observed = ~np.isnan(frame)
    window = best_window(observed, SEARCHED_SIDE)
    part = frame[window]
    if min(part.shape) < 2 * BLOCK or (part % 1 > 0).any():
        return None

    def absent(corner: tuple[int, ...]) -> float:
        blocks = _blocks(part, corner)
        return float(np.mean(np.abs(blocks) < ROUNDING / 2)) if len(blocks) >= FEWEST_BLOCKS else 0

    # The grid shows along one axis wherever the other is put, so 16 corners are tried, not 64.
    row = max(range(BLOCK), key=lambda row: absent((row, 0)))
    column = max(range(BLOCK), key=lambda column: absent((row, column)))
    if absent((row, column)) - absent(((row + 4) % BLOCK, (column + 4) % BLOCK)) < LEAST_EXCESS:
        return None
    corner = (row + window[0].start) % BLOCK, (column + window[1].start) % BLOCK
    window = best_window(observed, MEASURED_SIDE)
    blocks = _blocks(frame[window], tuple((corner[k] - window[k].start) % BLOCK for k in (0, 1)))
    steps = np.apply_along_axis(_step, 0, blocks)
    steps[0, 0] = 0  # the block's mean is rounded about a level that is not known, and finely
    return Coding(steps, corner)


def _step(coefficients: Array) -> float:
    """The step that the coefficients are nearest multiples of."""
    sizes = np.abs(coefficients[np.abs(coefficients) > ROUNDING])
    # Clipping leaves small coefficients off their steps, so the large ones count for more.
    few, weights = len(sizes) < len(coefficients) / 4, np.minimum(sizes[:1000], 30) ** 2
    if len(sizes):
        agreement = np.cos(2 * np.pi * sizes[:1000] / STEPS[:, None]) @ weights / weights.sum()
        largest = 1.2 * np.average(sizes[:1000], weights=weights)  # all are near 0 × a huge step
        agreement[(largest < STEPS) | (few & (STEPS < 4 * ROUNDING))] = -1
        if agreement.max() > 0.4:
            return float(STEPS[agreement.argmax()])
    return float(STEPS[-1]) if few else 0.0


def _blocks(frame: Array, corner: tuple[int, ...]) -> Array:
    """The coefficients of each complete block."""
    part = frame[corner[0] :, corner[1] :]
    part = part[: len(part) // BLOCK * BLOCK, : part.shape[1] // BLOCK * BLOCK]
    blocks = _transformed(part, BASIS).swapaxes(1, 2).reshape(-1, BLOCK, BLOCK)
    return blocks[~np.isnan(blocks[:, 0, 0])]


def _transformed(image: Array, basis: Array) -> Array:
    """Indexed by a block's row, the vertical frequency, its column and the horizontal one."""
    basis = basis.astype(image.dtype)
    down = basis @ image.reshape(-1, BLOCK, image.shape[1])
    return (down.reshape(-1, BLOCK) @ basis.T).reshape(len(down), BLOCK, -1, BLOCK)


def _joined(blocks: Array) -> Array:
    return blocks.reshape(len(blocks) * BLOCK, -1)
