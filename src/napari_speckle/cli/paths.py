"""The files that a command names, checked before any long work."""

import glob
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..images.movies.folders import series_in


def expand(names: Iterable[str]) -> list[Path]:
    """Fill in wildcards, which the shells of Windows leave to the program."""
    paths: list[Path] = []
    for name in names:
        matches = [] if os.path.lexists(name) else sorted(glob.glob(name))  # noqa: PTH207
        paths += map(Path, matches or [name])
    return paths


def check_outputs(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or one another."""
    read = {_identity(file) for path in inputs for file in _files_of(path)}
    written: set[str] = set()
    for path in outputs:
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and _identity(path) in read:
            raise ValueError(f"{path} is an input, and would be overwritten. Choose another name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise ValueError(f"{path} is read-only. Choose another name.")
        if (name := str(path.resolve()).casefold()) in written:
            raise ValueError(f"{path} would be written twice. Rename an input or an output.")
        written.add(name)
    for folder in {
        path.resolve().parent for path in outputs if path.is_file() or not path.exists()
    }:
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise ValueError(f"Cannot write in {folder}: {error.strerror}.") from error


def _files_of(path: Path) -> list[Path]:
    """An input itself, or the frames of a folder."""
    try:
        return series_in(path)[0] if path.is_dir() else [path] if path.exists() else []
    except (ValueError, OSError):  # it fails later, when it is read
        return []


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
