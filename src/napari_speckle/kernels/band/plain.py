"""The band kernels with no LLVM of our own, for where that cannot compile or Numba is disabled.

Each takes the arguments of the kernel that it stands in for, and the equations are those of
`unblocked`. Thread 0 does all the work. A band is ``array[j, k] = A[j + k, j]``.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..machine.compiling import inner, inner_or, jit
from .wavefront import FAILURE


def _subtract_outer_whole(band: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    shifted = sliding_window_view(np.concatenate([x, np.zeros_like(x)]), len(x))[:-1]
    band[: len(x), : len(x)] -= y[:, None] * shifted


@inner_or(_subtract_outer_whole)
def _subtract_outer(band: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Subtract the lower triangle of xyᵀ from the start of a band."""
    for k in range(len(x)):
        column, rest, scale = band[k], x[k:], y[k]
        for i in range(len(rest)):
            column[i] -= scale * rest[i]


def _times_whole(band: np.ndarray, x: np.ndarray) -> np.ndarray:
    from scipy.linalg.blas import dsbmv  # slow to import, and needed nowhere else

    return dsbmv(len(x) - 1, 1.0, band[: len(x)].T, x, lower=1) if len(x) else np.zeros(0)


@inner_or(_times_whole)
def _times(band: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Multiply the start of a symmetric band by x."""
    product = np.zeros(len(x))
    for k in range(len(x)):
        column, rest, below, scale = band[k, 1:], x[k + 1 :], product[k + 1 :], x[k]
        total = band[k, 0] * scale
        for i in range(len(rest)):
            total += column[i] * rest[i]
            below[i] += column[i] * scale
        product[k] += total
    return product


def _substitute_whole(L: np.ndarray, x: np.ndarray, transposed: bool) -> None:
    from scipy.linalg.blas import dtbsv

    x[:] = dtbsv(L.shape[1] - 1, L.T, x, lower=1, trans=int(transposed))


@inner_or(_substitute_whole)
def _substitute(L: np.ndarray, x: np.ndarray, transposed: bool) -> None:
    """Apply L⁻¹, or L⁻ᵀ, in place."""
    for step in range(len(L)):
        j = len(L) - 1 - step if transposed else step
        column, below, value = L[j, 1:], x[j + 1 : j + L.shape[1]], x[j]
        for i in range(len(below) if transposed else 0):
            value -= column[i] * below[i]
        x[j] = value = value / L[j, 0]
        for i in range(0 if transposed else len(below)):
            below[i] -= column[i] * value


def _copy_whole(source: np.ndarray, target: np.ndarray) -> None:
    target[:] = source


@inner_or(_copy_whole)
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a vector. Numba takes seconds to compile an assignment to a slice."""
    for k in range(len(source)):
        target[k] = source[k]


@inner
def _column(band: np.ndarray, j: int) -> np.ndarray:
    """Return column j, from the diagonal down."""
    return band[j, : len(band) - j]


@jit
def factor(a: np.ndarray, out: np.ndarray, ring: Any, counters: np.ndarray, thread: int) -> None:
    """Factor `a` into `out`, which may be `a`."""
    if thread > 0:
        return
    _copy(a.ravel(), out.ravel())
    for j in range(len(out)):
        x = _column(out, j)
        if not 0 < x[0] < np.inf:
            counters[FAILURE] = j + 1
            return
        _copy(x / np.sqrt(x[0]), x)
        _subtract_outer(out[j + 1 :], x[1:], x[1:])


@jit
def tangent(
    L: np.ndarray, a: np.ndarray, out: np.ndarray, rings: Any, counters: Any, thread: int
) -> None:
    """Solve DLᵀ + LDᵀ = A for D, into `out`, which may be `a`."""
    if thread > 0:
        return
    _copy(a.ravel(), out.ravel())
    for j in range(len(out)):
        x, d = _column(L, j).copy(), _column(out, j)
        pivot = d[0] / (2 * x[0])
        _copy((d - x * pivot) / x[0], d)
        _subtract_outer(out[j + 1 :], x[1:], d[1:])
        _subtract_outer(out[j + 1 :], d[1:], x[1:])


@jit
def solve_symmetric(
    L: np.ndarray,
    rhs: np.ndarray,
    out: np.ndarray,
    invert: bool,
    workspace: Any,
    counters: Any,
    thread: int,
) -> None:
    """Solve band(ZL) = rhs, or diag(1 / L) if `invert`, into `out`, which may be either input."""
    if thread > 0:
        return
    for j in range(len(L) - 1, -1, -1):
        x, z = _column(L, j).copy(), _column(out, j)
        given = np.zeros(len(x)) if invert else _column(rhs, j).copy()
        _copy((given[1:] - _times(out[j + 1 :], x[1:])) / x[0], z[1:])
        z[0] = ((1 / x[0] if invert else given[0]) - (z[1:] * x[1:]).sum()) / x[0]


@jit
def multiply(
    Z: np.ndarray, T: np.ndarray, out: np.ndarray, workspace: Any, counters: Any, thread: int
) -> None:
    """Set ``out = band(ZT)``."""
    if thread > 0:
        return
    for j in range(len(Z)):
        _copy(_times(Z[j:], _column(T, j)), _column(out, j))


@jit
def substitute(L: np.ndarray, b: np.ndarray, forward: bool, backward: bool) -> None:
    """Apply L⁻¹ if `forward`, then L⁻ᵀ if `backward`, to one right-hand side, in place."""
    for stage in range(0 if forward else 1, 2 if backward else 1):
        _substitute(L, b, stage == 1)


@jit
def solve(
    L: np.ndarray,
    b: np.ndarray,
    steps: tuple[int, int],
    forward: bool,
    backward: bool,
    workspace: Any,
    counters: Any,
    thread: int,
) -> None:
    """Do the same to several. Row i of number r is ``b[i * steps[0] + r * steps[1]]``."""
    if thread > 0:
        return
    for r in range(len(b) // len(L)):
        side = b[r * steps[1] :: steps[0]][: len(L)]
        x = side.copy()
        substitute(L, x, forward, backward)
        _copy(x, side)


@jit
def unchanged(array: np.ndarray) -> np.ndarray:
    """Return the array."""
    return array
