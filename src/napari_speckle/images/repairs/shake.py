"""A movie's shake: steps of the whole pattern that differ from frame to frame.

A steady step is a drift, which is measured and not undone.
"""

import numpy as np
from scipy import fft

from ...progress import report
from ..frames import Array
from ..stacks import Stack

SCREENED = 2**20, 24  # the most pixels, and pairs of frames, in which shake is first looked for
SEEN = 7.0  # spreads of the cross-correlation: speckle's long tail takes chance peaks beyond 5
ALONE = 1.5  # times the highest peak far from it: for a normal law, that is about as strict
JOLT, FEWEST_JOLTS = 1.0, 3  # pixels from the usual step, which rounding cannot give; and pairs


def find_shake(movie: Stack) -> Array | None:
    """Where each frame lies, in whole pixels and less any drift; or None if the movie is steady."""
    pairs = ([_spectrum(movie.frame(k + j)) for j in (0, 1)] for k in movie.spread(*SCREENED, 1))
    steps = np.array([_step(before, after, movie.shape) for before, after in pairs])
    if 2 * np.count_nonzero(found := ~np.isnan(steps[:, 0])) < len(steps):
        return None
    steps = steps[found]
    if np.sum(abs(steps - np.median(steps, axis=0)).max(axis=1) > JOLT) < FEWEST_JOLTS:
        return None
    steps, last = np.full((len(movie), 2), np.nan), None
    for k in range(len(movie)):
        report("Following the shake", k / len(movie))
        if np.isnan(frame := movie.frame(k)).all():
            continue
        spectrum = _spectrum(frame)
        if last is not None:
            steps[k] = _step(last, spectrum, movie.shape)
        last = spectrum
    # Shake comes back and a drift does not, so a drift's mean step stands out from their scatter.
    mean, count = np.nanmean(steps, axis=0), np.sum(~np.isnan(steps[:, 0]))
    drift = mean * (abs(mean) > 3 * np.nanstd(steps, axis=0) / np.sqrt(count))
    places = np.nancumsum(steps - drift, axis=0)
    return np.rint(places - np.round(np.median(places, axis=0))).astype(int)


def steadied(places: Array, frame: Array, number: int) -> Array:
    """A frame moved back from its place. What was beyond its edge is missing."""
    down, across = (
        np.arange(n) + step for n, step in zip(frame.shape, places[number], strict=True)
    )
    moved = frame.take(down, 0, mode="clip").take(across, 1, mode="clip")
    moved[(down < 0) | (down >= len(down))] = np.nan
    moved[:, (across < 0) | (across >= len(across))] = np.nan
    return moved


def _spectrum(frame: Array) -> Array:
    """Half whitened, so that neither uneven light nor the sensor's noise makes the peak."""
    seen = ~np.isnan(frame)
    spectrum = fft.rfft2(np.where(seen, frame - frame[seen].sum() / max(seen.sum(), 1), 0))
    return spectrum / np.sqrt(abs(spectrum) + 1e-300)


def _step(before: Array, after: Array, shape: tuple[int, int]) -> Array:
    """How far the pattern has moved between two spectra; NaN if they share none."""
    products = fft.irfft2(before.conj() * after, shape)
    peak = np.array(np.unravel_index(products.argmax(), shape))
    # A few single photons coincide by chance, far beyond a normal law. They do so at many shifts.
    rivals = np.roll(products, np.array(shape) // 4 - peak, (0, 1))
    rivals[: shape[0] // 2, : shape[1] // 2] = 0
    if not (top := products.max()) > max(SEEN * products.std(), ALONE * rivals.max()):
        return np.full(2, np.nan)
    lower, upper = (products[*((peak + way * np.eye(2, dtype=int)) % shape).T] for way in (-1, 1))
    summit = peak + (upper - lower) / (2 * (2 * top - lower - upper) + 1e-300)
    return (summit + np.divide(shape, 2)) % shape - np.divide(shape, 2)
