"""The simulate widget."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from napari.layers import Image

from ...images.remedies import REVERSIBLE
from ...jobs.pairs import write_pairs
from ...lattice.models import Grain
from ...results import Note
from ..fits import LayerFit
from ..outputs import NewLayer
from ..simulations import TYPED_SHAPE, simulate_layer, simulate_model, speckle_layer
from ..source import Source
from .controls import (
    Stacked,
    check,
    choice,
    entry,
    form,
    integer,
    lines,
    number_in,
    pair_in,
    row,
    set_choices,
    use,
    uses,
)
from .dialogs import ask_folder
from .options import MODELS, ModelForm, read_values
from .panel import Panel
from .picker import axis_choices
from .results import load_button
from .verdicts import GAUSSIAN
from .views import NotesView, Remarks

MOST_IMAGES = 10**6
MODES = {
    "scenes, in the fitted units": "scene",
    "photographs, to rescale": "rescale",
    "factors on the speckle": "multiply",
}
PAPER_VALUES = {"rho": 0.111, "field_variance": 1.0, "noise_variance": 0.246}
GRAIN_VALUES = {"width_vertical": 4.0, "width_horizontal": 4.0, "beat": 0.5}
FIELD_VALUES = {"range": 10.0, "anisotropy": 1.0, "angle": 0.0, "relative_variance": 1.0}


class SimulateWidget(Panel):
    """Simulate from a fit or from typed parameters, or put speckle on a clean layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.origin = self.listing(
            choice("From", "A fit made or loaded in this window, or parameters that you type."),
            lambda: [("typed parameters", None), *self.shelf.choices()],
        )
        self.origin.value = self.origin.choices[-1]
        self.kind = choice(
            "Model", "The model to draw from.", MODELS | {"Grain: speckle size (FWHM)": Grain}
        )
        self.structure = ModelForm(self, self.kind, fitted=False)
        self.params = lines(
            "Parameters", "A value for each of the model's parameters, as name = value."
        )
        self.mean = entry("Mean", "The mean of the image.", "0")
        self.typed = Stacked(form(self.kind), self.structure, form(self.params, self.mean))
        self.clean = self.listing(
            choice("Clean image", "A layer to put the fit's speckle on."),
            self.layers(Image, first={"(none)": None}),
        )
        self.mode = choice(
            "Taken as",
            "A scene goes through the whole model, with the instrument's noise and display curve. "
            "Multiplying suits intensities and amplitudes alone.",
            MODES,
        )
        self.frames = choice("Frames", "Speckle the displayed frame, or each along an axis.")
        self.over = self.listing(
            choice(
                "Overlay",
                "The layer whose position and pixel size the new one takes. By default the "
                "fitted layer, if there is one.",
            ),
            self.layers(Image, first={"(default)": None}),
        )
        self.shape = entry(
            "Shape",
            "The new image's rows and columns, such as 480 x 640. By default those of the "
            f"overlaid layer or of the fit, or else {TYPED_SHAPE[0]} x {TYPED_SHAPE[1]}.",
            hint="default",
        )
        self.count = integer(
            "Count",
            "The number of images; from a movie or a volume, 1 gives as many as were fitted. A "
            "large stack is drawn only as you look at it.",
            1,
            1,
            MOST_IMAGES,
        )
        self.seed = entry(
            "Seed",
            "The same seed gives the same speckle. It is recorded in the layer's metadata.",
            hint="a new one each time",
        )
        self.illumination = check(
            "Put back the scene",
            "Put the speckle on the fitted scene or illumination, stretched to the new shape.",
            True,
        )
        self.outline = check("Keep the mask's outline", "Leave blank what the fit's mask left out.")
        self.source_dtype = check(
            "Use the fitted image's data type", "Round and clip to it, rather than give float64."
        )
        main = form(
            *(self.clean, self.mode, self.frames, self.over, self.shape, self.count, self.seed),
            *(self.illumination, self.outline, self.source_dtype),
        )
        self.simulate_button = self.launcher("Simulate", "Add the new layer.", self.simulate)
        self.pairs_button = self.launcher(
            "Write pairs…",
            "Choose a folder of clean images, and an empty one. Each image is written with Count "
            "speckled copies, and a table of them.",
            self.write_pairs,
        )
        self.load_button = load_button(self, self.offer)
        self.notes, self.outcome = NotesView(), Remarks()
        self.origin.changed.connect(lambda *_: self.outcome.say([]))
        self._known = set(self.shelf.titles)
        self.watch(self._update, self.origin, self.clean, self.frames, self.kind)
        self.watch(self._name_parameters, self.kind, *self.structure.controls)
        self.set_body(
            form(self.origin),
            self.notes.warnings,
            self.notes.others,
            self.typed,
            main,
            row(self.simulate_button, self.pairs_button, self.load_button),
            self.outcome,
        )

    def offer(self, result: LayerFit) -> None:
        """Keep a fit, and make ready to simulate from it."""
        self.shelf.add(result)
        self.origin.value = result
        self.outcome.say([f"{result.name} is ready: press Simulate."])

    def simulate(self) -> None:
        """Start simulating as the controls say."""
        self.runner.start(self._work(), self._done)

    def write_pairs(self) -> None:
        """Ask for two folders, and start writing pairs from the first into the second."""
        fit, seed = self.origin.value.fit, self._seed()
        if self.mode.value == "multiply":
            raise ValueError("Pairs go through the whole model: take the images as scenes.")
        if (folder := ask_folder(self, "The clean images")) and (
            out := ask_folder(self, "An empty folder for the pairs")
        ):
            dtype = "source" if self.source_dtype.value else "float32"
            options = self.count.value, seed, self.mode.value == "rescale", dtype
            work = partial(write_pairs, fit, folder, out, *options)
            self.runner.start(work, lambda done: self.outcome.say([f"{done.title}.", *done.notes]))

    def _work(self) -> Callable[[], NewLayer]:
        result = self.origin.value
        options: dict[str, Any] = {"seed": self._seed()}
        if uses(self.count):
            options["count"] = self.count.value
        if result and self.source_dtype.value:
            options["dtype"] = "source"
        if result and self.clean.value is not None:
            own = self.mode.value == "scene" and result.fit.given_as in REVERSIBLE
            clean = Source.of(self.clean.value, values=result.fit.given_as if own else "intensity")
            options["mode"] = self.mode.value
            return partial(speckle_layer, result, clean, axis=self.frames.value, **options)
        if self.over.value is not None:
            options["over"] = Source.of(self.over.value)
        options["shape"] = pair_in(self.shape)
        if uses(self.illumination):
            options["illumination"] = self.illumination.value
        if uses(self.outline):
            options["outline"] = self.outline.value
        if result:
            return partial(simulate_layer, result, **options)
        params, mean = read_values(self.params.value, "Parameters"), number_in(self.mean)
        return partial(simulate_model, self.structure.model(), params, mean=mean, **options)

    def _seed(self) -> int | None:
        text = self.seed.value.strip()
        if text and not text.isdecimal():
            raise ValueError(f"Seed must be a whole number from 0 up, or empty, not {text!r}.")
        return int(text) if text else None

    def _done(self, new: NewLayer) -> None:
        layer = self.add_layer(new)
        self.outcome.say([f"Added {layer.name}, with seed {new.metadata['seed']}."])

    def _update(self) -> None:
        fresh = [result for result in self.shelf.titles if result not in self._known]
        self._known = set(self.shelf.titles)
        if fresh:
            self.origin.value = fresh[-1]
        result = self.origin.value
        clean = self.clean.value if result else None
        axes = [] if clean is None else axis_choices(clean)
        set_choices(self.frames, [("the displayed one", None), *axes])
        self.typed.setVisible(result is None)
        notes = [Note("misfit", result.doubt)] if result and result.doubt else []
        grain = (type(result.fit.model) if result else self.kind.value) is Grain
        if grain and not (result and result.fit.intensity != "gaussian"):
            notes.append(Note.info("gaussian", GAUSSIAN))
        if result and result.fit.withheld and clean is None:
            notes.append(result.fit.withheld.note)
        self.notes.show_notes(notes)
        use(result, self.clean, self.mode, self.source_dtype)
        use(axes, self.frames)
        self.pairs_button.visible = result is not None
        use(clean is None, self.over, self.shape)
        use(self.frames.value is None, self.count)
        lit = result and clean is None and result.fit.illumination is not None
        use(lit, self.illumination)
        fit = result.fit if result and clean is None else None
        masked = fit and fit.n_observed < fit.shape[0] * fit.shape[1]
        use(fit and masked and "outline" not in fit.withheld.pictures, self.outline)

    def _name_parameters(self) -> None:
        """List the chosen model's parameters, keeping the values that were typed."""
        try:
            model, typed = self.structure.model(), read_values(self.params.value, "Parameters")
        except (ValueError, TypeError):
            return  # half typed; Simulate will say what is wrong
        if tuple(typed) != model.parameter_names:
            start = 0.1 if len(model.coefficient_names) <= 2 else 0.0
            values = PAPER_VALUES | GRAIN_VALUES | typed
            stems = {name: re.sub(r"_\d$", "", name) for name in model.parameter_names}
            values = {name: FIELD_VALUES.get(stem, start) for name, stem in stems.items()} | values
            pairs = (f"{name} = {values[name]:.12g}" for name in model.parameter_names)
            self.params.native.setPlainText("\n".join(pairs))
