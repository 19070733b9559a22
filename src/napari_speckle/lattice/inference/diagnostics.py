"""The checks made after every fit, as warnings in plain words."""

from typing import Any

import numpy as np

from ...images import Array
from ...kernels.windows.products import lagged_products
from ...results import Note
from ..engines.observations import Observations
from .implied import field_covariance, frame_mean_variance

CHECKED_LAG = 2
SPREAD_FACTOR = 1.5
CORRELATION_GAP = 0.1
WHITE_NOISE_DEVIANCE = 9.21  # the 99% point of χ² with two degrees of freedom
SATURATED = Note(
    "stationary_limit",
    "ρ is at its stationary limit, where it hardly changes with the speckle size, so it cannot "
    "compare surfaces. Measure resolved speckle with the Grain model.",
)
ADVICE = (
    " Its simulations will not look like the image. If the speckle is wider than about two "
    'fitted pixels, use the "auto" model or a larger binning.'
)


def zero_variance_warning(name: str) -> Note:
    """What to say of a variance on its boundary."""
    return Note(
        "zero_variance",
        f"{name} is estimated as zero, on the boundary, and has no standard error.",
        name=name,
    )


def misfits(data: Observations, residuals: Array, psi: Array, scale: Any) -> list[Note | None]:
    """Compare the spread and autocorrelation that fits imply with those of a stack of frames.

    The frames are observed as `data` is. ψ and the scale are those of all, or of each.
    """
    lattice, centre = data.lattice, np.s_[..., CHECKED_LAG, CHECKED_LAG]
    implied = field_covariance(lattice, psi, CHECKED_LAG)
    implied[centre] += psi[..., -1] * lattice.model.noise
    flat = residuals.reshape(len(residuals), -1)
    variances = np.vecdot(flat, flat) / (data.count - data.effects.design.width)
    factors, gaps = np.sqrt(scale * implied[centre] / variances), np.zeros(len(flat))
    if not lattice.is_graph:
        implied -= frame_mean_variance(lattice, psi)
        frames = np.where(data.observed, residuals, np.nan) if data.missing else residuals
        products = [lagged_products(frame, CHECKED_LAG, CHECKED_LAG) for frame in frames]
        sums, pairs = map(np.array, zip(*products, strict=True))
        measured = sums / np.maximum(pairs, 1)
        differences = np.abs(
            measured / measured[centre][..., None, None]
            - implied / implied[centre][..., None, None]
        )
        gaps = np.where(differences * np.sqrt(pairs) > 4, differences, 0).max(axis=(1, 2))
    return list(map(_misfit_warning, factors.tolist(), gaps.tolist()))


def _misfit_warning(factor: float, gap: float) -> Note | None:
    """What to say of a ratio of standard deviations and a gap in autocorrelation, if anything."""
    if not 1 / SPREAD_FACTOR < factor < SPREAD_FACTOR:
        return Note(
            "misfit",
            f"The fitted model implies {factor:.3g} times the image's standard deviation.{ADVICE}",
            spread_ratio=factor,
        )
    if gap > CORRELATION_GAP:
        return Note(
            "misfit",
            f"The fitted model's autocorrelation differs from the image's by {gap:.2f} "
            f"within {CHECKED_LAG} pixels.{ADVICE}",
            gap=gap,
        )
    return None


def looks_white(data: Observations, sum_of_squares: Any, loglik: Any) -> Any:
    """Whether independent pixels explain frames like `data` about as well as their fits do."""
    white = data.dof * (np.log(2 * np.pi * sum_of_squares / data.dof) + 1)
    return 2 * loglik + white + data.reml * data.effects.logdet < WHITE_NOISE_DEVIANCE
