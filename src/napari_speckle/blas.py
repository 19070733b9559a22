"""One level of parallelism: BLAS on one thread while our own threads do the sharing out.

Idle BLAS threads spin, and NumPy and SciPy each bring a pool of their own. Beside our threads they
make the many small products of a fit several times slower.

The setting is the process's, so the last to leave restores it, and nobody else may be left with it.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from typing import Any
from weakref import WeakSet

import scipy.linalg  # noqa: F401  (loaded first, so that the controller finds its BLAS)
import threadpoolctl

_lock = threading.RLock()
_holders: set[object] = set()
_counts: dict[str, int] = {}  # the threads that each library had before the first holder came
_overlapping: WeakSet[Any] = WeakSet()  # other people's limits that began since


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread."""
    holder = object()
    try:
        with _lock:
            _holders.add(holder)
            if len(_holders) == 1:
                _counts.update(_current())
                _set(dict.fromkeys(_counts, 1))
        yield
    finally:
        with _lock:
            _holders.discard(holder)  # after a fork it is gone already
            if not _holders:
                _restore()


def _restore() -> None:
    if not _counts:
        return
    # Any number but 1 was set by someone else meanwhile, and is theirs.
    _set({name: _counts[name] for name, count in _current().items() if count == 1})
    for limit in _overlapping:
        for found in getattr(limit, "_original_info", ()):
            if found["num_threads"] == 1:
                found["num_threads"] = _counts.get(found["filepath"], 1)
    _overlapping.clear()
    _counts.clear()


def _current() -> dict[str, int]:
    return {library.filepath: library.num_threads for library in _controller().lib_controllers}


def _set(counts: dict[str, int]) -> None:
    # Newer threadpoolctl obeys only the thread that set a limit, until that thread ends a block.
    # Ours may be undone by another thread, so set it in a block that has nothing to undo.
    with _controller().select(user_api=[]).limit():
        for library in _controller().lib_controllers:
            if library.filepath in counts:
                library.set_num_threads(counts[library.filepath])


@cache
def _controller() -> threadpoolctl.ThreadpoolController:
    with suppress(AttributeError):
        _watch(threadpoolctl._ThreadpoolLimiter)
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _watch(limiter: Any) -> None:
    """Note the limits that begin while we hold BLAS, so that `_restore` can correct them.

    One that outlasts us would put back the single thread that it found, for good. threadpoolctl
    has no public way to learn of it.
    """
    begin, end = limiter.__init__, limiter.__exit__

    @wraps(begin)
    def noted_begin(self: Any, *arguments: Any, **options: Any) -> None:
        with _lock:
            begin(self, *arguments, **options)
            if _holders:
                _overlapping.add(self)

    @wraps(end)
    def locked_end(self: Any, *exception: Any) -> Any:
        with _lock:
            return end(self, *exception)

    limiter.__init__, limiter.__exit__ = noted_begin, locked_end


def _start_child() -> None:
    """A forked child has none of its parent's other threads, and seldom returns to the caller."""
    _holders.clear()
    _lock.release()
    _restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_start_child
    )
