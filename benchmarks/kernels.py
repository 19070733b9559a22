"""The band kernels beside LAPACK and CHOLMOD: ``python -m benchmarks.kernels [section ...]``.

Every peer is given its best setting, and SciPy is spared its check for NaN.
"""

import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_info, threadpool_limits

from napari_speckle import kernels
from napari_speckle.kernels.machine.llvm import atomic_load, atomic_store

from . import chosen
from .settings import peer_time
from .solvers import Timing, at_its_best
from .timing import best_time, peak_memory, row

NEIGHBOURS = [(0, 1), (0, -1), (1, 0), (-1, 0)]
#: Rivals take turns, so that a slow spell of a shared machine falls on all of them alike.
ROUNDS = 3
lapack_cholesky = partial(linalg.cholesky_banded, lower=True, check_finite=False)


def sar_band(side: int, rho: float = 0.2) -> np.ndarray:
    """Return the precision of a first-order SAR field, whose bandwidth is twice the side."""
    return kernels.lattice_precision((side, side), NEIGHBOURS, rho)


def once(function: Callable[[], object]) -> float:
    """Return the seconds of one call."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def versus(ours: float, theirs: float) -> str:
    """Return two times in words."""
    return f"{ours * 1e3:,.2f} ms against {theirs * 1e3:,.2f} ms"


def speed_over(name: str, ours: float, peer: Timing, target: str = "") -> None:
    """Print our speed over a sparse solver's, with the setting that suited it."""
    if np.isnan(peer.seconds):
        row(name, "skipped", "", f"not installed; ours takes {ours:.3g} s")
    else:
        setting = f"{peer.method} on {peer.threads} thread(s)"
        row(name, peer.seconds / ours, target, f"{versus(ours, peer.seconds)}, by {setting}")


def dgemm_rate() -> float:
    """Return the flops a second of a large matrix product."""
    a, b, out = np.ones((3, 2000, 2000))
    return 2 * len(a) ** 3 / peer_time(partial(np.matmul, a, b, out=out), 2)


def factorisation() -> None:
    """Time the factorisation against SciPy's, and against the rate of dgemm."""
    peak = dgemm_rate()
    row("dgemm, GFLOP/s", peak / 1e9)
    for side, target in [(63, "≥ 1.5"), (128, "≥ 1.2"), (251, "≥ 1.2")]:
        ab, repeat = sar_band(side), 1 if side > 200 else 5
        rounds = [
            (
                best_time(partial(kernels.cholesky_banded, ab), 3 * repeat),
                peer_time(partial(lapack_cholesky, ab), repeat),
            )
            for _ in range(ROUNDS)
        ]
        ours, theirs = np.min(rounds, axis=0)
        row(f"cholesky {side}², speed over SciPy's", theirs / ours, target, versus(ours, theirs))
    rate = ab.shape[1] * (len(ab) - 1) ** 2 / ours
    row("cholesky 251², share of dgemm's rate", rate / peak, "≥ 0.7", f"{rate / 1e9:.0f} GFLOP/s")
    with kernels.limit_threads(1):
        alone = best_time(partial(kernels.cholesky_banded, ab), 2)
    row("cholesky 251², speed over one thread's", alone / ours, "", versus(ours, alone))
    weak = best_time(partial(kernels.cholesky_banded, sar_band(251, 0.001)))
    row("cholesky 251², time at ρ = 0.001 over ρ = 0.2", weak / ours, "", versus(weak, ours))


@numba.njit(nogil=True)
def _rally(counter: np.ndarray, player: int, strokes: int) -> None:
    for turn in range(player, 2 * strokes, 2):
        while atomic_load(counter, 0) != turn:
            pass
        atomic_store(counter, 0, turn + 1)


def handover_time(strokes: int = 2000) -> float:
    """Return the seconds that a cache line takes from one core to another."""
    counter, cores = np.zeros(1, np.int64), sorted(os.sched_getaffinity(0))

    def play(player: int) -> float:
        os.sched_setaffinity(0, {cores[player]})
        start = time.perf_counter()
        _rally(counter, player, strokes)
        return time.perf_counter() - start

    with ThreadPoolExecutor(2) as pool:
        return min(pool.map(play, (0, 1))) / (2 * strokes)


def steadiness() -> None:
    """Time 128² in several spells, beside what moves it. The cores are pinned as Linux allows."""
    if sys.platform != "linux" or kernels.thread_count() < 2:
        return
    ab = sar_band(128)
    work, factor = ab.copy("F"), partial(kernels.cholesky_banded, ab)

    def in_place() -> float:
        work[:] = ab
        return once(partial(kernels.cholesky_banded, work, overwrite=True))

    for _ in range(10):
        handover = min(handover_time() for _ in range(3))
        new, kept = best_time(factor, 9), min(in_place() for _ in range(9))
        with kernels.limit_threads(1):
            alone = best_time(factor, 3)
        detail = (
            f"{versus(new, alone)}; in place {kept * 1e3:.1f} ms; handover {handover * 1e9:.0f} ns"
        )
        row("cholesky 128², speed over one thread's", alone / new, "", detail)
        time.sleep(0.7)


