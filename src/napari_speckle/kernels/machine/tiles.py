"""The tile that the micro-kernel holds in registers, and the triangular steps on one."""

from typing import Any

import numpy as np

from .compiling import inner
from .llvm import WIDTH, load, store

#: With three registers a column, a tile takes 24 of AVX-512's 32 registers, or 12 of AVX2's 16.
HEIGHT = 3 * WIDTH
TILE = HEIGHT * WIDTH
BLOCK = HEIGHT * HEIGHT


@inner
def factor_tile(tile: Any, diagonal: Any, count: int) -> int:
    """Factor a tile that contains its triangle. Return the column of a bad pivot, or -1."""
    for c in range(count):
        x = load(tile + c * HEIGHT, HEIGHT)
        for k in range(c):
            x = x - load(tile + k * HEIGHT, HEIGHT) * diagonal[k * HEIGHT + c]
        store(tile + c * HEIGHT, x)
        pivot = diagonal[c * HEIGHT + c]
        if not 0 < pivot < np.inf:
            return c
        store(tile + c * HEIGHT, x / np.sqrt(pivot))
    return -1


@inner
def divide_by_transpose(tile: Any, diagonal: Any) -> None:
    """Multiply a tile by the inverse transpose of a triangle on the diagonal of L."""
    for c in range(WIDTH):
        x = load(tile + c * HEIGHT, HEIGHT)
        for k in range(c):
            x = x - load(tile + k * HEIGHT, HEIGHT) * diagonal[k * HEIGHT + c]
        store(tile + c * HEIGHT, x * (1 / diagonal[c * HEIGHT + c]))


@inner
def divide_by_triangle(tile: Any, diagonal: Any) -> None:
    """Multiply a tile by the inverse of a triangle of L, which is packed transposed."""
    for c in range(WIDTH - 1, -1, -1):
        x = load(tile + c * HEIGHT, HEIGHT)
        for k in range(WIDTH - 1, c, -1):
            x = x - load(tile + k * HEIGHT, HEIGHT) * diagonal[k * HEIGHT + c]
        store(tile + c * HEIGHT, x * (1 / diagonal[c * HEIGHT + c]))
