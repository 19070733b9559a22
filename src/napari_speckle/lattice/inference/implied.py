"""What fitted parameters imply about the field: its covariance, correlation length and size."""

from functools import lru_cache

import numpy as np
import scipy

from ...images import Array
from ..engines.sampling import draw_field
from ..engines.spectral.grid import grid_of
from ..models import Laplacian, Lattice, Model
from ..models.autoregressions import Autoregression

FALLEN = np.exp(-1)
SIZE = "implied_grain_size"
NODES = 96
LAGS = np.geomspace(0.25, 4096, 57)
STEP = 1e-4  # of a standard error
UNRESOLVED = 1.5  # pixels, below which a width depends on what is put between them
TABLED = 0.25 * (1 - np.geomspace(1, 0.01, 20))  # the values of ρ between which sizes are splined
ENDLESS = 2**16, 2**16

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


def has_size(model: Model) -> bool:
    """Whether the model is one whose size is reported: a speckle model on a grid."""
    return isinstance(model, Autoregression | Laplacian) and model.is_summable


def implied_size(lattice: Lattice, theta: Array, spread: Array) -> tuple[Array, Array]:
    """The FWHM in fitted pixels and its error, given a root of θ's covariance. Both may be stacks.

    It is the geometric mean of the widths along the field's two axes, without the noise.
    """
    if isinstance(lattice.model, Autoregression):
        curve, place = _curve(lattice.model), -np.log1p(-4 * np.maximum(theta[..., 0], 0))
        slope = curve(place, 1) * 4 * np.exp(place)
        size = np.where(lattice.model.saturation(theta), np.nan, curve(place))  # ρ no longer tells
        return size, slope * np.linalg.norm(spread[..., 0, :], axis=-1)
    width = _size(lattice, theta)
    try:
        changes = [_size(lattice, theta + STEP * column) - width for column in spread.T]
    except np.linalg.LinAlgError:  # a trough is as deep as it may be
        changes = [np.nan]
    return np.array(width), np.linalg.norm(changes) / STEP


@lru_cache(maxsize=8)
def _curve(model: Model) -> "scipy.interpolate.CubicSpline":
    """An autoregression's size, against −ln(1 − 4ρ)."""
    sizes = [_size(Lattice(model, ENDLESS), np.array([rho])) for rho in TABLED]
    return scipy.interpolate.CubicSpline(-np.log1p(-4 * TABLED), sizes)


def _size(lattice: Lattice, theta: Array) -> float:
    """Between whole lags the correlation is that of the band-limited field."""
    model = lattice.model
    vertical, horizontal, weights = _quadrature(lattice.shape, model.is_turned)
    spectrum = model.spectrum(theta, vertical, horizontal) * weights
    turn = 0.0
    if model.is_turned:  # the axes of the spectrum's second moments
        cross = vertical @ spectrum @ horizontal
        excess = spectrum.sum(axis=0) @ horizontal**2 - spectrum.sum(axis=1) @ vertical**2
        turn = np.arctan2(2 * cross, excess) / 2

    def width(angle: float) -> float:
        def excess(lag: float) -> float:
            down, across = lag * np.sin(angle) * vertical, lag * np.cos(angle) * horizontal
            value = np.cos(down) @ spectrum @ np.cos(across)
            value -= model.is_turned and np.sin(down) @ spectrum @ np.sin(across)
            return value / total - 0.5

        total = spectrum.sum()
        outer = next((lag for lag in LAGS if excess(lag) < 0), np.nan)
        return 2 * scipy.optimize.brentq(excess, 0, outer, xtol=1e-12) if outer > 0 else np.nan

    return float(np.sqrt(width(turn) * width(turn + np.pi / 2)))


@lru_cache(maxsize=8)
def _quadrature(shape: tuple[int, ...], signed: bool) -> tuple[Array, Array, Array]:
    """Frequencies that crowd towards zero, and their weights, less waves longer than the frame."""
    places = (np.arange(NODES) + 0.5) / NODES
    nodes, widths = np.pi * places**2, places
    vertical = np.r_[-nodes[::-1], nodes] if signed else nodes
    weights = np.outer(np.r_[widths[::-1], widths] if signed else widths, widths)
    # Taking off the frame's mean takes this share from each frequency.
    lost = (
        np.sinc(axis * side / (2 * np.pi)) ** 2
        for axis, side in zip((vertical, nodes), shape, strict=True)
    )
    return vertical, nodes, weights * (1 - np.outer(*lost))
