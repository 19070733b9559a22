"""The pages of the fit widget that give intervals and compare fits."""

from functools import partial

from ...fitting.comparison import compare, likelihood_ratio
from ...fitting.result import Fit
from ...plots.fits import profile_figure
from ..fits import LayerFit
from ..reports import Report, on_figure
from .controls import Form, choice, set_choices, several
from .panel import Panel
from .views import ReportView, Stacked

PAPER_RHO = "rho (paper's model)"


class ProfilePage(Stacked):
    """Intervals for one parameter, and its profile likelihood."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.fit: Fit | None = None
        self.parameter = choice("Parameter", "The parameter whose interval is wanted.")
        self.level = choice(
            "Level", "The intervals' confidence level.", {"95%": 0.95, "90%": 0.9, "99%": 0.99}
        )
        self.run_button = panel.launcher(
            "Compute intervals",
            "Refit with the parameter held at a range of values. Unlike the Wald interval, the "
            "profile interval stays valid on a boundary.",
            self.run,
        )
        self.view = ReportView("profile")
        super().__init__(Form(self.parameter, self.level), self.run_button, self.view)

    def set_fit(self, fit: Fit | None) -> None:
        """Offer the free parameters of a fit."""
        self.fit, names = fit, []
        if fit:
            names = [*[PAPER_RHO] * bool(fit.baseline), *fit.model.quantity_names]
            names = [name for name in names if name not in fit.fixed]
        set_choices(self.parameter, [(name, name) for name in names])
        self.view.hide()

    def run(self) -> None:
        """Start on the chosen parameter."""
        shown, name = self.fit, self.parameter.value
        if shown is None or name is None:
            raise ValueError("Every parameter of this fit was fixed, so none has an interval.")
        fit, name = (
            (shown.baseline, "rho") if shown.baseline and name == PAPER_RHO else (shown, name)
        )

        def done(report: Report) -> None:
            if self.fit is shown:
                self.view.show_report(report)

        self.panel.runner.start(partial(_intervals, fit, name, self.level.value), done)


class ComparePage(Stacked):
    """Information criteria for some fits, and a likelihood-ratio test for two."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.fits = panel.listing(
            several("Fits", "Click two or more fits of the same pixels, by the same method."),
            panel.shelf.choices,
        )
        self.run_button = panel.launcher(
            "Compare", "Rank the chosen fits by BIC. Two nested ones are also tested.", self.run
        )
        self.view = ReportView("comparison")
        super().__init__(self.fits, self.run_button, self.view)

    def run(self) -> None:
        """Start on the chosen fits."""
        if len(self.fits.value) < 2:
            raise ValueError("Click two or more fits in the list to compare them.")
        numbers = {
            result: int(self.panel.shelf.titles[result].partition(".")[0])
            for result in self.fits.value
        }
        self.panel.runner.start(partial(_comparison, numbers), self.view.show_report)


def _intervals(fit: Fit, name: str, level: float) -> Report:
    rows, plots, notes = [], {}, []
    for kind in ("profile", "wald") if fit.exact else ("wald",):
        low, high = fit.interval(name, level, kind)
        rows.append({"interval": kind.capitalize(), "low": low, "high": high})
    if fit.exact:
        plots["Profile"] = on_figure(profile_figure, fit.profile(name), level=level)
    else:
        notes.append("A profile needs the exact likelihood, and this fit is approximate.")
    return Report(f"{level:.0%} intervals for {name}", rows, plots, notes)


def _comparison(numbers: dict[LayerFit, int]) -> Report:
    ranked = sorted(numbers, key=lambda result: result.fit.bic)
    table = compare(*(result.fit for result in ranked))
    rows = [
        {"fit": numbers[result], "delta_bic": row["delta_bic"], "delta_aic": row["delta_aic"]} | row
        for result, row in zip(ranked, table.rows, strict=True)
    ]
    notes = []
    if len(ranked) == 2:
        null, alternative = sorted(ranked, key=lambda result: result.fit.n_parameters)
        try:
            test = likelihood_ratio(null.fit, alternative.fit)
        except ValueError:
            notes.append("Neither model contains the other, so there is no likelihood-ratio test.")
        else:
            notes.append(
                f"Likelihood-ratio test of fit {numbers[null]} within fit {numbers[alternative]}: "
                f"χ² = {test.statistic:.4g} on {test.dof} d.f., p = {test.p_value:.3g}"
                f"{', allowing for the boundary' * test.boundary}."
            )
    return Report(f"Fit {numbers[ranked[0]]} has the lowest BIC.", rows, notes=notes)
