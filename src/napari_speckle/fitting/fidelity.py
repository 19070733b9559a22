"""Whether the image would pass for one of its fit's simulations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..blas import serial_blas
from ..images import Array, as_generator, bin_image, check_count
from ..progress import report
from ..stats.correlation import correlate
from .generation import images_like

if TYPE_CHECKING:
    from .result import Fit

NEAR_LAG, FAR_LAG = 5, 32
PROBABILITIES = np.linspace(0, 1, 2001)
HISTOGRAM_BINS = 48
PATCHES_A_SIDE = 8
ENVELOPE_ALLOWANCE = 1.25  # several checks are made, and one of 21 frames is always the farthest


@dataclass(frozen=True)
class Check:
    """One measure of distance from the simulations' average.

    `envelope` is the farthest that any one simulation lies. The image passes if it is about as
    near as that, or within `tolerance`, the difference that does not matter in practice.
    """

    name: str
    value: float
    envelope: float
    tolerance: float

    @property
    def passed(self) -> bool:
        """Whether the image is near enough."""
        return self.value <= max(ENVELOPE_ALLOWANCE * self.envelope, self.tolerance)


@dataclass(frozen=True, repr=False)
class Fidelity:
    """The image against its simulations.

    `checks` is keyed by "autocorrelation" (the largest difference over lags −5…5),
    "long_range" (the same out to 32), "distribution" (the Kolmogorov–Smirnov distance),
    "contrast" (the relative difference) and "patchiness" (the log ratio of how much the local
    spread varies over the frame). In `autocorrelations` and `histograms` the image comes first,
    then each simulation. `simulated` is the first of those, masked as the image is.
    """

    checks: dict[str, Check]
    negative_share: float
    real: Array
    simulated: Array
    autocorrelations: Array
    bin_edges: Array
    histograms: Array

    @property
    def passed(self) -> bool:
        """Whether every check passed, and non-negative data gave non-negative simulations."""
        return not self._failures()

    @property
    def verdict(self) -> str:
        """The outcome in a sentence."""
        count = len(self.histograms) - 1
        if self.passed:
            return f"The model reproduces the image: it passes for one of {count} simulations."
        return f"The model does not reproduce the image: {'; '.join(self._failures())}."

    def __repr__(self) -> str:
        lines = [
            f"  {check.name:<27} {check.value:.3f}  (simulations up to {check.envelope:.3f})"
            for check in self.checks.values()
        ]
        return "\n".join([self.verdict, *lines])

    def _failures(self) -> list[str]:
        failures = [
            f"its {check.name} is off by {check.value:.2g}, where simulations vary by "
            f"{check.envelope:.2g}"
            for check in self.checks.values()
            if not check.passed
        ]
        if self.negative_share > 1e-3:
            failures.append(f"{self.negative_share:.1%} of simulated pixels are negative")
        return failures


@serial_blas()
def assess(fit: Fit, count: int, rng: Any) -> Fidelity:
    """See `Fit.fidelity`. Simulations are made one at a time, and masked as the image is."""
    count, generator, real = check_count(count, "count", 2), as_generator(rng), fit._image()
    observed = ~np.isnan(real)
    values = np.sort(real[observed])
    points = np.unique(values[np.rint(PROBABILITIES * (len(values) - 1)).astype(int)])
    edges = _bin_edges(values, points)
    reach = [min(FAR_LAG, max(NEAR_LAG, side // 4), side - 1) for side in real.shape]
    if fit.model.neighbours is not None:  # rows and columns mean nothing on a graph
        reach = [0, 0]

    def measure(frame: Array) -> tuple[Any, ...]:
        ordered = np.sort(frame[observed])
        below = np.r_[np.searchsorted(ordered, points), np.searchsorted(ordered, points, "right")]
        histogram = np.diff(np.searchsorted(ordered, edges)) / np.diff(edges) / len(ordered)
        negative = np.searchsorted(ordered, 0) / len(ordered)
        spread = ordered.std()
        if not spread:  # a model of a rare event may draw a frame without one
            correlation = np.zeros(2 * np.array(reach) + 1)
        else:
            correlation = correlate(frame, *reach)[0]
        contrast = spread / ordered.mean() if values[0] >= 0 else spread
        return correlation, below / len(ordered), contrast, _patchiness(frame), histogram, negative

    measures, shown = [measure(real)], real
    for k in range(count):
        report("Comparing with simulations", k / count)
        frame = np.where(observed, images_like(fit, fit.shape, 1, generator, True)[0], np.nan)
        measures.append(measure(frame))
        shown = shown if k else frame
    correlations, below, contrasts, patchiness, histograms, negative = map(
        np.array, zip(*measures, strict=True)
    )

    near = correlations[:, *(slice(max(r - NEAR_LAG, 0), r + NEAR_LAG + 1) for r in reach)]
    checks = {
        "autocorrelation": _check("autocorrelation", near, 0.05),
        "long_range": _check("long-range autocorrelation", correlations, 0.1),
        "distribution": _check("intensity distribution", below, 0.03),
        "contrast": _check("contrast", contrasts / contrasts[0], 0.03),
        "patchiness": _check("patchiness", patchiness, 0.5),
    }
    negative_share = float(negative[1:].mean()) if values[0] >= 0 else 0.0
    return Fidelity(checks, negative_share, real, shown, correlations, edges, histograms)


def _check(name: str, measures: Array, tolerance: float) -> Check:
    distances = np.nan_to_num(np.abs(measures - measures[1:].mean(axis=0)))
    distances = distances.reshape(len(measures), -1).max(axis=1)
    # Wild simulations make a wide envelope, which must not excuse any distance at all.
    return Check(
        name, float(distances[0]), float(min(distances[1:].max(), 3 * tolerance)), tolerance
    )


def _patchiness(frame: Array) -> float:
    """The log of the relative scatter of the standard deviation between patches of the frame."""
    side = max(2, int(np.sqrt(frame.size) / PATCHES_A_SIDE))
    centred = frame - np.nanmean(frame)
    variances = bin_image(centred**2, side) - bin_image(centred, side) ** 2
    spreads = np.sqrt(np.maximum(variances[~np.isnan(variances)], 0))
    return float(np.log(0.02 + spreads.std() / max(spreads.mean(), 1e-300)))


def _bin_edges(values: Array, points: Array) -> Array:
    low, high = np.quantile(values, [0.001, 0.999])
    low, high = (low, high) if high > low else (values[0], values[-1])
    width = (high - low) / HISTOGRAM_BINS
    if np.array_equal(points, np.rint(points)):  # equally many levels in every bin
        width, low = np.ceil(width), np.floor(low) - 0.5
    return low + width * np.arange(-4, np.ceil((high - low) / width) + 5)
