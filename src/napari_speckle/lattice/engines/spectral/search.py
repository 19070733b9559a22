"""The compiled global search, for four equal neighbours and a constant mean."""

from typing import TypeGuard

import numpy as np

from ....images import Array
from ....kernels.spectral.search import search
from ...models.autoregressions import Autoregression
from ...models.stationarity import MARGIN
from ..protocol import Terms
from .basis import Basis

FOUR_NEIGHBOURS = [[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]


def is_first_order(model: object) -> TypeGuard[Autoregression]:
    """Whether the model is SAR or CAR with four equal neighbours, which the search solves."""
    if not isinstance(model, Autoregression) or model.neighbours is not None:
        return False
    return np.array_equal(model.operators.weights, FOUR_NEIGHBOURS)


def search_spectra(spectra: Array, model: Autoregression, reml: bool) -> tuple[Array, Terms, Array]:
    """Maximise the first-order likelihood of each of a stack of complete spectra.

    The model gives the edges, power and noise, whatever its stencil. Returns each
    maximum's ψ, its terms with second derivatives, and whether it converged.
    """
    basis = Basis(model.edges)
    vertical, horizontal = (
        np.stack([2 * np.cos(basis.frequencies(side)), basis.along(np.ones((1, side)), -1)[0]])
        for side in spectra.shape[1:]
    )
    points, jets, converged = search(
        spectra, vertical, horizontal, model.power, (1 - MARGIN) / 4, model.noise, reml
    )
    points[:, 1] = np.expm1(points[:, 1])
    count = 1 + model.noise
    slopes = jets[:, :2, 1 : 1 + count]
    curvatures = jets[:, :2, [[3, 4], [4, 5]]][..., :count, :count]
    logdet, quadratic, mean, xx = jets[:, :, 0].T
    dof, covariance = spectra[0].size - reml, 1 / xx[:, None, None]
    terms = Terms(dof, logdet, quadratic, mean[:, None], covariance, slopes, curvatures)
    return points[:, :count], terms, converged > 0
