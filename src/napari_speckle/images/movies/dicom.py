"""DICOM, through pydicom: the values of one file's frames, each read as it is indexed."""

import threading
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arguments import MAX_PIXELS
from ..contents import (
    LOSSY_NOTE,
    ImageFile,
    apply_palette,
    check_held,
    reduce_colour,
    reporting_damage,
)
from ..frames import Array
from ..lazy import LazyFrames, check_size
from . import jpeg, optional
from .dicom_geometry import attributes_of, in_file, in_series, placed

DEFLATED = "1.2.840.10008.1.2.1.99"
LOSSY = "1.2.840.10008.1.2.4.50", jpeg.EXTENDED, jpeg.JPEG_LS[1]  # baseline, and near-lossless
META_AT = 144  # bytes: the preamble, "DICM", and the element that gives the length of the rest
INFLATED_PIECE = 2**14  # bytes, which make 17 MB at most
# Bytes. A data set in memory spares each frame a new parse, and may be mislabelled as explicit VR.
LARGEST_WHOLE = 2**24
RESCALING = "PixelValueTransformationSequence"
_REGISTERING = threading.Lock()


def is_dicom(path: Path) -> bool:
    """Whether a file has DICOM's mark, after a preamble that may be a TIFF's header."""
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def read_dicom(path: Path, channel: str) -> ImageFile:
    """Read the header, and frames as they are indexed."""
    file = _File.of(path, whole=path.stat().st_size <= LARGEST_WHOLE)
    if not file.is_image:
        raise ValueError("It holds no image.")
    count = file.shape[0]
    image = _frames([(file, index) for index in range(count)], channel)
    with reporting_damage("DICOM"):
        return placed(image, file.header, *in_file(file.header, count))


def read_series(paths: Sequence[Path], channel: str) -> ImageFile:
    """Open files of one frame each as a volume or a movie, in the order that their headers give."""
    files = [file for file in map(_File.of, paths) if file.is_image]
    series = {file.header.get("SeriesInstanceUID") for file in files}
    if len(series) != 1:
        raise ValueError(f"It has {len(series)} series of DICOM images. Give the files of one.")
    if len(files) == 1:
        return read_dicom(files[0].path, channel)
    for file in files:
        if file.shape != (1, *files[0].shape[1:]):
            raise ValueError(
                f"{file.path.name} has the shape {file.shape}, where a series needs single frames "
                f"of {files[0].shape[1]} × {files[0].shape[2]}. Name the files instead."
            )
    order, positions = in_series([file.header for file in files])
    first, last = files[order[0]], files[order[-1]]
    image = _frames([(files[k], 0) for k in order], channel)
    image = image.noting(f"{len(files)} frames, from {first.path.name} to {last.path.name}.")
    with reporting_damage("DICOM"):
        return placed(image, first.header, *positions)


