"""Fits as tables: in full for export, and in brief, in the layer's unit, for reading."""

import math
from collections.abc import Sequence
from typing import Any

from ..fitting.lengths import (
    Step,
    along_in_unit,
    converted,
    in_unit,
    physical_columns,
    pixel_columns,
    size_in_unit,
)
from ..fitting.result import Fit
from ..fitting.tables import after, homogeneity, is_brief
from ..fitting.wording import (
    AT_LIMIT,
    COEFFICIENTS,
    Figure,
    bounded,
    headline,
    lattice_headline,
    lattice_line,
    leading,
    quoted,
    rounded,
    spelled,
    title,
)
from ..images.units import PixelSize
from ..lattice.inference.implied import SIZE
from ..lattice.inference.solution import GRAIN_ORDER
from ..lattice.inference.uncertainty import NORMAL_95
from ..lattice.models.model import VARIANCES
from ..measurement.record import QUANTITIES, SECOND_TIME
from ..results import Estimate, Provenance
from .fits import LayerFit

Row = dict[str, Any]
MEASURED = (*GRAIN_ORDER, *QUANTITIES["tyx"], *SECOND_TIME, *QUANTITIES["zyx"])
PLACES = ("region", "frame", "top", "left")


class Cell(str):
    """The words that a table shows for several numbers, which are what it exports.

    `numbers` has each under the heading of its column, in which {} stands for the cell's own.
    """

    numbers: dict[str, float]

    @classmethod
    def of(cls, text: str, numbers: dict[str, float]) -> "Cell":
        """Make one."""
        cell = cls(text)
        cell.numbers = numbers
        return cell


def limits_cell(low: float, high: float) -> str:
    """The limits that stand in for a value."""
    text = bounded(low, high)
    return text and Cell.of(text, {"{}": math.nan, "{} at least": low, "{} at most": high})


def quoted_cell(row: Row, name: str) -> str:
    """One quantity of a `Fit.row` with its error, or its limits."""
    if math.isnan(row.get(name, math.nan)):
        return limits_cell(*(row.get(f"{name}_at_{end}", math.nan) for end in ("least", "most")))
    return quoted(row, name)


def with_numbers(shown: Row) -> Row:
    """A row that was for reading, with numbers in the place of their words, one to a column."""
    cells: Row = {}
    for name, cell in shown.items():
        if isinstance(cell, Cell):
            cells |= {heading.format(name): number for heading, number in cell.numbers.items()}
        elif isinstance(cell, Figure):
            cells[name] = cell.value
            cells |= {} if cell.error is None else {f"error of {name}": cell.error}
        else:
            cells[name] = cell
    return cells


def about(result: LayerFit) -> Row:
    """The columns that say, in any table of one fit, what it is of."""
    row = result.fit.row()
    facts = {name: row[name] for name in ("model", "binning", "verdict", "warnings")}
    if result.fidelity:
        facts["fidelity"] = result.fidelity.verdict
    return {
        "image": result.name,
        **facts,
        "notes": " ".join(result.notes),
    } | result.fit.provenance.columns()


def answer(result: LayerFit) -> str:
    """What a fit found, in a few lines and in its layer's unit."""
    fit, unit, row = result.fit, result.pixel.unit, result.fit.row()
    row |= converted(row, result.pixel)
    if fit.grain:
        text = headline(row, unit, "\nContrast") + after(row, measured=True)
        text += f"\n{lattice_line(row, unit)}" if fit.is_automatic else ""
    else:
        text = f"{spelled(row['model'])}\n" + lattice_headline(row, unit, "\n")
    if fit.variation:
        return f"{text}, over the frame\n{homogeneity(fit.variation.p_value)}"
    return text


def may_be_round(angle_stderr: Any) -> Any:
    """Whether the 95% interval of a speckle's angle spans every direction."""
    return NORMAL_95 * angle_stderr > 89


def with_units(rows: Sequence[Row], pixel: PixelSize) -> list[Row]:
    """Rows of `Fit.row`, with the size of a pixel and any grain in its unit.

    A batch run knows only the pixels that it was handed, so its own provenance is left out.
    """
    recorded = vars(Provenance()).keys()
    own = (
        {k: row[k] for k in row if k not in recorded} if "settings" in row else row for row in rows
    )
    return [row | physical_columns(row, pixel) | pixel_columns(pixel) for row in own]


