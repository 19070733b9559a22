"""Normal and Poisson numbers by whole-array arithmetic, in half the time of NumPy's own.

They are most of the cost of a frame.
"""

import numpy as np
from scipy import special

from ...images import Array
from .spectra import Shape

FEW_COUNTS, MOST_FEW, MANY_COUNTS = 6.0, 28, 1e5


def white_waves(shape: Shape, rng: np.random.Generator) -> Array:
    """Complex numbers whose two parts are standard normal, by Box and Muller's method."""
    sizes, phases = rng.random((2, *shape), np.float32)
    np.log(np.subtract(1, sizes, out=sizes), out=sizes)
    np.sqrt(np.multiply(sizes, -2, out=sizes), out=sizes)
    phases *= np.float32(2 * np.pi)
    waves: Array = np.empty(shape, np.complex64)
    np.multiply(np.cos(phases), sizes, out=waves.real)
    np.multiply(np.sin(phases), sizes, out=waves.imag)
    return waves


def normal(shape: Shape, rng: np.random.Generator) -> Array:
    """Standard normal numbers in single precision."""
    size = int(np.prod(shape))
    return white_waves([(size + 1) // 2], rng).view(np.float32)[:size].reshape(shape)


def counts(means: Array, rng: np.random.Generator) -> Array:
    """Poisson numbers, as floats.

    From a mean of 6 up they come from the Cornish–Fisher expansion of the quantiles, which gives
    each count its probability to within 0.0005. Each rests on one normal number, so that a seed
    gives nearly the same noise for nearly the same means.
    """
    means = means.astype(np.float32 if means.max() < MANY_COUNTS else float, copy=False)
    z, root = normal(means.shape, rng), np.sqrt(np.maximum(means, FEW_COUNTS))
    squares = z * z
    drawn = means + z * (root - (squares + 2) / (72 * root)) + (squares + 2) / 6
    drawn = np.floor(np.maximum(drawn, 0, out=drawn), out=drawn).astype(float, order="C")
    few = np.flatnonzero(means < FEW_COUNTS)
    drawn.ravel()[few] = _quantiles(means.ravel()[few], special.ndtr(z.ravel()[few].astype(float)))
    return drawn


def _quantiles(means: Array, shares: Array) -> Array:
    """Take the chance of each count in turn from the shares, until none is left."""
    found, places, chances = (
        np.zeros(len(means)),
        np.arange(len(means)),
        np.exp(-means, dtype=float),
    )
    for count in range(1, MOST_FEW):
        shares = shares - chances
        left = np.flatnonzero(shares > 0)
        places, shares, means = places[left], shares[left], means[left]
        found[places], chances = count, chances[left] * means / count
    return found
