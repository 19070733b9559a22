"""The likelihood's sums over a grid of frequencies, for a sum of polynomial fields.

At each frequency a field has h = Σ weights · parts, the base P = Σ coefficients · h^powers and the
variance P^(−repeats); v is the sum of those, plus the ratio. Derivatives are by each field's
coefficients and then its weights, field after field, and last by the ratio.

The work goes a row of the grid at a time, in short loops over the numbered rows of a workspace. The
default fit waits for this kernel to compile, and slices or allocations in it would double that.
"""

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import inner, jit
from ..machine.memory import aligned

Array = NDArray[np.float64]
ROWS_A_LOGARITHM = 3  # v lies within 1e±100, so a product of three cannot overflow

# The workspace's first rows. LINEAR and PAIRED are two each: weights for the sums of the
# log-determinant and of the quadratic form. Then come the parts, the fields and the slopes zᵢ.
# They are NumPy scalars, because Numba would compile each loop again for a literal argument.
ONE, VARIANCE, PRODUCT, SYMBOL, INVERSE, FACTOR, WEIGHTED, SCALED, BENT = np.arange(9)
LINEAR, PAIRED, PARTS = np.array([9, 11, 13])
# A field's rows: P, P′, P″ and its variance; then each hᵖ, and each phᵖ⁻¹.
BASE, RATE, BEND, OWN, TERMS = range(5)


def polynomial_sums(
    down: Array,
    across: Array,
    powers: NDArray[np.intp],
    repeats: NDArray[np.intp],
    coefficients: Array,
    weights: Array,
    ratio: float,
    count: Array,
    leverage: Array,
    spectrum: Array,
    bends: bool,
) -> tuple[float, float, Array, Array, Array]:
    """Return Σ ln v, Σ spectrum / v, and the weighted sums of zᵢ, zᵢzⱼ and zᵢⱼ.

    Here zᵢ = vᵢ/v and zᵢⱼ = vᵢⱼ/v. The last three have a first axis for the two weightings that
    `sums.likelihood_moments` describes. Part q of h is ``down[q, i] * across[q, j]``. An image with
    a single row stands for every row. Without `bends`, the sums of zᵢⱼ are left at zero.
    """
    (fields, terms), parts = powers.shape, len(down)
    size = fields * (terms + parts) + 1
    rows = PARTS + parts + fields * (TERMS + 2 * terms) + size
    work = aligned(rows * across.shape[1]).reshape(rows, -1)
    work[ONE] = work[PRODUCT] = 1
    firsts, (products, seconds) = np.zeros((2, size)), np.zeros((2, 2, size, size))
    model, images = (powers, repeats, coefficients, weights, ratio), (count, leverage, spectrum)
    logdet, quadratic = _sum_rows(
        down, across, *model, *images, bends, work, firsts, products, seconds
    )
    products, seconds = (lower + np.tril(lower, -1).mT for lower in (products, seconds))
    return logdet, quadratic, firsts, products, seconds


