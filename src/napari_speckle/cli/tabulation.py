"""What ``fit`` and ``stats`` share: going through files, and keeping every row that is done."""

import sys
from argparse import Namespace
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..batch.table import USABLE, merged_names
from ..export import write_csv, write_rows
from ..images import Array
from ..images.files import read_image
from ..images.stacks import Stack
from ..progress import Cancelled, reporting
from .console import Exit, describe, progress_bar, say
from .paths import check_outputs

Row = dict[str, Any]
Measure = Callable[[Path, Stack, range], Iterable[Row]]  # of these frames of a file

GOOD = (*USABLE, "measured")


def check_table(arguments: Namespace, inputs: Sequence[Path], others: Sequence[Path] = ()) -> None:
    """Check the outputs. ``--out *.tif`` makes an output of the first image, so refuse that."""
    out = arguments.out
    masks = [arguments.mask] if arguments.mask else []
    check_outputs([out, *others] if out else others, [*inputs, *masks])
    if out and out.is_file() and _is_image(out):
        raise ValueError(f"{out} is an image, and would be overwritten. Choose another name.")


def read_beside(path: Path | None, arguments: Namespace) -> Array | None:
    """Read an image that goes with every input: a mask or a flat field."""
    if path is None:
        return None
    with read_image(path, channel=arguments.channel, decimal=arguments.decimal) as file:
        if len(stack := Stack.of(file.data)) > 1:
            raise ValueError(f"{path} must be one image, but has {len(stack)} frames.")
        return stack.frame(0).copy()


def tabulate(paths: Sequence[Path], measure: Measure, arguments: Namespace) -> Exit:
    """Write the rows of every file, or those that were done before an interruption."""
    rows: list[Row] = []
    interrupted = False
    try:
        with progress_bar(len(paths), arguments.progress) as bar:
            for done, path in enumerate(paths):

                def show(message: str, fraction: float | None, done: int = done) -> None:
                    name = paths[done].name.encode("utf-8", "replace").decode()
                    bar.set_description_str(f"{name!r}: {message}", refresh=False)
                    bar.update(max(done + (fraction or 0) - bar.n, 0))

                with reporting(show):
                    rows.extend(_rows(path, measure, arguments))
    except (Cancelled, KeyboardInterrupt):
        interrupted = True

    last = ("status", "warnings", "notes")
    columns = [name for name in merged_names(rows) if name not in last] + list(last)
    ordered = ({name: row.get(name) for name in columns} for row in rows)
    if arguments.out is None:
        write_rows(sys.stdout, ordered, "\n")
        sys.stdout.flush()
    elif rows:  # an older table is worth more than an empty one
        try:
            write_csv(arguments.out, ordered)
        except OSError:  # open in a spreadsheet, say: the work must not be lost
            say("The table cannot be saved, so it follows on standard output.")
            write_rows(
                sys.stdout, ({name: row.get(name) for name in columns} for row in rows), "\n"
            )
            raise

    counts = Counter(row["status"] for row in rows)
    tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    warned = sum(bool(row.get("warnings")) and row["status"] != "failed" for row in rows)
    if warned and len(rows) == 1:
        say(f"warning: {rows[0]['warnings']}")
        warned = 0
    say(
        "Interrupted. " * interrupted
        + f"{len(rows)} row(s)"
        + (f" in {arguments.out}" if arguments.out and rows else "")
        + (f": {tally}." if rows else ".")
        + f' {warned} with something to read under "warnings".' * bool(warned)
    )
    if interrupted:
        return Exit.INTERRUPTED
    return Exit.DONE if all(status in GOOD for status in counts) else Exit.FLAGGED


def failure(error: BaseException) -> Row:
    """The row of something that could not be read or measured."""
    return {"status": "failed", "warnings": describe(error)}


def _is_image(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(8).removeprefix(BOM_UTF8).startswith(b"file,"):  # an earlier table
            return False
    try:
        read_image(path, decimal="point").close()
    except ValueError:
        return False
    return True


def _rows(path: Path, measure: Measure, arguments: Namespace) -> Iterator[Row]:
    name, told = {"file": str(path)}, False
    try:
        with read_image(path, channel=arguments.channel, decimal=arguments.decimal) as file:
            for note in file.notes:
                say(f"{'warning' if 'JPEG' in note else 'note'}: {path}: {note}")
            notes = {"notes": " ".join(file.notes)}
            for row in measure(path, *_frames(file.data, arguments)):
                yield name | row | notes
                if row["status"] == "failed" and not told:
                    where = f", frame {row['frame']}" if row.get("frame") else ""
                    where += f", tile at ({row['top']}, {row['left']})" if "top" in row else ""
                    say(f"error: {path}{where}: {row['warnings']}")
                    told = True
    except Cancelled:
        raise
    except Exception as error:  # whatever one file does, the others go on
        yield name | failure(error)
        text = describe(error)
        say(f"error: {text}" if path.name in text else f"error: {path}: {text}")


def _frames(data: Any, arguments: Namespace) -> tuple[Stack, range]:
    if height := arguments.frame_height:
        if data.ndim != 2 or data.shape[0] % height:
            raise ValueError(f"Its shape, {data.shape}, is not one image of {height}-row frames.")
        data = data.reshape(-1, height, data.shape[1])
    # Readers return grey, so a last axis of 3 or 4 is not colour.
    axes = tuple(range(data.ndim))
    stack = Stack(data, axes[:-2], (axes[-2], axes[-1]), None, "luminance")
    if arguments.frame is None:
        return stack, range(len(stack))
    if arguments.frame >= len(stack):
        raise ValueError(f"There is no frame {arguments.frame}: the last is {len(stack) - 1}.")
    return stack, range(arguments.frame, arguments.frame + 1)
