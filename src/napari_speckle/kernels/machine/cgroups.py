"""The limits that Linux's control groups put on a process, which is how containers set them."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

Names = tuple[str, ...]


def settings(process: Path, controller: str, version_1: Names, version_2: Names) -> list[list[int]]:
    """Return the numbers in some files of each cgroup that holds a process and has a limit.

    `process` is its folder in ``/proc``. The files have other names in each version of cgroups.
    """
    found = []
    with suppress(OSError, ValueError):  # no cgroups here
        for folder, newer in _folders(process, controller):
            with suppress(OSError, ValueError):  # no limit in this one
                texts = [(folder / name).read_text() for name in (version_1, version_2)[newer]]
                found.append([int(word) for word in " ".join(texts).split()])
    return found


def _folders(process: Path, controller: str) -> Iterator[tuple[Path, bool]]:
    """Yield the folder of each cgroup that holds a process, and whether it is of version 2."""
    groups: dict[str, PurePosixPath] = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    for line in _lines(process / "mountinfo"):  # see proc_pid_mountinfo(5)
        fields = line.split(" ")
        kind, options = fields[-3], fields[-1].split(",")
        newer = kind == "cgroup2"
        if not (newer or (kind == "cgroup" and controller in options)):
            continue
        group = groups.get("" if newer else controller)
        # A container may have only its own part of the tree mounted.
        root, mount = map(_unescaped, fields[3:5])
        if group and group.is_relative_to(root):
            inside = group.relative_to(root)
            yield from ((Path(mount, part), newer) for part in (inside, *inside.parents))


def _lines(path: Path) -> list[str]:
    return [os.fsdecode(line) for line in path.read_bytes().splitlines()]


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
