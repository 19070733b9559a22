"""Checking and converting the arguments of the band functions.

The kernels take band storage transposed, ``array[j, k] = A[j + k, j]``, as C-ordered float64,
with their inputs read-only. That is one Numba type for each argument, so each compiles once.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..checks import real_array


def _shaped(values: ArrayLike, name: str, like: np.ndarray | None) -> np.ndarray:
    array = real_array(values, name)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(
            f"{name} must be in band storage, of shape (bandwidth + 1, n) with n ≥ 1, "
            f"not {array.shape}."
        )
    if like is not None and array.T.shape != like.shape:
        raise ValueError(
            f"{name} must have the shape of the other band, {like.T.shape}, not {array.shape}."
        )
    return array.T


def _converted(array: np.ndarray) -> np.ndarray:
    array = np.ascontiguousarray(array, np.float64)
    return array if array.flags.aligned else array.copy()


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def input_band(values: ArrayLike, name: str, like: np.ndarray | None = None) -> np.ndarray:
    """Return a band as the kernels read it, with the shape of `like` if that is given."""
    return _read_only(_converted(_shaped(values, name, like)))


def input_and_output(
    values: ArrayLike, name: str, overwrite: bool, other: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return `input_band`, and room for a result that leaves the `other` input intact.

    The two are the same memory if that is allowed, or if converting the input made a copy.
    """
    given = _shaped(values, name, other)
    array = _converted(given)
    reuse = not np.may_share_memory(array, given) or (
        overwrite
        and array.flags.writeable
        and (other is None or not np.may_share_memory(array, other))
    )
    return _read_only(array), array if reuse else np.empty(array.shape)


def factor_diagonal(values: ArrayLike) -> np.ndarray:
    """Return the diagonal of a factor in band storage, which must be one that can divide."""
    diagonal = _shaped(values, "L", None)[:, 0].astype(np.float64)
    if not np.isfinite(diagonal).all():
        raise ValueError("L holds NaN or infinite values.")
    if not diagonal.all():
        row = int(np.argmin(diagonal != 0))
        raise np.linalg.LinAlgError(f"L is singular: its diagonal is zero at row {row}.")
    return diagonal


def require_finite(**bands: np.ndarray) -> None:
    """Raise if a band holds NaN or infinity, outside its corner.

    A pass over a band costs a tenth of factoring it. But any such value spreads to the diagonal
    of a kernel's result, so this is called only after that has gone wrong.
    """
    for name, array in bands.items():
        size, diagonals = array.shape
        whole = max(size - diagonals, 0)
        parts = [array[:whole], *(array[j, : size - j] for j in range(whole, size))]
        if not all(np.isfinite([part.min(initial=0), part.max(initial=0)]).all() for part in parts):
            raise ValueError(f"{name} holds NaN or infinite values.")
