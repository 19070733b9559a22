"""Whether a TIFF holds what its headers promise. tifffile goes on past damage, and only logs it."""

import math
import struct
from typing import Any

import numpy as np
from tifffile import COMPRESSION

from ..arguments import MAX_PIXELS
from ..contents import MOST_PIXELS_A_BYTE, SMALL_PIXELS, check_held, damaged
from ..frames import Array

GEO_TAGS = (33550, 33922, 34264, 34735, 42112, 42113)
# The tags that this package reads. Vendors' own are often malformed, and do no harm.
NEEDED_TAGS = {258, 270, 273, 279, 282, 283, 320, 324, 325, 330, 339, 347, 50712, 50714, *GEO_TAGS}
BEST_RATIOS = {  # that a codec can reach, on a blank image
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.LZW: 2731,
}


def count_pages(file: Any) -> tuple[int, bool]:
    """Follow the chain of pages. Return how many are whole, and whether it ends as it should."""
    offset, seen = file.pages.first.offset, set()
    while offset and offset not in seen:
        if (directory := _directory(file, offset)) is None:
            break
        seen.add(offset)
        offset = directory[1]
    return len(seen), not offset


def check_tags(page: Any) -> None:
    """Refuse a page whose description is lost, for its pixels would be misread."""
    if (directory := _directory(page.parent, page.offset)) is None:
        raise damaged("TIFF", "its header is cut short")
    layout = page.parent.tiff
    codes = np.frombuffer(directory[0], f"{layout.byteorder}u2")[:: layout.tagsize // 2].tolist()
    if lost := [code for code in codes if code in NEEDED_TAGS and code not in page.tags]:
        raise damaged("TIFF", f"the value of its tag {lost[0]} is lost")


def is_geotiff(page: Any) -> bool:
    """Whether a page has the tags of GeoTIFF or of GDAL."""
    return any(code in page.tags for code in GEO_TAGS)


def check_segments(page: Any, sparse: bool) -> Array:
    """Check a page's strips or tiles. Return which are left out, as only a `sparse` file's may."""
    size = page.parent.filehandle.size
    try:
        kind = "tiles" if page.is_tiled else "strips"
        rows, columns = map(int, page.shaped[2:4])
        expected, values = (math.prod(map(int, sides)) for sides in (page.chunked, page.chunks))
        offsets, counts = np.array([page.dataoffsets, page.databytecounts], float)[:, :expected]
        samples, raw = math.prod(map(int, page.shaped)), page.is_final
        bits = int(np.min(page.bitspersample)) * samples
    except Exception as error:
        raise damaged("TIFF", error) from error
    ratio = BEST_RATIOS.get(page.compression)
    absent = (offsets == 0) | (counts == 0)
    check_held(rows, columns, size)
    if values > 4 * MAX_PIXELS and not raw:
        raise ValueError(
            f"Its {kind} are over the limit of {4 * MAX_PIXELS:,} values. Save it in smaller ones."
        )
    if max(samples, values) > max(SMALL_PIXELS, MOST_PIXELS_A_BYTE * size):
        raise damaged("TIFF", f"{size:,} bytes cannot hold {max(samples, values):,} values")
    if len(offsets) < expected and not (raw and 8 * counts.sum() >= bits):
        raise damaged("TIFF", f"it lists {len(offsets):,} of its {expected:,} {kind}")
    if absent.any() and not (sparse and (offsets == counts)[absent].all()):
        raise damaged("TIFF", f"{absent.sum():,} of its {expected:,} {kind} are missing")
    if absent.all():
        raise ValueError(f"It is empty: all its {kind} are left out.")
    if (lacking := int((offsets + counts).max()) - size) > 0:
        raise damaged("TIFF", f"{lacking:,} bytes are missing")
    # Some writers give no true count for a single raw strip, so the file's end is the bound.
    held = size - offsets[0] if ratio == 1 and len(offsets) == 1 else counts.sum()
    if ratio and not absent.any() and not page.is_subsampled and 8 * ratio * held < bits:
        raise damaged("TIFF", f"{int(held):,} bytes cannot hold {rows} × {columns} pixels")
    return absent


def _directory(file: Any, offset: int) -> tuple[bytes, int] | None:
    """The entries of the page at an offset, and the offset of the next; None if it is cut short."""
    layout, handle = file.tiff, file.filehandle
    if offset + layout.tagnosize > handle.size:
        return None
    handle.seek(offset)
    length = layout.tagsize * struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))[0]
    if not 0 < length <= handle.size - handle.tell() - layout.offsetsize:
        return None
    entries = handle.read(length)
    (following,) = struct.unpack(layout.offsetformat, handle.read(layout.offsetsize))
    return entries, following
