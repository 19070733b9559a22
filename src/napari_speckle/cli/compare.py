"""``napari-speckle compare``: whether images, or two groups of them, are of the same speckle."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..batch.table import USABLE
from ..fitting.difference import Difference, changed, compare_groups, shown_changes
from ..fitting.lengths import PIXELS
from ..fitting.result import Fit
from ..fitting.storage.loading import load
from ..fitting.wording import summed_up, title
from ..images.units import PixelSize
from ..jobs.compare import compare_pairs
from ..lattice.inference.solution import unit_of
from ..results import Note, Notes
from .console import Exit, describe, progress_bar, say
from .modelling import Recipe, fit_frame
from .paths import check_outputs, expand
from .provenance import provenance_of, short_names
from .reading import Companions, Recording, Row, open_image, tell
from .tabulation import failure, write_table

Group = tuple[Sequence[Path], range | None]  # files, and which frames of each


@dataclass(frozen=True)
class Member:
    """One frame of a group. It has no fit if it failed."""

    place: tuple[Path, int]
    row: Row
    pixel: PixelSize
    fit: Fit | None = None


def run(arguments: Namespace) -> Exit:
    """Fit every frame of each group, and write a row for each quantity's difference."""
    groups, recipe = _groups(arguments), Recipe(arguments)
    paths = [path for files, _ in groups for path in files]
    check_outputs([], [*paths, *recipe.inputs, arguments.mask], arguments.overwrite, arguments.out)
    members: list[list[Member]] = [[] for _ in groups]
    with Companions(arguments) as companions, progress_bar(len(paths), arguments.progress) as bar:
        options = recipe.options(companions) | {"model": recipe.model}
        for group, (files, wanted) in zip(members, groups, strict=True):
            for path in files:
                group += _members(path, wanted, arguments, options, bar)
    every = [member for group in members for member in group]
    if len({member.place for member in every}) < len(every):
        raise ValueError("A frame is given twice. Each must be a speckle pattern of its own.")
    names = short_names(paths)
    named = {
        _name([names[path] for path in files], wanted): own
        for (files, wanted), own in zip(groups, members, strict=True)
    }
    rows, notes = (_pairs if arguments.pairs else _two_groups)(named)
    warnings = summed_up([member.row for member in every], "frames")
    models = dict.fromkeys(m.row.get("grain_model") or m.row["model"] for m in every if m.fit)
    shared = {"model": "; ".join(models), "binning": arguments.binning}
    shared |= provenance_of(arguments, "; ".join(names.values())).columns()
    shared |= {"warnings": Notes(warnings), "notes": Notes(notes + companions.notes)}
    write_table(arguments.out, [row | shared for row in rows], [*rows[0], *shared])
    for line in (*(f"note: {note}" for note in notes), *(f"warning: {text}" for text in warnings)):
        say(line)
    return Exit.DONE if all(member.fit for member in every) else Exit.FLAGGED


def _two_groups(groups: dict[str, list[Member]]) -> tuple[list[Row], list[Note]]:
    a, b = ([(m.fit, m.pixel) for m in group if m.fit] for group in groups.values())
    if not (a and b):
        raise ValueError(f"No frame of the {'second' if a else 'first'} group could be fitted.")
    found, unit, names = compare_groups(a, b), a[0][1].unit, list(groups)
    say(f"{found.verdict}\n  a: {names[0]}\n  b: {names[1]}")
    say(f"  {'':<32}{'a':>10}{'b':>10}   b − a ({found.level:.0%} interval)")
    for change in shown_changes(found):
        say("  {:<32}{:>10}{:>10}   {}".format(title(change.name, unit), *changed(change)))
    return _rows(found, unit, *names, a_frames=len(a), b_frames=len(b)), found.notes