def derivatives() -> None:
    """Time the kernels that take twice the flops of the factorisation."""
    for side in (63, 128, 251):
        ab = sar_band(side)
        L = kernels.cholesky_banded(ab)
        cases = [
            ("cholesky", partial(kernels.cholesky_banded, ab), ""),
            ("reverse pass", partial(kernels.cholesky_banded_vjp, L, ab), "≤ 2.5"),
            ("in-band inverse", partial(kernels.inverse_banded, L), "≤ 2.5"),
            ("forward mode", partial(kernels.cholesky_banded_jvp, L, ab), ""),
            ("band product", partial(kernels.multiply_banded, ab, L), ""),
        ]
        rounds = range(ROUNDS if side > 200 else 3 * ROUNDS)
        forward, *times = np.min([[best_time(case[1], 1) for case in cases] for _ in rounds], 0)
        for (name, _, target), ours in zip(cases[1:], times, strict=True):
            label = f"{name} {side}², time over cholesky's"
            row(label, ours / forward, target, versus(ours, forward))


def narrow() -> None:
    """Time every bandwidth from 1 to 32 against SciPy, and print the worst."""
    for size in (1000, 20_000):
        times = {}
        for bandwidth in range(1, 33):
            ab = np.random.default_rng(0).random((size, bandwidth + 1)).T
            ab[0] += 2 * bandwidth + 1
            with threadpool_limits(1):  # LAPACK has no use for threads here
                theirs = best_time(partial(lapack_cholesky, ab))
            times[bandwidth] = best_time(partial(kernels.cholesky_banded, ab)), theirs
        worst = min(times, key=lambda bandwidth: times[bandwidth][1] / times[bandwidth][0])
        ours, theirs = times[worst]
        detail = f"bandwidth {worst}: {ours * 1e6:,.0f} µs against {theirs * 1e6:,.0f} µs"
        row(
            f"bandwidths 1 to 32, n = {size}, least speed over SciPy's",
            theirs / ours,
            "≥ 1",
            detail,
        )


def solves() -> None:
    """Time samples from one factor against LAPACK's triangular band solve."""
    L = kernels.cholesky_banded(sar_band(128))
    for count in (1, 8, 192):
        noise = np.random.default_rng(0).normal(size=(count, L.shape[1])).T
        ours = best_time(partial(kernels.sample_banded, L, noise))
        theirs = peer_time(partial(linalg.lapack.dtbtrs, L, noise, uplo="L", trans="T"), 2)
        detail = f"{versus(ours, theirs)}; {2 * L.size * count / ours / 1e9:.0f} GFLOP/s"
        row(f"samples at 128², {count} at once, speed over dtbtrs", theirs / ours, "", detail)


def large() -> None:
    """Time 512², whose band is 2 GB, and measure the memory of working in place."""
    ab = sar_band(512)
    ours = best_time(partial(kernels.cholesky_banded, ab), 2)
    theirs = peer_time(partial(lapack_cholesky, ab), 1)
    row("cholesky 512², speed over SciPy's", theirs / ours, "", versus(ours, theirs))
    kernels.inverse_banded(sar_band(8))  # compiling must not count as memory
    for function in (kernels.cholesky_banded, kernels.inverse_banded):
        extra = peak_memory(partial(function, ab, overwrite=True))
        detail = f"beside a band of {ab.nbytes / 1e6:,.0f} MB"
        row(f"{function.__name__} 512² in place, extra MB", extra / 1e6, "", detail)


def cholmod() -> None:
    """Time CHOLMOD, which reorders the lattice and so needs fewer flops on a large one."""
    for side in (63, 128, 251, 512):
        factor = partial(kernels.cholesky_banded, sar_band(side))
        ours = partial(best_time, factor, 3 if side > 500 else 20)
        before, peer, after = ours(), at_its_best("CHOLMOD", (side, side)), ours()
        speed_over(f"cholesky {side}², speed over CHOLMOD's", min(before, after), peer)


SECTIONS = [factorisation, steadiness, derivatives, narrow, solves, large, cholmod]


def main(names: list[str]) -> None:
    """Print the named sections, or all."""
    sections = {section.__name__: section for section in SECTIONS}
    names = chosen(names, sections)
    libraries = {
        f"{library['internal_api']} {library.get('architecture', '')}".strip()
        for library in threadpool_info()
    }
    row("threads", kernels.thread_count(), "", "; ".join(sorted(libraries)))
    for name in names:
        sections[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
