"""Measuring and printing, for every benchmark."""

import time
import tracemalloc
from collections.abc import Callable


def best_time(function: Callable[[], object], repeat: int = 5) -> float:
    """Return the seconds of the fastest of `repeat` calls, after one call to warm up."""
    function()
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_memory(function: Callable[[], object]) -> int:
    """Return the most bytes that one call holds at once, beyond those held before it.

    This counts what Python, NumPy and Numba allocate, in any thread, but not the private buffers
    of a C library. Call the function once beforehand, or compilation is counted too.
    """
    tracemalloc.start()
    try:
        before = tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()
        function()
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        tracemalloc.stop()


def row(name: str, value: float | str, target: str = "", detail: str = "") -> None:
    """Print one aligned line: what was measured, its value, its target and the raw figures."""
    if not isinstance(value, str):
        value = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    print(f"{name:<58} {value:>10}  {target:<10} {detail}".rstrip(), flush=True)
