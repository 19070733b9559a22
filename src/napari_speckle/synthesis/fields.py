"""Stationary Gaussian fields whose mean and variance vary between frames as real ones do."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from ..images import Array
from .interference.aperture import MeasuredAperture
from .interference.mosaic import ApertureMap, Mosaic, joined
from .interference.noise import normal, white_waves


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


def torus_around(shape: Sequence[int], margin: int) -> tuple[int, ...]:
    """The sides of a torus that is at least `margin` pixels larger than a frame."""
    return tuple(fft.next_fast_len(side + margin, real=True) for side in shape)


def unit_fields(
    amplitude: Array, periods: Sequence[int], shape: Sequence[int], rng: np.random.Generator
) -> Iterator[Array]:
    """Crops of a torus whose half spectrum has these amplitudes."""
    while True:
        spectrum = amplitude * fft.rfft2(normal(periods, rng))
        yield fft.irfft2(spectrum, periods)[: shape[0], : shape[1]]


def varying_fields(
    amplitude: Array, shape: tuple[int, ...], stretches: ApertureMap, rng: np.random.Generator
) -> Iterator[Array]:
    """The same, from a square torus's, which a map stretches: the real parts of such waves."""
    spectrum = fft.fft2(fft.irfft2(np.square(amplitude, dtype=float))).real.clip(0)
    mosaic = Mosaic(MeasuredAperture(spectrum), stretches, shape)
    amplitudes = np.sqrt(mosaic.power(mosaic.periods))
    while True:
        field = joined(fft.fft2(amplitudes * white_waves(amplitudes.shape, rng)))
        yield field.real[: shape[0], : shape[1]]
