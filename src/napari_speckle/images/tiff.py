"""TIFF files, a page at a time."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from .arguments import MAX_PIXELS
from .contents import (
    LOSSY_NOTE,
    ImageFile,
    LazyFrames,
    apply_palette,
    check_size,
    damaged,
    reduce_colour,
)
from .frames import Array

JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE, PHOTOMETRIC.CFA)


def read_tiff(path: Path, channel: str) -> ImageFile:
    """Read one page at once, or open several as a lazy stack in the order of the file.

    A page that is damaged, or unlike the first, fails only when it is read. Where the chain of
    pages is broken, one such frame stands for all that are lost.
    """
    with ExitStack() as cleanup:
        try:
            with _complaints() as complaints:
                file = cleanup.enter_context(tifffile.TiffFile(path))
                pages = [k for k, page in enumerate(file.pages) if not _is_extra(page)] or [0]
                first: Any = file.pages[pages[0]]
                broken = [text for text in complaints if "TiffPages" in text]
                described = file.is_imagej or file.is_stk or (file.is_shaped and len(pages) == 1)
                series = file.series[0] if described else None
                mixed = series is not None and series.ndim - ("S" in series.axes) > 3
                mixed |= file.is_ome and not re.search(r'SizeC="1"', first.description)
        except Exception as error:  # tifffile reports damage with many types
            raise damaged("TIFF", complaints[0] if complaints else error) from error
        reader = _Pages(file, pages, channel, broken)
        planes, notes = reader.decode(first)
        notes += (LOSSY_NOTE,) * (first.compression in JPEG)
        if mixed and len(pages) > 1:
            notes += ("Its channels, slices and times all count as frames, in the file's order.",)
        count = len(pages) * len(planes) + bool(broken)
        if series is not None and series.is_truncated:  # one header for all: ImageJ over 4 GB
            reader.contiguous = _map(path, series, first)
            count = len(reader.contiguous) * len(planes)
        elif not broken and len(pages) < (file.imagej_metadata or {}).get("images", 0):
            raise damaged("TIFF", "it has fewer images than its header says")
        if count == 1:
            return ImageFile(planes[0], notes)
        reader.shape = planes.shape
        frames = LazyFrames(reader.frame, (count, planes.shape[1], planes.shape[2]), planes.dtype)
        return ImageFile(frames, notes, cleanup.pop_all().close)


class _Pages:
    """The frames of an open file, for any thread to read."""

    def __init__(self, file: Any, pages: list[int], channel: str, broken: list[str]) -> None:
        self.file, self.pages, self.channel, self.broken = file, pages, channel, broken
        self.shape: tuple[int, ...] = ()  # planes a page, rows, columns
        self.contiguous: Array | None = None
        file.filehandle.set_lock(True)

    def frame(self, index: int) -> Array:
        number, plane = divmod(index, self.shape[0])
        if self.contiguous is not None:
            return _grey(self.file.pages.first, self.contiguous[number], self.channel)[0][plane]
        if number >= len(self.pages):
            raise damaged("TIFF", f"any frames from {index} on are lost")
        with self.file.filehandle.lock:
            page = self.file.pages[self.pages[number]]
        planes = self.decode(page)[0]
        if planes.shape != self.shape:
            raise ValueError(
                f"This page is {planes.shape[1]} × {planes.shape[2]}, unlike the first. "
                "Save it as a file of its own."
            )
        return planes[plane]

    def decode(self, page: Any) -> tuple[Array, tuple[str, ...]]:
        """Return a page as (planes, rows, columns), after checking what its header promises."""
        try:
            rows, columns = map(int, page.shaped[2:4])
            values = max(math.prod(map(int, sides)) for sides in (page.shaped, page.chunks))
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
            lacking = max(ends) - self.file.filehandle.size
        except Exception as error:
            raise damaged("TIFF", error) from error
        check_size(rows, columns)
        if values > 4 * MAX_PIXELS:
            raise ValueError(
                f"A page or tile of it is over the limit of {4 * MAX_PIXELS:,} values."
            )
        if lacking > 0:
            raise damaged("TIFF", f"{lacking:,} bytes are missing")
        try:
            pixels = page.asarray(squeeze=False, maxworkers=1).reshape(page.shaped)
        except MemoryError:
            raise
        except Exception as error:
            raise damaged("TIFF", error) from error
        return _grey(page, pixels, self.channel)


def _grey(page: Any, pixels: Array, channel: str) -> tuple[Array, tuple[str, ...]]:
    """From tifffile's (samples, depth, rows, columns, samples) to (planes, rows, columns)."""
    samples = np.moveaxis(pixels, 0, -1).reshape(*pixels.shape[1:4], -1)
    kind = page.photometric
    decoded_to_rgb = kind == PHOTOMETRIC.YCBCR and page.compression in JPEG
    if (kind == PHOTOMETRIC.RGB or decoded_to_rgb) and samples.shape[-1] >= 3:
        return reduce_colour(samples[..., :3], channel)
    if kind not in GREY:
        name = getattr(kind, "name", kind)
        raise ValueError(f"Its colour space, {name}, is not supported. Save it as grey or RGB.")
    if any(extra != EXTRASAMPLE.UNSPECIFIED for extra in page.extrasamples):  # alpha
        samples = samples[..., :1]
    planes = np.moveaxis(samples, -1, 1).reshape(-1, *samples.shape[1:3])
    if kind == PHOTOMETRIC.PALETTE:
        if np.ndim(page.colormap) != 2 or planes.dtype.kind not in "bu":
            raise damaged("TIFF", "its palette is missing")
        return apply_palette(planes, _palette(page.colormap.T), channel)
    if kind == PHOTOMETRIC.MINISWHITE and 262 in page.tags and planes.dtype.kind in "bu":
        white = np.array(2**page.bitspersample - 1).astype(planes.dtype)
        return planes ^ white, ("Zero is white in this file, so its values are inverted.",)
    return planes, ()


def _palette(colours: Array) -> Array:
    """TIFF widens 8-bit colours to 16 bits, by a factor of 256 or 257: narrow them again."""
    if any(not (colours % factor).any() for factor in (256, 257)):
        return (colours >> 8).astype(np.uint8)
    return colours


def _is_extra(page: Any) -> bool:
    """Whether a page is a thumbnail, a level of a pyramid or a transparency mask."""
    return page.is_reduced or page.is_mask


def _map(path: Path, series: Any, page: Any) -> Array:
    dtype = series.dtype.newbyteorder(page.parent.byteorder)
    try:
        shape = series.size // page.size, *page.shaped
        return np.memmap(path, dtype, "r", int(series.dataoffset), shape)
    except (TypeError, ValueError) as error:
        raise damaged("TIFF", "it has fewer images than its header says") from error


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what tifffile logs on this thread: it goes on past damage, and only logs it."""
    texts: list[str] = []
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            texts.append(record.getMessage())
        return record.thread != thread

    logger.addFilter(collect)
    try:
        yield texts
    finally:
        logger.removeFilter(collect)
