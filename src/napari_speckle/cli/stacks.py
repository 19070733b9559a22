"""``napari-speckle fit --axes``: a file as one movie or volume, whole or in tiles or windows."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..batch import fit_tiles, fit_windows
from ..fitting.api import fit
from ..fitting.lengths import Step, along_columns, along_headline
from ..fitting.stacks.timing import Timing
from ..fitting.wording import frames_used
from ..kernels.machine.threads import limit_threads, thread_count
from ..lattice.inference.solution import COUNTED
from .console import say
from .grains import pixel_of, tell_grain
from .reading import GIVEN, Recording, Row
from .saving import save_fit
from .tabulation import table_rows

NEEDS = {
    "frame_time": "tyx",
    "exposure": "tyx",
    "slice_spacing": "zyx",
    "window": "tyx or zyx",
    "skip": "tyx or zyx",
}


def check_stack_options(arguments: Namespace) -> None:
    """Refuse now what every file would be refused for."""
    for name, axes in NEEDS.items():
        if getattr(arguments, name) and (arguments.axes or "none") not in axes:
            raise ValueError(f"--{name.replace('_', '-')} needs --axes {axes}.")
    parts = arguments.axes == "tyx" or (arguments.axes and (arguments.tile or arguments.window))
    if parts and arguments.model not in ("grain", "auto"):
        raise ValueError("A movie, or a part of a volume, takes --model grain or --model auto.")
    if arguments.axes:
        _timing(arguments)


def stack_rows(
    frames: Recording,
    indices: Sequence[int],
    arguments: Namespace,
    saved: Path | None,
    **options: Any,
) -> Iterator[Row]:
    """The rows of one movie or volume, in the unit of its step too."""
    if saved and len(indices) < len(frames.chosen):
        raise ValueError("It holds several stacks, and --save-fit keeps one fit a file.")
    stack, workers, stride = frames.movie(indices), arguments.workers, arguments.step
    size, timing = arguments.frame_time or arguments.slice_spacing, _timing(arguments)
    apart = Step(size, GIVEN) if size else None
    if not size and (timing := timing.of(stack)).frame_time:
        apart = Step(timing.frame_time, "s")
    elif not size and arguments.axes == "zyx" and frames.file.slice_spacing:
        apart = Step(frames.file.slice_spacing, str(frames.file.unit))
    options = options | vars(timing)
    if arguments.tile:
        table = fit_tiles(stack, arguments.tile, step=stride, workers=workers, **options).table
        frames.add_notes(table.notes)
        rows = table_rows(table)
    elif arguments.window:
        step = stride and stride[0]
        table = fit_windows(stack, arguments.window, step=step, workers=workers, **options)
        frames.add_notes(table.notes)
        rows = table_rows(table)
    else:
        with limit_threads(workers or thread_count()):
            result = fit(stack, **options)
        for choice in frames_used(result.choices):
            say(f"note: {choice}")
        rows = iter([result.row()])
    for row in rows:
        yield row | along_columns(row, apart, frames.pixel)
    if saved:
        save_fit(result, saved, frames, arguments)


def tell_stack(rows: list[Row]) -> None:
    """Tell the correlation time or the depth of one file, and then its grain."""
    first = rows[0]
    if len(rows) == 1 and (name := next((name for name in COUNTED if name in first), None)):
        flag = "--frame-time" if first["axes"] == "tyx" else "--slice-spacing"
        unit = f"in the unit of {flag}" if first["step_unit"] == GIVEN else first["step_unit"]
        step = Step(first["step"], unit) if first["step"] else None
        say(f"{along_headline(first, step or Step(1.0, COUNTED[name]), pixel_of(first))}.")
    tell_grain(rows)


def _timing(arguments: Namespace) -> Timing:
    return Timing(arguments.axes, arguments.frame_time, arguments.exposure or 0.0)
