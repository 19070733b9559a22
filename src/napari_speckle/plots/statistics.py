"""Plots of speckle statistics.

These functions only draw. They take results from `napari_speckle.stats`, by name, and overlay
them in the theme's series colours; so the computing can be done on another thread.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..images import Array, check_choice
from ..stats import Curve, Description, DiffusionFit, ExposureFit, LawFit
from .style import LIGHT, Theme, reset_figure, shorten, style_axes

__all__ = [
    "plot_autocorrelation",
    "plot_diffusion",
    "plot_exposures",
    "plot_histogram",
    "plot_intensity_autocorrelation",
    "plot_spectrum",
    "plot_temporal_diffusion",
    "statistics_figure",
]

DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
POINTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linestyle": "none"}
MOST_MARKERS = 40


def plot_histogram(
    axes: Axes,
    described: Mapping[str, Description],
    *,
    laws: Sequence[str] | None = None,
    log: bool = False,
    theme: Theme = LIGHT,
) -> None:
    """Draw each image's histogram with fitted laws.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
    described : mapping of names to results of `napari_speckle.stats.describe`
    laws : sequence of {"rician", "gamma", "exponential", "lognormal", "gaussian", "closest"}
        By default the Rician, gamma and Gaussian laws for one image, and the Rician for several.
    log : bool
        Whether the density axis is logarithmic, which shows the tails.
    theme : Theme
    """
    _check_named(described, Description)
    alone = len(described) == 1
    if laws is None:
        laws = ("rician", "gamma", "gaussian") if alone else ("rician",)
    entries: list[tuple[Any, str]] = []
    for index, (name, description) in enumerate(described.items()):
        densities, edges = description.histogram
        colour = theme.colour(index)
        bars = axes.stairs(densities, edges, fill=True, color=colour, alpha=0.35, linewidth=0)
        entries.append((bars, shorten(name)))
        x = np.linspace(edges[0], edges[-1], 301)
        x = (x[1:] + x[:-1]) / 2  # a density may be infinite at zero
        for order, key in enumerate([laws] if isinstance(laws, str) else laws):
            if (fit := description.law(key)) is not None:
                with np.errstate(all="ignore"):  # SciPy's densities, far from a poor fit's bulk
                    density = fit.distribution.pdf(x)
                shade = theme.colour(order + 1) if alone else colour
                (line,) = axes.plot(x, density, color=shade, ls=DASHES[order % len(DASHES)], lw=1.3)
                entries.append((line, _law_label(fit)))
    # The data set the range: a poor law may soar or vanish.
    heights = np.concatenate([description.histogram[0] for description in described.values()])
    if log:
        axes.set_ylim(heights[heights > 0].min() / 2, 3 * heights.max())
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.35 * heights.max())
    axes.locator_params(axis="x", nbins=6)
    style_axes(axes, theme, xlabel="Intensity", ylabel="Probability density", legend=entries)


def plot_autocorrelation(
    axes: Axes,
    described: Mapping[str, Description],
    *,
    direction: str = "both",
    unit: str = "pixels",
    theme: Theme = LIGHT,
) -> None:
    """Draw each image's autocorrelation against lag.

    `direction` is "horizontal", "vertical", "both" or "radial", and `unit` names the unit of
    the `spacing` given to `describe`. The rest is as in `plot_histogram`.
    """
    _check_named(described, Description)
    check_choice(direction, "direction", ("both", "horizontal", "vertical", "radial"))
    ways = ("horizontal", "vertical") if direction == "both" else (direction,)
    entries = []
    for index, (name, description) in enumerate(described.items()):
        for way, dashes in zip(ways, DASHES, strict=False):
            if (curve := description.autocorrelation.get(way)) is not None:
                line = _draw_curve(axes, curve, theme.colour(index), dashes)
                entries.append((line, f"{shorten(name)}, {way}"))
    axes.axhline(0, color=theme.foreground, linewidth=0.5, alpha=0.5)
    axes.set_xlim(left=0)
    style_axes(axes, theme, xlabel=f"Lag ({unit})", ylabel="Autocorrelation", legend=entries)


def plot_diffusion(
    axes: Axes,
    described: Mapping[str, Description],
    *,
    direction: str = "horizontal",
    unit: str = "pixels",
    theme: Theme = LIGHT,
) -> None:
    """Draw each image's diffusion function as points, and its fit as a line, on log axes.

    `direction` is "horizontal", "vertical" or "raster". The rest is as in `plot_autocorrelation`.
    """
    _check_named(described, Description)
    check_choice(direction, "direction", ("horizontal", "vertical", "raster"))
    curves = {name: d.diffusion[direction] for name, d in described.items()}
    fits = {name: d.diffusion_fits.get(direction) for name, d in described.items()}
    _draw_diffusion(axes, curves, fits, f"{direction.capitalize()} lag ({unit})", theme)


def plot_spectrum(
    axes: Axes, described: Mapping[str, Description], *, unit: str = "pixels", theme: Theme = LIGHT
) -> None:
    """Draw each image's power spectrum, averaged over rings. See `plot_autocorrelation`."""
    _check_named(described, Description)
    entries = []
    for index, (name, description) in enumerate(described.items()):
        frequencies, power = description.spectrum
        if (shown := power > 0).any():
            (line,) = axes.semilogy(
                frequencies[shown], power[shown], color=theme.colour(index), linewidth=1.3
            )
            entries.append((line, shorten(name)))
    xlabel = f"Frequency (cycles per {unit.removesuffix('s')})"
    style_axes(axes, theme, xlabel=xlabel, ylabel="Power density", legend=entries)


