"""``napari-speckle fit``: a row of parameters for each file, frame or tile."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from ..batch import fit_frames, fit_pooled, fit_tiles
from ..batch.fitter import choice_for
from ..fitting.choice import SAID
from ..fitting.tables import repairs
from ..jobs.measure import measured
from ..kernels.machine.threads import limit_threads, thread_count
from ..progress import report, reporting
from ..results import Notes
from .console import Exit
from .grains import tell_grain
from .maps import label_paths, map_paths, varying_model, write_maps
from .modelling import Recipe, fit_frame
from .paths import check_outputs, expand
from .reading import Companions, Recording, Row
from .saving import save_fit, saved_paths
from .stacks import check_stack_options, stack_rows, tell_stack
from .tabulation import failure, table_rows, tabulate

GRAIN_OPTIONS = ("mask", "illumination", "memory_limit", "camera", "repair")  # of one beside a fit
CONFLICTS = {
    "tile": ("pool", "save_fit"),
    "pool": ("frame", "intensity", "illumination"),
    "axes": ("pool", "frame"),
    "varying": ("tile", "pool", "axes"),
    "window": ("tile", "save_fit"),
}


def run(arguments: Namespace) -> Exit:
    """Check everything that can be checked beforehand, and then fit."""
    _check_conflicts(arguments)
    paths, recipe, workers = expand(arguments.files), Recipe(arguments), arguments.workers
    beside: list[Row] = []  # the grain of a lone image, where its model does not measure that

    def measure(path: Path, frames: Recording, indices: Sequence[int]) -> Iterator[Row]:
        if options["model"] is None and not arguments.axes and len(paths) * len(indices) > 1:
            # The first file chooses for them all.
            options.update(choice_for(frames.some(indices), arguments.tile, **options))
        if (choice := options.get("choice")) and choice.kind == "order":
            frames.add_notes([choice])
        if arguments.axes:
            target = saved.get(path)
            yield from stack_rows(frames, indices, arguments, target, **options)
        elif arguments.tile:
            yield from _tiles(frames, indices, arguments, workers=workers, **options)
        elif len(indices) > 1 and not arguments.pool:
            if arguments.varying:
                raise ValueError(
                    f"It has {len(indices)} frames, and --varying maps one. Add --frame."
                )
            if saved:
                raise ValueError(
                    f"It has {len(indices)} frames, and --save-fit keeps one fit a file. "
                    "Add --pool or --frame."
                )
            table = fit_frames(frames.some(indices), workers=workers, **options)
            yield from (row | {"frame": indices[row["frame"]]} for row in table_rows(table))
        else:
            if saved and len(indices) < len(frames.chosen):
                raise ValueError(
                    "Each of its channels or series is pooled on its own, and --save-fit keeps one "
                    "fit a file. Add --channel, or save the series apart."
                )
            if arguments.pool:
                stack = frames.some(indices)
                place, result = {}, fit_pooled(stack, workers=workers, **options)
            else:
                with limit_threads(workers or thread_count()):
                    image = frames.image(indices[0])
                    place, result = {"frame": indices[0]}, fit_frame(image, **options)
                    frames.add_notes([n for n in result.choices if n.kind in SAID])
                    frames.add_notes(repairs(result.choices))
                    if len(paths) == 1 and not result.grain:
                        seen = {name: options[name] for name in GRAIN_OPTIONS if name in options}
                        found, said = measured(image, **seen), {n.kind for n in result.warnings}
                        unsaid = Notes(note for note in found.warnings if note.kind not in said)
                        beside.append(found.row() | {"warnings": unsaid})
            yield place | result.row()
            if saved:
                save_fit(result, saved[path], frames, arguments)
            if arguments.varying:
                write_maps(result, path, frames, arguments)

    with Companions(arguments) as companions:
        model = varying_model(recipe.model, arguments, companions)
        options = recipe.options(companions) | {"model": model}
        saved = saved_paths(arguments, paths)
        inputs = [*paths, *recipe.inputs, *label_paths(arguments), arguments.mask]
        outputs = [*saved.values(), *map_paths(model, paths, arguments)]
        check_outputs(outputs, inputs, arguments.overwrite, arguments.out)
        announce = tell_stack if arguments.axes else partial(tell_grain, beside=beside)
        return tabulate(paths, measure, arguments, companions.notes, announce)


def _tiles(
    frames: Recording, indices: Sequence[int], arguments: Namespace, **options: Any
) -> Iterator[Row]:
    for done, index in enumerate(indices):
        try:
            image = frames.image(index)
        except ValueError as error:
            yield {"frame": index} | failure(error)
            continue
        if len(indices) > 1:
            report(f"Fitting the tiles of frames: {done} of {len(indices)}", done / len(indices))
        with reporting(None) if len(indices) > 1 else nullcontext():
            table = fit_tiles(image, arguments.tile, step=arguments.step, **options).table
        frames.add_notes(table.notes)
        yield from ({"frame": index} | row for row in table_rows(table))


def _check_conflicts(arguments: Namespace) -> None:
    for name, others in CONFLICTS.items():
        for other in others:
            value = getattr(arguments, other)
            if getattr(arguments, name) and value is not None and value is not False:
                raise ValueError(f"--{name} does not go with --{other.replace('_', '-')}.")
    check_stack_options(arguments)
    if arguments.step and not (arguments.tile or arguments.window):
        raise ValueError("--step is the step between tiles: give --tile too.")
    if arguments.pool and arguments.model == "auto":
        raise ValueError("--pool needs a given model, or the default, and not --model auto.")
