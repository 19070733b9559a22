"""The first page of the fit widget: the estimates, with the model's internals folded away."""

from ...fitting.choice import SAID
from ...fitting.tables import repairs
from ...fitting.wording import spelled
from ...lattice.models import Grain
from ...results import Note
from ..fits import LayerFit
from ..tables import Row, about, estimate_tables
from .controls import Stacked, check
from .views import NotesView, Remarks, TableView


class EstimatesPage(Stacked):
    """Warnings, estimates, and how they were made."""

    def __init__(self) -> None:
        self.notes, self.choices = NotesView(), Remarks()
        self.table = TableView("estimates")
        self.internals = check(
            "Show the model's internals",
            "Its coefficients, likelihood and choices.",
        )
        super().__init__(
            self.notes.warnings, self.table, self.notes.others, self.internals, self.choices
        )
        self._tables: tuple[list[Row], ...] = [], [], []
        self._about: Row = {}
        self._choices: list[str] = []
        self.internals.changed.connect(self._fold)

    def show_fit(self, result: LayerFit) -> None:
        """Show a fit, with its internals if those of the last one were on show."""
        fit = result.fit
        self._tables, self._about = estimate_tables(result), about(result)
        self._choices = [spelled(text) for text in fit.choices if text.kind != "fidelity"]
        made = [spelled(fit.title)]
        if fit.grain and not isinstance(fit.model, Grain):
            model = next(row["model"] for row in self._tables[2] if row["name"] == "grain_size")
            drawn = result.metadata().get("waves", made[0])
            made = [f"Size and contrast: {model}", f"Simulations: {drawn}"]
        said = [note for note in fit.choices if note.kind in SAID and not fit.is_automatic]
        models = Note.info("models", "\n".join(f"{line}." for line in made))
        self.notes.show_notes(
            [*result.warnings, *result.notes, *repairs(fit.choices), *said, models]
        )
        self.internals.native.setVisible(bool(self._tables[1] or self._choices))
        self._fold()

    def _fold(self) -> None:
        main, internals, every = self._tables
        wanted = self.internals.value
        self.table.show_rows(main + internals if wanted else main, every, self._about)
        self.choices.say(self._choices if wanted else [])
