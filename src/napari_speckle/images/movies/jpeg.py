"""A pydicom plugin that decodes lossless and 12-bit JPEG, JPEG-LS and JPEG 2000 with imagecodecs.

pydicom's own plugins each need a further library, or Pillow, which lacks some depths.
The names here are its protocol.
"""

from typing import Any

import imagecodecs
import numpy as np

LABEL = "imagecodecs"
EXTENDED, LOSSLESS = "1.2.840.10008.1.2.4.51", ("1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70")
JPEG_2000 = tuple(f"1.2.840.10008.1.2.4.{number}" for number in (90, 91, 201, 202, 203))
JPEG_LS = "1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81"


def is_available(syntax: str) -> bool:
    """Whether this plugin decodes a transfer syntax."""
    return syntax in (EXTENDED, *LOSSLESS, *JPEG_LS, *JPEG_2000)


def decode_frame(data: bytes, runner: Any) -> bytes:
    """The samples of one frame, pixel by pixel. Any change of colour space is left to pydicom."""
    if runner.transfer_syntax in JPEG_LS:
        samples = imagecodecs.jpegls_decode(data)
    elif runner.transfer_syntax in JPEG_2000:
        samples = imagecodecs.jpeg2k_decode(data)
        if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):  # which it has undone
            runner.set_option("photometric_interpretation", "RGB")
    else:
        space = "RGB" if runner.samples_per_pixel == 3 else None
        samples = imagecodecs.jpeg8_decode(data, colorspace=space, outcolorspace=space)
    if samples.shape[:2] != (runner.rows, runner.columns):  # JPEG-LS may come colour by colour
        samples = np.moveaxis(samples, 0, -1)
    runner.set_option("planar_configuration", 0)
    return samples.astype(f"<u{runner.bits_allocated // 8}").tobytes()
