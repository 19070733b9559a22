"""The pages of the fit widget that tell surfaces apart: by region, or any fits of the list."""

from functools import partial

from ..differences import compare_fits
from ..fits import LayerFit
from ..reports import Report
from .controls import Form, several
from .panel import Panel
from .views import PlotView, Remarks, ReportView, Stacked, TableView


class RegionsPage(Stacked):
    """The regions' estimates, as a table and a plot, and their differences."""

    def __init__(self) -> None:
        self.notes, self.plot, self.table = Remarks(), PlotView("regions"), TableView("regions")
        self.differences = ReportView("differences")
        super().__init__(self.notes, self.table, self.plot, self.differences)
        self.fits: dict[str, LayerFit] = {}
        self.headline = ""
        self.verdict: tuple[list[str], str] = [], "plain"

    def show_report(self, report: Report) -> None:
        """Show the result of `fit_regions`."""
        self.fits = dict(report.fits)
        self.headline = report.differences.title if report.differences else report.title
        tally = f"{len(report.fits)} of {len(report.rows)} regions were fitted"
        if report.troubled:
            self.verdict = [f"{tally}: see the warnings below."], "bad"
        else:
            self.verdict = [f"{tally}, with nothing to warn of."], "good"
        self.notes.say(report.notes, "bad" if report.troubled else "plain")
        self.plot.show_plot(report.plots["Regions"], report.about)
        self.table.show_report(report)
        self.differences.hide()
        if report.differences:
            self.differences.show_report(report.differences)


class DifferencePage(Stacked):
    """Whether two fits of the list, or two groups of them, are of the same speckle."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        tip = "Click one fit, or several of the same surface, each of a speckle pattern of its own."
        self.a, self.b = (panel.listing(several(name, tip), panel.shelf.choices) for name in "AB")
        self.run_button = panel.launcher(
            "Do A and B differ?",
            "Test speckle size (FWHM), shape and contrast together, in the layers' unit. "
            "Autoregressions and Laplacian fits are compared by their coefficients.",
            self.run,
        )
        self.view = ReportView("difference")
        super().__init__(Form(self.a, self.b, label_width=16), self.run_button, self.view)

    def run(self) -> None:
        """Start on the chosen fits."""
        if not (self.a.value and self.b.value):
            raise ValueError("Click one or more fits in each of the lists A and B.")
        self.view.hide()
        work = partial(compare_fits, self.a.value, self.b.value)
        self.panel.runner.start(work, partial(self.panel.deliver, self.view))
