"""Interference texture: normal scores made from the modulus of a complex field.

A mapped Gaussian field has dark and bright blobs of one shape. Coherent speckle has round peaks
between thin dark lines, where the wave passes near zero. Taking the scores of |g₁ + ig₂ + c|, for
two independent draws g of the lattice model, gives those lines, and leaves the histogram alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..images import Array
from .intensity import IntensityLaw, hermite_functions, normal_scores

RATIOS = (0.0, 0.3, 0.7, 1.2, 2.0, 3.5, 7.0, 15.0)  # towards the Gaussian texture, the limit
PAIRS = 2**14
TELLING_CORRELATION = 0.75
LEAST_ASYMMETRY, TOLERANCE = 0.06, 0.04
FIELD_NODES = np.linspace(-6, 6, 385)
BENDING_TERMS = 80


@dataclass(frozen=True)
class Texture:
    """`coherent_ratio` is |c|² / E|g|²."""

    coherent_ratio: float

    def scores(self, real: Array, imaginary: Array) -> Array:
        """Standard normal scores from two fields of unit variance."""
        modulus = np.sqrt((real + np.sqrt(2 * self.coherent_ratio)) ** 2 + imaginary**2)
        return np.interp(modulus, *self._table)

    def bending(self, law: IntensityLaw) -> Array:
        """As `IntensityLaw.bending`, but from the fields' correlation: Mehler's formula in 2-D."""
        values = law.intensities(self.scores(FIELD_NODES[:, None], FIELD_NODES))
        weights, polynomials = hermite_functions(FIELD_NODES, BENDING_TERMS)
        values = (values - weights @ values @ weights) / np.ptp(values)
        squares = ((polynomials * weights) @ values @ (polynomials * weights).T) ** 2
        degrees = np.add.outer(np.arange(BENDING_TERMS), np.arange(BENDING_TERMS))
        series = np.bincount(degrees.ravel(), squares.ravel())[:BENDING_TERMS]
        return series / (weights @ values**2 @ weights)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        centre = np.sqrt(2 * self.coherent_ratio)
        moduli = np.geomspace(1e-3, 1, 200, endpoint=False) * 0.5
        moduli = np.append(moduli, np.linspace(0.5, centre + 6, 400))
        below = special.chndtr(moduli**2, 2, centre**2)
        return moduli, special.ndtri(below.clip(1e-10, 1 - 1e-10))


def telling_lag(scores: Array) -> tuple[int, int]:
    """The axis and lag that best show texture: pairs alike, yet differing by more than noise."""

    def distance(choice: tuple[int, int]) -> float:
        first, second = _pairs(scores, *choice)
        return abs(np.mean(first * second) - TELLING_CORRELATION) if first.size else np.inf

    return min(((axis, lag) for lag in (1, 2, 4) for axis in (0, 1)), key=distance)


def asymmetry(scores: Array, axis: int, lag: int) -> tuple[float, float]:
    """How much steeper normal scores are where bright than where dark, and their correlation.

    It is zero for a Gaussian field, and about −0.4 for resolved, fully developed speckle.
    """
    return _pair_statistics(*_pairs(scores, axis, lag))


def plausible_textures(scores: Array, law: IntensityLaw) -> list[Texture]:
    """The texture with the frame's asymmetry, then milder ones; none if a Gaussian field has it."""
    measured, correlation = asymmetry(scores, *telling_lag(scores))
    rng = np.random.default_rng(0)
    first, other = rng.standard_normal((2, 2, PAIRS))

    def expected(texture: Texture | None) -> float:
        """The asymmetry of pairs with the frame's correlation, and its ties and clipping."""
        low, high = 0.0, 1.0
        for _ in range(8 if texture else 1):
            alike = (low + high) / 2 if texture else correlation
            fields = np.stack([first, alike * first + np.sqrt(1 - alike**2) * other], axis=1)
            pair = texture.scores(*fields) if texture else fields[0]
            low, high = (alike, high) if np.mean(pair[0] * pair[1]) < correlation else (low, alike)
        return _pair_statistics(*normal_scores(law.intensities(pair))[0])[0]

    if not 0.1 < correlation < 1:
        return []
    if expected(None) - measured < LEAST_ASYMMETRY:
        return []
    textures = [Texture(ratio) for ratio in RATIOS]
    # The asymmetry fades as the ratio grows, so stop at the first that has too little.
    gaps = []
    for texture in textures:
        gaps.append(expected(texture) - measured)
        if gaps[-1] > -TOLERANCE:
            break
    return textures[int(np.argmin(np.abs(gaps))) :]


def _pairs(scores: Array, axis: int, lag: int) -> tuple[Array, Array]:
    lines = np.moveaxis(scores, axis, 0)
    both = ~np.isnan(lines[lag:] + lines[:-lag])
    return lines[lag:][both], lines[:-lag][both]


def _pair_statistics(first: Array, second: Array) -> tuple[float, float]:
    if not first.size:
        return 0.0, 0.0
    squares = (first - second) ** 2
    level = (first + second) / 2
    steepening = np.mean(level * squares) / max(squares.mean(), 1e-300)
    return float(steepening), float(np.mean(first * second))
