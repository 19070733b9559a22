"""The field's own precision K(θ): its derivatives, log-determinant and solves."""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from ....images import Array
from ...models import Lattice
from ..observations import Observations
from ..spectral.basis import Basis
from ..spectral.grid import Grid, grid_of
from ..spectral.polynomial import PolynomialGrid
from ..spectral.sums import Sums
from .factor import Factor


class Prior:
    """K as a sparse matrix, with the sites in its `Precision`'s order."""

    def __init__(self, lattice: Lattice, psi: Array, precision: Any = None) -> None:
        self.lattice, self.theta = lattice, psi[: lattice.coefficient_count].copy()
        self.precision = precision or lattice.precision

    @property
    def squared(self) -> bool:
        """Whether K is AᵀA, and not A."""
        return self.precision.power == 2

    @cached_property
    def root(self) -> sparse.csr_array:
        """A = I − Σ θₖWₖ."""
        terms = (-t * w for t, w in zip(self.theta, self.precision.operators, strict=True))
        return sum(terms, sparse.eye_array(self.lattice.size, format="csr"))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """K."""
        return sparse.csr_array(self.root.T @ self.root) if self.squared else self.root

    def largest_diagonal(self) -> float:
        """The greatest entry on K's diagonal."""
        root = self.root
        diagonal = np.bincount(root.indices, root.data**2) if self.squared else root.diagonal()
        return float(diagonal.max())

    def apply(self, columns: Array) -> Array:
        """K times some columns. Two steps keep more digits where A is nearly singular."""
        once = self.root @ columns
        return self.root.T @ once if self.squared else once

    @cached_property
    def slopes(self) -> list[sparse.csr_array]:
        """Every ∂K/∂θᵢ."""
        operators = self.precision.operators
        return [-(_symmetric(w, self.root) if self.squared else w) for w in operators]

    def pushed(self, columns: Array) -> list[Array]:
        """Every ∂K/∂θᵢ times some columns, without forming those matrices."""
        operators = self.precision.operators
        if not self.squared:
            return [-(w @ columns) for w in operators]
        once = self.root @ columns
        return [-(w.T @ once + self.root.T @ (w @ columns)) for w in operators]

    def bend(self, i: int, j: int) -> sparse.csr_array:
        """∂²K/∂θᵢ∂θⱼ."""
        if not self.squared:
            return sparse.csr_array(self.root.shape)
        return _symmetric(self.precision.operators[i], self.precision.operators[j])

    @cached_property
    def factor(self) -> Factor:
        """The banded factor of K."""
        return Factor(self.matrix, self.precision.bandwidth)

    @property
    def logdet(self) -> float:
        """ln|K|."""
        return self.factor.logdet

    def solve(self, columns: Array) -> Array:
        """K⁻¹ times some columns. Call it before any of the traces."""
        return self.factor.solve(columns)

    def traces(self) -> Array:
        """tr(K⁻¹Kᵢ)."""
        return np.array([self.factor.trace(slope) for slope in self.slopes])

    def trace_products(self) -> Array:
        """tr(K⁻¹KᵢK⁻¹Kⱼ)."""
        return self.factor.trace_products(self.slopes)

    def logdet_hessian(self) -> Array:
        """The second derivatives of ln|K|."""
        hessian = -self.trace_products()
        for i, j in combinations_with_replacement(range(len(hessian)), 2):
            hessian[i, j] = hessian[j, i] = hessian[i, j] + self.factor.trace(self.bend(i, j))
        return hessian


class SpectralPrior(Prior):
    """A prior whose solves and traces come from K's known eigenvalues."""

    @cached_property
    def _grid(self) -> Grid | PolynomialGrid:
        return grid_of(self.lattice)

    @cached_property
    def _psi(self) -> Array:
        return np.append(self.theta, [0.0] * self.lattice.model.noise)

    @cached_property
    def _sums(self) -> Sums:
        return self._grid.sums(self._psi, 1.0)

    @property
    def logdet(self) -> float:
        return -self._sums.logdet

    def solve(self, columns: Array) -> Array:
        basis, order = Basis(self.lattice.model.edges), self.precision.order
        images = np.empty(columns.shape[::-1])
        images[:, order] = columns.T
        spectra = basis.forward(images.reshape(-1, *self.lattice.shape))
        solved = basis.inverse(spectra * self._grid.variance(self._psi))
        return solved.reshape(images.shape)[:, order].T

    def traces(self) -> Array:
        return -self._sums.slopes[0, : len(self.theta)]

    def trace_products(self) -> Array:
        return self._sums.products[0, : len(self.theta), : len(self.theta)]

    def logdet_hessian(self) -> Array:
        return -self._sums.curvatures("observed")[0, : len(self.theta), : len(self.theta)]


def complete_information(prior: Prior, data: Observations, psi: Array) -> Array:
    """The information on (ψ, ln field_variance) in the field and the noise, were both seen."""
    count = len(prior.theta)
    information = np.zeros((len(psi) + 1, len(psi) + 1))
    information[:count, :count] = prior.trace_products()
    information[:count, -1] = information[-1, :count] = -prior.traces()
    information[-1, -1] = data.lattice.size
    if data.lattice.model.noise:
        log_noise = np.array([1 / max(psi[-1], 1e-3), 1.0])  # at λ = 0, EM itself cannot move
        information[count:, count:] += data.count * np.outer(log_noise, log_noise)
    return information / 2


def _symmetric(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    product = left.T @ right
    return sparse.csr_array(product + product.T)
