"""The size of a pixel, from the ways in which files spell it."""

import math
import re
from typing import NamedTuple

MAP_UNITS = "map units"  # those of a projection that the file does not name
METRES = {"Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3}
SPELLINGS = {
    "µm": "[uµμ]m|microns?|micromet(er|re)s?",
    "nm": "nanomet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "m": "met(er|re)s?",
    "": "pixels?|px|reference frame",
}


class PixelSize(NamedTuple):
    """The sides of a pixel, and their unit."""

    vertical: float
    horizontal: float
    unit: str

    def __str__(self) -> str:
        return f"{self.vertical:.6g} × {self.horizontal:.6g} {self.unit}"


def pixel_size(
    vertical: float, horizontal: float, unit: str, vertical_unit: str | None = None
) -> PixelSize | None:
    """Return both sides in the horizontal's unit, or None if they are no physical size."""
    unit, other = _spelled(unit), _spelled(vertical_unit or unit)
    if other != unit:
        vertical *= METRES.get(other, math.nan) / METRES.get(unit, math.nan)
    if not (unit and 0 < vertical < math.inf and 0 < horizontal < math.inf):
        return None
    return PixelSize(float(f"{vertical:.12g}"), float(f"{horizontal:.12g}"), unit)


def _spelled(unit: str) -> str:
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), unit.strip())
    return next((name for name, way in SPELLINGS.items() if re.fullmatch(way, unit, re.I)), unit)
