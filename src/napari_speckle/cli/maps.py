"""``fit --varying``: the model that the flag asks for, and the files of its maps."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..fitting.lengths import converted
from ..fitting.result import Fit
from ..images.writers import write_frames
from .console import say
from .paths import check_outputs
from .reading import Companions, Recording


def label_paths(arguments: Namespace) -> list[Path]:
    """The label image that ``--varying`` names, if it names one."""
    return [arguments.varying] if isinstance(arguments.varying, Path) else []


def varying_model(model: Any, arguments: Namespace, companions: Companions) -> Any:
    """The model, with its coefficients varying if that is asked for."""
    if not arguments.varying:
        if arguments.maps:
            raise ValueError("--maps is where the maps of --varying go: give that too.")
        return model
    if arguments.model not in ("sar", "car", "grain"):
        raise ValueError(f"--varying does not go with --model {arguments.model}.")
    labels = [companions.image(path, "Labels") for path in label_paths(arguments)]
    return replace(model, varying=labels[0] if labels else arguments.varying)


def map_path(arguments: Namespace, path: Path, name: str = "*") -> Path:
    """Where one of a file's maps goes."""
    return (arguments.maps or Path()) / f"{path.stem}-{name.replace('_', '-')}.tif"


def write_maps(
    fit: Fit, path: Path, frames: Recording, arguments: Namespace, others: Sequence[Path]
) -> None:
    """Write each map, with its lengths in the pixel's unit. None may replace one of `others`."""
    maps = fit.maps | (converted(fit.maps, frames.pixel) if frames.pixel else {})
    targets = {map_path(arguments, path, name): image for name, image in maps.items()}
    check_outputs(list(targets), others)
    geometry = frames.geometry([], fit.binning)
    for target, image in targets.items():
        write_frames(target, [image.astype(np.float32)], image.shape, np.dtype("f4"), geometry)
    unit = (
        f", with lengths in {frames.pixel.unit if frames.pixel else 'pixels'}" if fit.grain else ""
    )
    say(f"{len(targets)} maps in {map_path(arguments, path)}{unit}.")
