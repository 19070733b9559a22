"""The options of `fit` that are not images, checked in one place for single and batch fits."""

from dataclasses import dataclass
from typing import Any

from ..engines.observations import METHODS, Observations
from ..engines.selection import ENGINES, MEMORY_LIMIT, PATIENCE, choose_engine
from ..images import Array, check_choice, check_count
from ..inference.estimation import estimate
from ..inference.optimisers import OPTIMIZERS, Stopping
from ..inference.problem import Problem, check_fixed
from ..inference.solution import Solution
from ..models import SAR, TRENDS, Model
from ..models.lattice import check_model
from ..scenes.illumination import KINDS
from ..synthesis.intensity import LAWS
from .inputs import check_estimable, name_covariates

PAPER_MODEL = SAR()


@dataclass(frozen=True)
class Options:
    """See `fit`. Of `illumination` and `covariates`, only whether they are given matters here."""

    model: Any = None
    method: str = "reml"
    binning: int = 1
    trend: str = "constant"
    covariates: Any = None
    fixed: Any = None
    intensity: str | None = None
    illumination: Any = None
    engine: str = "auto"
    optimizer: str = "auto"
    criterion: str = "both"
    tolerance: float = 1e-8
    max_iterations: int = 500
    memory_limit: float = MEMORY_LIMIT

    def __post_init__(self) -> None:
        if self.automatic:
            check_choice(self.model, "A model's name", ["auto"])
        check_model(self.first_model)
        object.__setattr__(self, "binning", check_count(self.binning, "binning"))
        choices = {"method": METHODS, "trend": TRENDS, "optimizer": OPTIMIZERS}
        for name, known in (choices | {"engine": ("auto", *ENGINES)}).items():
            check_choice(getattr(self, name), name, known)
        check_choice(self.law, "intensity", LAWS)
        if isinstance(self.illumination, str):
            check_choice(self.illumination, "illumination", KINDS)
        Stopping(self.criterion, self.tolerance, self.max_iterations)
        if not self.memory_limit > 0:
            raise ValueError(f"memory_limit must be positive bytes, not {self.memory_limit!r}.")
        if self.binning > 1 and self.first_model.neighbours is not None:
            raise ValueError("Sites of a neighbour matrix cannot be binned: leave binning at 1.")
        if self.automatic and self.fixed:
            raise ValueError('The "auto" model chooses its own parameters, so none can be fixed.')
        check_fixed(self.first_model, {} if self.fixed is None else self.fixed)

    def check_trend(self) -> None:
        """Refuse a trend under an intensity law, which would bend it."""
        if self.law != "gaussian" and (
            self.trend != "constant" or name_covariates(self.covariates)
        ):
            raise ValueError(
                'A trend or covariates cannot be combined with an intensity law or the "auto" '
                "model. Use illumination to remove uneven lighting."
            )

    @property
    def automatic(self) -> bool:
        """Whether the model is "auto"."""
        return isinstance(self.model, str)

    @property
    def first_model(self) -> Model:
        """The model that was given; otherwise the paper's."""
        return PAPER_MODEL if self.automatic or self.model is None else self.model

    @property
    def law(self) -> str:
        """The intensity law, given or implied."""
        return self.intensity or ("empirical" if self.automatic else "gaussian")

    def problem(self, data: Observations, patience: float = PATIENCE) -> Problem:
        """Check that the data can be fitted, and choose the engine."""
        check_estimable(data)
        engine = choose_engine(data, self.engine, self.memory_limit, self.optimizer, patience)
        return Problem(data, engine).holding(self.fixed or {})

    @property
    def stopping(self) -> Stopping:
        """When a climb ends."""
        return Stopping(self.criterion, self.tolerance, self.max_iterations)

    def solve(self, problem: Problem, start: Array | None = None) -> Solution:
        """Maximise a problem's likelihood."""
        return estimate(problem, self.optimizer, self.stopping, start)
