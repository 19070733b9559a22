"""Sums of products of nearby pixels, in which NaN marks a missing pixel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import inner_or, jit

Array = NDArray[Any]


@jit
def observed_mean(frame: Array) -> tuple[float, int]:
    """Return the mean and the number of observed pixels. A constant frame's mean is exact."""
    values = frame.ravel()
    first = 0
    while first < values.size - 1 and np.isnan(values[first]):
        first += 1
    origin = values[first]
    total = np.float64(0)
    count = 0
    for index in range(values.size):
        seen = not np.isnan(values[index])
        total += values[index] - origin if seen else 0.0
        count += seen
    return origin + total / count, count


@inner_or(np.dot)
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for index in range(left.size):
        total += left[index] * right[index]
    return total


@jit
def lagged_products(frame: Array, down: int, across: int) -> tuple[Array, Array]:
    """Return the sums of products of deviations from the mean, and the pairs in each.

    Both have shape (2·down + 1, 2·across + 1), with lag 0 at the centre. Only the last
    ``down + 1`` rows are held, so the frame is read from memory twice whatever the lags.
    """
    rows, columns = frame.shape
    mean, count = observed_mean(frame)
    complete = count == frame.size
    depth = min(down, rows - 1) + 1
    reach = min(across, columns - 1)
    centred = np.empty((depth, columns))
    seen = np.empty((depth, columns))
    sums = np.zeros((2 * down + 1, 2 * across + 1))
    pairs = np.zeros_like(sums)
    for row in range(rows):
        new = row % depth
        source, target, flags = frame[row], centred[new], seen[new]
        for column in range(columns):
            target[column] = 0.0 if np.isnan(source[column]) else source[column] - mean
        if not complete:
            for column in range(columns):
                flags[column] = 0.0 if np.isnan(source[column]) else 1.0
        for i in range(min(depth, row + 1)):
            old = (row - i) % depth
            for j in range(-reach if i else 0, reach + 1):
                start, stop = max(j, 0), columns + min(j, 0)
                sums[down + i, across + j] += _dot(
                    target[start:stop], centred[old, start - j : stop - j]
                )
                pairs[down + i, across + j] += (
                    stop - start
                    if complete
                    else _dot(flags[start:stop], seen[old, start - j : stop - j])
                )
    for i in range(depth):
        for j in range(-reach if i else 1, reach + 1):
            sums[down - i, across - j] = sums[down + i, across + j]
            pairs[down - i, across - j] = pairs[down + i, across + j]
    return sums, pairs
