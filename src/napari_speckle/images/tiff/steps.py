"""The size of a TIFF's pixels, and the steps between its frames, as OME, ImageJ or GeoTIFF say.

A resolution alone is for printing, and says nothing of a pixel's size.
"""

from typing import Any

from ..contents import ImageFile
from ..units import PixelSize, in_seconds, length_in, pixel_size
from .geo import grid_pixel_size
from .ome import ome_pixel_size, ome_step
from .values import numbers

X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
CENTIMETRE, UNSET = 3, 2**32 - 1


def with_steps(image: ImageFile, page: Any) -> ImageFile:
    """An image with its pixel's size and, if it is a stack, its frame time and slice spacing."""
    file = page.parent
    is_ome, header = file.pages.first.is_ome, file.imagej_metadata or {}
    pixel = (
        (is_ome and ome_pixel_size(file)) or _imagej(page, header) or grid_pixel_size(image.tags)
    )
    image = image.sized(pixel)
    if len(image.data.shape) == 2:
        return image
    time = header.get("finterval"), header.get("tunit", "s")
    depth = header.get("spacing"), header.get("zunit", header.get("unit", ""))
    if is_ome:
        time, depth = ome_step(file, "TimeIncrement", "s"), ome_step(file, "PhysicalSizeZ", "µm")
    return image.stepped(in_seconds(*time), pixel and length_in(pixel.unit, *depth))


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
