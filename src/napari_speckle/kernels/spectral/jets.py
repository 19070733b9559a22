"""The likelihood with one coefficient ρ and a constant mean, on a spectrum or on bins of it.

A *jet* is (value, ∂ρ, ∂λ, ∂ρρ, ∂ρλ, ∂λλ). `whole` is the spectrum with the two axes' tables, and
`setting` is (power, the limit of |ρ|, that of ln(1 + λ), whether by ReML, degrees of freedom).
"""

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import inner

Array = NDArray[np.float64]

EIGENVALUE, COUNT, XX, XY, YY = range(5)  # rows of a table of frequencies or bins


@inner
def fill_row(whole: tuple, row: int, table: Array, start: int) -> None:
    """Write one row of a spectrum into a table, from the column `start`."""
    spectrum, vertical, horizontal = whole
    values, eigenvalue, ones = spectrum[row], vertical[0, row], vertical[1, row]
    eigenvalues, across = horizontal[0], horizontal[1]
    w, xx = table[EIGENVALUE, start:], table[XX, start:]
    xy, yy = table[XY, start:], table[YY, start:]
    for j in range(len(values)):
        w[j] = eigenvalue + eigenvalues[j]
    for j in range(len(values)):
        x = ones * across[j]
        xx[j], xy[j], yy[j] = x * x, x * values[j], values[j] * values[j]


@inner
def jets_at(whole: tuple, bins: Array, setting: tuple, rho: float, log_ratio: float) -> Array:
    """The jets of the log-determinant, the quadratic form, the mean and XᵀV⁻¹X."""
    power, _, _, reml, _ = setting
    ratio, sums = np.expm1(log_ratio), np.zeros((4, 6))
    if bins.shape[1]:
        precisions = _accumulate(bins, bins.shape[1], power, rho, ratio, sums)
        for j in range(len(precisions)):
            sums[0, 0] -= bins[COUNT, j] * np.log(precisions[j])
    else:
        rows, columns = whole[0].shape
        together = max(1, 512 // columns)
        table = np.ones((5, together * columns))
        for first in range(0, rows, together):
            taken = min(together, rows - first)
            for k in range(taken):
                fill_row(whole, first + k, table, k * columns)
            sums[0, 0] -= _log_sum(_accumulate(table, taken * columns, power, rho, ratio, sums))

    xx, xy, yy = sums[1], sums[2], sums[3]
    jets = np.empty((4, 6))
    mean = jets[2]
    mean[0] = xy[0] / xx[0]
    for k in (1, 2):
        mean[k] = (xy[k] - mean[0] * xx[k]) / xx[0]
    log_xx = logarithm(xx)
    for k in range(6):
        jets[0, k] = sums[0, k] + reml * log_xx[k]
        jets[1, k] = yy[k] - 2 * mean[0] * xy[k] + mean[0] ** 2 * xx[k]
        jets[3, k] = xx[k]
    for k, i, j in ((3, 1, 1), (4, 1, 2), (5, 2, 2)):
        jets[1, k] -= 2 * xx[0] * mean[i] * mean[j]
        mean[k] = np.nan  # not needed, so not computed
    return jets


@inner
def _accumulate(
    table: Array, length: int, power: int, rho: float, ratio: float, sums: Array
) -> Array:
    """Add the jets of Σ count · ln v (less its value) and Σ (xx, xy, yy) / v; return the 1/v."""
    weights = np.empty((6, length))
    d, d_r, d_l = weights[0], weights[1], weights[2]
    d_rr, d_rl, d_ll = weights[3], weights[4], weights[5]
    eigenvalues, counts = table[EIGENVALUE], table[COUNT]
    by_r = by_l = by_rr = by_rl = by_ll = 0.0
    for j in range(length):
        w = eigenvalues[j]
        a = 1.0 - rho * w
        precision = a * a if power == 2 else a
        share = 1.0 / (1.0 + ratio * precision)  # the field's share of v
        t = w / a
        slope = power * t * share  # ∂ρ ln v
        bend = slope * ((power + 1) * t - slope)  # ∂ρρ ln v
        value = precision * share
        d[j], d_r[j], d_rr[j] = value, -value * slope, value * (slope * slope - bend)
        by_r += counts[j] * slope
        by_l += counts[j] * value
        by_rr += counts[j] * bend
        by_rl -= counts[j] * slope * value
        by_ll -= counts[j] * value * value
    for j in range(length):
        d_l[j], d_rl[j], d_ll[j] = -d[j] * d[j], -2 * d[j] * d_r[j], 2 * d[j] * d[j] * d[j]
    for k, total in enumerate((by_r, by_l, by_rr, by_rl, by_ll)):
        sums[0, k + 1] += total
    xx, xy, yy = table[XX], table[XY], table[YY]
    for k in range(6):
        weight = weights[k]
        first = second = third = 0.0
        for j in range(length):
            first += weight[j] * xx[j]
            second += weight[j] * xy[j]
            third += weight[j] * yy[j]
        sums[1, k] += first
        sums[2, k] += second
        sums[3, k] += third
    return d


@inner
def _log_sum(values: Array) -> float:
    """Σ ln values, with one logarithm for sixteen of them: they lie within 1e±13."""
    length = len(values)
    for _ in range(4):
        half = length // 2
        lower, upper = values[:half], values[length - half : length]
        for j in range(half):
            lower[j] *= upper[j]
        length -= half
    total = 0.0
    for j in range(length):
        total += np.log(values[j])
    return total


@inner
def logarithm(jet: Array) -> Array:
    """The jet of a function's logarithm."""
    result = np.empty(6)
    result[0] = np.log(jet[0])
    for k in range(1, 6):
        result[k] = jet[k] / jet[0]
    for k, i, j in ((3, 1, 1), (4, 1, 2), (5, 2, 2)):
        result[k] -= result[i] * result[j]
    return result
