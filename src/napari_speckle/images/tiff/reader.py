"""TIFF files, a page or a window at a time."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..contents import LOSSY_NOTE, ImageFile, damaged, reporting_damage
from ..frames import Array
from ..lazy import LazyFrames, StoredArray, first_window
from .axes import axes_note, frame_axes
from .codecs import MAY_LOSE, check_codec, is_lossy
from .geo import band_items, grid_tags
from .layout import Layout, page_at
from .ome import ome_channels
from .raw import active_area, linearised, sensor_notes
from .segments import Segments, decoding
from .steps import with_steps
from .structure import check_tags, is_geotiff
from .values import Meaning, Notes, is_colour


def read_tiff(path: Path, channel: str) -> ImageFile:
    """Read one page at once, or open several, or a very large one, to be read as they are indexed.

    A page that is damaged, or unlike the first, fails only when it is read. Where the chain of
    pages is broken, one such frame stands for all that are lost.
    """
    with ExitStack() as cleanup:
        with _headers():
            file = cleanup.enter_context(tifffile.TiffFile(path))
            file.filehandle.set_lock(True)
            layout = Layout.of(file)
            first = page_at(file, layout.addresses[0])
            tags, sensor = grid_tags(first), sensor_notes(first)
        check_tags(file.pages.first)
        check_tags(first)
        check_codec(first)
        reader = _Pages(file, layout, Meaning.of(first, channel), is_geotiff(first))
        streamed = reader.segments(0)[0].streamed
        rows, columns = map(len, active_area(first))
        planes, notes = reader.planes(0, *first_window((rows, columns), streamed))
        reader.planes_a_page, depth = len(planes), first.shaped[1]
        reader.plain = not (notes or sensor or streamed or layout.masks) and _is_plain(first)
        count = layout.count * len(planes) + layout.broken
        axes = frame_axes(layout.positions, depth, len(planes) // depth, count)
        notes += sensor + ((LOSSY_NOTE,) if reader.is_lossy() else ()) + axes_note(axes)
        if first.is_reduced:
            notes += ("It holds only a thumbnail or a reduced copy of its image.",)
        shape = (count, rows, columns) if count > 1 else (rows, columns)
        lazy = count > 1 or streamed
        data = LazyFrames(reader.frame, shape, planes.dtype) if lazy else planes[0]
        with _headers():
            image = ImageFile(data, notes, axes=axes, tags=tags, bands=_band_names(first))
            image = with_steps(image, first)
        return replace(image, close=cleanup.pop_all().close) if lazy else image


def _band_names(page: Any) -> tuple[str, ...]:
    """As GDAL or OME gives them. Colours are read as one plane, which has no name."""
    named = band_items(page, "description")
    names = tuple(named.get(band, "") for band in range(max(len(named), page.samplesperpixel)))
    if page.parent.pages.first.is_ome:
        names = ome_channels(page.parent)
    return names if any(names) and not is_colour(page) else ()


class _Pages:
    """The frames of an open file, for any thread to read."""

    def __init__(self, file: Any, layout: Layout, meaning: Meaning, sparse: bool) -> None:
        self.file, self.layout, self.meaning, self.sparse = file, layout, meaning, sparse
        self.first, self.planes_a_page = page_at(file, layout.addresses[0]), 1
        self.plain = False  # the first page's bytes are its values
        self.segments = lru_cache(1)(self._segments)  # with its decoded strips, if it is streamed

    def frame(self, index: int, rows: slice, columns: slice) -> Array:
        number, plane = divmod(index, self.planes_a_page)
        if number >= self.layout.count:
            raise damaged("TIFF", f"any frames from {index} on are lost")
        if self.plain and (frame := self._plain_frame(number)) is not None:
            return frame[rows, columns]
        planes = self.planes(number, rows, columns)[0]
        if len(planes) != self.planes_a_page:
            raise ValueError("This page has other channels than the first. Save it on its own.")
        return planes[plane]

    def planes(self, number: int, rows: slice, columns: slice) -> tuple[Array, Notes]:
        """Return a window of a page as (planes, rows, columns)."""
        segments, mask = self.segments(number)
        area, page = active_area(self.first), segments.page
        box = [
            slice(run.start + part.start, run.start + part.stop)
            for run, part in zip(area, (rows, columns), strict=True)
        ]
        samples, missing = segments.read(*box)
        notes: Notes = ()
        if left_out := segments.absent.sum():
            kind = "tiles" if page.is_tiled else "strips"
            notes += (f"It is sparse: the pixels of {left_out:,} {kind} left out are missing.",)
        if mask:
            hidden = np.broadcast_to(mask.read(*box)[0] == 0, samples.shape)
            missing = hidden if missing is None else missing | hidden
            notes += ("Pixels outside its own mask are missing.",)
        with decoding(page):
            samples, sensor = linearised(page, samples, rows, columns)
        planes, more = self.meaning.planes(page, samples, missing)
        return planes, notes + sensor + more

    def is_lossy(self) -> bool:
        """Judge each compression by the fullest strip or tile of its first page."""
        for address in self.layout.specimens:
            if (page := page_at(self.file, address)).compression in MAY_LOSE:
                data = Segments(page, self.sparse).encoded(int(np.argmax(page.databytecounts)))
                with decoding(page):
                    if is_lossy(page, data):
                        return True
        return False

    def _plain_frame(self, number: int) -> Array | None:
        """Read a whole page that is like the first, with little of the cost that each page has."""
        first, handle = self.first, self.file.filehandle
        start = first.dataoffsets[0] + number * first.nbytes
        if self.layout.count == len(self.layout.addresses):
            with _headers():
                page = page_at(self.file, self.layout.addresses[number])
                if page.hash != first.hash or not page.is_final or not all(page.databytecounts):
                    return None
                start = page.dataoffsets[0]
        if not 0 < start <= handle.size - first.nbytes:
            return None
        with handle.lock:
            handle.seek(start)
            values = handle.read_array(self.file.byteorder + first.dtype.char, first.size)
        return values.reshape(first.shape)

    def _segments(self, number: int) -> tuple[Segments, Segments | None]:
        first, addresses = self.first, self.layout.addresses
        if self.layout.count > len(addresses):
            dtype = first.dtype.newbyteorder(self.file.byteorder)
            start = first.dataoffsets[0] + number * first.nbytes
            stored = StoredArray(Path(self.file.filehandle.path), dtype, start, first.shaped)
            return Segments(first, False, stored), None
        with _headers():
            page, mask = page_at(self.file, addresses[number]), None
            if address := self.layout.masks.get(addresses[number]):
                mask = page_at(self.file, address)
        if page.shaped[2:4] != first.shaped[2:4]:
            raise ValueError(
                f"This page is {page.shaped[2]} × {page.shaped[3]}, unlike the first. "
                "Save it as a file of its own."
            )
        return Segments(page, self.sparse), None if mask is None else Segments(mask, self.sparse)


def _is_plain(page: Any) -> bool:
    """Whether a page is one grey plane, uncompressed and in one piece."""
    return page.photometric == tifffile.PHOTOMETRIC.MINISBLACK and page.ndim == 2 and page.is_final


@contextmanager
def _headers() -> Iterator[None]:
    """Report damage in our own words, and keep tifffile from logging it on this thread."""
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(elsewhere)
    try:
        with reporting_damage("TIFF"):
            yield
    finally:
        logger.removeFilter(elsewhere)
