"""Giving clipped pixels the values that the rest of the histogram implies.

The law is Pearson's type III, a gamma law with an offset, which suits any number of looks and
nearly suits a coherent background. It is fitted to the quantiles below the ceiling, and its tail is
shared among the clipped pixels, the highest values going to those deepest in a clipped patch.
"""

from functools import cache

import numpy as np
from scipy import stats

from ...images import Array
from ...scenes.local import local_mean, sample
from ...scenes.noise import size_in_window

MOST_CLIPPED = 0.25  # of the pixels: ``benchmarks.repairs clipping`` goes as far
# A tail thins out, so its last share is wider than the share before. A pile is narrower by this.
PILED, SHARES = 2.0, np.geomspace(0.002, MOST_CLIPPED, 150)
# The widest pile, in spreads. A dark frame's noise blurs one less, and B-mode's tone curve more.
BLURRED = 0.2
FEWEST_PILED = 30  # pixels
LIGHT_GRAINS = 5  # the blur that keeps a beam, and averages some 300 speckles
DEPTH_GRAINS = 1 / 6  # the blur that ranks clipped pixels: twice this widens the speckle by 5%
ROUNDS = 8  # of finding the light and the law in turn
# The largest gap between the law's quantiles and the frame's, in spreads. Speckle in
# ``benchmarks.repairs`` stays within this. Dots of two tones, which also pile up, do not.
MISFIT = 0.15
# From a little less than very many looks have, to a little more than one has. A law that wants
# less still is of a logarithm or a tone curve, and says nothing of its tail.
SKEWS = np.linspace(-0.2, 2.2, 49)
LEVELS = stats.norm.cdf(np.linspace(-3, 6, 181))  # at which quantiles are tabulated


def ceiling(frame: Array) -> float | None:
    """The value from which pixels pile up at the top, even if a dark frame has blurred the pile."""
    values = np.sort(sample(frame)[0])[::-1]
    counts = np.unique((SHARES * len(values)).astype(int))
    if not (counts := counts[counts >= FEWEST_PILED]).size:
        return None
    edges = values[counts]
    last, before = values[counts // 50] - edges, edges - values[2 * counts]
    piled = (before > PILED * last) & (last < BLURRED * values.std())
    return float(edges[piled][np.argmax((before - PILED * last)[piled])]) if piled.any() else None


def unclipped(frame: Array, top: Array) -> Array | None:
    """Fill the pixels from their own `top` up; or return None if no law of speckle fits."""
    clipped, grain = frame >= top, size_in_window(frame)
    if clipped.sum() > MOST_CLIPPED * np.count_nonzero(~np.isnan(frame)):
        return None
    depth = local_mean(frame, np.maximum(DEPTH_GRAINS * grain, 0.4))[clipped]
    ranks = (np.argsort(np.argsort(depth)) + 0.5) / len(depth)
    filled = frame.copy()
    for _ in range(ROUNDS):
        light = local_mean(filled, LIGHT_GRAINS * grain)
        if not np.nanmin(light) > 0:
            return None
        even, limits = sample(filled / light, top / light)
        quantiles, gap = _law(even, float(np.mean(even < limits)))
        below = np.interp((top / light)[clipped], quantiles, LEVELS)
        tail = np.interp(below + ranks * (1 - below), LEVELS, quantiles) * light[clipped]
        filled[clipped] = np.maximum(tail, top[clipped])
    return filled if gap < MISFIT else None


def _law(values: Array, known: float) -> tuple[Array, float]:
    """The quantiles of the law that best fits the lowest share of some values; and its misfit."""
    levels = np.linspace(0.1, 1, 40) * known  # the darkest are mostly the sensor's noise
    own, fits = np.quantile(values, levels), []
    for standard in _standard_quantiles():
        line = np.polyfit(expected := np.interp(levels, LEVELS, standard), own, 1)
        gaps = np.polyval(line, expected) - own
        fits.append((gaps @ gaps, np.polyval(line, standard), abs(gaps).max() / (line[0] + 1e-300)))
    _, quantiles, gap = fits[best := int(np.argmin([fit[0] for fit in fits]))]
    return quantiles, gap if best else np.inf


@cache
def _standard_quantiles() -> Array:
    return stats.pearson3.ppf(LEVELS, SKEWS[:, None])
