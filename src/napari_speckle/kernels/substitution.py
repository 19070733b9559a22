"""Blocked triangular solves with a band factor.

A vector holds one row of a *group* of right-hand sides, and the entries of L are broadcast straight
from band storage. So L streams through memory once, in order, for a whole *batch* of groups.
"""

from typing import Any

import numpy as np

from .config import inner, jit
from .machine import LINE, WIDTH, flush_denormals, pointer, restore_mode
from .pipeline import take_ticket
from .strips import HEIGHT, Band, as_band, slot
from .vectors import load, store, subtract_product

#: The right-hand sides in a group. With few, memory sets the pace; with many, the registers do.
FEW, MANY = LINE, HEIGHT
#: A larger batch would stream L less often, but push its rows out of the second-level cache.
_LARGEST_BATCH = 96


@jit
def new_workspace(size: int, count: int, threads: int) -> np.ndarray:
    """Return room for each thread to pack one batch of the `count` right-hand sides."""
    batches = -(-count // (_LARGEST_BATCH * threads)) * threads
    lanes = FEW if count <= FEW * batches else MANY
    return np.empty((threads, -(-count // (batches * lanes)) * lanes * size + LINE))


@inner
def _rectangle(L: Band, j: int) -> int:
    """Return the end of the rows that lie in the band for all `WIDTH` columns from j on."""
    return max(min(j + L.bandwidth + 1, L.size), j + WIDTH)


@inner
def _forward(L: Band, j: int, x: Any, ahead: Any, lanes: int) -> None:
    """Solve for `WIDTH` rows from j on, and take them out of the rows below."""
    below = j + WIDTH
    ragged = below + (_rectangle(L, j) - below) // WIDTH * WIDTH
    for c in range(j, min(below, L.size)):
        column, stop = L.data + c * L.step, min(c + L.bandwidth + 1, L.size)
        solved = load(x + c * lanes, lanes) * (1 / column[c])
        store(x + c * lanes, solved)
        for i in range(c + 1, min(below, stop)):
            store(x + i * lanes, load(x + i * lanes, lanes) - solved * column[i])
        for i in range(ragged, stop):
            store(x + i * lanes, load(x + i * lanes, lanes) - solved * column[i])
    for i in range(below, ragged, WIDTH):
        factors, fetch = L.data + (i + j * L.step), (ahead + (i - below) * WIDTH, WIDTH * WIDTH)
        subtract_product(x + i * lanes, x + j * lanes, factors, (L.step, 1), WIDTH, (fetch,), lanes)


@inner
def _backward(L: Band, j: int, x: Any, ahead: Any, lanes: int) -> None:
    """Solve for `WIDTH` rows from j on with Lᵀ, given the rows below."""
    below, ragged = j + WIDTH, _rectangle(L, j)
    if ragged > below:
        factors, count = L.data + (below + j * L.step), ragged - below
        fetch = (ahead, WIDTH * (L.step + 1))
        subtract_product(
            x + j * lanes, x + below * lanes, factors, (1, L.step), count, (fetch,), lanes
        )
    for c in range(min(below, L.size) - 1, j - 1, -1):
        column, stop = L.data + c * L.step, min(c + L.bandwidth + 1, L.size)
        rest = load(x + c * lanes, lanes)
        for i in range(ragged, stop):
            rest = rest - load(x + i * lanes, lanes) * column[i]
        for i in range(min(below, stop) - 1, c, -1):
            rest = rest - load(x + i * lanes, lanes) * column[i]
        store(x + c * lanes, rest * (1 / column[c]))


@inner
def _pack(b: Any, steps: tuple, size: int, count: int, x: Any, lanes: int) -> None:
    """Copy `count` right-hand sides into groups, and fill the last group with zeros."""
    for first in range(0, count, lanes):
        for i in range(size):
            vector, row = x + (first * size + i * lanes), b + (i * steps[0] + first * steps[1])
            for lane in range(lanes):
                vector[lane] = row[lane * steps[1]] if first + lane < count else 0.0


@inner
def _unpack(b: Any, steps: tuple, size: int, count: int, x: Any, lanes: int) -> None:
    for first in range(0, count, lanes):
        for i in range(size):
            vector, row = x + (first * size + i * lanes), b + (i * steps[0] + first * steps[1])
            for lane in range(min(lanes, count - first)):
                row[lane * steps[1]] = vector[lane]


@inner
def _sweep(L: Band, x: Any, count: int, forward: bool, backward: bool, lanes: int) -> None:
    """Solve for a packed batch. This is compiled once for each constant `lanes`."""
    for j in range(0, L.size if forward else 0, WIDTH):
        for first in range(0, count, lanes):
            _forward(L, j, x + first * L.size, L.data + (j + WIDTH) * (L.step + 1), lanes)
    for j in range((L.size - 1) // WIDTH * WIDTH if backward else -1, -1, -WIDTH):
        for first in range(0, count, lanes):
            _backward(L, j, x + first * L.size, L.data + (j - WIDTH) * (L.step + 1), lanes)


@jit(_nrt=False)
def solve(
    L: np.ndarray,
    b: np.ndarray,
    steps: tuple[int, int],
    forward: bool,
    backward: bool,
    workspace: np.ndarray,
    counters: np.ndarray,
    thread: int,
) -> None:
    """Do one thread's share of applying L⁻¹ if `forward`, then L⁻ᵀ if `backward`, in place.

    `b` is flat: row i of right-hand side r is ``b[i * steps[0] + r * steps[1]]``.
    """
    band, size, x = as_band(L), len(L), slot(workspace, thread)
    total, batch = len(b) // size, (workspace.shape[1] - LINE) // size
    mode = flush_denormals()
    while True:
        ticket = take_ticket(counters, -(-total // batch), False)
        if ticket < 0:
            break
        sides, count = pointer(b) + ticket * batch * steps[1], min(batch, total - ticket * batch)
        lanes = FEW if count <= FEW else MANY
        _pack(sides, steps, size, count, x, lanes)
        if lanes == FEW:
            _sweep(band, x, count, forward, backward, FEW)
        else:
            _sweep(band, x, count, forward, backward, MANY)
        _unpack(sides, steps, size, count, x, lanes)
    restore_mode(mode)