def brief(
    rows: Sequence[Row], pixel: PixelSize, places: Sequence[str] = PLACES, more: Sequence[str] = ()
) -> list[Row]:
    """Where each fit is, its leading quantities and some `more`, and how it went."""
    fullest = max(rows, key=len, default={})
    labels = {name: title(name, pixel.unit) for name in (*leading(fullest), *more)}
    labels |= {n: f"{n} ± robust error" for n in labels if f"{n}_robust_stderr" in fullest}
    table = []
    for row in rows:
        own = row | converted(row, pixel)
        table.append(
            {place: row[place] for place in places if place in row}
            | {label: quoted_cell(own, name) for name, label in labels.items()}
        )
    return with_outcomes(table, rows)


def with_outcomes(shown: Sequence[Row], rows: Sequence[Row]) -> list[Row]:
    """Add the "status" and the "warnings" of some fits, unless all have nothing to say there."""
    usual = {"status": "converged", "warnings": ""}
    names = [name for name in usual if any(row[name] != usual[name] for row in rows)]
    return [
        each | {name: row[name] for name in names} for each, row in zip(shown, rows, strict=True)
    ]


def estimate_tables(result: LayerFit) -> tuple[list[Row], list[Row], list[Row]]:
    """A fit's main estimates and its internals, for reading; and every estimate in full.

    The first two leave out what has neither a value nor a limit, and the angle of round speckle.
    """
    fit = in_unit(result.fit, result.pixel)
    unit = result.pixel.unit
    step = result.step or Step(1, "")
    fit = along_in_unit(fit, step, result.pixel)
    estimates = [size_in_unit(each, result.pixel) for each in fit.estimates()]
    robust = any(estimate.robust_stderr is not None for estimate in estimates)
    main: list[Row] = []
    internals: list[Row] = []
    for estimate in estimates:
        row = _readable(estimate, fit, unit, step.unit)
        if row["estimate"] == "" or (estimate.name == "angle" and may_be_round(estimate.stderr)):
            continue
        leads = _is_main(estimate.name, fit)
        if not robust or (leads and fit.grain):  # a grain's errors are robust already
            del row["robust"]
        (main if leads else internals).append(row)
    return main, internals, [{k: v for k, v in vars(e).items() if k != "signed"} for e in estimates]


def _is_main(name: str, fit: Fit) -> bool:
    if fit.variation and ("_label_" in name or name in COEFFICIENTS):
        return True
    if fit.grain or fit.is_automatic:  # an older saved fit has no grain
        return name in MEASURED if fit.grain else name == "rho"
    if name in fit.model.coefficient_names:
        return is_brief(fit.model)
    return name in (
        SIZE,
        *fit.model.quantity_names,
        *fit.beta_names,
        *fit.model.derived(fit.params),
    )


def _readable(estimate: Estimate, fit: Fit, unit: str, along: str) -> Row:
    """A row that says what the number is of, rounded to the second digit of its error."""
    name, label = estimate.name, title(estimate.name, unit, along)
    measured = fit.grain is not None and name in MEASURED
    if fit.is_automatic and name == "rho":
        label = f"rho (nearest-neighbour autoregression{after(fit.row())})"
    elif measured and name == "noise_variance":
        label = "sensor noise variance"
    elif fit.gaussianised and name.endswith((*VARIANCES, "mean")):
        label = f"{name} (Gaussianised pixels)"
    value, error = rounded(estimate.value, estimate.stderr)
    from_maps = fit.variation is not None and name not in (*fit.errors, *fit.beta_names)
    robust = (
        error
        if measured or from_maps or name == SIZE
        else rounded(0.0, estimate.robust_stderr or math.nan)[1]
    )
    if name in fit.fixed:
        error = robust = "fixed"
    return {
        "quantity": label + AT_LIMIT if estimate.saturated else label,
        "estimate": (Figure.of(value, estimate.value) if error else estimate.value)
        if value
        else limits_cell(estimate.low, estimate.high),
        "std. error": error,
        "robust": robust,
    }
