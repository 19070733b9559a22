"""A movie's repairs: dark and repeated frames are skipped, outliers masked and shake undone."""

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
    """Mend a movie without reading it into memory, and say how."""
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
        movie = replace(movie, data=masked)
        notes.append(Note.info("repaired_outliers", "Repaired: outlying pixels are left out."))
    if (places := find_shake(plain := replace(movie, binning=1))) is not None:
        shape, load = (len(plain), *plain.shape), partial(steadied, plain, places)
        still = Remedied(load, shape, (1, 2), Remedies(), np.dtype(float))
        movie = replace(movie, data=still, leading=(0,), plane=(1, 2), colour=None, mask=None)
        reach = int(abs(places).max())
        text = f"Repaired: the frames shake by up to {reach} pixels, and are moved back."
        notes.append(Note.info("repaired_shake", text, reach=reach))
    return movie, notes


def _read(data: Any, index: tuple[slice, ...]) -> Array:
    return np.asarray(data[index])
