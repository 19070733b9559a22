"""Triangular solves with the fronts, with vectors across up to `WIDTH` right-hand sides."""

from typing import Any

import numpy as np

from ..machine.compiling import inner, jit
from ..machine.llvm import WIDTH
from ..machine.tiles import BLOCK, HEIGHT
from . import steps
from .layout import Structure, clear, trapezium

_AHEAD = 4 * BLOCK  # doubles of L, which is read once and in order
# NumPy scalars, because Numba would compile `_move` again for each literal argument.
_TOP, _IN, _BACK = np.int64(0), np.False_, np.True_


@inner
def _move(x: np.ndarray, sites: np.ndarray, work: np.ndarray, row: int, back: bool) -> None:
    """Copy some sites' rows of x to `work`, from a row on; or back again."""
    for index in range(len(sites)):
        site, start = np.uint32(sites[index]), np.uint64((row + index) * WIDTH)
        for lane in range(np.uint64(x.shape[1])):
            if back:
                x[site, lane] = work[start + lane]
            else:
                work[start + lane] = x[site, lane]


@inner
def _forward(front: Any, L: np.ndarray, work: np.ndarray) -> None:
    columns, boundary = front["columns"], front["pivot_strips"] * HEIGHT
    for row in range(0, boundary + front["boundary"], WIDTH):
        if columns <= row < boundary:
            continue
        strip, lane = front["factor"] + trapezium(row // HEIGHT, columns), row % HEIGHT
        count = min(row, front["pivots"])
        ahead = strip + max(HEIGHT * count, _AHEAD) + lane * count
        steps.subtract_rows(work, row, 0, L, strip + lane, (HEIGHT, 1), count, ahead)
        if row < columns:
            steps.divide_rows(work, row, L, strip + row * HEIGHT + lane, False)


@inner
def _backward(front: Any, L: np.ndarray, work: np.ndarray) -> None:
    columns, boundary = front["columns"], front["pivot_strips"] * HEIGHT
    for strip in range(front["strips"] - 1, -1, -1):
        start, first = front["factor"] + trapezium(strip, columns), strip * HEIGHT
        stop = min(first + HEIGHT, columns if first < boundary else boundary + front["boundary"])
        for c in range(min(columns, stop) - WIDTH, -1, -WIDTH):
            tile, row = start + c * HEIGHT, max(first, c + WIDTH)
            factors = tile + row - first
            steps.subtract_rows(work, c, row, L, factors, (1, HEIGHT), stop - row, tile - _AHEAD)
            if c >= first:
                steps.divide_rows(work, c, L, tile + c - first, True)


@jit(_nrt=False)
def substitute(
    structure: Structure, L: np.ndarray, x: np.ndarray, work: np.ndarray, transposed: bool
) -> None:
    """Apply L⁻¹, or L⁻ᵀ, in place. `work` holds a vector for each row of the largest front."""
    fronts, order, sites, _, _, _ = structure
    mode = steps.begin()
    for index in range(len(fronts)):
        front = fronts[len(fronts) - 1 - index if transposed else index]
        pivots = order[front["first_pivot"] : front["first_pivot"] + front["pivots"]]
        boundary = sites[front["first_link"] : front["first_link"] + front["boundary"]]
        clear(work, 0, front["strips"] * HEIGHT * WIDTH)
        below = front["pivot_strips"] * HEIGHT
        _move(x, pivots, work, _TOP, _IN)
        _move(x, boundary, work, below, _IN)
        if transposed:
            _backward(front, L, work)
        else:
            _forward(front, L, work)
            _move(x, boundary, work, below, _BACK)
        _move(x, pivots, work, _TOP, _BACK)
    steps.end(mode)
