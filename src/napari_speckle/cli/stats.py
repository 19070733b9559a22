"""``napari-speckle stats``: the single-frame statistics of each file or frame."""

import math
import re
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..images.camera import Camera
from ..progress import report, reporting
from ..stats import summary
from .console import Exit
from .grains import grain_columns, tell_statistics
from .paths import expand
from .reading import Companions, Frames, Row
from .tabulation import check_table, failure, tabulate


def run(arguments: Namespace) -> Exit:
    """Write a row for each frame: its grain, and then `napari_speckle.stats.summary`."""
    paths, camera = expand(arguments.files), arguments.camera and Camera(*arguments.camera)
    check_table(arguments, paths)

    def measure(_: Path, frames: Frames, indices: Sequence[int]) -> Iterator[Row]:
        spacing = arguments.spacing * frames.remedies.period if arguments.spacing else 1.0
        for done, index in enumerate(indices):
            report(f"Measuring frames: {done} of {len(indices)}", done / len(indices))
            try:
                with reporting(None):
                    row = summary(
                        image := frames.stack.frame(index), mask, spacing=spacing, camera=camera
                    )
                    grain = grain_columns(image, row["warnings"], mask=mask, camera=camera)
            except ValueError as error:
                row = failure(error)
            else:
                row["warnings"] = f"{grain.pop('warnings')} {row['warnings']}".strip()
                row = {re.sub("^contrast", "grain_contrast", k): v for k, v in grain.items()} | row
                sides = frames.pixel[:2] if frames.pixel else (math.nan, math.nan)
                for way, side in zip(("vertical", "horizontal"), sides, strict=True):
                    row[f"physical_size_{way}"] = row[f"speckle_size_{way}"] * (side / spacing)
            yield {"frame": index, "status": "measured"} | row

    with Companions(arguments) as companions:
        mask = companions.mask()
        return tabulate(paths, measure, arguments, companions.notes, tell_statistics)
