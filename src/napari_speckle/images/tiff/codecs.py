"""Which compressions can be read, and which have lost something. A codec's name does not say."""

import struct
import zlib
from typing import Any

import imagecodecs
from tifffile import COMPRESSION, TIFF

from ..contents import Unsupported, damaged
from ..frames import Array

JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
JPEG_2000, JPEG_XL, JPEG_XR = (33003, 33004, 33005, 34712), (50002, 52546), (22610, 34934)
WEBP = (34927, 50001)
MAY_LOSE = (*JPEG, *JPEG_2000, *JPEG_XL, *JPEG_XR, *WEBP, COMPRESSION.LERC)
LERC_PARAMETERS, LERC_DEFLATE, LERC_ZSTD = 50674, 1, 2
# A stream is lossy if it is under this share of the size of its own pixels, encoded without loss.
# On speckle, lossless streams came to 0.96 or more at any effort. Lossy ones came to 0.89 or less,
# but for JPEG XR at a quality of 98.
LEAST_LOSSLESS_SIZE = 0.9
OVERHEAD = 64  # bytes by which two encoders' headers may differ


def check_codec(page: Any) -> None:
    """Refuse a page that is sound, but that no installed decoder reads."""
    if not isinstance(page.compression, int):
        raise damaged("TIFF", "its compression is not a number")
    if page.compression != COMPRESSION.NONE and page.compression not in TIFF.DECOMPRESSORS:
        raise unsupported(page, "no decoder is installed")
    if page.dtype is None:
        raise ValueError(
            f"Its samples, of {page.bitspersample} bits in format {page.sampleformat}, are not "
            "supported. Save it with integers or floats of a usual size."
        )


def unsupported(page: Any, cause: object) -> Unsupported:
    """The error for a compression that cannot be decoded here."""
    name = getattr(page.compression, "name", f"number {page.compression}")
    return Unsupported(
        f"Its compression, {name}, is not supported ({cause}). Save it uncompressed, or with LZW "
        "or deflate."
    )


def is_lossy(page: Any, data: bytes) -> bool:
    """Whether a strip or tile, in one of the compressions that `MAY_LOSE`, has lost anything."""
    if page.compression in JPEG:
        try:
            imagecodecs.jpegsof3_decode(data)  # which takes lossless JPEG alone
        except imagecodecs.Jpegsof3Error:
            return True
        return False
    if page.compression in WEBP:
        return b"VP8L" not in data[:OVERHEAD]  # the name of its lossless format
    if page.compression == COMPRESSION.LERC:
        return _lerc_error(_lerc_blob(page, data)) > (0 if page.dtype.kind == "f" else 0.5)
    again = TIFF.COMPRESSORS[page.compression](TIFF.DECOMPRESSORS[page.compression](data))
    return len(data) < LEAST_LOSSLESS_SIZE * len(again) - OVERHEAD


def lerc_validity(page: Any, data: bytes) -> Array | None:
    """The mask in which LERC keeps NaN, and which tifffile does not read."""
    return imagecodecs.lerc_decode(_lerc_blob(page, data), masks=True)[1]


def _lerc_blob(page: Any, data: bytes) -> bytes:
    """LERC's own bytes, which a TIFF may compress once more."""
    outer = page.tags.valueof(LERC_PARAMETERS, (0, 0))[1]
    if outer == LERC_ZSTD:
        return bytes(imagecodecs.zstd_decode(data))
    return zlib.decompress(data) if outer == LERC_DEFLATE else data


def _lerc_error(blob: bytes) -> float:
    """The largest error that the encoder was allowed, which imagecodecs does not report."""
    version = int.from_bytes(blob[6:10], "little")
    at = 34 + 4 * (version >= 3) + 4 * (version >= 4) + 8 * (version >= 6)
    return struct.unpack_from("<d", blob, at)[0]
