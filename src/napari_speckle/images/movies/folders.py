"""A folder of numbered frames, in the order of their numbers."""

import re
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from statistics import median_low

import numpy as np

from ...results import Note
from ..contents import ImageFile
from ..frames import Array
from ..lazy import LazyFrames

SUFFIXES = (".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg", ".npy", ".dng", ".csv", ".txt")
NUMBER = re.compile(r"(?<![0-9.])[0-9]+\.[0-9]+(?![0-9]|\.[0-9])|[0-9]+")  # but not a date's parts
MOST_NAMED = 3


def numbers(stem: str) -> tuple[Fraction, ...]:
    """The numbers in a name, by which frame2 comes before frame10, and 0.25 before 0.5."""
    return tuple(map(Fraction, NUMBER.findall(stem)))


def read_folder(folder: Path, read_file: Callable[[Path], ImageFile]) -> ImageFile:
    """Open the one series of files whose names differ only in their numbers."""
    paths, notes = series_in(folder)
    with read_file(paths[0]) as first:
        shape, dtype = first.data.shape, first.data.dtype
    if len(shape) != 2:
        raise ValueError(f"The folder's {paths[0].name} is itself a stack. Name its files instead.")

    def read(index: int, rows: slice, columns: slice) -> Array:
        try:
            file = read_file(paths[index])
        except OSError as error:
            raise ValueError(f"Cannot read {paths[index].name}: {error.strerror}.") from error
        with file:
            if file.data.shape != shape or not np.can_cast(file.data.dtype, dtype):
                raise ValueError(
                    f"{paths[index].name} is {file.data.dtype} of shape {file.data.shape}, but "
                    f"{paths[0].name} is {dtype} of shape {shape}."
                )
            return np.array(file.data[rows, columns], dtype)

    data = LazyFrames(read, (len(paths), *shape), dtype)
    return replace(first, data=data, notes=(*notes, *first.notes), close=lambda: None, axes={})


def series_in(folder: Path) -> tuple[list[Path], list[str]]:
    """The frames in order, and what is to be said of them."""
    groups: dict[str, list[Path]] = {}
    for path in folder.iterdir():
        if path.suffix.lower() in SUFFIXES and path.name[0] != "." and path.is_file():
            groups.setdefault(NUMBER.sub("#", path.stem.lower()) + path.suffix.lower(), []).append(
                path
            )
    series = sorted(name for name, paths in groups.items() if "#" in name and len(paths) > 1)
    if len(series) != 1:
        found = f"{len(series)} series, {_listed(series)}" if series else "no series"
        raise ValueError(
            f"It is a folder with {found}, of numbered images. It must hold one series; or name "
            "the files in it."
        )
    paths = sorted(groups.pop(series[0]), key=lambda path: numbers(path.stem))
    keys = [numbers(path.stem) for path in paths]
    for (one, other), path in zip(pairwise(keys), paths, strict=False):
        if one == other:
            raise ValueError(f"Two files in the folder have the number of {path.name}.")
    notes = [f"{len(paths)} frames, from {paths[0].name} to {paths[-1].name}."]
    varied = [column for column in zip(*keys, strict=True) if len(set(column)) > 1]
    if len(varied) > 1:
        notes.append("Several numbers change in the names. The first counts most in the order.")
    if (gap := _gap(varied)) is not None:
        text = (
            f"The numbers skip, as after {paths[gap].name}. The frames are taken as evenly spaced."
        )
        notes.append(Note("skipped_numbers", text))
    if others := sorted(path.name for rest in groups.values() for path in rest):
        notes.append(f"Not in the series, and not read: {_listed(others)}.")
    return paths, notes


def _gap(columns: list[tuple[Fraction, ...]]) -> int | None:
    """After which file a number is skipped. A counter is believed before a time, which jitters."""
    steps = [[after - before for before, after in pairwise(column)] for column in columns]
    rising = [
        [step if step > 0 else None for step in own] for own in steps
    ]  # a counter may start again
    usual = [median_low([step for step in own if step] or [Fraction(0)]) for own in rising]
    regular = max(range(len(steps)), key=lambda k: rising[k].count(usual[k]))
    return next(
        (k for k, step in enumerate(rising[regular]) if step and step > 1.5 * usual[regular]), None
    )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (", …" if len(names) > MOST_NAMED else "")
