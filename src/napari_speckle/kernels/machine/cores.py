"""The cores that the operating system lets this process use."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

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
    quotas = []
    with suppress(OSError, ValueError):  # no cgroups here
        for folder, names in _cgroups(process):
            with suppress(OSError, ValueError):  # no quota in this one
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return quotas


def _cgroups(process: Path) -> Iterator[tuple[Path, tuple[str, ...]]]:
    """Yield the folder of each cgroup that holds a process, and its files of quota and period."""
    groups: dict[str, PurePosixPath] = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    for line in _lines(process / "mountinfo"):  # see proc_pid_mountinfo(5)
        fields = line.split(" ")
        kind, options = fields[-3], fields[-1].split(",")
        names: tuple[str, ...]
        if kind == "cgroup2":
            group, names = groups.get(""), ("cpu.max",)
        elif kind == "cgroup" and "cpu" in options:
            group, names = groups.get("cpu"), ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        else:
            continue
        # A container may have only its own part of the tree mounted.
        root, mount = map(_unescaped, fields[3:5])
        if group and group.is_relative_to(root):
            inside = group.relative_to(root)
            yield from ((Path(mount, part), names) for part in (inside, *inside.parents))


def _lines(path: Path) -> list[str]:
    return [os.fsdecode(line) for line in path.read_bytes().splitlines()]


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
