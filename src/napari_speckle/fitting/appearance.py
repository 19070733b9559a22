"""What stands between the Gaussian field and the image: intensity law and illumination."""

from dataclasses import dataclass

import numpy as np

from ..images import Array
from ..inference.solution import Surface
from ..models import Model
from ..synthesis.intensity import IntensityLaw
from ..synthesis.texture import Texture


@dataclass(frozen=True)
class Calibration:
    """The model and parameters that simulations use in place of the ReML ones.

    They are chosen so that the autocorrelation, after mapping to intensities, is the image's out
    to `max_lag`. `error_before` and `error_after` are the largest differences from it over lags
    −5…5. With a `texture`, the model is that of the two parts of a complex field.
    """

    model: Model
    params: dict[str, float]
    texture: Texture | None
    max_lag: int
    error_before: float
    error_after: float

    @property
    def psi(self) -> Array:
        """The coefficients and, if there is noise, the variance ratio."""
        theta = [self.params[name] for name in self.model.coefficient_names]
        ratio = self.params.get("noise_variance", 0.0) / self.params["field_variance"]
        return np.array(theta + [ratio] * self.model.noise)


@dataclass(frozen=True)
class Lighting:
    """Uneven light: the local mean is `mean` · light, and the spread goes as light^`exponent`.

    An exponent of 1 is plain multiplication. Shot noise and stray light lower it.
    """

    log_light: Surface
    mean: float = 0.0
    exponent: float = 1.0

    def light(self, shape: tuple[int, ...]) -> Array:
        """The illumination, stretched to a shape."""
        values = self.log_light.image()
        if values.shape != shape:
            from scipy import ndimage

            factors = np.divide(shape, values.shape)
            values = ndimage.zoom(values, factors, order=1, mode="nearest", grid_mode=True)
        return np.exp(values)

    def affine(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The (gain, offset) that light an evenly lit frame."""
        light = self.light(shape)
        gain = light**self.exponent
        return gain, self.mean * (light - gain)


@dataclass(frozen=True)
class Appearance:
    """How modelled values become pixels. By default they are the pixels."""

    law: IntensityLaw | None = None
    lighting: Lighting | None = None
    calibration: Calibration | None = None
    limits: tuple[float, float] | None = None  # where the source was clipped
    whole_numbers: bool = False
    dtype: str = "float64"

    def render(self, values: Array, lit: bool) -> Array:
        """Turn modelled values, one frame or a stack, into pixels."""
        if self.law:
            values = self.law.intensities(values)
        if lit and self.lighting:
            gain, offset = self.lighting.affine(values.shape[-2:])
            values = values * gain + offset
        if self.limits:
            values = values.clip(*self.limits)
        return np.rint(values) if self.whole_numbers else values
