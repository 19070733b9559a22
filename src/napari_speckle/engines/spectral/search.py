"""The compiled global search, for four equal neighbours and a constant mean."""

import numpy as np

from ...images import Array
from ...kernels.spectral.search import search
from ...models import Lattice
from ...models.stationarity import MARGIN
from ..protocol import Terms
from .basis import Basis


def search_spectra(
    spectra: Array, lattice: Lattice, reml: bool
) -> tuple[Array, list[Terms], Array]:
    """Maximise the first-order likelihood of each of a stack of complete spectra.

    The lattice gives the shape, edges, power and noise, whatever its stencil. Returns each
    maximum's ψ, its terms with second derivatives, and whether it converged.
    """
    model, basis = lattice.model, Basis(lattice.model.edges)
    vertical, horizontal = (
        np.stack([2 * np.cos(basis.frequencies(side)), basis.along(np.ones((1, side)), -1)[0]])
        for side in lattice.shape
    )
    points, jets, converged = search(
        spectra, vertical, horizontal, model.power, (1 - MARGIN) / 4, model.noise, reml
    )
    points[:, 1] = np.expm1(points[:, 1])
    count = 1 + model.noise
    slopes = jets[:, :2, 1 : 1 + count]
    curvatures = jets[:, :2, [[3, 4], [4, 5]]][..., :count, :count]
    terms = [
        Terms(lattice.size - reml, logdet, quadratic, np.array([mean]), np.array([[1 / xx]]), *rest)
        for (logdet, quadratic, mean, xx), *rest in zip(
            jets[:, :, 0].tolist(), slopes, curvatures, strict=True
        )
    ]
    return points[:, :count], terms, converged > 0
