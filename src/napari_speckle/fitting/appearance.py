"""What stands between the Gaussian field and the image: intensity law and illumination."""

from dataclasses import dataclass

import numpy as np

from ..images import Array
from ..models import Model
from .intensity import IntensityLaw
from .records import Surface


@dataclass(frozen=True)
class Calibration:
    """The model and parameters that simulations use in place of the ReML ones.

    They are chosen so that the autocorrelation, after mapping to intensities, is the image's out
    to `max_lag`. `error_before` and `error_after` are the largest differences from it there.
    """

    model: Model
    params: dict[str, float]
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
class Appearance:
    """How modelled values become pixels. By default they are the pixels."""

    law: IntensityLaw | None = None
    log_light: Surface | None = None
    calibration: Calibration | None = None
    limits: tuple[float, float] | None = None  # where the source was clipped
    whole_numbers: bool = False
    dtype: str = "float64"

    def light(self, shape: tuple[int, int]) -> Array | None:
        """The illumination, stretched to a shape."""
        if self.log_light is None:
            return None
        values = self.log_light.image()
        if values.shape != shape:
            from scipy import ndimage

            factors = np.divide(shape, values.shape)
            values = ndimage.zoom(values, factors, order=1, mode="nearest", grid_mode=True)
        return np.exp(values)

    def render(self, values: Array, lit: bool) -> Array:
        """Turn modelled values, one frame or a stack, into pixels."""
        if self.law:
            values = self.law.intensities(values)
        if lit and (light := self.light(values.shape[-2:])) is not None:
            values = values * light
        if self.limits:
            values = values.clip(*self.limits)
        return np.rint(values) if self.whole_numbers else values
