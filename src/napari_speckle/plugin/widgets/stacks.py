"""The widget for stacks and parameter maps."""

from functools import partial
from typing import Any

from ...images.movies.checks import read_spans
from ...lattice.models import Grain
from ..movies import fit_layer_stack, follow_layer_stack, map_layer_stack, meaning, usual_window
from ..scenes import despeckle_layer
from ..stacks import fit_layer_frames, map_parameters, pool_layer_frames
from .controls import Form, choice, entry, integer, number_in, pair_in
from .options import AUTO, FitOptions
from .panel import Panel
from .picker import Picker, axis_choices
from .views import ReportView

TASKS = {
    "each frame": fit_layer_frames,
    "all frames, pooled": pool_layer_frames,
    "each frame's scene": despeckle_layer,
    "tiles, into maps": map_parameters,
    "whole movie or volume": fit_layer_stack,
    "movie or volume, by tile": map_layer_stack,
    "movie or volume, by window": follow_layer_stack,
}
WHOLE = (fit_layer_stack, map_layer_stack, follow_layer_stack)
LARGEST_TILE, LONGEST_WINDOW = 2**14, 10**6


class StacksWidget(Panel):
    """Fit each frame of a stack, pool its frames, or map a frame tile by tile."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.picker = Picker(self)
        self.task = self.listing(
            choice(
                "Fit",
                "A stack can be fitted frame by frame, or as replicates of one model, or "
                "despeckled. Tiles of the displayed frame give maps of the parameters. A movie "
                "gives its correlation time, and a volume its speckle's depth.",
            ),
            self._tasks,
        )
        self.tile = integer(
            "Tile (pixels)", "The side of a tile, in pixels.", 64, 4, LARGEST_TILE, step=8
        )
        self.step = entry(
            "Step",
            "Pixels from one tile to the next, or frames from one window to the next. A smaller "
            "step makes them overlap.",
            hint="one tile or window",
        )
        self.along = choice(
            "Stack axis is",
            "Asked only if neither the unit nor the label of the layer's axis tells.",
            {"(choose)": None, "time": "time", "depth": "depth"},
        )
        self.exposure = entry(
            "Exposure",
            "In the unit of the frame interval: frames, if it has none.",
            hint="a snapshot",
        )
        self.length = integer(
            "Frames to a fit", "The length of a window.", 100, 2, LONGEST_WINDOW, step=10
        )
        self.skip = entry("Skip frames", "They become gaps, as 3,10:26.", hint="none")
        self.form = Form(
            self.task, self.along, self.exposure, self.skip, self.tile, self.length, self.step
        )
        self.options = FitOptions(self, self.picker, automatic=False)
        self.run_button = self.launcher(
            "Run", "Fit on all cores. Cancel keeps the frames or tiles that are done.", self.run
        )
        self.view = ReportView("fits")
        self.picker.layer.changed.connect(lambda *_: self.refresh())
        self.picker.layer.changed.connect(lambda *_: self._suit_window())
        self.task.changed.connect(self._suit_model)
        self.watch(self._update, self.task, self.along, self.picker.axis, self.picker.interval)
        self.set_body(
            self.picker, self.form, self.options.main, self.options.more, self.run_button, self.view
        )
        self._suit_window()

    def run(self) -> None:
        """Start fitting as the controls say."""
        source, options = self.picker.source(), self.options.arguments()
        if self.task.value is despeckle_layer:
            options = {}
        if self.form.uses(self.tile):
            options |= {"tile": self.tile.value, "step": pair_in(self.step)}
        if self.form.uses(self.length):
            options |= {"window": self.length.value, "step": (pair_in(self.step) or [None])[0]}
        if self.task.value is not map_parameters:
            options["axis"] = self.picker.axis.value
        if self.form.uses(self.along):
            options["along"] = self.along.value
        if self.form.uses(self.exposure) and self.exposure.value.strip():
            options["exposure"] = number_in(self.exposure)
        if self.form.uses(self.skip):
            options["skip"] = read_spans(self.skip.value)
        work = partial(self.task.value, source, mask=self.picker.chosen_mask(), **options)
        self.runner.start(work, partial(self.deliver, self.view), partial=True)

    def _tasks(self) -> list[tuple[str, Any]]:
        layer = self.picker.layer.value
        stack = layer is None or axis_choices(layer)
        return [(name, task) for name, task in TASKS.items() if stack or task is map_parameters]

    def _suit_window(self) -> None:
        self.length.value = usual_window(self.picker.frame_count())

    def _suit_model(self, *_: Any) -> None:
        """The papers' models have no correlation time, so a movie starts from Grain."""
        self._update()
        if self.task.value in WHOLE and self.options.kind.value not in (Grain, AUTO):
            self.options.kind.value = Grain

    def _update(self) -> None:
        task, layer = self.task.value, self.picker.layer.value
        self.picker.set_timed(task is not map_parameters)
        axis, whole = self.picker.axis.value, task in WHOLE
        known = layer is not None and axis is not None and meaning(self.picker.described(), axis)
        tiled = task in (map_parameters, map_layer_stack)
        self.form.use(whole and not known, self.along)
        self.form.use(whole and (known or self.along.value) == "time", self.exposure)
        self.form.use(whole, self.skip)
        self.form.use(tiled, self.tile)
        self.form.use(task is follow_layer_stack, self.length)
        self.form.use(tiled or task is follow_layer_stack, self.step)
        for part in (self.options.main, self.options.more):
            part.setVisible(self.task.value is not despeckle_layer)
        self.options.set_pooled(self.task.value is pool_layer_frames)
