"""Arrays in HDF5 and MATLAB files.

MATLAB keeps frames along the last axis, and its version 7.3 is HDF5 with every axis reversed.
"""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ..arguments import MAX_PIXELS
from ..contents import ImageFile, check_held, damaged
from ..frames import Array
from ..npy import read_stack
from ..stacks import Stack
from . import optional

CACHE = 2**28  # bytes of decoded chunks, which may each span many frames
MOST_NAMED = 8
NUMERIC = (
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)
LAST_AXIS = "As is usual in MATLAB, the frames are taken along its last axis."


@dataclass(frozen=True, eq=False)
class _Turned:
    """An array whose axis k is the stored one's ``order[k]``, and whose errors are `ValueError`."""

    stored: Any
    order: tuple[int, ...]
    kind: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(complex) if self.stored.dtype.names else self.stored.dtype.newbyteorder("=")

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        try:
            block = self.stored[tuple(index[k] for k in np.argsort(self.order))]
        except OSError as error:  # also for a compression whose filter is not installed
            raise damaged(self.kind, error) from error
        kept = [axis for axis, key in zip(self.order, index, strict=True) if isinstance(key, slice)]
        block = block.transpose([sorted(kept).index(axis) for axis in kept])
        return block["real"] + 1j * block["imag"] if block.dtype.names else block.astype(self.dtype)


def read_hdf5(path: Path, matlab: bool, channel: str, name: str | None) -> ImageFile:
    """Open one array, which must lie in this file itself."""
    kind, found = "MATLAB" if matlab else "HDF5", {}
    h5py = optional("h5py", "MATLAB 7.3" if matlab else kind)

    def visit(key: str, item: Any) -> None:  # links to other files are not visited
        if isinstance(item, h5py.Dataset) and item.shape and not key.startswith("#refs#"):
            numeric = item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")
            if numeric and not (matlab and item.attrs.get("MATLAB_class") == b"char"):
                found[key] = item.shape

    with ExitStack() as stack:
        try:
            file = stack.enter_context(h5py.File(path, "r", rdcc_nbytes=CACHE, locking=False))
            file.visititems(visit)
        except (OSError, RuntimeError, KeyError, TypeError) as error:
            raise damaged(kind, error) from error
        data = file[name := _choose(found, name and name.lstrip("/"))]
        if data.external or data.is_virtual:
            raise ValueError(f"Its array {name} is kept in other files, which are not followed.")
        if math.prod(data.chunks or ()) > MAX_PIXELS:
            raise ValueError(f"Its chunks are over the limit of {MAX_PIXELS:,} pixels at a time.")
        order = tuple(range(data.ndim))
        if matlab:
            order = tuple(data.ndim - 1 - axis for axis in _matlab_order(data.shape[::-1]))
        opened = _opened(_Turned(data, order, kind), path, name, channel)
        return replace(opened, close=stack.pop_all().close)


def read_matlab(path: Path, channel: str, name: str | None) -> ImageFile:
    """Load one variable of a file of version 5 to 7, which cannot be read in parts."""

    def attempt(function: Any, **options: Any) -> Any:
        try:
            return function(path, appendmat=False, **options)
        except MemoryError:
            raise
        except Exception as error:  # SciPy reports damage with many types
            raise damaged("MATLAB", error) from error

    found = {key: shape for key, shape, kind in attempt(scipy.io.whosmat) if kind in NUMERIC}
    shape = found[name := _choose(found, name)]
    check_held(shape[0], math.prod(shape[1:]), path.stat().st_size)
    if math.prod(shape) > 4 * MAX_PIXELS:
        raise ValueError(f"Its array {name} is too large to load whole. Save it with -v7.3.")
    data = attempt(scipy.io.loadmat, variable_names=[name])[name]
    return _opened(_Turned(data, _matlab_order(shape), "MATLAB"), path, name, channel)


def _matlab_order(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Frames first and colour last, from (rows, columns[, 3 colours][, frames…])."""
    colour = (2,) if len(shape) > 2 and shape[2] == 3 else ()
    return (*range(len(shape) - 1, 1 + len(colour), -1), 0, 1, *colour)


def _choose(found: Mapping[str, tuple[int, ...]], name: str | None) -> str:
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


def _opened(data: _Turned, path: Path, name: str, channel: str) -> ImageFile:
    stack = Stack.of(data, name="array")
    check_held(*stack.shape, path.stat().st_size)
    check_held(stack.shape[0], stack.shape[1] * len(stack), path.stat().st_size)
    notes = (
        f"Its array {name} is read.",
        *([LAST_AXIS] if data.kind == "MATLAB" and stack.leading else []),
    )
    return read_stack(stack, channel, notes)
