"""The widget for how pixels are correlated, and for all that simulates an image."""

from functools import partial
from typing import Any

from ..fits import LayerFit, fit_layer
from ..outputs import NewLayer
from ..source import Source
from ..stacks import pool_layer_frames
from .controls import row
from .options import FitOptions
from .panel import Panel
from .picker import Picker
from .results import Results, load_button


class FitWidget(Panel):
    """Fit a frame, or all those of a stack as one, and examine the result."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.picker = Picker(self)
        self.options = FitOptions(self, self.picker)
        self.results = Results(self, self.picker, self.refit)
        self.fit_button = self.launcher(
            "Fit", "Fit the model. The first fit on a computer also compiles the code.", self.fit
        )
        self.load_button = load_button(self, self.results.offer)
        self.set_body(
            self.picker,
            self.options.main,
            self.options.more,
            row(self.fit_button, self.load_button),
            self.results,
        )

    def fit(self) -> None:
        """Start fitting as the controls say."""
        source, mask = self.picker.source(), self.picker.chosen_mask()
        options, work = self.options.arguments(), _with_maps
        if self.options.pooled:
            options, work = options | {"axis": self.picker.axis.value}, _pooled
        self.results.which.value = None  # or the last fit would pass for this one if it fails
        self.runner.start(partial(work, source, mask=mask, **options), self._done)

    def refit(self, kind: Any) -> None:
        """Fit another kind of model, to the pixels as they are."""
        self.options.kind.value, self.options.binning.value = kind, 1
        self.options.varying.value = None
        self.fit()

    def _done(self, found: tuple[LayerFit, list[NewLayer]]) -> None:
        self.results.arrive(found[0])
        for layer in found[1]:
            self.add_layer(layer)


def _pooled(source: Source, **options: Any) -> tuple[LayerFit, list[NewLayer]]:
    return pool_layer_frames(source, **options).fits["pooled"], []


def _with_maps(source: Source, **options: Any) -> tuple[LayerFit, list[NewLayer]]:
    result = fit_layer(source, **options)
    return result, [*result.maps().values()]
