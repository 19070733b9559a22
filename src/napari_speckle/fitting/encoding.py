"""Numbers and arrays in strict JSON, without loss."""

import base64
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..images import Array
from ..images.arguments import MAX_PIXELS

LONGEST_LIST = 4096
PACKED_TYPES = ("<f4", "<f8")


def encode(value: Any) -> Any:
    """Make a value fit for JSON: non-finite numbers become null, and large arrays are packed."""
    if isinstance(value, np.ndarray) and not 0 < value.size <= LONGEST_LIST:
        packed = value.astype(PACKED_TYPES[value.dtype != np.float32])
        data = base64.b64encode(zlib.compress(packed.tobytes(), 1)).decode("ascii")
        return {"dtype": packed.dtype.str, "shape": list(value.shape), "zlib_base64": data}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def decode_number(value: Any) -> float:
    """Read a number; null is NaN."""
    if value is not None and type(value) not in (int, float):
        raise TypeError(f"Expected a number, but found {value!r:.60}.")
    return math.nan if value is None else float(value)


def decode_array(value: Any, shape: tuple[int | None, ...]) -> Array:
    """Read an array of a known shape, in which None stands for any length."""
    packed = isinstance(value, dict)
    found = tuple(value["shape"]) if packed else np.shape(value)
    if len(found) != len(shape) or any(
        type(side) is not int or side < 0 or wanted not in (None, side)
        for side, wanted in zip(found, shape, strict=False)
    ):
        raise ValueError(f"An array has shape {found} where {shape} is needed.")
    if not packed:
        return np.array(value, dtype=float)
    if value["dtype"] not in PACKED_TYPES or math.prod(found) > MAX_PIXELS:
        raise ValueError("A packed array has an unknown type or is over the size limit.")
    size = math.prod(found) * np.dtype(value["dtype"]).itemsize
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(base64.b64decode(value["zlib_base64"], validate=True), size + 1)
    except zlib.error as error:
        raise ValueError(f"A packed array cannot be unpacked ({error}).") from error
    if len(data) != size or not stream.eof:
        raise ValueError("A packed array has the wrong length.")
    return np.frombuffer(data, value["dtype"]).reshape(found)
