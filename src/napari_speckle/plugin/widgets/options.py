"""The controls that choose a model and the options of a fit."""

import ast
from dataclasses import replace
from typing import Any

from napari.layers import Image, Labels
from scipy import sparse

from ...fitting.options import Options
from ...lattice.engines.selection import ENGINES
from ...lattice.inference.optimisers import CRITERIA, OPTIMIZERS
from ...lattice.models import CAR, SAR, Grain, Laplacian, Matern, Sum
from ...lattice.models.autoregressions import MAX_RADIUS
from ...lattice.models.effects.trends import TRENDS
from ...lattice.models.grain import PROFILES
from ...lattice.models.laplacian import ORDERS
from ...lattice.models.matern import SMOOTHNESSES
from ...lattice.models.polynomial import MOST_PARTS
from ...synthesis.intensity import LAWS
from ..source import Source
from .controls import (
    Folded,
    Form,
    camera_entry,
    camera_in,
    check,
    choice,
    entry,
    integer,
    number,
    number_in,
    numbers_in,
    pair_in,
    set_choices,
    several,
)
from .panel import Panel
from .picker import Picker

AUTO, LATTICE, SMOOTHLY = "auto", "lattice", "smoothly"
MODELS = {
    "Grain: speckle size (FWHM)": Grain,
    "Nearest-neighbour autoregression": SAR,
    "Conditional autoregression (CAR)": CAR,
    "Laplacian": Laplacian,
    "Matérn": Matern,
}
CHOSEN = {"Lattice model, by ReML": LATTICE}
FOUR, ANISOTROPIC, WIDE = "four", "four, anisotropic", "all within a radius"
CUSTOM, MATRIX, TURNED = "custom stencil", "matrix from a file", "anisotropic and turned"
LIGHTS = {
    "automatic": "auto",
    "even": "none",
    "smooth envelope": "smooth",
    "envelope and stripes": "stripes",
}


