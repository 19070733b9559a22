"""The model and the options of a fit, from the flags that ``fit`` and ``compare`` share."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..fitting.options import Options
from ..images.camera import Camera
from ..lattice.models import MODELS, Model
from ..scenes.illumination import KINDS
from .reading import Companions

FLAGS = {
    "anisotropic": "anisotropic",
    "radius": "radius",
    "profile": "profile",
    "no_noise": "noise",
}
TRIED_SIDE = 512  # fitted pixels: what a tile this large is refused for, a larger one is too


class Recipe:
    """How every frame is to be fitted. What each of them would refuse is refused here, once."""

    def __init__(self, arguments: Namespace) -> None:
        self.model, light = _model(arguments), arguments.illumination
        self.inputs = flat_field_paths(light)
        names = "method", "binning", "trend", "engine", "intensity"
        self._options = {name: getattr(arguments, name) for name in names}
        self._options["illumination"] = None if self.inputs else light
        if arguments.camera:
            self._options["camera"] = Camera(*arguments.camera)
        if arguments.memory_limit:
            self._options["memory_limit"] = arguments.memory_limit * 1e9
        tile, most = arguments.tile, TRIED_SIDE * arguments.binning
        size = (min(tile[0], most), min(tile[1], most)) if tile else None
        Options(self.model, **self._options).check_any_frame(size)

    def options(self, companions: Companions) -> dict[str, Any]:
        """The options of `fit`, with the flat field and the mask read."""
        flat = {"illumination": companions.flat_field(*self.inputs)} if self.inputs else {}
        return self._options | flat | {"mask": companions.mask()}


def flat_field_paths(light: str | None) -> list[Path]:
    """The file that ``--illumination`` names, if it names one."""
    if light is None or light in KINDS:
        return []
    if not Path(light).exists():
        raise ValueError(f"--illumination takes {', '.join(KINDS)} or a file, not {light!r}.")
    return [Path(light)]


def _model(arguments: Namespace) -> Model | str:
    family: Any = {name.lower(): model for name, model in MODELS.items()}.get(arguments.model)
    taken = [field.name for field in fields(family)] if family else []
    options = {}
    for flag, name in FLAGS.items():
        if value := getattr(arguments, flag):
            if name not in taken:
                raise ValueError(
                    f"--{flag.replace('_', '-')} does not go with --model {arguments.model}."
                )
            options[name] = False if flag == "no_noise" else value
    return family(**options) if family else "auto"
