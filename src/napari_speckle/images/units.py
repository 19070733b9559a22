"""The size of a pixel, and units of length and time in the ways that files spell them."""

import math
import re
from typing import NamedTuple

MAP_UNITS = "map units"  # those of a projection that the file does not name
UNNAMED = "coordinate units"  # those of coordinates that come without one
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
METRES = {"Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3}
SPELLINGS = {
    "µm": "[uµμ]m|microns?|micromet(er|re)s?",
    "nm": "nanomet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "m": "met(er|re)s?",
    "km": "kilomet(er|re)s?",
    "degree": "deg|degrees?(_?(north|east|n|e))?",
    "ns": "nsec|nanoseconds?",
    "µs": "[uµμ]s(ec)?|microseconds?",
    "ms": "msec|milliseconds?",
    "s": "secs?|seconds?",
    "min": "mins|minutes?",
    "h": "hrs?|hours?",
    "d": "days?",
    "": "pixels?|px|reference frame",
}


class PixelSize(NamedTuple):
    """The sides of a pixel, and their unit."""

    vertical: float
    horizontal: float
    unit: str

    def __str__(self) -> str:
        return f"{self.vertical:.6g} × {self.horizontal:.6g} {self.unit}"

    def in_unit(self, unit: str) -> "PixelSize":
        """The same size in another unit, or a `ValueError` if the two cannot be compared."""
        if (factor := length_in(spelled(unit), 1.0, self.unit)) is None:
            raise ValueError(
                f"Lengths in {unit} cannot be compared with lengths in {self.unit}. Give every "
                "image the size of its pixels."
            )
        return PixelSize(self.vertical * factor, self.horizontal * factor, unit)


def pixel_size(
    vertical: float, horizontal: float, unit: str, vertical_unit: str | None = None
) -> PixelSize | None:
    """Return both sides in the horizontal's unit, or None if they are no physical size."""
    unit, other = spelled(unit), spelled(vertical_unit or unit)
    if other != unit:
        vertical *= METRES.get(other, math.nan) / METRES.get(unit, math.nan)
    if not (unit and 0 < vertical < math.inf and 0 < horizontal < math.inf):
        return None
    return PixelSize(float(f"{vertical:.12g}"), float(f"{horizontal:.12g}"), unit)


def in_seconds(step: object, unit: object) -> float | None:
    """A file's step in time, or None if it is no positive number in a known unit."""
    return _scaled(step, SECONDS.get(spelled(str(unit))))


def length_in(target: str, step: object, unit: object) -> float | None:
    """A file's step in depth in the `target` unit, or None if it cannot be given in that."""
    unit = spelled(str(unit))
    known = unit in METRES and target in METRES
    return _scaled(step, METRES[unit] / METRES[target] if known else float(unit == target))


def _scaled(step: object, factor: float | None) -> float | None:
    if not (factor and isinstance(step, int | float) and 0 < abs(step) < math.inf):
        return None
    return abs(step) * factor


def spelled(unit: str) -> str:
    """A unit under its usual symbol. ImageJ escapes those that are not ASCII."""
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), unit.strip())
    return next((name for name, way in SPELLINGS.items() if re.fullmatch(way, unit, re.I)), unit)
