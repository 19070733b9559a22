"""Parts of a frame that have no speckle: zeros, saturation, and a specimen's plain background."""

import numpy as np
from scipy import ndimage

from ..images import Array, bin_image
from .local import extend, local_mean
from .scene import Stepped

CHANCE = 1e-3  # that speckle alone makes a blank part anywhere in the frame
RARE = 2e-3  # a value that takes less of the speckle's pixels is blank wherever it touches a blank
# Times less spread than the speckle has, both as it is and over the brightness. Less will do under
# resolved grains, where neighbours differ by this share of what white noise's do.
PLAINER, PLAINER_IF_WHITE, WHITE = 15.0, 5.0, 0.5
SOLID = 5  # blocks a side that speckle must fill, as an edge does not, and a background too
LEAST_BLOCK, LEVELS = 6, 1000


def find_blank(
    frame: Array, ends: tuple[float, float], grain: Array, dark: float
) -> Stepped | None:
    """The value of the parts without speckle, and NaN elsewhere; None if there are none."""
    values = _plain_background(frame - dark, grain) + dark
    steps, table = np.zeros(frame.shape, np.uint16), np.nan_to_num(ends, posinf=0, neginf=0)
    if (plain := ~np.isnan(values)).any():
        rounded = Stepped.of(values[plain], np.nanstd(frame) / LEVELS)
        steps[plain], table = rounded.steps + 3, np.r_[table, rounded.table]
    for step, end in enumerate(ends, 1):
        steps[_stays_at(frame, end, grain)] = step
    if not steps.any():
        return None
    # Single photons lie among zeros too, but make no solid part.
    live = (steps == 0) & ~np.isnan(frame)
    solid = _opened(live, ~np.isnan(frame), np.full(2, SOLID))
    enough = solid.sum() > live.sum() / 2 and np.ptp(frame[live]) > 0
    return Stepped(steps, np.r_[np.nan, table]) if enough else None


def _stays_at(frame: Array, end: float, grain: Array) -> Array:
    """Where the frame has a value for longer than speckle would."""
    equal, observed = frame == end, ~np.isnan(frame)
    if not equal.any():
        return equal
    # How often speckle has this value is judged away from the largest patches of it.
    rest = observed & ~_opened(equal, observed, 3 * grain)
    share = max(int(np.sum(equal & rest)), 1) / (np.sum(rest) + 2)
    grains = np.log(CHANCE / frame.size) / np.log(share)
    blank = _opened(equal, observed, 1.5 * np.sqrt(grains) * grain)
    return ndimage.binary_propagation(blank, mask=equal) if share < RARE else blank


def _opened(equal: Array, observed: Array, sides: Array) -> Array:
    size = (2 * np.ceil(sides / 2) + 1).astype(int)
    return equal & ndimage.maximum_filter(ndimage.minimum_filter(equal | ~observed, size), size)


def _plain_background(frame: Array, grain: Array) -> Array:
    """The smoothed frame where it is lit, yet has only a sensor's noise; NaN elsewhere."""
    block, centre = max(int(2 * grain.max()), LEAST_BLOCK), np.nanmean(frame)
    means = bin_image(frame - centre, block)
    spreads = np.sqrt(np.maximum(bin_image((frame - centre) ** 2, block) - means**2, 0))
    plain = spreads > 0  # what is constant is for `_stays_at`
    steps = np.add(*(np.diff(frame, axis=axis, append=np.nan) ** 2 for axis in (0, 1)))
    white = (bin_image(steps, block) > 4 * WHITE * spreads**2) & (grain.min() > 2)
    for sizes in (spreads, spreads / np.maximum(np.abs(means + centre), 1e-300)):
        solid = ndimage.grey_opening(sizes := np.nan_to_num(sizes), SOLID)
        typical = np.median(sizes[solid >= np.quantile(solid, 0.9)])
        plain &= sizes * np.where(white, PLAINER_IF_WHITE, PLAINER) < typical
    plain &= ndimage.grey_opening(plain | (spreads == 0), SOLID)
    if not plain.any():
        return np.full(frame.shape, np.nan)
    noise = float(np.median(spreads[plain]))
    inside = plain.repeat(block, 0).repeat(block, 1)[: len(frame), : frame.shape[1]]
    smooth = extend(local_mean(np.where(inside, frame - centre, np.nan), block / 2)) + centre
    alike = np.abs(frame - smooth) < 4 * noise
    inside = ndimage.binary_dilation(inside, iterations=2 * block, mask=alike) & ~np.isnan(frame)
    return np.where(inside, smooth, np.nan)
