"""The checks and errors that the band and the lattice factorisation share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .machine.compiling import jit


def real_array(values: ArrayLike, name: str) -> np.ndarray:
    """Return an array of real numbers, with no copy."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not of {array.dtype}.")
    return array


def right_sides(values: ArrayLike, name: str, size: int) -> np.ndarray:
    """Return one right-hand side, or columns of them, for a matrix of this size."""
    array = real_array(values, name)
    if array.ndim not in (1, 2) or len(array) != size:
        raise ValueError(f"{name} must have shape ({size},) or ({size}, r), not {array.shape}.")
    return array


def check_sparse(matrix: Any) -> None:
    """Refuse anything but a square, real `scipy.sparse` matrix."""
    if not hasattr(matrix, "tocoo"):
        raise TypeError(f"Expected a scipy.sparse matrix, not {type(matrix).__name__}.")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"The matrix must be square and not empty, but has shape {matrix.shape}.")
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"The matrix must hold real numbers, not {matrix.dtype}.")


@jit
def finite(values: np.ndarray) -> np.ndarray:
    """Return an array to compiled code, unless it holds NaN or infinity."""
    for value in values.flat:
        if not np.isfinite(value):
            raise ValueError(
                "There are NaN or infinite values in the input, or the result overflowed."
            )
    return values


def not_finite(inputs: str) -> ValueError:
    """Return the error for a result that is not finite."""
    return ValueError(
        f"The result is not finite: there are NaN or infinite values in {inputs}, "
        "or values so extreme that it overflowed."
    )


def not_positive_definite(row: int) -> np.linalg.LinAlgError:
    """Return the error for a pivot that is not positive."""
    return np.linalg.LinAlgError(
        f"The matrix is not positive definite: the pivot of row {row} is not positive."
    )
