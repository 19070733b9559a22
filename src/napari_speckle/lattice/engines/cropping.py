"""The part of a large frame that is worth laying a lattice on."""

import numpy as np

from .observations import Box, Observations

SMALLEST_CROPPED = 2**14  # sites; up to here any mask is quick
LARGEST_SHARE = 0.5  # of the frame, for the box around the observed pixels


def region_box(data: Observations) -> Box | None:
    """The box around the observed pixels, if they are a small region of a large frame.

    It depends on the mask and not on any cost, so that fits of two models can be compared.
    """
    lattice = data.lattice
    if lattice.is_graph or lattice.model.varying is not None:  # each is laid out on the whole frame
        return None
    if lattice.size <= SMALLEST_CROPPED or data.count > data.missing:
        return None
    down, across = (np.flatnonzero(data.observed.any(axis=axis)).tolist() for axis in (1, 0))
    box = slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1)
    while min(data.observed[box].shape) < min(lattice.model.least_side, *lattice.shape):
        box = grown(box, 1, lattice.shape)
    return box if data.observed[box].size <= LARGEST_SHARE * lattice.size else None


def grown(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    """A box with a margin around it, as far as the frame allows."""
    down, across = (
        slice(max(span.start - margin, 0), min(span.stop + margin, side))
        for span, side in zip(box, shape, strict=True)
    )
    return down, across
