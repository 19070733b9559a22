"""The compile flags that every kernel shares."""

from collections.abc import Callable
from typing import Any

import numba

# Enough to vectorise reductions. "nnan" and "ninf" are left out: NaN marks a missing pixel.
FASTMATH = {"arcp", "contract", "nsz", "reassoc"}


def jit(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile with `numba.njit`, free of the GIL, and cached where a folder is writable."""
    flags = {"nogil": True, "fastmath": FASTMATH, "error_model": "numpy", **options}

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(function, cache=True, **flags)
        except RuntimeError:  # Numba found no folder to cache in
            return numba.njit(function, **flags)

    return decorate if function is None else decorate(function)


def inner(function: Callable[..., Any], /) -> Any:
    """Compile a function that only jitted code calls. Its callers hold it in their caches."""
    flags: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(function, fastmath=FASTMATH, error_model="numpy", **flags)
