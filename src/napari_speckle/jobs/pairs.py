"""Pairs of clean and speckled images, for training and testing, from a folder of clean ones."""

import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..export import write_csv
from ..fitting.result import Fit
from ..images import as_values, check_count
from ..images.files import read_image
from ..images.movies.folders import SUFFIXES
from ..images.remedies import REVERSIBLE, from_intensity, to_intensity
from ..images.writers import write_frames
from ..progress import report, reporting
from ..results import Note, Report
from ..synthesis.simulator import stored_as
from .simulate import choose_seed

SIDES = "clean", "speckled"


def write_pairs(
    fit: Fit,
    folder: str | PathLike[str],
    out: str | PathLike[str],
    count: int = 1,
    seed: int | None = None,
    rescale: bool = False,
    dtype: Any = "float32",
) -> Report:
    """Write `count` pairs of each image into a new folder, with a table of them.

    A pair depends only on the seed, its file's name and its number. A file that fails gets a row
    that says why, and the fact "failed" counts those.
    """
    folder, out, seed = Path(folder), Path(out), choose_seed(seed)
    check_count(count, "count")
    kind = fit.simulator.dtype(dtype)
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder of clean images.")
    paths = sorted(p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and p.name[0] != ".")
    if not paths:
        raise ValueError(f"{folder} holds no images: none ends in {', '.join(SUFFIXES)}.")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise ValueError(f"{out} is in use. Give a new or an empty folder for the pairs.")
    for side in SIDES:
        (out / side).mkdir(parents=True)
    rows: list[dict[str, Any]] = []
    try:
        for done, path in enumerate(paths):
            report(f"Speckling {path.name}", done / len(paths))
            try:
                rows += _pairs_of(fit, path, out, count, seed, rescale, kind)
            except (ValueError, TypeError) as error:
                rows.append({"source": path.name, "status": "failed", "notes": str(error)})
    finally:
        write_csv(out / "pairs.csv", rows)
    failed = sum(row["status"] == "failed" for row in rows)
    said = {row["source"]: row["notes"] for row in rows if row["notes"]}
    notes = [Note("pairs", f"{name}: {text}") for name, text in said.items()]
    return Report(
        f"{len(rows) - failed} pair(s) from {len(paths) - failed} image(s) in {out}; seed {seed}",
        notes=([fit.misfit] if fit.misfit else []) + notes,
        facts={"seed": seed, "failed": failed},
    )


def _pairs_of(
    fit: Fit, path: Path, out: Path, count: int, seed: int, rescale: bool, kind: np.dtype
) -> list[dict[str, Any]]:
    with read_image(path) as file:
        clean, notes = as_values(file.data), list(file.notes)
    scale = fit.given_as if fit.given_as in REVERSIBLE else "intensity"
    clean = fit.rescale(clean) if rescale else to_intensity(clean, scale)
    low, high = fit.simulator.range(kind if scale == "intensity" else None)
    if outside := np.count_nonzero((clean < low) | (clean > high)):
        notes.append(Note("out_of_range", f"{outside:,} pixels are clipped to {low:g}–{high:g}."))
    clean, rows = clean.clip(low, high), []
    for number in range(count):
        rng = np.random.default_rng([seed, zlib.crc32(path.name.encode(errors="replace")), number])
        with reporting(None):
            speckled = fit.simulator.on_scene(clean, rng, kind if scale == "intensity" else None)
        name = f"{path.stem}-{path.suffix[1:]}-{number}.tif"
        for side, image, stored in zip(
            SIDES, (clean, speckled), (np.dtype("f4"), kind), strict=True
        ):
            image = stored_as(from_intensity(image, scale), stored)
            write_frames(
                out / side / name, image.reshape(-1, *image.shape[-2:]), image.shape, stored
            )
        places = {side: f"{side}/{name}" for side in SIDES}
        rows.append({"source": path.name, **places, "seed": seed, "status": "done"})
    return [row | {"notes": " ".join(notes)} for row in rows]
