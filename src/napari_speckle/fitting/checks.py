"""The checks made after every fit, as warnings in plain words."""

import math

import numpy as np

from ..images import Array
from ..reml.objective import Evaluation
from ..reml.observations import Observations
from ..stats.correlation import correlate
from .implied import field_covariance, frame_mean_variance

CHECKED_LAG = 2
SPREAD_FACTOR = 1.5
CORRELATION_GAP = 0.1
WHITE_NOISE_DEVIANCE = 9.21  # the 99% point of χ² with two degrees of freedom
ADVICE = (
    " Its simulations will not look like the image. If the grains are wider than about two "
    'pixels, use binning or the "auto" model.'
)


def misfit(data: Observations, at: Evaluation) -> str | None:
    """Compare the spread and the autocorrelation that the fit implies with the image's."""
    lattice, centre = data.lattice, (CHECKED_LAG, CHECKED_LAG)
    implied = field_covariance(lattice, at.psi, CHECKED_LAG)
    implied[centre] += lattice.split(at.psi)[1]
    measured_variance = data.sum_of_squares / (data.count - data.effects.design.width)
    factor = math.sqrt(at.scale * implied[centre] / measured_variance)
    if not 1 / SPREAD_FACTOR < factor < SPREAD_FACTOR:
        return (
            f"The fitted model implies {factor:.3g} times the image's standard deviation.{ADVICE}"
        )
    if lattice.is_graph:
        return None
    implied -= frame_mean_variance(lattice, at.psi)
    frame = np.where(data.observed, data.residual, np.nan) if data.missing else data.residual
    measured, pairs = correlate(frame, *centre)
    gaps: Array = np.abs(measured - implied / implied[centre])
    gaps = gaps[gaps * np.sqrt(pairs) > 4]  # beyond sampling error; NaN, for no pairs, is not
    if gaps.size and gaps.max() > CORRELATION_GAP:
        return (
            f"The fitted model's autocorrelation differs from the image's by {gaps.max():.2f} "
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
