"""``fit --save-fit``: where each fit goes, and what it keeps."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..fitting.result import Fit
from ..fitting.storage.pictures import WITH_SCENE
from .console import say
from .reading import Recording


def saved_paths(arguments: Namespace, paths: Sequence[Path]) -> dict[Path, Path]:
    """Where each input's fit goes."""
    if (target := arguments.save_fit) is None:
        if arguments.save_scene:
            raise ValueError("--save-scene is for the file of --save-fit: give that too.")
        return {}
    if target.suffix.lower() == ".json" and not target.is_dir():
        if len(paths) > 1:
            raise ValueError(
                f"{target} holds one fit. For several files, give --save-fit a folder."
            )
        return {paths[0]: target}
    if target.exists() and not target.is_dir():
        raise ValueError(f"--save-fit takes a name ending in .json or a folder, not {target}.")
    target.mkdir(exist_ok=True)
    return {path: target / f"{path.stem}.json" for path in paths}


def save_fit(fit: Fit, target: Path, frames: Recording, arguments: Namespace) -> None:
    """Save a fit, with the scale of its file's values, the size of its pixels and the run."""
    known: dict[str, Any] = {"pixel": frames.pixel, "provenance": frames.provenance}
    replace(fit, given_as=frames.remedies.values, **known).save(target, scene=arguments.save_scene)
    if arguments.save_scene:
        say(f"note: {target}: {WITH_SCENE}")
