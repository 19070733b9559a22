"""A brightness with edges and bright points, by quasi-likelihood.

Each round linearises about the last, z = x + ψ((pixel − brightness) / spread), as in a generalised
linear model, and `Smoother` fits the levels x to z. ψ is the identity, which on multiplied speckle
gives the gamma likelihood, but for a long tail, which it shortens.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from ..images import Array
from ..images.camera import Camera
from ..progress import report
from .clipping import mean_beyond
from .local import extend, local_mean, quantile, sample
from .noise import Noise
from .scale import Scale, fit_scale
from .smoother import Smoother

STEPS = 5  # of ADMM in a round, and twice as many in the first
BRIGHT = 1.5  # spreads, beyond which ψ grows only as the level does
BEND, MOST_BEND = 0.7, 0.8  # of ψ, for each unit of skewness towards the dark
BUSY, FEWEST_QUIET = 0.12, 0.3  # the brightness's local scatter in spreads; a share of the pixels
FIRST_QUIET = 0.4  # a share of the pixels
NEAR_CLIPPING = 2.5  # spreads
PLAINLY = 0.4  # before there is a scene, a log contrast must stray this far to count
SOFT = 0.15  # spreads; smaller steps are rounded off


@dataclass(frozen=True, eq=False)
class Brightness:
    """An estimate, with the speckle that it assumes.

    `quiet` marks the pixels where it is level, and so has taken up next to no speckle. `contrast`
    is the speckle's spread relative to the scale's. Pixels at `ends` are clipped.
    """

    frame: Array
    grain: Array
    ends: tuple[float, float]
    camera: Camera | None
    scale: Scale
    levels: Array
    quiet: Array
    contrast: Any = 1.0
    skew: float = 0.0

    @classmethod
    def rough(
        cls, frame: Array, grain: Array, ends: tuple[float, float], camera: Camera | None
    ) -> "Brightness":
        """A wide blur, which is right where the frame changes least."""
        near, wide = local_mean(frame, 1.5 * grain), local_mean(frame, 4 * grain)
        variance = local_mean((frame - near) ** 2, 4 * grain) + 1e-30
        change = np.where(np.isnan(frame), np.nan, local_mean((near - wide) ** 2, 3 * grain))
        change /= variance
        quiet = change <= quantile(change, FIRST_QUIET)
        wide = extend(wide)
        scale = fit_scale(frame, wide, quiet, grain, 1.0, camera)
        first = cls(frame, grain, ends, camera, scale, scale.levels(wide), quiet)
        return replace(first, contrast=_plain_contrast(scale.levels(frame), grain)).rescaled()

    @cached_property
    def residual(self) -> Array:
        """The speckle, of about unit spread, with a clipped pixel at its expected value."""
        return self._standardised(self.levels)[0]

    @cached_property
    def noise(self) -> Noise:
        """The covariance of ψ."""
        return Noise.of(np.where(self.quiet, self._score(self.levels), np.nan), self.grain)

    def sharp_start(self) -> Array:
        """Levels that show edges and points, though with some of the speckle."""
        start = local_mean(self.scale.levels(self.frame), self.grain**0.5)
        return start + np.mean(sample(np.where(self.quiet, self.levels - start, np.nan))[0])

    def rescaled(self) -> "Brightness":
        """Measure the speckle's spread and skewness again, on the quiet pixels."""
        means, spreads = self.scale.at(self.levels)
        frame = means + self.residual * spreads * self.contrast
        scale = fit_scale(frame, means, self.quiet, self.grain, self.contrast, self.camera)
        values = sample(np.where(self.quiet, self.residual, np.nan))[0]
        values = values.clip(*np.quantile(values, [5e-4, 1 - 5e-4])) - values.mean()
        skew = float(np.mean(values**3) / max(values.std() ** 3, 1e-30))
        return replace(self, scale=scale, levels=scale.levels(means), skew=min(max(skew, -2), 3))

    def refined(self, strength: float, rounds: int, start: Array | None = None) -> "Brightness":
        """Smooth the frame, starting from this estimate."""
        observed = ~np.isnan(self.frame)
        smoother = Smoother(self.levels if start is None else start, observed, self.noise)
        for k in range(rounds):
            report("Separating the scene from its speckle")
            residual = self._score(smoother.levels) * self.contrast
            smoother.solve(residual, strength, self.contrast, STEPS * (1 + (k == 0)))
        levels = np.where(observed, smoother.levels, np.nan)
        # The penalty makes terraces of slopes, which a mean over the posterior would not have.
        shift = local_mean(levels, self.grain**0.5) - levels
        levels += shift / (1 + (shift / (SOFT * self.contrast)) ** 2)
        refined = replace(self, levels=extend(levels))
        return replace(refined, quiet=refined.level_parts(BUSY))

    def level_parts(self, busy: float) -> Array:
        """Where the brightness varies by less than `busy` spreads, and few pixels are clipped."""
        levels = np.where(np.isnan(self.frame), np.nan, self.levels)
        steps = (levels - local_mean(levels, 1.5 * self.grain)) / self.contrast
        activity = np.sqrt(local_mean(steps**2, self.grain)) + 0 * levels
        for end in filter(np.isfinite, self.ends):
            room = np.abs(levels - self.scale.levels(np.array(end))) / self.contrast
            room *= (levels < self.scale.levels(np.array(end))) == (end == self.ends[1])
            activity += busy * np.maximum(NEAR_CLIPPING - room, 0)
        return activity <= max(busy, quantile(activity, FEWEST_QUIET))

    def _standardised(self, levels: Array) -> tuple[Array, Array, Array]:
        means, spreads = self.scale.at(levels)
        spreads *= self.contrast
        residual = ((self.frame - means) / spreads).astype(np.float32)
        for end, way in zip(self.ends, (-1, 1), strict=True):
            if np.isfinite(end):
                clipped = self.frame == end
                residual[clipped] = way * mean_beyond(way * residual[clipped], way * self.skew)
        return residual, means, spreads

    def _score(self, levels: Array) -> Array:
        """ψ, shifted and scaled on the quiet pixels to the residual's mean and slope."""
        residual, means, spreads = self._standardised(levels)
        score, far = np.minimum(residual, BRIGHT), residual > BRIGHT
        places = sample(np.where(self.quiet, np.arange(score.size).reshape(score.shape), np.nan))[0]
        places, slope = places.astype(int), 1.0
        if (bend := min(-BEND * self.skew, MOST_BEND)) > 0.02:
            score = np.expm1(bend * score) / bend
            slope = 1 + bend * score.take(places).mean()
        means, spreads = means[far], spreads[far]
        reached = self.scale.levels(means + BRIGHT * spreads)
        beyond = self.scale.levels(means + residual[far] * spreads) - reached
        score[far] += slope * beyond / np.broadcast_to(self.contrast, far.shape)[far]
        score /= slope
        return score + (residual.take(places).mean() - score.take(places).mean())


def _plain_contrast(levels: Array, grain: Array) -> Any:
    """The relative spread of second differences, where it is plainly uneven over a wide part."""
    lag, bends = int(grain[1]), np.full(levels.shape, np.nan, np.float32)
    bends[:, lag:-lag] = levels[:, 2 * lag :] - 2 * levels[:, lag:-lag] + levels[:, : -2 * lag]
    logs = 2 * np.log(extend(local_mean(np.sqrt(np.abs(bends)), 3 * grain)) + 1e-2)
    logs = ndimage.grey_opening(logs, (8 * grain).astype(int))  # an edge is narrow
    logs -= quantile(logs + 0 * levels, 0.5)
    return np.exp(logs * np.clip(np.abs(logs) / PLAINLY - 1, 0, 1))
