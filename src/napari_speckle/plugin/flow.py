"""The flow index of a layer, as a map and as traces, and its two-time correlation."""

from typing import Any

import numpy as np

from .. import stats
from ..images.camera import Camera
from ..plots.movies import plot_flow_traces, plot_two_time
from .masks import as_mask_layer, masked, whole
from .outputs import NewLayer, Numbers, colours
from .reports import Report, on_axes, origin
from .source import as_source
from .statistics import camera_notes, pixel_notes, spread_rows

NO_CONTRAST = "have no contrast, or none beyond the camera's noise, and are left blank."


def map_flow(
    layer: Any,
    size: int = 7,
    *,
    mask: Any = None,
    axis: int | None = None,
    camera: Camera | None = None,
) -> Report:
    """Map the flow index 1/K² of the displayed frame, or of all the frames along an `axis`.

    The arguments are those of `map_contrast`.
    """
    source, pixels = masked(as_source(layer), mask)
    name, placement = source.label, source.placement
    if axis is None:
        frames: Any = (first := source.read())
    else:
        frames = source.view(source.time_axis(axis))
        name, placement, first = source.name, source.throughout(axis), frames[0]
    index = stats.flow_index(frames, size, mask=pixels, camera=camera)
    inside = np.ones(index.shape, bool) if pixels is None else pixels
    index[~inside] = np.nan
    notes = pixel_notes(source, first, pixels) + camera_notes(camera)
    if lost := np.count_nonzero(np.isnan(index[inside])):
        notes.append(f"{lost} pixels {NO_CONTRAST} Widen the window, or use more frames.")
    metadata = {"size": size, "axis": axis, "camera": camera}
    new = NewLayer(index, placement, "flow index", metadata, colours(index), colour_bar=True)
    rows, said = spread_rows({"flow index": index}), origin(name, source, mask)
    return Report(f"Flow index of {name}", rows, {}, notes, [new], about=said)


def trace_flow(
    layer: Any,
    size: int = 7,
    *,
    mask: Any = None,
    axis: int | None = None,
    camera: Camera | None = None,
) -> Report:
    """Plot the flow index against time for each label or shape of `mask`, or for the whole frame.

    A row is a frame. The arguments are those of `map_contrast`.
    """
    source, chosen = as_source(layer), as_mask_layer(mask)
    axis, grid = source.time_axis(axis), source.placement
    regions = chosen.regions(source) if chosen else []
    parts: dict[str, Any] = {
        region.name: (region.box, region.within(region.box)) for region in regions
    }
    parts = parts or {source.name: (whole(source.shape), None)}
    traces: dict[Any, Any] = {
        name: stats.flow_traces(source.crop(box).view(axis), pixels, size, camera=camera)[1]
        for name, (box, pixels) in parts.items()
    }
    step, unit = grid.spacing(axis), grid.unit_name(axis, "frames")
    rows = [
        {"frame": k, f"time ({unit})": k * step} | dict(zip(traces, values, strict=True))
        for k, values in enumerate(np.transpose(list(traces.values())).tolist())
    ]
    notes = pixel_notes(source, source.view(axis)[0], None) + camera_notes(camera)
    if lost := sum(np.count_nonzero(np.isnan(trace)) for trace in traces.values()):
        notes.append(f"{lost} values {NO_CONTRAST}")
    figures = {"Flow index": on_axes(plot_flow_traces, traces, frame_time=step, unit=unit)}
    numbers: list[NewLayer | Numbers] = [Numbers({r.name: r.middle for r in regions}, grid)]
    said = origin(source.name, source, chosen)
    return Report(
        f"Flow index of {source.name}",
        rows,
        figures,
        notes,
        numbers * (len(regions) > 1),
        about=said,
    )


def correlate_times(
    layer: Any, *, mask: Any = None, axis: int | None = None, camera: Camera | None = None
) -> Report:
    """Plot the two-time correlation. A row is a frame, with its correlation with the next.

    The arguments are those of `describe_series`.
    """
    source, pixels = masked(as_source(layer), mask)
    axis, grid = source.time_axis(axis), source.placement
    frames, unit = source.view(axis), grid.unit_name(axis, "frames")
    options: dict[str, Any] = {"mask": pixels, "frame_time": grid.spacing(axis), "camera": camera}
    found = stats.two_time_correlation(frames, **options)
    columns = found.times, np.diag(found.values), np.diag(found.values, 1)
    names = f"time ({unit})", "with itself", "with the next"
    rows = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=False)]
    notes = pixel_notes(source, frames[0], pixels) + camera_notes(camera)
    notes += [f"One frame in {found.step} is used."] * (found.step > 1)
    figures = {"Two-time correlation": on_axes(plot_two_time, found, unit=unit)}
    said = origin(source.name, source, mask)
    return Report(f"Two-time correlation of {source.name}", rows, figures, notes, about=said)
