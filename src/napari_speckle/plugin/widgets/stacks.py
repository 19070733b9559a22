"""The widget for stacks and parameter maps."""

from functools import partial
from typing import Any

from ..scenes import despeckle_layer
from ..stacks import fit_layer_frames, map_parameters, pool_layer_frames
from .controls import Form, choice, entry, integer, pair_in
from .options import FitOptions
from .panel import Panel
from .picker import Picker, axis_choices
from .views import ReportView

TASKS = {
    "each frame": fit_layer_frames,
    "all frames, pooled": pool_layer_frames,
    "each frame's scene": despeckle_layer,
    "tiles, into maps": map_parameters,
}
LARGEST_TILE = 2**14


class StacksWidget(Panel):
    """Fit each frame of a stack, pool its frames, or map a frame tile by tile."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.picker = Picker(self)
        self.task = self.listing(
            choice(
                "Fit",
                "A stack can be fitted frame by frame, or as replicates of one model, or "
                "despeckled. Tiles of the displayed frame give maps of the parameters.",
            ),
            self._tasks,
        )
        self.tile = integer("Tile", "The side of a tile, in pixels.", 64, 4, LARGEST_TILE, step=8)
        self.step = entry(
            "Step",
            "Pixels from one tile to the next. Less than a tile gives sliding windows.",
            hint="one tile",
        )
        self.form = Form(self.task, self.tile, self.step)
        self.options = FitOptions(self, self.picker, automatic=False)
        self.run_button = self.launcher(
            "Run", "Fit on all cores. Cancel keeps the frames or tiles that are done.", self.run
        )
        self.view = ReportView("fits")
        self.picker.layer.changed.connect(lambda *_: self.refresh())
        self.watch(self._update, self.task)
        self.set_body(
            self.picker, self.form, self.options.main, self.options.more, self.run_button, self.view
        )

    def run(self) -> None:
        """Start fitting as the controls say."""
        source, options = self.picker.source(), self.options.arguments()
        if self.task.value is despeckle_layer:
            options = {}
        if self.form.uses(self.tile):
            options |= {"tile": self.tile.value, "step": pair_in(self.step)}
        else:
            options["axis"] = self.picker.axis.value
        work = partial(self.task.value, source, mask=self.picker.chosen_mask(), **options)
        self.runner.start(work, partial(self.deliver, self.view), partial=True)

    def _tasks(self) -> list[tuple[str, Any]]:
        layer = self.picker.layer.value
        stack = layer is None or axis_choices(layer)
        return [(name, task) for name, task in TASKS.items() if stack or task is map_parameters]

    def _update(self) -> None:
        tiled = self.task.value is map_parameters
        self.form.use(tiled, self.tile, self.step)
        self.picker.set_timed(not tiled)
        for part in (self.options.main, self.options.more):
            part.setVisible(self.task.value is not despeckle_layer)
        self.options.set_pooled(self.task.value is pool_layer_frames)
