"""The result of a fit, and everything that can be asked of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..images import Array
from ..inference import implied, intervals, prediction
from ..inference.problem import Problem
from ..inference.solution import Estimate, Iteration, Prediction, Surface
from ..models import Lattice, Model
from ..synthesis import fidelity, simulator
from . import tables
from .appearance import Appearance, Calibration

if TYPE_CHECKING:
    from ..inference.intervals import Profile
    from ..synthesis.fidelity import Fidelity


STATUSES = ("converged", "boundary", "no_estimate", "not_converged")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted lattice model.

    Attributes
    ----------
    params, stderr : dict
        Estimates and standard errors, from the observed information. A fixed parameter's error
        is 0, and that of one on a boundary is NaN. With an intensity law they describe the
        image's normal scores.
    covariance : array
        Of `params`, in their order.
    beta, beta_stderr, beta_names
        The fixed effects, the mean first.
    status : {"converged", "boundary", "no_estimate", "not_converged"}
    warnings : list of str
    misfit : str or None
        Why simulations will not look like the image, if the fit's check found that they will not.
    engine : {"spectral", "band", "iterative"}
    exact : bool
        False for the iterative engine, which also fills `monte_carlo_error`.
    shape : (int, int)
        Of the fitted image, after `binning`.
    history : list
        Every iterate, with both convergence criteria.
    choices : list of str
        What "auto" chose, and why.
    baseline : Fit or None
        From "auto": the speckle paper's model, whose ρ is the number to compare surfaces by.
    """

    model: Model
    method: str
    params: dict[str, float]
    stderr: dict[str, float]
    variance_ratio_stderr: float
    covariance: Array
    fixed: dict[str, float]
    beta: Array
    beta_stderr: Array
    beta_names: tuple[str, ...]
    loglik: float
    status: str
    warnings: list[str]
    engine: str
    exact: bool
    monte_carlo_error: dict[str, float]
    shape: tuple[int, int]
    n_observed: int
    binning: int = 1
    history: list[Iteration] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    baseline: Fit | None = None
    _trend: Surface
    _appearance: Appearance = field(default_factory=Appearance)
    misfit: str | None = None
    _fidelity: Fidelity | None = None  # the default report, if it has been made
    _problem: Problem | None = None  # the data; a loaded fit has none
    _frame: Array | None = None  # the image, unless the residual and trend give it

    @property
    def mean(self) -> float:
        """The first fixed effect."""
        return float(self.beta[0])

    @property
    def variance_ratio(self) -> float:
        """noise_variance / field_variance."""
        return self.params.get("noise_variance", 0.0) / self.params["field_variance"]

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, fixed effects included."""
        return len(self.params) - len(self.fixed) + len(self.beta)

    @property
    def aic(self) -> float:
        """Akaike's criterion, −2 loglik + 2k."""
        return -2 * self.loglik + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        """Schwarz's criterion, −2 loglik + k ln m, for m pixels (contrasts, under ReML)."""
        count = self.n_observed - len(self.beta) * (self.method == "reml")
        return -2 * self.loglik + self.n_parameters * math.log(count)

    @cached_property
    def correlation_length(self) -> tuple[float, float]:
        """Where the field's correlation falls to 1/e, in fitted pixels: (vertical, horizontal)."""
        return implied.correlation_length(*self._fitted()[:2])

    @cached_property
    def field_share(self) -> float:
        """The field's share of the variance about the trend, averaged over the image."""
        variance = implied.field_covariance(*self._fitted()[:2], 0).item()
        return variance / (variance + self.variance_ratio)

    @property
    def intensity(self) -> str:
        """The name of the intensity law."""
        return self._appearance.law.name if self._appearance.law else "gaussian"

    @property
    def calibration(self) -> Calibration | None:
        """The model and parameters that simulations use, if they were adjusted after ReML."""
        return self._appearance.calibration

    @property
    def illumination(self) -> Array | None:
        """What the image was divided by before fitting, scaled to a mean of 1."""
        lighting = self._appearance.lighting
        return lighting.light(self.shape) if lighting else None

    def estimates(self) -> list[Estimate]:
        """Every reported number as (name, value, stderr) rows, for a table."""
        return tables.estimates(self)

    def row(self) -> dict[str, Any]:
        """The fit as one flat record, with a column for each of `params`."""
        return tables.row(self)

    def simulate(
        self,
        shape: Any = None,
        rng: Any = None,
        *,
        count: int | None = None,
        illumination: bool | None = None,
        dtype: Any = None,
    ) -> Array:
        """Draw a new image. It warns if the model was found not to reproduce the fitted one.

        Parameters
        ----------
        shape : (rows, columns), optional
            By default that of the fit. At another shape, a trend is replaced by its average.
        rng : seed or numpy.random.Generator, optional
        count : int, optional
            Return this many images, stacked on a first axis.
        illumination : bool, optional
            Put back the illumination, stretched to `shape`. By default only at the fitted shape.
        dtype : dtype or "source", optional
            Round and clip to this type. float64 by default.
        """
        return simulator.simulate(self, shape, rng, count, illumination, dtype)

    def speckle(self, image: Any, rng: Any = None) -> Array:
        """Multiply a clean image by new speckle of unit mean.

        The last two axes are the frame; each frame of a stack gets speckle of its own.
        """
        return simulator.speckle(self, image, rng)

    def predict(self) -> Prediction:
        """The BLUP of the signal Xβ + u at every pixel, missing ones too, and its error."""
        return prediction.predict(self)

    def fill(self, rng: Any = None) -> Array:
        """The image with its missing pixels drawn from their distribution given the others."""
        return prediction.fill(self, rng)

    def interval(
        self, name: str, level: float = 0.95, kind: str = "profile"
    ) -> tuple[float, float]:
        """A confidence interval for one of `params`, or for "variance_ratio".

        A "profile" likelihood interval stays valid at a boundary; a "wald" one costs nothing.
        """
        return intervals.interval(self, name, level, kind)

    def profile(self, name: str, values: Any = None) -> Profile:
        """The log-likelihood at some values of one parameter, maximised over the others."""
        return intervals.profile(self, name, values)

    def fidelity(self, count: int | None = None, rng: Any = 0) -> Fidelity:
        """Compare the image with `count` simulations, and say whether it passes for one.

        By default there are 20, or 8 for an image of over a million pixels.
        """
        if self._fidelity and count is None and isinstance(rng, int) and rng == 0:
            return self._fidelity
        return fidelity.assess(self, count, rng)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as JSON, atomically. The image itself is not saved."""
        from .loading import save

        save(self, path)

    def __repr__(self) -> str:
        return tables.summary(self)

    def _fitted(self, shape: tuple[int, int] | None = None) -> tuple[Lattice, Array, float]:
        """The lattice, ψ and the field variance."""
        if self.status == "no_estimate":
            raise ValueError(f"This fit has no estimate to use. {self.warnings[0]}")
        lattice = Lattice(self.model, shape or self.shape)
        theta = [self.params[name] for name in self.model.coefficient_names]
        psi = np.array(theta + [self.variance_ratio] * self.model.noise)
        return lattice, psi, self.params["field_variance"]

    def _data(self) -> Problem:
        if self._problem is None:
            raise ValueError(
                "This needs the fitted image, which a loaded or pooled fit does not hold. "
                "Fit the image again."
            )
        return self._problem

    def _without_data(self) -> Fit:
        """The same with only what simulation needs, which is small enough to send anywhere."""
        return replace(self, _problem=None, _frame=None, _fidelity=None)

    def _image(self) -> Array:
        """The fitted image, after binning, with NaN where it is missing."""
        data = self._data().data
        if self._frame is not None:
            return self._frame
        return np.where(data.observed, data.residual + data.trend_image(), np.nan)
