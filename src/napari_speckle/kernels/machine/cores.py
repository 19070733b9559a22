"""The cores that the operating system lets this process use."""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from .cgroups import settings

_PROCESS = Path("/proc/self")

#: About how long the shortest sleep really takes. Windows wakes a thread only at a timer's tick.
SHORTEST_SLEEP = 16_000_000 if sys.platform == "win32" else 100_000  # nanoseconds


def usable_cores() -> int:
    """Return the cores that this thread may run on, or fewer if a quota would not fill them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(_PROCESS)])


def avoid_core_of(thread: int) -> None:
    """Keep this thread off the core that another is on, given its native id.

    Under a hypervisor, Linux often wakes a thread beside its parent while another core idles,
    and two threads that wait for each other never look busy enough to be moved apart.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            fields = (_PROCESS / f"task/{thread}/stat").read_bytes().rpartition(b")")[2].split()
            core = int(fields[36])  # "processor" in proc_pid_stat(5)
            os.sched_setaffinity(0, os.sched_getaffinity(thread) - {core})


@cache
def _quotas(process: Path) -> list[int]:
    """Return the CPU quotas that bind a process, as containers set them, rounded up to cores."""
    found = settings(process, "cpu", ("cpu.cfs_quota_us", "cpu.cfs_period_us"), ("cpu.max",))
    return [math.ceil(quota / period) for quota, period in found if quota > 0]
