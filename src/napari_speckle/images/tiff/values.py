"""From stored samples to the values that they stand for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.polynomial.polynomial import polyval
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ..contents import (
    COMPLEX_NOTE,
    Unsupported,
    apply_palette,
    damaged,
    is_no_data,
    no_data_note,
    reduce_colour,
)
from ..frames import Array
from .codecs import JPEG
from .geo import NO_DATA, band_items
from .structure import is_geotiff

Notes = tuple[str, ...]
Calibration = tuple[Callable[[Array], Array], str]  # of (depth, rows, columns, samples); a note

GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE, PHOTOMETRIC.CFA)
IMAGEJ_CURVES: dict[int, tuple[str, int, Callable[..., Array]]] = {  # name, coefficients, curve
    0: ("linear", 2, lambda x, *c: polyval(x, c)),
    **{k: ("polynomial", k + 2, lambda x, *c: polyval(x, c)) for k in (1, 2, 3)},
    4: ("exponential", 2, lambda x, a, b: a * np.exp(b * x)),
    5: ("power-law", 2, lambda x, a, b: a * x**b),
    7: ("Rodbard", 4, lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b)),
}
IMAGEJ_UNCALIBRATED = 20


@dataclass(frozen=True)
class Meaning:
    """What a file says of its samples, and what is wanted of its colours."""

    channel: str
    measured: bool  # colour tables are only for display
    no_data: float | None
    calibration: Calibration | None

    @classmethod
    def of(cls, page: Any, channel: str) -> "Meaning":
        """Read it from the first page."""
        file, marker = page.parent, page.tags.valueof(NO_DATA)
        try:
            no_data = float(str(marker).replace(",", ".")) if marker else None
        except ValueError:
            raise ValueError(f"Its no-data value, {marker!r}, is not a number.") from None
        try:
            calibration = _imagej(file.imagej_metadata or {}, page) or _gdal(page)
        except (ValueError, LookupError, ElementTree.ParseError) as error:
            raise damaged("TIFF", f"its calibration cannot be read: {error}") from error
        measured = file.is_imagej or file.pages.first.is_ome or is_geotiff(page)
        # tifffile marks every boolean array as white at zero, and a mask must not be inverted.
        if page.bitspersample == 1 and (page.is_shaped or page.software.startswith("tifffile")):
            measured = True
        return cls(channel, measured, no_data, calibration)

    def planes(self, page: Any, samples: Array, missing: Array | None) -> tuple[Array, Notes]:
        """From (depth, rows, columns, samples) to (planes, rows, columns), with NaN if missing."""
        notes: Notes = ()
        if self.no_data is not None and not np.isnan(self.no_data):
            marked = is_no_data(samples, self.no_data)
            missing = marked if missing is None else missing | marked
            notes += (no_data_note(self.no_data),)
        if self.calibration:
            samples = self.calibration[0](samples)
            notes += (self.calibration[1],)
        if is_colour(page):
            planes, more = reduce_colour(samples[..., :3], self.channel)
            missing = None if missing is None else missing[..., :3].min(axis=-1)
        else:
            planes, more = self._grey(page, _planes(page, samples))
            missing = None if missing is None else _planes(page, missing)
        if missing is not None:
            planes = planes.astype(np.result_type(planes, np.float32))
            planes[missing] = np.nan
        if planes.dtype.kind == "c":
            more += (COMPLEX_NOTE,)
        return planes, notes + more

    def _grey(self, page: Any, planes: Array) -> tuple[Array, Notes]:
        kind = page.photometric
        if kind not in (*GREY, PHOTOMETRIC.LINEAR_RAW):
            name = getattr(kind, "name", kind)
            raise Unsupported(
                f"Its colour space, {name}, is not supported. Save it as grey or RGB."
            )
        inverted = kind == PHOTOMETRIC.MINISWHITE and 262 in page.tags and planes.dtype.kind in "bu"
        if self.measured and (inverted or kind == PHOTOMETRIC.PALETTE):
            return planes, ("Its lookup table is only for display: the stored values are used.",)
        if kind == PHOTOMETRIC.PALETTE:
            if np.ndim(page.colormap) != 2 or planes.dtype.kind not in "bu":
                raise damaged("TIFF", "its palette is missing")
            return apply_palette(planes, _palette(page.colormap.T), self.channel)
        if inverted:
            white = np.array(2**page.bitspersample - 1).astype(planes.dtype)
            return planes ^ white, ("Zero is white in this file, so its values are inverted.",)
        return planes, ()


def is_colour(page: Any) -> bool:
    """Whether a page's samples are red, green and blue."""
    kind = page.photometric
    decoded_to_rgb = kind == PHOTOMETRIC.YCBCR and page.compression in JPEG
    rgb = kind in (PHOTOMETRIC.RGB, PHOTOMETRIC.LINEAR_RAW) or decoded_to_rgb
    return rgb and page.samplesperpixel >= 3


