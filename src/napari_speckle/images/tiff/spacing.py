"""The size of a TIFF's pixels. A resolution alone is for printing, and says nothing of it."""

import math
from typing import Any

from ..units import MAP_UNITS, PixelSize, pixel_size
from .ome import ome_pixel_size
from .values import numbers

X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
CENTIMETRE, UNSET = 3, 2**32 - 1
PIXEL_SCALE, TRANSFORMATION, GEO_KEYS = 33550, 34264, 34735
TIE_POINTS, NO_DATA = 33922, 42113
# What an output takes over from a GeoTIFF, with each tag's type.
GRID_TAGS = {PIXEL_SCALE: "d", TIE_POINTS: "d", TRANSFORMATION: "d", GEO_KEYS: "H", 34736: "d"}
GRID_TAGS |= {34737: "s", NO_DATA: "s"}
MODEL_TYPE, ANGULAR_UNIT, PROJECTION, LINEAR_UNIT = 1024, 2054, 3072, 3076
GEOGRAPHIC = 2
EPSG_UNITS = {9001: "m", 9002: "ft", 9003: "US survey ft", 9036: "km", 9101: "rad", 9102: "degree"}
SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0}
IN_METRES = {3031, 3413, 3857, *range(32601, 32662), *range(32701, 32762)}  # polar, web, UTM


def read_spacing(page: Any) -> PixelSize | None:
    """What OME, ImageJ or GeoTIFF say, in that order."""
    file = page.parent
    ome = ome_pixel_size(file) if file.pages.first.is_ome else None
    return ome or _imagej(page, file.imagej_metadata or {}) or _geotiff(page)


def read_frame_time(page: Any) -> float | None:
    """ImageJ's frame interval, in seconds."""
    header = page.parent.imagej_metadata or {}
    interval, unit = header.get("finterval"), SECONDS.get(header.get("tunit", "sec"))
    return interval * unit if unit and isinstance(interval, int | float) and interval > 0 else None


def _imagej(page: Any, header: dict[str, Any]) -> PixelSize | None:
    across, down = numbers(page, X_RESOLUTION), numbers(page, Y_RESOLUTION)
    if "unit" not in header or across is None:
        return None
    down = across if down is None else down
    if not (0 < down[0] < UNSET and 0 < across[0] < UNSET):
        return None
    if page.tags.valueof(RESOLUTION_UNIT) == CENTIMETRE and header["unit"] in ("um", "micron"):
        return pixel_size(1e4 / down[0], 1e4 / across[0], "µm")  # as Micro-Manager writes it
    return pixel_size(1 / down[0], 1 / across[0], str(header["unit"]), header.get("yunit"))


def _geotiff(page: Any) -> PixelSize | None:
    if (scale := numbers(page, PIXEL_SCALE)) is not None:
        sides = abs(scale[1]), abs(scale[0])
    elif (matrix := numbers(page, TRANSFORMATION)) is not None:
        sides = math.hypot(matrix[1], matrix[5]), math.hypot(matrix[0], matrix[4])
    else:
        return None
    entries = page.tags.valueof(GEO_KEYS, ())
    keys = {entries[k]: entries[k + 3] for k in range(4, len(entries) - 3, 4) if not entries[k + 1]}
    if keys.get(MODEL_TYPE) == GEOGRAPHIC:
        code = keys.get(ANGULAR_UNIT, 9102)
    else:
        code = keys.get(LINEAR_UNIT, 9001 if keys.get(PROJECTION) in IN_METRES else 0)
    return pixel_size(*sides, EPSG_UNITS.get(code, MAP_UNITS))
