"""Sums over square cells of pixels, of products between frames some lags apart."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import jit

Array = NDArray[Any]


@jit
def lagged_cells(
    plain: Array, filtered: Array, first: int, lags: Array, cell: tuple[int, int], sums: Array
) -> None:
    """Add the pairs of frames whose later one is `first` or after to `sums`.

    With x plain and y filtered, ``sums[0, lag, cell]`` gains Σ (x − x′)(y − y′), and
    ``sums[1, lag, cell]`` gains Σ xy + x′y′.
    """
    frames, rows, columns = plain.shape
    changes, sizes = np.empty(columns), np.empty(columns)
    for top in range(0, rows, cell[0]):
        for k in range(len(lags)):
            changes[:] = 0.0
            sizes[:] = 0.0
            for late in range(max(first, lags[k]), frames):
                for row in range(top, min(top + cell[0], rows)):
                    x, y = plain[late, row], filtered[late, row]
                    old_x, old_y = plain[late - lags[k], row], filtered[late - lags[k], row]
                    for column in range(columns):
                        changes[column] += (x[column] - old_x[column]) * (y[column] - old_y[column])
                        sizes[column] += x[column] * y[column] + old_x[column] * old_y[column]
            for column in range(columns):
                sums[0, k, top // cell[0], column // cell[1]] += changes[column]
                sums[1, k, top // cell[0], column // cell[1]] += sizes[column]
