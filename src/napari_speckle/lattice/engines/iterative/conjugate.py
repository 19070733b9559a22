"""Solves with a masked image's covariance, by conjugate gradients.

The preconditioner is the complete image's V⁻¹, applied to a continuation of the image into its
gaps. It is right everywhere but near the mask's edges. Fixed effects are handled by keeping every
iterate orthogonal to X.
"""

from functools import cached_property

import numpy as np

from ....images import Array
from ....progress import report
from ..observations import Observations
from ..spectral.basis import Basis
from .extension import Extension

MOST_ITERATIONS = 3000
ROUGH_RANGE = 100  # for a spectrum within it, zeros are continuation enough
WARM_START_BYTES = 2**28
SINGLE_PRECISION_RANGE, SINGLE_PRECISION_TOLERANCE = 1e4, 1e-10


def working_type(variance: Array, tolerance: float) -> type[np.floating]:
    """Single precision, which halves the time, where the spectrum and the tolerance allow it."""
    narrow = variance.max() < SINGLE_PRECISION_RANGE * variance.min()
    return np.float32 if narrow and tolerance >= SINGLE_PRECISION_TOLERANCE else np.float64


class MaskedSolver:
    """Solves for one mask and design, under any spectrum of variances."""

    def __init__(self, data: Observations, basis: Basis, extends: bool = True) -> None:
        self.data, self.basis, self.extends = data, basis, extends
        self._earlier: dict[int, Array] = {}

    def filter(self, image: Array, spectrum: Array) -> Array:
        """Apply the operator that has these eigenvalues."""
        transformed = self.basis.forward(image)
        transformed *= spectrum
        return self.basis.inverse(transformed)

    def solve(
        self,
        variance: Array,
        image: Array,
        contrasts: bool,
        tolerance: float,
        key: int | None = None,
    ) -> tuple[Array, Array]:
        """P (for `contrasts`) or V⁻¹ times an image; and the image less V times that, which is Xβ.

        `tolerance` is on the relative error of the quadratic form. A solve with the same `key` as
        an earlier one starts from that one's solution.
        """
        kind, size, level = working_type(variance, tolerance), np.abs(image).max(), variance.min()
        if not size:
            return np.zeros(image.shape), np.zeros(image.shape)
        variance = (variance / level).astype(kind)
        precision, misfit = 1 / variance, (image / size).astype(kind)
        solution, energy = np.zeros(image.shape, kind), 0.0
        if key in self._earlier:
            solution = self._project(self._earlier[key].astype(kind), contrasts)
            pushed, overlap = self.filter(solution, variance), _dot(solution, misfit)
            factor = overlap / _dot(solution, pushed)
            solution *= factor
            misfit -= factor * pushed
            energy = factor * overlap

        smooth = self.extends and variance.max() > ROUGH_RANGE
        fading = self._correlations(variance) if smooth else None
        direction, before = np.zeros(image.shape, kind), 1.0
        for _ in range(MOST_ITERATIONS):
            report("Solving by conjugate gradients")
            spectrum = self.basis.forward(
                self._extend(self._project(misfit.copy(), contrasts), fading)
            )
            scaled = spectrum * precision
            remaining = _dot(spectrum, scaled)  # an upper bound on the error's energy
            if remaining <= tolerance * energy or not remaining:
                break
            direction *= remaining / before
            direction += self._project(
                self._extend(self.basis.inverse(scaled), fading, True), contrasts
            )
            pushed = self.filter(direction, variance)
            length = remaining / _dot(direction, pushed)
            solution += length * direction
            misfit -= length * pushed
            energy, before = energy + length * remaining, remaining
        else:
            raise np.linalg.LinAlgError(
                "Conjugate gradients did not converge: the field is too smooth for this mask. "
                "Bin or crop the image."
            )
        if key is not None and (key + 2) * 4 * image.size <= WARM_START_BYTES:
            self._earlier[key] = solution.astype(np.float32)
        misfit *= self.data.observed
        solution = np.multiply(solution, size / level, dtype=float)
        return solution, np.multiply(misfit, size, dtype=float)

    @cached_property
    def _extension(self) -> Extension:
        return Extension(self.data.observed, self.basis.edges)

    def _extend(self, image: Array, fading: Array | None, transpose: bool = False) -> Array:
        return image if fading is None else self._extension.apply(image, fading, transpose)

    def _correlations(self, variance: Array) -> Array:
        """The field's correlation at the extension's distances, averaged over the two axes."""
        covariances = sum(
            np.cos(np.outer(self._extension.distances.clip(0, side), self.basis.frequencies(side)))
            @ variance.sum(axis=1 - axis, dtype=float)
            for axis, side in enumerate(variance.shape)
        )
        return np.minimum.accumulate(np.maximum(covariances / np.max(covariances), 0))

    def _project(self, image: Array, contrasts: bool) -> Array:
        """Zero the missing pixels in place and, for `contrasts`, remove what X spans."""
        image *= self.data.observed
        if contrasts:
            effects = self.data.effects
            if effects.design.width == 1:
                image -= float(image.sum(axis=1).sum(dtype=float)) / self.data.count
            else:
                image -= effects.design.apply(effects.least_squares(image))
            image *= self.data.observed
        return image


def _dot(left: Array, right: Array) -> float:
    return float(np.vecdot(left, right).sum(dtype=float))
