"""Lattice models, from parameters to precision, and trends."""

from .design import Design
from .lattice import Lattice
from .markov import CAR, SAR, Laplacian, Model
from .trends import TRENDS, FixedEffects, build_effects

__all__ = [
    "CAR",
    "SAR",
    "TRENDS",
    "Design",
    "FixedEffects",
    "Laplacian",
    "Lattice",
    "Model",
    "build_effects",
]
