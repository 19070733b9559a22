"""Tables as CSV, and files that appear whole or not at all."""

import csv
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

import numpy as np

__all__ = ["replacing", "write_csv", "write_rows"]

FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_csv(path: str | PathLike[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows as a CSV file, atomically, in UTF-8 with the mark that spreadsheets look for.

    The columns are the rows' keys, in the order first seen. Numbers keep every digit; None and
    NaN give empty cells. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    with (
        replacing(path) as draft,
        draft.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
    ):
        write_rows(file, rows)


def write_rows(file: TextIO, rows: Iterable[Mapping[str, Any]], newline: str = "\r\n") -> None:
    """Write the text of `write_csv` to an open file."""
    records = list(rows)
    names = list(dict.fromkeys(name for record in records for name in record))
    writer = csv.writer(file, lineterminator=newline)
    if names:
        writer.writerow(map(_cell, names))
        writer.writerows([_cell(record.get(name)) for name in names] for record in records)


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block ends without an error."""
    target = Path(path).resolve()
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # a device or a pipe is written to, never replaced
        return
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        reason = f"Cannot write the file: {error.strerror or error}"
        raise OSError(error.errno, reason, str(path)) from error
    finally:
        if draft.exists():
            draft.unlink()


def _cell(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return repr(value)
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    return ";".join(map(_plain, str(value).split(";")))


def _plain(text: str) -> str:
    risky = text.startswith(("\t", "\r")) or text.lstrip().lstrip('"').startswith(FORMULA_STARTS)
    return f"'{text}" if risky else text
