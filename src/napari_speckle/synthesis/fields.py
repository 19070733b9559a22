"""Stationary Gaussian fields whose mean and variance vary between frames as real ones do."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from ..images import Array
from ..lattice.models import Lattice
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


def unit_fields(
    lattice: Lattice, psi: Array, extent: Sequence[int], margin: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Images of expected mean 0 and variance 1: crops of a torus `margin` pixels larger."""
    periods = [fft.next_fast_len(side + margin, real=True) for side in lattice.shape]
    frequencies = 2 * np.pi * fft.fftfreq(periods[0]), 2 * np.pi * fft.rfftfreq(periods[1])
    amplitude = steadied(np.sqrt(lattice.spectrum(psi, *frequencies)), periods, extent)
    twice = 1 + (2 * np.arange(amplitude.shape[1]) % periods[1] > 0)  # for the half left out
    amplitude = amplitude.astype(np.float32)
    amplitude /= np.sqrt(np.sum(amplitude**2 @ twice.astype(np.float32)) / np.prod(periods))
    while True:
        spectrum = amplitude * fft.rfft2(normal(periods, rng))
        yield fft.irfft2(spectrum, periods)[: lattice.shape[0], : lattice.shape[1]]


def varying_fields(
    lattice: Lattice, psi: Array, stretches: ApertureMap, rng: np.random.Generator
) -> Iterator[Array]:
    """The same with a spectrum that a map stretches: the real parts of waves that have it."""
    frequencies = 2 * np.pi * fft.fftfreq(256)
    spectrum = MeasuredAperture(lattice.spectrum(psi, frequencies, frequencies))
    mosaic = Mosaic(spectrum, stretches, lattice.shape)
    amplitudes = np.sqrt(mosaic.power(mosaic.periods))
    while True:
        field = joined(fft.fft2(amplitudes * white_waves(amplitudes.shape, rng)))
        yield field.real[: lattice.shape[0], : lattice.shape[1]]
