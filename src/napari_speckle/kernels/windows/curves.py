"""A piecewise linear map of every pixel."""

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import jit

Array = NDArray[np.floating]
RUN = 64  # pixels that are searched for side by side


@jit
def interpolate(values: Array, knots: Array, heights: Array, out: Array) -> None:
    """As `numpy.interp`, for flat arrays and two or more knots, by a search without branches."""
    places = np.empty(RUN, np.uint32)
    for start in range(0, len(values), RUN):
        part, left = values[start : start + RUN], len(knots) - 1
        places[:] = 0
        while left > 1:
            half = left // 2
            for k in range(len(part)):
                places[k] += np.uint32(half) * (knots[places[k] + np.uint32(half)] <= part[k])
            left -= half
        for k in range(len(part)):
            at = places[k]
            share = (part[k] - knots[at]) / max(knots[at + 1] - knots[at], np.float32(1e-37))
            share = np.float32(0) if share < 0 else np.float32(1) if share > 1 else share
            out[start + k] = heights[at] + share * (heights[at + 1] - heights[at])