class ModelForm(Form):
    """The profile or the neighbours and edges, and the noise, of whichever model `kind` names."""

    def __init__(self, panel: Panel, kind: Any, *, fitted: bool = True) -> None:
        self.kind = kind
        self.profile = choice(
            "Profile",
            "The shape of the speckle's autocorrelation. The generic one suits paint, ultrasound "
            "and log-compressed images.",
            ({"chosen from the image": None} if fitted else {})
            | {each.title.removeprefix("a "): name for name, each in PROFILES.items()},
        )
        self.neighbours = panel.listing(
            choice(
                "Neighbours",
                "The pixels on which each pixel depends. Anisotropic gives rows and columns a "
                "coefficient or a range each.",
            ),
            self._neighbourhoods,
        )
        self.radius = integer("Radius", "The stencil's reach, in pixels.", 2, 1, MAX_RADIUS)
        self.oblique = check("Oblique", "Let speckles lean, at about twice the coefficients.")
        self.stencil = entry(
            "Stencil",
            "Names of coefficients, each with its (row, column) offsets.",
            '{"rho": [(1, 0), (-1, 0), (0, -1)]}',
        )
        self.matrix = entry(
            "Matrix file",
            "A weight matrix saved by scipy.sparse.save_npz. Pixels are numbered row by row.",
            hint="path to a .npz file",
        )
        self.weights = entry(
            "Weights", "The similarity of vertical and of horizontal neighbours.", "1, 1"
        )
        self.order = choice(
            "Order",
            "The highest power of the Laplacian. Resolved speckle needs 4 or more.",
            {str(order): order for order in ORDERS},
        )
        self.trough = check("Trough", "Let the correlation dip below zero, as printed dots' does.")
        self.smoothness = choice("Smoothness", "Matérn's ν.", {str(nu): nu for nu in SMOOTHNESSES})
        self.fields = integer(
            "Fields", "Add this many, for data of more than one scale.", 1, 1, MOST_PARTS
        )
        self.edges = choice(
            "Edges",
            "Whether neighbours outside the image are zero or mirrored. The usual choice is zero "
            "for four neighbours, and mirrored within a radius.",
            {"usual": None, "zero": "zero", "reflect": "reflect"},
        )
        self.noise = check("White noise", "Add independent noise to the field.", True)
        self.controls = (
            *(self.profile, self.neighbours, self.radius, self.oblique, self.stencil, self.matrix),
            *(self.weights, self.order, self.trough, self.smoothness, self.fields),
            *(self.edges, self.noise),
        )
        super().__init__(*self.controls)
        kind.changed.connect(self._kind_changed)
        self.order.changed.connect(self._reset_noise)
        panel.watch(self._update, kind, self.neighbours, self.order)

    def model(self) -> Any:
        """The model that the controls describe; or "auto", or None for one to be chosen."""
        kind, layout = self.kind.value, self.neighbours.value
        if kind in (AUTO, LATTICE):
            return AUTO if kind == AUTO else None
        if kind is Grain:
            return Grain(self.profile.value, self.noise.value)
        options: dict[str, Any] = {"noise": self.noise.value}
        if layout == MATRIX:
            return kind(neighbours=_read_matrix(self.matrix.value), **options)
        if kind in (Laplacian, Matern):
            options |= {"anisotropic": layout == ANISOTROPIC, "oblique": layout == TURNED}
        if kind is Matern:
            parts = (Matern(self.smoothness.value, **options),) * self.fields.value
            return Sum(parts) if len(parts) > 1 else parts[0]
        if kind is Laplacian:
            if layout == FOUR:
                options["weights"] = tuple(numbers_in(self.weights))
            trough = self.trough.value and self.order.value > 1
            return Laplacian(order=self.order.value, trough=trough, **options)
        if layout == WIDE:
            options |= {"radius": self.radius.value, "oblique": self.oblique.value}
        elif layout == CUSTOM:
            options["stencil"] = _read_stencil(self.stencil.value)
        return kind(anisotropic=layout == ANISOTROPIC, edges=self.edges.value, **options)

    def _neighbourhoods(self) -> list[tuple[str, str]]:
        own = {Laplacian: (TURNED, MATRIX), Matern: (TURNED,)}
        others = own.get(self.kind.value, (WIDE, CUSTOM, MATRIX))
        return [(word, word) for word in (FOUR, ANISOTROPIC, *others)]

    def _kind_changed(self) -> None:
        set_choices(self.neighbours, self._neighbourhoods())
        self._reset_noise()

    def _reset_noise(self) -> None:
        self.noise.value = self.kind.value is not Laplacian or self.order.value > 1

    def _update(self) -> None:
        kind = self.kind.value
        layout = None if kind in (AUTO, LATTICE, Grain) else self.neighbours.value
        self.use(kind is Grain, self.profile)
        self.use(kind not in (AUTO, LATTICE), self.noise)
        self.use(layout, self.neighbours)
        self.use(layout == WIDE, self.radius, self.oblique)
        self.use(layout == CUSTOM, self.stencil)
        self.use(layout == MATRIX, self.matrix)
        self.use(kind is Laplacian and layout == FOUR, self.weights)
        self.use(kind is Laplacian and layout != MATRIX, self.order)
        self.use(self.uses(self.order) and self.order.value > 1, self.trough)
        self.use(kind is Matern, self.smoothness, self.fields)
        self.use(kind in (SAR, CAR) and layout != MATRIX, self.edges)


