"""The controls that choose a layer, a part of it, and how it is read."""

from typing import Any, cast

from napari.layers import Image, Labels, Shapes
from qtpy.QtWidgets import QVBoxLayout

from ...images.frames import COLOURS
from ...images.remedies import SCALES, Remedies
from ..masks import Mask
from ..source import Source
from .controls import Folded, Form, check, choice, integer, set_choices
from .panel import Panel

INSIDE, OUTSIDE, EACH = "inside", "outside", "each region on its own"
FOLD = "Pixel values"
MOSAICS = {"none": 1, "2 × 2 (Bayer, polarisers)": 2, "4 × 4 (quad Bayer)": 4, "6 × 6 (X-Trans)": 6}


class PixelValues(Folded):
    """The remedies for pixels that are not intensities. Its title shows those that are on."""

    def __init__(self) -> None:
        self.values = choice(
            "Stored as",
            "Amplitudes and decibels are measured as intensity, and come back as they were. An "
            "overlay or a flat field is taken as intensity already.",
            SCALES,
        )
        self.outliers = check("Mask outliers", "Leave out hot pixels and detector gaps.")
        self.mosaic = choice("Mosaic", "Take the pixels under one filter of a raw frame.", MOSAICS)
        self.site_row = integer("Site's row", "Within the mosaic's cell, from 0.", 0, 0, 1)
        self.site_column = integer("Site's column", "Within the mosaic's cell, from 0.", 0, 0, 1)
        controls = self.values, self.outliers, self.mosaic, self.site_row, self.site_column
        self.form = Form(*controls)
        super().__init__(FOLD, "For decibels, hot pixels and raw colour frames.", self.form)
        self.toggle.native.setMinimumWidth(1)  # or a long title would widen the dock
        for control in controls:
            control.changed.connect(lambda *_: self._update())
        self._update()

    def arguments(self) -> dict[str, Any]:
        """The choices, for `Source.of`."""
        period = self.mosaic.value
        sites = (self.site_row.value, self.site_column.value, *([period] if period > 2 else []))
        return {
            "sites": sites if period > 1 else None,
            "mask_outliers": self.outliers.value,
            "values": self.values.value,
        }

    def _update(self) -> None:
        for control in (self.site_row, self.site_column):
            with control.changed.blocked():
                control.max = self.mosaic.value - 1
        self.form.use(self.mosaic.value > 1, self.site_row, self.site_column)
        chosen = Remedies(*self.arguments().values())
        self.title = f"{FOLD}: {chosen}" if chosen else FOLD
        self.unfold(not self.content.isHidden())


class Picker(Form):
    """A layer and a mask, with a channel, a level and an axis for layers that have several."""

    def __init__(self, panel: Panel, *, regions: bool = False) -> None:
        self.layer = panel.listing(
            choice("Image", "The image layer. Of a stack, the frame on display is used."),
            panel.layers(Image),
        )
        self.mask_layer = panel.listing(
            choice("Mask", "A Labels or Shapes layer, matched to the image as it is displayed."),
            panel.layers(Labels, Shapes, first={"(none)": None}),
        )
        self.part = choice(
            "Use",
            "Whether the labels or shapes mark what counts, or what to leave out.",
            [INSIDE, OUTSIDE, *[EACH] * regions],
        )
        self.channel = choice("Channel", "What to take of a colour image.", COLOURS)
        self.level = choice("Resolution", "The level of a multiscale image to read.")
        self.axis = choice("Time axis", "The axis along which the frames follow one another.")
        super().__init__(
            self.layer, self.channel, self.level, self.axis, self.mask_layer, self.part
        )
        self.pixels = PixelValues()
        cast(QVBoxLayout, self.layout()).addWidget(self.pixels)
        self._timed = False
        # Start on the selected image, or the top one, passing over those made from another.
        for layer in (*panel.viewer.layers, panel.viewer.layers.selection.active):
            if isinstance(layer, Image) and "source" not in layer.metadata:
                self.layer.value = layer
        panel.watch(self._update, self.layer, self.mask_layer)

    @property
    def each_region(self) -> bool:
        """Whether every label or shape is to be taken on its own."""
        return self.uses(self.part) and self.part.value == EACH

    def set_timed(self, timed: bool) -> None:
        """Say whether the work runs along an axis of the stack."""
        self._timed = timed
        self._update()

    def source(self) -> Source:
        """The chosen frame."""
        if self.layer.value is None:
            raise ValueError("There is no image. Open one, or try File > Open Sample > Speckle.")
        return self.like(self.layer.value, self.level.value or 0, **self.pixels.arguments())

    def like(self, layer: Any, level: int = 0, **remedies: Any) -> Source:
        """The displayed frame of any layer, in the chosen channel if both are in colour."""
        channel = self.channel.value if layer.rgb and self.uses(self.channel) else "luminance"
        return Source.of(layer, channel=channel, level=level, **remedies)

    def chosen_mask(self) -> Mask | None:
        """The chosen mask, if there is one."""
        layer = self.mask_layer.value
        return None if layer is None else Mask.of(layer, invert=self.part.value == OUTSIDE)

    def _update(self) -> None:
        layer = self.layer.value
        self.use(self.mask_layer.value is not None, self.part)
        self.use(layer is not None and layer.rgb, self.channel)
        levels, axes = [], []
        if layer is not None:
            sources = [Source.of(layer, level=k) for k in range(len(layer.level_shapes))]
            levels = [(f"{k}: {s.shape[0]} × {s.shape[1]}", k) for k, s in enumerate(sources)]
            axes = axis_choices(layer)
        set_choices(self.level, levels)
        set_choices(self.axis, axes)
        self.use(len(levels) > 1, self.level)
        self.use(self._timed and len(axes) > 1, self.axis)


def axis_choices(layer: Image) -> list[tuple[str, int]]:
    """The axes along which a layer has several frames, for a list."""
    source = Source.of(layer)
    return [
        (f"axis {layer.axis_labels[axis]}: {source.data.shape[axis]} frames", axis)
        for axis in source.stack_axes
    ]
