"""Pixels at the ends of a detector's range: blank backgrounds, and saturation."""

import numpy as np
from scipy import ndimage, special

from ..images import Array

CLIPPED_SHARE = 1e-3
CHANCE = 1e-3  # that speckle alone makes a blank part anywhere in the frame
RARE = 2e-3  # a value that takes less of the speckle's pixels is blank wherever it touches a blank
SLIGHT_SKEW, FARTHEST = 0.05, 5.0


def clipped_ends(values: Array) -> tuple[float, float]:
    """The least and the greatest value, where many pixels pile up there; or else no limit."""
    low, high = values.min(), values.max()
    floor, ceiling = (np.sum(values == e) > 1 + CLIPPED_SHARE * values.size for e in (low, high))
    return float(low if floor else -np.inf), float(high if ceiling else np.inf)


def blank_parts(frame: Array, ends: tuple[float, float], grain: Array) -> Array:
    """1 and 2 where the frame stays at its low and its high end for longer than speckle would."""
    kinds, observed = np.zeros(frame.shape, np.uint8), ~np.isnan(frame)
    for kind, end in enumerate(ends, 1):
        if not (equal := frame == end).any():
            continue
        # How often speckle has this value is judged away from the largest patches of it.
        rest = observed & ~_opened(equal, observed, 3 * grain)
        share = max(int(np.sum(equal & rest)), 1) / (np.sum(rest) + 2)
        grains = np.log(CHANCE / frame.size) / np.log(share)
        blank = _opened(equal, observed, 1.5 * np.sqrt(grains) * grain)
        if share < RARE:
            blank = ndimage.binary_propagation(blank, mask=equal)
        kinds[blank] = kind
    return kinds


def _opened(equal: Array, observed: Array, sides: Array) -> Array:
    size = (2 * np.ceil(sides / 2) + 1).astype(int)
    return equal & ndimage.maximum_filter(ndimage.minimum_filter(equal | ~observed, size), size)


def mean_beyond(bounds: Array, skew: float) -> Array:
    """E[e | e > bound], for the gamma law of mean 0 and variance 1 that has this skewness."""
    skew = np.copysign(max(abs(skew), SLIGHT_SKEW), skew)
    looks = 4 / skew**2
    x = np.maximum(looks + bounds.clip(-FARTHEST, FARTHEST) * 2 / skew, 1e-9)
    chance = special.gammaincc(looks, x) if skew > 0 else special.gammainc(looks, x)
    density = np.exp(special.xlogy(looks, x) - x - special.gammaln(looks))
    return np.maximum(density / np.sqrt(looks) / np.maximum(chance, 1e-300), bounds)
