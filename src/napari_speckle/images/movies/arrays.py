"""Named arrays: which to take of several, and which way round. Also MATLAB before version 7.3.

MATLAB keeps frames along the last axis.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ..arguments import MAX_PIXELS
from ..contents import ImageFile, check_held, damaged
from ..frames import Array
from ..npy import read_stack
from ..stacks import Stack

MOST_NAMED = 8
LARGEST_WITH_STRUCTS = 2**28  # bytes
NUMERIC = (
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)
LAST_AXIS = "As is usual in MATLAB, the frames are taken along its last axis."


@dataclass(frozen=True, eq=False)
class Turned:
    """An array whose axis k is the stored one's ``order[k]``, and whose errors are `ValueError`."""

    stored: Any
    order: tuple[int, ...]
    kind: str
    meaning: Callable[[Array], Array] | None = None  # from stored numbers to floats

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype:
        if self.meaning:
            return np.dtype(float)
        return np.dtype(complex) if self.stored.dtype.names else self.stored.dtype.newbyteorder("=")

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        try:
            block = self.stored[tuple(index[k] for k in np.argsort(self.order))]
        except OSError as error:
            raise damaged(self.kind, error) from error
        kept = [axis for axis, key in zip(self.order, index, strict=True) if isinstance(key, slice)]
        block = block.transpose([sorted(kept).index(axis) for axis in kept])
        if names := block.dtype.names:
            return block[names[0]] + 1j * block[names[1]]
        return self.meaning(block) if self.meaning else block.astype(self.dtype)


def read_matlab(path: Path, channel: str, name: str | None) -> ImageFile:
    """Load one variable of a file of version 5 to 7, which cannot be read in parts."""

    def attempt(function: Any, **options: Any) -> Any:
        try:
            return function(path, appendmat=False, **options)
        except MemoryError:
            raise
        except Exception as error:  # SciPy reports damage with many types
            raise damaged("MATLAB", error) from error

    def load(name: str, shape: tuple[int, ...]) -> Any:
        check_held(shape[0], math.prod(shape[1:]), path.stat().st_size)
        if math.prod(shape) > 4 * MAX_PIXELS:
            raise ValueError(f"Its array {name} is too large to load whole. Save it with -v7.3.")
        return attempt(scipy.io.loadmat, variable_names=[name])[name]

    listed = attempt(scipy.io.whosmat)
    found = {key: shape for key, shape, kind in listed if kind in NUMERIC}
    fields: dict[str, Array] = {}
    if path.stat().st_size <= LARGEST_WITH_STRUCTS:  # their fields' sizes show only once loaded
        for key, shape, kind in listed:
            if kind == "struct" and shape == (1, 1):
                fields.update(_fields(key, load(key, shape)))
    name = choose(found | {key: field.shape for key, field in fields.items()}, name)
    data = fields[name] if name in fields else load(name, found[name])
    return opened(Turned(data, matlab_order(data.shape), "MATLAB"), path, name, channel)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The numeric arrays in a struct, under names such as "scan.frames"."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield name, value


def matlab_order(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Frames first and colour last, from (rows, columns[, 3 colours][, frames…])."""
    colour = (2,) if len(shape) > 2 and shape[2] == 3 else ()
    return (*range(len(shape) - 1, 1 + len(colour), -1), 0, 1, *colour)


def choose(found: Mapping[str, tuple[int, ...]], name: str | None) -> str:
    """The array that was named; or the only stack, or failing that the only image."""
    axes = {key: sum(side > 1 for side in shape) for key, shape in found.items()}
    images = [key for key in found if axes[key] > 1]
    likely = [key for key in images if axes[key] > 2] or images
    if name in images or (name is None and len(likely) == 1):
        return name or likely[0]
    if not images:
        raise ValueError("It holds no array of numbers with rows and columns.")
    listed = ", ".join(f"{key} {found[key]}" for key in images[:MOST_NAMED])
    listed += ", …" if len(images) > MOST_NAMED else ""
    what = "It holds several arrays" if name is None else f"It holds no image called {name}"
    raise ValueError(f"{what}. Name one of these, with --dataset: {listed}.")


def opened(
    data: Turned, path: Path, name: str, channel: str, said: tuple[str, ...] = ()
) -> ImageFile:
    """An array as a file of frames. Several axes of frames are named, so that none is a movie."""
    stack = Stack.of(data, name="array")
    check_held(*stack.shape, path.stat().st_size)
    check_held(stack.shape[0], stack.shape[1] * len(stack), path.stat().st_size)
    notes = (
        f"Its array {name} is read.",
        *([LAST_AXIS] if data.kind == "MATLAB" and stack.leading else []),
    )
    return read_stack(stack, channel, (*notes, *said))
