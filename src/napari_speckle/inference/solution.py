"""The small records that a fit is made of."""

from dataclasses import dataclass

import numpy as np

from ..images import Array
from ..models import Design
from .optimisers import Visit


@dataclass(frozen=True)
class Iteration:
    """One iterate of an optimiser, with the two convergence criteria there."""

    optimizer: str
    params: dict[str, float]
    loglik: float
    step: float
    gradient: float

    @classmethod
    def of(cls, visit: Visit, params: dict[str, float]) -> "Iteration":
        """Give a visit's parameters their names."""
        return cls(visit.optimizer, params, float(visit.loglik), visit.step, visit.gradient)


@dataclass(frozen=True)
class Estimate:
    """One row of a results table. `stderr` is NaN where there is none."""

    name: str
    value: float
    stderr: float = np.nan


@dataclass(frozen=True)
class Prediction:
    """The best linear unbiased prediction of the signal Xβ + u, and its standard deviation."""

    mean: Array
    std: Array

    def __repr__(self) -> str:
        return f"Prediction(mean and std of shape {self.mean.shape})"


@dataclass(frozen=True, repr=False)
class Surface:
    """An image kept small: ``left @ right``, plus `rest` where it does not factorise."""

    left: Array
    right: Array
    rest: Array | None = None

    @classmethod
    def of(cls, design: Design, beta: Array) -> "Surface":
        """The trend Xβ."""
        count = len(design.images)
        rest = np.tensordot(beta[-count:], design.images, 1) if count else None
        return cls(*design.factors(beta), rest)

    @property
    def shape(self) -> tuple[int, int]:
        """The image's shape."""
        return len(self.left), self.right.shape[1]

    def image(self) -> Array:
        """The image itself."""
        product = self.left @ self.right
        return product if self.rest is None else product + self.rest

    def mean(self) -> float:
        """Its average."""
        rest = 0.0 if self.rest is None else self.rest.mean()
        return float(self.left.mean(axis=0) @ self.right.mean(axis=1) + rest)