@jit(_nrt=False)
def _sum_rows(
    down: Array,
    across: Array,
    powers: NDArray[np.intp],
    repeats: NDArray[np.intp],
    coefficients: Array,
    weights: Array,
    ratio: float,
    count: Array,
    leverage: Array,
    spectrum: Array,
    bends: bool,
    work: Array,
    firsts: Array,
    products: Array,
    seconds: Array,
) -> tuple[float, float]:
    """Add to `firsts`, and to the lower triangles of the other two. ONE and PRODUCT start as 1."""
    (fields, terms), (parts, rows), size = powers.shape, down.shape, firsts.shape[1]
    slopes, precision = work.shape[0] - size, work.shape[0] - 1  # 1/v is the slope by the ratio
    logdet = quadratic = 0.0
    for i in range(rows):
        for q in range(parts):
            _scale(work, PARTS + q, across, q, down[q, i])
        _scale(work, VARIANCE, work, ONE, ratio)
        for f in range(fields):
            field = PARTS + parts + f * (TERMS + 2 * terms)
            _scale(work, SYMBOL, work, ONE, 1e-30)  # it is divided by, and is zero at the mean
            for q in range(parts):
                _add(work, SYMBOL, PARTS + q, weights[f, q])
            _divide(work, INVERSE, ONE, SYMBOL)
            for row in range(field + BASE, field + OWN):
                _scale(work, row, work, ONE, 0.0)
            for t in range(terms):  # each power is 0, 1, or twice the one before
                power, term = powers[f, t], field + TERMS + t
                left = ONE if power == 0 else SYMBOL if power == 1 else term - 1
                _multiply(work, term, left, left if power > 1 else ONE, 1.0)
                _multiply(work, term + terms, term, INVERSE, 1.0 * power)
                _add(work, field + BASE, term, coefficients[f, t])
                _add(work, field + RATE, term + terms, coefficients[f, t])
                if bends:
                    _multiply(work, BENT, term + terms, INVERSE, power - 1.0)
                    _add(work, field + BEND, BENT, coefficients[f, t])
            _divide(work, field + OWN, ONE, field + BASE)
            for _ in range(repeats[f] - 1):
                _scale(work, SCALED, work, field + OWN, 1.0)
                _divide(work, field + OWN, SCALED, field + BASE)
            _add(work, VARIANCE, field + OWN, 1.0)

        _divide(work, precision, ONE, VARIANCE)
        _scale(work, SCALED, leverage, i % leverage.shape[0], 1.0)
        _multiply(work, WEIGHTED, SCALED, precision, 1.0)
        for row, times in ((LINEAR, 1.0), (PAIRED, 2.0)):
            _scale(work, row, count, i % count.shape[0], 1.0)
            _add(work, row, WEIGHTED, -times)
            _scale(work, SCALED, spectrum, i % spectrum.shape[0], 1.0)
            _multiply(work, row + 1, SCALED, precision, 1.0)
        quadratic += _dot(work, SCALED, precision)

        for f in range(fields):
            field = PARTS + parts + f * (TERMS + 2 * terms)
            first, m = f * (terms + parts), repeats[f]
            by_weights = first + terms
            _multiply(work, SCALED, field + OWN, precision, -1.0 * m)
            _divide(work, FACTOR, SCALED, field + BASE)  # ∂ ln v / ∂P
            for t in range(terms):
                _multiply(work, slopes + first + t, FACTOR, field + TERMS + t, 1.0)
            _multiply(work, WEIGHTED, FACTOR, field + RATE, 1.0)
            for q in range(parts):
                _multiply(work, slopes + by_weights + q, WEIGHTED, PARTS + q, 1.0)
            for w in range(2 * bends):
                _multiply(work, SCALED, LINEAR + w, VARIANCE, (m + 1) / m)
                _divide(work, WEIGHTED, SCALED, field + OWN)  # what the power −m of P bends
                _gram(work, slopes, first, by_weights + parts, WEIGHTED, seconds, w)
                _multiply(work, WEIGHTED, LINEAR + w, FACTOR, 1.0)  # and what P itself does
                for q in range(parts):
                    _multiply(work, SCALED, WEIGHTED, PARTS + q, 1.0)
                    for t in range(terms):
                        rate = field + TERMS + terms + t
                        seconds[w, by_weights + q, first + t] += _dot(work, SCALED, rate)
                    _multiply(work, BENT, SCALED, field + BEND, 1.0)
                    for r in range(q + 1):
                        seconds[w, by_weights + q, by_weights + r] += _dot(work, BENT, PARTS + r)
        for w in range(2):
            _gram(work, slopes, np.int64(0), size, PAIRED + w, products, w)
            for k in range(size):
                firsts[w, k] += _dot(work, slopes + k, LINEAR + w)

        _multiply(work, SCALED, PRODUCT, VARIANCE, 1.0)
        due = i % ROWS_A_LOGARITHM == ROWS_A_LOGARITHM - 1 or i == rows - 1
        for j in range(work.shape[1] * due):
            logdet += np.log(work[SCALED, j])
        _scale(work, PRODUCT, work, ONE if due else SCALED, 1.0)
    return logdet, quadratic


@inner
def _gram(work: Array, rows: int, first: int, stop: int, weights: int, out: Array, w: int) -> None:
    """Add to a block of the lower triangle of ``out[w]`` the weighted products of some rows."""
    for k in range(first, stop):
        _multiply(work, SCALED, rows + k, weights, 1.0)
        for other in range(first, k + 1):
            out[w, k, other] += _dot(work, SCALED, rows + other)


@inner
def _scale(work: Array, out: int, source: Array, row: int, factor: float) -> None:
    for j in range(work.shape[1]):
        work[out, j] = source[row, j] * factor


@inner
def _add(work: Array, out: int, row: int, factor: float) -> None:
    for j in range(work.shape[1]):
        work[out, j] += work[row, j] * factor


@inner
def _multiply(work: Array, out: int, left: int, right: int, factor: float) -> None:
    for j in range(work.shape[1]):
        work[out, j] = work[left, j] * work[right, j] * factor


@inner
def _divide(work: Array, out: int, left: int, right: int) -> None:
    for j in range(work.shape[1]):
        work[out, j] = work[left, j] / work[right, j]


@inner
def _dot(work: Array, left: int, right: int) -> float:
    total = 0.0
    for j in range(work.shape[1]):
        total += work[left, j] * work[right, j]
    return total
