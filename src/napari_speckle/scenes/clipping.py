"""Pixels at the ends of a detector's range."""

import numpy as np

from ..images import Array
from .local import local_mean

CLIPPED_SHARE = 1e-3
REACH, MOST_CLIPPED = 6, 0.1  # pixels; a share of them


def clipped_ends(values: Array) -> tuple[float, float]:
    """The least and the greatest value, where many pixels pile up there; or else no limit."""
    low, high = values.min(), values.max()
    floor, ceiling = (np.sum(values == e) > 1 + CLIPPED_SHARE * values.size for e in (low, high))
    return float(low if floor else -np.inf), float(high if ceiling else np.inf)


def unclipped(frame: Array, ends: tuple[float, float]) -> Array:
    """Where few pixels nearby are at an end of the range; or all, if that leaves under a tenth."""
    seen = ~np.isnan(frame)
    if not np.isfinite(ends).any():
        return seen
    whole = seen & (local_mean(np.where(seen, np.isin(frame, ends), np.nan), REACH) < MOST_CLIPPED)
    return whole if whole.sum() > seen.sum() / 10 else seen
