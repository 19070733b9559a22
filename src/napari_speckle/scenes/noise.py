"""Speckle as the noise through which a scene is seen: its reach and its covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ..images import Array
from .local import local_mean, sample

REACH_GRAINS = 2.0
LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])
MOST_LINES = 256
# Slopes of the differences against the lag, both on log scales: within a grain; on a plateau; and
# within a grain that lies under white noise.
STEEP, LEVEL, RISING = 0.55, 0.1, 0.25
FEWEST_ACROSS = 10
LASTING = 0.06  # of a peak's height
PROPORTIONAL = 0.75  # a power of the brightness. Photon noise goes as 0.5, and speckle as 1.


@dataclass(frozen=True, eq=False)
class Noise:
    """A centred table of autocovariances, beyond which there are none."""

    covariance: Array

    @classmethod
    def of(cls, residual: Array, grain: Array) -> "Noise":
        """Measure it on the observed pixels. What outlasts the grain is scene, and is left out."""
        reach = np.minimum(np.ceil(REACH_GRAINS * grain) + 1, np.array(residual.shape) // 2)
        covariance, lags = _covariance(residual, reach.astype(int))
        down, across = (lag / max(lag[-1], 1) for lag in lags)
        radii = np.hypot(down[:, None], across)
        rim = (radii > 0.8) & (radii < 1.2)
        lasting = np.clip(covariance[rim].mean(), 0, 0.9 * covariance.max()) if rim.any() else 0
        return cls((covariance - lasting) * np.clip(2.2 - 2 * radii, 0, 1))

    @property
    def variance(self) -> float:
        """That of one pixel."""
        return float(self.covariance[tuple(np.array(self.covariance.shape) // 2)])

    @property
    def width(self) -> float:
        """The side of a square that holds one independent value."""
        return (self.level / max(self.variance, 1e-30)) ** 0.5

    @cached_property
    def level(self) -> float:
        """The spectrum's height at low frequencies: the variance times a grain's area."""
        return max(float(self.spectrum(2 * np.array(self.covariance.shape)).max()), 1e-30)

    def spectrum(self, shape: Array | tuple[int, ...]) -> Array:
        """At the frequencies of ``rfft2``."""
        down, across = (np.arange(side) - side // 2 for side in self.covariance.shape)
        rows = np.exp(2j * np.pi * np.outer(fft.fftfreq(shape[0]), down)) @ self.covariance
        angles = 2 * np.pi * np.outer(across, fft.rfftfreq(shape[1]))
        return np.maximum(rows.real @ np.cos(angles) - rows.imag @ np.sin(angles), 0)

    def blurred_variance(self, sigma: float) -> float:
        """The variance that is left after a Gaussian blur."""
        lags = (np.arange(side) - side // 2 for side in self.covariance.shape)
        down, across = (np.exp(-((lag / sigma) ** 2) / 4) for lag in lags)
        white = 0.5 * self.variance  # speckle may have next to no power at frequency zero
        return max(float(down @ self.covariance @ across), white) / (4 * np.pi * sigma**2)


def _covariance(image: Array, reach: Array) -> tuple[Array, list[Array]]:
    """A centred table of autocovariances, and its lags on each axis."""
    sides = [fft.next_fast_len(int(n), True) for n in image.shape + reach]
    lags, seen = [np.arange(-most, most + 1) for most in reach], ~np.isnan(image)

    def products(values: Array) -> Array:
        power = np.abs(fft.rfft2(values.astype(np.float32), sides)) ** 2
        return fft.irfft(fft.ifft(power, axis=0)[lags[0]], sides[1])[:, lags[1]].astype(float)

    if seen.all():
        pairs = np.outer(*(n - abs(lag) for n, lag in zip(seen.shape, lags, strict=True)))
    else:
        pairs = products(seen)
    sums = products(np.where(seen, image - np.nanmean(image), 0))
    return sums / np.maximum(pairs, 0.05 * pairs.max()), lags


def speckle_grain(frame: Array) -> Array:
    """About the grain's height and breadth: the lags at which second differences stop growing.

    Edges are rare, so the differences are averaged as square roots. What is finest is taken for
    the speckle, unless it is a sensor's white noise upon grains that end in a plateau.
    """
    slopes = [_slopes(lines) for lines in (frame.T, frame)]
    fine = np.array([LAGS[_knee(each)] for each in slopes], float)
    coarse = [_plateau(each, side) for each, side in zip(slopes, frame.shape, strict=True)]
    if fine.min() > 1 or is_proportional(frame):
        return fine
    return np.maximum(fine, coarse if all(coarse) else _faint_grain(frame))


def _faint_grain(frame: Array) -> Array:
    """The widths of a peak of the autocovariance, under white noise, if it soon ends; or else 0."""
    reach = np.minimum(np.array(frame.shape) // 3, 2 * LAGS[-1])
    covariance = _covariance(frame / np.nanstd(frame), reach)[0]
    widths = []
    for line in (covariance[reach[0] + 1 :, reach[1]], covariance[reach[0], reach[1] + 1 :]):
        half = 1 + np.argmax(line < line[:1] / 2) if len(line) else 0
        tail = line[4 * half : 8 * half]
        ends = half > 1 and len(tail) > half and tail.mean() < LASTING * line[0]
        widths.append(2 * half - 1 if ends and line[0] > 5 / frame.size**0.5 else 0)
    return np.array(widths) * all(widths)


def _slopes(lines: Array) -> Array:
    lines, sizes = lines[:: 1 + len(lines) // MOST_LINES], []
    for lag in LAGS[lines.shape[1] >= 3 * LAGS]:
        bends = np.abs(lines[:, 2 * lag :] - 2 * lines[:, lag:-lag] + lines[:, : -2 * lag])
        bends = bends[bends > 0]  # neither gaps nor blank parts
        if len(bends) < 16:
            break
        sizes.append(4 * np.log(np.sqrt(bends).mean()))
    return np.diff(sizes) / np.diff(np.log(LAGS[: len(sizes)]))


def _knee(slopes: Array) -> int:
    for k, slope in enumerate(slopes):
        dip = 0 < k < len(slopes) - 1 and slope < min(slopes[k + 1], slopes[:k].max() / 2)
        if slope < STEEP or dip:
            return k
    return len(slopes)


def _plateau(slopes: Array, side: int) -> int:
    """The lag at which a late rise ends, or 0."""
    for k in range(2, len(slopes)):
        peak = slopes[:k].max()
        if peak > max(RISING, 2 * slopes[0]) and slopes[k] < max(LEVEL, peak / 3):
            ends = slopes[k : k + 2].mean() < 2 * LEVEL and LAGS[k] * FEWEST_ACROSS <= 1.5 * side
            return int(LAGS[k]) * bool(ends)
    return 0


def is_proportional(frame: Array) -> bool:
    """Whether the pixels' roughness goes as their brightness, as no sensor's noise does."""
    roughness = np.abs(np.diff(np.diff(frame, axis=0), axis=1))
    means = local_mean(frame, 1.5)[1:, 1:]
    roughness, means = sample(np.where(means > 0, roughness, np.nan), means)
    if len(means) < 64 or np.mean(frame <= 0) > 0.02:  # noise alone, or single photons
        return False
    dark, _, bright = np.array_split(np.argsort(means), 3)
    gains = [
        values[bright].mean() / max(values[dark].mean(), 1e-300) for values in (roughness, means)
    ]
    return bool(gains[0] > gains[1] ** PROPORTIONAL)
