"""What fitted parameters imply about the images that they simulate."""

from functools import lru_cache

import numpy as np

from ...images import Array
from ..engines.sampling import draw_field
from ..engines.spectral.grid import grid_of
from ..models import Lattice

FALLEN = np.exp(-1)

_grid = lru_cache(maxsize=8)(grid_of)


def field_covariance(lattice: Lattice, psi: Array, max_lag: int) -> Array:
    """The field's autocovariance at unit scale, at lags −`max_lag`…`max_lag` in each axis.

    It is averaged over the lattice where a transform diagonalises the model, for which ψ may be a
    stack, and is that of the endless field otherwise. Of a graph, only the variance is known.
    """
    lags = np.arange(-max_lag, max_lag + 1)
    if lattice.model.is_spectral:
        return _grid(lattice).field_covariance(psi, max_lag)[..., abs(lags)[:, None], abs(lags)]
    if lattice.is_graph:
        covariance = np.full((len(lags), len(lags)), np.nan)
        draws = draw_field(lattice, psi, 1 + 2**16 // lattice.size, np.random.default_rng(0))
        covariance[max_lag, max_lag] = np.mean(draws**2)
        return covariance
    return lattice.model.covariance(lattice.split(psi)[0], lattice.shape, lags, lags)


def frame_mean_variance(lattice: Lattice, psi: Array) -> Array | float:
    """The part of `field_covariance` that only moves a whole frame up or down."""
    if not (lattice.model.is_spectral and lattice.model.edges == "reflect"):
        return 0.0
    return grid_of(lattice, np.zeros(1), np.zeros(1)).field_covariance(psi, 0) / lattice.size


def correlation_length(lattice: Lattice, psi: Array) -> tuple[float, float]:
    """The lags, vertical and horizontal, at which the field's correlation first falls to 1/e."""
    if lattice.is_graph:
        return np.nan, np.nan
    reach = 8
    while True:
        covariance = field_covariance(lattice, psi, reach) - frame_mean_variance(lattice, psi)
        profiles = np.array([covariance[reach:, reach], covariance[reach, reach:]])
        vertical, horizontal = (_crossing(profile / profile[0]) for profile in profiles)
        if np.isfinite(vertical + horizontal) or reach >= min(max(lattice.shape), 512):
            return vertical, horizontal
        reach *= 4


def _crossing(profile: Array) -> float:
    below = np.flatnonzero(profile < FALLEN)
    if not len(below):
        return np.inf
    before, after = profile[below[0] - 1 : below[0] + 1]
    return float(below[0] - (FALLEN - after) / (before - after))
