"""What clipping that could not be repaired means for the pixels that were measured."""

import numpy as np

from ...images import Array
from ...images.camera import Camera
from ...results import Note
from ..local import sample
from .clipping import has_two_tones

HARMLESS = {"saturation": 0.01, "clipped": 0.02}  # shares, which move a contrast by under 5%
TOO_SATURATED = 0.05  # a share that takes 15% from the contrast of one look
# Developed speckle keeps more than this contrast until most is clipped. Paint and B-mode have less.
LEAST_CONTRAST = 0.45
AS_RECORDED = Note.info(
    "as_recorded",
    "The contrast is of the values as recorded: a frame may hide a black level or a tone curve.",
)


def as_recorded(repairs: list[Note], camera: Camera | None) -> list[Note]:
    """The note that zero is taken for black, unless a black level is known or has been found."""
    return [] if camera or any("black" in note.figures for note in repairs) else [AS_RECORDED]


def judge_clipping(frame: Array, speckle: Array, warnings: list[Note]) -> list[Note]:
    """Restate the warnings of clipping. The frame was measured where `speckle` is not NaN."""
    if not any(note.kind in HARMLESS for note in warnings):
        return warnings
    even, recorded = sample(speckle, frame)
    notes = [note for note in warnings if note.kind not in HARMLESS]
    for note in warnings:
        if note.kind not in HARMLESS:
            continue
        end = np.nanmax(frame) if note.kind == "saturation" else np.nanmin(frame)
        if (share := float(np.mean(recorded == end))) < HARMLESS[note.kind]:
            continue
        said = f"{share:.0%} of the measured pixels are at the end of the range, {end:g}"
        if not _are_intensities(even):
            notes.append(Note.info("at_range_end", f"{said}, and are taken as they are."))
        elif note.kind == "saturation" and share > TOO_SATURATED:
            text = f"{said}, and cannot be filled in, so the contrast has only a lower limit."
            figures = {"share": share, "size_doubt": share / 2, "contrast_range": [1, 0]}
            notes.append(Note("saturation", f"{text} Expose for less time.", "warning", **figures))
        else:
            notes.append(note)
    return notes


def _are_intensities(speckle: Array) -> bool:
    return bool(speckle.std() > LEAST_CONTRAST * speckle.mean() > 0 and not has_two_tones(speckle))
