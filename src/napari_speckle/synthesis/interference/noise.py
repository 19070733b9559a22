"""Normal and Poisson numbers in half the time of NumPy's own.

They are most of the cost of a frame.
"""

import numpy as np

from ...images import Array
from ...kernels.windows.counts import poisson_quantiles
from .spectra import Shape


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
    """Poisson numbers, as floats. A seed gives nearly the same noise for nearly the same means."""
    drawn = np.empty(means.shape)
    poisson_quantiles(means.astype(float).ravel(), normal([means.size], rng), drawn.reshape(-1))
    return drawn
