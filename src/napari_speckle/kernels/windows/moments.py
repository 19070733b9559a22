"""Means and variances over moving windows, at a cost that does not depend on the window.

A set of values is held as (count, mean, sum of squared deviations), and sets are only ever merged,
never subtracted. So a variance cannot go negative, a large offset costs no accuracy, and a hot
pixel leaves no trace outside its own windows. Each axis is cut into blocks as long as the window:
any window is then the end of one block merged with the start of the next. Reassociation
would undo the ordering that makes a merge accurate, so everything here is `STRICT`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import STRICT, jit

Array = NDArray[Any]
Moments = tuple[float, float, float]
Sensor = tuple[float, float, float]  # gain, dark level and read noise


@jit(fastmath=STRICT, inline="always")
def _merge(a: Moments, b: Moments) -> Moments:
    count = a[0] + b[0]
    share = b[0] / max(count, 1.0)
    gap = b[1] - a[1]
    return count, a[1] + gap * share, a[2] + b[2] + (gap * share) * (gap * a[0])


@jit(fastmath=STRICT, inline="always")
def _single(value: float) -> Moments:
    missing = np.isnan(value)
    return 0.0 if missing else 1.0, 0.0 if missing else value, 0.0


@jit(fastmath=STRICT, inline="always")
def _get(line: Array, index: int) -> Moments:
    at = np.uintp(index)  # unsigned, to spare the test for a negative index
    return line[0, at], line[1, at], line[2, at]


@jit(fastmath=STRICT, inline="always")
def _put(line: Array, index: int, moments: Moments) -> None:
    at = np.uintp(index)
    line[0, at], line[1, at], line[2, at] = moments


@jit(fastmath=STRICT)
def _add_row(before: Array, data: Array, row: int, after: Array) -> None:
    """Merge a row of pixels, or of their moments, into a line of moments."""
    if row < 0 or row >= data.shape[0]:
        for k in range(3):
            for column in range(before.shape[1]):
                after[k, column] = before[k, column]
    elif data.shape[1] == 1:
        values = data[row, 0]
        for column in range(values.size):
            _put(after, column, _merge(_get(before, column), _single(values[column])))
    else:
        line = data[row]
        for column in range(line.shape[1]):
            _put(after, column, _merge(_get(before, column), _get(line, column)))


@jit(fastmath=STRICT)
def accumulate(stack: Array, moments: Array) -> None:
    """Merge frames (time, rows, columns) into each pixel's `moments` (rows, 3, columns)."""
    for row in range(stack.shape[1]):
        line = moments[row]
        for time in range(stack.shape[0]):
            values = stack[time, row]
            for column in range(values.size):
                _put(line, column, _merge(_get(line, column), _single(values[column])))


@jit(fastmath=STRICT)
def _slide(line: Array, width: int, ends: Array, starts: Array, camera: Sensor, out: Array) -> None:
    """Write the contrast of every `width` neighbouring sets of a padded line."""
    for block in range(0, line.shape[1], width):
        head = tail = (0.0, 0.0, 0.0)
        for k in range(width):
            _put(starts, block + k, head)
            head = _merge(head, _get(line, block + k))
            tail = _merge(tail, _get(line, block + width - 1 - k))
            _put(ends, block + width - 1 - k, tail)
    gain, dark, read_noise = camera
    for column in range(out.size):
        count, mean, squares = _merge(_get(ends, column), _get(starts, column + width))
        light = mean - dark
        variance = (squares - (count - 1) * (gain * light + read_noise**2)) / count
        value = np.copysign(np.sqrt(abs(variance)), variance) / light
        out[column] = value if (count > 1) & (light > 0) else np.nan


@jit(fastmath=STRICT)
def window_contrast(
    data: Array, down: int, across: int, first: int, camera: Sensor, out: Array
) -> None:
    """Write std/mean over windows reaching `down` and `across` from each pixel.

    `data` is (rows, 1, columns) pixels or (rows, 3, columns) moments, and `out` receives the
    rows from `first` on. Windows are cut off at the border. Where one has fewer than two
    observed values, or no positive mean, the result is NaN. The noise of a `camera`'s gain, dark
    level and read noise is taken off, and a variance that is then negative gives a negative result.
    """
    columns = data.shape[2]
    height, width = 2 * down + 1, 2 * across + 1
    below = np.zeros((height + 1, 3, columns))
    above = np.zeros((2, 3, columns))
    line = np.zeros((3, ((columns - 1) // width + 2) * width))
    ends, starts = np.empty_like(line), np.empty_like(line)
    for block in range(0, out.shape[0], height):
        top = first + block - down
        for k in range(height - 1, -1, -1):
            _add_row(below[k + 1], data, top + k, below[k])
        above[0] = 0.0
        for k in range(min(height, out.shape[0] - block)):
            tail, head = below[k], above[k % 2]
            for column in range(columns):
                _put(line, across + column, _merge(_get(tail, column), _get(head, column)))
            _slide(line, width, ends, starts, camera, out[block + k])
            _add_row(head, data, top + height + k, above[1 - k % 2])
