"""``napari-speckle camera``: what to give ``--camera``, from dark and flat frames."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..images.camera import Camera
from ..images.files import read_image
from .console import Exit, say
from .paths import expand
from .reading import tell


def run(arguments: Namespace) -> Exit:
    """Print GAIN,DARK,READ."""
    with ExitStack() as files:

        def frames(path: Path) -> Any:
            file = files.enter_context(read_image(path))
            tell(path, file.notes)
            if file.data.ndim < 3:
                raise ValueError(f"{path} is one frame. Give a stack, or a folder of frames.")
            return file.data

        camera = Camera.estimate(frames(arguments.dark), [*map(frames, expand(arguments.flats))])
    say("Grey levels an electron, dark level and read noise, for --camera:")
    print(f"{camera.gain:.4g},{camera.dark:.6g},{camera.read_noise:.4g}")
    return Exit.DONE