def plot_intensity_autocorrelation(
    axes: Axes, curves: Mapping[str, Curve], *, unit: str = "frames", theme: Theme = LIGHT
) -> None:
    """Draw named results of `napari_speckle.stats.intensity_autocorrelation`."""
    _check_named(curves, Curve)
    entries = [
        (_draw_curve(axes, curve, theme.colour(index)), shorten(name))
        for index, (name, curve) in enumerate(curves.items())
    ]
    # Logarithmic, to spread out the decay, but with room for zero delay.
    steps = [curve.lags[1] for curve in curves.values() if curve.lags.size > 1]
    axes.set_xscale("symlog", linthresh=min(steps, default=1.0), linscale=0.4)
    axes.set_xlim(0, max(curve.lags[-1] for curve in curves.values()) or 1.0)
    axes.axhline(1, color=theme.foreground, linewidth=0.5, alpha=0.5)
    style_axes(axes, theme, xlabel=f"Delay ({unit})", ylabel="Autocorrelation g₂", legend=entries)


def plot_temporal_diffusion(
    axes: Axes,
    curves: Mapping[str, Curve],
    fits: Mapping[str, DiffusionFit | None] | None = None,
    *,
    unit: str = "frames",
    theme: Theme = LIGHT,
) -> None:
    """Draw named results of `temporal_diffusion_function`, with the fits of the same names."""
    _check_named(curves, Curve)
    _draw_diffusion(axes, curves, fits or {}, f"Delay ({unit})", theme)


def plot_exposures(
    axes: Axes, fits: Mapping[str, ExposureFit], *, unit: str = "frames", theme: Theme = LIGHT
) -> None:
    """Draw named results of `napari_speckle.stats.fit_exposures`: K² against exposure."""
    _check_named(fits, ExposureFit)
    entries = []
    for index, (name, fit) in enumerate(fits.items()):
        colour = theme.colour(index)
        exposures = np.geomspace(fit.exposures.min(), fit.exposures.max(), 100)
        axes.semilogx(fit.exposures, fit.contrasts**2, color=colour, **POINTS)
        (line,) = axes.plot(exposures, fit.contrast(exposures) ** 2, color=colour, linewidth=1.3)
        entries.append((line, f"{shorten(name)}, τ₀ = {fit.params['correlation_time']:.3g} {unit}"))
    axes.set_ylim(bottom=0)
    style_axes(
        axes, theme, xlabel=f"Exposure ({unit})", ylabel="Squared contrast K²", legend=entries
    )


def statistics_figure(
    described: Mapping[str, Description],
    figure: Figure | None = None,
    *,
    unit: str = "pixels",
    theme: Theme = LIGHT,
) -> Figure:
    """Draw the histogram, autocorrelation and diffusion function of each image.

    The panels are stacked in a tall `figure`, and side by side in a wide one or a new one.

    Examples
    --------
    >>> from napari_speckle import optics, stats
    >>> image = optics.pupil_speckle((64, 64), rng=0)
    >>> len(statistics_figure({"speckle": stats.describe(image)}).axes)
    3
    """
    _check_named(described, Description)
    figure = reset_figure(figure, theme, (11.0, 3.2))
    wide = figure.get_figwidth() > 1.5 * figure.get_figheight()
    first, second, third = figure.subplots(*((1, 3) if wide else (3, 1)))
    plot_histogram(first, described, theme=theme)
    plot_autocorrelation(second, described, unit=unit, theme=theme)
    plot_diffusion(third, described, unit=unit, theme=theme)
    return figure


def _draw_curve(axes: Axes, curve: Curve, colour: str, dashes: Any = "-") -> Any:
    known = ~np.isnan(curve.values)
    marker = "o" if known.sum() <= MOST_MARKERS else ""
    style = {"linestyle": dashes, "linewidth": 1.3, "marker": marker, "markersize": 2.5}
    return axes.plot(curve.lags[known], curve.values[known], color=colour, **style)[0]


def _draw_diffusion(
    axes: Axes,
    curves: Mapping[str, Curve],
    fits: Mapping[str, DiffusionFit | None],
    xlabel: str,
    theme: Theme,
) -> None:
    entries = []
    for index, (name, curve) in enumerate(curves.items()):
        colour = theme.colour(index)
        if (shown := _spread_out(curve)).size == 0:
            continue
        (artist,) = axes.loglog(curve.lags[shown], curve.values[shown], color=colour, **POINTS)
        label = shorten(name)
        if (fit := fits.get(name)) is not None:
            axes.plot(fit.lags, fit.values, color=colour, linewidth=1.3)
            label += ", uncorrelated" if np.isnan(fit.hurst) else f", Hurst {fit.hurst:.2f}"
        entries.append((artist, label))
    style_axes(axes, theme, xlabel=xlabel, ylabel="Diffusion function", legend=entries)


def _spread_out(curve: Curve) -> Array:
    """Return indices evenly spread on a log axis, short of the last lags and their few pairs."""
    usable = (curve.lags > 0) & (curve.values > 0) & (curve.pairs >= curve.pairs[0] / 4)
    indices = np.flatnonzero(usable)
    if indices.size <= MOST_MARKERS:
        return indices
    return indices[np.unique(np.rint(np.geomspace(1, indices.size, MOST_MARKERS)).astype(int)) - 1]


def _law_label(fit: LawFit) -> str:
    shapes = [f", {key} {fit.params[key]:.3g}" for key in ("ratio", "looks") if key in fit.params]
    return fit.name + "".join(shapes)


def _check_named(results: Any, kind: type) -> None:
    if not isinstance(results, Mapping) or not all(isinstance(r, kind) for r in results.values()):
        example = "stats.describe(image)" if kind is Description else kind.__name__
        raise TypeError(f"Pass a dict of names and results, such as {{'name': {example}}}.")
    if not results:
        raise ValueError("There is nothing to draw: pass at least one named result.")
