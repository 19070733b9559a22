"""The options of `fit` that hold for whichever model is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..engines.selection import MEMORY_LIMIT, PATIENCE, choose_engine
from ..images import Array
from ..inference.estimation import estimate
from ..inference.optimisers import Stopping
from ..inference.problem import Problem
from ..models import Model
from .inputs import check_estimable, observe
from .result import Fit


@dataclass(frozen=True)
class Settings:
    """See `fit`."""

    method: str = "reml"
    trend: str = "constant"
    covariates: Mapping[str, Array] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    engine: str = "auto"
    optimizer: str = "auto"
    stopping: Stopping = field(default_factory=Stopping)
    memory_limit: float = MEMORY_LIMIT
    patience: float = PATIENCE

    def problem(self, frame: Array, model: Model) -> Problem:
        """Check that the model can be fitted to a frame, and choose the engine."""
        data = observe(frame, model, self.method, self.trend, self.covariates)
        check_estimable(data)
        engine = choose_engine(data, self.engine, self.memory_limit, self.optimizer, self.patience)
        return Problem(data, engine).holding(self.fixed)

    def fit(self, frame: Array, model: Model, start: Array | None = None) -> Fit:
        """Fit a model to a frame as it is."""
        return estimate(self.problem(frame, model), self.optimizer, self.stopping, start)
