"""The lower half of the fit widget: one fit, and all that can be done with it."""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

from qtpy.QtWidgets import QMenu, QSizePolicy, QTabBar

from ...fitting.result import Fit
from ...fitting.tables import MOST_PRINTED_COEFFICIENTS, Estimate
from ...models.model import VARIANCES
from ...plots.fits import fidelity_figure
from ..fits import LayerFit
from ..outputs import NewLayer
from ..reports import Report, on_figure
from ..simulations import simulate_layer
from .controls import button, check, choice, column, plain_label, row
from .inference import PAPER_RHO, ComparePage, ProfilePage
from .panel import Panel
from .saved import save_button
from .views import PlotView, Remarks, Rows, Stacked, TableView

PREDICTED = {
    "signal": "The best prediction of the image without its white noise.",
    "residual": "The image less the signal.",
    "uncertainty": "The standard deviation of the signal's prediction.",
}
FILL_TIP = "The image, with masked and missing pixels drawn to agree with the others."


class Results(Stacked):
    """The viewer's fits, one at a time."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.which = panel.listing(
            choice("Fit", "The fits made or loaded in this window."), panel.shelf.choices
        )
        self.forget_button = button(
            "Forget", "Drop this fit from the list, and free its memory.", self._forget
        )
        self.headline, self.verdict = plain_label(), Remarks()
        self.simulate_button = panel.launcher(
            "Simulate", "Add a new image drawn from this fit, over the fitted one.", self.simulate
        )
        self.add_button = panel.launcher("Add layer", "Add what this fit predicts.", self._ask)
        self.menu = QMenu(self.add_button.native)
        self.menu.setToolTipsVisible(True)
        self.additions = {}
        for name, tip in (PREDICTED | {"filled": FILL_TIP}).items():
            self.additions[name] = action = self.menu.addAction(name.capitalize())
            action.setToolTip(tip)
            action.triggered.connect(lambda *_, name=name: self._add(name))
        self.save_button = save_button(panel, lambda: self.which.value)

        self.estimates = TableView("estimates")
        self.coefficients = check("", "List the coefficients of the wide stencil too.")
        self.warnings, self.choices, self.fidelity_notes = Remarks(), Remarks(), Remarks()
        self.fidelity_plot, self.fidelity_table = PlotView("fidelity"), TableView("fidelity")
        self.profile, self.comparison = ProfilePage(panel), ComparePage(panel)
        self.history = TableView("iterations")
        self.regions, self.region_notes = TableView("regions"), Remarks()
        self._region_fits: dict[str, LayerFit] = {}
        self.pages = {
            "Result": column(self.warnings, self.estimates, self.coefficients, self.choices),
            "Fidelity": column(self.fidelity_plot, self.fidelity_notes, self.fidelity_table),
            "Profile": column(self.profile),
            "Steps": column(self.history),
            "Compare": column(self.comparison),
            "Regions": column(self.region_notes, self.regions),
        }
        self.tabs = QTabBar()  # a QTabWidget would be as tall as its tallest page
        self.tabs.setDrawBase(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 3px 5px; min-width: 0; }")
        tips = (
            "The estimates, warnings, and what auto chose.",
            "The image against simulations of its fit.",
            "Confidence intervals and the profile likelihood.",
            "The optimiser's iterations.",
            "AIC, BIC and likelihood-ratio tests between fits.",
            "A row for each label or shape. Click one to see its fit.",
        )
        for name, tip in zip(self.pages, tips, strict=True):
            self.tabs.setTabToolTip(self.tabs.addTab(name), tip)
        self._show_tab("Regions", False)

        self.which.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        super().__init__(
            row(self.which, self.forget_button),
            self.headline,
            self.verdict,
            row(self.simulate_button, self.add_button, self.save_button),
            self.tabs,
            *self.pages.values(),
        )
        self.items.setContentsMargins(0, 8, 0, 0)
        self.which.changed.connect(self._show)
        self.coefficients.changed.connect(self._show_estimates)
        self.tabs.currentChanged.connect(self._show_page)
        self.regions.table.clicked.connect(self._region_clicked)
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
        """Keep the fits of some regions, and show their table."""
        if not report.fits:
            return
        self._region_fits = dict(report.fits)
        self.panel.shelf.add(*report.fits.values())
        self.offer(next(iter(report.fits.values())))
        hidden = {name for result in report.fits.values() for name in _crowd(result.fit)}
        rows = [
            {key: value for key, value in row.items() if key.removesuffix("_stderr") not in hidden}
            for row in report.rows
        ]
        self.regions.show_rows(rows, report.rows)
        self.region_notes.say(report.notes, "bad")
        self._show_tab("Regions", True)
        self.turn_to("Regions")

    def turn_to(self, page: str) -> None:
        """Bring one of `pages` to the front."""
        self.tabs.setCurrentIndex(list(self.pages).index(page))

    def simulate(self) -> None:
        """Start one simulation of the fit on show."""
        self.panel.runner.start(partial(simulate_layer, self.which.value), self.panel.add_layer)

    def _ask(self) -> None:
        native = self.add_button.native
        self.menu.popup(native.mapToGlobal(native.rect().bottomLeft()))

    def _add(self, name: str) -> None:
        result = self.which.value

        def work() -> NewLayer:
            return result.predict()[name] if name in PREDICTED else result.fill()

        self.panel.runner.start(work, self.panel.add_layer)

    def _forget(self) -> None:
        result = self.which.value
        self._region_fits = {k: v for k, v in self._region_fits.items() if v is not result}
        self.panel.shelf.remove(result)

    def _region_clicked(self, index: Any) -> None:
        if result := self._region_fits.get(self.regions.exported[index.row()]["region"]):
            self.which.value = result

    def _show(self) -> None:
        result = self.which.value
        if result is None:
            self.profile.set_fit(None)
            self.fidelity_plot.show_plot(None)
            return
        fit, fidelity = result.fit, result.fidelity
        self.headline.setText(repr(fit).partition("\n")[0])
        self.verdict.say(*_verdict(result))
        self.warnings.say(fit.warnings, "bad")
        self.choices.say(text for text in fit.choices if not text.startswith("Fidelity"))
        self.fidelity_notes.say(
            [fidelity.verdict] if fidelity and not fidelity.passed else [], "bad"
        )
        self._show_estimates()
        self.fidelity_plot.show_plot(fidelity and on_figure(fidelity_figure, fidelity))
        self.fidelity_table.show_rows(
            [
                {"check": c.name, "image": c.value, "sims": c.envelope, "ok": c.passed}
                for c in (fidelity.checks.values() if fidelity else ())
            ]
        )
        self.profile.set_fit(fit if fidelity else None)
        self.history.show_rows(_history(fit))
        for name, wanted in (("Fidelity", fidelity), ("Profile", fidelity), ("Steps", fit.history)):
            self._show_tab(name, bool(wanted))
        for name, action in self.additions.items():
            complete = fit.n_observed == fit.shape[0] * fit.shape[1]
            action.setEnabled(bool(fidelity) and not (name == "filled" and complete))

    def _show_estimates(self) -> None:
        fit = self.which.value.fit
        every, crowd = fit.estimates(), _crowd(fit)
        shown = [estimate for estimate in every if estimate.name not in crowd]
        shown += [e for e in every if e.name in crowd and self.coefficients.value]
        self.estimates.show_rows([_readable(e, fit) for e in shown], list(map(asdict, every)))
        self.coefficients.text = f"Show the {len(crowd)} stencil coefficients"
        self.coefficients.native.setVisible(bool(crowd))

    def _show_tab(self, name: str, wanted: bool) -> None:
        index = list(self.pages).index(name)
        if index == self.tabs.currentIndex() and not wanted:
            self.turn_to("Result")
        self.tabs.setTabVisible(index, wanted)

    def _show_page(self) -> None:
        for index, page in enumerate(self.pages.values()):
            page.setVisible(index == self.tabs.currentIndex())


def _verdict(result: LayerFit) -> tuple[list[str], str]:
    """The outcome in a line or two, and its tone. The pages have the figures."""
    fidelity = result.fidelity
    if result.fit.status == "no_estimate":
        return ["There is no estimate to simulate from."], "bad"
    if fidelity and not fidelity.passed:
        missed = [check.name for check in fidelity.checks.values() if not check.passed]
        how = f"it misses the {', '.join(missed)}" if missed else "it gives negative intensities"
        return [f"The model does not reproduce the image: {how}."], "bad"
    if result.doubt:
        return ["Simulations may not look like the image: see the warning under Result."], "bad"
    if fidelity:
        return [fidelity.verdict], "good"
    return ["This fit holds no image, so it cannot be checked against one here."], "plain"


def _crowd(fit: Fit) -> tuple[str, ...]:
    """The coefficients, if they are those of a wide stencil and would bury the other estimates."""
    names = fit.model.coefficient_names
    return names if fit.baseline or len(names) > MOST_PRINTED_COEFFICIENTS else ()


def _readable(estimate: Estimate, fit: Fit) -> dict[str, Any]:
    """A row that says what the number is of, rounded to the second digit of its error."""
    name, value, error = estimate.name, estimate.value, estimate.stderr
    row: dict[str, Any] = {"quantity": name, "estimate": value, "std. error": error}
    if fit.baseline and name == "rho":
        row["quantity"] = PAPER_RHO
    elif fit.intensity != "gaussian" and name in (*VARIANCES, "mean"):
        row["quantity"] = f"{name} (normal scores)"
    if name in fit.fixed:
        row["std. error"] = "fixed"
    elif 0 < error < math.inf:
        digits = 1 - math.floor(math.log10(error))
        form = f".{max(digits, 0)}f" if -6 <= digits <= 8 else ".10g"
        row["estimate"], row["std. error"] = (
            format(round(number, digits) + 0.0, form) for number in (value, error)
        )
    return row


def _history(fit: Fit) -> Rows:
    return [
        {"step": k, "loglik": at.loglik, "change": at.step, "gradient": at.gradient}
        | {"optimiser": at.optimizer}
        | at.params
        for k, at in enumerate(fit.history)
    ]
