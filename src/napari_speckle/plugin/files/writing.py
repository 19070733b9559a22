"""napari's writer of Image and Labels layers, which keeps their calibration and provenance."""

from pathlib import Path
from typing import Any

import numpy as np
import pint
from napari_builtins.io import napari_write_image

from ...images import Array
from ...images.dimensions import Dimension
from ...images.frames import computed
from ...images.lazy import LazyFrames
from ...images.tiff.writer import HYPERSTACK_AXES, Geometry
from ...images.units import PixelSize, in_seconds, length_in, pixel_size
from ...images.writers import write_frames
from ...results import Provenance
from ..placement import FILE, GEOMETRY, LAYER_UNITS, PROVENANCE

# The names that axes get if they say nothing of themselves, by how many of them there are.
USUAL_AXES = {1: ["slice"], 2: ["time", "slice"], 3: ["time", "slice", "channel"]}


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Write a layer as TIFF or NPY, a frame at a time. Of a pyramid, it is the full resolution."""
    data = data[0] if attributes.get("multiscale") else data
    if attributes.get("rgb"):  # no result of ours is in colour
        if Path(path).suffix.lower() == ".npy":
            np.save(path, computed(data))
            return [path]
        return [napari_write_image(path, data, attributes)]
    shape, metadata = tuple(data.shape), attributes.get("metadata", {})
    dtype = _stored_type(data, is_labels="rgb" not in attributes)

    def read(number: int, rows: slice, columns: slice) -> Array:
        frame = data[tuple(map(int, np.unravel_index(number, shape[:-2])))]
        return np.asarray(computed(frame), dtype)[rows, columns]

    frames = LazyFrames(read, (int(np.prod(shape[:-2])), *shape[-2:]), dtype)
    provenance = metadata.get(PROVENANCE) or metadata.get(FILE)
    if not isinstance(provenance, Provenance):
        provenance = Provenance(attributes.get("name", ""))
    write_frames(Path(path), frames, shape, dtype, _geometry(shape, attributes), provenance)
    return [path]


def _stored_type(data: Any, is_labels: bool) -> np.dtype:
    """The layer's own, or the nearest that a calibrated TIFF can hold without loss."""
    dtype = np.dtype(data.dtype).newbyteorder("=")
    if is_labels and dtype.itemsize < 4:  # napari knows labels by their 32 bits
        return np.dtype(np.int32)
    if dtype.kind in "iu" and dtype.itemsize == 8:
        fits = computed(data.min()) >= -(2**31) and computed(data.max()) < 2**31
        return np.dtype(np.int32) if fits else dtype
    return np.dtype({"bool": "uint8", "float16": "float32"}.get(dtype.name, dtype))


def _geometry(shape: tuple[int, ...], attributes: dict[str, Any]) -> Geometry:
    """The layer's scale and axes, and the map grid of its file while it has that file's shape."""
    scale = [abs(float(step)) for step in attributes.get("scale", [1] * len(shape))]
    units = [_unit_name(unit) for unit in attributes.get("units") or [""] * len(shape)]
    labels = attributes.get("axis_labels") or [""] * len(shape)
    pixel = pixel_size(scale[-2], scale[-1], units[-1], units[-2])
    if not any(units[-2:]) and scale[-2:] != [1, 1]:
        pixel = PixelSize(scale[-2], scale[-1], LAYER_UNITS)
        units = [unit or LAYER_UNITS for unit in units]
    plane, kept = attributes.get("metadata", {}).get(GEOMETRY, (None, None))
    kept = kept if plane == shape[-2:] else Geometry()

    leading = [axis for axis, side in enumerate(shape[:-2]) if side > 1]
    roles = [Dimension(labels[axis], unit=units[axis]).role for axis in leading]
    if not (pixel or any(roles)) or len(leading) > len(HYPERSTACK_AXES):
        return Geometry(kept.tags, pixel=pixel, bands=kept.bands)
    names = _axis_names(roles)
    counts = [shape[axis] for axis in leading]
    places = np.unravel_index(np.arange(np.prod(counts, dtype=int)), counts) if counts else ()
    steps = {name: (scale[axis], units[axis]) for name, axis in zip(names, leading, strict=True)}
    return Geometry(
        kept.tags,
        dict(zip(names, places, strict=True)),
        pixel,
        in_seconds(*steps.get("time", (None, ""))),
        pixel and length_in(pixel.unit, *steps.get("slice", (None, ""))),
        kept.bands,
    )


def _axis_names(roles: list[str | None]) -> list[str]:
    """Time, slice or channel for each axis, and each of those once."""
    names = [
        role if role in HYPERSTACK_AXES and role not in roles[:k] else None
        for k, role in enumerate(roles)
    ]
    usual = dict.fromkeys([*USUAL_AXES.get(len(roles), ()), *HYPERSTACK_AXES])
    free = (name for name in usual if name not in names)
    return [name or next(free) for name in names]


def _unit_name(unit: Any) -> str:
    """The symbol of one of pint's units; nothing for pixels."""
    unit = pint.get_application_registry().Unit(unit or "pixel")
    return "" if str(unit) == "pixel" else f"{unit:~P}"
