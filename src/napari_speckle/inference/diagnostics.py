"""The checks made after every fit, as warnings in plain words."""

import math

import numpy as np

from ..engines.observations import Observations
from ..images import Array
from ..stats.correlation import correlate
from .implied import field_covariance, frame_mean_variance
from .objective import Evaluation

CHECKED_LAG = 2
SPREAD_FACTOR = 1.5
CORRELATION_GAP = 0.1
WHITE_NOISE_DEVIANCE = 9.21  # the 99% point of χ² with two degrees of freedom
ADVICE = (
    " Its simulations will not look like the image. If the grains are wider than about two "
    'pixels, use binning or the "auto" model.'
)


def zero_variance_warning(name: str) -> str:
    """What to say of a variance on its boundary."""
    return f"{name} is estimated as zero, on the boundary, and has no standard error."


def misfit(data: Observations, at: Evaluation) -> str | None:
    """Compare the spread and the autocorrelation that the fit implies with the image's."""
    lattice, centre = data.lattice, (CHECKED_LAG, CHECKED_LAG)
    implied = field_covariance(lattice, at.psi, CHECKED_LAG)
    implied[centre] += lattice.split(at.psi)[1]
    measured_variance = data.sum_of_squares / (data.count - data.effects.design.width)
    factor = math.sqrt(at.scale * implied[centre] / measured_variance)
    if lattice.is_graph:
        return misfit_warning(factor, 0.0)
    implied -= frame_mean_variance(lattice, at.psi)
    frame = np.where(data.observed, data.residual, np.nan) if data.missing else data.residual
    measured, pairs = correlate(frame, *centre)
    return misfit_warning(factor, float(clear_gap(measured - implied / implied[centre], pairs)))


def clear_gap(differences: Array, pairs: Array, axis: int | None = None) -> Array:
    """The largest difference of autocorrelation that is beyond its sampling error, or 0."""
    gaps = np.abs(differences)
    return np.where(gaps * np.sqrt(pairs) > 4, gaps, 0).max(axis=axis)


def misfit_warning(factor: float, gap: float) -> str | None:
    """What to say of a ratio of standard deviations and a gap in autocorrelation, if anything."""
    if not 1 / SPREAD_FACTOR < factor < SPREAD_FACTOR:
        return (
            f"The fitted model implies {factor:.3g} times the image's standard deviation.{ADVICE}"
        )
    if gap > CORRELATION_GAP:
        return (
            f"The fitted model's autocorrelation differs from the image's by {gap:.2f} "
            f"within {CHECKED_LAG} pixels.{ADVICE}"
        )
    return None


def looks_white(data: Observations, at: Evaluation) -> bool:
    """Whether independent pixels explain the data about as well as the fit does."""
    if at.terms.dof != data.dof:  # a pooled fit, of which this is one frame
        return False
    variance = data.sum_of_squares / data.dof
    white = data.dof * (math.log(2 * math.pi * variance) + 1) + data.reml * data.effects.logdet
    return 2 * at.loglik + white < WHITE_NOISE_DEVIANCE
