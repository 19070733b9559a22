"""A model laid on a lattice of one shape."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ..images import Array, check_number
from .graph import eigenvalue_range, narrow_order
from .markov import Laplacian, Model
from .stationarity import MARGIN, StationaryRegion

MAX_PHI = 1e6  # for unit weights; beyond it I + φH is the intrinsic model to working precision
VARIANCE_LIMITS: dict[str, dict[str, float]] = {
    "field_variance": {"above": 0},
    "noise_variance": {"minimum": 0},
    "variance_ratio": {"minimum": 0},
}


@dataclass(frozen=True)
class Lattice:
    """A model and the shape that it lives on.

    Likelihoods take the *shape parameters* ψ: the coefficients θ and then, if the model has
    noise, the ratio λ = noise_variance / field_variance. The covariance of the pixels is
    field_variance · (K(θ)⁻¹ + λI).
    """

    model: Model
    shape: tuple[int, int]

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise TypeError(
                f"model must be made by SAR(), CAR() or Laplacian(), not be {self.model!r}."
            )
        if self.is_graph and self.model.neighbours.shape[0] != self.size:
            raise ValueError(
                f"The neighbour matrix has {self.model.neighbours.shape[0]} sites, "
                f"but the data have {self.size}."
            )

    @property
    def size(self) -> int:
        """The number of sites."""
        return self.shape[0] * self.shape[1]

    @property
    def is_graph(self) -> bool:
        """Whether the neighbours come from a matrix rather than a stencil."""
        return self.model.neighbours is not None

    @property
    def coefficient_count(self) -> int:
        """The length of θ."""
        return len(self.model.coefficient_names)

    @property
    def is_spectral(self) -> bool:
        """Whether the sine (zero edges) or cosine (reflected edges) transform diagonalises K."""
        stencil = self.model.operators
        narrow = max(stencil.reach) == 1 or self.model.edges == "reflect"
        return not self.is_graph and stencil.axis_symmetric and narrow

    def split(self, psi: Array) -> tuple[Array, float]:
        """Return θ and λ."""
        return psi[: self.coefficient_count], float(psi[-1]) if self.model.noise else 0.0

    def params(self, psi: Array, scale: float) -> dict[str, float]:
        """Name the parameters, given ψ and the field variance."""
        theta, ratio = self.split(psi)
        values = [*theta, scale, scale * ratio]
        return dict(zip(self.model.parameter_names, map(float, values), strict=False))

    def shape_parameters(self, params: Any) -> tuple[Array, float]:
        """Check a user's parameters, and return ψ and the field variance."""
        names = self.model.parameter_names
        values = check_values(params, "params")
        if not self.model.noise and values.get("noise_variance") == 0:
            del values["noise_variance"]
        if set(values) != set(names):
            raise ValueError(
                f"{self.model!r} takes the parameters {', '.join(names)}, "
                f"but was given {', '.join(values) or 'none'}."
            )
        theta = np.array([values[name] for name in self.model.coefficient_names])
        self.check_coefficients(theta)
        scale = values["field_variance"]
        ratio = [values["noise_variance"] / scale] if self.model.noise else []
        return np.concatenate([theta, ratio]), scale

    def check_coefficients(self, theta: Array) -> None:
        """Refuse coefficients that define no stationary field."""
        name = self.model.coefficient_names[0]
        if isinstance(self.model, Laplacian):
            if theta[0] < 0:
                raise ValueError(f"phi must not be negative, but is {theta[0]:g}.")
        elif self.bounds is not None:
            low, high = np.divide(self.bounds, 1 - MARGIN)
            if not low * (1 - 1e-14) < theta[0] < high * (1 - 1e-14):
                raise ValueError(
                    f"{name} = {theta[0]:g} is outside the stationary region: "
                    f"it must lie strictly between {low:.6g} and {high:.6g}."
                )
        elif not StationaryRegion(self.model.operators).contains(theta):
            raise ValueError(
                "The coefficients are outside the stationary region: 1 − Σ ρₖwₖ(ω) reaches zero. "
                "Bring them closer to zero."
            )

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The range of the coefficient, if there is only one."""
        return _bounds(self.model) if self.coefficient_count == 1 else None

    @cached_property
    def region(self) -> StationaryRegion | None:
        """Where several coefficients may lie; None if `bounds` says it all."""
        if self.coefficient_count == 1:
            return None
        if getattr(self.model, "radius", None):
            return StationaryRegion.resolved_by(self.model.operators, self.shape)
        return StationaryRegion(self.model.operators)

    @property
    def bandwidth(self) -> int:
        """The half-bandwidth of K with the sites in `order`."""
        if self.is_graph:
            return self._graph_order[1]
        return min(self._stencil_bandwidths)

    @cached_property
    def order(self) -> Array:
        """The row-by-row numbers of the sites, in the order that keeps K's band narrow."""
        if self.is_graph:
            return self._graph_order[0]
        by_rows, by_columns = self._stencil_bandwidths
        numbers = np.arange(self.size).reshape(self.shape)
        return (numbers if by_rows <= by_columns else numbers.T).ravel()

    @cached_property
    def operators(self) -> list[sparse.csr_array]:
        """Every Wₖ, with the sites in `order`."""
        if self.is_graph:
            matrices = [self.model.graph_operator()]
        else:
            matrices = self.model.operators.matrices(self.shape, self.model.edges)
        if self.model.power == 1:  # mirroring leaves an oblique stencil lopsided at the edges
            matrices = [(matrix + matrix.T) / 2 for matrix in matrices]
        ordered = (sparse.csr_array(matrix[self.order][:, self.order]) for matrix in matrices)
        return [  # short indices, which everything made from these inherits
            sparse.csr_array(
                (w.data, w.indices.astype(np.int32), w.indptr.astype(np.int32)), w.shape
            )
            for w in ordered
        ]

    @cached_property
    def _stencil_bandwidths(self) -> tuple[int, int]:
        stencil = self.model.operators
        offsets = np.argwhere(stencil.weights.any(axis=0)) - stencil.reach
        if self.model.edges == "reflect":  # one axis may fold back while the other does not
            offsets = np.vstack([np.abs(offsets), -np.abs(offsets)])

        def width(strides: tuple[int, int]) -> int:
            steps = np.append(offsets @ strides, 0)
            return min(int(np.ptp(steps) if self.model.power == 2 else steps.max()), self.size - 1)

        return width((self.shape[1], 1)), width((1, self.shape[0]))

    @cached_property
    def _graph_order(self) -> tuple[Array, int]:
        pattern = abs(self.model.neighbours) + sparse.eye_array(self.size)
        full = pattern.T @ pattern if self.model.power == 2 else pattern + pattern.T
        return narrow_order(sparse.csr_array(full))


def check_values(values: Any, name: str) -> dict[str, float]:
    """Return a user's mapping of parameter names to values as finite floats."""
    if not isinstance(values, Mapping):
        raise TypeError(f'{name} must be a dict such as {{"rho": 0.1}}, not {values!r}.')
    return {
        key: check_number(value, key, **VARIANCE_LIMITS.get(key, {}))
        for key, value in values.items()
    }


@lru_cache(maxsize=16)
def _bounds(model: Model) -> tuple[float, float]:
    graph = model.neighbours
    if isinstance(model, Laplacian):
        return 0.0, MAX_PHI / (max(model.weights) if graph is None else graph.data.max())
    if graph is None:
        low, high = StationaryRegion(model.operators).response_range()
    else:
        low, high = eigenvalue_range(graph)
    return (1 - MARGIN) / low, (1 - MARGIN) / high
