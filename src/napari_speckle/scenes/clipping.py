"""Pixels at the ends of a detector's range."""

import numpy as np
from scipy import special

from ..images import Array

CLIPPED_SHARE = 1e-3
SLIGHT_SKEW, FARTHEST = 0.05, 5.0


def clipped_ends(values: Array) -> tuple[float, float]:
    """The least and the greatest value, where many pixels pile up there; or else no limit."""
    low, high = values.min(), values.max()
    floor, ceiling = (np.sum(values == e) > 1 + CLIPPED_SHARE * values.size for e in (low, high))
    return float(low if floor else -np.inf), float(high if ceiling else np.inf)


def mean_beyond(bounds: Array, skew: float) -> Array:
    """E[e | e > bound], for the gamma law of mean 0 and variance 1 that has this skewness."""
    skew = np.copysign(max(abs(skew), SLIGHT_SKEW), skew)
    looks = 4 / skew**2
    x = np.maximum(looks + bounds.clip(-FARTHEST, FARTHEST) * 2 / skew, 1e-9)
    chance = special.gammaincc(looks, x) if skew > 0 else special.gammainc(looks, x)
    density = np.exp(special.xlogy(looks, x) - x - special.gammaln(looks))
    return np.maximum(density / np.sqrt(looks) / np.maximum(chance, 1e-300), bounds)
