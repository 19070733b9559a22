"""``napari-speckle despeckle``: each file's scene, its error, its contrast and its speckle."""

import tempfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..batch import despeckle
from ..images.camera import Camera
from ..images.frames import in_pieces
from ..images.writers import write_frames
from ..kernels.machine.threads import thread_count
from .console import Exit, describe, progress_bar, say
from .modelling import flat_field_paths
from .paths import check_outputs, expand
from .reading import Companions, Frames, open_image, tell

ENDINGS = ("scene", "scene-stderr", "contrast", "speckle")


def run(arguments: Namespace) -> Exit:
    """Write four float32 files for each input. One that fails does not stop the others."""
    paths, flats = expand(arguments.files), flat_field_paths(arguments.illumination)
    if arguments.out.exists() and not arguments.out.is_dir():
        raise ValueError(f"--out takes a folder, and {arguments.out} is a file.")
    arguments.out.mkdir(exist_ok=True)
    outputs = [
        [arguments.out / f"{path.stem}-{ending}.{arguments.format}" for ending in ENDINGS]
        for path in paths
    ]
    masks = [arguments.mask] if arguments.mask else []
    check_outputs([each for group in outputs for each in group], [*paths, *flats, *masks])
    whole = True
    with Companions(arguments) as companions, progress_bar(len(paths), arguments.progress) as bar:
        options = {
            "mask": companions.mask(),
            "binning": arguments.binning,
            "illumination": companions.flat_field(*flats) if flats else arguments.illumination,
            "camera": arguments.camera and Camera(*arguments.camera),
        }
        for path, targets in zip(paths, outputs, strict=True):
            try:
                whole &= _write(path, targets, arguments, options, bar.update)
            except (ValueError, OSError, MemoryError) as error:
                whole, text = False, describe(error)
                say(f"error: {text}" if path.name in text else f"error: {path}: {text}")
    return Exit.DONE if whole else Exit.FLAGGED


def _write(
    path: Path,
    targets: list[Path],
    arguments: Namespace,
    options: dict[str, Any],
    advance: Callable[[float], object],
) -> bool:
    """Whether every frame had a scene. They wait on disk, so that each is estimated once."""
    with open_image(path, arguments) as file, tempfile.TemporaryFile(dir=arguments.out) as spool:
        frames = Frames(file, arguments)
        tell(path, frames.notes)
        lazy = despeckle(frames.some(frames.chosen), **options).parts
        parts, failed = np.memmap(spool, lazy.dtype, "w+", shape=lazy.shape), 0
        for place, done in in_pieces(lazy, thread_count()):
            parts[place] = done
            failed += int(np.isnan(done[:, 0]).all(axis=(1, 2)).sum())
            advance(len(done) / len(lazy))
        tell(path, frames.outlier_notes(frames.chosen))
        if failed == len(parts):
            raise ValueError("No frame has a scene, so nothing was written.")
        for target, stack in zip(targets, parts.swapaxes(0, 1), strict=True):
            write_frames(target, stack, stack.shape[len(stack) == 1 :], stack.dtype)
    say(f"{len(parts) - failed} frame(s) of {path} in {', '.join(map(str, targets))}.")
    return not failed
