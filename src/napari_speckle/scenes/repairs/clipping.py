"""Giving clipped or coarsely rounded pixels the values that the rest of the histogram implies.

Such a pixel is only known to lie between two bounds. The law is Pearson's type III, a gamma law
with an offset, which suits any number of looks and nearly suits a coherent background. It is fitted
to the quantiles that were recorded. Its share between the bounds is then dealt out to the pixels,
the highest values going to those with the brightest neighbours.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ...images import Array
from ..local import local_mean, sample

MOST_CLIPPED = 0.4  # of the pixels: ``benchmarks.repairs clipping`` goes as far
LIGHT_GRAINS = 4  # the blur that keeps a beam, and averages some 200 speckles
DEPTH_GRAINS = 1 / 6  # the blur that ranks the pixels: twice this widens the speckle by 5%
TERRACED = 10  # pixels: finer speckle has white rounding errors, and ranking them widens it by 10%
# Of the mean light. Dimmer parts are mostly at the floor, where a law only meets its own filling.
WELL_LIT = 0.75
ROUNDS = 8  # of finding the light and the law in turn
# The largest gap between the law's quantiles and the frame's, in spreads. Speckle in
# ``benchmarks.repairs`` stays within this.
MISFIT = 0.15
# From a little less than very many looks have, to what one has under a scene. A law that wants
# less still is of a logarithm or a tone curve, and says nothing of its tail.
SKEWS = np.linspace(-0.2, 3, 129)
DEVELOPED = 0.8  # the skewness of six looks. Amplitudes and tone curves have less.
TWO_TONES = 0.85  # Sarle's bimodality coefficient: 1 for two values, under 0.8 for clipped speckle
ZERO_DOUBT = 0.15  # grey levels: a converter may round or cut, which moves its zero by half of one
LEVELS = special.ndtr(np.linspace(-4, 6, 201))  # at which quantiles are tabulated


class Filled(NamedTuple):
    """A `frame` without its clipping; its law's `skew` and `misfit`, and the `black` at its end."""

    frame: Array
    skew: float
    misfit: float
    black: float


def grey_step(frame: Array) -> float:
    """The least difference between two values."""
    steps = np.diff(np.unique(sample(frame)[0]))
    return float(steps.min()) if steps.size else 0.0


def dithered(values: Array, step: float) -> Array:
    """Spread the pixels of each grey level evenly over the range that it stands for."""
    return values + step * np.resize(np.linspace(-0.5, 0.5, 61), values.shape[-1])


def has_two_tones(values: Array) -> bool:
    """Whether they pile up at two ends as printed dots do, which is no fault."""
    scores = (values - values.mean()) / (values.std() + 1e-300)
    return bool(np.mean(scores**3) ** 2 + 1 > TWO_TONES * np.mean(scores**4))


def fill(
    frame: Array, low: Array, high: Array, kinds: Array, grain: Array, black_known: bool
) -> Filled | None:
    """Draw each pixel that has one of the `kinds` above 0 between its `low` and its `high` bound.

    Pixels of one kind share a bound, such as a ceiling. None means that no law of speckle fits.
    """
    unknown = kinds > 0
    # What blurs a ceiling says nothing of how far above it a pixel was.
    ranks = _ranks(np.where(np.isposinf(high), low, frame), kinds, np.isfinite(high - low), grain)
    _, lows, highs = sample(frame, low, high)
    filled, black, low, high = frame.copy(), 0.0, low[unknown], high[unknown]
    for _ in range(ROUNDS):
        light = local_mean(filled - black, LIGHT_GRAINS * grain)
        if not (np.nanmin(light) >= 0 and np.nanmean(light) > 0):
            return None
        light = np.maximum(light, 1e-6 * np.nanmean(light))  # a remnant of a surround has none
        values, lights = sample(filled, light)
        lit = lights > WELL_LIT * lights.mean()
        known = float(np.mean(np.isneginf(lows[lit]))), float(np.mean(~np.isposinf(highs[lit])))
        quantiles, skew, gap = _law((values[lit] - black) / lights[lit], *known)
        light = light[unknown]
        first, last = (np.interp((end - black) / light, quantiles, LEVELS) for end in (low, high))
        drawn = black + light * np.interp(first + ranks * (last - first), LEVELS, quantiles)
        filled[unknown] = drawn.clip(low, high)
        if known[0] and skew > DEVELOPED and not black_known:  # it is lost below the floor too
            black = min(black + float(quantiles[0] * np.median(lights)), 0.0)
    return Filled(filled, skew, gap, black) if gap < MISFIT else None


def _ranks(frame: Array, kinds: Array, rounded: Array, grain: Array) -> Array:
    """Where each pixel of a kind lies between its bounds, from 0 to 1, by its neighbours."""
    unknown, places = kinds > 0, np.full(frame.shape, np.nan)
    depth = local_mean(frame, np.maximum(DEPTH_GRAINS * grain, 0.4))
    if grain.min() < TERRACED:
        # Neighbours then say little of where a pixel lies in its level, and would smooth it.
        depth[rounded] = np.random.default_rng(0).random(np.count_nonzero(rounded))
    places[unknown] = _ranks_within(kinds[unknown], depth[unknown])
    # Brighter parts are clipped deeper, but their light allows for that already.
    places -= local_mean(places, 2 * LIGHT_GRAINS * grain)
    return _ranks_within(kinds[unknown], np.nan_to_num(places[unknown]))


def _ranks_within(kinds: Array, values: Array) -> Array:
    """Each value's place among those of its kind, from 0 to 1."""
    order, counts = np.lexsort((values, kinds)), np.bincount(kinds)
    places = np.empty(len(order))
    places[order] = np.arange(len(order))
    return (places - (np.cumsum(counts) - counts)[kinds] + 0.5) / counts[kinds]


def _law(values: Array, first: float, last: float) -> tuple[Array, float, float]:
    """The quantiles, skewness and misfit of the law that best fits between two shares of values."""
    # The darkest are mostly the sensor's noise, and the brightest few are mostly chance.
    levels = np.linspace(max(first + 0.02, 0.1 * last), min(last, 0.98), 40)
    measured = np.quantile(values, levels)
    expected = np.array([np.interp(levels, LEVELS, each) for each in _standard_quantiles()])
    centred = expected - expected.mean(axis=1, keepdims=True)
    slopes = centred @ measured / np.sum(centred**2, axis=1)
    gaps = measured.mean() + slopes[:, None] * centred - measured
    best = int(np.argmin(np.sum(gaps**2, axis=1)))
    quantiles = measured.mean() + slopes[best] * (
        _standard_quantiles()[best] - expected[best].mean()
    )
    gap = abs(gaps[best]).max() / (slopes[best] + 1e-300) if best else np.inf
    return quantiles, float(SKEWS[best]), float(gap)


@cache
def _standard_quantiles() -> Array:
    from scipy import stats  # a fifth of a second, which most fits need not wait

    return stats.pearson3.ppf(LEVELS, SKEWS[:, None])
