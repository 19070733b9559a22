"""One level of parallelism: BLAS on one thread while our own threads do the sharing out.

Idle BLAS threads spin, and NumPy and SciPy each bring a pool of their own. Beside our threads they
make the many small products of a fit several times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loaded first, so that the controller finds its BLAS)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users = 0
_restore = ExitStack()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is the process's, so the last to leave restores it."""
    global _users
    with _lock:
        if not _users:
            _restore.enter_context(_controller().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _restore.close()