def _pairs(groups: dict[str, list[Member]]) -> tuple[list[Row], list[Note]]:
    if any(len(group) > 1 for group in groups.values()):
        raise ValueError("--pairs takes one frame of each file. Choose it with --frame.")
    fits = {name: (m.fit, m.pixel) for name, (m,) in groups.items() if m.fit}
    if len(fits) < 2 or not (found := compare_pairs(fits)).pairs:
        raise ValueError("No two of the files can be compared.")
    say(found.verdict)
    for (a, b), chance in found.p_values.items():
        say(f"  {a} and {b}: p = {chance:.2g}")
    rows = []
    for pair, each in found.pairs.items():
        outcome = {"adjusted_p_value": found.p_values[pair], "differ": pair in found.differing}
        rows += _rows(each, found.unit, pair[0], pair[1], **outcome)
    return rows, found.notes


def _rows(found: Difference, unit: str, a: str, b: str, **more: Any) -> list[Row]:
    shared = {"joint_p_value": found.p_value, "verdict": found.verdict, "a_files": a, "b_files": b}
    return [row | {"unit": unit_of(row["name"], unit)} | shared | more for row in found.rows]


def _groups(arguments: Namespace) -> list[Group]:
    first, ranges = expand(arguments.files), (arguments.frames, arguments.with_frames)
    if arguments.frame is not None and any(ranges):
        raise ValueError("--frame does not go with --frames or --with-frames.")
    if arguments.pairs:
        if arguments.others or any(ranges) or len(first) < 2:
            raise ValueError("--pairs takes two or more files, and neither --with nor ranges.")
        return [([path], None) for path in first]
    if arguments.others:
        second = expand(arguments.others)
    elif len(first) == 2 or (len(first) == 1 and all(ranges)):
        first, second = first[:1], first[-1:]
    else:
        raise ValueError(
            "Give two files; or more, with --pairs; or two groups, with --with between them; or "
            "one file, with --frames and --with-frames."
        )
    return [(first, ranges[0]), (second, ranges[1])]


def _name(files: Sequence[str], wanted: range | None) -> str:
    frames = f", frames {wanted.start} to {wanted[-1]}" if wanted else ""
    return ", ".join(files) + frames


def _members(
    path: Path, wanted: range | None, arguments: Namespace, options: dict[str, Any], bar: Any
) -> Iterator[Member]:
    if path.suffix.lower() == ".json":
        saved = load(path)
        yield Member((path.resolve(), 0), saved.row(), saved.pixel or PIXELS, saved)
        bar.update()
        return
    with open_image(path, arguments) as file:
        try:
            frames = Recording(file, arguments)
            indices = _chosen(frames, wanted)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        tell(path, frames.notes)
        for index in indices:
            place, pixel = (path.resolve(), index), frames.pixel or PIXELS
            try:
                result = _fitted(frames.image(index), options)
            except ValueError as error:
                say(f"error: {path}, frame {index}, is left out: {describe(error)}")
                yield Member(place, failure(error), pixel)
            else:
                # Without its image, so that a group may be larger than memory.
                robust = None if result.grain else result.robust_errors
                kept = Fit.of(result, robust=robust, binning=result.binning)
                yield Member(place, result.row(), pixel, kept)
            bar.update(1 / len(indices))
        tell(path, frames.outlier_notes(indices))


def _chosen(frames: Recording, wanted: range | None) -> list[int]:
    if wanted and wanted.stop > len(frames.stack):
        raise ValueError(f"There is no frame {wanted[-1]}: the last is {len(frames.stack) - 1}.")
    pools = [[k for k in pool if wanted is None or k in wanted] for _, pool in frames.pools()]
    if len(pools := list(filter(None, pools))) != 1:
        raise ValueError(
            "The frames of a group must be of one channel and series. Choose them with --channel "
            "or --frames."
        )
    return pools[0]


def _fitted(image: Any, options: dict[str, Any]) -> Fit:
    result = fit_frame(image, **options)
    if result.status not in USABLE and not result.is_automatic:
        raise ValueError(" ".join(result.warnings))
    return result
