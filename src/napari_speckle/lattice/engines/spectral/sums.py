"""The sums over frequencies from which a spectral likelihood and its derivatives are made."""

from dataclasses import dataclass, fields

import numpy as np

from ....images import Array
from ..protocol import Need


@dataclass(frozen=True)
class Sums:
    """Weighted sums over frequencies, with zᵢ = vᵢ/v and zᵢⱼ = vᵢⱼ/v.

    Each array has two parts: the first weighted for the log-determinant, the second for the
    quadratic form. Sums over different grids add.
    """

    logdet: float  # Σ ln v, unweighted
    quadratic: float  # Σ spectrum / v
    firsts: Array  # Σ zᵢ
    products: Array  # Σ zᵢzⱼ
    seconds: Array  # Σ zᵢⱼ

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def slopes(self) -> Array:
        """The first derivatives of the log-determinant and of the quadratic form."""
        return self.firsts * [[1], [-1]]

    def curvatures(self, need: Need, corrections: Array | float = 0.0) -> Array:
        """The `Terms.curvatures`, given what the fixed effects add to `products`."""
        traces, forms = products = self.products + corrections
        if need != "observed":
            return products
        return np.stack([self.seconds[0] - traces, 2 * forms - self.seconds[1]])


def as_images(columns: int, *weights: Array | float) -> list[Array]:
    """Weights on a grid as the kernels take them: one number becomes one row."""
    return [np.ascontiguousarray(w) if np.ndim(w) else np.full((1, columns), w) for w in weights]
