"""The files that a command names, and the one rule for what it may replace."""

import glob
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from ..export import is_stream
from ..images.movies.folders import frames_in

LONGEST_HEADER = 2**20  # bytes: far more than the widest table's


def expand(names: Iterable[str]) -> list[Path]:
    """Fill in wildcards, which the shells of Windows leave to the program."""
    paths: list[Path] = []
    for name in names:
        matches = [] if os.path.lexists(name) else sorted(glob.glob(name))  # noqa: PTH207
        paths += map(Path, matches or [name])
    return paths


def check_outputs(
    outputs: Iterable[Path | None],
    inputs: Iterable[Path | None],
    overwrite: bool,
    table: Path | None = None,
) -> None:
    """Refuse outputs that would lose a file, or cannot be written. Call it before any work.

    No output may be an input, or another output. None may exist without `overwrite`, except that
    the `table`, which is one more output, may replace an older table. None stands for no file.
    """
    read = {_identity(file) for path in filter(None, inputs) for file in _files_of(path)}
    paths, written = [*filter(None, [table, *outputs])], set()
    for path in paths:
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and _identity(path) in read:
            raise ValueError(f"{path} is an input, and would be overwritten. Choose another name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise ValueError(f"{path} is read-only. Choose another name.")
        if (name := str(path.resolve()).casefold()) in written:
            raise ValueError(f"{path} would be written twice. Rename an input or an output.")
        written.add(name)
    for path in [] if overwrite else filter(is_stored, paths):
        if not (path == table and _is_older_table(path)):
            what = ", and is not an earlier table of results" if path == table else ""
            raise ValueError(f"{path} exists{what}. Write elsewhere, or give --overwrite.")
    for folder in {path.resolve().parent for path in paths if not is_stream(path)}:
        scratch_file(folder).close()


def scratch_file(folder: Path) -> IO[bytes]:
    """Open a new file in a folder, which is gone once it is closed.

    `tempfile` will not do: on Windows it takes a refusal for a name in use, and tries others
    without end.
    """
    path = folder / f".{secrets.token_hex(8)}.tmp"
    self_deleting = getattr(os, "O_TEMPORARY", 0)  # Windows, where an open file keeps its name
    flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0) | self_deleting
    try:
        descriptor = os.open(path, flags, 0o600)
    except OSError as error:
        raise ValueError(f"Cannot write in {folder}: {error.strerror}.") from error
    if not self_deleting:
        path.unlink()
    return os.fdopen(descriptor, "rb+")


def is_stored(path: Path) -> bool:
    """Whether a file is there that writing would replace."""
    return path.is_file() and not is_stream(path)


def _is_older_table(path: Path) -> bool:
    """Every table of results has a "warnings" column. An empty file holds nothing to lose."""
    with path.open("rb") as file:
        header = file.readline(LONGEST_HEADER)
    return not header or bool(re.search(rb'[,;\t]"?warnings"?([,;\t\r\n]|$)', header))


def _files_of(path: Path) -> list[Path]:
    """An input itself, or the frames of a folder."""
    try:
        return frames_in(path) if path.is_dir() else [path] if path.exists() else []
    except (ValueError, OSError):  # it fails later, when it is read
        return []


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
