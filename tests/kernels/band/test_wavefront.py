"""Threads change nothing in a result, however many there are and however they are scheduled."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from kernels.band.cases import assert_close, positive_definite, random_band
from scipy import linalg

from napari_speckle import kernels
from napari_speckle.kernels.band import blocked_cholesky, blocked_inverse, wavefront

N, BANDWIDTH = 3001, 390  # enough work, and a wide enough band, for four threads


@pytest.fixture(scope="module")
def ab():
    return positive_definite(N, BANDWIDTH)


def everything(ab, threads):
    other = random_band(N, BANDWIDTH, 1)
    with kernels.limit_threads(threads):
        L = kernels.cholesky_banded(ab)
        return [
            L,
            kernels.cholesky_banded_jvp(L, other),
            kernels.cholesky_banded_vjp(L, other),
            kernels.multiply_banded(L, other),
            kernels.inverse_banded(L.copy("F"), overwrite=True),
            kernels.cho_solve_banded(L, np.random.default_rng(2).normal(size=(N, 90))),
        ]


@pytest.fixture(scope="module")
def alone(ab):
    results = everything(ab, 1)
    assert_close(results[0], linalg.cholesky_banded(np.nan_to_num(ab), lower=True))
    return results


@pytest.fixture
def started(monkeypatch):
    """The threads that have been started."""
    threads, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: (threads.append(self), start(self)))
    return threads


def assert_same(results, expected):
    for result, reference in zip(results[:-1], expected[:-1], strict=True):
        assert np.array_equal(result, reference)
    assert_close(results[-1], expected[-1])


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_thread_limit_is_used_and_changes_nothing(ab, alone, started, threads):
    assert_same(everything(ab, threads), alone)
    assert len(started) == len(alone) * (threads - 1)
    assert not any(thread.is_alive() for thread in started)


def test_calls_from_several_threads_at_once(ab, alone):
    with ThreadPoolExecutor(4) as pool:
        for results in pool.map(everything, [ab] * 4, [3] * 4):
            assert_same(results, alone)


@pytest.mark.parametrize("row", [0, 30, 1500, N - 1])
def test_failure_stops_every_thread(ab, row):
    spoilt = ab.copy("F")
    spoilt[0, row:] = -1
    with kernels.limit_threads(4), pytest.raises(np.linalg.LinAlgError, match=f"row {row} "):
        kernels.cholesky_banded(spoilt)


def test_stale_workspace_does_not_leak_into_results(ab, alone, monkeypatch):
    def poisoned(allocate):
        def wrapper(*arguments):
            workspace = allocate(*arguments)
            for array in workspace if isinstance(workspace, tuple) else [workspace]:
                array.fill(np.nan)
            return workspace

        return wrapper

    monkeypatch.setattr(blocked_cholesky, "new_ring", poisoned(blocked_cholesky.new_ring))
    for name in ("new_workspace", "new_product_workspace"):
        monkeypatch.setattr(blocked_inverse, name, poisoned(getattr(blocked_inverse, name)))
    assert_same(everything(ab, 2), alone)


@pytest.mark.skipif(sys.platform != "linux", reason="affinity is set on Linux alone")
def test_callers_affinity_is_left_alone(ab):
    before = os.sched_getaffinity(0)
    with kernels.limit_threads(2):
        kernels.cholesky_banded(ab)
    assert os.sched_getaffinity(0) == before


def test_a_thread_that_left_a_crowded_machine_comes_back():
    visits, returned = [], threading.Event()

    def sweep(counters, thread):
        if thread == 0:
            assert returned.wait(30)
        else:
            visits.append(int(counters[wavefront._CROWDED]))
            if len(visits) < 3:
                counters[wavefront._CROWDED] = 1
            else:
                returned.set()

    wavefront.run(sweep, (), 2)
    assert visits == [0, 0, 0]