class FitOptions:
    """The model, binning and method in `main`, and all the other options in `more`."""

    def __init__(self, panel: Panel, picker: Picker, *, automatic: bool) -> None:
        self._picker, self._pooled = picker, False
        auto = {"auto: measure and simulate": AUTO}
        self._models = auto | CHOSEN | MODELS if automatic else CHOSEN | MODELS | auto
        self.kind = choice(
            "Model",
            "The lattice model is the nearest-neighbour autoregression (SAR, not radar) if that "
            "suits the image, and else one of higher order. Grain measures speckle size (FWHM) and "
            "contrast. auto does both, despeckles, and makes the most realistic simulations.",
            self._models,
        )
        self.kind.value = AUTO if automatic else LATTICE
        self.binning = integer("Binning", "First average blocks this many pixels wide.", 1, 1, 256)
        self.method = choice(
            "Method",
            "ReML allows for the mean having been estimated. Use ML to compare trends.",
            {"ReML": "reml", "ML": "ml"},
        )
        self.intensity = choice(
            "Intensity law",
            "Gaussian draws the model as it is. With another law, the pixels are given a Gaussian "
            "histogram, and simulations are mapped back. Empirical uses the image's own quantiles.",
            {"the model's usual": None} | {law: law for law in LAWS},
        )
        self.illumination = panel.listing(
            choice(
                "Illumination",
                "What to divide by before fitting: an estimate, or a flat-field layer.",
            ),
            panel.layers(Image, first=LIGHTS),
        )
        self.camera = camera_entry()
        self.repair = check(
            "Repair faults",
            "Mend saturation, a mosaic, outliers, a black level, bad frames and shake before "
            "measuring. Otherwise they are only warned of.",
            True,
        )
        self.trend = choice("Trend", "The fixed effects: how the mean varies.", TRENDS)
        self.covariates = panel.listing(
            several("Covariates", "Layers to regress on. Click one to add or remove it."),
            panel.layers(Image),
        )
        self.fixed = entry(
            "Fixed",
            "Parameters to hold, named as in the results table.",
            hint="rho=0.1, noise_variance=0",
        )
        self.engine = choice(
            "Engine",
            "How the likelihood is computed. Iterative and whittle are approximate.",
            ("auto", *ENGINES),
        )
        self.optimizer = choice(
            "Optimiser", "How the maximum is found; ai is average information.", OPTIMIZERS
        )
        self.criterion = choice("Criterion", "What must fall below the tolerance.", CRITERIA)
        self.tolerance = entry(
            "Tolerance", "The limit of the convergence criterion.", hint="automatic"
        )
        self.iterations = integer(
            "Iterations", "The most iterations to make.", Options.max_iterations, 1, 10**6
        )
        self.memory = entry(
            "Memory (GB)",
            "A fit that would need more is refused before it starts.",
            f"{Options.memory_limit / 1e9:g}",
        )
        self._maps = automatic  # the widget of one frame
        self.varying = panel.listing(
            choice(
                "Varies",
                "Map ρ and the variance, or the speckle size and contrast: smoothly, or with a "
                "value for each class of a Labels layer. The maps are added as layers.",
            ),
            panel.layers(Labels, first={"no": None, SMOOTHLY: SMOOTHLY}),
        )
        self.splines = entry("Coefficients", "Of each map, down and across.", "3 × 3")
        self.main = Form(self.kind, self.binning, self.varying, self.splines)
        self.structure = ModelForm(panel, self.kind)
        self.rest = Form(
            *(self.camera, self.repair, self.illumination, self.intensity, self.method),
            *(self.trend, self.covariates, self.fixed, self.engine, self.optimizer),
            *(self.criterion, self.tolerance, self.iterations, self.memory),
        )
        self.more = Folded(
            "More options", "The model's details, and how it is fitted.", self.structure, self.rest
        )
        self._set_appearance()
        picker.layer.changed.connect(self._bin_once)
        panel.watch(
            self._update,
            self.kind,
            self.intensity,
            self.engine,
            self.varying,
            self.structure.neighbours,
        )

    def _bin_once(self, layer: Any) -> None:
        """A layer made from a binned fit is binned already."""
        if layer is not None and layer.metadata.get("binning", 1) > 1:
            self.binning.value = 1

    def set_pooled(self, pooled: bool) -> None:
        """Keep to what a pooled fit takes, or offer everything again."""
        self._pooled = pooled
        set_choices(self.kind, list((CHOSEN | MODELS if pooled else self._models).items()))
        self._update()

    def arguments(self) -> dict[str, Any]:
        """The model and every option that applies, for the plugin's functions."""
        light = self.illumination.value
        readers = {
            "intensity": (self.intensity, None),
            "illumination": (
                self.illumination,
                lambda _: light if isinstance(light, str) else self._picker.like(light),
            ),
            "repair": (self.repair, None),
            "trend": (self.trend, None),
            "covariates": (self.covariates, lambda c: [*map(self._picker.like, c.value)] or None),
            "fixed": (self.fixed, lambda control: read_values(control.value, "Fixed") or None),
            "engine": (self.engine, None),
            "optimizer": (self.optimizer, None),
            "criterion": (self.criterion, None),
            "tolerance": (self.tolerance, lambda c: number_in(c) if c.value.strip() else None),
            "max_iterations": (self.iterations, None),
            "memory_limit": (self.memory, lambda control: 1e9 * number_in(control)),
        }
        options = {"model": self.structure.model()}
        if self.main.uses(self.splines):
            model = options["model"] or SAR()
            options["model"] = replace(model, varying=pair_in(self.splines) or (3, 3))
        elif self.main.uses(self.varying) and self.varying.value is not None:
            options["varying"] = Source.of(self.varying.value)
        if self.rest.uses(self.method):
            options["method"] = self.method.value
        if self.main.uses(self.binning):
            options["binning"] = self.binning.value
        for name, (control, read) in readers.items():
            if self.rest.uses(control):
                options[name] = read(control) if read else control.value
        if camera := camera_in(self.camera):
            options["camera"] = camera
        if self.kind.value not in (AUTO, Grain) and options.get("illumination") == "none":
            del options["illumination"]  # left out, it keeps batch runs on their compiled path
        return options

    def _set_appearance(self) -> None:
        """Start from the model's own defaults."""
        self._defaults = automatic, grain = self.kind.value == AUTO, self.kind.value is Grain
        self.intensity.value = None
        # Both divide out the light, so that every widget shows one grain size.
        self.illumination.value = "auto" if automatic or grain else "none"

    def _update(self) -> None:
        automatic, single = self.kind.value == AUTO, not self._pooled
        if (automatic, self.kind.value is Grain) != self._defaults:
            self._set_appearance()
        linear = not automatic and (self._pooled or self.intensity.value in (None, "gaussian"))
        grain, matrix = self.kind.value is Grain, self.structure.neighbours.value == MATRIX
        chosen = self.kind.value == LATTICE
        self.main.use(automatic or chosen or grain or not matrix, self.binning)
        nearest = self.kind.value in (SAR, CAR) and self.structure.neighbours.value in (
            FOUR,
            ANISOTROPIC,
        )
        self.main.use(self._maps and (grain or chosen or nearest), self.varying)
        self.main.use(self.main.uses(self.varying) and self.varying.value == SMOOTHLY, self.splines)
        self.rest.use(not grain, self.method)
        self.rest.use(single, self.intensity, self.illumination)
        self.rest.use(single and (automatic or grain), self.repair)
        self.rest.use(linear, self.trend)
        self.rest.use(linear and single, self.covariates)
        self.rest.use(not automatic, self.fixed)
        self.rest.use(self.engine.value != "iterative", self.optimizer)


def read_values(text: str, label: str) -> dict[str, float]:
    """Read "name=value" pairs, which commas or new lines separate."""
    values = {}
    for pair in filter(str.strip, text.replace("\n", ",").split(",")):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals) or name in values:
            raise ValueError(
                f"{label} must give each name once, as in rho=0.1, field_variance=2; "
                f"not {pair.strip()!r}."
            )
        values[name] = number(value, name)
    return values


def _read_stencil(text: str) -> Any:
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, SyntaxError, TypeError, RecursionError) as error:
        raise ValueError(
            f'The stencil must be written like {{"rho": [(0, 1), (0, -1)]}}, not {text!r}.'
        ) from error


def _read_matrix(path: str) -> Any:
    try:
        return sparse.load_npz(path.strip())
    except Exception as error:  # whatever NumPy, zipfile or SciPy make of a wrong file
        raise ValueError(
            f"Cannot read {path!r} as a matrix saved by scipy.sparse.save_npz: {error}"
        ) from error
