"""Speckle whose size or contrast changes along a stack, as in a sweep of the focus."""

from collections.abc import Sequence

import numpy as np

from ...lattice.engines.observations import Observations
from ...notes import Note
from ...scenes.noise import RESOLVED, neighbours_correlation, size_in_window
from ...scenes.ranges import error_or_range

# The scatter of a log between frames that chance may give, times the root of the number of grains:
# twice that of developed speckle. And a scatter too slight to mention.
CHANCE, SLIGHT = 3.0, 0.05


def changes_along(frames: Sequence[Observations], dark: float) -> list[Note]:
    """How well the size and the contrast of some evenly lit frames together stand for each."""
    levels = np.array([frame.trend_image()[frame.observed].mean() - dark for frame in frames])
    variances = np.array([frame.sum_of_squares / frame.count for frame in frames])
    images = [np.where(frame.observed, frame.residual, np.nan) for frame in frames]
    correlations = np.array([neighbours_correlation(image) for image in images])
    shared = variances * correlations  # by neighbours: free of noise, which follows the light
    if not (np.minimum(levels, shared) > 0).all() or np.median(correlations) < RESOLVED:
        return []
    sizes = np.array([np.sqrt(size_in_window(image).prod()) for image in images])
    pooled = np.average(sizes, weights=shared), np.sqrt(shared.mean()) / levels.mean()
    chance = CHANCE * pooled[0] / np.sqrt(frames[0].count)
    logs = np.log([sizes / pooled[0], np.sqrt(shared) / levels / pooled[1]])
    return [
        error_or_range(name, each, "along the stack", "Measure its frames one by one.")
        for name, each in zip(("size", "contrast"), logs, strict=True)
        if each.std() >= max(chance, SLIGHT)
    ]
