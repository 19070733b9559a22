"""A frame's faults, as they bear on its scene.

The scene stays on the scale that was recorded, so a black level or decibels are left as they are.
"""

from dataclasses import replace

import numpy as np

from ...images import Array
from ...images.stacks import Stack
from ...notes import Note
from ..repairs.frames import divide_mosaic, restore

# What is said of each fault that calls for nothing from the user, if the network is despeckling.
HARMLESS = {
    "saturation": "Saturated pixels are first given the tail that the rest imply, if there is one.",
    "mosaic": "A mosaic's gains are first divided out.",
    "outliers": "Pixels too bright or too dark for speckle are kept as points of the scene.",
    "clipped": "Some pixels are clipped at the dark end, and are taken as they are.",
    "few_levels": "The grey levels are few.",
    "logarithmic": "The values look logarithmic, and the scene is on the same scale.",
}


def mended(frame: Array, flat: bool = False) -> Array:
    """A frame without its saturation or its mosaic. A `flat` field to come has the mosaic too."""
    source = Stack(frame, (), (0, 1), original=frame)
    kinds = {note.kind for note in source.faults}
    with np.errstate(over="ignore", invalid="ignore"):
        if "saturation" in kinds:
            filled = restore(source, 0.0, top_only=True)[0].data
            source = replace(source, data=np.where(np.isnan(filled), frame, filled))
        if not flat and (repair := divide_mosaic(source, None)):
            return repair.apply(source.data, 0)
    return source.data


def fault_notes(stack: Stack, learned: bool) -> list[Note]:
    """The faults of some frames. They are warnings only where they spoil the result."""
    harmless = HARMLESS if learned else ()
    return [
        Note.info(note.kind, HARMLESS[note.kind], **note.figures) if note.kind in harmless else note
        for note in stack.faults
    ]
