"""One frame's repairs.

Each takes the frame and the camera's dark level, if that is known. It returns the mended frame
and a note, or None if the frame does not have its fault.
"""

from dataclasses import replace

import numpy as np

from ...images import Array
from ...images.camera import Camera
from ...images.checks import site_means
from ...images.remedies import mask_outliers
from ...images.stacks import Stack
from ...results import Note
from ...scenes.backgrounds import unlit_surround
from ...scenes.noise import size_in_window
from .clipping import ceiling, unclipped

Mended = tuple[Array, Note] | None
DARKEST = 0.2  # the share of the pixels that noise may take below black, in a beam's dim skirts
# The least contrast from which a black level is believed. X-ray speckle of 0.06 shows a false one,
# since the line that finds it is drawn far beyond the darkest pixel.
FAINTEST = 0.25
# The relative error that filling adds to size and contrast, over the share that is filled: half the
# worst in ``benchmarks.repairs clipping``.
FILLING_DOUBT = 0.1


def repair_frame(source: Stack, camera: Camera | None, flat: bool) -> tuple[Stack, list[Note]]:
    """Mend an image that has been read, and say how. The user's array is left as it is.

    If a `flat` field is to be divided out, that has the mosaic too.
    """
    notes = []
    for mend in (_surround, _saturation) if flat else (_surround, _saturation, _mosaic):
        if mended := mend(source, camera.dark if camera else None):
            source = replace(source, data=mended[0])
            notes.append(mended[1])
    return source, notes


def less_black(source: Stack, speckle: Array, warnings: list[Note]) -> tuple[Stack, Note] | None:
    """Subtract the black level that an uneven light has revealed, if no part is darker."""
    if not (found := next((note for note in warnings if note.kind == "black_level"), None)):
        return None
    black, error = found.figures["brightness"], found.figures["stderr"]
    if black > np.nanquantile(source.data, DARKEST) + 2 * error:
        return None
    if np.nanstd(speckle) < FAINTEST * (light := float(np.nanmean(speckle)) - black):
        return None
    text = f"Repaired: the speckle fades out at a black level of {black:.3g}, which is subtracted."
    note = Note.info("repaired_black_level", text, black=black, contrast_doubt=error / light)
    return replace(source, data=source.data - black), note


def find_outliers(source: Stack) -> tuple[Array, Note] | None:
    """Where pixels are not speckle. They may be points of a scene, so that keeps them."""
    if not _fault(source, "outliers"):
        return None
    found = np.isnan(mask_outliers(source.data)) & ~np.isnan(source.data)
    text = f"Repaired: {found.sum():,} outlying pixel(s) are left out of the measurement."
    return found, Note.info("repaired_outliers", text, count=int(found.sum()))


def _fault(source: Stack, kind: str) -> Note | None:
    return next((note for note in source.faults if note.kind == kind), None)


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
    return dark + (source.data - dark) / gains, Note.info("repaired_mosaic", text)


def _surround(source: Stack, dark: float | None) -> Mended:
    frame = source.data
    if (found := unlit_surround(frame, size_in_window(frame))) is None:
        return None
    unlit, level = found
    share, black = float(unlit.mean()), level if dark is None else 0.0
    text = f"Repaired: an unlit {share:.0%} of the frame is left out"
    text += f", and its black level of {level:.3g} is subtracted." if dark is None else "."
    note = Note.info("repaired_surround", text, share=share, black=black)
    return np.where(unlit, np.nan, frame - black), note


def _saturation(source: Stack, dark: float | None) -> Mended:
    frame, dark = source.data, dark or 0.0
    if (top := ceiling(frame)) is None:
        return None
    if outliers := find_outliers(source):
        frame = np.where(outliers[0] & (frame > 2 * top - dark), np.nan, frame)  # not of the pile
    gains = np.ones(frame.shape) if (mosaic := _gains(source, dark)) is None else mosaic
    if (filled := unclipped((frame - dark) / gains, (top - dark) / gains)) is None:
        return None
    share = np.count_nonzero(frame >= top) / np.count_nonzero(~np.isnan(frame))
    text = (
        f"Repaired: {100 * share:.2g}% of the pixels are saturated, from {top:g} up, and are given "
        "the tail that the rest imply."
    )
    doubts = dict.fromkeys(("size_doubt", "contrast_doubt"), FILLING_DOUBT * share)
    filled = np.where(frame >= top, dark + filled * gains, source.data)
    return filled, Note.info("repaired_saturation", text, share=share, **doubts)
