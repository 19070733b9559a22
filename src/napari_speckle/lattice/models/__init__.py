"""Models, each with its parameters, bounds, starts and spectrum or precision; and trends."""

from .autoregressions import CAR, SAR
from .effects.design import Design
from .effects.trends import TRENDS, FixedEffects, build_effects
from .grain import Grain
from .laplacian import Laplacian
from .lattice import Lattice
from .matern import Matern
from .model import Model
from .polynomial import Sum

MODELS: dict[str, type[Model]] = {
    model.__name__: model for model in (SAR, CAR, Laplacian, Matern, Grain)
}

__all__ = [
    "CAR",
    "SAR",
    "TRENDS",
    "Design",
    "FixedEffects",
    "Grain",
    "Laplacian",
    "Lattice",
    "Matern",
    "Model",
    "Sum",
    "build_effects",
]
