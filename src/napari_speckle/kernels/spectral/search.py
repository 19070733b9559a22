"""The global maximum of the likelihood with one coefficient ρ and a constant mean.

With eigenvalues w of W, the variance at a frequency is (1 − ρw)^(−power) + λ, so frequencies
of nearly equal w can be pooled. The search runs on about a hundred such bins; Newton steps on the
whole spectrum then make its result exact. Nothing here holds the GIL.

A point is (ρ, ln(1 + λ)); see `jets` for the other terms.
"""

import numpy as np

from ..machine.compiling import inner, jit
from .jets import COUNT, EIGENVALUE, XX, XY, YY, Array, fill_row, jets_at, logarithm

LOG_RATIO_LIMIT = 25.0
MOST_PEAKS = 3
BIN_MANTISSA_BITS = 3  # 8 bins an octave of the distance from the nearer end of the spectrum
OCTAVES = 26
# Shares of ρ's range: even in the middle, geometric towards the end.
SHARES = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.997, 0.9995, 1.0])
LOG_RATIOS = np.array([0.0, 0.3, 0.8, 1.6, 3.0, 5.0, 8.0, 12.0])


@jit
def search(
    spectra: Array,
    vertical: Array,
    horizontal: Array,
    power: int,
    limit: float,
    noise: bool,
    reml: bool,
) -> tuple[Array, Array, Array]:
    """Maximise the likelihood of each of a stack of spectra over |ρ| ≤ `limit` and λ ≥ 0.

    `vertical` and `horizontal` each have two rows: the eigenvalues along that axis, whose sums
    are the w, and the transform of a line of ones. Returns the points; for each, the jets of the
    log-determinant, of the quadratic form, of the mean and of 1 / its variance; and whether
    Newton's method converged.
    """
    points, jets = np.zeros((len(spectra), 2)), np.zeros((len(spectra), 4, 6))
    converged = np.zeros(len(spectra))
    size = spectra.shape[1] * spectra.shape[2]
    setting = (power, limit, LOG_RATIO_LIMIT if noise else 0.0, reml, float(size - reml))
    for frame in range(len(spectra)):
        whole = (spectra[frame], vertical, horizontal)
        bins = _bin(spectra[frame], vertical, horizontal, limit)
        peaks = _peaks(whole, bins, setting)
        top, best = peaks[:, 2].max(), -np.inf
        for peak in peaks:
            if peak[2] > top - 1.0 - 1e-4 * size:  # binning may have misordered close rivals
                value, done, found = _climb(whole, bins[:, :0].copy(), setting, peak, True)
                if value > best:
                    best, converged[frame] = value, done
                    points[frame, 0], points[frame, 1] = peak[0], peak[1]
                    for k in range(24):
                        jets[frame, k // 6, k % 6] = found[k // 6, k % 6]
    return points, jets, converged


@inner
def _bin(spectrum: Array, vertical: Array, horizontal: Array, limit: float) -> Array:
    """Pool frequencies by the leading bits of 1 − |w|·limit, the least that a can be there."""
    half = OCTAVES << BIN_MANTISSA_BITS
    sums = np.zeros((2 * half, 5))
    table = np.ones((5, spectrum.shape[1]))
    gaps = np.empty(spectrum.shape[1])
    bits = gaps.view(np.int64)
    for row in range(len(spectrum)):
        fill_row((spectrum, vertical, horizontal), row, table, 0)
        for j in range(len(gaps)):
            gaps[j] = 1.0 - abs(table[EIGENVALUE, j]) * limit
        for j in range(len(gaps)):
            depth = (1023 << BIN_MANTISSA_BITS) - (bits[j] >> (52 - BIN_MANTISSA_BITS))
            place = min(depth, half - 1) + (half if table[EIGENVALUE, j] < 0 else 0)
            for k in range(5):
                sums[place, k] += table[k, j]
    used = 0
    for place in range(2 * half):
        used += sums[place, COUNT] > 0
    bins, used = np.empty((5, used)), 0
    for place in range(2 * half):
        if sums[place, COUNT] > 0:
            sums[place, EIGENVALUE] /= sums[place, COUNT]
            for k in range(5):
                bins[k, used] = sums[place, k]
            used += 1
    return bins


@inner
def _peaks(whole: tuple, bins: Array, setting: tuple) -> Array:
    """The best distinct local maxima on the bins, as rows of (ρ, ln(1 + λ), log-likelihood)."""
    steps = len(SHARES)
    ridge = np.zeros((2 * steps, 3))
    for k in range(2 * steps):
        point = ridge[k]
        point[0] = setting[1] * (SHARES[k - steps] if k >= steps else -SHARES[steps - 1 - k])
        point[2] = -np.inf
        for log_ratio in LOG_RATIOS:
            if log_ratio <= setting[2]:
                value = _binned_value(bins, setting, point[0], np.expm1(log_ratio))
                if value > point[2]:
                    point[1], point[2] = log_ratio, value
        point[2] = _climb(whole, bins, setting, point, False)[0]

    peaks, found = np.full((MOST_PEAKS, 3), -np.inf), 0
    heights = ridge[:, 2].copy()
    for k in range(2 * steps):
        if ridge[k, 2] < max(ridge[max(k - 1, 0), 2], ridge[min(k + 1, 2 * steps - 1), 2]):
            heights[k] = -np.inf
    while found < MOST_PEAKS and heights.max() > -np.inf:
        k = int(heights.argmax())
        heights[k] = -np.inf
        peaks[found, 0], peaks[found, 1] = ridge[k, 0], ridge[k, 1]
        peaks[found, 2] = _climb(whole, bins, setting, peaks[found], True)[0]
        found += 1
    return peaks


@inner
def _binned_value(bins: Array, setting: tuple, rho: float, ratio: float) -> float:
    power, _, _, reml, dof = setting
    logdet = xx = xy = yy = 0.0
    for j in range(bins.shape[1]):
        a = 1.0 - rho * bins[EIGENVALUE, j]
        precision = a * a if power == 2 else a
        d = precision / (1.0 + ratio * precision)
        logdet -= bins[COUNT, j] * np.log(d)
        xx, xy, yy = xx + d * bins[XX, j], xy + d * bins[XY, j], yy + d * bins[YY, j]
    return -0.5 * (logdet + reml * np.log(xx) + dof * np.log(yy - xy * xy / xx))


@inner
def _climb(
    whole: tuple, bins: Array, setting: tuple, point: Array, free_rho: bool
) -> tuple[float, bool, Array]:
    """Move `point` uphill by projected Newton steps, on the bins or, if none, the whole."""
    _, limit, most, _, dof = setting
    # Enough to rank the ridge; to start the exact steps; to finish them.
    enough = 1e-2 if not free_rho else 1e-6 if bins.shape[1] else 1e-17 * dof
    jets = jets_at(whole, bins, setting, point[0], point[1])
    value, g0, g1, h00, h01, h11 = _profile(jets, dof, point[1])
    for _ in range(60):
        move_rho = free_rho and not (abs(point[0]) >= limit and g0 * point[0] > 0)
        move_ratio = not ((point[1] <= 0 and g1 <= 0) or (point[1] >= most and g1 >= 0))
        s0 = g0 / max(abs(h00), 1e-300) if move_rho else 0.0
        s1 = g1 / max(abs(h11), 1e-300) if move_ratio else 0.0
        if move_rho and move_ratio:
            # Eliminate ρ, and take curvatures by their size so that the step always ascends.
            lean = h01 / max(abs(h00), 1e-300)
            joint = (g1 + lean * g0) / max(abs(h11 + lean * h01), 1e-300)
            joint = min(max(joint, -point[1], -2.0), most - point[1], 2.0)
            if abs(point[0] + s0 + lean * joint) <= limit or abs(point[0]) < limit:
                s0, s1 = s0 + lean * joint, joint
            else:
                s0 = 0.0
        s1 = min(max(s1, -point[1], -2.0), most - point[1], 2.0)
        if g0 * s0 + g1 * s1 < enough:
            return value, True, jets
        for _ in range(30):
            rho, log_ratio = min(max(point[0] + s0, -limit), limit), point[1] + s1
            trial = jets_at(whole, bins, setting, rho, log_ratio)
            profile = _profile(trial, dof, log_ratio)
            if profile[0] >= value - 1e-13 * (dof + abs(value)):
                break
            s0, s1 = s0 / 2, s1 / 2
        else:
            break
        point[0], point[1], jets = rho, log_ratio, trial
        value, g0, g1, h00, h01, h11 = profile
    return value, False, jets


@inner
def _profile(jets: Array, dof: float, log_ratio: float) -> tuple:
    """The jet, by (ρ, ln(1 + λ)), of −½(logdet + dof · ln quadratic): the scale is profiled."""
    total = logarithm(jets[1])
    for k in range(6):
        total[k] = -0.5 * (jets[0, k] + dof * total[k])
    stretch = np.exp(log_ratio)
    by_ratio = total[2] * stretch
    return (
        total[0],
        total[1],
        by_ratio,
        total[3],
        total[4] * stretch,
        (total[5] * stretch**2 + by_ratio),
    )
