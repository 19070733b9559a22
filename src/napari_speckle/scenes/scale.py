"""How the speckle's spread depends on the brightness, and the scale on which it does not."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..images import Array
from ..images.camera import Camera
from .local import mapped, sample

BINS, GRAINS_A_BIN = 12, 60
CLOSE = 0.08  # a simple law stands if the spreads stray from it by this share, beyond chance
DARKEST = 0.02  # of the darkest part: a proportional spread falls no further
BEYOND = 8.0  # spreads by which a scale outruns the pixels
NOISELESS = 1e-5  # the spread of a drawing, in units of the frame's
KNOTS = 1024
OUTLYING = 4.0  # times the size that nine deviations in ten stay under
LEAST_RANGE = 1.5  # of the brightness, in spreads, over which a curve can be told


@dataclass(frozen=True, eq=False)
class Scale:
    """The spread is piecewise linear in the brightness. A level is ∫ d brightness / spread.

    So levels are a logarithm where speckle multiplies the scene, and linear where it is added, as
    in log-compressed images. Either way the speckle's spread is one level.
    """

    kind: str
    multiplies: bool  # more nearly than it adds
    values: Array
    spreads: Array

    @cached_property
    def table(self) -> tuple[Array, Array, Array]:
        """Evenly spaced levels from 0, and the brightness and the spread at each."""
        widths, rises = np.diff(self.values), np.diff(self.spreads) / self.spreads[:-1]
        rises = np.where(abs(rises) < 1e-9, 1e-9, rises)
        starts = np.r_[0, np.cumsum(widths / self.spreads[:-1] * np.log1p(rises) / rises)]
        levels = np.linspace(0, starts[-1], KNOTS)
        k = np.minimum(np.searchsorted(starts, levels, "right") - 1, len(widths) - 1)
        shares = np.expm1((levels - starts[k]) / np.diff(starts)[k] * np.log1p(rises[k])) / rises[k]
        return (
            levels,
            self.values[k] + shares * widths[k],
            self.spreads[k] * (1 + shares * rises[k]),
        )

    def levels(self, values: Array) -> Array:
        """The level of each brightness."""
        return mapped(values, self.table[1], self.table[0])

    def at(self, levels: Array) -> tuple[Array, Array]:
        """The brightness and the spread at each level."""
        knots, *columns = (column.astype(levels.dtype) for column in self.table)
        places = np.clip(levels / knots[1], 0, KNOTS - 1)
        below = np.minimum(places.astype(np.int32), KNOTS - 2)
        places -= below.astype(places.dtype)
        values, spreads = (c.take(below) + places * np.diff(c).take(below) for c in columns)
        return values, spreads


def fit_scale(
    frame: Array, means: Array, used: Array, grain: Array, contrast: Any, camera: Camera | None
) -> Scale:
    """From the deviations of some pixels from their local means, over their relative contrast.

    Where the means vary too little to tell, speckle that is skewed towards the bright is taken to
    multiply. Before a `camera`, whose dark level has been subtracted, it always does.
    """
    low, high = float(np.nanmin(frame)), float(np.nanmax(frame))
    darkest = DARKEST * float(means.min(where=means > 0, initial=high))
    deviations, means = sample(np.where(used, (frame - means) / contrast, np.nan), means)
    deviations, means = deviations.astype(float), means.astype(float)
    if camera:
        return _before_camera(camera, deviations, means, (low, darkest, high))
    grains = np.count_nonzero(used) / grain.prod()
    count = int(np.clip(grains / GRAINS_A_BIN, 1, min(BINS, len(means))))
    bins = np.array_split(np.argsort(means, kind="stable"), count)
    centres = np.array([means[part].mean() for part in bins])
    plain = _floored(np.array([_rms(deviations[part]) for part in bins]))
    ratios = np.full(count, np.nan)
    if means.min() > 0:
        ratios = _floored(np.array([_rms(deviations[part] / means[part]) for part in bins]))
    tolerance = np.hypot(CLOSE, 2 * np.sqrt(count / grains))
    skewed = np.mean(np.sign(deviations)) < 0.02
    multiplies = np.log(ratios).std() < np.log(plain).std() + (tolerance if skewed else -tolerance)
    factors, kind = ratios if multiplies else plain, "varying"
    if np.log(factors).std() < tolerance or np.ptp(centres) < LEAST_RANGE * np.median(plain):
        factors, kind = np.full(count, _rms(factors)), "multiplied" if multiplies else "added"
    centres, first = np.unique(centres, return_index=True)
    factors = np.pad(factors[first], 1, mode="edge")
    if multiplies:
        values = np.r_[darkest, centres, high * (1 + BEYOND * factors[-1])]
        spreads, floor = factors * values, min(_least_spread(frame, low), factors[1] * centres[0])
        if floor > spreads[0]:
            values[0], spreads[0] = min(floor / factors[0], 0.99 * centres[0]), floor
            values, spreads = np.r_[low - floor, values], np.r_[floor, spreads]
        return Scale(kind, True, values, spreads)
    values = np.r_[low - BEYOND * factors[0], centres, high + BEYOND * factors[-1]]
    return Scale(kind, False, values, factors)


def _least_spread(frame: Array, low: float) -> float:
    """The noise without light, as negative pixels show it; or the step of counts that reach 0."""
    if low < 0:
        return 1.3 * _rms(frame[frame < 0])
    return 0.7 * float(frame.min(where=frame > 0, initial=np.inf)) if low == 0 else 0.0


def _before_camera(
    camera: Camera, deviations: Array, means: Array, marks: tuple[float, float, float]
) -> Scale:
    """The variance is (contrast × brightness)² plus the camera's."""
    low, darkest, high = marks
    noise, squared = camera.variance(means), 1.0
    for _ in range(4):  # weighted least squares
        variances = squared * means**2 + noise + 1e-30
        squares = np.minimum(deviations**2, (2 * OUTLYING) ** 2 * variances)
        weights = means**2 / variances**2
        squared = max(weights @ (squares - noise) / (weights @ means**2), 1e-6)
    values = np.geomspace(darkest, high * (1 + BEYOND * squared**0.5), 4 * BINS)
    if camera.read_noise:
        values = np.r_[min(low, 0) - camera.read_noise, values]
    spreads = np.sqrt(squared * np.maximum(values, 0) ** 2 + camera.variance(values))
    return Scale("multiplied", True, values, spreads)


def _floored(spreads: Array) -> Array:
    return np.maximum(spreads, 0.02 * np.median(spreads) + 1e-6 * spreads.max() + NOISELESS)


def _rms(values: Array) -> float:
    """The root mean square, in which an edge or a point counts as no more than bright speckle."""
    sizes = np.abs(values)
    return float(np.sqrt(np.mean(np.minimum(sizes, OUTLYING * np.quantile(sizes, 0.9)) ** 2)))
