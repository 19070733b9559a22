import pickle

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from napari_speckle.lattice.engines.cholesky.prior import Prior
from napari_speckle.lattice.models import CAR, SAR, Laplacian, Lattice, build_effects
from napari_speckle.lattice.models.graph import eigenvalue_range
from napari_speckle.lattice.models.stationarity import StationaryRegion

RING = sparse.csr_array(np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), -1, 0))


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: SAR(edges="wrap"), ValueError, "edges"),
        (lambda: SAR(radius=0), ValueError, "radius"),
        (lambda: SAR(radius=1.5), TypeError, "whole number"),
        (lambda: SAR(noise="no"), TypeError, "True or False"),
        (lambda: SAR(radius=2, anisotropic=True), ValueError, "only one"),
        (lambda: SAR(oblique=True), ValueError, "radius"),
        (lambda: SAR(stencil={"a": [(0, 0)]}), ValueError, "pixel itself"),
        (lambda: SAR(stencil={"a": [(0, 1)], "b": [(0, 1)]}), ValueError, "repeats"),
        (lambda: SAR(stencil={"a": [(0.5, 1)]}), ValueError, "whole numbers"),
        (lambda: SAR(stencil=[(0, 1)]), TypeError, "map names"),
        (lambda: CAR(stencil={"a": [(0, 1)]}), ValueError, "symmetric"),
        (lambda: CAR(neighbours=sparse.triu(RING)), ValueError, "symmetric"),
        (lambda: SAR(neighbours=np.ones((2, 3))), ValueError, "square"),
        (lambda: SAR(neighbours=np.eye(3)), ValueError, "own neighbour"),
        (lambda: Laplacian(neighbours=-RING), ValueError, "non-negative"),
        (lambda: Laplacian(weights=(1, 0)), ValueError, "positive"),
        (lambda: Lattice(SAR(neighbours=RING), (3, 5)), ValueError, "12 sites"),
    ],
)
def test_a_bad_model_names_its_cause(build, error, cause):
    with pytest.raises(error, match=cause):
        build()


def test_models_are_values():
    assert SAR(radius=2) == SAR(radius=2, edges="reflect") != CAR(radius=2)
    assert SAR(neighbours=RING) == SAR(neighbours=RING.toarray()) != SAR(neighbours=2 * RING)
    assert pickle.loads(pickle.dumps(SAR(radius=2))) == SAR(radius=2)
    assert repr(CAR(anisotropic=True, noise=False)) == "CAR(anisotropic=True, noise=False)"


@given(
    st.lists(
        st.tuples(st.integers(-3, 3), st.integers(-3, 3)).filter(any),
        min_size=1,
        max_size=4,
        unique=True,
    ),
    st.sampled_from(["zero", "reflect"]),
    st.tuples(st.integers(2, 9), st.integers(2, 9)),
)
def test_any_stencil_gives_the_dense_precision_inside_its_band(offsets, edges, shape):
    lattice = Lattice(SAR(stencil={"rho": offsets}, edges=edges), shape)
    matrix = Prior(lattice, np.array([0.2, 0.0])).matrix
    root = np.eye(lattice.size) - 0.2 * naive.neighbour_matrix(shape, offsets, edges)
    np.testing.assert_allclose(
        matrix.toarray(),
        (root.T @ root)[np.ix_(lattice.precision.order, lattice.precision.order)],
        atol=1e-14,
    )
    assert np.abs(np.subtract(*matrix.nonzero())).max() <= lattice.precision.bandwidth


def test_the_band_follows_the_shorter_side():
    assert SAR().precision((5, 40)).bandwidth == SAR().precision((40, 5)).bandwidth == 10
    assert CAR().precision((5, 40)).bandwidth == 5


def test_a_shuffled_graph_is_reordered_to_a_narrow_band():
    grid = SAR().operators.matrices((30, 30), "zero")[0]
    shuffle = np.random.default_rng(0).permutation(900)
    shuffled = grid[shuffle][:, shuffle]
    assert CAR(neighbours=shuffled).precision((1, 900)).bandwidth <= 32
    extreme = 4 * np.cos(np.pi / 31)
    assert eigenvalue_range(shuffled) == pytest.approx((-extreme, extreme), rel=1e-9)


def test_known_stationary_regions():
    three = SAR(stencil={"rho": [(1, 0), (-1, 0), (0, -1)]})
    assert SAR().bounds == pytest.approx((-0.25, 0.25), rel=2e-6)
    assert three.bounds == pytest.approx((-1 / 3, 1 / 3), rel=2e-6)
    # A product of two autoregressions is stationary, though its symbol's real part changes sign.
    causal = StationaryRegion(
        SAR(stencil={"a": [(-1, 0)], "b": [(0, -1)], "c": [(-1, -1)]}).operators
    )
    assert causal.contains(np.array([0.9, 0.9, -0.81]))
    assert not causal.contains(np.array([0.9, 0.9, -0.7]))


@given(st.integers(0, 999), st.booleans())
def test_the_region_ends_where_the_symbol_first_touches_zero(seed, oblique):
    stencil = SAR(radius=3, oblique=oblique).operators
    direction = np.random.default_rng(seed).normal(size=len(stencil.names))
    table = np.pad(np.tensordot(direction, stencil.weights, 1), (0, 1017))
    top = np.fft.rfft2(np.roll(table, (-3, -3), (0, 1))).real.max()
    assert StationaryRegion(stencil).contains(0.999 * direction / top)
    assert not StationaryRegion(stencil).contains(1.0001 * direction / top)


@pytest.mark.parametrize("trend", ["constant", "quadratic", "columns", "rows+columns"])
def test_the_implicit_design_is_the_dense_one(trend):
    rng = np.random.default_rng(0)
    covariate = rng.normal(size=(5, 7))
    design = build_effects(np.ones((5, 7), bool), trend, {"c": covariate}).design
    x = naive.design((5, 7), trend, [covariate - covariate.mean()])
    weights, beta = rng.random((5, 7)), rng.normal(size=design.width)
    matrix = np.cov(rng.normal(size=(design.width, 40)))
    np.testing.assert_allclose(design.dense().reshape(design.width, -1).T, x, atol=1e-14)
    np.testing.assert_allclose(design.apply(beta).ravel(), x @ beta)
    np.testing.assert_allclose(design.adjoint(weights), weights.ravel() @ x)
    np.testing.assert_allclose(design.gram(weights), x.T * weights.ravel() @ x, atol=1e-12)
    np.testing.assert_allclose(design.leverage(matrix).ravel(), np.diag(x @ matrix @ x.T))
