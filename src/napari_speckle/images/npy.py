"""NumPy's own files, memory-mapped and never unpickled."""

import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from .contents import ImageFile, LazyFrames, check_size, damaged, reduce_colour
from .stacks import Stack


def read_npy(path: Path, channel: str) -> ImageFile:
    """Map a file whose header describes numbers, and no more of them than the file holds."""
    with path.open("rb") as file:
        try:
            old = npy_format.read_magic(file) == (1, 0)
            read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
            shape, fortran, dtype = read(file)
        except Exception as error:  # the header is Python source, and fails in many ways
            raise damaged("NPY", error) from error
        start = file.tell()
    if dtype.hasobject:
        raise ValueError("It holds pickled Python objects, which could run code. Save numbers.")
    if dtype.kind not in "biufc":
        raise ValueError(f"It must hold numbers, not values of dtype {dtype}.")
    if math.prod(shape) >= 2**59:
        raise damaged("NPY", f"its header gives the shape {shape}")
    check_size(*Stack.of(np.broadcast_to(False, shape), name="array").shape)
    if (lacking := start + math.prod(shape) * dtype.itemsize - path.stat().st_size) > 0:
        raise damaged("NPY", f"{lacking:,} bytes are missing")

    stack = Stack.of(np.memmap(path, dtype, "r", start, shape, "F" if fortran else "C"))
    if stack.colour is None:
        complex_note = ("Complex values are taken as intensity, the squared modulus.",)
        data = stack.data.reshape(*stack.counts, *stack.shape)
        return ImageFile(data, complex_note * (dtype.kind == "c"))

    def grey(index: int) -> tuple[np.ndarray, tuple[str, ...]]:
        return reduce_colour(stack.block(range(index, index + 1))[0], channel)

    first, notes = grey(0)
    frames = LazyFrames(lambda index: grey(index)[0], (len(stack), *stack.shape), first.dtype)
    return ImageFile(frames if stack.leading else first, notes)
