"""Stacks and tiles, on dask: fit each frame, pool the frames, map an image, simulate a stack.

Inputs are read a few frames at a time, so they may be larger than memory. Progress goes to the
listener of `napari_speckle.progress.reporting`, on the calling thread.
"""

from .frames import fit_frames
from .pooling import fit_pooled
from .simulation import simulate_stack
from .table import Table
from .tiles import TileMaps, fit_tiles

__all__ = ["Table", "TileMaps", "fit_frames", "fit_pooled", "fit_tiles", "simulate_stack"]
