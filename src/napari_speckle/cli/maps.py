"""``fit --varying``: the model that the flag asks for, and the files of its maps."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..fitting.lengths import converted
from ..fitting.maps import map_names
from ..fitting.result import Fit
from ..images.writers import drafted
from ..lattice.models import Grain
from ..lattice.models.autoregressions import Autoregression
from .console import say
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
    if not isinstance(model, Autoregression | Grain):
        raise ValueError("--varying goes with --model sar, car or grain, and one field.")
    labels = [companions.image(path, "Labels") for path in label_paths(arguments)]
    return replace(model, varying=labels[0] if labels else arguments.varying)


def map_paths(model: Any, paths: Sequence[Path], arguments: Namespace) -> list[Path]:
    """Every file that `write_maps` may write for these inputs. Their folder is made."""
    if not arguments.varying:
        return []
    if arguments.maps:
        arguments.maps.mkdir(exist_ok=True)
    return [_map_path(arguments, path, name) for path in paths for name in map_names(model)]


def write_maps(fit: Fit, path: Path, frames: Recording, arguments: Namespace) -> None:
    """Write each map, with its lengths in the pixel's unit."""
    maps = fit.maps | (converted(fit.maps, frames.pixel) if frames.pixel else {})
    geometry = frames.geometry([], fit.binning)
    with ExitStack() as together:
        for name, image in maps.items():
            target, stored = _map_path(arguments, path, name), image.astype(np.float32)
            record = frames.provenance.using(map=name)
            together.enter_context(
                drafted(target, [stored], stored.shape, stored.dtype, geometry, record)
            )
    unit = (
        f", with lengths in {frames.pixel.unit if frames.pixel else 'pixels'}" if fit.grain else ""
    )
    say(f"{len(maps)} maps in {_map_path(arguments, path, '*')}{unit}.")


def _map_path(arguments: Namespace, path: Path, name: str) -> Path:
    return (arguments.maps or Path()) / f"{path.stem}-{name.replace('_', '-')}.tif"
