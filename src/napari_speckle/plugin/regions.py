"""Fitting a layer region by region."""

from contextvars import copy_context
from dataclasses import replace
from typing import Any

from ..progress import Cancelled, report, reporting
from .fits import LayerFit, fit_source
from .masks import as_mask_layer
from .reports import Report, outcome_notes
from .source import as_source


def fit_regions(layer: Any, mask: Any, model: Any = "auto", **options: Any) -> Report:
    """Fit each label or shape of `mask` on its own. The arguments are those of `fit_layer`.

    A region that cannot be fitted gets a row with the status "failed", and the rest go on.
    Cancelling keeps the regions that are done.
    """
    source, chosen = as_source(layer), as_mask_layer(mask)
    if chosen is None:
        raise ValueError("Give a Labels or Shapes layer whose regions are to be fitted.")
    regions, outer = chosen.regions(source), copy_context()
    rows: list[dict[str, Any]] = []
    fits: dict[str, LayerFit] = {}

    def relay(message: str, _: float | None) -> None:
        done = len(rows)
        outer.run(report, f"Region {done + 1} of {len(regions)}: {message}", done / len(regions))

    for region in regions:
        try:
            with reporting(relay):
                result = fit_source(source, region, model, options)
        except Cancelled:
            break
        except ValueError as error:
            rows.append({"region": region.name, "status": "failed", "warnings": str(error)})
        else:
            fits[region.name] = replace(result, region=region.name)
            rows.append({"region": region.name, "status": result.fit.status} | result.fit.row())
    if len(rows) == len(regions) and not fits:
        raise ValueError(f"No region of {chosen.name} could be fitted. {rows[0]['warnings']}")
    notes = outcome_notes(rows, len(regions), "regions")
    return Report(f"{source.label} by {chosen.name}", rows, notes=notes, fits=fits)
