"""Poisson numbers from normal ones."""

import math

import numpy as np
from numpy.typing import NDArray

from ..machine.compiling import jit

Array = NDArray[np.float64]
FEW, MOST_OF_FEW = 6.0, 28


@jit
def poisson_quantiles(means: Array, scores: NDArray[np.float32], out: Array) -> None:
    """The Poisson quantile that matches each standard normal value, for flat arrays.

    Under a mean of 6 it is exact. From there on it is the Cornish–Fisher expansion, which gives
    each count its probability to within 0.0005.
    """
    for k in range(len(means)):
        z, root = np.float64(scores[k]), np.sqrt(max(means[k], FEW))
        bend = z * z + 2
        out[k] = np.floor(max(means[k] + z * (root - bend / (72 * root)) + bend / 6, 0.0))
    for k in range(len(means)):
        if means[k] < FEW:
            count, chance = 0, math.exp(-means[k])
            left = math.erfc(-scores[k] / math.sqrt(2)) / 2 - chance
            while left > 0 and count < MOST_OF_FEW:
                count += 1
                chance *= means[k] / count
                left -= chance
            out[k] = count
