"""Despeckling as a dask graph: by frame, by tile of a large frame, or by group of dates."""

from functools import partial
from itertools import groupby
from typing import Any

import dask.array as da
import numpy as np

from ..images import Array
from ..images.stacks import Stack, finite
from ..progress import reporting
from ..scenes.despeckling.recipe import Recipe, middle_of
from ..scenes.despeckling.series import groups
from ..scenes.estimation import WHOLE_PIXELS, Survey, surveyed
from ..scenes.network import Box, tiles
from .chunks import META, as_dask


def lazy_scenes(stack: Stack, recipe: Recipe) -> da.Array:
    """The scenes of (frames, rows, columns). Tiles of a large frame are not tested for evenness."""
    if recipe.together:
        frames = as_dask(stack, tuple(map(len, groups(len(stack)))))
        return frames.map_blocks(partial(_series, recipe), meta=META)
    if stack.shape[0] * stack.shape[1] <= WHOLE_PIXELS:
        return as_dask(stack).map_blocks(partial(_frame, recipe), meta=META)
    boxes = surveyed(stack.shape) if recipe.learned else [middle_of(stack.shape)]
    parts = [as_dask(stack, 1, box) for box in boxes]
    shared = da.map_blocks(
        partial(_shared, recipe), *parts, chunks=(1, 1, 1), meta=META.astype(object)
    )

    def tile(box: Box, wide: Box, inner: Box) -> da.Array:
        chunks = 1, *(part.stop - part.start for part in box)
        return da.map_blocks(
            partial(_tile, inner), as_dask(stack, 1, wide), shared, chunks=chunks, meta=META
        )

    rows = groupby(tiles(stack.shape), lambda boxes: boxes[0][0])
    return da.block([[tile(*boxes) for boxes in row] for _, row in rows])


@reporting(None)
def _frame(recipe: Recipe, block: Array) -> Array:
    scene = np.empty(block.shape)
    recipe.fill(finite(block)[0].__getitem__, scene[0])
    return scene


@reporting(None)
def _series(recipe: Recipe, block: Array) -> Array:
    return recipe.series(finite(block))


@reporting(None)
def _shared(recipe: Recipe, *parts: Array) -> Array:
    """What the tiles of one frame have in common, as a block of one object."""
    shared: Any = np.empty((1, 1, 1), object)
    survey = Survey.of(*map(finite, parts)) if recipe.learned else None
    shared[0, 0, 0] = recipe.for_frame(parts[0][0]), survey
    return shared


@reporting(None)
def _tile(inner: Box, block: Array, shared: Array) -> Array:
    recipe, survey = shared.item()
    return recipe.tile(finite(block)[0], inner, survey)[None]
