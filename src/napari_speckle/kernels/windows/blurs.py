"""Separable filters in single precision."""

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import jit

Array = NDArray[np.float32]


@jit
def filter_separably(image: Array, down: Array, across: Array, outside: float, out: Array) -> None:
    """Correlate with an odd number of weights along each axis.

    Beyond its edges the image is mirrored, and multiplied by `outside`, which is 1 or 0.
    """
    (rows, columns), above, left = image.shape, len(down) // 2, len(across) // 2
    padded, beyond = np.empty(columns + 2 * left, np.float32), np.float32(outside)
    line = padded[left : left + columns]
    for i in range(rows):
        line[:] = 0
        for k in range(len(down)):
            at = i + k - above
            weight = down[k] if 0 <= at < rows else down[k] * beyond
            source = image[_mirrored(at, rows)]
            for j in range(columns):
                line[j] += weight * source[j]
        for j in range(left):
            padded[j] = beyond * line[_mirrored(j - left, columns)]
            padded[left + columns + j] = beyond * line[_mirrored(columns + j, columns)]
        target = out[i]
        target[:] = 0
        for k in range(len(across)):
            weight, source = across[k], padded[k : k + columns]
            for j in range(columns):
                target[j] += weight * source[j]


@jit
def _mirrored(index: int, size: int) -> int:
    index %= 2 * size
    return min(index, 2 * size - 1 - index)
