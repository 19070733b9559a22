"""The stored samples of a page, whole or a window at a time.

tifffile decodes them. Its own windows need Zarr, and would give zeros for tiles that are left out.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION

from ..arguments import MAX_PIXELS
from ..contents import damaged, is_streamed
from ..frames import Array
from ..lazy import StoredArray
from .codecs import JPEG, check_codec, lerc_validity, unsupported
from .structure import check_segments

CACHED_BYTES = 2**27  # of decoded strips or tiles, which neighbouring windows share


class Segments:
    """A checked page, for any thread to read. `stored` stands in for its strips, if it is given."""

    def __init__(self, page: Any, sparse: bool, stored: StoredArray | None = None) -> None:
        check_codec(page)
        self.page, self.absent = page, check_segments(page, sparse)
        self.shape: tuple[int, int] = page.shaped[2:4]
        self.streamed = is_streamed(*self.shape)
        self.masked = page.compression == COMPRESSION.LERC and page.dtype.kind == "f"
        self.gappy = bool(self.absent.any()) or self.masked
        if stored is None and self.streamed and page.is_final and not self.gappy:
            dtype = page.dtype.newbyteorder(page.parent.byteorder)
            path = Path(page.parent.filehandle.path)
            stored = StoredArray(path, dtype, page.dataoffsets[0], page.shaped)
        self.stored = stored
        size = math.prod(page.chunks) * page.dtype.itemsize
        self._cached = lru_cache(max(CACHED_BYTES // size, 1))(self._decode)
        self._lock = threading.Lock()

    def read(self, rows: slice, columns: slice) -> tuple[Array, Array | None]:
        """Return (depth, rows, columns, samples), and where they are missing if any can be."""
        page, missing = self.page, None
        sides = rows.stop - rows.start, columns.stop - columns.start
        shape = (*page.shaped[:2], *sides, page.shaped[4])
        whole = not (self.stored or self.streamed or self.gappy)
        if math.prod(page.shaped if whole else shape) > 4 * MAX_PIXELS:
            raise ValueError(f"A page of it is over the limit of {4 * MAX_PIXELS:,} values.")
        with decoding(page):
            if self.stored:
                pixels = self.stored[:, :, rows, columns]
            elif whole:
                pixels = page.asarray(squeeze=False, maxworkers=1).reshape(page.shaped)
                pixels = pixels[:, :, rows, columns]
            else:
                pixels, missing = self._assemble(shape, rows, columns)
        return _by_sample(pixels), None if missing is None else _by_sample(missing)

    def _assemble(
        self, shape: tuple[int, ...], rows: slice, columns: slice
    ) -> tuple[Array, Array | None]:
        """Put a window together from the strips or tiles that it touches."""
        page = self.page
        height, width = page.tile[-2:] if page.is_tiled else (page.rowsperstrip, self.shape[1])
        down, across = -(-self.shape[0] // height), -(-self.shape[1] // width)
        touched = np.arange(len(self.absent)).reshape(-1, down, across)[
            :,
            rows.start // height : -(-rows.stop // height),
            columns.start // width : -(-columns.stop // width),
        ]
        pixels = np.zeros(shape, page.dtype)
        missing = np.zeros(shape, bool) if self.gappy else None
        for index in touched.ravel().tolist():
            with self._lock:  # or each thread would decode the same large strip
                segment, (sample, depth, top, left, _), size = (
                    self._cached(index) if self.streamed else self._decode(index)
                )
            top, left = top - rows.start, left - columns.start
            place = np.s_[
                sample,
                depth : depth + size[0],
                max(top, 0) : top + size[1],
                max(left, 0) : left + size[2],
            ]
            if segment is not None:
                depths, length, breadth = pixels[place].shape[:3]
                pixels[place] = segment[:, max(-top, 0) :, max(-left, 0) :][
                    :depths, :length, :breadth
                ]
            elif missing is not None:
                missing[place] = True
        return pixels, missing

    def _decode(self, index: int) -> tuple[Array | None, tuple[int, ...], tuple[int, ...]]:
        """A strip's or a tile's samples, unless it is left out; its place; and its size."""
        page, data = self.page, None if self.absent[index] else self.encoded(index)
        tables = {"jpegtables": page.jpegtables, "jpegheader": page.jpegheader}
        segment, place, size = page.decode(
            data, index, **(tables if page.compression in JPEG else {})
        )
        if data and self.masked and (valid := lerc_validity(page, data)) is not None:
            segment = np.where(valid.reshape(*segment.shape[:3], -1), segment, np.nan)
        return segment, place, size

    def encoded(self, index: int) -> bytes:
        """The bytes of one strip or tile."""
        handle = self.page.parent.filehandle
        with handle.lock:
            handle.seek(self.page.dataoffsets[index])
            return handle.read(self.page.databytecounts[index])


@contextmanager
def decoding(page: Any) -> Iterator[None]:
    """Say why a decoder failed: tifffile and the codecs report damage with many types."""
    try:
        yield
    except MemoryError:
        raise
    except (ImportError, NotImplementedError) as error:
        raise unsupported(page, error) from error
    except Exception as error:
        raise damaged("TIFF", error) from error


def _by_sample(pixels: Array) -> Array:
    """Join the first and last axes of tifffile's (samples, depth, rows, columns, samples)."""
    return np.moveaxis(pixels, 0, -1).reshape(*pixels.shape[1:4], -1)
