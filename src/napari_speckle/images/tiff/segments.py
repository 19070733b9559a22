"""The stored samples of a page, whole or a window at a time."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import product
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
        self.gappy = bool(self.absent.any()) or (
            page.compression == COMPRESSION.LERC and page.dtype.kind == "f"
        )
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
        page = self.page
        steps = (1, page.tiledepth, page.tilelength, page.tilewidth)
        steps = steps if page.is_tiled else (1, 1, page.rowsperstrip, self.shape[1])
        counts = [-(-side // step) for side, step in zip(page.shaped, steps, strict=False)]
        box = slice(0, shape[0]), slice(0, shape[1]), rows, columns
        runs = [
            range(part.start // step, -(-part.stop // step))
            for part, step in zip(box, steps, strict=True)
        ]
        pixels = np.zeros(shape, page.dtype)
        missing = np.zeros(shape, bool) if self.gappy else None
        for place in product(*runs):
            source, target = [], []
            for k, part, step in zip(place, box, steps, strict=True):
                low, high = max(part.start, k * step), min(part.stop, (k + 1) * step)
                source.append(slice(low - k * step, high - k * step))
                target.append(slice(low - part.start, high - part.start))
            index = int(np.ravel_multi_index(place, counts))
            if missing is not None and self.absent[index]:
                missing[tuple(target)] = True
                continue
            with self._lock:  # or each thread would decode the same large strip
                segment = self._cached(index) if self.streamed else self._decode(index)
            pixels[tuple(target)] = segment[None][tuple(source)]
        return pixels, missing

    def _decode(self, index: int) -> Array:
        page, data = self.page, self.encoded(index)
        tables = {"jpegtables": page.jpegtables, "jpegheader": page.jpegheader}
        segment = page.decode(data, index, **(tables if page.compression in JPEG else {}))[0]
        if self.gappy and (valid := lerc_validity(page, data)) is not None:
            segment = np.where(valid.reshape(*segment.shape[:3], -1), segment, np.nan)
        return segment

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