@dataclass(frozen=True, eq=False)
class _File:
    """A file's header, which holds its pixels too if it was read `whole`."""

    path: Path
    header: Any
    whole: bool
    shape: tuple[int, int, int]

    @classmethod
    def of(cls, path: Path, whole: bool = False) -> "_File":
        pydicom = optional("pydicom", "DICOM")
        with reporting_damage("DICOM"):
            meta = pydicom.filereader.read_file_meta_info(path)
        if meta.get("TransferSyntaxUID") == DEFLATED:  # which cannot be read in parts
            _check_inflated(path, meta)
            whole = True
        with reporting_damage("DICOM"):
            header = pydicom.dcmread(path, stop_before_pixels=not whole)
            count = int(header.get("NumberOfFrames") or 1)
            rows, columns = (int(header.get(name) or 0) for name in ("Rows", "Columns"))
        file = cls(path, header, whole, (count, rows, columns))
        if file.is_image:
            check_size(rows, columns)
            check_held(rows, columns * count, path.stat().st_size)
        return file

    @property
    def is_image(self) -> bool:
        return all(self.shape)

    @property
    def is_coloured(self) -> bool:
        kind = self.header.get("PhotometricInterpretation")
        return kind == "PALETTE COLOR" or self.header.get("SamplesPerPixel", 1) > 1

    def rescaling(self, index: int) -> Any:
        """The attributes that rescale a frame, or None if they change nothing."""
        terms = attributes_of(self.header, index, RESCALING)
        line = terms.get("RescaleSlope"), terms.get("RescaleIntercept")
        linear = None not in line and line != (1, 0)
        return terms if linear or terms.get("ModalityLUTSequence") else None

    def padding(self) -> tuple[float, float] | None:
        """The least and the greatest stored value that marks a pixel outside the image."""
        for kind in "", "Float", "DoubleFloat":
            if (value := self.header.get(f"{kind}PixelPaddingValue")) is not None:
                limit = self.header.get(f"{kind}PixelPaddingRangeLimit")
                ends = np.array([value, value if limit is None else limit])
                if self.header.get("PixelRepresentation") == 1:  # some write these as unsigned
                    ends = ends.astype(np.int16)
                return ends.min(), ends.max()
        return None

    def grey(self, index: int, channel: str) -> tuple[Array, tuple[str, ...]]:
        """The values of one frame, and notes of how they were got."""
        pixels = optional("pydicom.pixels", "DICOM")
        plugin = _plugin(pixels, self.header.file_meta.get("TransferSyntaxUID"))
        kind = self.header.get("PhotometricInterpretation")
        with reporting_damage("DICOM"):
            source = self.header if self.whole else self.path
            stored = pixels.pixel_array(source, index=index, decoding_plugin=plugin)
            stored = stored.astype(stored.dtype.newbyteorder("="), copy=False)
            if kind == "PALETTE COLOR":
                levels = np.arange(int(stored.max()) + 1, dtype=stored.dtype)
                palette = pixels.apply_color_lut(levels, self.header)[:, :3]
                return apply_palette(stored, palette, channel)
            if stored.ndim == 3:
                return reduce_colour(stored, channel)
            values, notes = stored, []
            if (terms := self.rescaling(index)) is not None:
                values = pixels.apply_modality_lut(stored, terms)
                notes.append("Its rescaling is applied.")
            if ends := self.padding():
                values = values.astype(np.result_type(values, np.float32))
                values[(stored >= ends[0]) & (stored <= ends[1])] = np.nan
                notes.append("Pixels of its padding value are missing.")
        if kind == "MONOCHROME1":
            notes.append("Its least value is shown white, but is read as stored.")
        return values, tuple(notes)


def _frames(frames: Sequence[tuple[_File, int]], channel: str) -> ImageFile:
    """Some frames, each given by its file and its number there, in a type that holds them all."""
    file = frames[0][0]
    first, notes = file.grey(0, channel)
    syntax = file.header.file_meta.get("TransferSyntaxUID")
    if file.header.get("LossyImageCompression") == "01" or syntax in LOSSY:
        notes += (LOSSY_NOTE,)
    if len(frames) == 1:
        return ImageFile(first, notes)
    files, dtype = dict.fromkeys(file for file, _ in frames), first.dtype
    with reporting_damage("DICOM"):
        # A later frame may be in colour, padded or rescaled where the first is not.
        types = {
            (f.header.get("BitsAllocated"), f.header.get("PixelRepresentation")) for f in files
        }
        if len(types) > 1 or any(f.rescaling(index) is not None for f, index in frames):
            dtype = np.dtype(float)
        elif any(f.is_coloured for f in files):
            dtype = np.dtype(np.float32)
        elif any(f.padding() for f in files):
            dtype = np.result_type(dtype, np.float32)

    def read(k: int, rows: slice, columns: slice) -> Array:
        file, index = frames[k]
        return file.grey(index, channel)[0][rows, columns].astype(dtype, copy=False)

    return ImageFile(LazyFrames(read, (len(frames), *first.shape), dtype), notes)


def _plugin(pixels: Any, syntax: Any) -> str:
    """The label of our own decoder where it is the one to use; or else none, for pydicom's."""
    with reporting_damage("DICOM"), suppress(NotImplementedError):
        decoder = pixels.get_decoder(syntax)
        with _REGISTERING:
            if jpeg.is_available(syntax) and jpeg.LABEL not in decoder.available_plugins:
                decoder.add_plugin(jpeg.LABEL, (jpeg.__name__, jpeg.decode_frame.__name__))
        if decoder.is_available:
            return jpeg.LABEL if jpeg.is_available(syntax) else ""
    raise ValueError(f"Its compression, {syntax.name}, has no decoder here. Save it uncompressed.")


def _check_inflated(path: Path, meta: Any) -> None:
    """Refuse a deflated file that holds too much, which its header cannot tell."""
    stream, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
    with path.open("rb") as file, reporting_damage("DICOM"):
        file.seek(META_AT + meta.FileMetaInformationGroupLength)
        while size <= MAX_PIXELS and not stream.eof and (piece := file.read(INFLATED_PIECE)):
            size += len(stream.decompress(piece))
    if size > MAX_PIXELS:
        raise ValueError(
            f"It is deflated as a whole, and over the limit of {MAX_PIXELS >> 20} MB for that. "
            "Save it otherwise."
        )
