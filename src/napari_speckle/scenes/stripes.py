"""Stripes as long as the frame, as from a synchrotron's beam or a sensor's columns.

They are too thin for the network, which looks no farther than a few grains along them.
"""

import numpy as np

from ..images import Array

CLEAR = 5.0  # standard errors of the correlation between two halves: under 1 in 10⁵ by chance
LAGS = 24  # over which a profile's own correlation is summed
FARTHEST = 2.0  # a ratio is taken no farther from 1, so that points do not make stripes


def find_stripes(ratio: Array) -> Array | None:
    """What multiplies the rows and columns of a ratio image, if its two halves agree on that."""
    deviations = np.minimum(ratio - 1, FARTHEST)
    rows, columns = _profile(deviations), _profile(deviations.T)
    if not (rows.any() or columns.any()):
        return None
    return np.outer(1 + rows, 1 + columns).clip(0.05).astype(np.float32)


def _profile(deviations: Array) -> Array:
    """Each row's mean, shrunk by as much as is chance; or zeros."""
    means = []
    for half in np.array_split(deviations, 2, axis=1):
        count = half.shape[1] - np.count_nonzero(gaps := np.isnan(half), axis=1)
        mean = np.sum(half, axis=1, where=~gaps) / np.maximum(count, 1)
        means.append(np.where(count > 0, mean - mean.mean(), 0))
    a, b = means
    if not (a.any() and b.any()):
        return np.zeros(len(a))
    own = [np.correlate(x, x, "full")[len(x) - 1 :][:LAGS] / (x @ x) for x in means]
    agreement = a @ b / np.sqrt((a @ a) * (b @ b))
    chance = np.sqrt(max(2 * own[0] @ own[1] - 1, 1) / len(a))  # Bartlett's formula
    return (a + b) * agreement / (1 + agreement) if agreement > CLEAR * chance else np.zeros(len(a))
