"""What the papers' models share: a precision made of neighbour operators."""

from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...images import Array
from .polynomial import PolynomialModel
from .precision import FieldsPrecision, Precision, StencilPrecision
from .stencil import Stencil


class MarkovModel(PolynomialModel):
    """With A = I − Σ θₖWₖ, the precision K is A where `power` is 1 and AᵀA where it is 2.

    The engines work from that stencil. Its `fields`, if it has any, serve in a sum.
    """

    power: ClassVar[int]

    @property
    def is_polynomial(self) -> bool:
        return False

    @property
    def operators(self) -> Stencil:
        """The Wₖ on a rectangle; not used where `neighbours` is given."""
        raise NotImplementedError

    def graph_operator(self) -> sparse.csr_array:
        """The one W of a model with `neighbours`."""
        return self.neighbours

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return self.operators.names

    @property
    def is_spectral(self) -> bool:
        narrow = max(self.operators.reach) == 1 or self.edges == "reflect"
        return self.neighbours is None and self.operators.axis_symmetric and narrow

    @property
    def least_side(self) -> int:
        return 1 if self.neighbours is not None else 2 * max(self.operators.reach) + 1

    def variance(self, symbol: Array) -> Array:
        """The field's variance at frequencies where A has these eigenvalues."""
        return np.abs(symbol) ** -self.power

    def spectrum(self, theta: Array, *frequencies: Array) -> Array:
        return self.variance(self.operators.symbol(theta, *frequencies))

    def precision(self, shape: tuple[int, ...]) -> Precision | FieldsPrecision:
        if self.neighbours is not None:
            return Precision([self.graph_operator()], self.power)
        return StencilPrecision(self.operators, shape, self.edges, self.power)

    def includes(self, other: Any) -> bool:
        if type(other) is not type(self) or other.edges != self.edges:
            return False
        if self.neighbours is not None or other.neighbours is not None:
            return self._key[1:] == other._key[1:]
        frequencies = np.random.default_rng(0).uniform(-np.pi, np.pi, (400, 2))
        wanted, available = (model.operators.responses(frequencies) for model in (other, self))
        return np.allclose(available @ np.linalg.lstsq(available, wanted)[0], wanted)
