"""Sums over a grid of frequencies, fused so that each is one pass over memory.

At every frequency the symbol is a = Σ_q table[i, q] · cosines[q, j] and the variance, at unit
scale, is v = a^(−power) + ratio. Sums are returned row by row and weighted by cos qω₁, which is
all that is needed to turn them into derivatives by any number of stencil coefficients.
"""

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import inner, jit

Array = NDArray[np.float64]

# The sums of `likelihood_moments`. With d = 1/v, the derivative of ln v is u by a, and d by the
# ratio; k = count − leverage·d, m = count − 2·leverage·d, s = power_spectrum·d, c = v''(a)/v.
(KU, KD, SU, SD, KC, SC, MUU, MUD, MDD, SUU, SUD, SDD, S) = range(13)
ROWS_A_LOGARITHM = 8  # v lies within 1e±30, so a product of eight cannot overflow


@jit
def likelihood_moments(
    table: Array,
    cosines: Array,
    power: int,
    ratio: float,
    count: Array,
    leverage: Array,
    spectrum: Array,
) -> tuple[Array, float]:
    """Return moments[sum, row, q] and Σ ln v.

    `count`, `leverage` and `spectrum` are images; one with a single row stands for every row.
    """
    rows, columns = len(table), cosines.shape[1]
    moments = np.empty((S + 1, rows, len(cosines)))
    work = np.empty((S + 1, columns))
    symbol, product = np.empty(columns), np.ones(columns)
    log_sum = 0.0
    for i in range(rows):
        _symbol_row(table[i], cosines, symbol)
        counts = count[min(i, len(count) - 1)]
        leverages = leverage[min(i, len(leverage) - 1)]
        powers = spectrum[min(i, len(spectrum) - 1)]
        _slopes(symbol, power, ratio, product, work[KU], work[KD], work[KC])
        _weigh(work, counts, leverages, powers)
        for k in range(S + 1):
            for q in range(len(cosines)):
                moments[k, i, q] = _dot(work[k], cosines[q])
        if i % ROWS_A_LOGARITHM == ROWS_A_LOGARITHM - 1 or i == rows - 1:
            for j in range(columns):
                log_sum += np.log(product[j])
                product[j] = 1.0
    return moments, log_sum


@jit
def field_moments(table: Array, cosines: Array, power: int) -> Array:
    """Return moments[row, q] of the field's variance a^(−power): its autocovariance, by rows."""
    moments = np.empty((len(table), len(cosines)))
    values = np.empty(cosines.shape[1])
    for i in range(len(table)):
        _symbol_row(table[i], cosines, values)
        for j in range(len(values)):
            values[j] = 1.0 / (values[j] * values[j] if power == 2 else values[j])
        for q in range(len(cosines)):
            moments[i, q] = _dot(values, cosines[q])
    return moments


@inner
def _symbol_row(coefficients: Array, cosines: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = coefficients[0]
    for q in range(1, len(coefficients)):
        wave, coefficient = cosines[q], coefficients[q]
        for j in range(len(out)):
            out[j] += coefficient * wave[j]


@inner
def _slopes(
    symbol: Array, power: int, ratio: float, product: Array, u: Array, d: Array, c: Array
) -> None:
    for j in range(len(symbol)):
        inverse = 1.0 / symbol[j]
        field = inverse * inverse if power == 2 else inverse
        product[j] *= field + ratio
        d[j] = 1.0 / (field + ratio)
        u[j] = -power * field * inverse * d[j]
        c[j] = -(power + 1) * inverse * u[j]


@inner
def _weigh(work: Array, count: Array, leverage: Array, spectrum: Array) -> None:
    """Fill `work`, given u, d and c in its rows KU, KD and KC; short loops vectorise best."""
    u, d, c = work[KU], work[KD], work[KC]
    s, m, k = work[S], work[MDD], work[SDD]
    for j in range(len(d)):
        s[j] = spectrum[j] * d[j]
    for j in range(len(d)):
        k[j] = count[j] - leverage[j] * d[j]
    for j in range(len(d)):
        m[j] = 2.0 * k[j] - count[j]
    _multiply(m, u, work[MUU])
    _multiply(work[MUU], d, work[MUD])
    _scale(work[MUU], u)
    _scale(m, d)
    _scale(m, d)
    _multiply(s, u, work[SU])
    _multiply(s, d, work[SD])
    _multiply(s, c, work[SC])
    _multiply(work[SU], u, work[SUU])
    _multiply(work[SU], d, work[SUD])
    _scale(u, k)
    _scale(c, k)
    for j in range(len(d)):
        d[j], k[j] = d[j] * k[j], work[SD, j] * d[j]


@inner
def _multiply(left: Array, right: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = left[j] * right[j]


@inner
def _scale(values: Array, factors: Array) -> None:
    for j in range(len(values)):
        values[j] *= factors[j]


@inner
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total
