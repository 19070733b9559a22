import io

import numpy as np
import pytest
from matplotlib.colors import to_hex

from napari_speckle import optics, stats
from napari_speckle.plots import statistics as plots
from napari_speckle.plots.style import DARK, new_figure


@pytest.fixture(scope="module")
def described():
    images = {
        r"_data $\frac$": optics.pupil_speckle((90, 90), 3, coherent_ratio=2, rng=0),
        "a simulation whose name goes on and on [2]": optics.pupil_speckle((90, 90), 2, rng=1),
    }
    return {name: stats.describe(image, spacing=0.5) for name, image in images.items()}


def labels(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_overlays_show_the_numbers_and_fit_a_narrow_dock(described):
    figure = plots.statistics_figure(described, new_figure((4, 7)), unit="µm", theme=DARK)
    figure.savefig(io.BytesIO(), format="png")
    histogram, correlation, diffusion = figure.axes
    for index, description in enumerate(described.values()):
        np.testing.assert_array_equal(
            histogram.patches[index].get_data().values, description.histogram[0]
        )
        x, y = histogram.lines[index].get_data()
        np.testing.assert_allclose(y, description.laws["rician"].distribution.pdf(x))
        x, y = correlation.lines[2 * index + 1].get_data()
        np.testing.assert_array_equal(y, description.autocorrelation["vertical"].values)
        assert x[1] == 0.5
        fitted = diffusion.lines[2 * index + 1]
        np.testing.assert_array_equal(
            fitted.get_ydata(), description.diffusion_fits["horizontal"].values
        )
        assert fitted.get_color() == DARK.series[index]
    assert labels(histogram)[0] == r"_data $\frac$"
    assert labels(histogram)[2].endswith("[2]")
    assert correlation.get_xlabel() == "Lag (µm)"
    for axes in figure.axes:
        assert to_hex(axes.get_facecolor()) == DARK.background
        assert axes.get_legend().get_window_extent().width < axes.bbox.width


def test_drawing_again_replaces_the_panels(described):
    figure = plots.statistics_figure(described)
    assert len(plots.statistics_figure(described, figure).axes) == 3


def test_an_image_with_nothing_to_fit_still_draws():
    flat = {"flat": stats.describe(np.zeros((8, 8)))}
    figure = plots.statistics_figure(flat)
    plots.plot_spectrum(figure.axes[2], flat)
    figure.savefig(io.BytesIO(), format="svg")
    assert labels(figure.axes[0]) == ["flat"]


def test_options_and_time_series(described):
    stack = optics.dynamic_speckle((100, 16, 16), 4, grain=1, rng=0)
    g2, curve = stats.intensity_autocorrelation(stack), stats.temporal_diffusion_function(stack)
    exposures = np.geomspace(0.1, 50, 6)
    fit = stats.fit_exposures(exposures, stats.exposure_contrast(exposures, 2.5, coherence=0.5))
    figure = new_figure((4, 10))
    axes = figure.subplots(5)
    plots.plot_intensity_autocorrelation(axes[0], {"a": g2})
    plots.plot_temporal_diffusion(axes[1], {"a": curve}, {"a": stats.fit_diffusion(curve)})
    plots.plot_exposures(axes[2], {"a": fit})
    plots.plot_spectrum(axes[3], described)
    plots.plot_histogram(axes[4], described, laws=["gaussian"], log=True)
    figure.savefig(io.BytesIO(), format="png")
    np.testing.assert_array_equal(axes[0].lines[0].get_ydata(), g2.values)
    assert labels(axes[1])[0].startswith("a, Hurst 0.")
    assert labels(axes[2]) == ["a, τ₀ = 2.5 frames"]
    assert axes[3].get_xlabel() == "Frequency (cycles per pixel)"
    assert (axes[4].get_yscale(), labels(axes[4])[1]) == ("log", "Gaussian")


def test_images_in_place_of_results_are_refused():
    with pytest.raises(TypeError, match="describe"):
        plots.statistics_figure({"image": np.ones((4, 4))})
    with pytest.raises(ValueError, match="nothing to draw"):
        plots.statistics_figure({})