def numbers(page: Any, code: int) -> Array | None:
    """A tag's values, with fractions divided out."""
    if (tag := page.tags.get(code)) is None:
        return None
    value = list(tag.value) if isinstance(tag.value, bytes) else tag.value
    values = np.array(value, float, ndmin=1)
    with np.errstate(all="ignore"):
        return values[::2] / values[1::2] if tag.dtype in (5, 10) else values


def _planes(page: Any, samples: Array) -> Array:
    """Make a plane of each sample but alpha."""
    extras = page.extrasamples
    alpha = [k - len(extras) for k, kind in enumerate(extras) if kind != EXTRASAMPLE.UNSPECIFIED]
    if 0 < len(extras) < samples.shape[-1] and alpha:
        samples = np.delete(samples, alpha, -1)
    return np.moveaxis(samples, -1, 1).reshape(-1, *samples.shape[1:3])


def _palette(colours: Array) -> Array:
    """TIFF widens 8-bit colours to 16 bits, by a factor of 256 or 257: narrow them again."""
    if any(not (colours % factor).any() for factor in (256, 257)):
        return (colours >> 8).astype(np.uint8)
    return colours


def _imagej(header: dict[str, Any], page: Any) -> Calibration | None:
    """ImageJ calibrates whole numbers only, and keeps signed ones as unsigned with an offset."""
    function = header.get("cf", IMAGEJ_UNCALIBRATED)
    if function == IMAGEJ_UNCALIBRATED or page.dtype.kind not in "iu" or is_colour(page):
        return None
    if function not in IMAGEJ_CURVES:
        note = f"Its ImageJ calibration, function {function}, is not applied: the values are raw."
        return (lambda samples: samples), note + " Convert it to 32-bit in ImageJ to apply it."
    name, count, curve = IMAGEJ_CURVES[function]
    given = [float(header[f"c{k}"]) for k in range(count)]
    listed = ", ".join(f"c{k} = {value:g}" for k, value in enumerate(given))
    note = f"Its {name} calibration is applied ({listed})."
    if (function, given, page.dtype.itemsize) != (0, [-32768, 1], 2):
        least = 0 if header.get("zeroclip") in (True, "true") else -np.inf
        if not least:
            note += " Values below zero are clipped, as it asks."
        return (lambda samples: np.maximum(curve(samples.astype(float), *given), least)), note
    if page.dtype.kind == "i":
        return None
    return (lambda samples: (samples ^ np.uint16(0x8000)).astype(np.int16)), note


def _gdal(page: Any) -> Calibration | None:
    terms = {"scale": np.ones(page.samplesperpixel), "offset": np.zeros(page.samplesperpixel)}
    for role, values in terms.items():
        for band, text in band_items(page, role).items():
            values[band] = float(text)
    scale, offset = terms.values()
    if (scale == 1).all() and not offset.any():
        return None
    listed = "; ".join(f"{k} {', '.join(f'{v:g}' for v in values)}" for k, values in terms.items())
    note = f"Its linear calibration is applied ({listed})."
    return (lambda samples: samples * scale + offset), note
