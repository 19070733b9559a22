"""Arrays in HDF5: plain, netCDF-4, NeXus, and MATLAB 7.3, which reverses every axis."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...results import Note
from ..arguments import MAX_PIXELS
from ..contents import ImageFile, damaged, is_no_data, no_data_note
from ..frames import Array
from ..lazy import ranges
from . import optional
from .arrays import Turned, choose, matlab_order, opened

SIGNATURE = b"\x89HDF\r\n\x1a\n"
CACHE = 2**28  # bytes of decoded chunks, which may each span many frames
DEEPEST = 32  # groups within groups
COMPLEX_PAIRS = (("real", "imag"), ("r", "i"), ("re", "im"))


def has_user_block(path: Path) -> bool:
    """Whether the signature follows a block of 512 bytes, or of that times a power of two."""
    with path.open("rb") as file:
        for power in range(9, path.stat().st_size.bit_length()):
            file.seek(2**power)
            if file.read(len(SIGNATURE)) == SIGNATURE:
                return True
    return False


def read_hdf5(path: Path, matlab: bool, channel: str, name: str | None) -> ImageFile:
    """Open one array. Links are followed within the file, and to files in or below its folder."""
    kind = "MATLAB" if matlab else "HDF5"
    h5py = optional("h5py", "MATLAB 7.3" if matlab else kind)
    with suppress(ImportError):
        import_module("hdf5plugin")  # registers its filters
    with ExitStack() as stack:
        try:
            walk = _Walk(h5py, path, stack)
            items = dict(walk.items(walk.open(path), "", 0))
        except (OSError, RuntimeError, KeyError, TypeError) as error:  # a circle of links too
            raise damaged(kind, error) from error
        name = name and name.lstrip("/")
        if not name and len({items[signal] for signal in walk.signals}) == 1:
            name = walk.signals[0]
        if lost := walk.lost.get(name) if name else next(iter(walk.lost.values()), None):
            raise ValueError(
                f"{lost} The frames may be there. To take another array, name it with --dataset."
            )
        # One array under several names is one choice.
        distinct = {item: key for key, item in reversed(items.items())}.values()
        shapes = {key: item.shape for key, item in items.items() if key == name or key in distinct}
        data = items[name := choose(shapes, name)]
        _check(data, name, h5py)
        order = tuple(range(data.ndim))
        if matlab:
            order = tuple(data.ndim - 1 - axis for axis in matlab_order(data.shape[::-1]))
        stored, notes = _with_gaps(data)
        meaning, more = _meaning(data)
        turned = Turned(stored, order, kind, meaning)
        found = opened(turned, Path(data.file.filename), name, channel, notes + more)
        return replace(found, close=stack.pop_all().close)


class _Walk:
    """A walk through groups, which notes NeXus's `signals`, and the links that are `lost`."""

    def __init__(self, h5py: Any, path: Path, stack: ExitStack) -> None:
        self.h5py, self.folder, self.stack = h5py, path.resolve().parent, stack
        self.signals: list[str] = []
        self.lost: dict[str, str] = {}
        self.seen: set[Any] = set()

    def open(self, path: Path) -> Any:
        """A file that this process has open already must be opened with the same locking."""
        try:
            return self.stack.enter_context(
                self.h5py.File(path, "r", rdcc_nbytes=CACHE, locking=False)
            )
        except OSError:
            return self.stack.enter_context(self.h5py.File(path, "r", rdcc_nbytes=CACHE))

    def items(self, group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        """The numeric arrays under a group, with their names."""
        if group in self.seen or depth > DEEPEST:
            return
        self.seen.add(group)
        signal = group.attrs.get("signal")
        signal = signal.decode(errors="replace") if isinstance(signal, bytes) else signal
        for key in (key for key in group if key != "#refs#"):
            item = self._follow(group, key, prefix + key)
            if isinstance(item, self.h5py.Group):
                yield from self.items(item, f"{prefix}{key}/", depth + 1)
            elif isinstance(item, self.h5py.Dataset) and item.shape and _is_numeric(item):
                if isinstance(signal, str) and key == signal and item.ndim > 1:
                    self.signals.append(prefix + key)
                yield prefix + key, item

    def _follow(self, group: Any, key: str, name: str) -> Any:
        link = group.get(key, getlink=True)
        if isinstance(link, self.h5py.SoftLink):
            parts = link.path.split("/")
            group = group.file if link.path.startswith("/") else group
        elif isinstance(link, self.h5py.ExternalLink):
            other = (Path(group.file.filename).parent / link.filename).resolve()
            if not (other.is_relative_to(self.folder) and other.is_file()):
                self.lost[name] = (
                    f"Its {name} links to {link.filename}, which is not in its folder."
                )
                return None
            parts, group = link.path.split("/"), self.open(other)
        else:
            return group[key]
        # A step at a time, so that HDF5 itself follows no link to a file elsewhere.
        for part in (part for part in parts if part not in ("", ".")):
            if not isinstance(group, self.h5py.Group) or group.get(part, getlink=True) is None:
                self.lost.setdefault(name, f"Its {name} links to {link.path}, which is missing.")
                return None
            group = self._follow(group, part, name)
        return group


def _is_numeric(item: Any) -> bool:
    numeric = item.dtype.kind in "biufc" or item.dtype.names in COMPLEX_PAIRS
    return numeric and item.attrs.get("MATLAB_class") != b"char"


def _check(data: Any, name: str, h5py: Any) -> None:
    if data.external or data.is_virtual:
        raise ValueError(f"Its array {name} is kept in other files, which are not followed.")
    if math.prod(data.chunks or ()) > MAX_PIXELS:
        raise ValueError(f"Its chunks are over the limit of {MAX_PIXELS:,} pixels at a time.")
    options = data.id.get_create_plist()
    for number, *_ in map(options.get_filter, range(options.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise ValueError(
                f"Its array {name} is compressed by filter {number}, which is not installed. "
                'hdf5plugin has the usual ones: pip install "napari-speckle[movies]".'
            )


def _meaning(data: Any) -> tuple[Any, tuple[str, ...]]:
    """What netCDF's attributes make of the stored numbers, if there are any; and notes of that."""

    def numbers(key: str) -> list[float]:
        values = np.ravel(data.attrs.get(key, []))
        return values.astype(float).tolist() if values.dtype.kind in "iuf" else []

    markers = [
        each for each in numbers("_FillValue") + numbers("missing_value") if not np.isnan(each)
    ]
    (scale, *_), (offset, *_) = numbers("scale_factor") or [1.0], numbers("add_offset") or [0.0]
    notes = tuple(map(no_data_note, dict.fromkeys(markers)))
    if (scale, offset) != (1, 0):
        notes += (f"Its packing is undone (scale {scale:g}; offset {offset:g}).",)

    def meaning(stored: Array) -> Array:
        values = stored.astype(float) * scale + offset
        for marker in markers:
            values[is_no_data(stored, marker)] = np.nan
        return values

    return (meaning, notes) if notes and data.dtype.kind in "iuf" else (None, ())


def _with_gaps(data: Any) -> tuple[Any, tuple[str, ...]]:
    """The array, with NaN in any chunks that were never written; and a note of those."""
    if not data.chunks or data.dtype.kind not in "iuf":
        return data, ()
    total = math.prod(
        -(-side // chunk) for side, chunk in zip(data.shape, data.chunks, strict=True)
    )
    if not (absent := total - data.id.get_num_chunks()):
        return data, ()
    text = f"{absent:,} of its {total:,} chunks were never written, and their pixels are missing."
    return _Gapped(data), (Note("unwritten", text, count=absent),)


class _Gapped:
    def __init__(self, data: Any) -> None:
        self.data, self.shape, self.dtype = data, data.shape, np.dtype(float)

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        runs, kept = ranges(index, self.shape)
        block = self.data[tuple(slice(run.start, run.stop, run.step) for run in runs)].astype(float)
        starts = [
            np.array(run) // side * side for run, side in zip(runs, self.data.chunks, strict=True)
        ]
        for corner in product(*(np.unique(each).tolist() for each in starts)):
            if self.data.id.get_chunk_info_by_coord(corner).byte_offset is None:
                block[np.ix_(*(each == at for each, at in zip(starts, corner, strict=True)))] = (
                    np.nan
                )
        return block[kept]
