"""The XML of an OME-TIFF: which plane each page holds, its channels' names, and its steps.

tifffile's `series` would place the pages too, but it opens every other file of the data set.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree

from ..units import PixelSize, pixel_size

Place = dict[str, int]  # by the letter of each axis; "R" counts the file's images


def ome_places(file: Any, pages: int) -> tuple[dict[int, Place], bool]:
    """Return the place of each page that is described, and whether all that are described exist."""
    root, places, whole = _root(file), {}, True
    for series, pixels in enumerate(root.iterfind("{*}Image/{*}Pixels")):
        sizes = {
            axis: int(pixels.get(f"Size{axis}", 1)) for axis in pixels.get("DimensionOrder", "")
        }
        sizes = {axis: size for axis, size in sizes.items() if axis in "ZCT"}
        channel = pixels.find("{*}Channel")
        samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
        sizes["C"] = max(sizes["C"] // samples, 1)
        strides = {axis: math.prod([*sizes.values()][:k]) for k, axis in enumerate(sizes)}
        total = math.prod(sizes.values())
        for run in _runs(pixels, root.get("UUID"), file.filename):
            start = int(run.get("IFD", 0))
            first = sum(int(run.get(f"First{axis}", 0)) * strides[axis] for axis in sizes)
            count = int(run.get("PlaneCount", run.get("NumPlanes", 1 if "IFD" in run else total)))
            count = min(count or total, total - first)
            whole &= start + count <= pages
            for k in range(min(count, pages - start)):
                place = {a: (first + k) // strides[a] % sizes[a] for a in reversed(sizes)}
                places[start + k] = {"R": series} | place
    return places, whole


def ome_pixel_size(file: Any) -> PixelSize | None:
    """The size on which all the file's images agree."""
    sizes = {
        pixel_size(
            float(pixels.get("PhysicalSizeY", pixels.get("PhysicalSizeX", 0))),
            float(pixels.get("PhysicalSizeX", 0)),
            pixels.get("PhysicalSizeXUnit", "µm"),
            pixels.get("PhysicalSizeYUnit", "µm") if "PhysicalSizeY" in pixels.attrib else None,
        )
        for pixels in _root(file).iterfind("{*}Image/{*}Pixels")
    }
    return sizes.pop() if len(sizes) == 1 else None


def ome_step(file: Any, name: str, usual_unit: str) -> tuple[float | None, str]:
    """An attribute such as TimeIncrement and its unit, if all the file's images agree on them."""
    steps = {
        (float(pixels.get(name, 0)), pixels.get(f"{name}Unit", usual_unit))
        for pixels in _root(file).iterfind("{*}Image/{*}Pixels")
    }
    return steps.pop() if len(steps) == 1 else (None, usual_unit)


def ome_channels(file: Any) -> tuple[str, ...]:
    """The names of the first image's channels."""
    pixels = _root(file).find("{*}Image/{*}Pixels")
    channels = () if pixels is None else pixels.iterfind("{*}Channel")
    return tuple(channel.get("Name", "") for channel in channels)


def _root(file: Any) -> ElementTree.Element:
    return _parsed(file.pages.first.description)


_parsed = lru_cache(1)(ElementTree.fromstring)


def _runs(pixels: ElementTree.Element, uuid: str | None, name: str) -> Iterator[dict[str, str]]:
    """The runs of pages that are in this file, for a data set may span several."""
    runs = pixels.findall("{*}TiffData")
    if not runs:
        yield {}
    for run in runs:
        home = run.find("{*}UUID")
        if home is None or (home.text == uuid if uuid else home.get("FileName", name) == name):
            yield run.attrib
