"""Memory for the kernels, and the refusal of work that it cannot hold.

Linux and macOS grant more than they have, and end the process when it is used. Windows grants only
what it can supply, so there the allocation itself raises `MemoryError`.
"""

import math
import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
from numba.extending import register_jitable

from .cgroups import settings
from .llvm import LINE

_PROCESS = Path("/proc/self")


@register_jitable
def aligned(size: int) -> np.ndarray:
    """Return room for some doubles that starts on a cache line."""
    array = np.empty(size + LINE)
    start = -np.int64(array.ctypes.data // 8) % LINE
    return array[start : start + size]


def require_memory(needed: float, subject: str, advice: str) -> None:
    """Raise `MemoryError` if so many bytes are more than this process may ever have."""
    if needed > (usable := _usable_memory(_PROCESS)):
        raise MemoryError(
            f"{subject} would need {needed / 1e9:,.1f} GB of memory, and there are "
            f"{usable / 1e9:,.1f} GB. {advice}"
        )


@cache
def _usable_memory(process: Path) -> float:
    """Return the machine's bytes, or a container's limit if that is less."""
    if sys.platform == "win32":
        return math.inf
    limits = settings(process, "memory", ("memory.limit_in_bytes",), ("memory.max",))
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *(limit for (limit,) in limits)])
