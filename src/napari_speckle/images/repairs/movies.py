"""A movie's repairs: dark and repeated frames are skipped, outliers masked and shake undone."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...results import Note
from ..frames import Array
from ..movies.checks import spans
from ..remedies import Remedied, Remedies
from ..stacks import Stack
from .shake import find_shake, steadied

SKIPPED = {"dark_frames": "are dark", "repeated_frames": "repeat the one before"}


def repair_movie(movie: Stack) -> tuple[Stack, list[Note]]:
    """Mend a movie, or one frame, without reading it into memory; and say how."""
    movie, notes = screen(movie)
    movie, shake = steady(movie)
    return movie, notes + shake


def screen(movie: Stack) -> tuple[Stack, list[Note]]:
    """Leave out dark and repeated frames, and outlying pixels."""
    faults, notes = {note.kind: note for note in movie.series_faults}, []
    for kind, what in SKIPPED.items():
        if kind in faults:
            movie = movie.without(frames := faults[kind].figures["frames"])
            text = f"Repaired: frames {spans(frames)} {what}, and are left out."
            notes.append(Note.info(f"repaired_{kind}", text, frames=frames))
    if "outliers" in faults:
        data = movie.data
        masked = Remedied(
            partial(_read, data), data.shape, movie.plane, Remedies(outliers=True), data.dtype
        )
        movie = replace(movie, data=masked, original=None)
        notes.append(Note.info("repaired_outliers", "Repaired: outlying pixels are left out."))
    return movie, notes


def steady(movie: Stack) -> tuple[Stack, list[Note]]:
    """Undo any shake."""
    if len(movie) == 1 or (places := find_shake(replace(movie, binning=1))) is None:
        return movie, []
    reach = int(abs(places).max())
    text = f"Repaired: the frames shake by up to {reach} pixels, and are moved back."
    note = Note.info("repaired_shake", text, reach=reach)
    return each_frame(movie, partial(steadied, places)), [note]


def each_frame(movie: Stack, change: Callable[[Array, int], Array]) -> Stack:
    """A movie whose frames are changed as they are read, given their numbers and before binning."""
    plain = replace(movie, binning=1)
    load, shape = partial(_changed, plain, change), (len(plain), *plain.shape)
    data = Remedied(load, shape, (1, 2), Remedies(), np.dtype(float))
    return replace(movie, data=data, leading=(0,), plane=(1, 2), colour=None, mask=None)


def _changed(
    movie: Stack, change: Callable[[Array, int], Array], index: tuple[slice, ...]
) -> Array:
    numbers = range(len(movie))[index[0]]
    frames = np.empty((len(numbers), *movie.shape))
    for frame, k in zip(frames, numbers, strict=True):
        frame[:] = change(movie.frame(k), k)
    return frames[:, *index[1:]]


def _read(data: Any, index: tuple[slice, ...]) -> Array:
    return np.asarray(data[index])
