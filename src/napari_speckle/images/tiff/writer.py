"""TIFF output that keeps its source's map grid, no-data value, bands, axes and pixel size."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
import tifffile

from ..frames import Array
from ..units import PixelSize
from .spacing import GEO_KEYS, GRID_TAGS, NO_DATA, PIXEL_SCALE, TIE_POINTS, TRANSFORMATION

LARGEST_CLASSIC = 2**32 - 2**25  # bytes
PAGE_HEADER = 512  # bytes, at most
IMAGEJ_AXES = {"time": "T", "slice": "Z", "channel": "C"}  # in ImageJ's order
RASTER_TYPE, PIXEL_IS_POINT = 1025, 2


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where some frames lie: the source's GeoTIFF `tags`, and the place of each along its `axes`.

    Each of their pixels, of size `pixel`, spans `factor` of the source's. The first one's corner
    is `corner` of the source's pixels down and across.
    """

    tags: dict[int, Any] = field(default_factory=dict)
    axes: dict[str, Array] = field(default_factory=dict)
    pixel: PixelSize | None = None
    frame_time: float | None = None
    factor: int = 1
    corner: tuple[float, float] = (0, 0)


def write_tiff(
    file: IO[bytes], frames: Any, shape: tuple[int, ...], dtype: np.dtype, geometry: Geometry
) -> None:
    """Write frames. With named axes they must be a sequence, since ImageJ has its own order."""
    big = math.prod(shape) * dtype.itemsize + math.prod(shape[:-2]) * PAGE_HEADER > LARGEST_CLASSIC
    tags, options = _grid(geometry), dict[str, Any](photometric="minisblack")
    if tags.keys() - {NO_DATA}:
        if math.prod(shape[:-2]) > 1:  # GDAL takes samples for bands, and hides further pages
            options["planarconfig"] = "separate"
    elif geometry.pixel or geometry.axes or geometry.frame_time:
        frames, shape, options["metadata"] = _hyperstack(frames, shape, geometry)
        if pixel := geometry.pixel:
            options["resolution"] = 1 / pixel.horizontal, 1 / pixel.vertical
    if NO_DATA in tags:
        largest = float(np.finfo(dtype).max)
        marker = np.clip(float(str(tags[NO_DATA]).replace(",", ".")), -largest, largest)
        tags[NO_DATA] = repr(float(dtype.type(marker)))
        frames = (np.where(np.isnan(frame), dtype.type(marker), frame) for frame in frames)
    options["extratags"] = [(c, GRID_TAGS[c], len(v), v, True) for c, v in tags.items()]
    if "planarconfig" in options:  # all the bands are one page
        frames = [np.array(list(frames))]
    imagej = "metadata" in options and not big
    with tifffile.TiffWriter(file, bigtiff=big, imagej=imagej) as writer:
        writer.write(iter(frames), shape=shape, dtype=dtype, **options)


def _hyperstack(
    frames: Any, shape: tuple[int, ...], geometry: Geometry
) -> tuple[Iterable[Array], tuple[int, ...], dict[str, Any]]:
    """The frames in ImageJ's order, their shape and its header, if they fill a grid of its axes."""
    axes = {
        letter: geometry.axes[name] for name, letter in IMAGEJ_AXES.items() if name in geometry.axes
    }
    counts, letters = tuple(len(np.unique(at)) for at in axes.values()), "".join(axes)
    if axes and math.prod(counts) == math.prod(shape[:-2]):
        frames = map(frames.__getitem__, np.lexsort(list(axes.values())[::-1]))
        shape = *counts, *shape[-2:]
    else:
        letters = ("T" if geometry.frame_time else "Z") * (len(shape) - 2)
    header: dict[str, Any] = {"axes": letters + "YX"}
    if geometry.pixel:
        header["unit"] = geometry.pixel.unit.replace("µ", "u").encode("unicode_escape").decode()
    if geometry.frame_time:
        header["finterval"] = geometry.frame_time
    return frames, shape, header


def _grid(geometry: Geometry) -> dict[int, Any]:
    """The source's tags, moved onto the output's pixels."""
    tags, factor = dict(geometry.tags), geometry.factor
    keys = np.reshape(tags.get(GEO_KEYS, ()), (-1, 4))
    points = any(key == RASTER_TYPE and value == PIXEL_IS_POINT for key, _, _, value in keys)
    origin = np.array(geometry.corner[::-1]) + ((factor - 1) / 2 if points else 0)
    if PIXEL_SCALE in tags:
        tags[PIXEL_SCALE] = tuple(
            np.multiply(tags[PIXEL_SCALE], (factor, factor, 1)[: len(tags[PIXEL_SCALE])])
        )
    if TIE_POINTS in tags:
        ties = np.reshape(tags[TIE_POINTS], (-1, 6)).astype(float)
        ties[:, :2] = (ties[:, :2] - origin) / factor
        tags[TIE_POINTS] = tuple(ties.ravel())
    if TRANSFORMATION in tags:
        onto = np.diag([factor, factor, 1.0, 1.0])
        onto[:2, 3] = origin
        tags[TRANSFORMATION] = tuple((np.reshape(tags[TRANSFORMATION], (4, 4)) @ onto).ravel())
    return tags
