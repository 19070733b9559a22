"""``napari-speckle stats``: the single-frame statistics of each file or frame."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from ..images.stacks import Stack
from ..progress import report, reporting
from ..stats import summary
from .console import Exit
from .paths import expand
from .tabulation import Row, check_table, failure, read_beside, tabulate


def run(arguments: Namespace) -> Exit:
    """Write a row of `napari_speckle.stats.summary` for each frame."""
    paths = expand(arguments.files)
    check_table(arguments, paths)
    mask = read_beside(arguments.mask, arguments)

    def measure(_: Path, stack: Stack, frames: range) -> Iterator[Row]:
        for done, index in enumerate(frames):
            report(f"Measuring frames: {done} of {len(frames)}", done / len(frames))
            try:
                with reporting(None):
                    row = summary(stack.frame(index), mask, spacing=arguments.spacing)
            except ValueError as error:
                row = failure(error)
            yield {"frame": index, "status": "measured"} | row

    return tabulate(paths, measure, arguments)
