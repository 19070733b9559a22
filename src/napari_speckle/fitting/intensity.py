"""Intensity laws, as monotone maps from normal scores to intensities."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .. import stats
from ..images import Array

PARAMETRIC = {
    "rician": stats.fit_rician,
    "gamma": stats.fit_gamma,
    "lognormal": stats.fit_lognormal,
}
LAWS = ("gaussian", "empirical", *PARAMETRIC)
KNOTS = 1025
FARTHEST_SCORE = 6.0
HERMITE_TERMS = 120
QUADRATURE = np.linspace(-7, 7, 8193)


@dataclass(frozen=True, eq=False)
class IntensityLaw:
    """A piecewise linear map, level beyond its ends. A repeated score makes a step."""

    name: str
    params: dict[str, float]
    scores: Array = field(repr=False)
    values: Array = field(repr=False)

    def intensities(self, scores: Array) -> Array:
        """Map normal scores to intensities."""
        return np.interp(scores, self.scores, self.values)

    def mean(self) -> float:
        """The law's mean."""
        return float(_weights() @ self.intensities(QUADRATURE))

    def bending(self) -> Array:
        """Coefficients of the power series that takes the scores' correlation to the image's.

        By Mehler's formula they are the squares of the map's normalised Hermite coefficients.
        """
        weights = _weights()
        values = self.intensities(QUADRATURE) - self.mean()
        values /= np.abs(values).max()
        series = np.zeros(HERMITE_TERMS)
        previous, current = np.ones_like(QUADRATURE), QUADRATURE
        for k in range(1, HERMITE_TERMS):
            series[k] = (weights @ (values * current)) ** 2
            previous, current = current, (QUADRATURE * current - k**0.5 * previous) / (k + 1) ** 0.5
        return series / (weights @ values**2)


def to_scores(frame: Array, name: str) -> tuple[Array, IntensityLaw, list[str]]:
    """Return a frame's normal scores, the law that maps back, and that law's warnings.

    Tied pixels, clipped ones among them, share the mean score of the ranks that they take up.
    """
    observed = ~np.isnan(frame)
    levels, places, counts = np.unique(frame[observed], return_inverse=True, return_counts=True)
    if len(levels) == 1:
        raise ValueError("The image is constant, so there is no variation to fit.")
    total = counts.sum()
    edges = special.ndtri(np.cumsum(counts[:-1]) / total)
    density = np.pad(np.exp(-0.5 * edges**2) / np.sqrt(2 * np.pi), 1)
    means = -np.diff(density) * total / counts
    scores = np.full(frame.shape, np.nan)
    scores[observed] = means[places]

    if name in PARAMETRIC:
        fitted = PARAMETRIC[name](frame)
        knots = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, KNOTS)
        values = np.maximum.accumulate(fitted.distribution.ppf(special.ndtr(knots)))
        return scores, IntensityLaw(name, dict(fitted.params), knots, values), list(fitted.warnings)
    if len(levels) <= KNOTS:  # counts: simulations take the same levels, as often
        return scores, IntensityLaw(name, {}, np.repeat(edges, 2), np.repeat(levels, 2)[1:-1]), []
    knots = special.ndtri(1 - 0.5 / total) * np.linspace(-1, 1, KNOTS)
    return scores, IntensityLaw(name, {}, knots, levels[np.searchsorted(edges, knots)]), []


def _weights() -> Array:
    density = np.exp(-0.5 * QUADRATURE**2)
    return density / density.sum()
