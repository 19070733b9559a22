"""What stands between a model and the image: intensity law or waves, scene and detector."""

from dataclasses import dataclass

import numpy as np

from ..images import Array
from ..lattice.inference.prediction import Prediction
from ..scenes.scene import Scene
from .calibration import Calibration
from .intensity import IntensityLaw
from .interference.chain import Chain

HERMITE_NODES = 12


@dataclass(frozen=True)
class Appearance:
    """How modelled values become pixels. By default they are the pixels.

    Simulations come from the `chain` if there is one. Prediction and filling keep to the `law`.
    """

    law: IntensityLaw | None = None
    scene: Scene | None = None
    calibration: Calibration | None = None
    chain: Chain | None = None
    limits: tuple[float, float] | None = None  # where the source was clipped
    whole_numbers: bool = False
    dtype: str = "float64"
    outline: Array | None = None  # True inside the mask, if there was one
    standardised: bool = False  # each draw has mean 0 and variance 1, as version 1 files ask

    @property
    def lighting(self) -> Scene | None:
        """The scene, unless it is even."""
        return None if self.scene is None or self.scene.even else self.scene

    def render(self, values: Array, lit: bool) -> Array:
        """Turn modelled values, one frame or a stack, into pixels."""
        return self.recorded(self.lit(self.law.intensities(values) if self.law else values, lit))

    def lit(self, speckle: Array, wanted: bool) -> Array:
        """Put the scene on evenly lit speckle, if it is wanted."""
        if wanted and self.lighting:
            return self.lighting.apply(speckle, bool(self.limits and self.limits[0] >= 0))
        return speckle

    def recorded(self, values: Array) -> Array:
        """Clip and round as the source was."""
        if self.limits:
            values = values.clip(*self.limits)
        return np.rint(values) if self.whole_numbers else values

    def render_prediction(self, prediction: Prediction) -> Prediction:
        """The mean and standard deviation of a normal prediction, once it is mapped and lit."""
        mean, std = prediction.mean, prediction.std
        if self.law:
            nodes, weights = np.polynomial.hermite_e.hermegauss(HERMITE_NODES)
            centre = self.law.intensities(mean)
            shift, square = np.zeros((2, *mean.shape))
            for node, weight in zip(nodes, weights / weights.sum(), strict=True):
                deviation = self.law.intensities(mean + node * std) - centre
                shift += weight * deviation
                square += weight * deviation**2
            mean, std = centre + shift, np.sqrt(np.maximum(square - shift**2, 0))
        if self.lighting:
            gain, offset = self.lighting.affine(mean.shape)
            mean, std = mean * gain + offset, std * gain
        return Prediction(mean, std)
