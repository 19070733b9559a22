"""PNG, BMP and JPEG."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

from .contents import LOSSY_NOTE, ImageFile, apply_palette, check_size, damaged, reduce_colour
from .frames import Array

# Unlike Image.open, these do not apply Pillow's size limit, which is lower than ours.
DECODERS: dict[str, Any] = {
    "PNG": PngImagePlugin.PngImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
    "JPEG": JpegImagePlugin.JpegImageFile,
}
PNG_DEPTH_AT = 24  # the place in the file of the bits a sample


def read_picture(path: Path, kind: str, channel: str) -> ImageFile:
    """Read a picture at its full depth, through its palette if it has one."""
    try:
        picture = DECODERS[kind](path)
    except Exception as error:  # Pillow reports damage with many types
        raise damaged(kind, error) from error
    with picture:
        check_size(picture.height, picture.width)
        try:
            pixels = _decode(picture, path)
        except MemoryError:
            raise
        except Exception as error:
            raise damaged(kind, error) from error
        notes: tuple[str, ...] = ()
        if picture.mode == "P":
            palette = np.array(picture.getpalette() or [], np.uint8).reshape(-1, 3)
            pixels, notes = apply_palette(pixels, palette, channel)
        elif pixels.ndim == 3 and pixels.shape[-1] == 2:  # grey and alpha
            pixels = pixels[..., 0]
        elif pixels.ndim == 3:
            pixels, notes = reduce_colour(pixels, channel)
        if (count := getattr(picture, "n_frames", 1)) > 1:
            notes += (f"Only the first of its {count} frames is read. Save a stack as TIFF.",)
    return ImageFile(pixels, notes + (LOSSY_NOTE,) * (kind == "JPEG"))


def _decode(picture: Any, path: Path) -> Array:
    if picture.format == "PNG":
        with PngImagePlugin.PngImageFile(path) as again:
            again.verify()  # the checksums, which decoding ignores
        if picture.mode in ("LA", "RGB", "RGBA") and (data := path.read_bytes())[PNG_DEPTH_AT] > 8:
            import imagecodecs  # Pillow would keep only 8 bits

            return imagecodecs.png_decode(data)
    return np.asarray(picture.convert("RGB") if picture.mode == "CMYK" else picture)
