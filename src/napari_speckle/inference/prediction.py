"""Kriging, and conditional simulation of missing pixels."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..blas import serial_blas
from ..engines.sampling import draw
from ..images import Array, as_generator
from .problem import Problem
from .solution import Prediction

if TYPE_CHECKING:
    from ..fitting.result import Fit

HERMITE_NODES = 12


@serial_blas()
def predict(fit: Fit) -> Prediction:
    """See `Fit.predict`. Under an intensity law, these are the moments of the mapped signal."""
    _, psi, scale = fit._fitted()
    mean, variance = _signal(fit._data(), psi, True)
    assert variance is not None
    std = np.sqrt(scale * np.maximum(variance, 0))
    if law := fit._appearance.law:
        nodes, weights = np.polynomial.hermite_e.hermegauss(HERMITE_NODES)
        centre = law.intensities(mean)
        shift, square = np.zeros((2, *mean.shape))
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            deviation = law.intensities(mean + node * std) - centre
            shift += weight * deviation
            square += weight * deviation**2
        mean, std = centre + shift, np.sqrt(np.maximum(square - shift**2, 0))
    if lighting := fit._appearance.lighting:
        gain, offset = lighting.affine(fit.shape)
        mean, std = mean * gain + offset, std * gain
    return Prediction(mean, std)


@serial_blas()
def fill(fit: Fit, rng: Any) -> Array:
    """See `Fit.fill`: a free draw, plus the prediction of how the image differs from it."""
    problem, generator = fit._data(), as_generator(rng)
    data, image = problem.data, fit._image()
    lattice, psi, scale = fit._fitted()
    if not data.missing:
        return image.copy()
    free = draw(lattice, psi, scale, 1, generator, "auto" if lattice.is_spectral else "band")[0]
    trend = data.trend_image()
    free += trend - free[data.observed].mean()
    modelled = data.residual + trend
    difference = replace(problem, data=data.with_frame(modelled - free))
    drawn = fit._appearance.render(free + _signal(difference, psi, False)[0], lit=True)
    return np.where(data.observed, image, drawn)


def _signal(problem: Problem, psi: Array, variance: bool) -> tuple[Array, Array | None]:
    signal, spread = problem.engine().predict(psi, variance)
    return signal + problem.data.trend_image(), spread
