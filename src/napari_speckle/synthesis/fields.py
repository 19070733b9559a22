"""Shaping Gaussian fields, so that they vary between frames and across one as real frames do."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..images import Array
from .interference.aperture import MeasuredAperture
from .interference.mosaic import ApertureMap, Mosaic


def steadied(amplitude: Array, periods: Sequence[int], extent: Sequence[int]) -> Array:
    """A half spectrum without the excess at periods longer than the fitted frame, its `extent`.

    That frame cannot show such a drift. A model that is left to extrapolate one makes the mean of
    its simulations vary many times as much as an instrument's does.
    """
    down = np.abs(fft.fftfreq(periods[0])) * min(extent[0], periods[0])
    across = fft.rfftfreq(periods[1]) * min(extent[1], periods[1])
    near = np.ix_(np.flatnonzero(down < 3.5), np.flatnonzero(across < 3.5))
    cycles, part = np.maximum(down[near[0]], across[near[1]]), amplitude[near]
    if (cycles > 1.5).any():
        amplitude[near] = np.where(cycles < 0.9, np.minimum(part, part[cycles > 1.5].mean()), part)
    return amplitude


def standardised(images: Array) -> Array:
    """Scale each image, in place, to mean 0 and variance 1."""
    images -= images.mean(axis=(-2, -1), keepdims=True)
    images /= np.sqrt(np.square(images).mean(axis=(-2, -1), keepdims=True))
    return images


def tile_amplitudes(amplitude: Array, stretches: ApertureMap, shape: tuple[int, ...]) -> Array:
    """The half spectrum of each tile of a frame, from a square torus's, which a map stretches."""
    spectrum = fft.fft2(fft.irfft2(np.square(amplitude, dtype=float))).real.clip(0)
    mosaic = Mosaic(MeasuredAperture(spectrum), stretches, shape)
    power = mosaic.power(mosaic.periods)  # each tile's sums to 1
    height, width = power.shape[-2:]
    return np.sqrt(power[..., : width // 2 + 1] * (height * width))
