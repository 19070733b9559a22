"""A weighted Markov field, seen through correlated speckle.

It minimises ½ (z − x)ᵀC⁻¹(z − x) + λ Σ (w |n·∇x| + |t·∇x|) by ADMM. C is the speckle's covariance,
which has little power at frequencies above the grain, so C⁻¹ finds edges and lines finer than a
grain. n and t point across and along the field's edges, and the weight w is lowered where it has a
step, so that edges and points keep their height.
"""

from typing import Any

import numpy as np
from scipy import fft

from ..images import Array
from ..kernels.machine.threads import thread_count
from ..kernels.windows.edges import shrink_steps
from ..lattice.engines.spectral.basis import SMALLEST_THREADED
from .local import blur, extend
from .noise import Noise

MARGIN = 4  # unobserved pixels, so that opposite sides are not neighbours
FLOOR = 0.1  # of the spectrum's height, added to it so that no frequency is trusted without limit
STIFFNESS = 8.0  # ADMM's penalty
STEP, TALL = 0.2, 0.6  # the blurred slope and the lone step that halve a weight, in spreads
JAGGED = 0.02  # so a far taller step is also let off along the edge, and keeps its corners
SLOPE_BLUR, DIRECTION_BLUR = 0.7, 2.0


class Smoother:
    """Holds the field between rounds, so that each starts from the last."""

    def __init__(self, start: Array, observed: Array, noise: Noise) -> None:
        self.shape = tuple(fft.next_fast_len(side + MARGIN, True) for side in start.shape)
        self.inside = slice(start.shape[0]), slice(start.shape[1])
        self.workers = thread_count() if start.size >= SMALLEST_THREADED else 1
        self.seen = self._padded(observed, False)
        # Unobserved sites have no links, so they settle where they explain the rest best.
        self.links = np.array([self.seen & np.roll(self.seen, -1, k) for k in (0, 1)], np.float32)
        self.field = extend(self._padded(np.where(observed, start, np.nan).astype("f4"), np.nan))
        self.target = self.field.copy()
        self.steps, self.debts = np.zeros((2, 2, *self.shape), np.float32)

        self.noise, self.stiffness = noise, STIFFNESS * noise.width**0.5
        precision = (1 + FLOOR) / (noise.spectrum(self.shape) / noise.level + FLOOR)
        waves = fft.fftfreq(self.shape[0])[:, None], fft.rfftfreq(self.shape[1])
        laplacian = sum(4 * np.sin(np.pi * wave) ** 2 for wave in waves)
        self.precision = (precision / self.stiffness).astype(np.float32)
        self.gain = 1 / (self.precision + np.float32(laplacian))

    @property
    def levels(self) -> Array:
        """The field. Outside the observed pixels it means nothing."""
        return self.field[self.inside]

    def solve(self, residual: Array, strength: float, spread: Any, count: int) -> None:
        """Weigh the field's present edges, and take `count` steps towards z = field + residual.

        λ is `strength` standard errors of a grain's mean, for noise `spread` times the usual.
        """
        normals, limits = self._weights(spread)
        limits *= strength * self.noise.level**0.5 / self.stiffness
        np.copyto(self.target[self.inside], self.levels + residual, where=self.seen[self.inside])
        centre = self.target.mean()  # single precision is kept for the differences
        data = fft.rfft2(self.target - centre, workers=self.workers) * self.precision
        pull = np.empty_like(self.field)
        for _ in range(count):
            shrink_steps(self.field, limits, normals, self.links, self.steps, self.debts, pull)
            spectrum = fft.rfft2(pull, workers=self.workers)
            spectrum += data
            spectrum *= self.gain
            self.field = fft.irfft2(spectrum, self.shape, overwrite_x=True, workers=self.workers)
        self.field += centre

    def _weights(self, spread: Any) -> tuple[Array, Array]:
        """The direction across edges, by the structure tensor; and the weights across and along."""
        steps = [(np.roll(self.field, -1, k) - self.field) * self.links[k] for k in (0, 1)]
        down, across = (blur(each, SLOPE_BLUR) for each in steps)
        sigma = DIRECTION_BLUR * self.noise.width**0.25
        turn = np.arctan2(blur(2 * down * across, sigma), blur(down**2 - across**2, sigma)) / 2
        normals = np.array([np.cos(turn), np.sin(turn)])
        slope = np.abs(normals[0] * down + normals[1] * across)[self.inside]
        unit = (self.noise.variance * self.noise.width) ** 0.5 * spread
        # The two sides of a thin line cancel in the blur, so a tall step counts by itself.
        tall = (np.hypot(*steps)[self.inside] / (TALL * unit)) ** 2
        weights = np.ones((2, *self.shape), np.float32)
        weights[0][self.inside] = spread / (1 + slope / (STEP * unit) + tall)
        weights[1][self.inside] = spread / (1 + JAGGED * tall)
        return normals, weights

    def _padded(self, image: Array, value: Any) -> Array:
        padded = np.full(self.shape, value, image.dtype)
        padded[self.inside] = image
        return padded
