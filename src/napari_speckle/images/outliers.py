"""Finding the pixels that measure no light: hot or dead ones, and the gaps of a detector."""

import math

import numpy as np

from ..kernels.windows.screening import (
    SHORTEST_LINE,
    middle_and_spread,
    sample_between,
    stand_alone,
)
from .frames import Array

FEWEST_PIXELS = 64
QUICK_SAMPLE, FULL_SAMPLE = 128, 2048
# Developed speckle has the longest tail of ordinary speckle: exp(−x), with ln 5 from its median to
# its upper decile. A fence is where n exp(−x) falls to exp(−MARGIN).
MARGIN, QUICK_MARGIN = 9.0, 5.0
ALONE = 10.0  # times as far from the median as a pixel's neighbours
GAP = 1.5  # of empty values, over the reach of the pixels before it
LARGEST_SHARE, MOST_CODES = 0.02, 4  # a larger group of more values is a part of the scene


def find_outliers(frame: Array, count: int, low: float, high: float, lines: int) -> Array | None:
    """Return where a frame has outliers, or None. The other arguments come from `survey`."""
    if count < FEWEST_PIXELS or not low < high:
        return None
    found = _dead_lines(frame) if lines else None
    if found is not None:
        frame = np.where(found, np.nan, frame)
        low, high = np.nanmin(frame), np.nanmax(frame)
    for wanted, margin in ((QUICK_SAMPLE, QUICK_MARGIN), (FULL_SAMPLE, MARGIN)):
        # The extremes are left out, since any number of pixels may be zeros or a no-data code.
        sample = sample_between(frame, low, high, wanted)
        if sample.size < 8:
            continue
        sample.sort()
        middle, spread = middle_and_spread(sample, low, high)
        fence = spread * (math.log(count) + margin) / math.log(5)
        if max(high - middle, middle - low) <= fence:
            return found
    if sample.size < 8:
        return found

    distances = np.abs(frame - middle).ravel()
    beyond = distances > fence
    places = np.flatnonzero(beyond)
    outlying = stand_alone(frame, places, middle, ALONE)
    reach = np.max(distances, where=distances <= fence, initial=0)
    ordered = np.r_[reach, np.unique(distances[places])]
    for k in np.flatnonzero(np.diff(ordered) > GAP * ordered[:-1]):
        group = distances[places] > ordered[k]
        if group.sum() <= LARGEST_SHARE * count or len(ordered) - 1 - k <= MOST_CODES:
            outlying |= group
            break
    if not outlying.any():
        return found
    beyond[places] = outlying
    return beyond.reshape(frame.shape) | (False if found is None else found)


def _dead_lines(frame: Array) -> Array | None:
    """Rows and columns of one value that is rare elsewhere, even beside them."""
    found, observed = np.zeros(frame.shape, bool), ~np.isnan(frame)
    views = [(frame, observed, found), (frame.T, observed.T, found.T)]
    levels = []
    for values, seen, _ in views:
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        levels.append(np.where((low == high) & (seen.sum(axis=1) >= SHORTEST_LINE), low, np.nan))
    live = [np.isnan(level) for level in levels]
    for (values, seen, marks), level, along, across in zip(
        views, levels, live, live[::-1], strict=True
    ):
        codes = np.unique(level[~along])
        if along.mean() < 0.5 or len(codes) > MOST_CODES:  # a pattern, and not a detector's gaps
            continue
        totals = seen[:, across].sum(axis=1)
        for code in codes:
            dead, same = level == code, (values == code)[:, across].sum(axis=1)
            beside = np.convolve(dead, [1, 1, 1])[1:-1].astype(bool) & along
            if all(4 * same[part].sum() < totals[part].sum() for part in (along, beside)):
                marks[dead] = True
    found &= observed
    return found if found.any() else None
