"""The grain of a file, as the command tells it to a person before the table."""

import math
from collections.abc import Sequence

import numpy as np

from ..fitting.lengths import PIXELS, converted
from ..fitting.tables import after, homogeneity
from ..fitting.wording import PLAIN_WIDTH, headline, lattice_line
from ..images.units import PixelSize
from ..results import ENDINGS
from .console import say
from .reading import GIVEN, Row


def tell_grain(rows: list[Row], beside: Sequence[Row] = ()) -> None:
    """Tell the grain and any ρ of one file. `beside` has the grain, if a lone row lacks it."""
    pixel, first = pixel_of(rows[0]), rows[0]
    if len(rows) > 1:
        if "grain_size" in first:
            _tell_medians(rows, pixel)
        return
    grain = beside[0] if beside else first
    if "grain_size" in grain:
        say(
            f"{headline(grain | converted(grain, pixel), pixel.unit)}{after(grain, measured=True)}."
        )
    if beside:
        advice = "These are from the stats command, which puts them in its table."
        say("  " + f"{grain['warnings']} {advice}".strip())
    if "model" in first and ("grain_model" in first or "grain_size" not in first):
        say(f"{lattice_line(first | converted(first, pixel), pixel.unit)}.")
    if "homogeneity_p_value" in first:
        say(homogeneity(first["homogeneity_p_value"]))


def tell_statistics(rows: list[Row]) -> None:
    """Tell the grain of one file's statistics, and what their plainer widths are."""
    tell_grain([row | {f"contrast{e}": row[f"grain_contrast{e}"] for e in ENDINGS} for row in rows])
    say(f"The speckle_size and physical_size columns are the {PLAIN_WIDTH}, noise included.")


def _tell_medians(rows: list[Row], pixel: PixelSize) -> None:
    found = [(converted(row, pixel)["grain_size"], row["contrast"]) for row in rows]
    if not (known := [pair for pair in found if not math.isnan(pair[0])]):
        say(f"Speckle size not measured in any of {len(rows)} rows.")
        return
    low, middle, high = np.quantile(known, (0.05, 0.5, 0.95), axis=0)
    say(
        f"Speckle size (FWHM) {middle[0]:.3g} {pixel.unit} (5–95%: {low[0]:.3g} to {high[0]:.3g})"
        ", contrast "
        f"{middle[1]:.3g} ({low[1]:.3g} to {high[1]:.3g}): medians of {len(known)} of {len(rows)} "
        "rows."
    )


def pixel_of(row: Row) -> PixelSize:
    """The pixel that a row names."""
    if not (unit := row["unit"]):
        return PIXELS
    unit = "in the unit of --spacing" if unit == GIVEN else unit
    return PixelSize(row["pixel_size_vertical"], row["pixel_size_horizontal"], unit)
