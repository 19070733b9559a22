import naive
import numpy as np
import pytest

import napari_speckle as ns
from napari_speckle.kernels.windows.scores import score_cells

OFFSETS = {"a": [(1, 0), (-1, 0)], "b": [(0, 2), (0, -2)]}


@pytest.mark.parametrize("edges", ["zero", "reflect"])
@pytest.mark.parametrize("power", [1, 2])
def test_the_cells_hold_the_dense_terms(power, edges):
    rng, shape = np.random.default_rng(0), (7, 9)
    field, kinds = rng.normal(size=63), rng.choice([3, 14, 19], 63).astype(np.uint8)
    first, second = (naive.neighbour_matrix(shape, each, edges) for each in OFFSETS.values())
    root = np.eye(63) - 0.2 * first - 0.1 * second
    left = root @ field if power == 2 else field
    noise = (np.linalg.matrix_power(root, power) @ field * (kinds > 9)) ** 2
    terms = [power * left * (w @ field) for w in (first, second)]
    terms = np.array([*terms, noise, left * (root @ field) + 0.5 * noise]) / 2
    for kind in (3, 14, 19):
        terms[:, kinds == kind] -= terms[:, kinds == kind].mean(axis=1, keepdims=True)
    cells = np.pad(terms.reshape(4, 7, 9), ((0, 0), (0, 1), (0, 0))).reshape(4, 4, 2, 3, 3)
    weights, psi = ns.SAR(stencil=OFFSETS).operators.weights, np.array([[0.2, 0.1, 0.5]])
    options = power, edges == "reflect", kinds.reshape(shape), (2, 3)
    sums = score_cells(field.reshape(1, *shape), psi, weights, *options)
    np.testing.assert_allclose(sums[0], cells.sum(axis=(2, 4)), atol=1e-12)
