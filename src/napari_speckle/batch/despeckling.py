"""Despeckling as a dask graph: by frame, by tile of a large frame, or by group of dates."""

from functools import partial
from itertools import groupby
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from ..images import Array
from ..images.stacks import Stack, finite
from ..progress import reporting
from ..scenes.despeckling.recipe import Recipe
from ..scenes.despeckling.series import groups
from ..scenes.estimation import WHOLE_PIXELS
from ..scenes.network import Box, tiles
from .chunks import META, as_dask


def lazy_scenes(stack: Stack, recipe: Recipe) -> da.Array:
    """The scenes of (frames, rows, columns), as `Recipe.fill` gives them in memory."""
    if recipe.together:
        frames = as_dask(stack, tuple(map(len, groups(len(stack)))))
        return frames.map_blocks(partial(_series, recipe), meta=META)
    if stack.shape[0] * stack.shape[1] <= WHOLE_PIXELS:
        return as_dask(stack).map_blocks(partial(_frame, recipe), meta=META)
    # A tile's margin depends on the speckle's scale, so each task reads what it finds it needs.
    source = dask.delayed(stack, name=f"stack-{uuid4().hex}", traverse=False)
    numbers = da.arange(len(stack), chunks=1)[:, None, None]
    plans = da.map_blocks(partial(_plan, recipe), numbers, source, meta=META.astype(object))

    def tile(box: Box) -> da.Array:
        chunks = 1, *(part.stop - part.start for part in box)
        return da.map_blocks(partial(_tile, box), numbers, plans, source, chunks=chunks, meta=META)

    rows = groupby((boxes[0] for boxes in tiles(stack.shape)), lambda box: box[0])
    return da.block([[tile(box) for box in row] for _, row in rows])


@reporting(None)
def _frame(recipe: Recipe, block: Array) -> Array:
    scene = np.empty(block.shape)
    recipe.fill(finite(block)[0].__getitem__, scene[0])
    return scene


@reporting(None)
def _series(recipe: Recipe, block: Array) -> Array:
    return recipe.series(finite(block))


@reporting(None)
def _plan(recipe: Recipe, number: Array, stack: Stack) -> Array:
    """What the tiles of one frame have in common, as a block of one object."""
    plan: Any = np.empty((1, 1, 1), object)
    plan[0, 0, 0] = recipe.plan(partial(_read, stack, number.item()), stack.shape)
    return plan


@reporting(None)
def _tile(box: Box, number: Array, plan: Array, stack: Stack) -> Array:
    return plan.item().tile(partial(_read, stack, number.item()), box)[None]


def _read(stack: Stack, number: int, box: Box) -> Array:
    return stack.read(range(number, number + 1), *box)[0]
