"""Whether a TIFF holds what its headers promise. tifffile goes on past damage, and only logs it."""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from tifffile import COMPRESSION, TiffFileError

from ..arguments import MAX_PIXELS
from ..contents import MOST_PIXELS_A_BYTE, SMALL_PIXELS, check_held, damaged
from ..frames import Array

GEO_TAGS = (33550, 33922, 34264, 34735, 42112, 42113)
# The tags that this package reads. Vendors' own are often malformed, and do no harm.
NEEDED_TAGS = {258, 270, 273, 279, 282, 283, 320, 324, 325, 330, 339, 347, 50712, 50714, *GEO_TAGS}
KEPT_HEADERS = 1000  # which are then parsed only once: 10 MB or so
BEST_RATIOS = {  # that a codec can reach, on a blank image
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.LZW: 2731,
}


class Chain:
    """The pages of a file, in order. Once they are gone through, it knows if it is `whole`."""

    def __init__(self, file: Any) -> None:
        self.file, self.whole = file, False

    def __iter__(self) -> Iterator[Any]:
        pages, handle, seen = self.file.pages, self.file.filehandle, set[int]()
        # One by one, since tifffile's own count may follow a chain that loops for ever.
        with suppress(TiffFileError, struct.error):  # at a header that is cut short
            try:
                while (
                    page := pages.get(len(seen), cache=len(seen) < KEPT_HEADERS)
                ).offset not in seen:
                    seen.add(page.offset)
                    yield page
            except IndexError:
                handle.seek(pages.next_page_offset)
                self.whole = handle.read(size := self.file.tiff.offsetsize) == bytes(size)


def check_tags(page: Any) -> None:
    """Refuse a page from which tifffile dropped a tag that is needed, for it would be misread."""
    layout, handle = page.parent.tiff, page.parent.filehandle
    handle.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
    entries = np.frombuffer(handle.read(count * layout.tagsize), f"{layout.byteorder}u2")
    codes = entries[:: layout.tagsize // 2].tolist()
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
