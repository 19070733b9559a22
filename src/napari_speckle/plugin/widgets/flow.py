"""The widget for movies of moving speckle."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ...images.movies.checks import read_spans
from ...lattice.models import Grain
from ..flow import correlate_times, map_flow, trace_flow
from ..movies import fit_layer_stack, follow_layer_stack, map_layer_stack, usual_window
from ..reports import Report
from ..source import Source
from .controls import Folded, Form, camera_entry, camera_in, choice, entry, integer, number_in
from .panel import Panel
from .picker import Picker
from .views import ReportView

FLOW, TIME, TIME_MAP = "flow index: map and traces", "correlation time", "correlation time: map"
COURSE, TWO_TIME = "correlation time: course", "two-time correlation"


class FlowWidget(Panel):
    """Say where speckle moves, how fast, and how that changes."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.picker = Picker(self)
        self.measure = choice(
            "Measure",
            "The flow index 1/K² rises as motion blurs the speckle within an exposure; each label "
            "or shape of the mask gets a trace. The correlation time needs frames that resemble "
            "the next.",
            [FLOW, TIME, TIME_MAP, COURSE, TWO_TIME],
        )
        self.baseline = entry(
            "Baseline", "Frames, as 0:20. Each trace is divided by its mean over them.", hint="none"
        )
        self.exposure = entry("Exposure", "In the unit of the frame interval.", hint="a snapshot")
        self.tile = integer(
            "Tile (pixels)", "The side of each part that is fitted.", 32, 8, 2**14, 8
        )
        self.length = integer(
            "Frames to a fit", "Each overlaps the last by half.", 100, 2, 10**6, 10
        )
        self.form = Form(self.measure, self.baseline, self.exposure, self.tile, self.length)
        self.size_box = integer("Window (px)", "Of the contrast: an odd number.", 7, 3, 999, 2)
        self.camera = camera_entry()
        self.rest = Form(self.size_box, self.camera)
        more = Folded("More options", "The contrast's window, and the camera.", self.rest)
        self.run_button = self.launcher("Measure", "Compute. Maps become layers.", self.run)
        self.view = ReportView("flow")
        self.picker.layer.changed.connect(lambda *_: self._suit_window())
        self.watch(self._update, self.measure)
        self.set_body(self.picker, self.form, more, self.run_button, self.view)
        self.picker.set_timed(True)
        self._suit_window()

    def run(self) -> None:
        """Start measuring as the controls say."""
        source = self.picker.source()
        options = {"mask": self.picker.chosen_mask(), "camera": camera_in(self.camera)}
        axis = source.time_axis(self.picker.axis.value)
        work = partial(self._function(), source, axis=axis, **options)
        self.runner.start(work, partial(self.deliver, self.view), partial=True)

    def _function(self) -> Callable[..., Report]:
        if (measure := self.measure.value) == FLOW:
            return partial(
                _flow, size=self.size_box.value, baseline=read_spans(self.baseline.value)
            )
        if measure == TWO_TIME:
            return correlate_times
        options: dict[str, Any] = {"model": Grain(), "along": "time"}
        if self.exposure.value.strip():
            options["exposure"] = number_in(self.exposure)
        if measure == TIME_MAP:
            return partial(map_layer_stack, tile=self.tile.value, **options)
        if measure == COURSE:
            window = self.length.value
            return partial(follow_layer_stack, window=window, step=window // 2, **options)
        return partial(fit_layer_stack, **options)

    def _suit_window(self) -> None:
        self.length.value = usual_window(self.picker.frame_count())

    def _update(self) -> None:
        measure = self.measure.value
        self.form.use(measure == FLOW, self.baseline)
        self.form.use(measure in (TIME, TIME_MAP, COURSE), self.exposure)
        self.form.use(measure == TIME_MAP, self.tile)
        self.form.use(measure == COURSE, self.length)
        self.rest.use(measure == FLOW, self.size_box)


def _flow(source: Source, baseline: Any, mask: Any, **options: Any) -> Report:
    """The traces of the regions, on a map of the whole frame."""
    traces = trace_flow(source, mask=mask, baseline=baseline or None, **options)
    mapped = map_flow(source, **options)
    notes = list(dict.fromkeys([*traces.notes, *mapped.notes]))
    return replace(traces, layers=[*mapped.layers, *traces.layers], notes=notes)
