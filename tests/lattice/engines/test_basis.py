import numpy as np
import pytest
from scipy import fft

from napari_speckle.lattice.engines.spectral import basis as module
from napari_speckle.lattice.engines.spectral.basis import Basis


def matrix(edges, size):
    transform = fft.dst if edges == "zero" else fft.dct
    return transform(np.eye(size), 1 if edges == "zero" else 2, axis=0, norm="ortho")


@pytest.mark.parametrize("edges", ["zero", "reflect"])
@pytest.mark.parametrize("shape", [(36, 37), (73, 74), (5, 8), (1, 3)])  # products, and FFTs
def test_transforms_are_the_orthonormal_ones(edges, shape, monkeypatch):
    monkeypatch.setattr(module, "SMALLEST_THREADED", 1)
    monkeypatch.setattr(module, "STRIP", 16)
    basis, images = Basis(edges), np.random.default_rng(0).normal(size=(2, *shape))
    down, across = (matrix(edges, side) for side in shape)
    np.testing.assert_allclose(basis.forward(images), down @ images @ across.T, atol=1e-12)
    np.testing.assert_allclose(basis.inverse(images), down.T @ images @ across, atol=1e-12)
    np.testing.assert_allclose(
        basis.diagonal(images[0]), down.T**2 @ images[0] @ across**2, atol=1e-12
    )
    mask = images[1] > 0
    np.testing.assert_allclose(basis.coverage(mask), down**2 @ mask @ across.T**2, atol=1e-12)
