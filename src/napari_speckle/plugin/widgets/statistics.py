"""The statistics widget."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari.layers import Image

from .. import flow, statistics
from ..reports import Report
from .controls import (
    Form,
    camera_entry,
    camera_in,
    check,
    choice,
    entry,
    integer,
    number_in,
    numbers_in,
)
from .panel import Panel
from .picker import Picker
from .views import ReportView

FRAME, CONTRAST, TIMES = "summary and plots", "contrast map", "correlation-time map"
BINNING, SERIES, EXPOSURES = "binning study", "time series", "several exposures"
FLOW, TRACES, TWO_TIME = "flow index map", "flow index traces", "two-time correlation"


class StatisticsWidget(Panel):
    """Measure the speckle of a frame or of a time series."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.picker = Picker(self)
        self.measure = choice(
            "Measure",
            "The summary and the binning study take the displayed frame; the maps can use a "
            "stack; the rest need one. Each label or shape of the mask gets a trace.",
            [FRAME, CONTRAST, BINNING, SERIES, TIMES, EXPOSURES, FLOW, TRACES, TWO_TIME],
        )
        self.other = self.listing(
            choice("Overlay", "A second layer, such as a simulation, to show with the first."),
            self.layers(Image, first={"(none)": None}),
        )
        self.size_box = integer(
            "Window (px)",
            "The side of the window, an odd number of pixels. Over all frames, 1 gives the "
            "purely temporal contrast.",
            *(7, 1, 999),
            step=2,
        )
        self.all_frames = check("Over all frames", "Take the contrast over time too.", True)
        self.normalise = choice(
            "Normalise by",
            "Each pixel's own mean removes uneven lighting, but needs a long series.",
            {"each pixel's mean": "pixel", "the mean of all": "ensemble"},
        )
        self.exposure = entry(
            "Exposure", "A frame's exposure time. Correlation times take its unit.", hint="needed"
        )
        self.exposures = entry("Exposures", "The exposure of each frame.", hint="0.5, 1, 2, 5, 10")
        self.dynamics = choice(
            "Motion",
            "How the field decorrelates.",
            {"exponential": "exponential", "diffusing-wave": "dws"},
        )
        self.coherence = entry("Coherence β", "The squared contrast of a still sample.")
        self.static = entry("Static fraction", "The share of the light from scatterers at rest.")
        self.camera = camera_entry()
        self.form = Form(
            *(self.measure, self.other, self.size_box, self.all_frames, self.normalise),
            *(self.exposure, self.exposures, self.dynamics, self.coherence, self.static),
            self.camera,
        )
        self.run_button = self.launcher("Measure", "Compute. Maps become layers.", self.run)
        self.view = ReportView("statistics")
        self.watch(self._update, self.measure, self.all_frames, self.picker.layer)
        self.set_body(self.picker, self.form, self.run_button, self.view)

    def run(self) -> None:
        """Start measuring as the controls say."""
        options = {"mask": self.picker.chosen_mask(), "camera": camera_in(self.camera)}
        work = partial(self._function(), self.picker.source(), **options)
        self.runner.start(work, partial(self.deliver, self.view))

    def _function(self) -> Callable[..., Report]:
        measure, axis = self.measure.value, self.picker.axis.value
        if measure == BINNING:
            return statistics.study_binning
        if measure == TWO_TIME:
            return partial(flow.correlate_times, axis=axis)
        if measure == TRACES:
            return partial(flow.trace_flow, size=self.size_box.value, axis=axis)
        if measure == FLOW:
            axis = axis if self.all_frames.value else None
            return partial(flow.map_flow, size=self.size_box.value, axis=axis)
        if measure in (FRAME, SERIES):
            other = None if self.other.value is None else self.picker.like(self.other.value)
            if measure == FRAME:
                return partial(statistics.describe_layer, other=other)
            normalise = self.normalise.value
            return partial(statistics.describe_series, other=other, axis=axis, normalise=normalise)
        options: dict[str, Any] = {}
        if measure != CONTRAST:
            options["model"] = self.dynamics.value
            for name, control in (("coherence", self.coherence), ("static_fraction", self.static)):
                if control.value.strip():
                    options[name] = number_in(control)
        if measure == EXPOSURES:
            exposures = numbers_in(self.exposures)
            return partial(
                statistics.fit_exposure_series, exposures=exposures, axis=axis, **options
            )
        if measure == TIMES:
            if not (self.exposure.value.strip() and self.coherence.value.strip()):
                raise ValueError(
                    "A contrast gives a correlation time only with the Exposure and the Coherence "
                    "β, the squared contrast of a still sample. Type both; or use the Flow and "
                    "decorrelation widget, which needs neither."
                )
            options["exposure"] = number_in(self.exposure)
        axis = axis if self.all_frames.value else None
        return partial(statistics.map_contrast, size=self.size_box.value, axis=axis, **options)

    def _update(self) -> None:
        measure, form = self.measure.value, self.form
        mapping = measure in (CONTRAST, TIMES, FLOW)
        timed = measure in (SERIES, EXPOSURES, TRACES, TWO_TIME)
        self.picker.set_timed(timed or (mapping and self.all_frames.value))
        form.use(measure in (FRAME, SERIES), self.other)
        form.use(mapping or measure == TRACES, self.size_box)
        form.use(mapping and self.picker.axis.choices, self.all_frames)
        form.use(measure == SERIES, self.normalise)
        form.use(measure == TIMES, self.exposure)
        form.use(measure == EXPOSURES, self.exposures)
        form.use(measure in (TIMES, EXPOSURES), self.dynamics, self.coherence, self.static)
        for control, usual in ((self.coherence, "needed"), (self.static, "0")):
            control.native.setPlaceholderText("estimated" if measure == EXPOSURES else usual)
