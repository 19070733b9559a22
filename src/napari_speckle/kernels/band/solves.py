"""Solving and sampling with a band Cholesky factor."""

import numpy as np
from numpy.typing import ArrayLike

from ..checks import not_finite, right_sides
from . import blocked_solves, unblocked
from .arguments import factor_diagonal, input_band, require_finite
from .wavefront import run, threads_for


def _solve(
    L: ArrayLike, B: ArrayLike, name: str, *, forward: bool, backward: bool, overwrite: bool
) -> np.ndarray:
    """Apply L⁻¹ if `forward`, then L⁻ᵀ if `backward`."""
    size = len(factor_diagonal(L))
    lower, x = input_band(L, "L"), right_sides(B, name, size)
    suitable = x.dtype == np.float64 and x.flags.forc and x.flags.behaved
    if not (overwrite and suitable) or np.may_share_memory(x, lower):
        x = np.array(x, np.float64, order="K")
    flat, count = x.ravel("K"), x.size // size
    if count == 1:
        unblocked.substitute(lower, flat, forward, backward)
    elif count > 1:
        flops = 2 * (forward + backward) * lower.size * count
        threads = threads_for(flops, -(-count // blocked_solves.FEW))
        steps = (count, 1) if x.flags.c_contiguous else (1, size)
        workspace = blocked_solves.new_workspace(*lower.shape, count, threads)
        run(blocked_solves.solve, (lower, flat, steps, forward, backward, workspace), threads)
    if not np.isfinite(flat).all():
        require_finite(L=lower)
        raise not_finite(name)
    return x


def solve_triangular_banded(
    L: ArrayLike, B: ArrayLike, *, transpose: bool = False, overwrite: bool = False
) -> np.ndarray:
    """Solve LX = B, or LᵀX = B, for a lower-triangular band matrix L.

    Parameters
    ----------
    L : array_like, shape (bandwidth + 1, n)
        In lower band storage, as from `cholesky_banded`.
    B : array_like, shape (n,) or (n, r)
        The right-hand sides. One call for all is much faster than one for each.
    transpose : bool
        Solve with Lᵀ.
    overwrite : bool
        Reuse `B`, if it is a writable, contiguous float64 array.

    Returns
    -------
    ndarray
        X, with the shape and memory order of `B`.

    Examples
    --------
    >>> solve_triangular_banded([[2, 4], [1, 0]], [2, 9])
    array([1., 2.])
    """
    backward = bool(transpose)
    return _solve(L, B, "B", forward=not backward, backward=backward, overwrite=overwrite)


def solve_factored(L: ArrayLike, B: ArrayLike, overwrite: bool) -> np.ndarray:
    """Solve LLᵀX = B, for one band in lower storage. `cho_solve_banded` is the public form."""
    return _solve(L, B, "B", forward=True, backward=True, overwrite=overwrite)


def sample_banded(L: ArrayLike, noise: ArrayLike) -> np.ndarray:
    """Turn standard normal noise into draws with mean zero and precision A = LLᵀ.

    Parameters
    ----------
    L : array_like, shape (bandwidth + 1, n)
        The result of `cholesky_banded`.
    noise : array_like, shape (n,) or (n, r)
        Independent standard normal values, one column for each draw.

    Returns
    -------
    ndarray
        L⁻ᵀ times `noise`, whose columns have covariance L⁻ᵀL⁻¹ = A⁻¹.

    Examples
    --------
    >>> sample_banded([[2, 4]], [1, -1])  # independent, with precisions 4 and 16
    array([ 0.5 , -0.25])
    """
    return _solve(L, noise, "noise", forward=False, backward=True, overwrite=False)
