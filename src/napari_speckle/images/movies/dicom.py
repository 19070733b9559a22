"""DICOM, through pydicom, a frame at a time."""

from pathlib import Path
from typing import Any

import numpy as np

from ..contents import LOSSY_NOTE, ImageFile, apply_palette, check_held, damaged, reduce_colour
from ..frames import Array
from ..lazy import LazyFrames, check_size
from ..units import PixelSize, pixel_size
from . import optional

CENTIMETRES, TISSUE = 3, 1  # an ultrasound region's codes: for its unit, and for a 2-D image
DEFLATED = "1.2.840.10008.1.2.1.99"


def read_dicom(path: Path, channel: str) -> ImageFile:
    """Read the header, and frames as they are indexed."""
    pydicom = optional("pydicom", "DICOM")
    pixels = optional("pydicom.pixels", "DICOM")

    def attempt(function: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except MemoryError:
            raise
        except RuntimeError as error:
            raise ValueError(f"Its compression has no decoder here. {error}") from error
        except Exception as error:  # pydicom reports damage with many types
            raise damaged("DICOM", error) from error

    if attempt(pydicom.filereader.read_file_meta_info, path).get("TransferSyntaxUID") == DEFLATED:
        raise ValueError(
            "It is deflated as a whole, so its size cannot be checked. Save it otherwise."
        )
    header = attempt(pydicom.dcmread, path, stop_before_pixels=True)
    if "Rows" not in header or "Columns" not in header:
        raise ValueError("It holds no image.")
    count, rows, columns = attempt(
        lambda: [int(header.get(n) or 1) for n in ("NumberOfFrames", "Rows", "Columns")]
    )
    check_size(rows, columns)
    check_held(rows, columns * count, path.stat().st_size)

    def grey(index: int) -> tuple[Array, tuple[str, ...]]:
        values, kind = (
            attempt(pixels.pixel_array, path, index=index),
            header.get("PhotometricInterpretation"),
        )
        if kind == "PALETTE COLOR":
            levels = np.arange(int(values.max()) + 1, dtype=values.dtype)
            return apply_palette(
                values, attempt(pixels.apply_color_lut, levels, header)[:, :3], channel
            )
        if values.ndim == 3:
            return reduce_colour(values, channel)
        if "ModalityLUTSequence" in header or (
            header.get("RescaleSlope", 1),
            header.get("RescaleIntercept", 0),
        ) != (1, 0):
            return attempt(pixels.apply_modality_lut, values, header), (
                "Its rescaling is applied.",
            )
        return values, (
            "Its least value is shown white, but is read as stored.",
        ) if kind == "MONOCHROME1" else ()

    first, notes = grey(0)
    if header.get("LossyImageCompression") == "01":
        notes += (LOSSY_NOTE,)
    if count == 1:
        return ImageFile(first, notes).sized(attempt(_pixel_size, header))
    # A later frame may be in colour where the first is grey.
    coloured = (
        header.get("SamplesPerPixel", 1) > 1
        or header.get("PhotometricInterpretation") == "PALETTE COLOR"
    )
    dtype = np.dtype(np.float32) if coloured else first.dtype
    frames = LazyFrames(
        lambda k, *box: grey(k)[0][box].astype(dtype), (count, rows, columns), dtype
    )
    if seconds := attempt(_frame_time, header):
        notes += (f"Its frames are {seconds:.6g} s apart.",)
    return ImageFile(frames, notes, frame_time=seconds).sized(attempt(_pixel_size, header))


def _pixel_size(header: Any) -> PixelSize | None:
    """That of the 2-D ultrasound regions, if they agree; or else the image's own."""
    sizes = {
        (10 * abs(region.PhysicalDeltaY), 10 * abs(region.PhysicalDeltaX))
        for region in header.get("SequenceOfUltrasoundRegions", ())
        if region.get("RegionSpatialFormat", TISSUE) == TISSUE
        and region.get("PhysicalUnitsXDirection")
        == region.get("PhysicalUnitsYDirection")
        == CENTIMETRES
    }
    sides = (
        sizes.pop()
        if len(sizes) == 1
        else header.get("PixelSpacing") or header.get("ImagerPixelSpacing")
    )
    return pixel_size(float(sides[0]), float(sides[1]), "mm") if sides else None


def _frame_time(header: Any) -> float | None:
    times = np.ravel(
        header.get("FrameTime") or list(header.get("FrameTimeVector") or ())[1:]
    ).astype(float)
    return float(times.mean()) / 1000 if times.size and times.mean() > 0 else None
