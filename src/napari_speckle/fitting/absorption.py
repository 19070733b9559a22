"""Allowing for the speckle that an estimated scene absorbs.

The estimate follows the speckle a little, so that what is left seems weaker and finer. How much is
found by putting known speckle on the estimated scene, and estimating that scene again.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..images import Array
from ..images.windows import best_window
from ..lattice.inference.solution import GRAIN_QUANTITIES, Measurement
from ..lattice.models import Grain
from ..measurement.grain_limits import SIZES
from ..measurement.grains import point_estimates
from ..optics import pupil_speckle
from ..progress import report, reporting
from ..scenes.local import sample
from ..scenes.noise import rough_size
from ..scenes.scene import Scene
from ..scenes.separation import separated_again
from ..scenes.spread import FAINT
from .inputs import observe
from .options import Options

WINDOW, REPEATS = 320, 2  # pixels a side; simulations
# With so many grains one simulation will do. From seed to seed its loss scatters by 0.1% to 0.8%.
ENOUGH_GRAINS, CHANCE = 4000, 0.004
MOST_LOOKS = 8  # fainter speckle is drawn with these, on a coherent background
DOUBT = 0.5  # of the correction. ``benchmarks.scenes under`` measures the intervals' coverage.
SIZE_SHARE = 0.2  # of the contrast's correction, by which the size is doubted too: set on the same


@dataclass(frozen=True, eq=False)
class Absorption:
    """Speckle that is `known`, and what was `found` of it under a scene."""

    known: list[Array]
    found: list[Array]
    dark: float
    exact: float | None = None  # the `factor`, where the frame's own variance gives it

    @classmethod
    def of(cls, scene: Scene, speckle: Array, scale: int) -> "Absorption":
        """Simulate speckle like some that was found under a scene, estimated at a `scale`."""
        window, rng = best_window(~np.isnan(speckle), scale * WINDOW), np.random.default_rng(0)
        part, known, found = speckle[window], [], []
        shape = _measured(part, "flexible", scene.dark)
        grains = np.count_nonzero(~np.isnan(part)) / rough_size(part).prod()
        repeats = 1 if grains > ENOUGH_GRAINS else REPEATS
        for done in range(repeats):
            report("Allowing for the speckle that the scene absorbs", done / repeats)
            with reporting(None):
                drawn = _like(part, shape, scene.dark, rng)
                known.append(np.where(np.isnan(part), np.nan, drawn))
                found.append(separated_again(scene, window, drawn, scale))
        values, gain, offset = sample(speckle, *scene.affine(scene.shape))
        light, varying = gain * scene.mean + offset, np.mean(gain**2) * values.var()
        if light.var() > FAINT**2 * varying:
            return cls(known, found, scene.dark)
        # The estimate of a faint scene is fainter still, so the simulations absorb too little.
        rest = np.var(gain * values + offset) - light.var()
        return cls(known, found, scene.dark, float(np.sqrt(rest / varying)))

    @property
    def factor(self) -> float:
        """By which the spread was weakened."""
        if self.exact:
            return self.exact
        known, found = (np.array(each) - self.dark for each in (self.known, self.found))
        factor = np.nanstd(known) / np.nanstd(found)
        if np.mean(known < 0) < 0.05:
            factor *= np.nanmean(found) / np.nanmean(known)
        return float(np.clip(np.nan_to_num(factor, nan=1), 0.5, 2))

    def restored(self, speckle: Array) -> Array:
        """Give speckle its spread back, by a power, since the estimate follows its log."""
        (some,) = sample(speckle)
        floor, power = min(float(np.nanmin(speckle)), self.dark), 1.0
        mean, wanted = some.mean() - floor, self.factor * some.std() / (some.mean() - floor)
        for _ in range(3):
            raised = ((some - floor) / mean) ** power
            power *= (wanted * raised.mean() / raised.std()) ** 0.8
        raised = ((speckle - floor) / mean) ** power
        return floor + raised * (mean / np.nanmean(raised))

    def corrected(self, grain: Measurement, model: Grain) -> Measurement:
        """Correct what a `model` found in `restored` speckle for what is left, and its errors."""
        # The simulations have a round pupil, whose profile is as stiff as a square one's.
        # A coherent background's is not: it takes what the scene absorbed for a ring of its own.
        profile = "round" if model.profile in ("round", "square") else "flexible"
        losses = []
        for known, found in zip(self.known, self.found, strict=True):
            a, b = (_measured(each, profile, self.dark) for each in (known, self.restored(found)))
            losses.append([np.log(a[name] / b[name]) for name in ("grain_size", "contrast")])
        size, contrast = np.nan_to_num(np.mean(losses, axis=0))  # none, where there is no number
        shifts = dict.fromkeys(SIZES, size) | {"contrast": contrast}
        values = {name: float(grain.values[name] * np.exp(shifts[name])) for name in shifts}
        absorbed = abs(contrast) + abs(np.log(self.factor))
        shifts = dict.fromkeys(SIZES, abs(size) + SIZE_SHARE * absorbed) | {"contrast": absorbed}
        doubts = {name: np.hypot(DOUBT * shift, CHANCE) for name, shift in shifts.items()}
        stderr = {n: float(np.hypot(grain.stderr[n], values[n] * doubts[n])) for n in doubts}
        return replace(grain, values=grain.values | values, stderr=grain.stderr | stderr)


def _measured(speckle: Array, profile: str, dark: float) -> dict[str, float]:
    options = Options(Grain(profile=profile))
    try:
        with reporting(None):
            problem = options.problem(observe(speckle - dark, options.model, "reml"))
            return point_estimates(problem.cropped)
    except ValueError:
        return dict.fromkeys(GRAIN_QUANTITIES, np.nan)


def _like(speckle: Array, shape: dict[str, float], dark: float, rng: np.random.Generator) -> Array:
    """Physical speckle with the mean and spread of some, and its measured `shape` and noise."""
    mean, spread = np.nanmean(speckle), np.nanstd(speckle)
    axes, angle = np.array([shape["grain_minor"], shape["grain_major"]]), shape["angle"]
    if np.isnan(axes).any():
        axes, angle = rough_size(speckle), 0.0
    white = np.clip(np.nan_to_num(shape["noise_variance"] / spread**2), 0, 0.9)
    looks = int(np.clip(((mean - dark) / spread) ** 2 / (1 - white), 1, MOST_LOOKS))
    drawn = pupil_speckle(speckle.shape, tuple(axes), angle=angle, looks=looks, rng=rng) - 1
    drawn = np.sqrt((1 - white) * looks) * drawn + np.sqrt(white) * rng.standard_normal(drawn.shape)
    return mean + spread * drawn
