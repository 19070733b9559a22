"""What an instrument does to its sensor's values before they become grey levels."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from ...images import Array
from ..curves import Curve
from ..fields import steadied
from .noise import white_waves
from .spectra import Shape, inverse, resample

PATCH = 6.0  # pixels: the standard deviation of the blur that makes patches of white noise


@dataclass(frozen=True, eq=False)
class Processing:
    """Compression, then a filter such as resampling or sharpening.

    `log_gain` is that of the amplitude, at frequencies in the FFT's order. In a negative, the
    compression falls. `patchiness` is the scatter of the log of the speckle's strength
    between patches too small for a scene to show, as in radar's clutter.
    """

    compression: Curve
    log_gain: Array = field(repr=False)
    extent: Shape  # of the fitted frame
    patchiness: float = 0.0

    def __call__(self, values: Array, rng: np.random.Generator) -> Array:
        compressed = self.compression(values, np.float32)
        if self.patchiness:
            compressed *= np.exp(self.patchiness * patches(values.shape, rng))
        return filtered(fft.rfft2(compressed), self.log_gain, values.shape, self.extent)


def filtered(spectrum: Array, log_gain: Array, periods: Shape, extent: Shape) -> Array:
    """The image of a half spectrum, after a filter."""
    gain = steadied(np.exp(resample(log_gain, periods, half=True)), periods, extent)
    return inverse(spectrum * gain, periods)


def patches(periods: Shape, rng: np.random.Generator) -> Array:
    """A smooth Gaussian field of unit variance on a torus."""
    down, across = (
        np.exp(-2 * (np.pi * PATCH * axis) ** 2)
        for axis in (fft.fftfreq(periods[0]), fft.rfftfreq(periods[1]))
    )
    rows, columns = np.flatnonzero(down > 1e-3), np.flatnonzero(across > 1e-3)
    waves = white_waves((len(rows), len(columns)), rng)
    spectrum: Array = np.zeros((len(down), len(columns)), np.complex64)
    spectrum[rows] = np.outer(down[rows], across[columns]) * waves
    smooth = fft.irfft(fft.ifft(spectrum, axis=0), periods[1])
    return smooth / np.sqrt(np.mean(smooth**2))
