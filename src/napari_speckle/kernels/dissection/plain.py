"""The twins of `steps`, for where its LLVM cannot compile or Numba is disabled."""

import numpy as np

from ..machine.compiling import inner, inner_or, jit
from ..machine.llvm import WIDTH
from ..machine.tiles import HEIGHT


def _subtract_multiple_whole(
    target: np.ndarray, to: int, source: np.ndarray, start: int, count: int, scale: float
) -> None:
    target[to : to + count] -= scale * source[start : start + count]


@inner_or(_subtract_multiple_whole)
def _subtract_multiple(
    target: np.ndarray, to: int, source: np.ndarray, start: int, count: int, scale: float
) -> None:
    sums, terms = target[to : to + count], source[start : start + count]
    for lane in range(len(sums)):
        sums[lane] -= scale * terms[lane]


@inner
def _eliminate(x: np.ndarray, tile: int, c: int, others: range, L: np.ndarray, row: int) -> None:
    """From column c of a tile, subtract each other column k times ``L[row + k * HEIGHT]``."""
    for k in others:
        _subtract_multiple(x, tile + c * HEIGHT, x, tile + k * HEIGHT, HEIGHT, L[row + k * HEIGHT])


@inner
def _divide(x: np.ndarray, start: int, count: int, divisor: float) -> None:
    for index in range(start, start + count):
        x[index] /= divisor


@jit
def begin() -> int:
    """See `steps.begin`."""
    return 0


@jit
def end(mode: int) -> None:
    """See `steps.end`."""


@jit
def subtract(
    target: np.ndarray,
    tile: int,
    left: np.ndarray,
    a: int,
    right: np.ndarray,
    b: int,
    count: int,
    ahead: int,
) -> None:
    """See `steps.subtract`."""
    for k in range(0, count * HEIGHT, HEIGHT):
        for c in range(WIDTH):
            _subtract_multiple(target, tile + c * HEIGHT, left, a + k, HEIGHT, right[b + k + c])


@jit
def subtract_rows(
    x: np.ndarray, tile: int, rows: int, L: np.ndarray, b: int, steps: tuple, count: int, ahead: int
) -> None:
    """See `steps.subtract_rows`."""
    for k in range(count):
        for c in range(WIDTH):
            scale = L[b + k * steps[0] + c * steps[1]]
            _subtract_multiple(x, (tile + c) * WIDTH, x, (rows + k) * WIDTH, WIDTH, scale)


@jit
def divide_rows(x: np.ndarray, tile: int, L: np.ndarray, diagonal: int, transposed: bool) -> None:
    """See `steps.divide_rows`."""
    for step in range(WIDTH):
        c = WIDTH - 1 - step if transposed else step
        for k in range(c + 1, WIDTH) if transposed else range(c):
            scale = L[diagonal + min(c, k) * HEIGHT + max(c, k)]
            _subtract_multiple(x, (tile + c) * WIDTH, x, (tile + k) * WIDTH, WIDTH, scale)
        _divide(x, (tile + c) * WIDTH, WIDTH, L[diagonal + c * HEIGHT + c])


@jit
def factor(L: np.ndarray, tile: int, diagonal: int) -> int:
    """See `steps.factor`."""
    for c in range(WIDTH):
        _eliminate(L, tile, c, range(c), L, diagonal + c)
        pivot = L[diagonal + c * HEIGHT + c]
        if not 0 < pivot < np.inf:
            return c
        _divide(L, tile + c * HEIGHT, HEIGHT, np.sqrt(pivot))
    return -1


@jit
def divide_by_transpose(target: np.ndarray, tile: int, L: np.ndarray, diagonal: int) -> None:
    """See `steps.divide_by_transpose`."""
    for c in range(WIDTH):
        _eliminate(target, tile, c, range(c), L, diagonal + c)
        _divide(target, tile + c * HEIGHT, HEIGHT, L[diagonal + c * HEIGHT + c])


@jit
def divide_by_triangle(room: np.ndarray, tile: int, diagonal: int) -> None:
    """See `steps.divide_by_triangle`."""
    for c in range(WIDTH - 1, -1, -1):
        _eliminate(room, tile, c, range(c + 1, WIDTH), room, diagonal + c)
        _divide(room, tile + c * HEIGHT, HEIGHT, room[diagonal + c * HEIGHT + c])


@jit
def mirror(target: np.ndarray, to: int, source: np.ndarray, start: int, rows: int) -> None:
    """See `steps.mirror`."""
    for row in range(rows):
        for c in range(WIDTH):
            target[to + row * HEIGHT + c] = source[start + c * HEIGHT + row]


@jit
def add_lanes(
    target: np.ndarray,
    to: int,
    source: np.ndarray,
    start: int,
    lane: int,
    length: int,
    links: np.ndarray,
    scatter: bool,
) -> None:
    """See `steps.add_lanes`."""
    for k in range(len(links)):
        link = np.int64(links[k])
        column, term = (link, k) if scatter else (k, link)
        _subtract_multiple(
            target, to + column * HEIGHT + lane, source, start + term * HEIGHT, length, -1.0
        )
