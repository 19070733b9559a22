"""Threads change nothing in a result, however many there are and however they are scheduled."""

import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from kernels.band.cases import assert_close, positive_definite, random_band
from scipy import linalg

from napari_speckle import kernels
from napari_speckle.kernels.band import blocked_cholesky, blocked_inverse, wavefront
from napari_speckle.kernels.machine.llvm import clock, sleep, yield_core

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


@pytest.mark.parametrize("pause", [20, 200], ids=["arm", "x86"])
@pytest.mark.parametrize("nap", [100_000, 16_000_000], ids=["linux", "windows"])
def test_a_wait_spins_then_yields_then_naps_by_the_clock(monkeypatch, pause, nap):
    """On a made-up clock, in nanoseconds."""
    now, first, counters = [0], {}, wavefront.new_counters()

    def passing(name, nanoseconds):
        def step(*_):
            first.setdefault(name, now[0])
            now[0] += nanoseconds

        return step

    machine = {
        "clock": lambda: now[0],
        "pause": passing("pause", pause),
        "yield_core": passing("yield", 1000),
        "sleep": passing("sleep", nap),
        "atomic_load": lambda _, index: int(index != wavefront.FAILURE and "sleep" in first),
        "atomic_store": np.put,
        "SHORTEST_SLEEP": nap,
    }
    for name, value in machine.items():
        monkeypatch.setattr(wavefront, name, value)
    assert wavefront.wait.py_func(counters, 1, 1) == 1 and counters[wavefront._CROWDED]
    assert first == pytest.approx({"pause": 0, "yield": 300_000, "sleep": 300_000 + nap}, rel=0.1)


def test_the_kernels_clock_is_pythons():
    @numba.njit(nogil=True)
    def readings():
        start = clock()
        yield_core()
        sleep(1)
        return start, clock()

    readings()
    before, (start, end), after = time.perf_counter_ns(), readings(), time.perf_counter_ns()
    assert before <= start < end <= after
