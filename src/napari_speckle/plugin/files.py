"""Image files as layers, with what the file says of its pixels and axes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pint

from ..images import as_values
from ..images.contents import ImageFile, is_streamed
from ..images.files import read_image
from ..images.frames import computed
from ..images.stacks import Stack
from .outputs import colours
from .source import READING

WINDOW = 2048  # pixels a side: read at a time of a very large frame, and used to set the colours
LayerData = tuple[Any, dict[str, Any], str]


def get_reader(path: Any) -> Callable[[Any], list[LayerData]] | None:
    """Accept one file or folder. Several files opened as a stack are left to napari."""
    return read_layer if isinstance(path, str | Path) else None


def read_layer(path: str | Path) -> list[LayerData]:
    """One image layer, which is lazy for a stack. Its file stays open as long as its data live."""
    file = read_image(path)
    data, labels = _arranged(file)
    first = computed(data[(0,) * len(labels)][:WINDOW, :WINDOW], scheduler="synchronous")
    steps = [(file.frame_time if name == "time" else None, "s") for name in labels]
    steps += [(side, file.unit or "") for side in file.spacing or (None, None)]
    known = pint.get_application_registry()
    options = {
        "name": Path(path).stem,
        "rgb": False,
        "multiscale": False,
        "scale": [size or 1.0 for size, _ in steps],
        "units": [
            unit if size and unit.isalpha() and unit in known else "pixel" for size, unit in steps
        ],
        "axis_labels": [*labels, "y", "x"],
        "metadata": {READING: file.notes},
    }
    return [(data, options | colours(first, "gray"), "image")]


def _arranged(file: ImageFile) -> tuple[Any, list[str]]:
    """The pixels with an axis for each that the file names, and the labels of those."""
    stack, data = Stack.of(file), file.data
    if len(stack) == 1 and not is_streamed(*stack.shape):
        frame = stack.stored(0)
        return as_values(frame) if np.iscomplexobj(frame) else np.array(frame), []
    side = WINDOW if is_streamed(*stack.shape) else -1
    chunks = (1,) * (len(data.shape) - 2) + (side, side)
    meta = np.empty((0,) * len(chunks), data.dtype)
    lazy = da.from_array(data, chunks, name=False, fancy=False, meta=meta)
    lazy = abs(lazy) ** 2 if lazy.dtype.kind == "c" else lazy
    axes = {name: at for name, at in file.axes.items() if np.ptp(at)}
    sides = [int(at.max()) + 1 for at in axes.values()]
    if axes and np.prod(sides) == len(stack):
        order = np.lexsort([*axes.values()][::-1])
        return lazy.reshape(-1, *stack.shape)[order].reshape(*sides, *stack.shape), [*axes]
    if lazy.ndim == 3 and file.frame_time:
        return lazy, ["time"]
    return lazy, [str(axis) for axis in range(-lazy.ndim, -2)]
