"""`kernels.jax` and `kernels.torch` against each framework's own dense algebra."""

import gc
import weakref
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from kernels.band.cases import positive_definite
from kernels.dissection.matrices import cross, intrinsic, on_lattice

from napari_speckle import kernels
from napari_speckle.kernels.dissection.multifrontal import Multifrontal
from napari_speckle.kernels.operators import lattices

close = partial(np.testing.assert_allclose, rtol=1e-9, atol=1e-11)
SITES = np.indices((8, 9)).sum(axis=0) > 2
A = on_lattice(SITES.shape, cross(2, 1), periodic=True, sites=SITES, border=1)
N, BAND = A.shape[0], np.nan_to_num(positive_definite(14, 9))
RNG = np.random.default_rng(0)
B, NOISE = RNG.normal(size=(N, 2)), RNG.normal(size=(14, 2))


def with_jax():
    jax = pytest.importorskip("jax")
    from jax.test_util import check_grads

    def gradcheck(function, arguments):
        check_grads(function, arguments, order=1, modes=["rev"], eps=1e-6)

    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield SimpleNamespace(
        ours=kernels.jax, xp=jax.numpy, grad=jax.grad, vmap=jax.vmap, jit=jax.jit, check=gradcheck
    )
    jax.config.update("jax_enable_x64", before)


def with_torch():
    torch = pytest.importorskip("torch")

    def gradcheck(function, arguments):
        assert torch.autograd.gradcheck(function, [x.clone().requires_grad_() for x in arguments])

    jit = partial(torch.compile, backend="eager")  # it traces, but needs no C++ compiler
    yield SimpleNamespace(
        ours=kernels.torch,
        xp=torch,
        grad=torch.func.grad,
        vmap=torch.vmap,
        jit=jit,
        check=gradcheck,
    )


@pytest.fixture(scope="module", params=[with_jax, with_torch], ids=["jax", "torch"])
def frame(request):
    yield from request.param()


@pytest.fixture
def analysis():
    return kernels.analyse_lattice(A, SITES)


def cases(ours, analysis):
    """Each operator, its arguments, and its value by NumPy's dense algebra."""
    dense, band = A.toarray(), sum(np.diag(row[: 14 - k], -k) for k, row in enumerate(BAND))
    lower = np.linalg.cholesky(band + np.tril(band, -1).T)
    L = np.array([np.pad(np.diagonal(lower, -k), (0, k)) for k in range(len(BAND))])
    return {
        "logdet": (partial(ours.logdet, analysis), [A.data], np.linalg.slogdet(dense)[1]),
        "solve": (partial(ours.solve, analysis), [A.data, B], np.linalg.solve(dense, B)),
        "vector": (
            partial(ours.solve, analysis),
            [A.data, B[:, 0]],
            np.linalg.solve(dense, B[:, 0]),
        ),
        "cholesky_banded": (ours.cholesky_banded, [BAND], L),
        "logdet_banded": (ours.logdet_banded, [L], 2 * np.linalg.slogdet(lower)[1]),
        "cho_solve_banded": (
            ours.cho_solve_banded,
            [L, NOISE],
            np.linalg.solve(lower @ lower.T, NOISE),
        ),
        "sample_banded": (ours.sample_banded, [L, NOISE], np.linalg.solve(lower.T, NOISE)),
    }


NAMES = "logdet solve vector cholesky_banded logdet_banded cho_solve_banded sample_banded"


@pytest.mark.parametrize("name", NAMES.split())
def test_values_and_gradients(frame, analysis, name):
    function, arguments, expected = cases(frame.ours, analysis)[name]
    arguments = [frame.xp.asarray(x) for x in arguments]
    close(function(*arguments), expected)
    frame.check(function, arguments)


@pytest.mark.parametrize(("name", "axes"), [("solve", (1, None)), ("sample_banded", (None, 1))])
def test_vmap_inside_and_outside_grad(frame, analysis, name, axes):
    function, arguments, _ = cases(frame.ours, analysis)[name]
    xp, scales = frame.xp, (1.0, 1.5, 2.0)
    members = [
        [
            xp.asarray(x if axis is None else scale * x)
            for x, axis in zip(arguments, axes, strict=True)
        ]
        for scale in scales
    ]
    batch = [
        each[0] if axis is None else xp.stack(each, axis)
        for *each, axis in zip(*members, axes, strict=True)
    ]

    def loss(*arguments):
        return (function(*arguments) ** 2).sum()

    slopes = [frame.grad(loss, (0, 1))(*member) for member in members]
    inside = frame.vmap(frame.grad(loss, (0, 1)), axes)(*batch)
    outside = frame.grad(lambda *x: frame.vmap(loss, axes)(*x).sum(), (0, 1))(*batch)
    close(frame.vmap(function, axes)(*batch), [function(*member) for member in members])
    for k, axis in enumerate(axes):
        each = np.array([slope[k] for slope in slopes])
        close(inside[k], each)
        close(outside[k], each.sum(axis=0) if axis is None else np.moveaxis(each, 0, axis))


