"""The pixels' shares of a stencil model's gradient, summed over cells.

With u the predicted field, A = I − Σ θₖWₖ and K = A or AᵀA, the quadratic form is uᵀKu + λ|Ku|².
Its derivatives are uᵀKᵢu and −|Ku|², and each is a sum over the pixels.
"""

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import inner, jit

Array = NDArray[np.float64]
OBSERVED, KINDS = 10, 20  # a site's kind counts the observed ones around it, plus 10 if it is one


@jit
def score_cells(
    fields: Array,
    psi: Array,
    weights: Array,
    power: int,
    reflect: bool,
    kinds: NDArray,
    cell: tuple,
) -> Array:
    """Return sums[frame, parameter, row, column] for (ψ, ln scale), each kind of site centred."""
    (frames, rows, columns), count, size = fields.shape, len(weights), psi.shape[1]
    sums = np.zeros((frames, size + 1, -(-rows // cell[0]), -(-columns // cell[1])))
    padded = np.zeros((rows + weights.shape[1] - 1, columns + weights.shape[2] - 1))
    term, innovation, whitened = (
        np.empty((rows, columns)),
        np.empty((rows, columns)),
        np.empty((rows, columns)),
    )
    table, back, counts = np.empty_like(weights[0]), np.empty_like(weights[0]), np.zeros(KINDS)
    height, width = table.shape
    for i in range(rows):
        for j in range(columns):
            counts[kinds[i, j]] += 1
    for frame in range(frames):  # in plain loops, which compile several times faster than slices
        field = fields[frame]
        for p in range(height):
            for q in range(width):
                weight = 1.0 * (p == height // 2 and q == width // 2)
                for k in range(count):
                    weight -= psi[frame, k] * weights[k, p, q]
                table[p, q] = back[height - 1 - p, width - 1 - q] = weight
        _pad(field, reflect, padded)
        _correlate(padded, table, innovation)
        left = innovation if power == 2 else field
        for k in range(count):
            _correlate(padded, weights[k], term)
            _add(term, left, power / 2, kinds, counts, cell, sums[frame, k])
        _add(innovation, left, 0.5, kinds, counts, cell, sums[frame, size])
        if size > count:
            if power == 2:  # the reversed stencil is Aᵀ, away from the edges
                _pad(innovation, reflect, padded)
                _correlate(padded, back, whitened)
            source = whitened if power == 2 else innovation
            for i in range(rows):
                for j in range(columns):
                    term[i, j] = source[i, j] * (kinds[i, j] >= OBSERVED)
            _add(term, term, 0.5, kinds, counts, cell, sums[frame, count])
            _add(term, term, psi[frame, count] / 2, kinds, counts, cell, sums[frame, size])
    return sums


@inner
def _pad(image: Array, reflect: bool, out: Array) -> None:
    """Put an image in the middle of a larger one, whose margins are zero unless they mirror it."""
    rows, columns = image.shape
    down, across = (len(out) - rows) // 2, (out.shape[1] - columns) // 2
    for i in range(-down * reflect, rows + down * reflect):
        source, line = image[min(max(i, -1 - i), 2 * rows - 1 - i)], out[i + down]
        for j in range(columns):
            line[across + j] = source[j]
        for j in range(across * reflect):
            line[across - 1 - j], line[across + columns + j] = source[j], source[columns - 1 - j]


@inner
def _correlate(padded: Array, table: Array, out: Array) -> None:
    for i in range(len(out)):
        line = out[i]
        line.fill(0.0)
        for p in range(len(table)):
            for q in range(table.shape[1]):
                if table[p, q] != 0:
                    weight, source = table[p, q], padded[i + p, q:]
                    for j in range(len(line)):
                        line[j] += weight * source[j]


@inner
def _add(
    one: Array, other: Array, factor: float, kinds: NDArray, counts: Array, cell: tuple, out: Array
) -> None:
    """Add a product's sums over cells, less each kind's mean: it differs in gaps and at edges."""
    means, usual = np.zeros(KINDS), 0.0
    for i in range(len(one)):
        for j in range(one.shape[1]):
            if kinds[i, j] == KINDS - 1:
                usual += one[i, j] * other[i, j]
            else:
                means[kinds[i, j]] += one[i, j] * other[i, j]
    means[KINDS - 1] = usual
    for kind in range(KINDS):
        means[kind] /= max(counts[kind], 1.0)
    line = np.empty(one.shape[1])
    for row in range(len(out)):
        line.fill(0.0)
        for i in range(row * cell[0], min((row + 1) * cell[0], len(one))):
            for j in range(len(line)):
                line[j] += one[i, j] * other[i, j] - means[kinds[i, j]]
        for column in range(out.shape[1]):
            total = 0.0
            for j in range(column * cell[1], min((column + 1) * cell[1], len(line))):
                total += line[j]
            out[row, column] += factor * total
