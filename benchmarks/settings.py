"""A peer is timed at its best, so each is tried with every setting that moves its speed."""

import os
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from threadpoolctl import threadpool_limits

from napari_speckle.kernels import thread_count

from .timing import best_time


def thread_counts() -> list[int]:
    """Return all the cores' count, and then one."""
    return sorted({1, thread_count()}, reverse=True)


def peer_time(function: Callable[[], object], repeat: int = 3) -> float:
    """Return the best time on one BLAS thread or on all."""
    times = []
    for threads in thread_counts():
        with threadpool_limits(threads):
            times.append(best_time(function, repeat))
    time.sleep(0.15)  # idle BLAS threads spin for a while, and would slow whatever is timed next
    return min(times)


def runs_by_threads(
    command: Sequence[str | Path], folder: str | Path
) -> Iterator[tuple[int, list[str]]]:
    """Run a program under each thread setting. Yield its threads, and its last line's words.

    Debian's CHOLMOD starts four OpenMP threads whatever the cores, which halves its speed on two.
    Only ``OMP_THREAD_LIMIT`` stops that, and it is read as a process starts.
    """
    for blas, openmp in product(thread_counts(), repeat=2):
        environment = os.environ | {
            "OMP_THREAD_LIMIT": str(openmp),
            "OPENBLAS_NUM_THREADS": str(blas),
            "MKL_NUM_THREADS": str(openmp),  # its threads are OpenMP's, and it fails with fewer
        }
        run = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, check=True
        )
        yield max(blas, openmp), run.stdout.splitlines()[-1].split()


def gstools_time(function: Callable[[], object]) -> float:
    """Return the best time over GSTools' thread counts, and its Cython and Rust back ends."""
    from gstools import config

    times = []
    for rust, threads in product({False, bool(find_spec("gstools_core"))}, thread_counts()):
        config.USE_GSTOOLS_CORE, config.NUM_THREADS = rust, threads
        times.append(best_time(function, 1))
    return min(times)