def test_a_compiled_likelihood_has_the_dense_gradient(frame, analysis):
    xp, own = frame.xp, analysis.rows == analysis.columns
    data, marks, y, dense, identity = map(
        xp.asarray, (A.data, own * 1.0, B[:, 0], A.toarray(), np.eye(N))
    )

    def ours(theta):
        values = theta[0] * data + theta[1] * marks
        return frame.ours.logdet(analysis, values) + y @ frame.ours.solve(analysis, values, y)

    def twin(theta):
        matrix = theta[0] * dense + theta[1] * identity
        return xp.linalg.slogdet(matrix)[1] + y @ xp.linalg.solve(matrix, y)

    theta = xp.asarray(np.array([0.7, 0.3]))
    close(frame.jit(ours)(theta), twin(theta))
    close(frame.jit(frame.grad(ours))(theta), frame.grad(twin)(theta))


def test_one_factor_serves_and_only_a_gradient_inverts(frame, analysis, monkeypatch):
    calls, (data, y) = [], map(frame.xp.asarray, (A.data, B[:, 0]))

    def counted(method):
        return lambda *arguments: (calls.append(method.__name__), method(*arguments))[1]

    for method in (Multifrontal.factor, Multifrontal.inverse):
        monkeypatch.setattr(Multifrontal, method.__name__, counted(method))

    def likelihood(data):
        return frame.ours.logdet(analysis, data) + y @ frame.ours.solve(analysis, data, y)

    float(likelihood(data))
    assert calls == ["factor"]
    np.asarray(frame.grad(likelihood)(2 * data))
    assert calls == ["factor", "factor", "inverse"]


def test_a_bad_matrix_gives_nan_and_spoils_no_other(frame, analysis):
    xp, ours = frame.xp, frame.ours
    y, noise = xp.asarray(B[:, 0]), xp.asarray(NOISE)
    for function, good in (
        (partial(ours.logdet, analysis), A.data),
        (lambda data: ours.solve(analysis, data, y).sum(), A.data),
        (lambda ab: ours.logdet_banded(ours.cholesky_banded(ab)), BAND),
        (lambda ab: ours.cho_solve_banded(ours.cholesky_banded(ab), noise).sum(), BAND),
        (lambda ab: ours.sample_banded(ours.cholesky_banded(ab), noise).sum(), BAND),
    ):
        batch = xp.asarray(np.array([good, -good, good * np.nan, good]))
        for results in (frame.vmap(function)(batch), frame.vmap(frame.grad(function))(batch)):
            results = np.asarray(results)
            assert np.isnan(results[1:3]).all() and np.isfinite(results[0]).all()
            assert np.array_equal(results[0], results[3])


def test_so_does_a_singular_one(frame):
    matrices = [intrinsic((9, 9), seed) for seed in range(6)]
    analysis = kernels.analyse_lattice(matrices[0], (9, 9))
    for H in matrices:
        data = frame.xp.asarray(H[analysis.rows, analysis.columns])
        assert np.isnan(float(frame.ours.logdet(analysis, data)))


def test_single_precision_comes_back_as_it_went_in(frame, analysis):
    data = frame.xp.asarray(A.data.astype(np.float32))
    logdet = partial(frame.ours.logdet, analysis)
    assert logdet(data).dtype == frame.grad(logdet)(data).dtype == data.dtype
    assert float(logdet(data)) == pytest.approx(np.linalg.slogdet(A.toarray())[1], rel=1e-6)
    assert float(frame.ours.cholesky_banded(frame.xp.asarray([[2]]))[0, 0]) == pytest.approx(2**0.5)


def test_bad_arguments_are_explained_at_once(frame, analysis):
    ours, (data, band) = frame.ours, map(frame.xp.asarray, (A.data, BAND))
    for call, kind, text in (
        (lambda: ours.logdet(analysis, data[1:]), ValueError, "one value for each entry"),
        (lambda: ours.logdet(A, data), TypeError, "analyse_lattice"),
        (lambda: ours.logdet(analysis, data * 1j), TypeError, "real numbers"),
        (lambda: ours.solve(analysis, data, data), ValueError, rf"shape \({N},\)"),
        (lambda: ours.cholesky_banded(band[None]), ValueError, "use vmap"),
        (lambda: ours.sample_banded(band, band), ValueError, r"shape \(14,\)"),
    ):
        with pytest.raises(kind, match=text):
            call()


def test_the_factor_goes_with_its_analysis(frame):
    analysis, data = kernels.analyse_lattice(A, SITES), frame.xp.asarray(A.data)
    logdet = partial(frame.ours.logdet, analysis)
    np.asarray(frame.grad(logdet)(data) + frame.vmap(logdet)(data[None]))
    factor = weakref.ref(lattices._last_factors[id(analysis.rows)])
    del analysis, logdet
    gc.collect()
    assert factor() is None
