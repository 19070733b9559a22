"""SciPy's calls: its own tests run against our functions, and its results beside ours."""

import inspect
from functools import partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernels.band.cases import positive_definite
from scipy import linalg
from scipy.linalg._testutils import assert_no_overwrite

from napari_speckle import kernels

OURS = {  # with SciPy's default storage
    "cholesky_banded": partial(kernels.cholesky_banded, lower=False),
    "cho_solve_banded": kernels.cho_solve_banded,
    "solveh_banded": partial(kernels.solveh_banded, lower=False),
}


def real_cases(test):
    """Each set of arguments that a test is parametrized with, unless it has a complex type."""
    marks = [mark.args for mark in getattr(test, "pytestmark", []) if mark.name == "parametrize"]
    for values in product(*(values for _, values in marks)):
        if not any(isinstance(v, type) and np.dtype(v).kind == "c" for v in values):
            yield dict(zip((name for name, _ in marks), values, strict=True))


@pytest.mark.filterwarnings("ignore:L is singular")  # one solves with a factor in the wrong storage
@pytest.mark.parametrize(
    ("file", "group", "least"),
    [
        ("test_decomp_cholesky", "TestCholeskyBanded", 12),
        ("test_decomp_cholesky", "TestOverwrite", 2),
        ("test_basic", "TestSolveHBanded", 27),
        ("test_batch", "TestBatch", 20),
    ],
)
def test_scipys_own_real_valued_tests_pass(file, group, least, monkeypatch):
    module = pytest.importorskip(f"scipy.linalg.tests.{file}")
    if not hasattr(module, group):
        pytest.skip("this SciPy has no such tests")
    for holder, (name, function) in product((module, linalg), OURS.items()):
        monkeypatch.setattr(holder, name, function, raising=False)
    real_only = partial(assert_no_overwrite, dtypes=[np.float32, np.float64])
    monkeypatch.setattr(module, "assert_no_overwrite", real_only, raising=False)
    count = 0
    for name, test in inspect.getmembers(getattr(module, group)(), inspect.ismethod):
        ours = "Banded" in group or name.removeprefix("test_") in OURS
        if ours and name.startswith("test_") and "complex" not in name:
            for arguments in real_cases(test):
                test(**arguments)
                count += 1
    assert count >= least


def in_storage(band, lower):
    """A lower band with a corner of zeros, or the same matrix in upper storage."""
    band = np.nan_to_num(band)
    return band if lower else np.array([np.roll(row, k) for k, row in enumerate(band)])[::-1]


@given(
    n=st.integers(1, 60),
    bandwidth=st.integers(0, 40),
    lower=st.booleans(),
    batch=st.sampled_from([(), (3,), (2, 1)]),
    sides=st.sampled_from([(), (1,), (9,), (3, 2)]),
)
def test_scipy_gives_the_same(n, bandwidth, lower, batch, sides):
    count = int(np.prod(batch))
    ab = [in_storage(positive_definite(n, bandwidth, seed), lower) for seed in range(count)]
    ab = np.reshape(ab, (*batch, bandwidth + 1, n))
    B = np.random.default_rng(0).normal(size=(*sides[:-1], n, *sides[-1:]))
    originals = ab.copy(), B.copy()
    factor = kernels.cholesky_banded(ab, lower=lower)
    theirs = np.vectorize(partial(linalg.cholesky_banded, lower=lower), signature="(k,n)->(k,n)")
    np.testing.assert_allclose(factor, theirs(ab), atol=1e-12)
    core = "(n,r)" if sides else "(n)"
    solve = np.vectorize(
        lambda c, b: linalg.cho_solve_banded((c, lower), b), signature=f"(k,n),{core}->{core}"
    )
    for X in (
        kernels.cho_solve_banded((factor, lower), B),
        kernels.solveh_banded(ab, B, lower=lower),
    ):
        np.testing.assert_allclose(X, solve(factor, B), atol=1e-12, strict=True)
    assert all(map(np.array_equal, originals, (ab, B)))


def test_storage_is_lower_unless_told_and_two_rows_are_no_pair():
    ab = np.array([[4.0, 5.0], [2.0, 0.0]])
    assert kernels.solveh_banded(ab, [8, 12]) == pytest.approx([1, 2])
    assert kernels.cho_solve_banded(((2, 2), (1, 0)), [8, 12]) == pytest.approx([1, 2])


def test_scipys_names_for_overwriting():
    ab, b = np.nan_to_num(positive_definite(30, 3)).copy("F"), np.ones(30)
    expected = linalg.solveh_banded(ab, b, lower=True)
    assert np.shares_memory(kernels.cholesky_banded(ab, overwrite_ab=True), ab)
    assert np.shares_memory(kernels.cho_solve_banded((ab, True), b, overwrite_b=True), b)
    np.testing.assert_allclose(b, expected)


def test_an_empty_batch():
    assert kernels.cholesky_banded(np.ones((0, 2, 5))).shape == (0, 2, 5)
    assert kernels.solveh_banded(np.ones((0, 2, 5)), np.ones(5)).shape == (0, 5)


def test_errors():
    good = [[4.0, 5.0], [2.0, 0.0]]
    with pytest.raises(np.linalg.LinAlgError, match="row 1"):
        kernels.solveh_banded([good, [[1, 1], [2, 0]]], [1, 1])
    with pytest.raises(ValueError, match=r"shape \(2,\) or \(\.\.\., 2, r\)"):
        kernels.solveh_banded(good, [1, 2, 3])
    with pytest.raises(ValueError, match="broadcast"):
        kernels.solveh_banded([good] * 2, np.ones((3, 2, 1)))
    with pytest.raises(ValueError, match="NaN"):
        kernels.cholesky_banded([[0, np.nan], [4, 5]], lower=False, check_finite=False)
    with pytest.warns(RuntimeWarning, match="singular"):
        assert np.isnan(kernels.cho_solve_banded(([[1, 0]], True), [1, 1])).all()
