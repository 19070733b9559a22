"""The local step of edge-preserving smoothing, on a periodic lattice."""

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import jit

Array = NDArray[np.float32]
RELAXATION = np.float32(1.7)


@jit
def shrink_steps(
    field: Array,
    limits: Array,
    normals: Array,
    links: Array,
    steps: Array,
    debts: Array,
    out: Array,
) -> None:
    """Update ADMM's copy of a field's gradient in place, and write Dᵀ(steps − debts) to `out`.

    `normals`, `links`, `steps` and `debts` have a first axis for down and across. The gradient is
    shortened by limits[0] along the normal and by limits[1] at right angles to it, except where a
    link is 0.
    """
    rows, columns = field.shape
    beside = np.empty(columns, np.float32)
    for i in range(rows):
        here, below = field[i], field[(i + 1) % rows]
        for j in range(columns - 1):
            beside[j] = here[j + 1]
        beside[columns - 1] = here[0]
        for j in range(columns):
            down = RELAXATION * (below[j] - here[j] - steps[0, i, j]) + steps[0, i, j]
            across = RELAXATION * (beside[j] - here[j] - steps[1, i, j]) + steps[1, i, j]
            down, across = down + debts[0, i, j], across + debts[1, i, j]
            first, second = down * links[0, i, j], across * links[1, i, j]
            cosine, sine = normals[0, i, j], normals[1, i, j]
            over = min(max(cosine * first + sine * second, -limits[0, i, j]), limits[0, i, j])
            along = min(max(cosine * second - sine * first, -limits[1, i, j]), limits[1, i, j])
            first = (cosine * over - sine * along) * links[0, i, j]
            second = (sine * over + cosine * along) * links[1, i, j]
            debts[0, i, j], debts[1, i, j] = first, second
            steps[0, i, j], steps[1, i, j] = down - first, across - second
    for i in range(rows):
        above = (i - 1) % rows
        for j in range(columns):
            beside[j] = steps[1, i, j] - debts[1, i, j]
            out[i, j] = steps[0, above, j] - debts[0, above, j] - steps[0, i, j] + debts[0, i, j]
        out[i, 0] += beside[columns - 1] - beside[0]
        for j in range(1, columns):
            out[i, j] += beside[j - 1] - beside[j]
