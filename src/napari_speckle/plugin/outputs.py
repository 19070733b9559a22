"""What the plugin's functions return: layers to add, and reports to read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from napari.layers import Image

from ..export import write_csv
from ..images import Array, check_choice
from ..plots.style import LIGHT, Theme, new_figure, reset_figure
from .placement import Placement

if TYPE_CHECKING:
    from .fits import LayerFit

Draw = Callable[[Figure, Theme], object]
PLOT_SIZE = (5.0, 4.0)  # inches


@dataclass(frozen=True, eq=False, repr=False)
class NewLayer:
    """An image that has been computed, on any thread, and knows where it belongs.

    Attributes
    ----------
    data : array
        One frame, or a stack of them on a first axis. A large stack is a dask array.
    metadata : dict
        What made it.
    """

    data: Any
    placement: Placement
    suffix: str
    metadata: dict[str, Any]
    display: dict[str, Any] | None = None  # by default the source's colours
    along: int | str | None = None  # see `Placement.embed`

    def add_to(self, viewer: Any) -> Image:
        """Add it to a viewer, over its source and named after it. Call it on the main thread."""
        placement = self.placement.refreshed()
        data, transform = placement.embed(self.data, self.along)
        layer = Image(
            data,
            rgb=False,
            name=f"{placement.pose.name} {self.suffix}",
            metadata={"source": placement.pose.name} | self.metadata,
            **transform,
            **(placement.pose.display if self.display is None else self.display),
        )
        viewer.add_layer(layer)
        return layer

    def __repr__(self) -> str:
        return f"NewLayer({self.placement.pose.name} {self.suffix}, shape {self.data.shape})"


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """A table, with the plots, remarks and maps that go with it.

    Attributes
    ----------
    title : str
    rows : list of dict
    plots : dict
        Its keys are the names that `figure` takes.
    notes : list of str
    layers : list of NewLayer
    fits : dict of LayerFit
        Those of regions or of pooled frames, by name.
    """

    title: str
    rows: list[dict[str, Any]]
    plots: dict[str, Draw] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    layers: list[NewLayer] = field(default_factory=list)
    fits: dict[str, LayerFit] = field(default_factory=dict)

    def figure(self, name: str, *, theme: Theme = LIGHT) -> Figure:
        """Draw one of `plots` on a new matplotlib figure."""
        return render(self.plots[check_choice(name, "The plot's name", self.plots)], theme)

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write the table."""
        write_csv(path, self.rows)

    def add_to(self, viewer: Any) -> list[Image]:
        """Add the maps to a viewer. Call it on the main thread."""
        return [layer.add_to(viewer) for layer in self.layers]

    def __repr__(self) -> str:
        head = f"{self.title}: {len(self.rows)} rows, {len(self.layers)} layers"
        return "\n".join([f"{head}, plots {list(self.plots)}", *(f"  {n}" for n in self.notes)])


def render(draw: Draw, theme: Theme, size: tuple[float, float] = PLOT_SIZE) -> Figure:
    """Draw on a new figure."""
    figure = new_figure(size, theme)
    draw(figure, theme)
    return figure


def on_axes(plot: Callable[..., object], *arguments: Any, **options: Any) -> Draw:
    """Turn a function that draws on axes into one that draws a figure."""

    def draw(figure: Figure, theme: Theme) -> None:
        reset_figure(figure, theme)
        plot(figure.add_subplot(), *arguments, theme=theme, **options)

    return draw


def on_figure(plot: Callable[..., object], result: Any, **options: Any) -> Draw:
    """Bind a result to one of the library's figure functions."""
    return lambda figure, theme: plot(result, figure=figure, theme=theme, **options)


def colours(values: Array, colormap: Any = "viridis", *, centred: bool = False) -> dict[str, Any]:
    """A colormap with contrast limits that a few outliers do not set."""
    finite = values[np.isfinite(values)].astype(float)
    low, high = np.quantile(finite, (0.005, 0.995)) if finite.size else (0.0, 1.0)
    if centred:
        high = max(-low, high)
        low = -high
    if high - low <= 1e-6 * abs(high):  # constant, as far as the screen's float32 can tell
        margin = abs(high) / 2 or 1.0
        low, high = low - margin, high + margin
    return {"colormap": colormap, "contrast_limits": (float(low), float(high))}
