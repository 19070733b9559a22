"""The colours and conventions that every figure shares."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

FONT_SIZE = 8  # points: legible in a dock 400 pixels wide


@dataclass(frozen=True)
class Theme:
    """Colours, in any form that matplotlib reads.

    The default series suit light and dark backgrounds, and colour-blind readers.
    """

    background: str = "white"
    foreground: str = "#202124"
    series: tuple[str, ...] = ("#3d9bd9", "#e8772e", "#1fa67a", "#cc79a7", "#b8a000")

    def colour(self, index: int) -> str:
        """Return the colour of a series, starting again when they run out."""
        return self.series[index % len(self.series)]


LIGHT = Theme()
DARK = Theme(background="#262930", foreground="#f0f1f2")


def new_figure(size: tuple[float, float] = (4.0, 3.0), theme: Theme = LIGHT) -> Figure:
    """Return an empty figure, `size` inches wide and high, that lays itself out."""
    return Figure(figsize=size, dpi=100, layout="constrained", facecolor=theme.background)


def reset_figure(figure: Figure | None, theme: Theme = LIGHT, size: Any = (4.0, 3.0)) -> Figure:
    """Empty a figure for drawing again or, given none, make one of this size."""
    figure = figure or new_figure(size)
    figure.clear()
    figure.set_layout_engine("constrained")
    figure.set_facecolor(theme.background)
    return figure


def style_axes(axes: Axes, theme: Theme = LIGHT, *, legend: Any = (), **labels: str) -> None:
    """Colour the axes, and set any `title`, `xlabel` and `ylabel` as plain text, never mathtext."""
    text: dict[str, Any] = {"color": theme.foreground, "parse_math": False, "usetex": False}
    axes.set_facecolor(theme.background)
    axes.set_title(labels.get("title", ""), fontsize=FONT_SIZE + 1, **text)
    axes.set_xlabel(labels.get("xlabel", ""), fontsize=FONT_SIZE, **text)
    axes.set_ylabel(labels.get("ylabel", ""), fontsize=FONT_SIZE, **text)
    axes.tick_params(which="both", colors=theme.foreground, labelsize=FONT_SIZE)
    axes.spines[:].set_color(theme.foreground)
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        _style_text(axis.get_offset_text(), theme)
    if legend:
        add_legend(axes, legend, theme)


def add_legend(axes: Axes, entries: list[tuple[Any, str]], theme: Theme = LIGHT) -> None:
    """Add a legend of (artist, label) entries, whatever characters the labels hold."""
    legend = axes.legend(
        [artist for artist, _ in entries],
        ["label"] * len(entries),  # set below: matplotlib may drop a label that starts with "_"
        fontsize=FONT_SIZE,
        facecolor=theme.background,
        edgecolor="none",
        framealpha=0.7,
        labelspacing=0.25,
    )
    legend.set_in_layout(False)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)
        text.set_parse_math(False)
        _style_text(text, theme)


def shorten(name: str, length: int = 24) -> str:
    """Cut the middle out of a long name: layers often differ only at the end."""
    if len(name) <= length:
        return name
    return f"{name[: length // 2]}…{name[length // 2 + 1 - length :]}"


def _style_text(text: Text, theme: Theme) -> None:
    text.set_color(theme.foreground)
    text.set_fontsize(FONT_SIZE)
