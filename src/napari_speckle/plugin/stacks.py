"""Many fits of one layer: frame by frame, pooled, or in tiles."""

from dataclasses import asdict
from typing import Any

from .. import batch
from ..plots.series import series_figure
from .fits import LayerFit, with_images
from .masks import masked
from .outputs import NewLayer, colours
from .reports import Report, on_figure, outcome_notes
from .source import as_source

COEFFICIENTS = ("rho", "rho_vertical", "rho_horizontal", "phi")
MAP_OPACITY = 0.7


def fit_layer_frames(
    layer: Any, model: Any = None, *, mask: Any = None, axis: int | None = None, **options: Any
) -> Report:
    """Fit each frame of a stack: a row each, and a plot against time.

    Parameters
    ----------
    layer : napari.layers.Image or Source
    model : SAR, CAR, Laplacian or "auto", optional
        By default the paper's.
    mask : Labels layer, Shapes layer or Mask, optional
        As it lies on the displayed frame, it serves for all. So do covariates and a flat field.
    axis : int, optional
        The axis of time; by default the stack's first.
    **options
        Those of `fit_layer`, and the `client` or `workers` of `napari_speckle.batch.fit_frames`.
    """
    source, pixels = masked(as_source(layer), mask)
    axis = source.time_axis(axis)
    frames, grid = source.view(axis), source.placement
    table = batch.fit_frames(frames, model, mask=pixels, **with_images(options, source))
    unit = grid.unit_name(axis, "frames")
    timing = {"frame_time": grid.spacing(axis), "time_label": f"time ({unit})"}
    figures = {"Parameters": on_figure(series_figure, table, **timing)}
    notes = outcome_notes(table.rows, frames.shape[0], "frames")
    return Report(f"Each frame of {source.name}", table.rows, figures, notes)


def pool_layer_frames(
    layer: Any, model: Any = None, *, mask: Any = None, axis: int | None = None, **options: Any
) -> Report:
    """Fit one model to all the frames, as replicates. The fit is the report's ``fits["pooled"]``.

    The arguments are those of `fit_layer_frames`, but the options are those of
    `napari_speckle.batch.fit_pooled`.
    """
    source, pixels = masked(as_source(layer), mask)
    axis = source.time_axis(axis)
    fit = batch.fit_pooled(source.view(axis), model, mask=pixels, **options)
    placement = source.throughout(axis).binned(fit.binning)
    result = LayerFit(fit, None, f"{source.name}, pooled", placement)
    rows = [asdict(estimate) for estimate in fit.estimates()]
    title = f"{result.name}: {fit.status}"
    return Report(title, rows, notes=list(fit.warnings), fits={"pooled": result})


def map_parameters(
    layer: Any,
    tile: int | tuple[int, int] = 64,
    *,
    step: int | tuple[int, int] | None = None,
    model: Any = None,
    mask: Any = None,
    **options: Any,
) -> Report:
    """Fit tiles of the displayed frame into maps of ρ, the variance ratio and their errors.

    A `step` less than `tile` gives sliding windows. The rest is as in `fit_layer_frames`.
    """
    source, pixels = masked(as_source(layer), mask)
    tiles = batch.fit_tiles(
        source.view(), tile, step=step, model=model, mask=pixels, **with_images(options, source)
    )
    names = [name for name in COEFFICIENTS if name in tiles.maps] or ["field_variance"]
    names += ["variance_ratio"] * ("variance_ratio" in tiles.maps)
    names = [name + suffix for name in names for suffix in ("", "_stderr")]
    placement = source.placement.moved(tiles.offset, tiles.scale)
    metadata = {"tile": tiles.tile, "step": tiles.scale}
    layers = []
    for name in reversed(names if len(tiles.table) else []):  # the first ends up on top
        display = colours(tiles.maps[name]) | {"opacity": MAP_OPACITY, "visible": name == names[0]}
        layers.append(NewLayer(tiles.maps[name], placement, name, metadata, display))
    notes = outcome_notes(tiles.table.rows, next(iter(tiles.maps.values())).size, "tiles")
    return Report(f"Tiles of {source.label}", tiles.table.rows, {}, notes, layers)
