"""Grey levels as the standard normal values of the same rank."""

import numpy as np
from scipy import special

from ..images import Array


def normal_scores(values: Array) -> tuple[Array, Array, Array]:
    """Return the scores of some values, their distinct levels, and the scores between levels.

    Tied values, clipped ones among them, share the mean score of the ranks that they take up.
    """
    observed = ~np.isnan(values)
    levels, places, counts = np.unique(values[observed], return_inverse=True, return_counts=True)
    edges = special.ndtri(np.cumsum(counts[:-1]) / len(places))
    density = np.pad(np.exp(-0.5 * edges**2) / np.sqrt(2 * np.pi), 1)
    scores = np.full(values.shape, np.nan)
    scores[observed] = (-np.diff(density) * len(places) / counts)[places]
    return scores, levels, edges
