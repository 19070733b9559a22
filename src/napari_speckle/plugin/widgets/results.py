"""The lower half of the fit widget: one fit, and all that can be done with it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import PushButton
from napari.utils.notifications import show_info
from qtpy.QtWidgets import QMenu, QSizePolicy, QTabBar

from ...fitting.lengths import converted
from ...fitting.result import Fit
from ...fitting.storage.pictures import WITH_SCENE
from ...fitting.tables import after, homogeneity
from ...fitting.wording import headline, lattice_headline, lattice_line, spelled
from ...lattice.models import Grain
from ...plots.fits import fidelity_figure
from ..fits import LayerFit
from ..outputs import NewLayer
from ..reports import Report, on_figure
from ..scenes import STRUCTURE, UNEVEN, in_order, scene_layers
from ..simulations import simulate_layer
from ..tables import about
from .controls import Folded, button, check, choice, column, plain_label, row
from .dialogs import ask_path
from .differences import DifferencePage, RegionsPage
from .estimates import EstimatesPage
from .inference import ComparePage, ProfilePage
from .panel import Panel
from .verdicts import GAUSSIAN, better_model, verdict
from .views import PlotView, Remarks, Rows, Stacked, TableView

KINDS = "Speckle fit (*.json)"
PREDICTED = {
    "signal": "The best prediction of the image without its white noise.",
    "residual": "The image less the signal.",
    "uncertainty": "The standard deviation of the signal's prediction.",
}
SEPARATED = {
    "scene": "The image without its speckle.",
    "scene uncertainty": "The standard error of the scene.",
    "contrast map": "The speckle's spread over the scene's brightness.",
    "speckle alone": "The image without its scene.",
    STRUCTURE: "Red where the speckle alone is more than even speckle.",
}
OTHERS = {
    "filled": "The image, with masked and missing pixels drawn to agree with the others.",
    "binned image": "What was fitted, to set beside its simulations.",
}


class Results(Stacked):
    """The viewer's fits, one at a time."""

    def __init__(self, panel: Panel, refit: Callable[[Any], None]) -> None:
        self.panel = panel
        self.which = panel.listing(
            choice("Fit", "The fits made or loaded in this window."), panel.shelf.choices
        )
        self.forget_button = button(
            "Forget", "Drop this fit from the list, and free its memory.", self._forget
        )
        self.headline, self.verdict = plain_label(), Remarks()
        self.headline.setStyleSheet("font-weight: bold;")
        self.better_button = panel.launcher(
            "Fit it",
            "Fit the image that is chosen above, with the model that suits it.",
            lambda: refit(better_model(self.which.value)[0]),
        )
        self.simulate_button = panel.launcher(
            "Simulate", "Add a new image drawn from this fit, over the fitted one.", self.simulate
        )
        self.despeckle_button = panel.launcher(
            "Despeckle",
            "Add the scene, its uncertainty, the contrast map and the speckle alone.",
            self.despeckle,
        )
        self.add_button = panel.launcher(
            "Add layer", "Add one thing that this fit gives.", self._ask
        )
        self.menu = QMenu(self.add_button.native)
        self.menu.setToolTipsVisible(True)
        self.additions = {}
        for name, tip in (SEPARATED | PREDICTED | OTHERS).items():
            words = UNEVEN if name == STRUCTURE else name
            self.additions[name] = action = self.menu.addAction(words.capitalize())
            action.setToolTip(tip)
            action.triggered.connect(lambda *_, name=name: self._add(name))
        self.save_button = button(
            "Save fit…",
            "Save the estimates and all that draws the speckle, but no picture of the image.",
            self._save,
        )
        self.with_scene = check("With the scene", f"Save the scene and the mask too. {WITH_SCENE}")
        self.caution = Remarks()
        self.with_scene.changed.connect(lambda on: self.caution.say([WITH_SCENE] if on else []))

        self.estimates, self.regions = EstimatesPage(), RegionsPage()
        self.fidelity_notes = Remarks()
        self.fidelity_plot, self.fidelity_table = PlotView("fidelity"), TableView("fidelity")
        self.profile, self.history = ProfilePage(panel), TableView("iterations")
        self.difference, self.comparison = DifferencePage(panel), ComparePage(panel)
        ranking = Folded("Models of one image", "AIC, BIC and likelihood ratios.", self.comparison)
        self.pages = {
            "Result": column(self.estimates),
            "Fidelity": column(self.fidelity_plot, self.fidelity_notes, self.fidelity_table),
            "Profile": column(self.profile),
            "Steps": column(self.history),
            "Compare": column(self.difference, ranking),
            "Regions": column(self.regions),
        }
        self.tabs = QTabBar()  # a QTabWidget would be as tall as its tallest page
        self.tabs.setDrawBase(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 3px 5px; min-width: 0; }")
        tips = (
            "The estimates, warnings, and what auto chose.",
            "The image against simulations of its fit.",
            "Confidence intervals and the profile likelihood.",
            "The optimiser's iterations.",
            "Whether fits are of the same speckle, and which model suits one image best.",
            "Each label or shape, and their differences. Click a row to see its fit.",
        )
        for name, tip in zip(self.pages, tips, strict=True):
            self.tabs.setTabToolTip(self.tabs.addTab(name), tip)
        self._show_tab("Regions", False)

        self.which.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        super().__init__(
            row(self.which, self.forget_button),
            self.headline,
            self.verdict,
            self.better_button,
            row(self.simulate_button, self.despeckle_button),
            row(self.add_button, self.save_button, self.with_scene),
            self.caution,
            self.tabs,
            *self.pages.values(),
        )
        self.items.setContentsMargins(0, 8, 0, 0)
        self.which.changed.connect(self._show)
        self.estimates.internals.changed.connect(self._show_internals)
        self.tabs.currentChanged.connect(self._show_page)
        self.regions.table.table.clicked.connect(self._region_clicked)
        self._show_page()
        self._show()
        self.hide()
        panel.watch(lambda: self.setVisible(self.which.value is not None))

    def offer(self, result: LayerFit) -> None:
        """Keep a fit, and show it."""
        self.panel.shelf.add(result)
        self.which.value = result
        if not self.pages["Regions"].isHidden():
            self.turn_to("Result")
        self.panel.reveal(self)

    def offer_regions(self, report: Report) -> None:
        """Keep the fits of some regions, number them on the canvas, and show their page."""
        if not report.fits:
            return
        self.regions.show_report(report)
        report.add_to(self.panel.viewer)
        self.panel.shelf.add(*report.fits.values())
        self.offer(next(iter(report.fits.values())))
        self._show_tab("Regions", True)
        self.turn_to("Regions")
        self.panel.reveal(self, below=0)

    def turn_to(self, page: str) -> None:
        """Bring one of `pages` to the front."""
        self.tabs.setCurrentIndex(list(self.pages).index(page))

    def simulate(self) -> None:
        """Start one simulation of the fit on show."""
        fit = self.which.value.fit
        if isinstance(fit.model, Grain) and fit.intensity == "gaussian":
            show_info(GAUSSIAN)
        self.panel.runner.start(partial(simulate_layer, self.which.value), self.panel.add_layer)

    def despeckle(self) -> None:
        """Start making the layers of the scene of the fit on show."""

        def add(layers: dict[str, NewLayer]) -> None:
            for layer in in_order(layers):
                self.panel.add_layer(layer)

        self.panel.runner.start(partial(scene_layers, self.which.value), add)

    def _ask(self) -> None:
        native = self.add_button.native
        self.menu.popup(native.mapToGlobal(native.rect().bottomLeft()))

    def _add(self, name: str) -> None:
        result = self.which.value

        def work() -> NewLayer:
            if name in SEPARATED:
                return scene_layers(result)[name]
            if name == "binned image":
                return result.binned()
            return result.predict()[name] if name in PREDICTED else result.fill()

        self.panel.runner.start(work, self.panel.add_layer)

    def _save(self) -> None:
        fit = self.which.value.fit
        if path := ask_path(self.panel, "Save the fit", KINDS, "fit.json"):
            fit.save(path, scene=self.with_scene.value)

    def _forget(self) -> None:
        result = self.which.value
        self.regions.fits = {k: v for k, v in self.regions.fits.items() if v is not result}
        self.panel.shelf.remove(result)

    def _region_clicked(self, index: Any) -> None:
        if result := self.regions.fits.get(self.regions.table.model.rows[index.row()]["region"]):
            self.which.value = result

    def _show(self) -> None:
        result = self.which.value
        self.with_scene.value = False  # it is chosen for each image
        if result is None:
            self.profile.set_fit(None)
            self.fidelity_plot.show_plot(None)
            return
        fit, fidelity, facts = result.fit, result.fidelity, about(result)
        self._show_outcome()
        self.estimates.show_fit(result)
        self.fidelity_notes.say(
            [fidelity.verdict] if fidelity and not fidelity.passed else [], "bad"
        )
        self.fidelity_plot.show_plot(fidelity and on_figure(fidelity_figure, fidelity), facts)
        checks = fidelity.checks.values() if fidelity else ()
        rows = [(check.name, check.value, check.threshold, check.passed) for check in checks]
        self.fidelity_table.show_rows(
            [dict(zip(("check", "value", "limit", "ok"), each, strict=True)) for each in rows],
            about=facts,
        )
        self.profile.set_fit(result if fit.status != "no_estimate" else None)
        self.history.show_rows(_history(fit), about=facts)
        self.add_button.native.setVisible(not isinstance(fit.model, Grain))
        self.despeckle_button.native.setVisible(fit.has_scene)
        self._show_tab("Fidelity", bool(fidelity))
        self._show_internals()
        for name, action in self.additions.items():
            complete = fit.n_observed == fit.shape[0] * fit.shape[1]
            held = bool(fidelity) or name in list(SEPARATED)[:3]  # a saved fit has these
            action.setEnabled(held and not (name == "filled" and complete))
            action.setVisible(fit.has_scene or name not in SEPARATED)
        self.additions[STRUCTURE].setEnabled(bool(fidelity and fidelity.structure is not None))
        self.additions["binned image"].setVisible(fit.binning > 1)

    def _show_internals(self, *_: Any) -> None:
        """A fit that measures the grain has its likelihood's pages only with its internals."""
        if result := self.which.value:
            fit = result.fit
            wanted = not fit.grain or self.estimates.internals.value
            self._show_tab("Profile", wanted and fit.status != "no_estimate")
            self._show_tab("Steps", wanted and bool(fit.history))

    def _show_outcome(self) -> None:
        """The headline and verdict: of all the regions on their page, and else of the one fit."""
        comparing = not self.pages["Compare"].isHidden()  # which is about other fits
        self.headline.setVisible(not comparing)
        self.better_button.native.hide()
        if comparing:
            self.verdict.say([])
        elif not self.pages["Regions"].isHidden():
            self.headline.setText(self.regions.headline)
            self.verdict.say(*self.regions.verdict)
        elif result := self.which.value:
            self.headline.setText(_headline(result))
            self.verdict.say(*verdict(result))
            if result.fit.has_image and (name := better_model(result)[1]):
                self.better_button.text = f"Fit {name}"
                self.better_button.native.show()

    def _show_tab(self, name: str, wanted: bool) -> None:
        index = list(self.pages).index(name)
        if index == self.tabs.currentIndex() and not wanted:
            self.turn_to("Result")
        if wanted != self.tabs.isTabVisible(index):  # or Qt forgets to close an earlier gap
            self.tabs.setTabVisible(index, wanted)

    def _show_page(self) -> None:
        for index, page in enumerate(self.pages.values()):
            page.setVisible(index == self.tabs.currentIndex())
        self._show_outcome()


def _headline(result: LayerFit) -> str:
    fit, pixel, own = result.fit, result.pixel, result.fit.row()
    own |= converted(own, pixel)
    text = f"{spelled(own['model'])}\n" + lattice_headline(own, pixel.unit, "\n")
    if fit.grain:
        text = headline(own, pixel.unit, "\nContrast") + after(own, measured=True)
        text += f"\n{lattice_line(own, pixel.unit)}" if fit.is_automatic else ""
    return (
        f"{text}, over the frame\n{homogeneity(fit.variation.p_value)}" if fit.variation else text
    )


def _history(fit: Fit) -> Rows:
    return [
        {"step": k, "loglik": at.loglik, "change": at.step, "gradient": at.gradient}
        | {"optimiser": at.optimizer}
        | at.params
        for k, at in enumerate(fit.history)
    ]


def load_button(panel: Panel, offer: Callable[[LayerFit], object]) -> PushButton:
    """A button that asks for a saved fit, and passes it on."""

    def load() -> None:
        if path := ask_path(panel, "Load a fit", KINDS):
            panel.runner.start(partial(LayerFit.load, path), offer)

    return panel.launcher("Load fit…", "Read a saved fit, to simulate from.", load)
