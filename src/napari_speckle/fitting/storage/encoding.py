"""Numbers and arrays in strict JSON, without loss."""

import base64
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...images import Array
from ...images.arguments import MAX_PIXELS
from ...lattice.inference.solution import Measurement
from ...lattice.models.effects.design import Surface

LONGEST_LIST = 4096
PACKED_TYPES = {"float32": "<f4", "float64": "<f8", "uint8": "|u1"}


def encode(value: Any) -> Any:
    """Make a value fit for JSON: non-finite numbers become null, and large arrays are packed."""
    if isinstance(value, np.ndarray) and (
        value.dtype == np.uint8 or not 0 < value.size <= LONGEST_LIST
    ):
        packed = value.astype(PACKED_TYPES.get(value.dtype.name, "<f8"))
        effort = 6 if packed.itemsize == 1 else 1  # floats hardly compress
        data = base64.b64encode(zlib.compress(packed.tobytes(), effort)).decode("ascii")
        return {"dtype": packed.dtype.str, "shape": list(value.shape), "zlib_base64": data}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def measurement_document(found: Measurement) -> dict[str, Any]:
    """Its fields but for the units, since a fit's own are always pixels and frames."""
    return {name: value for name, value in vars(found).items() if name not in ("unit", "along")}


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
    if value["dtype"] not in PACKED_TYPES.values() or math.prod(found) > MAX_PIXELS:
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


def decode_finite(value: Any, shape: tuple[int | None, ...]) -> Array:
    """Read an array that may have no missing value."""
    array = decode_array(value, shape)
    if not np.isfinite(array).all():
        raise ValueError("An array that simulation needs has missing values.")
    return array


def decode_range(value: Any) -> tuple[float, float]:
    """Read a low and a high limit; null is none."""
    low, high = decode_array(value, (2,))
    return float(-np.inf if np.isnan(low) else low), float(np.inf if np.isnan(high) else high)


def decode_surface(value: Any, shape: tuple[int, ...]) -> Surface:
    """Read an image that was kept as factors."""
    left = decode_finite(value["left"], (shape[0], None))
    rest = None if value["rest"] is None else decode_finite(value["rest"], shape)
    return Surface(left, decode_finite(value["right"], (left.shape[1], shape[1])), rest)
