"""Whether the Laplacian model's estimate exists: theorems 3.1 and 4.1 of the GMRF paper.

They hold where H maps the span of X into itself. The data then enter only through the quotient
Q = rᵀHr / rᵀr of the least-squares residual r, and the estimate of φ solves m(φ) = Q, where m is
the mean of H's eigenvalues weighted by 1/(1 + φλ). As φ grows, m falls from their arithmetic to
their harmonic mean. ReML leaves out the eigenvalues that belong to X; ML keeps them, zero among
them, so its harmonic mean is zero and its estimate always exists.
"""

from dataclasses import dataclass

import numpy as np

from ..engines.observations import Observations
from ..engines.spectral.basis import Basis
from ..engines.spectral.grid import Grid
from ..models import Design, Laplacian

MOST_DENSE_SITES = 2000


@dataclass(frozen=True)
class Existence:
    """The quotient, and the two means that it is compared with."""

    quotient: float
    arithmetic: float
    harmonic: float

    @property
    def is_zero(self) -> bool:
        """Whether the estimate is φ = 0."""
        return self.quotient >= self.arithmetic

    @property
    def exists(self) -> bool:
        """Whether the likelihood has a maximum, which is then its only stationary point."""
        return self.quotient > self.harmonic


def existence(data: Observations) -> Existence | None:
    """Apply the theorems, or return None where their conditions are not known to hold."""
    lattice, effects = data.lattice, data.effects
    if not isinstance(lattice.model, Laplacian) or lattice.model.is_polynomial:
        return None
    if lattice.model.noise or data.missing:
        return None
    if lattice.is_graph and lattice.size > MOST_DENSE_SITES:
        return None
    design = effects.design
    if lattice.is_graph:
        values, vectors = np.linalg.eigh(-lattice.model.graph_operator().toarray())
        columns = design.dense().reshape(design.width, -1) @ vectors
        design = Design((), columns[:, None])
        values, residual = values[None], data.residual.reshape(1, -1) @ vectors
        if values[0, 1] < 1e-10 * values[0, -1]:  # the graph is not connected
            return None
    else:
        basis = Basis("reflect")
        values = Grid.of(lattice).symbol(np.ones(1)) - 1
        design, residual = design.mapped(basis.along), basis.forward(data.residual)

    # H keeps the span of X if it keeps one random vector of it there.
    covariance = np.linalg.inv(effects.factor @ effects.factor.T)
    mixture = np.random.default_rng(0).normal(size=design.width) / np.diagonal(effects.factor)
    column = design.apply(mixture)
    left = values * column - design.apply(covariance @ design.adjoint(values * column))
    if np.linalg.norm(left) > 1e-9 * values.max() * np.linalg.norm(column):
        return None

    quotient = float(np.vdot(residual, values * residual)) / data.sum_of_squares
    if not data.reml:
        return Existence(quotient, float(values.mean()), 0.0)
    counts, values = 1 - design.leverage(covariance).ravel()[1:], values.ravel()[1:]
    return Existence(quotient, counts @ values / data.dof, data.dof / (counts @ (1 / values)))
