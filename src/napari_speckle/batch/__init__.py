"""Stacks and tiles, on dask: fit, pool, despeckle or simulate frames, and map an image.

Inputs are read a few frames at a time, so they may be larger than memory. Progress goes to the
listener of `napari_speckle.progress.reporting`, on the calling thread.
"""

from .frames import fit_frames
from .movies import fit_windows
from .pooling import fit_pooled
from .scenes import Despeckled, despeckle
from .simulation import simulate_stack
from .table import Table
from .tiles import TileMaps, fit_tiles

__all__ = [
    "Despeckled",
    "Table",
    "TileMaps",
    "despeckle",
    "fit_frames",
    "fit_pooled",
    "fit_tiles",
    "fit_windows",
    "simulate_stack",
]
