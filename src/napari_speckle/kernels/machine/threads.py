"""How many threads one call may use.

napari runs ``parallel=True`` code of its own, and Numba's default threading layer aborts on
concurrent use, so all our threads are Python threads over ``nogil`` kernels.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .cores import usable_cores

_FLOPS_PER_THREAD = 1e8  # two milliseconds or so: several times the cost of starting one

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    """Return the threads that a call from here may use: the limit, or else the usable cores.

    Returns
    -------
    int
        The count given to `limit_threads`. Outside it, the cores that this thread may run on, or
        fewer under a container's CPU quota.

    Examples
    --------
    >>> thread_count() >= 1
    True
    """
    return _limit.get() or usable_cores()


def useful_threads(flops: float, parts: int) -> int:
    """Return how many threads to give to work that can keep at most `parts` of them busy."""
    useful = min(parts, int(flops / _FLOPS_PER_THREAD))
    return min(useful, thread_count()) if useful > 1 else 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Let calls made by this thread, inside the block, use at most `count` threads.

    Parameters
    ----------
    count : int
        At least 1, and it may exceed the cores. Small jobs take fewer threads than they may.

    Examples
    --------
    >>> with limit_threads(1):
    ...     thread_count()
    1
    """
    if count < 1:
        raise ValueError(f"The thread limit must be at least 1, not {count}.")
    token = _limit.set(int(count))  # a share of the cores may come as a float
    try:
        yield
    finally:
        _limit.reset(token)
