"""The likelihood with one coefficient ρ and a constant mean, on spectra or on bins of them.

A *jet* is (value, ∂ρ, ∂λ, ∂ρρ, ∂ρλ, ∂λλ). `whole` is a stack of spectra with the two axes' tables,
as `search` takes them. A *table* has a column for each frequency or bin, and the rows named below.

Every first fit waits for these kernels to compile. So each is flat and allocates nothing: Numba
optimises a function again inside each of its callers.
"""

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import inner, jit

Array = NDArray[np.float64]
Jet = tuple[float, float, float, float, float, float]

EIGENVALUE, COUNT, XX, XY, YY = range(5)
LOGDET, QUADRATIC, MEAN, INFORMATION = range(4)  # the jets of a point; the last is of XᵀV⁻¹X
BIN_MANTISSA_BITS = 3  # 8 bins an octave of the distance from the nearer end of the spectrum
BINS_AN_END = 26 << BIN_MANTISSA_BITS


@jit(_nrt=False)
def add_to_bins(whole: tuple, limit: float, gap: Array, bits: np.ndarray, bins: Array) -> None:
    """Pool frequencies by the leading bits of 1 − |w|·limit, the least that a can be there.

    `bins` has a transposed table for each frame. `gap` and `bits` are one word, as both types.
    """
    spectra, vertical, horizontal = whole
    for frame in range(spectra.shape[0]):
        for i in range(spectra.shape[1]):
            for j in range(spectra.shape[2]):
                w, x = vertical[0, i] + horizontal[0, j], vertical[1, i] * horizontal[1, j]
                y, gap[0] = spectra[frame, i, j], 1.0 - abs(w) * limit
                depth = (1023 << BIN_MANTISSA_BITS) - (bits[0] >> (52 - BIN_MANTISSA_BITS))
                depth = depth if depth < BINS_AN_END else BINS_AN_END - 1
                sums = bins[frame, depth + BINS_AN_END * (w < 0)]
                sums[EIGENVALUE] += w
                sums[COUNT] += 1.0
                sums[XX] += x * x
                sums[XY] += x * y
                sums[YY] += y * y


@jit(_nrt=False)
def find_sums(
    whole: tuple, tables: Array, exact: bool, power: int, climbs: np.ndarray, d: Array, sums: Array
) -> None:
    """Find the jets of Σ count · ln v and Σ (xx, xy, yy) / v at each going climb's trial point.

    `tables` holds each frame's bins. If `exact`, it is one table instead, with counts of 1, through
    which the rows of the spectrum are passed. `d` is room for a table's row. `sums` starts at 0.
    """
    spectra, vertical, horizontal = whole
    rows, columns = spectra.shape[1], spectra.shape[2]
    for c in range(len(climbs)):
        climb, out = climbs[c], sums[c]
        rho, ratio = climb["trial_rho"], np.expm1(climb["trial_log_ratio"])
        table, row = tables[0 if exact else climb["frame"]], 0
        while climb["going"] and row < (rows if exact else 1):
            length = 0 if exact else len(d)
            while exact and row < rows and length + columns <= len(d):
                for j in range(columns):
                    x, y = vertical[1, row] * horizontal[1, j], spectra[climb["frame"], row, j]
                    at = np.uint64(length + j)
                    table[EIGENVALUE, at] = vertical[0, row] + horizontal[0, j]
                    table[XX, at], table[XY, at], table[YY, at] = x * x, x * y, y * y
                row, length = row + 1, length + columns
            row += not exact

            by_r = by_l = by_rr = by_rl = by_ll = 0.0
            xx = xy = yy = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            for j in range(length):
                w, count = table[EIGENVALUE, j], table[COUNT, j]
                a = 1.0 - rho * w
                precision = a * a if power == 2 else a
                share = 1.0 / (1.0 + ratio * precision)  # the field's share of v
                t = w / a
                slope = power * t * share  # ∂ρ ln v
                bend = slope * ((power + 1) * t - slope)  # ∂ρρ ln v
                d[j] = value = precision * share  # 1/v
                by_r += count * slope
                by_l += count * value
                by_rr += count * bend
                by_rl -= count * slope * value
                by_ll -= count * value * value
                d_r, d_l = -value * slope, -value * value
                d_rr = value * (slope * slope - bend)
                jet = value, d_r, d_l, d_rr, -2 * value * d_r, -2 * value * d_l
                xx = _added(xx, jet, table[XX, j])
                xy = _added(xy, jet, table[XY, j])
                yy = _added(yy, jet, table[YY, j])

            # With counts of 1, one logarithm serves sixteen values: they lie within 1e±13.
            for _ in range(4 * exact):
                half = length >> 1
                length -= half
                for j in range(half):
                    d[j] *= d[np.uint64(length + j)]
            logdet = 0.0
            for j in range(length):
                logdet -= table[COUNT, j] * np.log(d[j])
            logs = logdet, by_r, by_l, by_rr, by_rl, by_ll
            for k in range(6):
                out[0, k] += logs[k]
                out[1, k] += xx[k]
                out[2, k] += xy[k]
                out[3, k] += yy[k]


@inner
def _added(total: Jet, jet: Jet, weight: float) -> Jet:
    return (
        total[0] + weight * jet[0],
        total[1] + weight * jet[1],
        total[2] + weight * jet[2],
        total[3] + weight * jet[3],
        total[4] + weight * jet[4],
        total[5] + weight * jet[5],
    )


@jit(_nrt=False)
def eliminate_mean(sums: Array, reml: bool) -> None:
    """Turn each point's `find_sums` into its four jets. The mean's second derivatives are NaN."""
    for c in range(len(sums)):
        jets = sums[c]
        xx, xy, log_xx = jets[1], jets[2], logarithm(jets[1])
        mean = xy[0] / xx[0]
        by_r, by_l = (xy[1] - mean * xx[1]) / xx[0], (xy[2] - mean * xx[2]) / xx[0]
        means = mean, by_r, by_l, np.nan, np.nan, np.nan
        moved, twice = (0.0, 0.0, 0.0, by_r * by_r, by_r * by_l, by_l * by_l), 2 * xx[0]
        for k in range(6):
            quadratic = jets[3, k] - 2 * mean * xy[k] + mean * mean * xx[k] - twice * moved[k]
            jets[LOGDET, k] += reml * log_xx[k]
            jets[INFORMATION, k], jets[QUADRATIC, k], jets[MEAN, k] = xx[k], quadratic, means[k]


@inner
def logarithm(jet: Array) -> Jet:
    """The jet of a function's logarithm."""
    by_r, by_l = jet[1] / jet[0], jet[2] / jet[0]
    return (
        np.log(jet[0]),
        by_r,
        by_l,
        jet[3] / jet[0] - by_r * by_r,
        jet[4] / jet[0] - by_r * by_l,
        jet[5] / jet[0] - by_l * by_l,
    )
