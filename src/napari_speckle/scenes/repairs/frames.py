"""One frame's repairs.

Each takes the frame and the camera's dark level, if that is known. It returns the mended frame
and its notes, or None if the frame does not have its fault.
"""

from dataclasses import replace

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

Mended = tuple[Array, list[Note]] | None
DECIBELS = Note.info("repaired_decibels", "Repaired: the values are decibels, and are converted.")


def repair_frame(source: Stack, camera: Camera | None, flat: bool) -> tuple[Stack, list[Note]]:
    """Mend an image that has been read, and say how. The user's array is left as it is.

    If a `flat` field is to be divided out, that has the mosaic too.
    """
    notes = []
    for mend in (_decibels, _surround, _range, *([] if flat else [_mosaic])):
        if mended := mend(source, camera.dark if camera else None):
            source = replace(source, data=mended[0])
            notes += mended[1]
    return source, notes


def find_outliers(source: Stack) -> tuple[Array, Note] | None:
    """Where pixels are not speckle. They may be points of a scene, so that keeps them."""
    if not _fault(source, "outliers"):
        return None
    found = np.isnan(mask_outliers(source.data)) & ~np.isnan(source.data)
    text = f"Repaired: {found.sum():,} outlying pixel(s) are left out of the measurement."
    return found, Note.info("repaired_outliers", text, count=int(found.sum()))


def _fault(source: Stack, kind: str) -> Note | None:
    return next((note for note in source.faults if note.kind == kind), None)


def _decibels(source: Stack, dark: float | None) -> Mended:
    if dark is not None or not are_decibels(source.data):
        return None
    # Outliers are taken no further than a double can be squared.
    frame = np.minimum(source.data, np.nanmedian(source.data) + 300)
    return to_intensity(frame, "decibels"), [DECIBELS]


def _gains(source: Stack, dark: float) -> Array | None:
    """Each pixel's gain, if there is a mosaic."""
    if not (fault := _fault(source, "mosaic")):
        return None
    frame, period = source.data, fault.figures["period"]
    if (means := site_means(frame - dark, period)) is None or means.min() <= 0:
        return None
    return (means / means.mean())[np.ix_(*(np.arange(side) % period for side in frame.shape))]


def _mosaic(source: Stack, dark: float | None) -> Mended:
    if (gains := _gains(source, dark := dark or 0.0)) is None:
        return None
    text = f"Repaired: a mosaic's gains, {gains.min():.2f} to {gains.max():.2f}, are divided out."
    return dark + (source.data - dark) / gains, [Note.info("repaired_mosaic", text)]


def _surround(source: Stack, dark: float | None) -> Mended:
    frame = source.data
    if (found := unlit_surround(frame, size_in_window(frame))) is None:
        return None
    unlit, level = found
    share, black = float(unlit.mean()), level if dark is None else 0.0
    text = f"Repaired: an unlit {share:.0%} of the frame is left out"
    text += f", and its black level of {level:.3g} is subtracted." if dark is None else "."
    note = Note.info("repaired_surround", text, share=share, black=black)
    return np.where(unlit, np.nan, frame - black), [note]


def _range(source: Stack, dark: float | None) -> Mended:
    frame, level = source.data, dark or 0.0
    outliers = found[0] if (found := find_outliers(source)) else None
    clipped = bool(_fault(source, "clipped"))
    if not (mended := restore_range(frame - level, clipped, outliers, _gains(source, level))):
        return None
    return level + mended[0], mended[1]
