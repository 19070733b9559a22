"""The arithmetic on a front's tiles: all of this factorisation that is written in LLVM.

A place in memory is an array and an offset into it. Each step has a twin in `plain`.
"""

import numpy as np

from ..machine import tiles
from ..machine.compiling import NO_WRAPPERS, tuned
from ..machine.llvm import (
    WIDTH,
    flush_denormals,
    load,
    load_between,
    pointer,
    restore_mode,
    store,
    subtract_product,
    transpose,
)
from ..machine.tiles import HEIGHT
from . import plain

_INNER = {"_nrt": False, **NO_WRAPPERS}


@tuned(plain.begin, **_INNER)
def begin() -> int:
    """Treat denormals as zero, and return the mode for `end`."""
    return flush_denormals()


@tuned(plain.end, **_INNER)
def end(mode: int) -> None:
    """Undo `begin`."""
    restore_mode(mode)


@tuned(plain.subtract, **_INNER)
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
    """Subtract `count` columns of one strip times those of `WIDTH` rows of another, transposed.

    A third as much of `right` is fetched from `ahead` on, for a later call.
    """
    fetch = ((pointer(right) + ahead, WIDTH * count),)
    first, second = pointer(left) + a, pointer(right) + b
    subtract_product(pointer(target) + tile, first, second, (HEIGHT, 1), count, fetch, HEIGHT)


@tuned(plain.subtract_rows, **_INNER)
def subtract_rows(
    x: np.ndarray, tile: int, rows: int, L: np.ndarray, b: int, steps: tuple, count: int, ahead: int
) -> None:
    """From `WIDTH` rows of right-hand sides, subtract multiples of `count` others.

    Row c loses ``L[b + k * steps[0] + c * steps[1]]`` times row k. L is fetched from `ahead` on.
    """
    fetch, start = ((pointer(L) + ahead, WIDTH * count),), pointer(x)
    target, source = start + tile * WIDTH, start + rows * WIDTH
    subtract_product(target, source, pointer(L) + b, steps, count, fetch, WIDTH)


@tuned(plain.divide_rows, **_INNER)
def divide_rows(x: np.ndarray, tile: int, L: np.ndarray, diagonal: int, transposed: bool) -> None:
    """Solve for `WIDTH` rows of right-hand sides with a triangle of L, or with its transpose."""
    last = (WIDTH - 1) * transposed  # the transpose is a lower triangle, seen from its end
    rows, step = pointer(x) + (tile + last) * WIDTH, -WIDTH if transposed else WIDTH
    down, across = (-HEIGHT, -1) if transposed else (1, HEIGHT)
    triangle = pointer(L) + (diagonal + last * (HEIGHT + 1))
    for c in range(WIDTH):
        row = load(rows + c * step, WIDTH)
        for k in range(c):
            row = row - load(rows + k * step, WIDTH) * triangle[c * down + k * across]
        store(rows + c * step, row * (1 / triangle[c * (down + across)]))


@tuned(plain.factor, **_INNER)
def factor(L: np.ndarray, tile: int, diagonal: int) -> int:
    """Factor a tile that contains its triangle. Return the column of a bad pivot, or -1."""
    return tiles.factor_tile(pointer(L) + tile, pointer(L) + diagonal, WIDTH)


@tuned(plain.divide_by_transpose, **_INNER)
def divide_by_transpose(target: np.ndarray, tile: int, L: np.ndarray, diagonal: int) -> None:
    """Multiply a tile by the inverse transpose of a triangle on the diagonal of L."""
    tiles.divide_by_transpose(pointer(target) + tile, pointer(L) + diagonal)


@tuned(plain.divide_by_triangle, **_INNER)
def divide_by_triangle(room: np.ndarray, tile: int, diagonal: int) -> None:
    """Multiply a tile by the inverse of a triangle of L, which is packed transposed."""
    tiles.divide_by_triangle(pointer(room) + tile, pointer(room) + diagonal)


@tuned(plain.mirror, **_INNER)
def mirror(target: np.ndarray, to: int, source: np.ndarray, start: int, rows: int) -> None:
    """Copy the first rows of a tile, a square at a time, to as many columns of another strip."""
    for row in range(0, rows, WIDTH):
        transpose(pointer(source) + (start + row), pointer(target) + (to + row * HEIGHT), HEIGHT)


@tuned(plain.add_lanes, **_INNER)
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
    """Add rows of one strip, from `start` on, to `length` lanes of the strip at `to`.

    If `scatter`, column k goes to column ``links[k]``. Otherwise it comes from there.
    """
    sums, terms = pointer(target) + to, pointer(source) + (start - lane)
    for k in range(len(links)):
        link = np.int64(links[k])
        column = sums + (link if scatter else k) * HEIGHT
        term = load_between(terms + (k if scatter else link) * HEIGHT, lane, lane + length, HEIGHT)
        store(column, load(column, HEIGHT) - term * -1.0)
