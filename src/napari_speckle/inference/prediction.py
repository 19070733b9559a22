"""Kriging, and conditional simulation of missing pixels, on the scale that was modelled."""

from dataclasses import dataclass, replace

import numpy as np

from ..engines.sampling import draw
from ..images import Array
from .problem import Problem


@dataclass(frozen=True)
class Prediction:
    """The best linear unbiased prediction of the signal Xβ + u, and its standard deviation."""

    mean: Array
    std: Array

    def __repr__(self) -> str:
        return f"Prediction(mean and std of shape {self.mean.shape})"


def predict(problem: Problem, psi: Array, scale: float) -> Prediction:
    """Predict the signal at every site."""
    signal, variance = problem.engine().predict(psi, True)
    assert variance is not None
    return Prediction(signal + problem.data.trend_image(), np.sqrt(scale * np.maximum(variance, 0)))


def conditional_draw(problem: Problem, psi: Array, scale: float, rng: np.random.Generator) -> Array:
    """A free draw, plus the prediction of how the image differs from it. It serves in the gaps."""
    data, lattice, trend = problem.data, problem.data.lattice, problem.data.trend_image()
    banded = lattice.precision and not lattice.model.is_spectral
    free = draw(lattice, psi, scale, 1, rng, "band" if banded else "auto")[0]
    free += trend - free[data.observed].mean()
    difference = data.with_frame(data.residual + trend - free)
    signal = replace(problem, data=difference).engine().predict(psi, False)[0]
    return free + (signal + difference.trend_image())
