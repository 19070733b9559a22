"""Stationary Gaussian fields, drawn on a torus and cropped so that their edges do not meet."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ...images import Array


def torus_around(shape: Sequence[int], margin: int) -> tuple[int, ...]:
    """The sides of a torus that is at least `margin` pixels larger than a frame."""
    return tuple(fft.next_fast_len(side + margin, real=True) for side in shape)


def half_frequencies(periods: Sequence[int]) -> tuple[Array, Array]:
    """The angular frequencies down and across a torus that a real transform has."""
    return 2 * np.pi * fft.fftfreq(periods[0]), 2 * np.pi * fft.rfftfreq(periods[1])


def gaussian_field(amplitude: Array, white: Array) -> Array:
    """Filter standard `white` noise on a torus: F⁻¹(amplitude · F white), over the last two axes.

    The `amplitude` is the root of the field's spectrum at the `half_frequencies`.
    """
    return fft.irfft2(amplitude * fft.rfft2(white), white.shape[-2:])
