"""The field that draws a fit which was saved in format version 3 or earlier."""

from dataclasses import dataclass

from ..images import Array
from ..lattice.models import Model


@dataclass(frozen=True)
class Calibration:
    """The model and parameters that such a fit's simulations use in place of the ReML ones.

    They were chosen so that the autocorrelation, after mapping to intensities, is the image's out
    to `max_lag`. `error_before` and `error_after` are the largest differences from it over lags
    −5…5.
    """

    model: Model
    params: dict[str, float]
    max_lag: int
    error_before: float
    error_after: float

    @property
    def psi(self) -> Array:
        """The coefficients and, if there is noise, the variance ratio."""
        return self.model.psi(self.params)
