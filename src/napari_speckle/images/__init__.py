"""The one place where users' arrays and files are checked and converted."""

from .binning import bin_image
from .frames import Array, as_frame, as_generator, as_mask, as_values, check_count, to_grey

__all__ = [
    "Array",
    "as_frame",
    "as_generator",
    "as_mask",
    "as_values",
    "bin_image",
    "check_count",
    "to_grey",
]
