"""The likelihood's sums over a grid of frequencies, for a sum of polynomial fields.

At each frequency a field has h = Σ weights · parts, the base P = Σ coefficients · h^powers and the
variance P^(−repeats); v is the sum of those, plus the ratio. Derivatives are by each field's
coefficients and then its weights, field after field, and last by the ratio.
"""

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import inner, inner_or, jit

Array = NDArray[np.float64]
ROWS_A_LOGARITHM = 3  # v lies within 1e±100, so a product of three cannot overflow


@jit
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
    (fields, terms), parts, columns = powers.shape, len(down), across.shape[1]
    each = terms + parts
    size = fields * each + 1
    firsts, products, seconds = (
        np.zeros((2, size)),
        np.zeros((2, size, size)),
        np.zeros((2, size, size)),
    )
    part, slopes = np.empty((parts, columns)), np.empty((size, columns))
    jets = np.empty((fields, 2 * terms + 4, columns))
    work, product = np.empty((9, columns)), np.ones(columns)
    variance, factor, weighted, scaled = work[0], work[1], work[2], work[3]
    logdet = quadratic = 0.0
    for i in range(down.shape[1]):
        for q in range(parts):
            _scale(across[q], down[q, i], part[q])
        variance.fill(ratio)
        for f in range(fields):
            _evaluate(part, powers[f], coefficients[f], weights[f], repeats[f], jets[f], work[1:])
            _add(jets[f, -1], 1.0, variance)

        # Row 0 of each pair weighs the log-determinant's sums, and row 1 the quadratic form's.
        linear, paired, precision = work[4:6], work[6:8], slopes[-1]
        counts, leverages = count[min(i, len(count) - 1)], leverage[min(i, len(leverage) - 1)]
        squares = spectrum[min(i, len(spectrum) - 1)]
        for j in range(columns):
            precision[j] = 1.0 / variance[j]
            product[j] *= variance[j]
        for j in range(columns):
            linear[0, j] = counts[j] - leverages[j] * precision[j]
        for j in range(columns):
            paired[0, j] = 2.0 * linear[0, j] - counts[j]
        _multiply(squares, precision, linear[1])
        _multiply(squares, precision, paired[1])
        quadratic += _dot(squares, precision)

        for f in range(fields):
            first, m = f * each, repeats[f]
            base, rate, bend, own = jets[f, -4], jets[f, -3], jets[f, -2], jets[f, -1]
            for j in range(columns):  # ∂ ln v / ∂P
                factor[j] = -m * own[j] * precision[j] / base[j]
            for t in range(terms):
                _multiply(factor, jets[f, t], slopes[first + t])
            _multiply(factor, rate, weighted)
            for q in range(parts):
                _multiply(weighted, part[q], slopes[first + terms + q])
            for w in range(2 * bends):
                block = seconds[w, first : first + each, first : first + each]
                for j in range(columns):  # what the power −m of P bends
                    weighted[j] = linear[w, j] * (m + 1) * variance[j] / (m * own[j])
                _gram(slopes[first : first + each], weighted, scaled, block)
                _multiply(linear[w], factor, weighted)  # and what P itself does
                for q in range(parts):
                    _multiply(weighted, part[q], scaled)
                    for t in range(terms):
                        block[terms + q, t] += _dot(scaled, jets[f, terms + t])
                    _multiply(scaled, bend, work[8])
                    for r in range(q + 1):
                        block[terms + q, terms + r] += _dot(work[8], part[r])
        for w in range(2):
            _gram(slopes, paired[w], scaled, products[w])
            for k in range(size):
                firsts[w, k] += _dot(slopes[k], linear[w])
        if i % ROWS_A_LOGARITHM == ROWS_A_LOGARITHM - 1 or i == down.shape[1] - 1:
            for j in range(columns):
                logdet += np.log(product[j])
                product[j] = 1.0
    for w in range(2):
        for k in range(size):
            for other in range(k):
                products[w, other, k], seconds[w, other, k] = (
                    products[w, k, other],
                    seconds[w, k, other],
                )
    return logdet, quadratic, firsts, products, seconds


@inner
def _evaluate(
    part: Array,
    powers: NDArray[np.intp],
    coefficients: Array,
    weights: Array,
    repeats: int,
    jets: Array,
    work: Array,
) -> None:
    """Fill the rows of `jets`: each hᵖ, each phᵖ⁻¹, then P, P′, P″ and the field's variance."""
    terms, symbol, inverse, bend = len(powers), work[0], work[1], work[2]
    symbol.fill(1e-30)  # it is divided by, and is zero at the mean
    for q in range(len(part)):
        _add(part[q], weights[q], symbol)
    for j in range(len(symbol)):
        inverse[j] = 1.0 / symbol[j]
    jets[-4:-1].fill(0.0)
    for t in range(terms):  # each power is 0, 1, or twice the one before
        if powers[t] == 0:
            jets[t].fill(1.0)
        elif powers[t] == 1:
            _scale(symbol, 1.0, jets[t])
        else:
            _multiply(jets[t - 1], jets[t - 1], jets[t])
        for j in range(len(symbol)):
            jets[terms + t, j] = powers[t] * jets[t, j] * inverse[j]
        _multiply(jets[terms + t], inverse, bend)
        _add(jets[t], coefficients[t], jets[-4])
        _add(jets[terms + t], coefficients[t], jets[-3])
        _add(bend, coefficients[t] * (powers[t] - 1), jets[-2])
    for j in range(len(symbol)):
        inverse[j] = jets[-1, j] = 1.0 / jets[-4, j]
    for _ in range(repeats - 1):
        for j in range(len(symbol)):
            jets[-1, j] *= inverse[j]


@inner
def _gram(rows: Array, weights: Array, work: Array, out: Array) -> None:
    """Add to the lower triangle of `out` the weighted products of some rows."""
    for k in range(len(rows)):
        _multiply(rows[k], weights, work)
        for other in range(k + 1):
            out[k, other] += _dot(work, rows[other])


@inner_or(np.multiply)
def _multiply(left: Array, right: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = left[j] * right[j]


@inner_or(np.multiply)
def _scale(values: Array, factor: float, out: Array) -> None:
    for j in range(len(out)):
        out[j] = values[j] * factor


@inner
def _add(values: Array, factor: float, out: Array) -> None:
    for j in range(len(out)):
        out[j] += values[j] * factor


@inner_or(np.dot)
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total
