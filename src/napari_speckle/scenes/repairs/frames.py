"""One frame's repairs.

Each takes the frame and the camera's dark level, if that is known. It returns a `Repair`, or None
if the frame does not have its fault. What the detector's range has lost is restored in between.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...images import Array
from ...images.camera import Camera
from ...images.checks import site_means
from ...images.remedies import mask_outliers, to_intensity
from ...images.stacks import Stack
from ...results import Note
from ..backgrounds import unlit_surround
from ..noise import size_in_window
from .decibels import are_decibels
from .range import restore_range

DECIBELS = Note.info("repaired_decibels", "Repaired: the values are decibels, and are converted.")


class Repair(NamedTuple):
    """What to `apply` to this frame, or to any of its movie with that one's number; and a note."""

    apply: Callable[[Array, int], Array]
    note: Note


def repair_frame(source: Stack, camera: Camera | None, flat: bool) -> tuple[Stack, list[Note]]:
    """Mend an image that has been read, and say how. The user's array is left as it is.

    If a `flat` field is to be divided out, that has the mosaic too.
    """
    dark, notes = camera.dark if camera else None, []
    for find in (_decibels, _surround):
        if repair := find(source, dark):
            source = replace(source, data=repair.apply(source.data, 0))
            notes.append(repair.note)
    source, restored = restore(source, dark or 0.0)
    if not flat and (repair := divide_mosaic(source, dark)):
        return replace(source, data=repair.apply(source.data, 0)), [*notes, *restored, repair.note]
    return source, notes + restored


def steady_repairs(source: Stack, camera: Camera | None, flat: bool) -> list[Repair]:
    """Those repairs of one frame that are the same for every frame of its movie, in order."""
    repairs = []
    for find in (_decibels, _surround, *([] if flat else [divide_mosaic])):
        if repair := find(source, camera.dark if camera else None):
            source = replace(source, data=repair.apply(source.data, 0))
            repairs.append(repair)
    return repairs


def restore(source: Stack, dark: float, top_only: bool = False) -> tuple[Stack, list[Note]]:
    """Give a frame what clipping and coarse rounding have taken; or saturation alone."""
    outliers = found[0] if (found := find_outliers(source)) else None
    faults, gains = {note.kind for note in source.faults}, _gains(source, dark)
    if not (mended := restore_range(source.data - dark, faults, outliers, gains, top_only)):
        return source, []
    return replace(source, data=dark + mended[0]), mended[1]


def find_outliers(source: Stack) -> tuple[Array, Note] | None:
    """Where pixels are not speckle. They may be points of a scene, so that keeps them."""
    if not _fault(source, "outliers"):
        return None
    found = np.isnan(mask_outliers(source.data)) & ~np.isnan(source.data)
    text = f"Repaired: {found.sum():,} outlying pixel(s) are left out of the measurement."
    return found, Note.info("repaired_outliers", text, count=int(found.sum()))


def _fault(source: Stack, kind: str) -> Note | None:
    return next((note for note in source.faults if note.kind == kind), None)


def _decibels(source: Stack, dark: float | None) -> Repair | None:
    if dark is not None or not are_decibels(source.data):
        return None
    most = np.nanmedian(source.data) + 300  # so that an outlier can still be squared
    return Repair(lambda frame, _: to_intensity(np.minimum(frame, most), "decibels"), DECIBELS)


def _gains(source: Stack, dark: float) -> Array | None:
    """Each pixel's gain, if there is a mosaic."""
    if not (fault := _fault(source, "mosaic")):
        return None
    frame, period = source.data, fault.figures["period"]
    if (means := site_means(frame - dark, period)) is None or means.min() <= 0:
        return None
    return (means / means.mean())[np.ix_(*(np.arange(side) % period for side in frame.shape))]


def divide_mosaic(source: Stack, dark: float | None) -> Repair | None:
    """The repair of a mosaic, if there is one."""
    if (gains := _gains(source, level := dark or 0.0)) is None:
        return None
    text = f"Repaired: a mosaic's gains, {gains.min():.2f} to {gains.max():.2f}, are divided out."
    note = Note.info("repaired_mosaic", text)
    return Repair(lambda frame, _: level + (frame - level) / gains, note)


def _surround(source: Stack, dark: float | None) -> Repair | None:
    if (found := unlit_surround(source.data, size_in_window(source.data))) is None:
        return None
    unlit, level = found
    share, black = float(unlit.mean()), level if dark is None else 0.0
    text = f"Repaired: an unlit {share:.0%} of the frame is left out"
    text += f", and its black level of {level:.3g} is subtracted." if dark is None else "."
    note = Note.info("repaired_surround", text, share=share, black=black)
    return Repair(lambda frame, _: np.where(unlit, np.nan, frame - black), note)
