"""Knowing speckle in decibels by its histogram, whose width and lopsidedness go together."""

import numpy as np

from ...images import Array
from ...images.windows import best_window
from ..local import local_mean, sample
from ..noise import size_in_window

WINDOW, FEWEST = 512, 1000  # pixels a side, and in all
LIGHT_GRAINS = 2  # the blur that is taken for the scene
LIT = 1.0  # dB below most of the light, from which a part may be only noise
WIDTHS = 1.4, 10.0  # dB between the quartiles: from 16 looks, to one look under a scene
# From the median to the darkest 5%, over that width: 1.22 for a Gaussian, and 0.064 more for each
# decibel of a gamma law's. From half to three times that gain is taken.
GAUSSIAN, LOPSIDED = 1.22, (0.03, 0.2)
DIPS = -0.1  # the skewness of second differences, which a few large grains cannot give by chance


def are_decibels(frame: Array) -> bool:
    """Whether the values are speckle on that scale. Whole, positive ones are grey levels."""
    (values,) = sample(frame)
    low, high = np.quantile(values, [0.25, 0.75]) if len(values) > FEWEST else (0, 0)
    if not WIDTHS[0] < high - low < 5 * WIDTHS[1] or (high > 0 and not (values % 1).any()):
        return False
    part = frame[best_window(~np.isnan(frame), WINDOW)].clip(low - 60, high + 20)
    grain = size_in_window(10 ** ((part - high) / 10))
    light = local_mean(part, LIGHT_GRAINS * grain)
    part = np.where(light > np.nanquantile(light, 0.7) - LIT, part, np.nan)
    (speckle,) = sample(part - light)
    darkest, low, middle, high = np.quantile(speckle, [0.05, 0.25, 0.5, 0.75])
    if not WIDTHS[0] < (width := high - low) < WIDTHS[1]:
        return False
    if not LOPSIDED[0] < ((middle - darkest) / width - GAUSSIAN) / width < LOPSIDED[1]:
        return False
    lag = max(int(grain[1] / 2), 1)
    (dips,) = sample(part[:, lag:-lag] - (part[:, : -2 * lag] + part[:, 2 * lag :]) / 2)
    dips = dips.clip(-3 * width, 3 * width)  # or a few hot pixels would decide
    return bool(dips.size and np.mean(dips**3) < DIPS * dips.std() ** 3)
