"""The speckle's size and contrast in one frame of a layer."""

from typing import Any

from ..fitting.tables import repairs
from ..lattice.models import Grain
from .fits import fit_layer
from .reports import Report
from .tables import about, answer, estimate_tables


def measure_layer(
    layer: Any, *, mask: Any = None, model: Grain | None = None, **options: Any
) -> Report:
    """Measure the displayed frame as `napari_speckle.measure` does, in the layer's unit.

    A row is an estimate. The fit is the report's ``fits["frame"]``, and its `layers` are the maps
    of a `model` that varies. The other arguments are those of `fit_layer`.
    """
    result = fit_layer(layer, model or Grain(), mask=mask, **options)
    shown, _, rows = estimate_tables(result)
    return Report(
        f"Of {result.name}",
        rows,
        notes=[*result.warnings, *repairs(result.fit.choices), *result.notes],
        layers=[*result.maps().values()],
        fits={"frame": result},
        about=about(result),
        shown=shown,
        answer=answer(result),
    )
