"""``napari-speckle stats``: the single-frame statistics of each file or frame."""

import math
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..images.camera import Camera
from ..images.stacks import Stack
from ..jobs.measure import measured
from ..progress import report, reporting
from ..results import ENDINGS, Notes, Report, columns
from ..stats import Description, describe
from .console import Exit
from .grains import tell_statistics
from .paths import check_outputs, expand
from .reading import Companions, Recording, Row
from .tabulation import failure, tabulate


def run(arguments: Namespace) -> Exit:
    """Write a row for each frame: `napari_speckle.measure`'s, and then `stats.summary`'s."""
    paths, camera = expand(arguments.files), arguments.camera and Camera(*arguments.camera)
    check_outputs([], [*paths, arguments.mask], arguments.overwrite, arguments.out)

    def measure(_: Path, frames: Recording, indices: Sequence[int]) -> Iterator[Row]:
        spacing = arguments.spacing * frames.remedies.period if arguments.spacing else 1.0
        for done, index in enumerate(indices):
            report(f"Measuring frames: {done} of {len(indices)}", done / len(indices))
            try:
                with reporting(None):
                    image = Stack.image(frames.image(index), mask)
                    pixels = describe(image, spacing=spacing, camera=camera)
                    speckle = measured(image, camera=camera)
            except ValueError as error:
                row = failure(error)
            else:
                row = _beside(speckle, pixels)
                sides = frames.pixel[:2] if frames.pixel else (math.nan, math.nan)
                for way, side in zip(("vertical", "horizontal"), sides, strict=True):
                    row[f"physical_size_{way}"] = row[f"speckle_size_{way}"] * (side / spacing)
            yield {"frame": index, "status": "measured"} | row

    with Companions(arguments) as companions:
        mask = companions.mask()
        return tabulate(paths, measure, arguments, companions.notes, tell_statistics)


def _beside(speckle: Report, pixels: Description) -> Row:
    """The speckle's columns, in which "contrast" becomes "grain_contrast", and then the pixels'."""
    grain = columns(speckle.estimates)
    renamed = {f"contrast{end}": f"grain_contrast{end}" for end in ENDINGS}
    row = {renamed.get(name, name): value for name, value in grain.items()}
    row["grain_model"] = speckle.facts.get("model", "")
    row |= {name: speckle.facts.get(name) for name in ("divided_out", "measured_share", "repaired")}
    said = {note.kind for note in speckle.warnings}
    more = (note for note in pixels.warnings if note.kind not in said)
    return row | pixels.summary() | {"warnings": Notes([*speckle.warnings, *more])}
