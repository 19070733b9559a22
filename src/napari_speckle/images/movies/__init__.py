"""The ways in which movies come: folders of frames, video, and HDF5 and MATLAB arrays."""

from importlib import import_module
from typing import Any


def optional(module: str, kind: str) -> Any:
    """Import a library of the "movies" extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ValueError(
            f'Reading {kind} takes the {module} library: pip install "napari-speckle[movies]".'
        ) from error
