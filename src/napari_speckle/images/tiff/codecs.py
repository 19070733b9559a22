"""Which compressions can be read, and which have lost something. A codec's name does not say."""

import struct
import zlib
from typing import Any

import imagecodecs
from tifffile import COMPRESSION, TIFF

from ..contents import damaged
from ..frames import Array

JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
JPEG_2000, JPEG_XL, JPEG_XR = (33003, 33004, 33005, 34712), (50002, 52546), (22610, 34934)
WEBP = (34927, 50001)
MAY_LOSE = (*JPEG, *JPEG_2000, *JPEG_XL, *JPEG_XR, *WEBP, COMPRESSION.LERC)
LOSSLESS_FRAMES = (0xC3, 0xC7, 0xCB, 0xCF)  # JPEG's markers
DNG_JPEG_XL_DISTANCE = 52553
LEAST_LOSSLESS_SIZE = 0.95  # as a share of what our own lossless encoding takes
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


def unsupported(page: Any, cause: object) -> ValueError:
    """The error for a compression that cannot be decoded here."""
    name = getattr(page.compression, "name", f"number {page.compression}")
    return ValueError(
        f"Its compression, {name}, is not supported ({cause}). Save it uncompressed, or with LZW "
        "or deflate."
    )


def is_lossy(page: Any, data: bytes) -> bool:
    """Whether a strip or tile, in one of the compressions that `MAY_LOSE`, has lost anything."""
    kind = page.compression
    if kind in JPEG:
        return _lossy_jpeg((page.jpegheader or b"") + data)
    if kind in WEBP:
        return b"VP8L" not in _riff_chunks(data)
    if kind in JPEG_XL:
        return bool(page.tags.valueof(DNG_JPEG_XL_DISTANCE)) or _is_xyb(data)
    if kind in JPEG_2000:
        style = data.index(b"\xff\x52", data.index(b"\xff\x4f\xff\x51") + 44)
        if data[style + 13] == 0:  # the irreversible wavelet
            return True
        # A reversible stream may have been cut short, which only its size shows.
        again = imagecodecs.jpeg2k_encode(imagecodecs.jpeg2k_decode(data), codecformat="j2k")
        return len(data) < LEAST_LOSSLESS_SIZE * len(again) - OVERHEAD
    if kind in JPEG_XR:
        return page.dtype.kind == "f" or _is_scaled(data)
    return _lerc_error(_lerc_blob(data)) > (0 if page.dtype.kind == "f" else 0.5)


def lerc_validity(page: Any, data: bytes) -> Array | None:
    """The mask in which LERC keeps NaN, and which tifffile does not read."""
    if page.compression != COMPRESSION.LERC or page.dtype.kind != "f":
        return None
    return imagecodecs.lerc_decode(_lerc_blob(data), masks=True)[1]


def _lossy_jpeg(data: bytes) -> bool:
    at, lossless = 2, False
    while at + 4 <= len(data) and data[at] == 0xFF:
        marker, end = data[at + 1], at + 2 + int.from_bytes(data[at + 2 : at + 4])
        if marker == 0xDA:  # the scan's header ends with the number of low bits dropped
            return not lossless or bool(data[end - 1] & 15)
        at, lossless = end, lossless or marker in LOSSLESS_FRAMES
    return True


def _riff_chunks(data: bytes) -> list[bytes]:
    at, names = 12, []
    while at + 8 <= len(data):
        names.append(data[at : at + 4])
        at += 8 + (int.from_bytes(data[at + 4 : at + 8], "little") + 1) // 2 * 2
    return names


def _is_xyb(data: bytes) -> bool:
    """Whether JPEG XL is in its perceptual colour space, which encoders use for lossy images."""
    start = 0
    if not data.startswith(b"\xff\x0a"):  # a container, with the stream in one box or in parts
        start = min(
            data.find(box) + skip for box, skip in ((b"jxlc", 4), (b"jxlp", 8)) if box in data
        )
    rest = int.from_bytes(data[start + 2 : start + 66], "little")

    def take(bits: int) -> int:
        nonlocal rest
        rest, value = divmod(rest, 1 << bits)
        return value

    def field(*widths: int) -> tuple[int, int]:
        choice = take(2)
        return choice, take(widths[choice])

    def depth() -> None:
        floating = take(1)
        field(0, 0, 0, 6)
        take(4 * floating)

    small = take(1)
    _ = take(5) if small else field(9, 13, 18, 30)
    if not take(3):  # no aspect ratio, so a width
        _ = take(5) if small else field(9, 13, 18, 30)
    if take(1):  # all default
        return True
    if take(1) and take(6) >> 3:  # a preview or animation, as no lossless tile has
        return True
    depth()
    take(1)
    choice, more = field(0, 0, 4, 12)
    for _ in range((0, 1, 2, 1)[choice] + more):  # extra channels, as for alpha
        if not take(1):
            kind = field(0, 0, 4, 6)
            depth()
            field(0, 0, 0, 3)
            field(0, 4, 5, 10)
            take(kind[0] == 0)
    return bool(take(1))


def _is_scaled(data: bytes) -> bool:
    """Whether JPEG XR uses scaled arithmetic or drops bands, as it does only when lossy."""
    at = data.index(b"WMPHOTO\0") + 8
    tiled, short, windowed = data[at + 1] & 128, data[at + 2] & 128, data[at + 2] & 32
    at += 8 if short else 12
    if tiled:
        tiles = sum(divmod(int.from_bytes(data[at : at + 3]), 1 << 12))
        at += 3 + tiles * (1 if short else 2)
    return bool(data[at + 3 * bool(windowed)] & 31)


def _lerc_blob(data: bytes) -> bytes:
    if data.startswith((b"Lerc2", b"CntZImage")):
        return data
    return bytes(imagecodecs.zstd_decode(data)) if data[0] == 0x28 else zlib.decompress(data)


def _lerc_error(blob: bytes) -> float:
    """The largest error that the encoder was allowed."""
    if blob.startswith(b"CntZImage"):
        return struct.unpack_from("<d", blob, 26)[0]
    version = int.from_bytes(blob[6:10], "little")
    at = 34 + 4 * (version >= 3) + 4 * (version >= 4) + 8 * (version >= 6)
    return struct.unpack_from("<d", blob, at)[0]
