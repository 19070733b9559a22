"""Finding where a frame is saturated, from the shape of its histogram's bright tail."""

from typing import NamedTuple

import numpy as np

from ...images import Array
from ..local import local_mean, sample
from .clipping import LIGHT_GRAINS, dithered

SHARES = np.geomspace(0.002, 0.49, 150)
# A tail thins out, so its last share spans 3 to 6 times the values of the share before. A pile
# spans far less, and still less than once if a flat field has spread it out. A tail that is only
# shortened, as when one colour of three saturates, spans under thrice.
PILED, SHORT_TAIL = 0.3, 3.0
MOST_SHORTENED = 0.25  # of the pixels: beyond that, the share before reaches into any background
# The widest sharp pile, in spreads. A dark frame's noise blurs one less, B-mode's tone curve more.
BLURRED = 0.2
# The slope on such a pile's pixels, over that just beneath it; and what their rims add, over the
# grain's width. These are the most after a flat field or a colour conversion, at 2 to 10 pixels.
PLATEAU, PLATEAU_RIM = 0.6, 0.9
DIM = 0.3  # of a frame. The last fifth there spans 4 to 7 times the one before; in paint under 2.3.
FEWEST_PILED = 30  # pixels, in a sharp pile
FEWEST_SPREAD = 100  # grains, in one that is spread out: chance shortens a tail of fewer as much


class Ceiling(NamedTuple):
    """The `value` from which pixels are clipped, and whether they pile up `sharp`ly there."""

    value: float
    sharp: bool


def ceiling(frame: Array, grain: Array, step: float) -> Ceiling | None:
    """Where the bright tail is cut short, even if later arithmetic has blurred the cut."""
    (values,) = sample(frame)
    grains = np.count_nonzero(~np.isnan(frame)) / grain.prod()
    values = np.sort(dithered(values, step))  # or photon counts would be a row of piles
    counts = np.unique((SHARES * len(values)).astype(int))
    counts = counts[counts >= FEWEST_PILED]
    edges, last, before = _spans(values, counts)
    sharp = (last < PILED * before) & (last < BLURRED * values.std())
    if sharp.any():
        return Ceiling(float(edges[sharp][np.argmax((PILED * before - last)[sharp])]), True)
    enough = counts * grains > FEWEST_SPREAD * len(values)
    spread_out = np.flatnonzero(enough & (last < before))
    searched = np.flatnonzero(enough & (counts < MOST_SHORTENED * len(values)))
    if spread_out.size:
        best = spread_out[np.argmin(last[spread_out] / before[spread_out])]
    elif (shortfalls := (SHORT_TAIL * before - last)[searched]).max(initial=0) > 0:
        best = searched[np.argmax(shortfalls)]
        # A best at the end of the search is no knee, but the slope of a second mode, as paint has.
        if counts[best] > 0.92 * MOST_SHORTENED * len(values):
            return None
    else:
        return None
    top, share = float(edges[best]), counts[best] / len(values)
    if not _has_plateaus(frame, grain, top, top - before[best]):
        return None
    return None if _is_ground(frame, grain, top, share) else Ceiling(top, False)


def _is_ground(frame: Array, grain: Array, top: float, share: float) -> bool:
    """Whether dim parts have a short tail too, below the `top`, as paint's white ground gives."""
    values, light = sample(frame, local_mean(frame / np.nanstd(frame), LIGHT_GRAINS * grain))
    dim = (light > 0) & (light < np.quantile(light, DIM))
    if not dim.any() or np.mean(values[dim] >= top) > share / 10:
        return False
    _, last, before = _spans(np.sort(values[dim] / light[dim]), np.array([dim.sum() // 5]))
    return bool(last < SHORT_TAIL * before)


def _spans(ordered: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Where each count of the highest values begins, its span, and that of as many before it."""
    highest, edges, lower = (ordered[-1 - k] for k in (counts // 50, counts, 2 * counts))
    return edges, highest - edges, edges - lower


def _has_plateaus(frame: Array, grain: Array, top: float, lower: float) -> bool:
    """Whether the frame is flatter from `top` up than it is between `lower` and that.

    A histogram's knee may be where two surfaces meet, but only clipping cuts the tops off grains.
    """
    lag = max(int(grain.min() / 4), 1)
    inner, before, after = slice(lag, -lag), slice(None, -2 * lag), slice(2 * lag, None)
    slopes = np.hypot(
        frame[after, inner] - frame[before, inner], frame[inner, after] - frame[inner, before]
    )
    slopes, values = sample(slopes, frame[inner, inner])
    above, below = slopes[values >= top], slopes[(values >= lower) & (values < top)]
    most = PLATEAU + PLATEAU_RIM / grain.min()
    return bool(above.size and below.size and np.median(above) < most * np.median(below))
