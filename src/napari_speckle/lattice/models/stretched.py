"""What `Laplacian` and `Matern` share: a field that may be stretched, and turned."""

import numpy as np

from ...images import Array
from .fields import MOST_ANISOTROPY, stretch, upright
from .periodogram import Periodogram
from .polynomial import PolynomialModel

ANGLES = -270.0, 270.0  # room to pass ±90° on the way; the result is brought back within it


class Stretched(PolynomialModel):
    """Its θ ends in an ``anisotropy`` if it is `anisotropic`, and an ``angle`` too if `oblique`."""

    edges = "reflect"  # mirrored, a missing neighbour cancels its share of the diagonal
    anisotropic: bool
    oblique: bool

    @property
    def stretch_names(self) -> tuple[str, ...]:
        """The last of the `coefficient_names`."""
        return ("anisotropy", "angle")[: 2 if self.oblique else self.anisotropic]

    @property
    def stretch_bounds(self) -> list[tuple[float, float]]:
        """The range of each of those."""
        return [(1 / MOST_ANISOTROPY, MOST_ANISOTROPY), ANGLES][: len(self.stretch_names)]

    def stretch(self, theta: Array) -> Array:
        """The weights of H."""
        return stretch(*theta[len(theta) - len(self.stretch_names) :])

    def rough_stretch(self, periodogram: Periodogram) -> tuple[float, ...]:
        """A guess at the end of θ."""
        ratio, *angle = periodogram.shape(self.oblique)
        return (np.clip(ratio, *self.stretch_bounds[0]), *angle) if self.stretch_names else ()

    def canonical(self, theta: Array) -> Array:
        return np.append(theta[:-2], upright(*theta[-2:])) if self.oblique else theta
